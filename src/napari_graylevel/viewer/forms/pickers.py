"""Controls that pick other layers: references, operands and masks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from magicgui.widgets import Select
from napari.layers import Image, Labels, Layer, Shapes

from napari_graylevel.core import kinds
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.registry import Parameter
from napari_graylevel.io.scan import Scan
from napari_graylevel.viewer.forms.choices import UNSET, ListControl
from napari_graylevel.viewer.forms.control import SWEEP_VALUES, Control, Situation
from napari_graylevel.viewer.forms.fields import number_field, one_typed, show_in, spelled, swept_numbers
from napari_graylevel.viewer.layers.regions import region_of
from napari_graylevel.viewer.layers.snapshot import Snapshot
from napari_graylevel.viewer.shell.workspace import real_layers

#: Gives a picked layer's pixels. It runs off the GUI thread, since filling shapes or resampling labels takes time.
Supplier = Callable[[], Scan]


def _key(layer: Layer) -> str:
    """Lists hold keys, not layers, so that they keep no removed layer alive."""
    return str(layer.unique_id)


class LayerControl(ListControl):
    """One layer. Its value is the layer itself."""

    def __init__(self, parameter: Parameter, viewer: Any) -> None:
        is_mask = isinstance(parameter.kind, kinds.Mask)
        unchosen = "All pixels" if is_mask and not parameter.required else "Choose a layer…"
        nothing = "A number" if isinstance(parameter.kind, kinds.Operand) else unchosen
        super().__init__(parameter, [(nothing, UNSET)])
        self._viewer, self._nothing = viewer, nothing
        self._types: tuple[type, ...] = (Shapes, Labels, Image) if is_mask else (Image, Labels)
        if isinstance(parameter.kind, kinds.Reference):
            self._types = (Image,)
        self._touched = False
        self.box.native.activated.connect(lambda *_: setattr(self, "_touched", True))

    @property
    def layer(self) -> Layer | None:
        return next((layer for layer in self._viewer.layers if _key(layer) == self.box.value), None)

    def read(self) -> Any:
        if self.layer is None and self.parameter.required:
            wanted = "a Labels or Shapes layer" if isinstance(self.parameter.kind, kinds.Mask) else "a second image"
            raise ParameterError(f"{self.label} needs {wanted}: add one, and choose it here.")
        return self.layer

    def write(self, value: Any) -> None:
        self._touched = True
        if self.situation:
            self.adapt(self.situation, False)
        self.box.value = UNSET if value is None else _key(value)

    def adapt(self, situation: Situation, is_new_scale: bool) -> None:
        super().adapt(situation, is_new_scale)
        layers = real_layers(self._viewer, *self._types)
        self.offer([(self._nothing, UNSET), *((layer.name, _key(layer)) for layer in layers)])
        if self.parameter.required and not self._touched and not isinstance(self.parameter.kind, kinds.Operand):
            marks = isinstance(self.parameter.kind, kinds.Mask)
            others = [
                each for each in layers if each is not situation.source.layer() and isinstance(each, Image) != marks
            ]
            self.box.value = _key(others[0]) if others else UNSET


class OperandControl(LayerControl):
    """A layer, or a typed number."""

    def __init__(self, parameter: Parameter, viewer: Any) -> None:
        super().__init__(parameter, viewer)
        self.field = number_field()
        self.append(self.field)
        show_in(self.field, 1 if parameter.kind.start is None else parameter.kind.start)
        self.box.changed.connect(lambda: setattr(self.field, "visible", self.box.value == UNSET))

    def read(self) -> Any:
        value = one_typed(self.field, self.label) if self.layer is None else self.layer
        if value is None:
            raise ParameterError(f"{self.label} needs a number or a layer.")
        return value

    def write(self, value: Any) -> None:
        super().write(value if isinstance(value, Layer) else None)
        if not isinstance(value, Layer):
            show_in(self.field, value)

    def sweep_text(self) -> str:
        with suppress(ParameterError):
            if not isinstance(value := self.read(), Layer):
                return spelled([(value or 1) * factor for factor in range(1, SWEEP_VALUES + 1)])
        return ""

    def swept(self, text: str) -> list[tuple[str, Any]]:
        return swept_numbers(text)


class LayersControl(Control):
    """Any number of further layers, in the order listed."""

    def __init__(self, parameter: Parameter, viewer: Any) -> None:
        entries: list[tuple[str, str]] = []
        box = Select(choices=lambda _: list(entries))
        super().__init__(replace(parameter, default=()), box)
        self.box, self._entries, self._viewer = box, entries, viewer
        self.label = "With"
        self.tooltip = "The other layers. Weights go to the active layer first, then to these from the top."
        box.native.setSelectionMode(box.native.SelectionMode.MultiSelection)
        box.max_height = 80

    def read(self) -> Any:
        layers = tuple(layer for layer in real_layers(self._viewer, Image) if _key(layer) in self.box.value)
        if not layers:
            raise ParameterError("Choose at least one more image layer.")
        return layers

    def write(self, value: Any) -> None:
        self.box.value = [_key(layer) for layer in value]

    def adapt(self, situation: Situation, is_new_scale: bool) -> None:
        others = [layer for layer in real_layers(self._viewer, Image) if layer is not situation.source.layer()]
        if (entries := [(layer.name, _key(layer)) for layer in others]) != self._entries:
            chosen = self.box.value
            self._entries[:] = entries
            self.box.reset_choices()
            self.box.value = [key for key in chosen if key in self.box.choices] or list(self.box.choices[:1])


def supplier(kind: kinds.Kind, layer: Layer, onto: Snapshot, viewer: Any) -> tuple[Supplier, str | None]:
    """Return what gives a layer's pixels to an operation on ``onto``, and a warning if they may mislead."""
    if isinstance(kind, kinds.Mask):
        region = region_of(layer, viewer)
        if not region.has_area:
            raise ParameterError(f"“{layer.name}” has no rectangle, ellipse or polygon yet. Draw one.")
        return lambda: Scan(region.mask(onto.grid, onto.shape)), None
    other = Snapshot.of(layer, viewer)
    if isinstance(kind, kinds.Reference):
        if other.rgb and not onto.rgb:
            raise ParameterError(f"“{other.name}” is a colour image, so it cannot be the reference of a gray one.")
        return other.as_scan, None
    shared = min(other.grid.ndim, onto.grid.ndim)
    if other.shape[-shared:] == onto.shape[-shared:] and not other.grid.coincides(onto.grid):
        return (
            other.as_scan,
            f"“{other.name}” has the same shape but lies elsewhere. Pixels pair by index, not by place.",
        )
    return other.as_scan, None
