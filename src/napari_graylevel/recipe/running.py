"""Run steps one after another, fusing point operations into one table where that gives the same pixels."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace

from napari_graylevel.core.arrays import is_masked, native
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.executor import execute
from napari_graylevel.core.fitting import Deferred
from napari_graylevel.core.job import Memo, current_job, remembering
from napari_graylevel.core.levels import is_narrow
from napari_graylevel.io.scan import Scan
from napari_graylevel.recipe.pyramid import coarser_results
from napari_graylevel.recipe.results import result_scan
from napari_graylevel.recipe.spelling import step_error
from napari_graylevel.recipe.step import Step


def run_steps(steps: Sequence[Step], scan: Scan, inputs: Mapping[str, Scan]) -> Iterator[Scan]:
    """Yield the result of each step. The data of one that fuses with the next is `Deferred`."""
    memo = None
    for number, step in enumerate(steps, 1):
        may_fuse = number < len(steps) and _takes_table(steps[number]) and not is_masked(scan.data)
        if not isinstance(scan.data, Deferred):
            # The steps that share a table also share one count of the pixels behind it.
            shares_count = may_fuse and step.operation.pointwise and is_narrow(native(scan.data.dtype))
            memo = (current_job().memo or Memo()) if shares_count else None
        try:
            with remembering(memo) if memo else nullcontext():
                plan = step.plan(scan, inputs)
            fuses = may_fuse and plan.table is not None
            data = Deferred(plan.inputs[0], plan.table) if fuses and plan.table else execute(plan)
            # A table that is still growing leaves the coarser levels waiting too.
            coarser = scan.metadata.get("pyramid", ()) if fuses else coarser_results(step, plan, scan, inputs, data)
        except ParameterError as error:
            raise step_error(number, step.operation, error) from None
        scan = result_scan(step.operation, plan, scan, data)
        if coarser:
            scan = replace(scan, metadata={**scan.metadata, "pyramid": tuple(coarser)})
        yield scan


def _takes_table(step: Step) -> bool:
    stated = step.arguments
    return step.operation.pointwise and not stated.get("per_plane") and stated.get("channel_axis") is None
