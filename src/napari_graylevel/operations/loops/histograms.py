"""The median under a large mask, from a histogram that slides with it (Huang, Yang and Tang, 1979)."""

import numpy as np

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled

# The coarse level of a histogram has one bin for 2**GROUP_BITS ranks.
GROUP_BITS = 5


@compiled
def medians(ranks: Array, starts: Array, runs: Array, levels: int, spoiling: int, out: Array) -> None:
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
    firsts, stops = runs[:, 0].astype(np.uintp), runs[:, 1].astype(np.uintp)
    for row in range(starts.size):
        line = ranks[starts[row] :]
        below = _count(line, runs, 1, median, fine, coarse)
        for column in range(out.shape[1]):
            if column:
                here = line[column - 1 :]
                for run in range(firsts.size):
                    leaving, entering = here[firsts[run]], here[stops[run]]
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
