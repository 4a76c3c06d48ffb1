"""Turn a scan's axes towards stated sides of the patient, and back. Only views are made; nothing is resampled."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, Self

import numpy as np

from napari_graylevel.core.errors import ParameterError
from napari_graylevel.io.scan import Scan

# Each side's direction in RAS.
_SIDES = dict(zip("RASLPI", [*np.eye(3), *-np.eye(3)], strict=True))


def checked_orientation(orientation: Any) -> str | None:
    """Return three letters that name the sides towards which z, y and x run."""
    if orientation is None:
        return None
    letters = orientation.strip().upper() if isinstance(orientation, str) else ""
    if len(letters) != 3 or any(len(set(letters) & set(pair)) != 1 for pair in ("RL", "AP", "SI")):
        raise ParameterError("orientation must be three letters, one each of R/L, A/P and S/I, such as 'IPL'.")
    return letters


@dataclass(frozen=True)
class Turn:
    """For each of the last axes of a turned scan, which of those axes it was, and whether it now runs backwards."""

    order: tuple[int, ...] = ()
    flipped: tuple[bool, ...] = ()

    @classmethod
    def towards(cls, orientation: str | None, scan: Scan) -> Self:
        """Return the turn that brings a scan nearest to an orientation. One with no affine stays as it is."""
        if orientation is None or scan.affine is None:
            return cls()
        ndim = _spatial_ndim(scan)
        directions = np.asarray(scan.affine, float)[:3, 3 - ndim : 3]
        cosines = np.array([_SIDES[side] for side in orientation]) @ directions / np.linalg.norm(directions, axis=0)
        nearest = max(permutations(range(3), ndim), key=lambda sides: np.abs(cosines[sides, range(ndim)]).sum())
        order = tuple(sorted(range(ndim), key=nearest.__getitem__))
        return cls(order, tuple(bool(cosines[nearest[axis], axis] < 0) for axis in order))

    def back(self, result: Scan) -> "Turn":
        """Return the opposite turn, unless a result has lost an axis or its place, and so has nothing to go back to."""
        if result.affine is None or _spatial_ndim(result) != len(self.order):
            return Turn()
        order = tuple(np.argsort(self.order).tolist())
        return Turn(order, tuple(self.flipped[axis] for axis in order))

    def axes(self, ndim: int, rgb: bool) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the arguments of `np.transpose` and then `np.flip` for an array."""
        first = ndim - rgb - len(self.order)
        order = (*range(first), *(first + axis for axis in self.order), *range(ndim - rgb, ndim))
        return order, tuple(first + axis for axis, flip in enumerate(self.flipped) if flip)

    def __bool__(self) -> bool:
        return any(self.flipped) or self.order != tuple(sorted(self.order))

    def __call__(self, scan: Scan) -> Scan:
        if not self:
            return scan
        order, flips = self.axes(scan.data.ndim, scan.rgb)
        index = tuple(slice(None, None, -1 if axis in flips else 1) for axis in range(len(order)))
        data, *pyramid = (level.transpose(order)[index] for level in (scan.data, *scan.metadata.get("pyramid", ())))
        first = 3 - len(self.order)
        affine = np.array(scan.affine, float)[:, [*range(first), *(first + axis for axis in self.order), 3]]
        for axis in np.flatnonzero(self.flipped):
            affine[:, 3] += affine[:, first + axis] * (data.shape[len(scan.shape) - len(self.order) + axis] - 1)
            affine[:, first + axis] *= -1
        spacing = scan.spacing or ()
        if len(spacing) >= len(self.order):
            spacing = tuple(spacing[axis - len(self.order)] for axis in self.order)
        else:
            spacing = tuple(np.linalg.norm(affine[:3, first:3], axis=0).tolist())
        metadata = {key: value for key, value in scan.metadata.items() if key != "slice_positions"}
        metadata |= {"pyramid": tuple(pyramid)} if pyramid else {}
        return replace(scan, data=data, spacing=spacing, affine=affine, metadata=metadata)


def _spatial_ndim(scan: Scan) -> int:
    return 3 if "z" in scan.axes else 2
