"""Compiled loops for counting and lookup. They take flat, packed arrays."""

import numpy as np

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled


@compiled
def look_up(patterns: Array, table: Array, out: Array) -> None:
    for index in range(patterns.size):
        out[index] = table[patterns[index]]


@compiled
def count_patterns(patterns: Array, size: int) -> Array:
    # Neighbours are often equal. Two tables let their increments overlap instead of waiting for each other.
    first, second = np.zeros(size, np.uint32), np.zeros(size, np.uint32)
    for pair in range(patterns.size // 2):
        first[patterns[2 * pair]] += 1
        second[patterns[2 * pair + 1]] += 1
    if patterns.size % 2:
        first[patterns[patterns.size - 1]] += 1
    counts = np.empty(size, np.int64)
    for pattern in range(size):
        counts[pattern] = first[pattern] + second[pattern]
    return counts


@compiled
def count_bins(values: Array, edges: Array) -> Array:
    """Count values between evenly spaced edges. The first and last count are those under and over them."""
    bins = edges.size - 1
    counts = np.zeros(bins + 2, np.int64)
    scale = bins / (edges[bins] - edges[0])
    for value in values:
        if value < edges[0]:
            counts[0] += 1
        elif value > edges[bins]:
            counts[bins + 1] += 1
        else:
            index = min(max(int((value - edges[0]) * scale), 0), bins - 1)
            # Rounding can put a value at an edge into the neighbouring bin.
            index -= value < edges[index]
            index += index < bins - 1 and value >= edges[index + 1]
            counts[index + 1] += 1
    return counts


@compiled
def merge_runs(levels: Array, counts: Array, other_levels: Array, other_counts: Array) -> tuple[Array, Array]:
    """Merge two ascending lists of levels, adding the counts of those in both."""
    merged = np.empty(levels.size + other_levels.size, levels.dtype)
    sums = np.empty(merged.size, np.int64)
    mine = theirs = size = 0
    while mine < levels.size and theirs < other_levels.size:
        level, other = levels[mine], other_levels[theirs]
        merged[size] = min(level, other)
        sums[size] = counts[mine] * (level <= other) + other_counts[theirs] * (other <= level)
        mine += level <= other
        theirs += other <= level
        size += 1
    for index in range(mine, levels.size):
        merged[size], sums[size] = levels[index], counts[index]
        size += 1
    for index in range(theirs, other_levels.size):
        merged[size], sums[size] = other_levels[index], other_counts[index]
        size += 1
    return merged[:size], sums[:size]


@compiled
def cell_of(value: float, start: float, scale: float, cells: int) -> int:
    position = (value - start) * scale
    return int(min(position, cells - 1)) if position > 0 else 0


@compiled
def index_cells(knots: Array, start: float, scale: float, cells: int) -> Array:
    """Return, for each of evenly spaced cells, how many knots lie in the cells before it."""
    before = np.zeros(cells + 1, np.int32)
    for knot in knots:
        before[cell_of(knot, start, scale, cells) + 1] += 1
    for cell in range(cells):
        before[cell + 1] += before[cell]
    return before


@compiled
def rank(values: Array, knots: Array, before: Array, start: float, scale: float) -> Array:
    """Return how many knots lie at or under each value. The cells narrow each search to a few knots."""
    ranks = np.empty(values.size, np.int32)
    for index in range(values.size):
        value = values[index]
        cell = cell_of(value, start, scale, before.size - 1)
        low, high = before[cell], before[cell + 1]
        while low < high:
            middle = (low + high) >> 1
            if knots[middle] <= value:
                low = middle + 1
            else:
                high = middle
        ranks[index] = low
    return ranks
