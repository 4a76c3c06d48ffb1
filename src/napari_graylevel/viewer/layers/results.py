"""The result of a step on a snapshot: its pixels, its place, its window, its facts and its name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_graylevel.core import kinds
from napari_graylevel.core.arrays import Array, Image, Region, is_lazy
from napari_graylevel.core.blocks import whole
from napari_graylevel.core.counting import Pixels
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.executor import compute, execute
from napari_graylevel.core.job import remembering
from napari_graylevel.core.levels import Range, limits
from napari_graylevel.core.plan import Plan
from napari_graylevel.core.registry import Family, Operation, Values
from napari_graylevel.io.scan import Scan
from napari_graylevel.recipe.pyramid import coarser_results
from napari_graylevel.recipe.step import Step
from napari_graylevel.viewer.facts import Facts
from napari_graylevel.viewer.layers.grid import Grid, View
from napari_graylevel.viewer.layers.origin import Origin
from napari_graylevel.viewer.layers.snapshot import Look, Snapshot
from napari_graylevel.viewer.layers.stacking import add_under_marks
from napari_graylevel.viewer.shell.parts import figure

# A new quantity's window leaves out this share of the displayed plane at each end, so that a few edges cannot dim it.
WINDOW_PERCENTILES = (0.5, 99.5)
WINDOW_SAMPLE = 512
LARGEST_PLANE = 1 << 25
PLANE_EXCERPT = 2048
LONGEST_NAME = 60


def check_suits(operation: Operation, source: Snapshot) -> None:
    """Raise the reason why an operation cannot take a layer, if there is one."""
    if source.is_labels and operation.family is not Family.LOGIC:
        raise ParameterError(f"“{source.name}” is a Labels layer. Select an image layer.")
    kind, pixels = operation.source.kind, source.data if source.is_labels else source.pixels
    kind.check(f"“{source.name}”", [pixels] if isinstance(kind, kinds.Pictures) else pixels)


@dataclass(frozen=True, eq=False)
class Pending:
    """A step on a source. The plane that it previews and the result that it applies come from the same plan."""

    source: Snapshot
    step: Step
    inputs: Mapping[str, Scan]
    view: View

    @cached_property
    def plan(self) -> Plan:
        with remembering(self.source.memo):
            plan = self.step.plan(self._scan, self.inputs)
        if len(plan.shape) - (plan.channel_axis is not None) < 2:
            raise ParameterError("The result would have a single axis, which napari cannot show. Choose a stack.")
        if len(plan.shape) - (plan.channel_axis is not None) > self.source.grid.ndim:
            raise ParameterError(
                "The other layer has more axes than this one. Select it, and choose this one as the other."
            )
        return plan

    def result(self) -> Snapshot:
        """Compute the whole result; lazily, if the source is lazy."""
        data = execute(self.plan)
        coarser = coarser_results(self.step, self.plan, self._scan, self.inputs, data)
        shown = _shown(data)
        result = self._described(shown, self._grid, lambda: np.asarray(shown[self._plane_region()]), data)
        found = None if is_lazy(shown) or result.is_labels else Pixels(shown).extrema()
        reach = _widened(_union(result.look.reach, found) if found else result.look.reach)
        return replace(result, look=replace(result.look, reach=reach), coarser=tuple(map(_shown, coarser)))

    def plane(self, centre: Array | None = None) -> Snapshot:
        """Compute the displayed plane alone, on a grid that shows it whichever slice the viewer moves to.

        Of a huge plane, only the part around ``centre``, a world point, is computed.
        """
        region = self._plane_region(centre)
        data = _shown(compute(self.plan, region + whole(self.plan.shape[len(region) :])))
        shown = {axis % len(region) for axis in self.view.plane_of(len(region))}
        steps = [1 if axis in shown else 2 * length for axis, length in enumerate(self._shape)]
        starts = [part.start if axis in shown else (self._shape[axis] - 1) // 2 for axis, part in enumerate(region)]
        return self._described(data, self._grid.resampled(steps, starts), lambda: data)

    @property
    def is_excerpt(self) -> bool:
        """The plane is too large to preview whole."""
        plane = self._grid.slice_at(self.view, self._shape)
        return int(np.prod([part.stop - part.start for part in plane])) > LARGEST_PLANE

    @cached_property
    def _scan(self) -> Scan:
        return self.source.as_scan()

    @property
    def _values(self) -> Values:
        return self.step.operation.values_of(self.plan)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.plan.shape if self.plan.channel_axis is None else self.plan.shape[:-1]

    @cached_property
    def _grid(self) -> Grid:
        plan, shape = self.plan, self.source.shape
        placements = [plan.placement(axis) for axis in range(len(shape))]
        if not self.step.operation.overlays:
            # A spectrum or a polar view has no place of its own, so it is laid over where the user is looking.
            ratios = [length / plan.full_shape[axis] for axis, length in enumerate(shape)]
            placements = [(ratio, (ratio - 1) / 2) for ratio in ratios]
        grid = self.source.grid.resampled(*zip(*placements, strict=True))
        return grid.without(self._dropped) if self._dropped else grid

    @property
    def _dropped(self) -> list[int]:
        return [axis for axis in self.plan.dropped if axis < self.source.grid.ndim]

    def _plane_region(self, centre: Array | None = None) -> Region:
        region = self._grid.slice_at(self.view, self._shape)
        if not self.is_excerpt:
            return region
        middle = np.array(self._shape) / 2 if centre is None else self._grid.indices(centre)
        sizes = [min(part.stop - part.start, PLANE_EXCERPT) for part in region]
        starts = [
            int(np.clip(at - size / 2, part.start, part.stop - size))
            for at, size, part in zip(middle, sizes, region, strict=True)
        ]
        return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))

    def _described(self, shown: Image, grid: Grid, plane: Any, data: Image | None = None) -> Snapshot:
        source, plan = self.source, self.plan
        hidden = None if data is shown else data
        origin = Origin(
            self.step, self.inputs, plan.curves, self._values, source.layer, source.origin, source.is_oriented, hidden
        )
        is_labels = (
            plan.dtype.kind == "b" and (self._values is Values.LABELS or source.is_labels) and plan.channel_axis is None
        )
        name = _shortened(source.name) + " · " + caption(self.step)
        return Snapshot(
            name, shown, plan.channel_axis is not None, grid, self._look(plane), self._facts(), is_labels, origin=origin
        )

    def _look(self, plane: Any) -> Look:
        look, plan, values = self.source.look, self.plan, self._values
        lowest, highest = limits(plan.dtype)
        if values in (Values.SAME, Values.SHIFTED) and not self.source.is_labels:
            if plan.dtype == self.source.data.dtype or (lowest <= look.limits[0] and look.limits[1] <= highest):
                return look
        elif values is Values.MIRRORED and plan.curves:
            ends = np.concatenate([curve.unrounded(look.limits) for curve in plan.curves])
            window = _widened((ends.min(), ends.max()))
            return replace(look, limits=window, reach=_union(window, plan.out_range or window))
        elif plan.out_range:
            window = _widened(plan.out_range)
            return replace(look, limits=window, reach=window, gamma=1)
        window, reach = own_window(plane())
        return replace(look, limits=window, reach=reach, gamma=1)

    def _facts(self) -> Facts:
        facts, operation = self.source.facts, self.step.operation
        loses_space = any(axis >= self.source.grid.ndim - 3 for axis in self._dropped)
        if loses_space or not operation.overlays:
            facts = replace(facts, world_to_patient=None)
        facts = replace(
            facts,
            sides_known=facts.sides_known and not operation.turns,
        )
        if self._values is Values.SAME:
            return facts
        padding = operation.padding_after(self.plan, facts.padding)
        inverted = facts.inverted and self.plan.channel_axis is None
        return replace(facts, unit=None, bits=None, windows=(), padding=padding, inverted=inverted)


def add_result(viewer: Any, result: Snapshot) -> Any:
    """Add a result as the active layer, turning the view if it would be seen edge on."""
    layer = add_under_marks(viewer, result.as_layer())
    if View.of(viewer).plane_of(layer.ndim) != View.of(viewer).plane:
        viewer.dims.order = tuple(range(viewer.dims.ndim))
    return layer


def caption(step: Step) -> str:
    """Return a step in a few words: its name and its leading numbers or choices."""
    words = [step.operation.name.replace("_", " ")]
    for parameter in step.operation.settings:
        value = step.arguments.get(parameter.name, None if parameter.required else parameter.default)
        if not parameter.keyword_only and isinstance(value, str | int | float):
            words.append(value if isinstance(value, str) else figure(value, 4))
    return " ".join(words)


def own_window(plane: Array) -> tuple[Range, Range]:
    """Return a window that suits a plane, and the range of its values."""
    sample = plane[tuple(slice(None, None, -(-length // WINDOW_SAMPLE)) for length in plane.shape)]
    sample = sample[np.isfinite(sample)].astype(np.float64)
    if not sample.size:
        return (0, 1), (0, 1)
    low, high = np.percentile(sample, WINDOW_PERCENTILES)
    reach = _widened(Pixels(plane).extrema() or (0, 1))
    return (float(low), float(high)) if low < high else reach, reach


def _shown(data: Image) -> Image:
    """Return what a layer holds for some pixels. napari cannot show complex ones, so they go as their magnitude."""
    return np.log10(abs(data).astype(np.float32) + np.float32(1e-12)) if data.dtype.kind == "c" else data


def _widened(ends: Range) -> Range:
    low, high = sorted(map(float, ends))
    return low, high if high > low else low + max(1, abs(low) * 1e-6)


def _union(one: Range, other: Range) -> Range:
    return float(min(*one, *other)), float(max(*one, *other))


def _shortened(name: str) -> str:
    first, *steps = name.split(" · ")
    return name if len(name) <= LONGEST_NAME or len(steps) < 2 else f"{first} · … · {steps[-1]}"
