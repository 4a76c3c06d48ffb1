"""Place scans in napari's world, and find them in the patient again.

The world's axes point to the patient's feet, back and left. Any two of them, in that order and drawn down and to
the right, are the radiological view of their plane, and all three are unmirrored in 3-D. napari cannot slice an
oblique or axis-swapping transform, so a scan gets there by a flipped and transposed view, a scale and a shift; the
rotation that remains is kept in `Facts.world_to_patient`.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_graylevel.io.orientation import RADIOLOGICAL, Turn, directions_of
from napari_graylevel.io.scan import Scan
from napari_graylevel.viewer.facts import Facts

Matrix = NDArray[np.float64]

_SIDES = ("LR", "PA", "FH")  # The negative and positive ends of RAS's axes.


@dataclass(frozen=True, eq=False)
class ScanFacts(Facts):
    """Facts with what the writers need to undo the reader's rearrangement. `dataclasses.replace` carries them on."""

    turn: Turn | None = None
    # A radiograph has sides but no position: its `world_to_patient` serves for letters and is never written.
    located: bool = True


@dataclass(frozen=True, eq=False)
class Placement:
    turn: Turn
    translate: tuple[float, ...]
    world_to_patient: Matrix


def place(scan: Scan, spacing: tuple[float, ...], beside: Iterable[Matrix]) -> Placement:
    """Place a scan with two or three spatial axes, next to layers with the given `world_to_patient` matrices."""
    ndim, spatial, shape = len(spacing), slice(3 - len(spacing), 3), scan.shape
    affine, turn = np.asarray(scan.affine, float), Turn.towards(RADIOLOGICAL, scan)
    to_patient = affine @ turn.to_source(shape)
    to_world = np.eye(4)
    to_world[spatial, spatial] = np.diag(turn.reorder(spacing))
    directions = (to_patient @ np.linalg.inv(to_world))[:3, spatial]
    parallel = next((other for other in beside if np.allclose(other[:3, spatial], directions, atol=1e-3)), None)
    if parallel is not None:  # Scans that are oblique alike overlay exactly in a shared world.
        to_world[spatial, 3] = np.linalg.solve(parallel, to_patient[:, 3])[spatial]
    else:  # The centre is put in its true place, which keeps the error from the dropped rotation smallest.
        centre = (np.array(turn.reorder(shape[-ndim:])) - 1) / 2
        in_patient = to_patient[:3, spatial] @ centre + to_patient[:3, 3]
        to_world[spatial, 3] = (
            directions_of(RADIOLOGICAL)[list(turn.sides)] @ in_patient - to_world[spatial, spatial] @ centre
        )
    return Placement(turn, tuple(to_world[spatial, 3].tolist()), to_patient @ np.linalg.inv(to_world))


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
    expected = facts.turn.ndim if isinstance(facts, ScanFacts) and facts.turn else spatial
    return expected if facts.world_to_patient is not None and 2 <= expected <= spatial else 0
