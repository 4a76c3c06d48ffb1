"""What Graylevel knows about a layer beyond its pixels, kept in ``layer.metadata``."""

from dataclasses import dataclass, field, replace
from typing import Any

from napari.layers import Layer

METADATA_KEY = "graylevel"


@dataclass(frozen=True)
class Window:
    """A display window, in the image's own values."""

    name: str
    center: float
    width: float

    @property
    def limits(self) -> tuple[float, float]:
        return self.center - self.width / 2, self.center + self.width / 2


@dataclass(frozen=True, eq=False)
class Facts:
    """Facts that a reader finds and that results inherit while they stay true."""

    modality: str | None = None
    unit: str | None = None
    bits: int | None = None
    padding: float | None = None
    ignore_padding: bool = True
    windows: tuple[Window, ...] = ()
    inverted: bool = False
    notes: tuple[str, ...] = ()
    # False once a flip or a turn has moved the pixels within their grid, so that no letter names the wrong side.
    sides_known: bool = True
    # 4 × 4, from the last three of napari's world coordinates to RAS millimetres. It is tied to the world, not to
    # the array, so it stays true for a cropped or rescaled result that overlays its source.
    world_to_patient: Any = field(default=None, repr=False)

    @property
    def ignored(self) -> float | None:
        """The value that histograms and fits leave out."""
        return self.padding if self.ignore_padding else None


def facts_of(layer: Layer) -> Facts:
    """Return a layer's facts; a layer from elsewhere has the defaults."""
    facts = layer.metadata.get(METADATA_KEY)
    return facts if isinstance(facts, Facts) else Facts()


def update_facts(layer: Layer, **changes: Any) -> None:
    """Change some of a layer's facts, and let listeners to its metadata know."""
    layer.metadata = {**layer.metadata, METADATA_KEY: replace(facts_of(layer), **changes)}
