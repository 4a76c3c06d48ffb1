"""Reading planes or volumes between their pixels."""

import numpy as np

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled
from napari_graylevel.operations.loops.rounding import Rule, store

#: What lies beyond an axis. FRAMED is the nearest pixel up to the outer edge of the last one, and the fill from there.
CONSTANT, REPLICATE, REFLECT, WRAP, FRAMED = range(5)
#: The index of a tap that reads the fill. It stays negative whatever the other axes add.
OUTSIDE = -(1 << 60)
FARTHEST = 2.0**52
SEGMENT = 128
# A turned tile of this many rows and columns reads few enough lines of the source for the cache to hold them.
TILE_ROWS, TILE_COLUMNS = 32, 128


@compiled
def find_taps(
    positions: Array, lengths: Array, borders: Array, side: int, scratch: tuple[Array, Array], out: tuple[Array, Array]
) -> None:
    """Write the flat indices and weights of the ``side`` pixels an axis around each of some positions[axis, point]."""
    (axis_indices, axis_weights), (indices, weights) = scratch, out
    count, known = positions.shape[1], 1
    indices[0].fill(0)
    weights[0].fill(1)
    for axis in range(lengths.size):
        length = lengths[axis]
        _axis_taps(positions[axis], length, borders[axis], side, axis_indices, axis_weights)
        # Going backwards overwrites each known tap only after its last use.
        for tap in range(known * side - 1, -1, -1):
            old, own, new = indices[tap % known], axis_indices[tap // known], indices[tap]
            for at in range(count):
                new[at] = OUTSIDE if min(old[at], own[at]) < 0 else old[at] * length + own[at]
            before, share, after = weights[tap % known], axis_weights[tap // known], weights[tap]
            for at in range(count):
                after[at] = before[at] * share[at]
        known *= side


@compiled
def _axis_taps(positions: Array, length: int, border: int, side: int, indices: Array, weights: Array) -> None:
    firsts, fractions = indices[0], weights[0]
    for at in range(positions.size):
        position = min(positions[at], FARTHEST) if positions[at] > -FARTHEST else -FARTHEST
        whole = np.floor(position + 0.5 if side == 1 else position)
        firsts[at], fractions[at] = int(whole) - (side == 4), position - whole
    for tap in range(side - 1, -1, -1):
        line, shares = indices[tap], weights[tap]
        for at in range(positions.size):
            shares[at] = _weight(fractions[at], side, tap)
        if border in (REFLECT, WRAP):
            period = length if border == WRAP else 2 * length
            for at in range(positions.size):
                index = firsts[at] + tap
                index = index if 0 <= index < length else index % period
                line[at] = index if index < length else period - 1 - index
            continue
        for at in range(positions.size):
            index = firsts[at] + tap
            held = min(max(index, 0), length - 1)
            unframed = (positions[at] < -0.5) | (positions[at] > length - 0.5)
            beyond = (border == CONSTANT) & (held != index) | (border == FRAMED) & unframed
            line[at] = OUTSIDE if beyond else held


@compiled
def _weight(fraction: float, side: int, tap: int) -> float:
    """Return a tap's weight: for four taps that of Keys's cubic with a = −1/2, which reproduces quadratics."""
    if side == 1:
        return 1.0
    near = fraction if tap < side // 2 else 1 - fraction
    if side == 2:
        return 1 - near
    if tap in (0, 3):
        return -0.5 * near * (1 - near) * (1 - near)
    return 1 + near * near * (1.5 * near - 2.5)


@compiled
def _tables(taps: int) -> tuple[Array, Array]:
    return np.empty((taps, SEGMENT), np.int64), np.empty((taps, SEGMENT))


@compiled
def nearest(positions: Array, lengths: Array, borders: Array, out: Array) -> None:
    """Write the flat index of the pixel nearest to each position, or −1 where that is the fill."""
    scratch, taps = _tables(1), _tables(1)
    for start in range(0, out.size, SEGMENT):
        find_taps(positions[:, start : start + SEGMENT].copy(), lengths, borders, 1, scratch, taps)
        found, line = taps[0][0], out[start : start + SEGMENT]
        for at in range(line.size):
            line[at] = max(found[at], -1)


@compiled
def interpolate(
    planes: Array, fills: Array, positions: Array, lengths: Array, borders: Array, side: int, rule: Rule, out: Array
) -> None:
    """Write ``out[plane, point]`` from flat planes, with two or four taps along each axis."""
    scratch, taps, line = _tables(side), _tables(side**lengths.size), np.empty(SEGMENT)
    for start in range(0, out.shape[1], SEGMENT):
        count = min(SEGMENT, out.shape[1] - start)
        find_taps(positions[:, start : start + count].copy(), lengths, borders, side, scratch, taps)
        for plane in range(planes.shape[0]):
            pixels, fill = planes[plane], fills[plane]
            line.fill(0)
            for tap in range(taps[0].shape[0]):
                indices, weights = taps[0][tap], taps[1][tap]
                for at in range(count):
                    value = pixels[np.uintp(max(indices[at], 0))]
                    term = weights[at] * (fill if indices[at] < 0 else value)
                    # A pixel with no weight must not spread its NaN.
                    line[at] += term if weights[at] else 0.0
            store(line, rule, out[plane, start : start + count])
