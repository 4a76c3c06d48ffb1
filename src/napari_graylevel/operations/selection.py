"""Finding the median under a mask: by a network where the mask is small, and by a histogram where it is large."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_graylevel.core.arrays import Array, packed
from napari_graylevel.core.levels import is_narrow, quantize
from napari_graylevel.core.plan import Block
from napari_graylevel.operations.loops import histograms, networks
from napari_graylevel.operations.storing import contiguous, flat_positions, last, line_starts, readable, strides_of

# A larger network would still beat the histogram, but would take many seconds to compile.
MOST_NETWORK_PIXELS = 125


def footprint(sizes: Sequence[int], shape: str) -> Array:
    """Return which pixels of a box belong to a mask."""
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in sizes))
    if shape == "cross":
        return np.asarray(sum(offset != 0 for offset in offsets) <= 1)
    if shape == "disk":
        # The margin keeps points that lie exactly on the rim, such as (5, 12) at radius 13.
        return np.asarray(sum((offset / max(offset.max(), 1)) ** 2 for offset in offsets) <= 1 + 1e-13)
    return np.ones(sizes, bool)


def suits_network(mask: Array) -> bool:
    """Tell whether a mask is small enough for a network."""
    return int(np.count_nonzero(mask)) <= MOST_NETWORK_PIXELS


@dataclass(frozen=True, eq=False)
class Median:
    """A kernel that takes the median under a mask with the image's number of axes."""

    mask: Array

    def __call__(self, block: Block) -> None:
        (pixels,), out = block.inputs, block.out
        # Wide integers stay as they are, since float64 would merge some of their levels.
        pixels = readable(pixels) if pixels.itemsize <= 2 else pixels
        starts = line_starts(pixels, out)
        if suits_network(self.mask) and out.size // starts.size * pixels.itemsize >= networks.VECTOR_BYTES:
            offsets = tuple((np.argwhere(self.mask) @ strides_of(pixels)).tolist())
            with contiguous(out, pixels.dtype) as target:
                networks.medians(pixels.reshape(-1), starts, offsets, target.reshape(starts.size, -1))
        else:
            # Sliding along the mask's longest side changes the fewest pixels at each step.
            along = [max(range(out.ndim), key=lambda axis: (self.mask.shape[axis], axis))]
            out = last(out, along)
            out[...] = quantize(
                _by_histogram(packed(last(pixels, along)), last(self.mask, along), out.shape), out.dtype
            )


def _by_histogram(pixels: Array, mask: Array, shape: tuple[int, ...]) -> Array:
    if is_narrow(pixels.dtype):
        lowest = int(pixels.min())
        levels = np.arange(lowest, int(pixels.max()) + 1).astype(pixels.dtype)
        ranks = np.subtract(pixels, lowest, dtype=np.int32).view(np.uint32)
    else:
        levels, inverse = np.unique(pixels, return_inverse=True)
        ranks = inverse.astype(np.uint32)
    strides = strides_of(pixels)
    ends = np.argwhere(np.diff(mask, prepend=False, append=False)) @ strides
    medians = np.empty((math.prod(shape[:-1]), shape[-1]), np.uint32)
    # NaN sorts last. Where there is none, no pixel has the rank after the last.
    spoiling = levels.size - bool(np.isnan(levels[-1]))
    starts = flat_positions(shape[:-1], strides)
    histograms.medians(ranks.reshape(-1), starts, ends.reshape(-1, 2), levels.size, spoiling, medians)
    return np.asarray(levels[medians]).reshape(shape)
