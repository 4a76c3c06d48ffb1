"""Building the network of comparisons that finds the median under a mask.

The network works on whole lines of pixels at once. A part of the mask that recurs further along the line, as each
column of a square does, is sorted once and read again at a shift. The idea is that of Adams, "Fast median filters
using separable sorting networks" (2021).
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from napari_graylevel.core.arrays import Array

#: Pixels of a mask as (column, row), in rising order.
Points: TypeAlias = tuple[tuple[int, int], ...]


class Wire(NamedTuple):
    """A line of values, read some columns further on."""

    line: int
    shift: int = 0


@dataclass(frozen=True, eq=False)
class Network:
    """Exchanges between lines, the first of which start as the mask's rows."""

    #: For each exchange, the lines of its two inputs and of the lesser and the greater value.
    steps: Array
    #: The shift at which each of those is read.
    shifts: Array
    result: Wire
    lines: int


@lru_cache(maxsize=32)
def median_network(points: Points) -> Network:
    """Return the network for a mask whose rows are numbered from 0 without gaps."""
    rows = 1 + max(row for _, row in points)
    builder = _Builder(rows)
    result = builder.sort(points)[len(points) // 2]
    return _allocated(_needed(builder.exchanges, result), rows, result)


class _Exchange(NamedTuple):
    first: Wire
    second: Wire
    low: int
    high: int


class _Builder:
    def __init__(self, rows: int) -> None:
        self.exchanges: list[_Exchange] = []
        self._lines = itertools.count(rows)
        self._sorted: dict[Points, list[Wire]] = {}

    def sort(self, points: Points) -> list[Wire]:
        left = points[0][0]
        shape = tuple((column - left, row) for column, row in points)
        if shape not in self._sorted:
            self._sorted[shape] = self._sort_anew(shape)
        return [Wire(line, shift + left) for line, shift in self._sorted[shape]]

    def _sort_anew(self, points: Points) -> list[Wire]:
        if len(points) == 1:
            return [Wire(points[0][1])]
        cut = len(points) // 2
        if right := points[-1][0]:
            # Cutting at powers of two makes the same parts come up again and again.
            cut = sum(column < 1 << (right.bit_length() - 1) for column, _ in points)
        return self._merge(self.sort(points[:cut]), self.sort(points[cut:]))

    def _merge(self, first: list[Wire], second: list[Wire]) -> list[Wire]:
        """Batcher's odd-even merge, for lists of any lengths."""
        if not first or not second:
            return first or second
        if len(first) == len(second) == 1:
            return self._exchange(first[0], second[0])
        (least, *evens), odds = self._merge(first[::2], second[::2]), self._merge(first[1::2], second[1::2])
        merged = [least]
        for odd, even in zip(odds, evens, strict=False):
            merged += self._exchange(odd, even)
        return merged + odds[len(evens) :] + evens[len(odds) :]

    def _exchange(self, first: Wire, second: Wire) -> list[Wire]:
        low, high = next(self._lines), next(self._lines)
        self.exchanges.append(_Exchange(first, second, low, high))
        return [Wire(low), Wire(high)]


def _needed(exchanges: list[_Exchange], result: Wire) -> list[_Exchange]:
    """Leave out the exchanges that the median does not depend on."""
    wanted, kept = {result.line}, []
    for exchange in reversed(exchanges):
        if exchange.low in wanted or exchange.high in wanted:
            wanted |= {exchange.first.line, exchange.second.line}
            kept.append(exchange)
    return kept[::-1]


def _allocated(exchanges: list[_Exchange], rows: int, result: Wire) -> Network:
    """Reuse each line after its last reading, so that the lines in use stay in the processor's cache."""
    last_read = {wire.line: step for step, exchange in enumerate(exchanges) for wire in exchange[:2]}
    last_read[result.line] = len(exchanges)
    places = {row: row for row in range(rows)}
    discard, fresh = rows, itertools.count(rows + 1)
    free: list[int] = []
    steps, shifts = [], []
    for step, (first, second, low, high) in enumerate(exchanges):
        free += [places[line] for line in sorted({first.line, second.line}) if last_read[line] == step]
        for line in (low, high):
            places[line] = discard if line not in last_read else free.pop() if free else next(fresh)
        steps.append([places[line] for line in (first.line, second.line, low, high)])
        shifts.append([first.shift, second.shift, 0, 0])
    return Network(
        np.array(steps, np.int64).reshape(-1, 4),
        np.array(shifts, np.int64).reshape(-1, 4),
        Wire(places[result.line], result.shift),
        next(fresh),
    )
