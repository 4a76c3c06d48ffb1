import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scan_files import save, save_series, save_slice

import napari_graylevel as gl
from napari_graylevel.io.reading import find_inputs
from napari_graylevel.io.samples import SAMPLES

CHECK = Path(__file__).parents[2] / "../shared/scans/check.py"


@pytest.mark.skipif(not CHECK.exists(), reason="the collection of real scans is not here")
def test_real_scans():
    result = subprocess.run([sys.executable, CHECK], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_only_the_format_in_use_is_imported(tmp_path):
    code = (
        "import sys, napari_graylevel as gl; gl.write(sys.argv[1], [[1, 2]]); gl.read(sys.argv[1]);"
        "print(*{'pydicom', 'nibabel', 'tifffile', 'zarr', 'dask', 'imagecodecs', 'napari'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.npy"], text=True).strip() == ""


def test_find_inputs(tmp_path):
    save_series(tmp_path / "one" / "ct", range(3))
    for index in range(4):
        save_slice(tmp_path / "two" / f"I{index}", 0, index, SeriesNumber=7 + index % 2)
    for name in ("front.dcm", "side.dcm"):
        save(tmp_path / "films" / name, np.zeros((4, 4), np.uint16), Modality="CR")
    for name in ("a.npy", "a.zarr", "one/b.nii.gz"):
        gl.write(tmp_path / name, np.zeros((2, 5)))
    nibabel.save(nibabel.Nifti1Pair(np.zeros((2, 2, 2)), np.eye(4)), tmp_path / "pair.hdr")
    (tmp_path / "two" / "notes.txt").write_text("stray")
    assert {found.name.as_posix(): [scan.data.shape for scan in found.read()] for found in find_inputs(tmp_path)} == {
        "a": [(2, 5)],
        "a-2": [(2, 5)],
        "pair": [(2, 2, 2)],
        "films/front": [(4, 4)],
        "films/side": [(4, 4)],
        "one/b": [(2, 5)],
        "one/ct": [(3, 6, 8)],
        "two/series-7": [(2, 6, 8)],
        "two/series-8": [(2, 6, 8)],
    }


def test_a_damaged_file_fails_only_its_own_input(tmp_path):
    save_series(tmp_path / "good", range(3))
    (save_series(tmp_path / "bad", range(3)) / "I2").write_bytes(b"")
    bad, good = find_inputs(tmp_path)
    assert good.read()[0].data.shape == (3, 6, 8)
    with pytest.raises(gl.ReadError, match="I2"):
        bad.read()


def test_samples():
    ct, mr, retina, faint = (load() for load in SAMPLES.values())
    assert (ct.data.dtype, ct.spacing, ct.padding) == (np.int16, (0.431, 0.431), -2000)
    assert (ct.metadata["unit"], ct.metadata["windows"][0]) == ("HU", (40, 100))
    assert (mr.axes, len(mr.spacing)) == ("zyx", 3)
    assert retina.rgb
    assert np.ptp(faint.data) < 256 * 0.4
