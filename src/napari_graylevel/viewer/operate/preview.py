"""The temporary layer that shows what Apply would give."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from weakref import ref

import numpy as np
from napari.layers import Labels, Layer
from psygnal import Signal

from napari_graylevel.core.arrays import along
from napari_graylevel.viewer.layers.grid import View
from napari_graylevel.viewer.layers.snapshot import Snapshot, restyle
from napari_graylevel.viewer.layers.stacking import add_under_marks, uncover
from napari_graylevel.viewer.shell.canvas import prepare_for_removal
from napari_graylevel.viewer.shell.lifetime import Lifetime
from napari_graylevel.viewer.shell.workspace import PREVIEW_KEY

NAME = "Preview"
ORIGINAL_KEY = "B"
GRAB_PIXELS = 10


class Preview:
    """One layer, updated in place. Split, it covers only what is right of the divider."""

    #: The user deleted the layer.
    dismissed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._while_shown = Lifetime()
        self._uncovered: Lifetime | None = None
        self._plane: Snapshot | None = None
        self._placed: Snapshot | None = None
        self._divider: float | None = None
        self._peeking = False
        self.layer: Layer | None = None

    @property
    def divider(self) -> float | None:
        """Where the view is split, as a share of the image's width; None for no split."""
        return self._divider

    @divider.setter
    def divider(self, share: float | None) -> None:
        self._divider = None if share is None else min(max(share, 0), 1)
        if self._plane:
            self.show(self._plane)

    def show(self, plane: Snapshot) -> None:
        self._plane, part = plane, self._right_of_divider(plane)
        placed, layer = self._placed, self.layer
        if layer is None or placed is None or _form_of(placed) != _form_of(part):
            self._add(part, plane)
        elif placed.data.shape == part.data.shape and placed.data.dtype == part.data.dtype:
            # Writing into the same array spares napari from working out every layer's extent again.
            layer.data[...] = part.data
            layer.refresh(extent=False)
        else:
            layer.data = part.data.copy()
        assert self.layer is not None
        for name in ("scale", "translate"):
            if not np.array_equal(getattr(self.layer, name), getattr(part.grid, name)):
                setattr(self.layer, name, getattr(part.grid, name))
        if not part.is_labels:
            restyle(self.layer, part.look)
        if self.layer.bounding_box.visible != (self._divider is not None):
            self.layer.bounding_box.visible = self._divider is not None
        self._placed = part
        self._show_source_if_seen()

    def peek(self, held: bool) -> None:
        """Show the original for as long as a key or button is held."""
        self._peeking = held
        if self.layer is not None:
            self.layer.visible = not held
        self._show_source_if_seen()

    def remove(self) -> None:
        self._while_shown.end()
        layer, self.layer, self._plane, self._placed = self.layer, None, None, None
        self._show_source_if_seen()
        if layer is not None and layer in self._viewer.layers:
            selection = self._viewer.layers.selection
            if (
                layer in selection
                and (source := layer.metadata[PREVIEW_KEY]()) is not None
                and source in self._viewer.layers
            ):
                selection.active = source
            prepare_for_removal(self._viewer)
            self._viewer.layers.remove(layer)

    def _add(self, part: Snapshot, plane: Snapshot) -> None:
        self.remove()
        viewer, selection = self._viewer, self._viewer.layers.selection
        assert plane.origin is not None
        layer = replace(part, name=NAME, data=part.data.copy(), origin=None).as_layer()
        layer.metadata[PREVIEW_KEY] = ref(plane.origin.source())
        layer.visible = not self._peeking
        layer.bounding_box.points, layer.bounding_box.line_color = False, "#e8912d"
        active = selection.active
        add_under_marks(viewer, layer)
        selection.active = active
        self.layer, self._plane = layer, plane
        self._while_shown.connect(lambda: prepare_for_removal(viewer), viewer.layers.events.removing)
        self._while_shown.connect(self._check_still_there, viewer.layers.events.removed)
        viewer.mouse_drag_callbacks.append(self._drag_divider)
        self._while_shown.add(lambda: viewer.mouse_drag_callbacks.remove(self._drag_divider))
        keymap = dict(viewer.keymap)
        viewer.bind_key(ORIGINAL_KEY, lambda _: (yield from self._hold()), overwrite=True)
        self._while_shown.add(lambda: _restore_key(viewer, keymap))

    def _show_source_if_seen(self) -> None:
        """What shows beside or through the preview must be its source, not an earlier result that lies between."""
        source = None if self.layer is None else self.layer.metadata[PREVIEW_KEY]()
        is_seen = self._peeking or self._divider is not None or isinstance(self.layer, Labels)
        if is_seen and source is not None and source in self._viewer.layers:
            if self._uncovered is None:
                self._uncovered = Lifetime()
                uncover(self._viewer, source, self._uncovered)
        elif (uncovered := self._uncovered) is not None:
            self._uncovered = None
            uncovered.end()

    def _check_still_there(self) -> None:
        if self.layer not in self._viewer.layers:
            self.remove()
            self.dismissed.emit()

    def _hold(self) -> Iterator[None]:
        self.peek(True)
        yield
        self.peek(False)

    def _columns(self, plane: Snapshot) -> int:
        return View.of(self._viewer).plane_of(plane.grid.ndim)[-1] % plane.grid.ndim

    def _right_of_divider(self, plane: Snapshot) -> Snapshot:
        if self._divider is None:
            return plane
        axis, starts = self._columns(plane), [0] * plane.grid.ndim
        starts[axis] = min(round(self._divider * plane.shape[axis]), plane.shape[axis] - 1)
        grid = plane.grid.resampled([1] * plane.grid.ndim, starts)
        return replace(plane, data=plane.data[along(axis, slice(starts[axis], None))], grid=grid)

    def _share_at(self, position: Any) -> float:
        assert self._plane is not None
        axis = self._columns(self._plane)
        return float(self._plane.grid.indices(np.array(position))[axis] + 0.5) / self._plane.shape[axis]

    def _drag_divider(self, viewer: Any, event: Any) -> Iterator[None]:
        if self._divider is None or self._plane is None or event.button != 1:
            return
        axis, camera = self._columns(self._plane), viewer.scene.camera
        width = self._plane.shape[axis] * np.linalg.norm(self._plane.grid.to_world[:-1, axis]) * camera.zoom
        if abs(self._share_at(event.position) - self._divider) * width > GRAB_PIXELS:
            return
        panning, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move" and self._plane is not None:
                self.divider = self._share_at(event.position)
                yield
        finally:
            camera.mouse_pan = panning


def _form_of(plane: Snapshot) -> tuple[Any, ...]:
    """Return what a napari layer cannot change once it is made."""
    return plane.is_labels, plane.rgb, plane.grid.ndim, plane.grid.rotate.tobytes(), plane.grid.affine.tobytes()


def _restore_key(viewer: Any, before: dict[Any, Any]) -> None:
    viewer.bind_key(ORIGINAL_KEY, None, overwrite=True)
    viewer.keymap.update({key: action for key, action in before.items() if key not in viewer.keymap})
