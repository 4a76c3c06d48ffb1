"""The occupied levels of an image and their counts: what fits and histograms are made from."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor
from typing import Any

import numpy as np

from napari_graylevel.core import loops
from napari_graylevel.core.arrays import Array, DType
from napari_graylevel.core.levels import Range, bit_patterns


@dataclass(frozen=True, eq=False)
class Grouping:
    """What a distribution keeps about its pixels once it has too many levels to list."""

    lows: Array
    dropped_bits: int
    mean: float
    variance: float


@dataclass(frozen=True, eq=False)
class Distribution:
    """Ascending levels, each with the number of pixels that have it.

    Floats and wide integers can have more levels than are worth listing. Neighbours that differ only in their last
    bits are then grouped under the highest of them. The groups depend on the values alone, not on the order or the
    blocks in which they were counted.
    """

    levels: Array
    counts: Array
    grouping: Grouping | None = None

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> "Distribution":
        """Count finite values, each once or with its weight."""
        values = values.astype(np.float32) if values.dtype == np.float16 else values
        if weights is None:
            ordered = np.sort(values, axis=None)
        else:
            order = np.argsort(values)
            ordered, weights = values[order], weights[order]
        if ordered.dtype.kind == "f":
            finite = slice(ordered.searchsorted(-np.inf, "right"), ordered.searchsorted(np.inf))
            ordered, weights = ordered[finite], None if weights is None else weights[finite]
            ordered += 0  # −0.0 and 0.0 are one level.
        if not ordered.size:
            return cls(ordered, np.zeros(0, np.int64))
        starts = _run_starts(ordered)
        counts = np.diff(starts, append=ordered.size) if weights is None else np.add.reduceat(weights, starts)
        return cls(ordered[starts], counts)

    @property
    def lows(self) -> Array:
        """The lowest level of each group."""
        return self.grouping.lows if self.grouping else self.levels

    @cached_property
    def cumulative(self) -> Array:
        return np.cumsum(self.counts)

    @cached_property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def extrema(self) -> Range:
        return number(self.lows[0]), number(self.levels[-1])

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the population variance."""
        if self.grouping:
            return self.grouping.mean, self.grouping.variance
        levels = self.levels.astype(np.float64)
        mean = float((levels * self.counts).sum()) / self.total
        levels -= mean
        return mean, float((levels * levels * self.counts).sum()) / self.total

    def percentile(self, percent: float, *, strictly: bool = False) -> float:
        """Return the first level whose cumulative share reaches ``percent``, or with ``strictly`` passes it."""
        # Through its decimal digits, so that 0.1 is one tenth and ties fall as they do on paper.
        share = Fraction(str(percent)) * self.total / 100
        pixels = floor(share) + 1 if strictly else ceil(share)
        if pixels <= 1:
            return self.extrema[0]
        return number(self.levels[min(int(self.cumulative.searchsorted(pixels)), self.levels.size - 1)])

    def where(self, keep: Array) -> "Distribution":
        """Return the chosen levels of a distribution that is not grouped."""
        return Distribution(self.levels[keep], self.counts[keep])

    def merged(self, other: "Distribution", most: int) -> "Distribution":
        """Return the distribution of the pixels of both, in at most ``most`` levels or groups."""
        if not (self.total and other.total):
            return self if self.total else other
        if not (self.grouping or other.grouping):
            return Distribution(*loops.merge_runs(self.levels, self.counts, other.levels, other.counts)).limited(most)
        bits = max(part.grouping.dropped_bits for part in (self, other) if part.grouping)
        return self.joined(other, bits).limited(most, bits)

    def joined(self, other: "Distribution", dropped_bits: int) -> "Distribution":
        """Return the groups of both side by side, in order."""
        lows = np.concatenate([self.lows, other.lows])
        order = np.argsort(lows, kind="stable")
        (mean, variance), (other_mean, other_variance) = self.moments, other.moments
        share = other.total / (self.total + other.total)
        gap = other_mean - mean
        variance += share * (other_variance - variance) + share * (1 - share) * gap * gap
        return Distribution(
            np.concatenate([self.levels, other.levels])[order],
            np.concatenate([self.counts, other.counts])[order],
            Grouping(lows[order], dropped_bits, mean + share * gap, variance),
        )

    def limited(self, most: int, dropped_bits: int = 0) -> "Distribution":
        """Group levels by dropping the fewest last bits, and at least ``dropped_bits``, that leave ``most`` groups."""
        if self.levels.size <= most and not dropped_bits:
            return self
        keys = _ordered_bits(self.lows)
        changes = keys[1:] ^ keys[:-1]
        if changes.size >= most:
            dropped_bits = max(dropped_bits, int(np.partition(changes, -most)[-most]).bit_length())
        starts = _run_starts(keys >> dropped_bits)
        return Distribution(
            np.maximum.reduceat(self.levels, starts),
            np.add.reduceat(self.counts, starts),
            Grouping(self.lows[starts], dropped_bits, *self.moments),
        )


def single_level(dtype: DType) -> Distribution:
    """Return a stand-in for the distribution of no pixels, on which every fit gives its low end."""
    return Distribution.of(np.zeros(1, dtype))


def number(level: Any) -> float:
    """Return a NumPy scalar as a Python int or float."""
    value: float = level.item()
    return int(value) if isinstance(value, bool) else value


def _run_starts(ordered: Array) -> Array:
    changed = np.ones(ordered.size, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=changed[1:])
    return np.flatnonzero(changed)


def _ordered_bits(levels: Array) -> Array:
    """Return unsigned integers that sort as the levels do."""
    bits = bit_patterns(levels)
    if levels.dtype.kind == "u":
        return bits
    sign = bits.dtype.type(1 << (8 * bits.itemsize - 1))
    return np.where(levels < 0, ~bits, bits | sign) if levels.dtype.kind == "f" else bits ^ sign
