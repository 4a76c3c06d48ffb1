"""Small cases with known results, from or after textbook examples."""

import json
from pathlib import Path

import numpy as np
import pytest

import napari_graylevel as gl

CASES = json.loads(Path(__file__).with_name("worked_examples.json").read_text())


def as_array(value):
    return np.array(value["data"], value["dtype"]) if isinstance(value, dict) else value


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["operation"])
def test_worked_example(case):
    image = as_array(case["image"])
    arguments = {name: as_array(value) for name, value in case["arguments"].items()}
    result = getattr(gl, case["operation"])(image, **arguments)
    assert result.dtype == arguments.get("dtype", image.dtype)
    np.testing.assert_allclose(result, case["expect"], rtol=0, atol=1e-12)
