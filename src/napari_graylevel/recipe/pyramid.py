"""The coarser levels of a multiscale result. They are for looking at; the finest level never draws on them.

A level that is sampled from a lazy finest result is exact, but showing any of it computes all that lies behind it. So
where a step has a counterpart at a coarser scale, that is run on the source's own level instead.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from napari_graylevel.core import kinds
from napari_graylevel.core.arrays import Image, along, is_lazy
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.executor import execute
from napari_graylevel.core.layout import Layout
from napari_graylevel.core.plan import Plan
from napari_graylevel.core.registry import Family, Values
from napari_graylevel.io.scan import Scan
from napari_graylevel.recipe.step import SCAN_SPACING, Input, Step


def coarser_results(
    step: Step, plan: Plan, scan: Scan, inputs: Mapping[str, Scan], finest: Image | None = None
) -> list[Image]:
    """Return the result at each level of a scan's pyramid. Pass the `finest` result to spare computing it again."""
    finest_result = cache(lambda: execute(plan) if finest is None else finest)
    results: list[Image] = []
    for level in scan.metadata.get("pyramid", ()):
        if plan.curves:
            # The curve was fitted on the finest level, so that all levels show the same contrast.
            result = execute(replace(plan, inputs=(level[..., None] if plan.inputs[0].ndim > level.ndim else level,)))
        else:
            is_costly = any(map(is_lazy, plan.inputs))
            result = _counterpart(step, plan, scan, inputs, level) if is_costly else None
            if result is None:
                result = _sampled(finest_result(), _shape_at(plan, scan, level))
        if result.size < (results[-1].size if results else math.prod(plan.shape)):
            results.append(result)
    return results


def _counterpart(step: Step, plan: Plan, scan: Scan, inputs: Mapping[str, Scan], level: Image) -> Image | None:
    """Return the step's result on a coarse level with its sizes scaled, if that looks as the finest result does."""
    operation = step.operation
    has_own_mask = "spacing" not in operation.parameters and any(
        isinstance(parameter.kind, kinds.Matrix) for parameter in operation.settings
    )
    finds_detail = operation.values is Values.NEW and bool(plan.halo)
    if finds_detail or has_own_mask or operation.family is Family.FREQUENCY or not operation.overlays:
        return None
    factors = [fine / coarse for fine, coarse in zip(scan.data.shape, level.shape, strict=True)]
    aligned = {
        item.name
        for name, value in step.arguments.items()
        for item in (value if isinstance(value, tuple) else [value])
        if isinstance(item, Input) and not name.startswith("reference")
    }
    shrunk = {name: _shrunk(other, scan, level) if name in aligned else other for name, other in inputs.items()}
    try:
        scaled = Step(operation, {**step.arguments, **_scaled_sizes(step, scan, inputs, factors)})
        return execute(scaled.plan(replace(scan, data=level), shrunk))
    except ParameterError:  # Such as a mask so small that it chooses no coarse pixel.
        return None


def _scaled_sizes(step: Step, scan: Scan, inputs: Mapping[str, Scan], factors: Sequence[float]) -> dict[str, Any]:
    parameters = step.operation.parameters
    stated = {name: parameters[name].check(value) for name, value in step.arguments_for(scan, inputs).items()}
    layout = Layout.of(scan.data, stated)
    scaled: dict[str, Any] = {}
    if "spacing" in parameters:
        # Lengths stay as they are, while a pixel covers more of them.
        spacing = scan.axis_spacing if step.arguments.get("spacing") == SCAN_SPACING else stated.get("spacing")
        steps = [*[1.0] * len(layout.spatial), *(spacing or ())][-len(layout.spatial) :]
        scaled["spacing"] = tuple(each * factors[axis] for each, axis in zip(steps, layout.spatial, strict=True))
    for name, parameter in parameters.items():
        kind = parameter.kind
        if isinstance(kind, kinds.PerAxis) and isinstance(kind.item, kinds.Integer) and kind.item.odd:
            axes = layout.axes(stated.get("axes"))
            sizes = np.broadcast_to(stated.get(name, parameter.default), len(axes))
            scaled[name] = tuple(int(size / factors[axis]) // 2 * 2 + 1 for size, axis in zip(sizes, axes, strict=True))
    return scaled


def _shrunk(other: Scan, scan: Scan, level: Image) -> Scan:
    """Return a mask or an operand at a level of the scan that it lines up with."""
    coarse = dict(enumerate(zip(scan.shape, level.shape, strict=False), -len(scan.shape)))
    shape = [
        coarse[axis][1] if axis in coarse and coarse[axis][0] == length else length
        for axis, length in enumerate(other.shape, -len(other.shape))
    ]
    wanted = (*shape, *other.data.shape[len(shape) :])
    own = [each for each in other.metadata.get("pyramid", ()) if tuple(each.shape) == wanted]
    return replace(other, data=own[0] if own else _sampled(other.data, wanted))


def _shape_at(plan: Plan, scan: Scan, level: Image) -> list[int]:
    shares = [coarse / fine for fine, coarse in zip(scan.data.shape, level.shape, strict=True)]
    extra = [1.0] * (len(plan.full_shape) - len(shares))
    shares = [*shares, *extra] if plan.channel_axis is not None and not scan.rgb else [*extra, *shares]
    lengths = enumerate(zip(plan.full_shape, shares, strict=True))
    return [max(1, round(length * share)) for axis, (length, share) in lengths if axis not in plan.dropped]


def _sampled(image: Image, shape: Sequence[int]) -> Image:
    """Return an image in a smaller shape, by picking pixels, which invents no values."""
    for axis, (length, wanted) in enumerate(zip(image.shape, shape, strict=True)):
        stride = round(length / wanted)
        is_even = abs(stride * wanted - length) < stride
        picked = slice(0, stride * wanted, stride) if is_even else np.arange(wanted) * length // wanted
        image = image[along(axis, picked)]
    return image
