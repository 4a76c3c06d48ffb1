import operator

import numpy as np
import pytest
from samples import ALL_TYPES, INTEGER_TYPES, noise

import napari_graylevel as gl

OPERATORS = {"bitwise_and": operator.and_, "bitwise_or": operator.or_, "bitwise_xor": operator.xor}


@pytest.mark.parametrize("dtype", ["bool", *INTEGER_TYPES])
@pytest.mark.parametrize("name", OPERATORS)
def test_bits_combine_with_images_numbers_and_booleans(name, dtype):
    image, other, chosen = noise(dtype), noise(dtype, seed=1), noise("bool", seed=2)
    function, expected = getattr(gl, name), OPERATORS[name]
    ones, zeros = ~np.zeros((), dtype), np.zeros((), dtype)
    np.testing.assert_array_equal(function(image, other), expected(image, other), strict=True)
    np.testing.assert_array_equal(function(image, 1), expected(image, np.ones((), dtype)), strict=True)
    np.testing.assert_array_equal(function(image, True), expected(image, ones), strict=True)
    np.testing.assert_array_equal(function(image, chosen), expected(image, np.where(chosen, ones, zeros)), strict=True)
    np.testing.assert_array_equal(gl.bitwise_not(image), ~image, strict=True)


def test_a_pattern_for_a_signed_image_may_be_written_unsigned():
    image = noise("int16")
    np.testing.assert_array_equal(gl.bitwise_and(image, 0xFF00), image & -256)
    np.testing.assert_array_equal(gl.bitwise_and(image, -256), image & -256)


@pytest.mark.parametrize(
    ("dtype", "other", "message"),
    [
        ("uint8", 256, "from 0 to 255"),
        ("uint8", 1.5, "whole number"),
        ("float32", 1, "no bits"),
        ("uint64", noise("int8"), "no integer type"),
    ],
)
def test_operands_without_matching_bits_are_refused(dtype, other, message):
    with pytest.raises(gl.ParameterError, match=message):
        gl.bitwise_or(noise(dtype), other)


@pytest.mark.parametrize("dtype", ALL_TYPES)
def test_a_mask_blanks_with_the_low_end_of_the_working_range(dtype):
    stack, labels = noise(dtype, (3, 8, 9)), noise("uint8", (8, 9)) // 100
    lowest = np.array(0 if dtype == "uint8" else stack.min(), dtype)
    np.testing.assert_array_equal(gl.apply_mask(stack, labels), np.where(labels, stack, lowest), strict=True)
    np.testing.assert_array_equal(gl.apply_mask(stack, labels, fill=1), np.where(labels, stack, 1))


def test_a_fill_must_fit_the_type():
    with pytest.raises(gl.ParameterError, match="fill must be"):
        gl.apply_mask(noise("uint16"), noise("bool"), fill=-1000)
