"""The scan that a step gives: where it lies, and which of its source's facts are still true."""

from typing import Any

import numpy as np

from napari_graylevel.core.arrays import Array, Image
from napari_graylevel.core.plan import Plan
from napari_graylevel.core.registry import Operation, Values
from napari_graylevel.io.scan import Scan

_ABOUT_VALUES = ("unit", "bits_stored", "windows", "labels")


def result_scan(operation: Operation, plan: Plan, source: Scan, data: Image) -> Scan:
    """Describe the pixels that a plan gives for a scan."""
    adds_colour = operation.pointwise and len(plan.shape) > len(source.data.shape)
    rgb = adds_colour or (source.rgb and len(plan.full_shape) - 1 not in plan.dropped and plan.shape[-1] in (3, 4))
    # A plane combined with a stack gains the stack's axes in front.
    gained = len(plan.full_shape) - len(source.data.shape) - adds_colour
    kept = {letter: gained + axis for axis, letter in enumerate(source.axes) if gained + axis not in plan.dropped}
    metadata = _metadata(operation, plan, source, rgb)
    spacing = affine = None
    if operation.overlays:
        spatial = {letter: axis for letter, axis in kept.items() if letter in "zyx"}
        spacing, affine = _spacing(plan, source, spatial, gained), _affine(plan, source, spatial)
        metadata |= _geometry(operation, plan, source, spatial)
    if not gained and len(set("zyx") & set(kept)) > 1 and ("axes" in source.metadata or plan.dropped):
        repeats = "".join(
            letter for axis, letter in enumerate(source.axes) if letter in "tc" and axis not in plan.dropped
        )
        metadata["axes"] = repeats + "zyx"[-len(set("zyx") & set(kept)) :]
    return Scan(data, rgb, spacing, affine, operation.padding_after(plan, source.padding), source.name, metadata)


def _spacing(plan: Plan, source: Scan, spatial: dict[str, int], gained: int) -> tuple[float, ...] | None:
    unmeasured = gained + len(source.shape) - len(source.spacing or ())
    steps = [
        source.axis_spacing[axis - gained] * abs(plan.placement(axis)[0])
        for axis in spatial.values()
        if axis >= unmeasured
    ]
    return tuple(steps) if len(steps) > 1 else None


def _affine(plan: Plan, source: Scan, spatial: dict[str, int]) -> Array | None:
    if source.affine is None or len(spatial) < 2:
        return None
    to_source = np.eye(4)
    for letter, axis in spatial.items():
        row = "zyx".index(letter)
        to_source[row, row], to_source[row, 3] = plan.placement(axis)
    # An axis that is gone comes first, where a single plane has its normal.
    columns = sorted(range(3), key=lambda column: "zyx"[column] in spatial)
    return np.asarray((source.affine @ to_source)[:, [*columns, 3]])


def _geometry(operation: Operation, plan: Plan, source: Scan, spatial: dict[str, int]) -> dict[str, Any]:
    found = {}
    # After a flip or a turn, the sides that the file named are elsewhere.
    if "orientation" in source.metadata and not operation.turns and {"y", "x"} <= set(spatial):
        found["orientation"] = source.metadata["orientation"]
    if "slice_positions" in source.metadata and len(spatial) == 3:
        known = source.metadata["slice_positions"]
        step, start = plan.placement(spatial["z"])
        indices = start + step * np.arange(plan.full_shape[spatial["z"]])
        found["slice_positions"] = tuple(np.interp(indices, range(len(known)), known).tolist())
    return found


def _metadata(operation: Operation, plan: Plan, source: Scan, rgb: bool) -> dict[str, Any]:
    before, values = source.metadata, operation.values_of(plan)
    keys = ["modality", "notes"]
    if values is Values.SAME:
        keys += [key for key in _ABOUT_VALUES if plan.dtype == source.data.dtype or key in ("unit", "windows")]
    if values not in (Values.NEW, Values.LABELS) and not rgb:
        keys.append("inverted")
    metadata = {key: before[key] for key in keys if key in before}
    if values is Values.LABELS and plan.dtype.kind != "f" and not rgb:
        metadata["labels"] = True
    elif values is not Values.SAME and (windows := _windows(values, plan, before.get("windows", ()))):
        metadata["windows"] = windows
    return metadata


def _windows(values: Values, plan: Plan, before: Any) -> tuple[tuple[float, float], ...]:
    ranges: list[Any] = [(center - width / 2, center + width / 2) for center, width in before]
    if values is Values.MIRRORED and len(plan.curves) == 1:
        ranges = [plan.curves[0].unrounded(ends) for ends in ranges]
    elif values is not Values.SHIFTED:
        ranges = [plan.out_range] if plan.out_range else []
    return tuple(((float(a) + float(b)) / 2, abs(float(b) - float(a))) for a, b in ranges if a != b)
