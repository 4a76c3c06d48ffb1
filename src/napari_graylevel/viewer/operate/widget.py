"""The widget of an operation. Everything in it follows from the operation's declaration."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import CheckBox, Container, PushButton
from qtpy.QtCore import QEvent, QObject

from napari_graylevel.core.arrays import is_lazy
from napari_graylevel.core.errors import GraylevelError
from napari_graylevel.core.job import Memo, current_job
from napari_graylevel.core.levels import Range
from napari_graylevel.core.plan import Plan, Response, Weights
from napari_graylevel.core.registry import Operation
from napari_graylevel.operations.catalogue import find_operation
from napari_graylevel.viewer.forms.control import tighten
from napari_graylevel.viewer.forms.form import Form, Request
from napari_graylevel.viewer.layers.grid import View
from napari_graylevel.viewer.layers.results import add_result, check_suits
from napari_graylevel.viewer.layers.snapshot import Snapshot
from napari_graylevel.viewer.operate.illustration import Illustration
from napari_graylevel.viewer.operate.preview import ORIGINAL_KEY, Preview
from napari_graylevel.viewer.operate.survey import level_range
from napari_graylevel.viewer.shell.lifetime import Lifetime, Presence
from napari_graylevel.viewer.shell.parts import Activity, Note
from napari_graylevel.viewer.shell.tasks import Work
from napari_graylevel.viewer.shell.workspace import LAYER_EVENTS, Follower, Proposal, unwrapped, workspace_of

HISTOGRAM_DOCK = ("napari-graylevel", "Histogram")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What comes back from a computation."""

    request: Request
    plan: Plan
    result: Snapshot
    overflowed: int
    picture: Weights | Response | None = None
    is_excerpt: bool = False


class OperationWidget(Container[Any]):
    """Reads the active layer, previews the displayed plane as the controls move, and on Apply adds the result."""

    operation: ClassVar[Operation]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer = viewer = unwrapped(napari_viewer)
        self.workspace, self.lifetime = workspace_of(viewer), Lifetime()
        self.source_note, self.status = Note(), Note()
        self.activity = Activity(self.lifetime, self.status)
        self.illustration = Illustration(viewer, self.lifetime)
        self.form = Form(self.operation, viewer)
        self.preview = Preview(viewer)
        self._build()
        self._source: Snapshot | None = None
        self._levels: Range = (0, 1)
        self._live = self._complained = False
        self._to_apply: Request | None = None
        self._watching_picked = Lifetime()
        self._surveyor = self.activity.runner(self._prepare_survey, self._take_levels)
        self._previewer = self.activity.runner(self._prepare_preview, self._show_preview)
        self._applier = self.activity.runner(self._prepare_apply, self._add_result, eager=True)
        self._previewer.failed.connect(lambda _: self._withdraw())
        self._applier.stopped.connect(self._validate)
        self._follower = Follower(viewer, self.lifetime)
        self._connect()
        self._on_switch()

    def _build(self) -> None:
        self.preview_box = CheckBox(text="Preview", value=True)
        self.preview_box.tooltip = f"Show the result on the displayed plane. Hold {ORIGINAL_KEY} to see it before."
        self.split_box = CheckBox(text="Split", tooltip="Show the original left of a divider that you can drag.")
        self.sweep_button = PushButton(text="Compare…", tooltip="See five values of one parameter side by side.")
        self.apply_button = PushButton(text="Apply", tooltip="Compute the whole image and add it as a new layer.")
        self.apply_button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 5px; }")
        viewing = [self.preview_box, self.split_box, self.sweep_button]
        self.footer = tighten(Container(labels=False))
        self.footer.extend([tighten(Container(widgets=viewing, layout="horizontal", labels=False)), self.apply_button])
        for part in (self.activity, self.status):
            self.footer.native.layout().insertWidget(0, part)
        self.extend([self.form, self.footer])
        layout = self.native.layout()
        layout.insertWidget(0, self.source_note)
        layout.insertWidget(2, self.illustration)
        self.margins = (6, 6, 6, 6)
        self.source_note.setToolTip(self.operation.summary)

    def _connect(self) -> None:
        lifetime, viewer = self.lifetime, self.viewer
        self.presence = Presence(self.native, lifetime)
        self.presence.shown.connect(self.start_preview)
        self.presence.hidden.connect(self.end_preview)
        self.native.installEventFilter(_PeekKey(self.native, self.preview))
        lifetime.connect(self._on_switch, self._follower.switched)
        lifetime.connect(self._on_change, self._follower.changed, viewer.dims.events.order, viewer.dims.events.ndisplay)
        lifetime.connect(self._refresh, self._follower.restyled, viewer.dims.events.point)
        events = viewer.layers.events
        lifetime.connect(self._on_layer_list, events.inserted, events.removed, events.renamed)
        lifetime.connect(self.start_preview, self.form.edited, self.preview_box.changed)
        lifetime.connect(self._split, self.split_box.changed)
        lifetime.connect(self.apply, self.apply_button.changed)
        lifetime.connect(self._sweep, self.sweep_button.changed)
        lifetime.connect(self.end_preview, self.preview.dismissed, self.workspace.preview_claimed)
        lifetime.add(self.end_preview)

    def apply(self) -> None:
        """Compute the whole result in the background, and add it as a layer."""
        self.end_preview()
        if self._applier.busy or (request := self._validate()) is None:
            return
        if not is_lazy(request.source.data):
            # An array in memory can change without a word, and is quick to count again.
            request = replace(request, source=replace(request.source, memo=Memo()))
        self._to_apply = request
        self.status.say()
        self.apply_button.enabled = False
        self._applier.request()

    def reset_choices(self, *_: Any) -> None:
        """Decline napari's offer to refill the lists, which the form does itself. It would count as an edit."""

    def start_preview(self) -> None:
        """Follow the controls from now on."""
        if not self._live:
            self.workspace.preview_claimed.emit()
            self._live = True
        self._watching_picked.end()
        for layer in self.form.picked_layers():
            names = (*LAYER_EVENTS, "set_data", "paint")
            self._watching_picked.connect(
                self._refresh, *(layer.events[name] for name in names if name in layer.events)
            )
        self._validate()
        self._refresh()

    def end_preview(self) -> None:
        """Remove the preview, until a control moves again."""
        if self._live:
            self._live = False
            self._watching_picked.end()
            self._previewer.cancel()
            self._withdraw()

    def _withdraw(self) -> None:
        self.preview.remove()
        if self.workspace.proposal and self.workspace.proposal.form is self.form:
            self.workspace.propose(None)

    def _refresh(self) -> None:
        if self._live:
            self._previewer.request()

    def _on_switch(self) -> None:
        self.end_preview()
        self._surveyor.cancel()
        if not self._applier.busy:
            self.status.say()
        self._on_change()

    def _on_change(self) -> None:
        """Take in the active layer: suit the controls to it, or say why it does not suit."""
        last, layer = self._source, self._follower.layer
        try:
            source = Snapshot.of(layer, self.viewer)
            check_suits(self.operation, source)
        except GraylevelError as error:
            self._source = None
            self.source_note.say(str(error), "warning")
            self.form.release()
            self._withdraw()
        else:
            self._source = source
            if last is None or last.memo is not source.memo or last.facts is not source.facts:
                self._levels = source.look.reach
                self._surveyor.request()
            self.form.adapt(source, self._levels)
            self.source_note.say(f"Layer: {source.name}")
        self._validate()
        self._refresh()

    def _on_layer_list(self) -> None:
        if self._to_apply and self._to_apply.source.layer() not in self.viewer.layers:
            self._applier.cancel()
        if self._source and self._source.layer() in self.viewer.layers:
            picked = self.form.picked_layers()
            self.form.adapt(self._source, self._levels)
            self._validate()
            if picked != self.form.picked_layers() or not self.apply_button.enabled:
                self._refresh()

    def _validate(self) -> Request | None:
        """Return what the controls ask for, and enable Apply only if there is such a thing."""
        request = None
        if self._source is not None and (layer := self._source.layer()) is not None:
            try:
                request = self.form.request(Snapshot.of(layer, self.viewer))
            except GraylevelError as error:
                self.status.say(str(error), "warning")
                self._complained = True
            else:
                if self._complained:
                    self._complained = False
                    self.status.say()
        if not self._applier.busy:
            self._to_apply = None
        self.apply_button.enabled = request is not None and not self._applier.busy
        self.sweep_button.enabled = request is not None and bool(self.form.sweepable())
        return request

    def _prepare_survey(self) -> Work | None:
        source, view = self._source, View.of(self.viewer)
        return None if source is None else lambda: level_range(source, view)

    def _take_levels(self, levels: Range) -> None:
        if self._source:
            self._levels = levels
            self.form.adapt(self._source, levels)
            self._refresh()

    def _prepare_preview(self) -> Work | None:
        if (request := self._validate()) is None:
            self._withdraw()
            return None
        centre = np.array(self.viewer.dims.point)
        centre[list(self.viewer.dims.displayed)] = self.viewer.scene.camera.center[-self.viewer.dims.ndisplay :]

        def work() -> Outcome:
            pending = request.pending()
            plane, plan = pending.plane(centre), pending.plan
            picture = plan.illustrate() if plan.illustrate else None
            return Outcome(request, plan, plane, current_job().overflowed, picture, pending.is_excerpt)

        return work

    def _show_preview(self, outcome: Outcome) -> None:
        source = outcome.request.source.layer()
        if source is None or source is not self._follower.layer:
            return
        notes = [*outcome.request.warnings, *_overflow_note(outcome, " on this plane")]
        if not self.preview_box.value:
            self.preview.remove()
        elif self.viewer.dims.ndisplay == 3:
            self.preview.remove()
            notes.append("The preview needs the 2-D view.")
        else:
            self.preview.show(outcome.result)
            notes += ["The plane is huge, so the preview covers the middle of the view."] * outcome.is_excerpt
        self.status.say(" ".join(notes), "warning")
        self.form.show_found(outcome.plan)
        # A kernel that is used as it was typed is in view already.
        is_as_typed = "kernel" in self.form.controls and getattr(outcome.picture, "divisor", 1) == 1
        self.illustration.show_picture(None if is_as_typed else outcome.picture)
        self.workspace.propose(Proposal(source, outcome.result, self.form))

    def _prepare_apply(self) -> Work | None:
        request = self._to_apply

        def work() -> Outcome:
            assert request is not None
            pending = request.pending()
            return Outcome(request, pending.plan, pending.result(), current_job().overflowed)

        return work if request else None

    def _add_result(self, outcome: Outcome) -> None:
        self.end_preview()
        add_result(self.viewer, outcome.result)
        self.status.say(" ".join([*outcome.request.warnings, *_overflow_note(outcome, "")]), "warning")
        if not (self.workspace.histograms or self.workspace.histogram_was_offered) and hasattr(self.viewer, "window"):
            self.workspace.histogram_was_offered = True
            self.viewer.window.add_plugin_dock_widget(*HISTOGRAM_DOCK)

    def _split(self) -> None:
        self.preview.divider = 0.5 if self.split_box.value else None
        if self.split_box.value:
            self.preview_box.value = True
            self.start_preview()

    def _sweep(self) -> None:
        from napari_graylevel.viewer.operate.sweep import Sweep

        if request := self._validate():
            self.sweep = Sweep(self.viewer, self.form, request, self.native)
            self.lifetime.add(self.sweep.lifetime.end)
            self.sweep.show()


@cache
def widget_class(name: str) -> type[OperationWidget]:
    """Return the widget of an operation."""
    operation = find_operation(name)
    return type(name, (OperationWidget,), {"operation": operation, "__doc__": operation.summary})


def _overflow_note(outcome: Outcome, where: str) -> list[str]:
    if not outcome.overflowed:
        return []
    fate = "wrapped" if outcome.request.step.arguments.get("overflow") == "wrap" else "saturated"
    noun = "value" if outcome.result.rgb else "pixel"
    return [
        f"{outcome.overflowed:,} {noun}{'s' * (outcome.overflowed > 1)} {fate}{where}. A wider result type keeps them."
    ]


class _PeekKey(QObject):
    """Hears the key while a control has the focus; napari hears it on the canvas."""

    def __init__(self, parent: Any, preview: Preview) -> None:
        super().__init__(parent)
        self._preview = preview

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.KeyPress, QEvent.Type.KeyRelease) and event.key() == ord(ORIGINAL_KEY):
            if not event.isAutoRepeat():
                self._preview.peek(event.type() == QEvent.Type.KeyPress)
            return True
        return False
