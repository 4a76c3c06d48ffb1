"""Declaring an operation once. Its public function, widget, recipe step and reference entry all come from here."""

import functools
import inspect
import textwrap
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, ParamSpec

from napari_graylevel.core.arrays import Image
from napari_graylevel.core.errors import ParameterError, suggestion
from napari_graylevel.core.executor import execute
from napari_graylevel.core.kinds import Kind
from napari_graylevel.core.plan import Plan
from napari_graylevel.core.plan import Values as Values

Arguments = ParamSpec("Arguments")

REQUIRED: Any = inspect.Parameter.empty


class Family(Enum):
    """The groups of the menus, the workbench and the reference, in their order."""

    INTENSITY = "Intensity"
    EQUALIZATION = "Histogram methods"
    CONVERSION = "Conversion"
    SMOOTHING = "Smoothing"
    SHARPENING = "Sharpening and edges"
    FREQUENCY = "Frequency"
    ARITHMETIC = "Arithmetic"
    LOGIC = "Logic"
    GEOMETRY = "Geometry"


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    default: Any
    keyword_only: bool

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def label(self) -> str:
        return self.kind.label or self.name.replace("_", " ").capitalize()

    def check(self, value: Any) -> Any:
        return None if value is None and self.default is None else self.kind.check(self.name, value)


@dataclass(frozen=True, eq=False)
class Operation:
    """Everything that is declared about an operation."""

    name: str
    title: str
    family: Family
    values: Values
    #: It is a curve, so `transfer_curve` takes it.
    pointwise: bool
    #: Its result lies in the source's space. A spectrum or a polar view does not.
    overlays: bool
    #: It can mirror or turn the pixels within their grid, after which no side of the patient can be named.
    turns: bool
    description: str
    #: Every parameter by name, the image first.
    parameters: Mapping[str, Parameter]
    planner: Callable[..., Plan]

    @property
    def summary(self) -> str:
        return self.description.split("\n\n")[0].replace("\n", " ")

    @property
    def source(self) -> Parameter:
        return next(iter(self.parameters.values()))

    @property
    def settings(self) -> list[Parameter]:
        """Every parameter but the image."""
        return list(self.parameters.values())[1:]

    def parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            known = [setting.name for setting in self.settings]
            hint = suggestion(name, known) or f" It takes {', '.join(known)}."
            raise ParameterError(f"{self.name} has no parameter {name!r}.{hint}")
        return self.parameters[name]

    def named(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments of a call by name."""
        positional = [name for name, parameter in self.parameters.items() if not parameter.keyword_only]
        if len(args) > len(positional):
            raise ParameterError(f"{self.name} takes only {', '.join(positional)} by position; name the rest.")
        if twice := set(positional[: len(args)]) & set(kwargs):
            raise ParameterError(f"{self.name} was given {min(twice)} twice.")
        return {**dict(zip(positional, args, strict=False)), **kwargs}

    def plan(self, image: Any, /, **arguments: Any) -> Plan:
        """Check the arguments and fit, without computing the result."""
        return self.plan_checked(self.source.check(image), **arguments)

    def plan_checked(self, image: Any, /, **arguments: Any) -> Plan:
        """Like `plan`, for an image that is known to suit."""
        checked = {name: self.parameter(name).check(value) for name, value in arguments.items()}
        for setting in self.settings:
            if setting.required and setting.name not in checked:
                raise ParameterError(f"{self.name} needs {setting.name}. {setting.kind.help}")
            checked.setdefault(setting.name, setting.default)
        return self.planner(image, **checked)

    def values_of(self, plan: Plan) -> Values:
        """Return what the values of one result mean."""
        return plan.values or self.values

    def padding_after(self, plan: Plan, padding: float | None) -> float | None:
        """Return the value that the source's padding has in the result, unless it merges with real pixels there."""
        values = self.values_of(plan)
        if padding is None or values is Values.SAME:
            return padding
        if len(plan.curves) != 1 or plan.channel_axis is not None or values is Values.LABELS:
            return None
        (curve,) = plan.curves
        below, moved, above = curve([padding - 1, padding, padding + 1]).tolist()
        merges = moved in (below, above) or (curve.out_range and min(curve.out_range) <= moved <= max(curve.out_range))
        return None if merges else moved


_operations: dict[str, Operation] = {}


def declared() -> Mapping[str, Operation]:
    """Return the operations declared so far. `operations.catalogue` imports them all first."""
    return _operations


def operation(
    title: str, family: Family, values: Values, *, pointwise: bool = False, overlays: bool = True, turns: bool = False
) -> Callable[[Callable[Arguments, Plan]], Callable[Arguments, Image]]:
    """Declare a function that returns a `Plan` as an operation, and return its public form, which runs the plan.

    Each parameter is annotated with a `Kind`. Shared ones come in through ``**options: Unpack[...]``. The function is
    called with every argument checked and every default filled in.
    """

    def declare(planner: Callable[Arguments, Plan]) -> Callable[Arguments, Image]:
        parameters = {parameter.name: parameter for parameter in _parameters(planner)}
        description = inspect.cleandoc(planner.__doc__ or "")
        entry = Operation(
            planner.__name__, title, family, values, pointwise, overlays, turns, description, parameters, planner
        )
        _operations[entry.name] = entry

        @functools.wraps(planner, assigned=("__module__", "__name__", "__qualname__"))
        def run(*args: Any, **kwargs: Any) -> Image:
            arguments = entry.named(args, kwargs)
            return execute(entry.plan(arguments.pop(entry.source.name, None), **arguments))

        run.__doc__ = _docstring(entry)
        run.__signature__ = _signature(entry)  # type: ignore[attr-defined]
        return run

    return declare


def _parameters(planner: Callable[..., Plan]) -> list[Parameter]:
    parameters = []
    for name, found in inspect.signature(planner).parameters.items():
        if found.kind is found.VAR_KEYWORD:
            (options,) = typing.get_args(found.annotation)
            shared = {name: _kind(hint) for name, hint in typing.get_type_hints(options, include_extras=True).items()}
            parameters += [Parameter(name, kind, kind.default, keyword_only=True) for name, kind in shared.items()]
        else:
            parameters.append(Parameter(name, _kind(found.annotation), found.default, found.kind is found.KEYWORD_ONLY))
    return parameters


def _kind(hint: Any) -> Kind:
    if typing.get_origin(hint) is not Annotated or not isinstance(kind := hint.__metadata__[-1], Kind):
        raise TypeError(f"An operation's parameter must be Annotated with a Kind, not {hint}.")
    return kind


def _signature(entry: Operation) -> inspect.Signature:
    styles = {True: inspect.Parameter.KEYWORD_ONLY, False: inspect.Parameter.POSITIONAL_OR_KEYWORD}
    return inspect.Signature(
        [
            inspect.Parameter(each.name, styles[each.keyword_only], default=each.default)
            for each in entry.parameters.values()
        ]
    )


def _docstring(entry: Operation) -> str:
    text, heading, examples = entry.description.partition("\n\nExamples\n--------\n")
    lines = [
        f"{parameter.name}\n{textwrap.indent(textwrap.fill(parameter.kind.help, 100), '    ')}"
        for parameter in entry.parameters.values()
    ]
    return f"{text}\n\nParameters\n----------\n" + "\n".join(lines) + heading + examples
