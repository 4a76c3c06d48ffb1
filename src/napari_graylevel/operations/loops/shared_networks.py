"""The median of a middling box, by a network in which neighbouring rows share their sorting (after Adams, 2021).

Such a network is too large to compile, so it is a list of steps, each of which is done for a strip of pixels.
"""

import functools
import itertools
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled
from napari_graylevel.operations.loops.networks import merged_by, sorted_by
from napari_graylevel.operations.loops.vectors import VECTOR_BYTES, Vectors

STRIP_BYTES = 2 * VECTOR_BYTES
# More rows would share a little more, and take longer to plan.
MOST_ROWS = 16
#: A step is (one, other, lesser, greater) for an exchange between slots, or one of these with (slot, row, place).
LOAD, STORE = 0xFFFF, 0xFFFE


@functools.lru_cache(32)
def program(height: int, section: int, rows: int) -> Array:
    """Return the steps for the medians of some rows, under a box of ``height`` rows of ``section`` pixels each."""
    names = itertools.count()
    steps: list[tuple[Any, ...]] = []

    def load(row: int, place: int) -> int:
        steps.append((LOAD, name := next(names), row, place))
        return name

    def exchange(one: int, other: int) -> list[int]:
        steps.append((None, one, other, *(results := [next(names), next(names)])))
        return results

    @functools.cache
    def ordered(first: int, stop: int) -> list[int]:
        if stop - first == 1:
            return sorted_by(exchange, [load(first, place) for place in range(section)])
        # Cutting at the same rows from either side lets other spans use the same halves.
        cut = max(range(first + 1, stop), key=lambda row: (row + 1) & -(row + 1))
        return merged_by(exchange, ordered(first, cut), ordered(cut, stop))

    def select(first: int, stop: int, seen: range, candidates: list[int], rank: int) -> None:
        """Narrow the candidates by the rows that some results have in common, then halve those results."""
        common = range(stop - 1, first + height)
        if new := [row for row in common if row not in seen]:
            candidates = merged_by(exchange, candidates, ordered(new[0], new[-1] + 1))
            too_low = max(rank - (height - len(common)) * section, 0)
            candidates, rank = candidates[too_low : rank + 1], rank - too_low
        if stop - first == 1:
            steps.append((STORE, candidates[rank], first, 0))
        else:
            select(first, (first + stop) // 2, common, candidates, rank)
            select((first + stop) // 2, stop, common, candidates, rank)

    select(0, rows, range(0), [], height * section // 2)
    return _in_slots(steps)


def _in_slots(steps: list[tuple[Any, ...]]) -> Array:
    """Drop the steps that no result needs, and keep the values in few slots. Slot 0 takes those that are not used."""
    slots: dict[int, int] = {}
    free: list[int] = []
    kept: list[tuple[int, ...]] = []

    def read(name: int) -> int:
        if name not in slots:
            slots[name] = free.pop() if free else len(slots) + 1
        return slots[name]

    def written(name: int) -> int:
        if slot := slots.pop(name, 0):
            free.append(slot)
        return slot

    for kind, name, *rest in reversed(steps):
        if kind is not None:
            kept.append((kind, read(name) if kind == STORE else written(name), *rest))
        elif any(results := (written(rest[1]), written(rest[2]))):
            kept.append((read(name), read(rest[0]), *results))
    return np.array(kept[::-1], np.uint16)


def _typed_copy(typing: Any, source: Any, start: Any, out: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        strips = Vectors(context, builder, signature, arguments, STRIP_BYTES)
        strips.store(2, arguments[3], strips.load(0, arguments[1]))
        return context.get_dummy_value()

    return types.void(source, types.intp, out, types.intp), generate


def _typed_exchange(typing: Any, slots: Any, one: Any, other: Any, lesser: Any, greater: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        strips = Vectors(context, builder, signature, arguments, STRIP_BYTES)
        results = strips.exchange(strips.load(0, arguments[1]), strips.load(0, arguments[2]))
        for index, result in zip(arguments[3:], results, strict=True):
            strips.store(0, index, result)
        return context.get_dummy_value()

    return types.void(slots, *[types.intp] * 4), generate


_copy: Any = intrinsic(_typed_copy)
_exchange: Any = intrinsic(_typed_exchange)


@compiled
def medians(source: Array, starts: Array, stride: int, offsets: Array, steps: Array, rows: int, out: Array) -> None:
    """Fill ``out[plane, row, column]``, at least ``rows`` high and a strip wide, from a flat source.

    Each plane begins at its start, rows lie ``stride`` apart, and ``offsets`` are those of one row of the box.
    """
    lanes, (height, width) = STRIP_BYTES // out.itemsize, out.shape[1:]
    room = np.empty((steps[:, 1:].max() + 2) * lanes, out.dtype)
    # A slot that straddled cache lines would take twice as long.
    slots = room[-np.int64(room.ctypes.data) % VECTOR_BYTES // out.itemsize :]
    for plane in range(starts.size):
        for row in range(0, height, rows):
            for column in range(0, width, lanes):
                # The last tile steps back over the one before it, so as to end with the plane.
                top, left = min(row, height - rows), min(column, width - lanes)
                start, at = starts[plane] + top * stride + left, (plane * height + top) * width + left
                for step in range(len(steps)):
                    a, b, c, d = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
                    if a < STORE:
                        _exchange(slots, a * lanes, b * lanes, c * lanes, d * lanes)
                    elif a == LOAD:
                        _copy(source, start + c * stride + offsets[d], slots, b * lanes)
                    else:
                        _copy(slots, b * lanes, out, at + c * width)
