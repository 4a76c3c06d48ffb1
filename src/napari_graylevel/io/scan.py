"""An image together with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_graylevel.core.errors import ParameterError


class ScanWarning(UserWarning):
    """A scan was read or written, but something about it could mislead."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Pixels in real-world units, with their size and place in the patient.

    Attributes
    ----------
    data
        A NumPy or dask array with axes (t, z, y, x), absent ones dropped, and colour last.
    rgb
        Whether the last axis is colour: RGB or RGBA.
    spacing
        Millimetres along (y, x) or (z, y, x), or None where the file is silent. Axes before those, such as time,
        have no entry.
    affine
        4 × 4, from (z, y, x) indices to RAS millimetres, or None. A single plane has z = 0.
    padding
        The value that marks pixels outside the scanned area, or None.
    name
        A name to show. For DICOM it is built from modality, series number and plane alone.
    metadata
        Only the keys below, each absent where it does not apply. None says anything about the patient.

        - ``modality``: a DICOM defined term, such as ``"CT"``.
        - ``unit``: the unit of the values, such as ``"HU"``.
        - ``bits_stored``: how many bits of each stored value are used.
        - ``windows``: display windows, as (center, width) pairs.
        - ``inverted``: True when the lowest value is shown white (MONOCHROME1).
        - ``labels``: True when the values name regions.
        - ``axes``: one letter an axis, colour excepted, such as ``"tyx"``.
        - ``orientation``: without an affine, the patient's sides at the right and bottom edges, such as ``"LF"``.
        - ``slice_positions``: millimetres along the slice normal, when slices are unevenly spaced.
        - ``value_bounds``: the least and greatest value that a lazily read DICOM series can hold.
        - ``pyramid``: coarser copies of ``data``, finest first.
        - ``notes``: sentences on what could mislead, such as a missing slice.
    """

    data: Any = field(repr=False)
    rgb: bool = False
    spacing: tuple[float, ...] | None = None
    affine: NDArray[np.float64] | None = field(default=None, repr=False)
    padding: float | None = None
    name: str = "image"
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.metadata, Mapping):
            raise ParameterError(f"metadata must be a dict, or be left out, not {type(self.metadata).__name__}.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data without its colour axis."""
        return tuple(self.data.shape[:-1] if self.rgb else self.data.shape)

    @property
    def axes(self) -> str:
        """One letter for each axis of `shape`: t (time or another repeat), c (channel), z, y, x."""
        ndim = len(self.shape)
        stated = str(self.metadata.get("axes", ""))
        if len(stated) == ndim:
            return stated
        spatial = "zyx"[-min(len(self.spacing) if self.spacing else 3, ndim) :]
        repeats = ndim - len(spatial)
        return ("t" * (repeats - 1) + "c" if repeats > 1 else "t" * repeats) + spatial

    @property
    def axis_spacing(self) -> tuple[float, ...]:
        """One step for each axis of `shape`: the spacing where it is known, and 1 elsewhere."""
        ndim = len(self.shape)
        return ((1.0,) * ndim + tuple(self.spacing or ()))[-ndim:]
