"""Plans and counts on dask arrays. This module is imported only when one turns up."""

import functools
import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.base import compute
from dask.delayed import delayed

from napari_graylevel.core.arrays import Array, Image, Region, along, is_lazy, is_masked, packed
from napari_graylevel.core.executor import Work
from napari_graylevel.core.job import current_job
from napari_graylevel.core.plan import Plan
from napari_graylevel.core.threads import inside_task

Total = TypeVar("Total")

# A counting pass runs in batches. Between them it reports progress and can be cancelled, on any scheduler.
MOST_BATCHES = 32
SMALLEST_BATCH = 16
MERGED_AT_ONCE = 8
# A partial sum is a float64 plane, so few of them wait at each level of the tree.
SUMMED_AT_ONCE = 2


def lazy_result(plan: Plan) -> Image:
    """Return a plan's result as a dask array with one task for each chunk."""
    plan = presummed(plan)
    inputs = _chunked_alike(plan.inputs, plan.unsplit, plan.halo)
    chunks = inputs[0].chunks
    # An axis in one chunk has no neighbours; its border is made up inside the task, as are the outer borders.
    depth = {axis: halo if len(chunks[axis]) > 1 else 0 for axis, halo in plan.halo.items()}
    if any(depth.values()):
        boundary = "periodic" if plan.border == "wrap" else "none"
        inputs = [overlap(image, depth, boundary, allow_rechunk=False) for image in inputs]
    result_chunks, origins = [], []
    for axis, lengths in enumerate(chunks):
        starts = np.cumsum([0, *lengths[:-1]]) - depth.get(axis, 0)
        origins.append((starts if plan.border == "wrap" else starts.clip(0)).tolist())
        sizes = [plan.full_shape[axis]] if axis in plan.unsplit else list(lengths)
        sizes[0] -= plan.cropped.get(axis, 0)
        sizes[-1] -= plan.cropped.get(axis, 0)
        result_chunks.append(tuple(sizes))
    ends = [[0, *itertools.accumulate(sizes)] for sizes in result_chunks]
    meta = np.empty((0,) * len(chunks), plan.dtype)
    result = da.map_blocks(
        _ChunkTask(Work.of(plan), origins, ends),
        *inputs,
        chunks=tuple(result_chunks),
        meta=np.ma.MaskedArray(meta) if any(map(is_masked, plan.inputs)) else meta,
        name=f"graylevel-{uuid.uuid4().hex}",
    )
    return result.squeeze(plan.dropped) if plan.dropped else result


def presummed(plan: Plan) -> Plan:
    """Have dask add up an additive plan's dropped axes chunk by chunk, so that they are never in memory whole."""
    if not plan.additive or plan.prepare is None:
        return plan
    (image,) = plan.inputs
    sums = da.reduction(
        image,
        functools.partial(_summed, plan.prepare),
        functools.partial(_summed, functools.partial(np.sum, axis=plan.dropped, keepdims=True)),
        axis=plan.dropped,
        keepdims=True,
        split_every=SUMMED_AT_ONCE,
        dtype=plan.prepare(packed(np.zeros((1,) * image.ndim, image.dtype))).dtype,
    )
    return replace(plan, inputs=(sums,), prepare=None, additive=False)


def _summed(total: Callable[[Array], Array], chunk: Array, axis: tuple[int, ...], keepdims: bool) -> Array:
    sums = total(packed(chunk))
    if np.ma.isMaskedArray(chunk):
        return np.ma.MaskedArray(sums, np.ma.getmaskarray(chunk).any(axis, keepdims=True))
    return sums


class _ChunkTask:
    """Computes one chunk of a result."""

    def __init__(self, work: Work, origins: list[list[int]], ends: list[list[int]]) -> None:
        self._work, self._origins, self._ends = work, origins, ends
        self._token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def __call__(self, *inputs: Array, block_id: tuple[int, ...] = ()) -> Array:
        origin = [starts[index] for starts, index in zip(self._origins, block_id, strict=True)]
        region = tuple(slice(ends[index], ends[index + 1]) for ends, index in zip(self._ends, block_id, strict=True))
        with inside_task():
            return self._work.run(inputs, origin, region)


def _chunked_alike(images: Sequence[Image], unsplit: Sequence[int], halo: dict[int, int]) -> list[Image]:
    """Give images the chunks of the most finely cut, joined where an axis is needed whole or a halo needs room."""
    model = max(filter(is_lazy, images), key=lambda image: image.npartitions)
    chunks: list[Any] = [tuple(size for size in sizes if size) for sizes in model.chunks]
    for axis, reach in halo.items():
        chunks[axis] = ensure_minimum_chunksize(min(reach + 1, model.shape[axis]), chunks[axis])
        if model.shape[axis] <= 2 * reach:
            chunks[axis] = (model.shape[axis],)
    if any(len(chunks[axis]) > 1 for axis in unsplit):
        # Joining chunks along some axes must not make them huge, so the others are cut finer if need be.
        joined = [(model.shape[axis],) if axis in unsplit else sizes for axis, sizes in enumerate(chunks)]
        free = ["auto" if axis not in unsplit and axis not in halo else sizes for axis, sizes in enumerate(joined)]
        fitting = da.core.normalize_chunks(tuple(free), model.shape, dtype=model.dtype, previous_chunks=model.chunks)
        chunks = [min(given, fitted, key=max) for given, fitted in zip(joined, fitting, strict=True)]
    return [image.rechunk(tuple(chunks)) if is_lazy(image) else _as_lazy(image, chunks) for image in images]


def _as_lazy(image: Array, chunks: Sequence[tuple[int, ...]]) -> Image:
    """Chunk an array in memory. dask copies it, so a plane that was broadcast over a stack is broadcast anew."""
    repeated = [stride == 0 and not np.ma.isMaskedArray(image) for stride in image.strides]
    once = image[tuple(slice(0, 1) if repeats else slice(None) for repeats in repeated)]
    own = tuple((1,) if repeats else sizes for repeats, sizes in zip(repeated, chunks, strict=True))
    return da.broadcast_to(da.from_array(once, own, name=False, asarray=False), image.shape, tuple(chunks))


def fetch(plan: Plan, source: Region) -> tuple[tuple[Array, ...], tuple[int, ...]]:
    """Read the part of a plan's inputs that covers a region, and return it with the position of its first pixel."""
    images, origin = list(plan.inputs), []
    for axis, (part, length) in enumerate(zip(source, plan.inputs[0].shape, strict=True)):
        index: Any = slice(max(part.start, 0), min(part.stop, length))
        start = index.start
        if plan.border == "wrap" and index != part and index != slice(0, length):
            index, start = np.arange(part.start, part.stop) % length, part.start
        images = [image[along(axis, index)] for image in images]
        origin.append(start)
    return tuple(compute(*images)), tuple(origin)


def fold_chunks(
    images: Sequence[Image],
    unsplit: Sequence[int],
    work: Callable[..., Total],
    merge: Callable[[Total, Total], Total],
    stage: str,
) -> Total:
    """Do the work for each chunk of the images and merge the results, in one pass under the current job."""
    job = current_job()
    job.advance(stage, 0)
    chunks = list(zip(*(image.to_delayed().ravel() for image in _chunked_alike(images, unsplit, {})), strict=True))
    size = max(SMALLEST_BATCH, -(-len(chunks) // MOST_BATCHES))
    measure, reduce = delayed(functools.partial(_in_task, work)), delayed(functools.partial(_reduce, merge))
    totals: list[Total] = []
    for start in range(0, len(chunks), size):
        parts = [measure(*chunk) for chunk in chunks[start : start + size]]
        while len(parts) > 1:
            parts = [reduce(*parts[first : first + MERGED_AT_ONCE]) for first in range(0, len(parts), MERGED_AT_ONCE)]
        totals = [_reduce(merge, *totals, parts[0].compute())]
        job.advance(stage, min(1, (start + size) / len(chunks)))
    return totals[0]


def _in_task(work: Callable[..., Total], *chunks: Array) -> Total:
    with inside_task():
        return work(*chunks)


def _reduce(merge: Callable[[Total, Total], Total], *parts: Total) -> Total:
    return functools.reduce(merge, parts)
