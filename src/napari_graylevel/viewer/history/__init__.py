"""The steps that made a layer: changing, replaying, saving and batching them."""
