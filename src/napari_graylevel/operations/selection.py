"""Finding the median under a mask: by a network where the mask is small, and by a histogram where it is large."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_graylevel.core.arrays import Array, along, packed
from napari_graylevel.core.levels import is_narrow, quantize
from napari_graylevel.core.plan import Block
from napari_graylevel.operations.loops import histograms, networks, shared_networks
from napari_graylevel.operations.loops.vectors import VECTOR_BYTES
from napari_graylevel.operations.storing import contiguous, flat_positions, last, line_starts, readable, strides_of

# A larger network would still beat the histogram, but would take many seconds to compile.
MOST_NETWORK_PIXELS = 125
# A box with so many pixels is fastest by a network whose rows share their work.
SHARED_PIXELS = range(100, 21 * 21 + 1)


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
    return int(np.count_nonzero(mask)) <= MOST_NETWORK_PIXELS or _shared_axis(mask) is not None


def _shared_axis(mask: Array) -> int | None:
    """Return the axis down which a box's rows follow each other, if it has enough of them to share work."""
    down = max((axis for axis, side in enumerate(mask.shape) if side > 1), default=0) - 1
    suits = mask.size in SHARED_PIXELS and mask.all() and down >= 0 and mask.shape[down] == max(mask.shape)
    return down if suits else None


@dataclass(frozen=True, eq=False)
class Median:
    """A kernel that takes the median under a mask with the image's number of axes."""

    mask: Array

    def __call__(self, block: Block) -> None:
        (pixels,), out = block.inputs, block.out
        # Wide integers stay as they are, since float64 would merge some of their levels.
        pixels = readable(pixels) if pixels.itemsize <= 2 else pixels
        starts = line_starts(pixels, out)
        line_bytes, down = out.size // starts.size * pixels.itemsize, _shared_axis(self.mask)
        if down is not None and line_bytes >= shared_networks.STRIP_BYTES:
            with contiguous(out, pixels.dtype) as target:
                _by_shared_network(pixels, self.mask, down, starts, target)
        elif np.count_nonzero(self.mask) <= MOST_NETWORK_PIXELS and line_bytes >= VECTOR_BYTES:
            offsets = tuple((np.argwhere(self.mask) @ strides_of(pixels)).tolist())
            with contiguous(out, pixels.dtype) as target:
                networks.medians(pixels.reshape(-1), starts, offsets, target.reshape(starts.size, -1))
        else:
            # Sliding along the mask's longest side changes the fewest pixels at each step.
            longest = [max(range(out.ndim), key=lambda axis: (self.mask.shape[axis], axis))]
            out = last(out, longest)
            found = _by_histogram(packed(last(pixels, longest)), last(self.mask, longest), out.shape)
            out[...] = quantize(found, out.dtype)


def _by_shared_network(pixels: Array, mask: Array, down: int, starts: Array, out: Array) -> None:
    strides, height = strides_of(pixels), out.shape[down]
    offsets = np.argwhere(mask[along(down, slice(1))]) @ strides
    rows = min(shared_networks.MOST_ROWS, 1 << height.bit_length() - 1)
    steps = shared_networks.program(mask.shape[down], offsets.size, rows)
    planes = out.reshape(starts.size // height, height, -1)
    shared_networks.medians(pixels.reshape(-1), starts[::height].copy(), strides[down], offsets, steps, rows, planes)
    if pixels.dtype.kind == "f" and (spoiled := np.isnan(pixels)).any():
        for axis, side in enumerate(mask.shape):
            spoiled = np.asarray(sliding_window_view(spoiled, side, axis).any(axis=-1))
        out[spoiled] = np.nan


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
