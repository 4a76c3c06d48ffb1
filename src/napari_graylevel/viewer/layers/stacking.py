"""Which layers cover which."""

from functools import partial
from typing import Any

from napari.layers import Image, Layer, Points, Shapes

from napari_graylevel.viewer.shell.lifetime import Lifetime
from napari_graylevel.viewer.shell.workspace import real_layers, workspace_of


def add_under_marks(viewer: Any, layer: Layer) -> Layer:
    """Add a layer over every image, but under the region and whatever else is drawn on top of them."""
    layers, region = viewer.layers, workspace_of(viewer).region
    index = len(layers)
    while index and (isinstance(layers[index - 1], Shapes | Points) or layers[index - 1] is region):
        index -= 1
    layers.insert(index, layer)
    return layer


def uncover(viewer: Any, layer: Layer, lifetime: Lifetime) -> None:
    """Show a layer and hide the images over it, until a lifetime ends."""
    over = list(viewer.layers)[viewer.layers.index(layer) + 1 :]
    covering = [each for each in real_layers(viewer, Image) if each in over and each.visible]
    for each in (*covering, *[layer] * (not layer.visible)):
        each.visible = not each.visible
        lifetime.add(partial(setattr, each, "visible", not each.visible))
