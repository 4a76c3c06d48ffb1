"""Medians by a network of comparisons, and by a sliding histogram."""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled

#: The bytes of each line that one exchange handles. LLVM cuts this into the vectors that the processor has.
EXCHANGE_BYTES = 256
CACHE_LINE = 64
# The coarse level of a histogram has one bin for 2**GROUP_BITS ranks.
GROUP_BITS = 5


def _typed_exchange(typing: Any, lines: Any, first: Any, second: Any, low: Any, high: Any) -> Any:
    """Write the lesser and the greater of two stretches of ``lines`` to two others.

    This is spelled out in LLVM because numba vectorises no loop whose arrays might overlap, as these do.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(lines)(context, builder, arguments[0]).data
        vector = ir.VectorType(context.get_data_type(lines.dtype), 8 * EXCHANGE_BYTES // lines.dtype.bitwidth)
        places = [builder.bitcast(builder.gep(data, [index]), vector.as_pointer()) for index in arguments[1:]]
        one, other = (builder.load(place, align=1, typ=vector) for place in places[:2])
        if isinstance(lines.dtype, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if lines.dtype.signed else builder.icmp_unsigned
        builder.store(builder.select(compare("<", one, other), one, other), places[2], align=1)
        builder.store(builder.select(compare(">", one, other), one, other), places[3], align=1)
        return context.get_dummy_value()

    return types.void(lines, types.intp, types.intp, types.intp, types.intp), generate


_exchange: Any = intrinsic(_typed_exchange)


@compiled
def run_network(
    source: Array, rows: Array, steps: Array, result: int, lines: Array, length: int, advance: int, out: Array
) -> None:
    """Run a network's exchanges on strips of a flat source, each strip giving ``advance`` results.

    ``lines`` holds lines of ``length`` pixels. The first are loaded from the offsets ``rows``, each step has the four
    positions of an exchange, and the medians end up at ``result``.
    """
    lanes = EXCHANGE_BYTES // lines.itemsize
    for start in range(0, out.size, advance):
        for row in range(rows.size):
            _copy(source[start + rows[row] :][:length], lines[row * length :])
        for step in range(steps.shape[0]):
            first, second, low, high = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            for at in range(0, length, lanes):
                _exchange(lines, first + at, second + at, low + at, high + at)
        _copy(lines[result : result + min(advance, out.size - start)], out[start:])


@compiled
def _copy(source: Array, out: Array) -> None:
    for at in range(source.size):
        out[at] = source[at]


@compiled
def slide_histogram(ranks: Array, starts: Array, runs: Array, levels: int, spoiling: int, out: Array) -> None:
    """Write the median rank under a mask that slides along each line, or ``spoiling`` where the mask holds that rank.

    The mask is given as ``runs`` of (first, stop) offsets in the flat ranks. Only their ends change as it slides.
    """
    group = 1 << GROUP_BITS
    fine, coarse = np.zeros(levels + group, np.int32), np.zeros(levels // group + 2, np.int32)
    half = 0
    for run in range(runs.shape[0]):
        half += runs[run, 1] - runs[run, 0]
    half //= 2
    median = 0
    for row in range(starts.size):
        line = ranks[starts[row] :]
        below = _count(line, runs, 1, median, fine, coarse)
        for column in range(out.shape[1]):
            if column:
                for run in range(runs.shape[0]):
                    leaving = line[np.uintp(runs[run, 0] + column - 1)]
                    entering = line[np.uintp(runs[run, 1] + column - 1)]
                    fine[leaving] -= 1
                    fine[entering] += 1
                    coarse[np.uintp(leaving >> GROUP_BITS)] -= 1
                    coarse[np.uintp(entering >> GROUP_BITS)] += 1
                    below += int(entering < median) - int(leaving < median)
            # The median moves from where it last was, a whole group at a time where it can.
            while below > half:
                if median % group == 0 and below - coarse[median // group - 1] > half:
                    median -= group
                    below -= coarse[median // group]
                else:
                    median -= 1
                    below -= fine[median]
            while below + fine[median] <= half:
                if median % group == 0 and below + coarse[median // group] <= half:
                    below += coarse[median // group]
                    median += group
                else:
                    below += fine[median]
                    median += 1
            out[row, column] = spoiling if fine[spoiling] else median
        _count(line[out.shape[1] - 1 :], runs, -1, median, fine, coarse)


@compiled
def _count(line: Array, runs: Array, change: int, median: int, fine: Array, coarse: Array) -> int:
    """Add all pixels under the mask to the histogram, or take them out, and return how many lie below a rank."""
    below = 0
    for run in range(runs.shape[0]):
        for rank in line[runs[run, 0] : runs[run, 1]]:
            fine[rank] += change
            coarse[np.uintp(rank >> GROUP_BITS)] += change
            below += rank < median
    return below
