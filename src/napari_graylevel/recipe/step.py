"""One operation with its arguments as plain data. Widgets and recipes both run steps, so both give the same pixels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_graylevel.core import kinds
from napari_graylevel.core.errors import ParameterError
from napari_graylevel.core.fitting import Deferred
from napari_graylevel.core.plan import Plan
from napari_graylevel.core.registry import Operation
from napari_graylevel.io.scan import Scan

#: As the value of ``spacing``: that of the scan which the step runs on.
SCAN_SPACING = "scan"


@dataclass(frozen=True)
class Input:
    """Stands for an image that is given by name when the step runs."""

    name: str


@dataclass(frozen=True)
class Step:
    """An operation and the arguments that were stated. The scan it runs on supplies colour, padding and spacing."""

    operation: Operation
    #: An image is an `Input`; the images of a blend, after the current one, are a tuple of them. Negative axes count
    #: back from the last spatial axis, so that one step suits gray and colour alike.
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        """The names of the images that the step needs."""
        values = [
            item for value in self.arguments.values() for item in (value if isinstance(value, tuple) else [value])
        ]
        return [value.name for value in values if isinstance(value, Input)]

    def plan(self, scan: Scan, inputs: Mapping[str, Scan]) -> Plan:
        """Fit the step to a scan."""
        arguments = self.arguments_for(scan, inputs)
        if isinstance(scan.data, Deferred):
            return self.operation.plan_checked(scan.data, **arguments)
        source = self.operation.source
        others = arguments.pop(source.name, ())
        image = [scan.data, *others] if isinstance(source.kind, kinds.Pictures) else scan.data
        return self.operation.plan(image, **arguments)

    def arguments_for(self, scan: Scan, inputs: Mapping[str, Scan]) -> dict[str, Any]:
        """Return what the operation's own function is given for a scan, the image itself excepted."""
        if missing := [name for name in self.inputs if name not in inputs]:
            raise ParameterError(f"{self.operation.name} needs an image as the input {missing[0]!r}.")
        supplied: dict[str, Any] = {}
        if scan.rgb:
            supplied |= {"channel_axis": -1} | ({"alpha": True} if scan.data.shape[-1] == 4 else {})
        if scan.padding is not None:
            supplied["ignore"] = scan.padding
        for name, value in self.arguments.items():
            if isinstance(value, Input) and inputs[value.name].padding is not None:
                supplied[f"{name}_ignore"] = inputs[value.name].padding
        stated = {name: self._resolved(name, value, scan, inputs) for name, value in self.arguments.items()}
        return stated | {
            name: value for name, value in supplied.items() if name in self.operation.parameters and name not in stated
        }

    def _resolved(self, name: str, value: Any, scan: Scan, inputs: Mapping[str, Scan]) -> Any:
        kind = self.operation.parameter(name).kind
        if isinstance(value, Input):
            return inputs[value.name].data
        if isinstance(kind, kinds.Pictures):
            return [inputs[item.name].data for item in value]
        if isinstance(kind, kinds.Spacing) and isinstance(value, str) and value == SCAN_SPACING:
            return scan.axis_spacing
        if scan.rgb and value is not None and isinstance(kind, kinds.Axes | kinds.Axis):
            checked = kind.check(name, value)
            return checked - (checked < 0) if isinstance(checked, int) else tuple(axis - (axis < 0) for axis in checked)
        return value
