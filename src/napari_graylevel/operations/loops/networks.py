"""The median of a few pixels by a network of comparisons, a whole vector of results at a time.

The network is unrolled at compile time, so that its values stay in registers. Its size comes from the length of a
tuple, which is part of a type to numba; so each number of pixels is compiled once and cached like any other loop.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled
from napari_graylevel.operations.loops.vectors import VECTOR_BYTES, Vectors

Value = TypeVar("Value")


def merged_by(exchange: Callable[[Value, Value], list[Value]], first: list[Value], second: list[Value]) -> list[Value]:
    """Merge two sorted lists by Batcher's odd-even network, given a function that puts two values in order."""
    if not first or not second:
        return first or second
    if len(first) == len(second) == 1:
        return exchange(first[0], second[0])
    least, *evens = merged_by(exchange, first[::2], second[::2])
    odds = merged_by(exchange, first[1::2], second[1::2])
    pairs = [value for pair in zip(odds, evens, strict=False) for value in exchange(*pair)]
    return [least, *pairs, *odds[len(evens) :], *evens[len(odds) :]]


def sorted_by(exchange: Callable[[Value, Value], list[Value]], values: Sequence[Value]) -> list[Value]:
    """Sort by such merges."""
    if len(values) == 1:
        return list(values)
    half = len(values) // 2
    return merged_by(exchange, sorted_by(exchange, values[:half]), sorted_by(exchange, values[half:]))


def _typed_medians(typing: Any, source: Any, start: Any, offsets: Any, out: Any, at: Any) -> Any:
    """Write one vector of medians to ``out`` from ``at`` on, of the source's pixels at ``start`` plus each offset."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = Vectors(context, builder, signature, arguments)
        indices = [builder.add(arguments[1], builder.extract_value(arguments[2], tap)) for tap in range(len(offsets))]
        values = [vectors.load(0, index) for index in indices]
        # LLVM drops the comparisons that the middle value does not depend on.
        median = sorted_by(vectors.exchange, values)[len(values) // 2]
        if isinstance(source.dtype, types.Float):
            pairs = zip(values[::2], [*values[1::2], values[0]], strict=False)
            spoiled = functools.reduce(builder.or_, [builder.fcmp_unordered("uno", *pair) for pair in pairs])
            median = builder.select(spoiled, ir.Constant(vectors.type, [math.nan] * vectors.type.count), median)
        vectors.store(3, arguments[4], median)
        return context.get_dummy_value()

    return types.void(source, types.intp, offsets, out, types.intp), generate


_medians: Any = intrinsic(_typed_medians)


@compiled
def medians(source: Array, starts: Array, offsets: tuple[int, ...], out: Array) -> None:
    """Fill each line of ``out``, which must be at least a vector long, from a flat source read from its start on."""
    lanes, width = VECTOR_BYTES // out.itemsize, out.shape[1]
    for row in range(starts.size):
        for column in range(0, width, lanes):
            # The last vector steps back over the one before it, so as to end with the line.
            at = min(column, width - lanes)
            _medians(source, starts[row] + at, offsets, out, row * width + at)
