"""The commonest warp, a matrix with linear interpolation in a plane. Only the fetching of pixels is scalar."""

from typing import Any

import numpy as np

from napari_graylevel.core.arrays import Array
from napari_graylevel.core.compiled import compiled
from napari_graylevel.operations.loops.rounding import Rule, store

# A turned strip of this many columns reads few enough rows of the source for the cache to hold them.
STRIP = 256


@compiled
def warp(
    plane: Array, pairs: Array, matrix: Array, top: int, left: int, margin: float, fill: Any, rule: Rule, out: Array
) -> None:
    """Fill ``out``, whose first pixel is (top, left) of the result, reading pixel p at matrix·(p, 1).

    ``pairs[i]`` is the flat plane's pixels i and i + 1 as one number. Positions are held within ``margin`` of the
    plane: 0 repeats its edge, and 1 reaches the fill. They are float64, and the blending is in the type of ``fill``.
    """
    height, width = plane.shape
    down, across, line = np.full(STRIP, fill), np.full(STRIP, fill), np.full(STRIP, fill)
    real = line.dtype.type
    corners, upper, lower = np.empty(STRIP, np.uint32), np.empty(STRIP, pairs.dtype), np.empty(STRIP, pairs.dtype)
    above, below, next_row = upper.view(plane.dtype), lower.view(plane.dtype), pairs[width:]
    y_step, x_step = matrix[0, 1], matrix[1, 1]
    for start in range(0, out.shape[1], STRIP):
        columns = np.arange(left + start, left + min(start + STRIP, out.shape[1])).astype(np.float64)
        for row in range(out.shape[0]):
            y_start, x_start = matrix[0, 0] * (top + row) + matrix[0, 2], matrix[1, 0] * (top + row) + matrix[1, 2]
            y_first, y_last = y_start + y_step * columns[0], y_start + y_step * columns[columns.size - 1]
            x_first, x_last = x_start + x_step * columns[0], x_start + x_step * columns[columns.size - 1]
            y_least, y_most, x_least, x_most = (
                min(y_first, y_last),
                max(y_first, y_last),
                min(x_first, x_last),
                max(x_first, x_last),
            )
            if margin and (y_most <= -1 or y_least >= height or x_most <= -1 or x_least >= width):
                line.fill(fill)
                store(line, rule, out[row, start : start + columns.size])
                continue
            # A strip that stays inside the plane needs no holding and no fill.
            inside = y_least >= 0 and y_most < height - 1 and x_least >= 0 and x_most < width - 1
            for at in range(columns.size if inside else 0):
                y, x = y_start + y_step * columns[at], x_start + x_step * columns[at]
                first_y, first_x = np.floor(y), np.floor(x)
                corners[at], down[at], across[at] = np.int32(first_y * width + first_x), y - first_y, x - first_x
            for at in range(0 if inside else columns.size):
                y = _held(y_start + y_step * columns[at], -margin, height - 1 + margin)
                x = _held(x_start + x_step * columns[at], -margin, width - 1 + margin)
                first_y, first_x = _held(np.floor(y), 0.0, height - 2.0), _held(np.floor(x), 0.0, width - 2.0)
                corners[at], down[at], across[at] = np.int32(first_y * width + first_x), y - first_y, x - first_x
            for at in range(columns.size):
                upper[at], lower[at] = pairs[corners[at]], next_row[corners[at]]
            for at in range(columns.size if inside else 0):
                first = _blend(real(above[2 * at]), real(above[2 * at + 1]), across[at])
                line[at] = _blend(first, _blend(real(below[2 * at]), real(below[2 * at + 1]), across[at]), down[at])
            for at in range(0 if inside else columns.size):
                first = _between(real(above[2 * at]), real(above[2 * at + 1]), across[at], fill)
                second = _between(real(below[2 * at]), real(below[2 * at + 1]), across[at], fill)
                line[at] = _between(first, second, down[at], fill)
            store(line, rule, out[row, start : start + columns.size])


@compiled
def _held(value: float, lowest: float, highest: float) -> float:
    value = value if value > lowest else lowest
    return value if value < highest else highest


@compiled
def _between(first: Any, second: Any, position: Any, fill: Any) -> Any:
    """Interpolate at a position from −1 to 2 in the row: fill, first, second, fill."""
    zero, one = np.float32(0), np.float32(1)
    start = fill if position < zero else first
    start = second if position >= one else start
    end = first if position < zero else second
    end = fill if position >= one else end
    return fill if position >= one + one else _blend(start, end, position - np.floor(position))


@compiled
def _blend(start: Any, end: Any, share: Any) -> Any:
    # A pixel with no weight must not spread its NaN. A share just under 1 can round to it in float32.
    value = start + share * (end - start) if share > np.float32(0) else start
    return value if share < np.float32(1) else end
