"""Find a CT's padding where the file does not state it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Air is −1000 HU and the usual scale ends at −1024; noise takes real pixels a little lower.
WELL_BELOW_AIR = -1100
AIR = (WELL_BELOW_AIR, -900)


def inferred_padding(planes: NDArray[Any]) -> float | None:
    """Return the minimum of some CT planes if it lies well below air and fills their corners."""
    lowest: float = planes.min().item()
    corners = planes[..., [0, 0, -1, -1], [0, -1, 0, -1]]
    return lowest if lowest < WELL_BELOW_AIR and (corners == lowest).all() else None


def shows_air(planes: NDArray[Any]) -> bool:
    """Return whether planes of unknown modality have the peak at −1000 that marks a CT."""
    return bool(np.mean((planes >= AIR[0]) & (planes <= AIR[1])) > 0.02)
