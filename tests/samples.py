"""Seeded images for tests."""

import numpy as np

INTEGER_TYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64"]
FLOAT_TYPES = ["float16", "float32", "float64"]
ALL_TYPES = ["bool", *INTEGER_TYPES, *FLOAT_TYPES]


def noise(dtype="uint8", shape=(23, 31), seed=0):
    """Return a skewed random image, with negative values where the type has them."""
    shares = np.random.default_rng(seed).random(shape) ** 2
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return shares > 0.3
    low, high = {"u1": (3, 250), "i1": (-100, 120)}.get(
        dtype.str[1:], (10, 4000) if dtype.kind == "u" else (-1000, 3000)
    )
    return (low + shares * (high - low)).astype(dtype)


def round_half_up(values):
    return np.floor(np.asarray(values, np.float64) + 0.5)
