"""Time `graylevel apply` with median 3 and equalize on Zarr volumes larger than memory, and print a Markdown table.

    python benchmarks/large.py              # 0.8, 2, 4 and 8 GiB
    python benchmarks/large.py 0.1 0.2      # other sizes, in GiB

The volumes are the sample CT, tiled, with seeded noise. They live in a temporary folder that is removed afterwards.
"""

import argparse
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import zarr

import napari_graylevel as gl
from napari_graylevel.io.samples import head_ct

GIB = 1 << 30
SIDE = 1024
PLANES_A_GIB = GIB // (2 * SIDE * SIDE)
NOISE_HU = 10
STEPS = ["--step", "median size=3", "--step", "equalize"]


def make_volume(path: Path, planes: int) -> None:
    plane = np.tile(head_ct().data, (2, 2))
    # Each plane takes its own stretch of one long run of noise, which is much quicker than drawing it anew.
    random = np.random.default_rng(0)
    noise = random.normal(0, NOISE_HU, 2 * plane.size).round().astype(np.int16)
    volume = zarr.create_array(path, shape=(planes, SIDE, SIDE), chunks=(1, SIDE, SIDE), dtype=np.int16)
    for index, start in enumerate(random.integers(plane.size, size=planes)):
        volume[index] = plane + noise[start : start + plane.size].reshape(plane.shape)


def measure(source: Path, target: Path) -> tuple[float, int]:
    """Run the command, and return its wall time in seconds and its peak resident memory in bytes."""
    command = [sys.executable, "-m", "napari_graylevel.cli", "apply", str(source), "--output", str(target), *STEPS]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stderr=subprocess.PIPE, text=True)
    while True:
        with suppress(psutil.Error, OSError):
            peak = max(peak, peak_memory(process))
        try:
            _, messages = process.communicate(timeout=0.05)
        except subprocess.TimeoutExpired:
            continue
        if process.returncode:
            sys.exit(messages)
        return time.perf_counter() - start, peak


def peak_memory(process: psutil.Process) -> int:
    """Return the system's own high-water mark where it keeps one, so that no peak falls between two looks."""
    if sys.platform == "linux":
        lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        return max((int(line.split()[1]) << 10 for line in lines if line.startswith("VmHWM")), default=0)
    memory = process.memory_info()
    return int(getattr(memory, "peak_wset", memory.rss))


def check(source: Path, target: Path) -> None:
    """Make sure that the last plane of the output is a rising curve of its median, up to the top of the scale."""
    smoothed = gl.median(gl.read(source)[0].data[-1].compute(), 3).ravel()
    by_level = gl.read(target)[0].data[-1].compute().ravel()[np.argsort(smoothed)].astype(int)
    if (np.diff(by_level) < 0).any() or by_level[-1] < 32_000:
        sys.exit("The output is not the equalized median of the input.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sizes", nargs="*", type=float, default=[0.8, 2, 4, 8], metavar="GIB")
    parser.add_argument("--scratch", type=Path, help="the folder in which to make the temporary one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="graylevel-", dir=arguments.scratch) as scratch:
        source, target = Path(scratch, "volume.zarr"), Path(scratch, "result.zarr")
        needed = 1.6 * max(arguments.sizes)  # Input and output together, both compressed.
        if (free := shutil.disk_usage(scratch).free / GIB) < needed:
            sys.exit(f"This needs about {needed:.1f} GiB of disk and {free:.1f} are free; see --scratch.")
        memory = psutil.virtual_memory().total / GIB
        print(f"{platform.system()} {platform.machine()}, {gl.get_threads()} cores, {memory:.0f} GiB of memory\n")
        print("| Volume | int16 voxels | Wall time | Time a GiB | Peak memory |\n| ---: | ---: | ---: | ---: | ---: |")
        # A first, tiny run fills numba's cache, so that compiling is not timed.
        for number, size in enumerate([0, *arguments.sizes]):
            planes = max(1, round(size * PLANES_A_GIB))
            make_volume(source, planes)
            seconds, peak = measure(source, target)
            check(source, target)
            if number:
                size = planes / PLANES_A_GIB
                cells = [
                    f"{size:.1f} GiB",
                    f"{planes} × {SIDE} × {SIDE}",
                    f"{seconds:.1f} s",
                    f"{seconds / size:.1f} s",
                ]
                print(f"| {' | '.join(cells)} | {peak / 2**20:.0f} MiB |", flush=True)
            shutil.rmtree(source)
            shutil.rmtree(target)


if __name__ == "__main__":
    main()
