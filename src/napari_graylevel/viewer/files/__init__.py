"""Scans as napari layers: the reader, writers and samples, and how an opened scan is shown."""
