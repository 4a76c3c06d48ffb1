"""Running a plan: all of it or a part, on threads or lazily."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_graylevel.core import blocks
from napari_graylevel.core.arrays import Array, DType, Image, Region, along, is_lazy
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.job import current_job
from napari_graylevel.core.plan import Block, Kernel, Plan, Reach
from napari_graylevel.core.threads import fold

# A block is at least this many halos long, so that the halo is a small part of the work.
HALOS_A_BLOCK = 8


def execute(plan: Plan) -> Image:
    """Return a plan's result: a lazy one if any input is lazy."""
    if any(map(is_lazy, plan.inputs)):
        from napari_graylevel.core.lazy import lazy_result

        return lazy_result(plan)
    return compute(plan, blocks.whole(plan.shape))


def compute(plan: Plan, region: Region) -> Array:
    """Compute one region of a plan's result now, reading only the pixels that it depends on."""
    parts = iter(region)
    wanted = [slice(0, 1) if axis in plan.dropped else next(parts) for axis in range(len(plan.full_shape))]
    uncut = [axis for axis, reach in plan.reach.items() if reach is Reach.WHOLE]
    needed = tuple(slice(0, plan.full_shape[axis]) if axis in uncut else part for axis, part in enumerate(wanted))
    work = Work.of(plan)
    inputs, origin = plan.inputs, (0,) * len(needed)
    if any(map(is_lazy, inputs)):
        from napari_graylevel.core.lazy import fetch

        inputs, origin = fetch(plan, work.source(needed))
    result = work.run(inputs, origin, needed)
    if plan.move_mask and np.ma.isMaskedArray(plan.inputs[0]):
        result = np.ma.MaskedArray(np.ma.getdata(result), plan.move_mask(np.ma.getmaskarray(plan.inputs[0]))[needed])
    if needed != tuple(wanted):
        result = result[tuple(part if axis in uncut else slice(None) for axis, part in enumerate(wanted))]
    return result.squeeze(plan.dropped) if plan.dropped else result


@dataclass(frozen=True, eq=False)
class Work:
    """A plan without its images, which is all that a dask task needs to carry."""

    kernel: Kernel
    dtype: DType
    shape: tuple[int, ...]
    reach: dict[int, int | Reach]
    border: blocks.Border
    fill: float
    block_pixels: int

    @classmethod
    def of(cls, plan: Plan) -> Self:
        shape = tuple(plan.inputs[0].shape)
        return cls(plan.kernel, plan.dtype, shape, dict(plan.reach), plan.border, plan.fill, plan.block_pixels)

    def source(self, region: Region) -> Region:
        """Return the region of the inputs that a region of the result depends on. It may pass their edges."""
        parts = []
        for axis, part in enumerate(region):
            reach = self.reach.get(axis, 0)
            if isinstance(reach, Reach):
                parts.append(slice(0, self.shape[axis]))
            else:
                start = part.start if self.border == "crop" else part.start - reach
                parts.append(slice(start, start + part.stop - part.start + 2 * reach))
        return tuple(parts)

    def run(self, inputs: Sequence[Array], origin: Sequence[int], region: Region) -> Array:
        """Compute a region of the result from inputs whose first pixel lies at ``origin`` of the whole image."""
        result = _allocate(blocks.shape_of(region), self.dtype)
        corner = [part.start for part in region]

        def fill(piece: Region) -> int:
            source = _shifted(self.source(piece), origin)
            pixels = tuple(blocks.read(image, source, self.border, self.fill) for image in inputs)
            target = result[_shifted(piece, corner)]
            out = target if target.flags.c_contiguous else np.empty(target.shape, self.dtype)
            overflowed = self.kernel(Block(pixels, out, piece))
            if out is not target:
                target[...] = out
            return overflowed or 0

        overflowed = fold(self._pieces(region), fill, operator.add, "Computing")
        current_job().overflowed += overflowed
        masks = [np.ma.getmaskarray(image) for image in inputs if np.ma.isMaskedArray(image)]
        return np.ma.MaskedArray(result, self._carried(masks, origin, region)) if masks else result

    def _pieces(self, region: Region) -> list[Region]:
        shortest, pixels = {}, self.block_pixels
        for axis, reach in self.reach.items():
            length = region[axis].stop - region[axis].start
            if reach is Reach.WHOLE:
                shortest[axis] = length
                pixels = pixels * length // max(length, self.shape[axis])
            elif isinstance(reach, int) and reach:
                shortest[axis] = HALOS_A_BLOCK * reach
        return blocks.split(region, max(pixels, 1), shortest)

    def _carried(self, masks: list[Array], origin: Sequence[int], region: Region) -> Array:
        """Return the mask of a result whose pixels stay where they are."""
        source = _shifted(self.source(region), origin)
        mask = np.asarray(np.any([blocks.read(part, source, "replicate", 0) for part in masks], axis=0))
        for axis, length in enumerate(blocks.shape_of(region)):
            reach = self.reach.get(axis, 0)
            if isinstance(reach, int):
                mask = mask[along(axis, slice(reach, reach + length))]
            elif mask.shape[axis] != length:
                mask = np.asarray(mask.any(axis, keepdims=True))
        return np.broadcast_to(mask, blocks.shape_of(region)).copy()


def _shifted(region: Region, origin: Sequence[int]) -> Region:
    return tuple(slice(part.start - start, part.stop - start) for part, start in zip(region, origin, strict=True))


def _allocate(shape: tuple[int, ...], dtype: DType) -> Array:
    try:
        return np.empty(shape, dtype)
    except MemoryError:
        size = math.prod(shape) * dtype.itemsize / 2**30
        raise ParameterError(
            f"image gives a result of {size:,.0f} GiB, which does not fit in memory; pass it as a dask array."
        ) from None
