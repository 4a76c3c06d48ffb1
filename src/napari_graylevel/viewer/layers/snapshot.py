"""A layer as plain values, safe to hand to another thread, and the way back to a layer."""

from dataclasses import dataclass, field
from typing import Any, Self
from weakref import ref

import numpy as np
from napari import layers
from napari.utils.colormaps import ensure_colormap

from napari_graylevel.core.arrays import Array, Image, Region
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.job import Memo
from napari_graylevel.core.levels import Range, quantize, ramp
from napari_graylevel.io.scan import Scan
from napari_graylevel.viewer import facts as layer_facts
from napari_graylevel.viewer.layers import origin as layer_origin
from napari_graylevel.viewer.layers.cache import cache_of
from napari_graylevel.viewer.layers.grid import Grid, View

LARGEST_PICTURE = 1024


@dataclass(frozen=True)
class Look:
    """How an image is shown."""

    limits: Range = (0, 1)
    #: What the contrast slider spans.
    reach: Range = (0, 1)
    colormap: Any = "gray"
    gamma: float = 1
    interpolation: str = "nearest"

    def colours(self, shares: Array) -> Array:
        """Return the RGB, from 0 to 1, of positions in the colormap."""
        return np.asarray(ensure_colormap(self.colormap).map(shares.ravel())[:, :3].reshape(*shares.shape, 3))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An image or a mask with all that its layer knows. Spatial axes come first, and colour last."""

    name: str
    #: The pixels as the layer holds them, at the finest level.
    data: Image
    rgb: bool
    grid: Grid
    look: Look
    facts: layer_facts.Facts
    is_labels: bool = False
    coarser: tuple[Image, ...] = ()
    origin: layer_origin.Origin | None = None
    layer: layer_origin.LayerReference = lambda: None
    memo: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, layer: layers.Layer | None, viewer: Any) -> Self:
        """Take a snapshot of an Image or Labels layer. No pixel is copied."""
        if layer is None:
            raise ParameterError("Select one image layer." if len(viewer.layers) else "Open an image to begin.")
        if not isinstance(layer, layers.Image | layers.Labels):
            raise ParameterError(f"“{layer.name}” is a {type(layer).__name__} layer. Select an image layer.")
        cache, is_labels = cache_of(layer), isinstance(layer, layers.Labels)
        look = Look()
        if not is_labels:
            limits, reach = tuple(layer.contrast_limits), tuple(layer.contrast_limits_range)
            look = Look(limits, reach, layer.colormap, layer.gamma, layer.interpolation2d)
        return cls(
            layer.name,
            cache.levels[0],
            not is_labels and layer.rgb,
            Grid.of(layer, viewer),
            look,
            layer_facts.facts_of(layer),
            is_labels,
            tuple(cache.levels[1:]),
            layer_origin.origin_of(layer),
            ref(layer),
            cache.memo,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without colour."""
        return tuple(self.data.shape[: self.grid.ndim])

    @property
    def is_oriented(self) -> bool:
        return self.facts.world_to_patient is not None

    @property
    def pixels(self) -> Image:
        """What operations are given. Labels are a mask to them, whatever their numbers."""
        if self.origin and self.origin.hidden is not None:
            return self.origin.hidden
        return self.data != 0 if self.is_labels else self.data

    def as_scan(self) -> Scan:
        metadata: dict[str, Any] = {"pyramid": [level != 0 if self.is_labels else level for level in self.coarser]}
        metadata |= {"unit": self.facts.unit, "inverted": self.facts.inverted}
        known = {key: value for key, value in metadata.items() if value}
        return Scan(
            self.pixels, self.rgb, self.grid.spacing, padding=self.facts.ignored, name=self.name, metadata=known
        )

    def slice_at(self, view: View, *, planar: bool = True) -> Region:
        return self.grid.slice_at(view, self.shape, planar=planar)

    def plane(self, view: View) -> Any:
        """Read the displayed plane, with rows and columns as they are on screen."""
        axes = [axis % self.grid.ndim for axis in view.plane_of(self.grid.ndim)]
        block = np.moveaxis(np.asarray(self.data[self.slice_at(view)]), axes, (0, 1))
        return block.reshape(block.shape[:2] + block.shape[self.grid.ndim :])

    def picture(self, view: View) -> Array:
        """Return the displayed plane as it looks, in 8-bit RGB, with pixels skipped if it is large."""
        pixels = self.plane(view)
        pixels = pixels[tuple(slice(None, None, -(-length // LARGEST_PICTURE)) for length in pixels.shape[:2])]
        shares = np.nan_to_num(ramp(pixels, self.look.limits)) ** self.look.gamma
        return quantize(255 * (shares[..., :3] if self.rgb else self.look.colours(shares)), np.dtype(np.uint8))

    def as_layer(self) -> layers.Layer:
        metadata: dict[str, Any] = {layer_facts.METADATA_KEY: self.facts}
        if self.origin:
            metadata[layer_origin.METADATA_KEY] = self.origin
        data = [self.data, *self.coarser] if self.coarser else self.data
        common = {"name": self.name, "metadata": metadata, "multiscale": bool(self.coarser), **self.grid.as_arguments()}
        if self.is_labels:
            return layers.Labels(data, **common)
        look = self.look
        layer = layers.Image(data, rgb=self.rgb, contrast_limits=look.reach, **common)
        restyle(layer, look)
        return layer


def restyle(layer: layers.Image, look: Look) -> None:
    """Give a layer a look, touching only what differs, since each change redraws it."""
    if tuple(layer.contrast_limits_range) != look.reach:
        layer.contrast_limits_range = look.reach
    if tuple(layer.contrast_limits) != look.limits:
        layer.contrast_limits = look.limits
    if not layer.rgb and layer.colormap is not look.colormap and layer.colormap.name != look.colormap:
        layer.colormap = look.colormap
    if layer.gamma != look.gamma:
        layer.gamma = look.gamma
    if layer.interpolation2d != look.interpolation:
        layer.interpolation2d = look.interpolation
