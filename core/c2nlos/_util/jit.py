"""The one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math except the promise that no value is NaN or infinite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads compiled code without loading the compiler, which saves 0.3 s and 25 MB a process."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)  # Compiled code allocates its arrays through this.
            found = self._load_overload(sig, target_context)
        except Exception:  # These names are numba's own business, and may change.
            found = None
        return found or super().load_overload(sig, target_context)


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
    dispatcher = jit(function)
    dispatcher._cache = _QuickCache(function)  # noqa: SLF001
    return cast(_Function, dispatcher)
