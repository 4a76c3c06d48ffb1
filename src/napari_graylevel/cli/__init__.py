"""The ``graylevel`` command. Each command imports what it needs when it runs, so that help shows at once."""

from napari_graylevel.cli.app import main

__all__ = ["main"]
