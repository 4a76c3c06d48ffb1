"""The one way loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """Compile a loop on first use, without the GIL, and keep it on disk where a folder is writable.

    numba's own ``parallel=True`` is not used: called from two threads at once, it can abort the process.
    """
    return _compile(loop)


def compiled_fused(loop: Loop) -> Loop:
    """Like `compiled`, but a product may be added without being rounded first. The order of terms stays."""
    return _compile(loop, fastmath={"contract"})


def _compile(loop: Loop, **options: Any) -> Loop:
    try:
        return cast(Loop, numba.njit(loop, nogil=True, cache=True, error_model="numpy", **options))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(Loop, numba.njit(loop, nogil=True, error_model="numpy", **options))
