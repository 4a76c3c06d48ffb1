"""napari's writer contributions."""

from dataclasses import replace
from typing import Any

import napari
import numpy as np

from napari_graylevel.core.errors import ParameterError, WriteError
from napari_graylevel.io.writing import write
from napari_graylevel.viewer.facts import METADATA_KEY, facts_of
from napari_graylevel.viewer.files.geometry import patient_ndim
from napari_graylevel.viewer.files.layers import layer_data_to_scan


def write_image(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    return _write(path, data, meta, "image")


def write_labels(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    return _write(path, data, meta, "labels")


def _write(path: str, data: Any, state: dict[str, Any], layer_type: str) -> list[str]:
    scan = layer_data_to_scan(data, _with_borrowed_place(data, state, layer_type), layer_type)
    if layer_type == "labels":
        scan = replace(scan, padding=None)
        if str(path).lower().endswith(".png") and 0 <= scan.data.min() <= (highest := int(scan.data.max())) < 2**16:
            scan = replace(scan, data=scan.data.astype(np.min_scalar_type(highest)))
    try:
        write(path, scan)
    except ParameterError as error:
        raise WriteError(str(error)) from None  # napari takes a ValueError for "no writer", and drops its message.
    return [str(path)]


def _with_borrowed_place(data: Any, state: dict[str, Any], layer_type: str) -> dict[str, Any]:
    """Give a layer that was painted, or made by another plugin, the place in the patient of the scan under it.

    Such a layer has the scan's flipped axes but no facts, and would otherwise be saved mirrored.
    """
    viewer = napari.current_viewer()
    if viewer is None or METADATA_KEY in state["metadata"]:
        return state
    shape = tuple(data.shape[: len(state["scale"])])
    scans = [
        layer
        for layer in viewer.layers
        if patient_ndim(facts_of(layer), layer.axis_labels) and layer.ndim == len(shape)
    ]
    # napari makes a new labels layer span all layers, so it need not share a scan's grid.
    on_grid = [layer for layer in scans if _same_grid(layer, shape, state)]
    measured = layer_type == "labels" and state["units"][-1].is_compatible_with("mm")
    candidates = on_grid or (scans if measured else [])
    if not candidates:
        return state
    source = max(reversed(candidates), key=lambda layer: layer.visible)
    facts = replace(facts_of(source), modality=None, unit=None, bits=None, padding=None, windows=(), inverted=False)
    return {**state, "metadata": {METADATA_KEY: facts}, "units": source.units, "axis_labels": source.axis_labels}


def _same_grid(layer: Any, shape: tuple[int, ...], state: dict[str, Any]) -> bool:
    return (
        tuple(layer.data.shape[: layer.ndim]) == shape
        and np.allclose(layer.scale, state["scale"])
        and np.allclose(layer.translate, state["translate"])
    )
