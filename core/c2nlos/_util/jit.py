"""The one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math except the promise that no value is NaN or infinite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def compiled(function: _Function) -> _Function:
    """Compile on first call and cache on disk.

    Numba notices edits only to the function's own file, so a compiled function should call
    compiled helpers from that file alone.
    """
    # Without inlining, a caller uses another build of its helpers when fresh than when cached,
    # and the last digits of a result would differ between the two.
    jit = numba.njit(
        cache=True, nogil=True, forceinline=True, fastmath=_FAST_MATH, error_model="numpy"
    )
    return cast(_Function, jit(function))
