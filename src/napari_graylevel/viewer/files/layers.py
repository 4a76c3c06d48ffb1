"""From a scan to a layer, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from napari_graylevel.core.errors import ReadError
from napari_graylevel.io.orientation import Turn
from napari_graylevel.io.scan import Scan
from napari_graylevel.viewer.facts import METADATA_KEY, Facts, Window
from napari_graylevel.viewer.files.contrast import Limits, opening_contrast
from napari_graylevel.viewer.files.geometry import (
    Matrix,
    ScanFacts,
    matrix_for_sides,
    patient_ndim,
    place,
    side_towards,
)

LayerData = tuple[Any, dict[str, Any], str]

ARRIVAL_KEY = "graylevel-arrival"


@dataclass(frozen=True)
class Arrival:
    """What a layer's arguments cannot say. `presentation` takes it out of the metadata when the layer is added."""

    slider_range: Limits | None
    # The spatial axis across which the scan was acquired: 0 for axial, 1 for coronal, 2 for sagittal.
    slice_axis: int = 0
    reveal: bool = False


def scan_to_layer_data(scan: Scan, beside: Iterable[Matrix] = ()) -> LayerData:
    """Return napari's (data, arguments, type) for a scan.

    A scan with an affine is flipped and transposed into the world that `geometry` describes. `beside` holds the
    `world_to_patient` of layers that it should overlay.
    """
    if scan.data.dtype.kind == "c":
        raise ReadError(f"Cannot show {scan.name}: its values are complex; read it in Python and take the magnitude.")
    levels = [scan.data, *scan.metadata.get("pyramid", ())]
    ndim, scale = len(scan.shape), scan.axis_spacing
    measured, translate = len(scan.spacing or ()), (0.0,) * ndim
    turn = world_to_patient = None
    if scan.affine is not None:
        measured = 3 if "z" in scan.axes else 2
        affine = np.asarray(scan.affine, float)
        if len(scan.spacing or ()) < measured:
            scale = scale[:-measured] + tuple(np.linalg.norm(affine[:3, 3 - measured : 3], axis=0).tolist())
        placement = place(scan, scale[-measured:], beside)
        turn, world_to_patient = placement.turn, placement.world_to_patient
        levels = [turn.view(level, scan.rgb) for level in levels]
        scale, translate = turn.reorder(scale), translate[:-measured] + placement.translate
    elif "orientation" in scan.metadata:
        turn, world_to_patient = Turn((0, 1), (False, False)), matrix_for_sides(scan.metadata["orientation"])

    facts = _facts(scan, turn, world_to_patient)
    arguments: dict[str, Any] = {
        "name": scan.name,
        "scale": scale,
        "translate": translate,
        "units": ("pixel",) * (ndim - measured) + ("mm",) * measured,
        "axis_labels": tuple(scan.axes),
        "multiscale": len(levels) > 1,
    }
    slider_range = None
    is_labels = bool(scan.metadata.get("labels")) and scan.data.dtype.kind in "biu" and not scan.rgb
    if not is_labels:
        limits, slider_range = opening_contrast(scan, facts.windows)
        arguments |= {"rgb": scan.rgb, "contrast_limits": limits}
        if not scan.rgb:
            arguments["colormap"] = "gray_r" if facts.inverted else "gray"
    arrival = Arrival(slider_range, turn.order.index(0) if turn and turn.ndim == 3 else 0)
    arguments["metadata"] = {METADATA_KEY: facts, ARRIVAL_KEY: arrival}
    return levels if len(levels) > 1 else levels[0], arguments, "labels" if is_labels else "image"


def _facts(scan: Scan, turn: Turn | None, world_to_patient: Matrix | None) -> ScanFacts:
    windows = scan.metadata.get("windows", ())
    return ScanFacts(
        modality=scan.metadata.get("modality"),
        unit=scan.metadata.get("unit"),
        bits=scan.metadata.get("bits_stored"),
        padding=scan.padding,
        windows=tuple(
            Window("From file" if len(windows) == 1 else f"From file {number}", center, width)
            for number, (center, width) in enumerate(windows, start=1)
        ),
        inverted=bool(scan.metadata.get("inverted")),
        notes=tuple(scan.metadata.get("notes", ())),
        world_to_patient=world_to_patient,
        turn=turn,
        located=scan.affine is not None,
    )


def layer_to_scan(layer: Layer) -> Scan:
    """Return an image or labels layer as a scan, with its axes as they were in the file that it came from."""
    return layer_data_to_scan(*layer.as_layer_data_tuple())


def layer_data_to_scan(data: Any, state: Mapping[str, Any], layer_type: str) -> Scan:
    """Do as `layer_to_scan`, for a layer in the form that napari gives to writers."""
    data = data[0] if state.get("multiscale") else data
    rgb = bool(state.get("rgb"))
    shape = tuple(data.shape[: data.ndim - rgb])
    facts = state["metadata"].get(METADATA_KEY)
    facts = facts if isinstance(facts, Facts) else Facts()
    to_world = data_to_world(state)
    steps = np.linalg.norm(to_world[:-1, :-1], axis=0)
    spacing = _in_millimetres(steps[-3:], state["units"][-3:])
    metadata = _metadata(facts, state, layer_type)
    affine = None
    if ndim := patient_ndim(facts, state["axis_labels"]):
        spatial = np.eye(4)
        spatial[3 - ndim :, 3 - ndim :] = to_world[-ndim - 1 :, -ndim - 1 :]
        affine = facts.world_to_patient @ spatial
    if affine is not None and isinstance(facts, ScanFacts) and facts.turn:
        if facts.located:
            back = facts.turn.inverse()
            data, affine = back.view(data, rgb), affine @ back.to_source(shape)
            spacing = back.reorder(spacing) if len(spacing) >= ndim else ()
        else:
            metadata["orientation"], affine = side_towards(affine[:3, 2])[0] + side_towards(affine[:3, 1])[0], None
    return Scan(data, rgb, spacing if len(spacing) > 1 else None, affine, facts.padding, state["name"], metadata)


def data_to_world(state: Mapping[str, Any]) -> Matrix:
    """Return the homogeneous matrix of all of a layer's transforms."""
    own = CompositeAffine(state["scale"], state["translate"], rotate=state["rotate"], shear=state["shear"])
    return np.asarray(state["affine"] @ own.affine_matrix)


def _in_millimetres(steps: Iterable[float], units: Iterable[Any]) -> tuple[float, ...]:
    """Return the steps of the last axes that are measured in a unit of length."""
    lengths: list[float] = []
    for step, unit in zip(steps, units, strict=True):
        lengths = [*lengths, float((step * unit).m_as("mm"))] if unit.is_compatible_with("mm") else []
    return tuple(lengths)


def _metadata(facts: Facts, state: Mapping[str, Any], layer_type: str) -> dict[str, Any]:
    axes = "".join(state["axis_labels"])
    metadata: dict[str, Any] = {
        "axes": axes if axes.endswith("yx") and set(axes) <= set("tczyx") else None,
        "notes": facts.notes,
        "labels": layer_type == "labels",
    }
    if layer_type != "labels":
        low, high = map(float, state["contrast_limits"])
        # The window in use comes first, so that the file opens as the layer looked.
        others = [each for each in facts.windows if not np.allclose(each.limits, (low, high))]
        metadata |= {
            "modality": facts.modality,
            "unit": facts.unit,
            "bits_stored": facts.bits,
            "inverted": facts.inverted,
            "windows": (((low + high) / 2, high - low), *((each.center, each.width) for each in others)),
        }
    return {key: value for key, value in metadata.items() if value}
