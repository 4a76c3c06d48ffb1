"""Read attributes tolerantly: one that is empty or malformed counts as absent."""

import math
from typing import Any

from pydicom import Dataset
from pydicom.dataelem import RawDataElement
from pydicom.multival import MultiValue


def text(dataset: Dataset, keyword: str) -> str:
    """Return a string attribute as it is stored, or "".

    It bypasses pydicom's validation, which would quote a malformed value, such as a UID, in a warning and a log.
    """
    element = dataset.get_item(keyword) if keyword in dataset else None
    value = None if element is None else element.value
    if isinstance(value, MultiValue):
        value = "\\".join(map(str, value))
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value or "")).strip(" \0")


def numbers(dataset: Dataset, keyword: str) -> tuple[float, ...]:
    """Return a numeric attribute's values, or () unless all are finite."""
    if keyword not in dataset:
        return ()
    element = dataset.get_item(keyword)
    try:
        if isinstance(element, RawDataElement) and element.VR in ("DS", "IS"):
            value: Any = text(dataset, keyword).split("\\")
        else:
            value = dataset[keyword].value
        values = tuple(map(float, value if isinstance(value, MultiValue | list) else [value]))
    except (TypeError, ValueError):
        return ()
    return values if all(map(math.isfinite, values)) else ()


def number(dataset: Dataset, keyword: str) -> float | None:
    return next(iter(numbers(dataset, keyword)), None)


def integer(dataset: Dataset, keyword: str) -> int:
    """Return a whole number, or 0 for an absent one."""
    return int(number(dataset, keyword) or 0)


def items(dataset: Dataset, keyword: str) -> list[Dataset]:
    return list(dataset.get(keyword) or ())


def first_item(dataset: Dataset, keyword: str) -> Dataset:
    """Return a sequence's first item, or an empty one."""
    return next(iter(dataset.get(keyword) or ()), Dataset())
