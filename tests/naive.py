"""Slow, plain definitions of filters and warps, to test the real ones against."""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PAD_MODES = {"replicate": "edge", "reflect": "symmetric", "wrap": "wrap", "constant": "constant"}
BORDERS = [*PAD_MODES, "crop"]


def windows(image, sizes, axes, border="replicate", fill=0):
    """Return each pixel's neighbourhood, flattened along a new last axis."""
    if border != "crop":
        halos = dict(zip([axis % image.ndim for axis in axes], sizes, strict=True))
        widths = [(halos.get(axis, 1) // 2,) * 2 for axis in range(image.ndim)]
        image = np.pad(image, widths, PAD_MODES[border], **({"constant_values": fill} if border == "constant" else {}))
    view = sliding_window_view(image, sizes, axes)
    return view.reshape(*view.shape[: image.ndim], -1)


def correlate(image, mask, axes=(-2, -1), border="replicate", fill=0):
    """Return weighted sums: in Python's integers where image and mask are whole, and else in float64."""
    mask = np.asarray(mask)
    kind = object if image.dtype.kind != "f" and mask.dtype.kind != "f" else np.float64
    weights = mask.ravel().astype(kind)
    return (windows(image, mask.shape, axes, border, fill)[..., weights != 0].astype(kind) * weights[weights != 0]).sum(
        -1
    )


def limits(dtype):
    return (0, 1) if np.dtype(dtype) == bool else (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))


def assert_exact(result, sums, divisor, dtype):
    """Check a result against a ratio: rounded half up and saturated in an integer type, and nearly equal in a float."""
    assert result.dtype == dtype
    if result.dtype.kind == "f":
        assert_close(result, sums.astype(np.float64) / divisor, dtype)
    else:
        np.testing.assert_array_equal(
            result.astype(object), np.clip((2 * sums + divisor) // (2 * divisor), *limits(dtype))
        )


def assert_close(result, values, dtype):
    """Check a result against float64 values. An integer may round the other way only right beside a tie."""
    assert result.dtype == dtype
    assert result.shape == values.shape
    if result.dtype.kind == "f":
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        np.testing.assert_allclose(result, values, rtol=0, atol=max(8 * np.finfo(dtype).eps, 1e-12) * scale)
    else:
        np.testing.assert_allclose(result.astype(np.float64), np.clip(values, *limits(dtype)), rtol=0, atol=0.52)


def keys_cubic(distance):
    distance = abs(distance)
    if distance < 1:
        return 1.5 * distance**3 - 2.5 * distance**2 + 1
    return -0.5 * distance**3 + 2.5 * distance**2 - 4 * distance + 2


def sample(image, position, interpolation="linear", border="constant", fill=0):
    """Read one position of an image."""

    def taps(place):
        first = math.floor(place)
        if interpolation == "nearest":
            return [(math.floor(place + 0.5), 1)]
        if interpolation == "linear":
            return [(index, 1 - abs(place - index)) for index in (first, first + 1)]
        return [(index, keys_cubic(place - index)) for index in range(first - 1, first + 3)]

    def folded(index, length):
        if border == "replicate":
            return min(max(index, 0), length - 1)
        if border == "reflect":
            return [*range(length), *reversed(range(length))][index % (2 * length)]
        return index % length if border == "wrap" else index

    total = 0.0
    for corner in itertools.product(*map(taps, position)):
        indices = tuple(folded(index, length) for (index, _), length in zip(corner, image.shape, strict=True))
        inside = all(0 <= index < length for index, length in zip(indices, image.shape, strict=True))
        if weight := math.prod(weight for _, weight in corner):
            total += weight * float(image[indices] if inside else fill)
    return total


def warp(image, position_of, shape=None, **options):
    """Read each pixel of a result at the position that a function gives for its indices."""
    shape = shape or image.shape
    return np.reshape([sample(image, position_of(*index), **options) for index in np.ndindex(shape)], shape)
