"""Masked arrays as lazy images, as operands and as masks."""

import dask.array as da
import numpy as np
import pytest

import napari_graylevel as gl

IMAGE = np.ma.masked_equal(np.array([[0, 10, 20, 255], [3, 4, 255, 1]], "uint8"), 255)
STRETCHED = [[0, 128, 255, None], [38, 51, None, 13]]
LAZY = da.from_array(IMAGE, chunks=(1, 3))


@pytest.mark.parametrize("image", [LAZY, gl.linear(LAZY)], ids=["source", "result"])
def test_lazy_planes_are_fitted_on_their_unmasked_pixels(image):
    assert gl.stretch(image, per_plane=True).compute().tolist() == STRETCHED


def test_lazy_tiles_are_fitted_on_their_unmasked_pixels():
    expected = np.ma.MaskedArray(gl.clahe(IMAGE.data, tiles=1, clip_limit=256, ignore=255), IMAGE.mask)
    assert gl.clahe(LAZY, tiles=1, clip_limit=256).compute().tolist() == expected.tolist()


def test_a_lazy_operand_keeps_its_mask_when_broadcast():
    assert gl.add(np.ones((2, 4), "uint8"), LAZY[0]).compute().tolist() == [[1, 11, 21, None]] * 2


@pytest.mark.parametrize("per_plane", [False, True])
@pytest.mark.parametrize("mask", [IMAGE > 0, LAZY > 0], ids=["numpy", "dask"])
def test_the_masked_pixels_of_a_mask_choose_nothing(mask, per_plane):
    result = gl.stretch(IMAGE.data, mask=mask, per_plane=per_plane)
    assert np.asarray(result).tolist() == [[0, 121, 255, 255], [27, 40, 255, 0]]
    assert gl.histogram(IMAGE.data, mask=mask).max == 20
