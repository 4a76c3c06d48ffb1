"""Finding the median under a mask: by a network where the mask is small, and by a histogram where it is large."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_graylevel.core.arrays import Array, packed
from napari_graylevel.core.levels import is_narrow, quantize
from napari_graylevel.core.plan import Block
from napari_graylevel.operations.correlation import Correlation
from napari_graylevel.operations.loops import medians as loops
from napari_graylevel.operations.networks import median_network
from napari_graylevel.operations.storing import FLOAT32, flat_positions, last, readable, strides_of

# A network's cost follows the bytes under the mask, and a histogram's follows the mask's side.
MOST_NETWORK_BYTES = 1500
LINE_BYTES = 1024


def footprint(sizes: Sequence[int], shape: str) -> Array:
    """Return which pixels of a box belong to a mask."""
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in sizes))
    if shape == "cross":
        return np.asarray(sum(offset != 0 for offset in offsets) <= 1)
    if shape == "disk":
        # The margin keeps points that lie exactly on the rim, such as (5, 12) at radius 13.
        return np.asarray(sum((offset / max(offset.max(), 1)) ** 2 for offset in offsets) <= 1 + 1e-13)
    return np.ones(sizes, bool)


def suits_network(mask: Array, itemsize: int) -> bool:
    """Tell whether the network is the faster way."""
    return int(np.count_nonzero(mask)) * itemsize <= MOST_NETWORK_BYTES


@dataclass(frozen=True, eq=False)
class Median:
    """A kernel that takes the median under a mask lying along some axes."""

    mask: Array
    axes: tuple[int, ...]

    def __call__(self, block: Block) -> None:
        pixels, out = last(block.inputs[0], self.axes), last(block.out, self.axes)
        # Wide integers stay as they are, since float64 would merge some of their levels.
        pixels = readable(pixels) if pixels.itemsize <= 2 else packed(pixels)
        mask = self.mask.reshape((1,) * (pixels.ndim - self.mask.ndim) + self.mask.shape)
        select = by_network if suits_network(mask, pixels.itemsize) else by_histogram
        out[...] = quantize(select(pixels, mask, out.shape), out.dtype)


def by_network(pixels: Array, mask: Array, shape: tuple[int, ...]) -> Array:
    """Return the medians of a padded block, which is taken as one long line."""
    strides, margin = strides_of(pixels), mask.shape[-1] - 1
    places = np.argwhere(mask)
    rows, numbers = np.unique(places[:, :-1] @ strides[:-1], return_inverse=True)
    network = median_network(tuple(sorted(zip(places[:, -1].tolist(), numbers.tolist(), strict=True))))
    lanes = loops.EXCHANGE_BYTES // pixels.itemsize
    length = -(-max(LINE_BYTES // pixels.itemsize, 4 * margin) // lanes) * lanes
    # A shifted reading runs into the next line. What it finds there only reaches the margin, which is not used.
    lines = _aligned_zeros((network.lines + 1) * length, pixels)
    steps, result = network.steps * length + network.shifts, network.result.line * length + network.result.shift
    medians = np.empty((shape[0], *pixels.shape[1:]), pixels.dtype)
    wanted = medians.reshape(-1)[: (np.array(shape) - 1) @ strides + 1]
    loops.run_network(pixels.reshape(-1), rows, steps, result, lines, length, length - margin, wanted)
    medians = medians[tuple(map(slice, shape))]
    if pixels.dtype.kind == "f" and np.isnan(pixels.min()):
        medians[Correlation.of([mask * 1.0], 1, FLOAT32).unrounded(np.isnan(pixels), shape) > 0] = np.nan
    return medians


def by_histogram(pixels: Array, mask: Array, shape: tuple[int, ...]) -> Array:
    """Return the medians of a padded block from the ranks of its levels."""
    if is_narrow(pixels.dtype):
        lowest = int(pixels.min())
        levels = np.arange(lowest, int(pixels.max()) + 1).astype(pixels.dtype)
        ranks = np.subtract(pixels, lowest, dtype=np.int32).view(np.uint32)
    else:
        levels, inverse = np.unique(pixels, return_inverse=True)
        ranks = inverse.astype(np.uint32)
    strides = strides_of(pixels)
    ends = np.argwhere(np.diff(mask, prepend=False, append=False)) @ strides
    starts = flat_positions(shape[:-1], strides)
    medians = np.empty((starts.size, shape[-1]), np.uint32)
    # NaN sorts last. Where there is none, no pixel has the rank after the last.
    spoiling = levels.size - bool(np.isnan(levels[-1]))
    loops.slide_histogram(ranks.reshape(-1), starts, ends.reshape(-1, 2), levels.size, spoiling, medians)
    return np.asarray(levels[medians]).reshape(shape)


def _aligned_zeros(size: int, like: Array) -> Array:
    room = np.zeros(size + loops.CACHE_LINE, like.dtype)
    return room[-room.ctypes.data % loops.CACHE_LINE // like.itemsize :][:size]
