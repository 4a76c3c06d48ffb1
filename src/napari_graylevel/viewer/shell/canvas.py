"""A guard around napari's canvas."""

from contextlib import suppress
from typing import Any

from qtpy.QtWidgets import QOpenGLWidget


def prepare_for_removal(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one, as it must be when a layer is removed.

    napari sends its waiting OpenGL commands at that moment to whichever context is current. If that is Qt's own, a
    later draw can crash the process.
    """
    if hasattr(viewer, "window"):
        with suppress(RuntimeError):  # The window is already gone.
            canvases = viewer.window.main_menu.window().findChildren(QOpenGLWidget)
            if canvases:
                max(canvases, key=lambda canvas: canvas.width() * canvas.height()).makeCurrent()
