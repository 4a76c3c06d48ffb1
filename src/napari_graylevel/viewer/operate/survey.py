"""A first look at a layer, in the background, when a widget opens on it."""

import numpy as np

from napari_graylevel.core.arrays import is_lazy
from napari_graylevel.core.counting import Pixels
from napari_graylevel.core.job import remembering
from napari_graylevel.core.levels import Range, working_range
from napari_graylevel.viewer.layers.grid import View
from napari_graylevel.viewer.layers.snapshot import Snapshot


def level_range(source: Snapshot, view: View) -> Range:
    """Return the range that sliders over a layer's levels should span.

    The count that it takes is remembered for the fits that follow. A lazy layer is not read through for it.
    """
    if is_lazy(source.data):
        coarse = source.coarser[-1] if source.coarser else source.data[source.slice_at(view)]
        found = Pixels(np.asarray(coarse), ignore=source.facts.ignored).extrema() if coarse.size < 1 << 26 else None
        low, high = source.look.limits
        return (min(found[0], low), max(found[1], high)) if found else source.look.reach
    with remembering(source.memo):
        pixels = Pixels(source.data, ignore=source.facts.ignored)
        return working_range(pixels.dtype, lambda: pixels.extrema() or (0, 1))
