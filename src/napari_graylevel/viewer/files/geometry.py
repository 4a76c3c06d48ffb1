"""Place scans in napari's world, and find them in the patient again.

The world's axes point to the patient's feet, back and left. Any two of them, in that order and drawn down and to
the right, are the radiological view of their plane, and all three are unmirrored in 3-D. napari cannot slice an
oblique or axis-swapping transform, so a scan gets there by a flipped and transposed view, a scale and a shift; the
rotation that remains is kept in `Facts.world_to_patient`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..facts import Facts

Matrix = NDArray[np.float64]

# Each row is a world axis in RAS.
_WORLD_AXES = np.array([[0.0, 0, -1], [0, -1, 0], [-1, 0, 0]])
_SIDES = ("LR", "PA", "FH")  # The negative and positive ends of RAS's axes.


@dataclass(frozen=True)
class Layout:
    """For each of a layer's spatial axes, which of the scan's it is, and whether it runs backwards."""

    order: tuple[int, ...]
    flipped: tuple[bool, ...]

    def __len__(self) -> int:
        return len(self.order)

    def inverse(self) -> "Layout":
        order = tuple(self.order.index(axis) for axis in range(len(self)))
        return Layout(order, tuple(self.flipped[axis] for axis in order))

    def view(self, data: Any, rgb: bool) -> Any:
        """Return the rearranged array, without copying it."""
        first = data.ndim - rgb - len(self)
        data = data.transpose([*range(first), *(first + axis for axis in self.order), *[data.ndim - 1] * rgb])
        return data[(slice(None),) * first + tuple(slice(None, None, -1 if flip else 1) for flip in self.flipped)]

    def reorder(self, values: tuple[float, ...]) -> tuple[float, ...]:
        """Rearrange one value for each axis, of which the last are the spatial ones."""
        first = len(values) - len(self)
        return values[:first] + tuple(values[first + axis] for axis in self.order)

    def to_source(self, shape: tuple[int, ...]) -> Matrix:
        """Return the 4 × 4 from indices of the view to (z, y, x) indices of an array of this shape."""
        first = 3 - len(self)
        matrix = np.eye(4)
        matrix[first:3] = 0
        for axis, (source, flip) in enumerate(zip(self.order, self.flipped, strict=True)):
            matrix[first + source, first + axis] = -1 if flip else 1
            matrix[first + source, 3] = shape[source - len(self)] - 1 if flip else 0
        return matrix


@dataclass(frozen=True, eq=False)
class ScanFacts(Facts):
    """Facts with what the writers need to undo the reader's rearrangement. `dataclasses.replace` carries them on."""

    layout: Layout | None = None
    # A radiograph has sides but no position: its `world_to_patient` serves for letters and is never written.
    located: bool = True


@dataclass(frozen=True, eq=False)
class Placement:
    layout: Layout
    translate: tuple[float, ...]
    world_to_patient: Matrix


def place(affine: Matrix, shape: tuple[int, ...], spacing: tuple[float, ...], beside: Iterable[Matrix]) -> Placement:
    """Place a scan with two or three spatial axes, next to layers with the given `world_to_patient` matrices."""
    ndim, spatial = len(spacing), slice(3 - len(spacing), 3)
    cosines = _WORLD_AXES @ affine[:3, spatial] / np.linalg.norm(affine[:3, spatial], axis=0)
    nearest = max(permutations(range(3), ndim), key=lambda axes: np.abs(cosines[axes, range(ndim)]).sum())
    order = tuple(sorted(range(ndim), key=nearest.__getitem__))
    layout = Layout(order, tuple(bool(cosines[nearest[axis], axis] < 0) for axis in order))

    to_patient = affine @ layout.to_source(shape)
    to_world = np.eye(4)
    to_world[spatial, spatial] = np.diag(layout.reorder(spacing))
    directions = (to_patient @ np.linalg.inv(to_world))[:3, spatial]
    parallel = next((other for other in beside if np.allclose(other[:3, spatial], directions, atol=1e-3)), None)
    if parallel is not None:  # Scans that are oblique alike overlay exactly in a shared world.
        to_world[spatial, 3] = np.linalg.solve(parallel, to_patient[:, 3])[spatial]
    else:  # The centre is put in its true place, which keeps the error from the dropped rotation smallest.
        centre = (np.array(layout.reorder(shape[-ndim:])) - 1) / 2
        in_patient = to_patient[:3, spatial] @ centre + to_patient[:3, 3]
        to_world[spatial, 3] = _WORLD_AXES[sorted(nearest)] @ in_patient - to_world[spatial, spatial] @ centre
    return Placement(layout, tuple(to_world[spatial, 3].tolist()), to_patient @ np.linalg.inv(to_world))


def side_towards(direction: NDArray[np.float64]) -> str:
    """Return the letter for a direction in RAS, with a second one when it is over 30° towards that too."""
    shares = np.abs(direction) / np.linalg.norm(direction)
    axes = [axis for axis in np.argsort(-shares)[:2] if shares[axis] > 0.501]
    return "".join(_SIDES[axis][int(direction[axis] > 0)] for axis in axes)


def matrix_for_sides(orientation: str) -> Matrix:
    """Return a `world_to_patient` for a plane of which only the sides at the right and bottom edges are known."""
    directions = {
        side: sign * np.eye(3)[axis] for axis in range(3) for side, sign in zip(_SIDES[axis], (-1, 1), strict=True)
    }
    right, down = (directions[letter] for letter in orientation)
    matrix = np.eye(4)
    matrix[:3, :3] = np.transpose([np.cross(right, down), down, right])
    return matrix


def patient_ndim(facts: Facts, axis_labels: tuple[str, ...]) -> int:
    """Return how many of a layer's last axes `world_to_patient` describes: 2, 3, or 0 if it no longer holds."""
    spatial = min(sum(label not in ("t", "c") for label in axis_labels), 3)
    expected = len(facts.layout) if isinstance(facts, ScanFacts) and facts.layout else spatial
    return expected if facts.world_to_patient is not None and 2 <= expected <= spatial else 0
