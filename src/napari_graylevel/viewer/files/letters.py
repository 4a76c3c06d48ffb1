"""The letters at the canvas's edges that say which side of the patient lies there."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Image, Layer

from napari_graylevel.viewer.facts import facts_of
from napari_graylevel.viewer.files.geometry import patient_ndim, side_towards
from napari_graylevel.viewer.files.layers import data_to_world

POSITIONS = {"left": "middle_left", "right": "middle_right", "top": "top_center", "bottom": "bottom_center"}
_AMBER = "#ffb000"  # It is no shade of gray, so it cannot pass for a marker in the image.


def overlay_name(edge: str) -> str:
    return f"graylevel_{edge}"


def show_letters(viewer: ViewerModel) -> None:
    """Bring the letters up to date, and hide them where they might be wrong."""
    letters = edge_letters(viewer)
    overlays = viewer.canvas.overlays
    for edge, position in POSITIONS.items():
        name = overlay_name(edge)
        if letters and name not in overlays:
            overlays[name] = TextOverlay(position=position, color=_AMBER, font_size=14, box_color="black", gridded=True)
        if name in overlays:
            overlays[name].text = letters.get(edge, "")
            overlays[name].visible = bool(letters)


def edge_letters(viewer: ViewerModel) -> dict[str, str]:
    """Return the letter for each edge: those of the image on top or, in a grid, those that all images share."""
    images = [layer for layer in viewer.layers if layer.visible and isinstance(layer, Image)]
    found = [_letters_of(layer, viewer) for layer in (images if viewer.canvas.grid.enabled else images[-1:])]
    return found[0] if found and all(letters == found[0] for letters in found) else {}


def _letters_of(layer: Layer, viewer: ViewerModel) -> dict[str, str]:
    facts, dims = facts_of(layer), viewer.dims
    ndim = patient_ndim(facts, layer.axis_labels)
    axes = [axis - dims.ndim for axis in dims.displayed]
    if not facts.sides_known or len(axes) != 2 or min(axes) < -ndim or _is_turned(layer, ndim):
        return {}
    vertical, horizontal = viewer.scene.camera.orientation2d
    down = facts.world_to_patient[:3, 3 + axes[0]] * (1 if vertical == "down" else -1)
    right = facts.world_to_patient[:3, 3 + axes[1]] * (1 if horizontal == "right" else -1)
    directions: dict[str, Any] = {"left": -right, "right": right, "top": -down, "bottom": down}
    return {edge: side_towards(direction) for edge, direction in directions.items()}


def _is_turned(layer: Layer, ndim: int) -> bool:
    """Return whether the user has mirrored or rotated a layer away from where the reader put it."""
    state = {name: getattr(layer, name) for name in ("scale", "translate", "rotate", "shear")}
    linear = data_to_world(state | {"affine": layer.affine.affine_matrix})[-ndim - 1 : -1, -ndim - 1 : -1]
    return bool((np.diag(linear) < 0.95 * np.linalg.norm(linear, axis=0)).any())
