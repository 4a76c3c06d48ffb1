"""Saturating sums and differences of 8- and 16-bit pixels, in one pass."""

import numpy as np

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled


@compiled
def combine(first: Array, second: Array, sign: int, offset: int, lowest: int, highest: int, out: Array) -> int:
    """Write first + sign·second + offset, held within limits, and return how many were held.

    Every step is cut back to 32 bits, since numba would widen it to 64 and halve the pixels in a vector.
    """
    factor, shift, low, high = np.int32(sign), np.int32(offset), np.int32(lowest), np.int32(highest)
    overflowed = np.int32(0)
    for at in range(out.size):
        value = np.int32(first[at] + factor * second[at] + shift)
        held = min(max(value, low), high)
        overflowed = np.int32(overflowed + (held != value))
        out[at] = held
    return int(overflowed)
