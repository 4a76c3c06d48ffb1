"""The errors that Graylevel raises on purpose. Each message is a sentence fit to show to a user."""

from collections.abc import Iterable
from difflib import get_close_matches


class GraylevelError(Exception):
    """Base of every error that Graylevel raises on purpose."""


class ParameterError(GraylevelError, ValueError):
    """An argument is wrong. The message names it and says what would do."""


class ReadError(GraylevelError):
    """A file cannot be read. The message names the file and the cause."""


class WriteError(GraylevelError):
    """A file cannot be written. The message names the file and the cause."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to a mistyped one, or nothing."""
    nearest = get_close_matches(str(name).lower(), list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
