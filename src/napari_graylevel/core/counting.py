"""Counting the pixels that a fit or a histogram looks at, block by block, in memory or through dask."""

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from napari_graylevel.core import blocks, loops
from napari_graylevel.core.arrays import Array, DType, Image, along, is_lazy, native, packed
from napari_graylevel.core.colour import luminance_levels
from napari_graylevel.core.distribution import Distribution, Grouping, number
from napari_graylevel.core.job import current_job
from napari_graylevel.core.levels import Range, all_levels, bit_patterns, is_narrow
from napari_graylevel.core.threads import fold

Total = TypeVar("Total")

MOST_LEVELS = 1 << 18
# A group of several levels that holds more than this share of the pixels is counted again, more finely.
HEAVIEST_GROUP = 1 / 4096
BLOCK_PIXELS = 1 << 21
STAGE = "Counting"


@dataclass(frozen=True, eq=False)
class Pixels:
    """A choice of pixels: those inside a mask of the image's shape, less one ignored value.

    With ``luminance_axis``, each pixel is the luminance of the three channels along it.
    """

    image: Image
    mask: Image | None = None
    ignore: float | None = None
    luminance_axis: int | None = None

    @property
    def dtype(self) -> DType:
        return native(self.image.dtype)

    def part(self, index: tuple[Any, ...]) -> "Pixels":
        return replace(self, image=self.image[index], mask=None if self.mask is None else self.mask[index])

    def distribution(self, most: int = MOST_LEVELS) -> Distribution:
        """Count every finite level. Floats and wide integers are grouped beyond ``most`` of them."""
        if not is_narrow(self.dtype):
            return self._remembered(("levels", most), lambda: self._count_wide(most))
        # Ignoring a level afterwards is free, and lets one count serve with and without it.
        everything = replace(self, ignore=None)
        return without(everything._remembered(("levels", MOST_LEVELS), everything._count_narrow), self.ignore)

    def extrema(self) -> Range | None:
        """Return the lowest and highest finite level, or None where there is none."""
        if current_job().memo or (is_narrow(self.dtype) and self.ignore is not None):
            distribution = self.distribution()
            return distribution.extrema if distribution.total else None
        return self._gather(_extrema, _widest)

    def between(self, lowest: float, highest: float) -> Distribution:
        """Count the levels inside a closed range."""
        return self._count_wide(MOST_LEVELS, (np.array([lowest], np.float64), np.array([highest], np.float64)))

    def binned(self, edges: Array) -> Array:
        """Count between evenly spaced edges. The first and last count are those under and over them."""
        counts: Array = self._gather(partial(_count_bins, edges=edges), operator.add)
        return counts

    def _count_narrow(self) -> Distribution:
        counts = self._gather(_count_patterns, operator.add)
        occupied = np.flatnonzero(counts)
        return Distribution.of(all_levels(self.dtype)[occupied], counts[occupied])

    def _count_wide(self, most: int, within: tuple[Array, Array] | None = None, total: int = 0) -> Distribution:
        found: Distribution = self._gather(
            partial(_count_levels, most=most, within=within), partial(Distribution.merged, most=most)
        )
        total = total or found.total
        heavy = (found.counts > HEAVIEST_GROUP * total) & (found.lows != found.levels)
        if not (found.grouping and heavy.any()):
            return found
        finer = self._count_wide(most, (found.lows[heavy], found.levels[heavy]), total)
        lows = np.concatenate([found.lows[~heavy], finer.lows])
        order = np.argsort(lows)
        return Distribution(
            np.concatenate([found.levels[~heavy], finer.levels])[order],
            np.concatenate([found.counts[~heavy], finer.counts])[order],
            Grouping(lows[order], found.grouping.dropped_bits, *found.moments),
        )

    def _gather(self, measure: Callable[[Array], Total], merge: Callable[[Total, Total], Total]) -> Total:
        arrays = [self.image] if self.mask is None else [self.image, self.mask]
        work = partial(_measure, measure, self.ignore, self.luminance_axis)
        uncut = {} if self.luminance_axis is None else {self.luminance_axis: 3}
        if any(map(is_lazy, arrays)):
            from napari_graylevel.core.lazy import fold_chunks

            return fold_chunks(arrays, list(uncut), work, merge, STAGE)
        if not uncut:
            # A count does not mind the order, so a transposed view is walked as it lies in memory.
            order = np.argsort([-abs(stride) for stride in self.image.strides], kind="stable")
            arrays = [array.transpose(order) for array in arrays]
        regions = blocks.split(blocks.whole(arrays[0].shape), BLOCK_PIXELS, uncut)
        return fold(regions, lambda region: work(*(array[region] for array in arrays)), merge, STAGE)

    def _remembered(self, what: Hashable, count: Callable[[], Distribution]) -> Distribution:
        memo = current_job().memo
        if memo is None:
            return count()
        key = what, _identity(self.image), _identity(self.mask), self.ignore, self.luminance_axis
        found: Distribution | None = memo.get(key)
        if found is None:
            found = count()
            memo.put(key, found, owner=self)
        return found


def without(distribution: Distribution, ignore: float | None) -> Distribution:
    """Return a distribution that is not grouped, less one level."""
    return distribution if ignore is None else distribution.where(distribution.levels != ignore)


def _identity(array: Image | None) -> Hashable:
    if array is None:
        return None
    if is_lazy(array):
        return str(array.name)
    return array.ctypes.data, array.shape, array.strides, array.dtype.str, id(np.ma.getmask(array))


def _measure(
    measure: Callable[[Array], Total], ignore: float | None, axis: int | None, block: Array, mask: Array | None = None
) -> Total:
    keep = None if mask is None else np.asarray(mask, bool)
    if np.ma.is_masked(block):
        keep = ~np.ma.getmaskarray(block) & (True if keep is None else keep)
    values = np.ma.getdata(block)
    if axis is not None:
        values = luminance_levels(values, axis)[along(axis, 0)]
        keep = None if keep is None else np.asarray(keep.all(axis))
    if ignore is not None:
        keep = (values != ignore) & (True if keep is None else keep)
    return measure(packed(values if keep is None else values[keep]).reshape(-1))


def _count_patterns(values: Array) -> Array:
    return loops.count_patterns(bit_patterns(values), 256**values.itemsize)


def _count_levels(values: Array, most: int, within: tuple[Array, Array] | None) -> Distribution:
    found = Distribution.of(values)
    if within is not None:
        lows, highs = within
        found = found.where(lows.searchsorted(found.levels, "right") > highs.searchsorted(found.levels))
    return found.limited(most)


def _count_bins(values: Array, edges: Array) -> Array:
    return loops.count_bins(packed(values[np.isfinite(values)]), edges)


def _extrema(values: Array) -> Range | None:
    if not values.size:
        return None
    lowest, highest = values.min(), values.max()
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        return _extrema(values[np.isfinite(values)])
    return number(lowest), number(highest)


def _widest(one: Range | None, other: Range | None) -> Range | None:
    return (min(one[0], other[0]), max(one[1], other[1])) if one and other else one or other
