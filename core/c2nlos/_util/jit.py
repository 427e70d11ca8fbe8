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

    allocates = True

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Code that an earlier release compiled from the same source may need the allocator.
        return super()._index_key(sig, codegen), self.allocates

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if self.allocates:  # Numba compiles its allocator in every process that needs it.
                rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # These names are numba's own business, and may change.
            found = None
        return found or super().load_overload(sig, target_context)


def compiled(function: _Function) -> _Function:
    """Compile on first call and cache on disk.

    Numba notices edits only to the function's own file, so a compiled function should call
    compiled helpers from that file alone.
    """
    return _compiled(function, allocates=True)


def compiled_in_place(function: _Function) -> _Function:
    """As `compiled`, for a function that only indexes the arrays it is given, as do its helpers.

    It needs no reference counts, and so is quicker to compile and to call. A process that has no
    other kind saves 20 MB.
    """
    return _compiled(function, allocates=False)


def _compiled(function: _Function, allocates: bool) -> _Function:
    # Without inlining, a caller uses another build of its helpers when fresh than when cached,
    # and the last digits of a result would differ between the two.
    maths = {"forceinline": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    jit = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, _nrt=allocates, **maths)
    dispatcher = jit(function)
    dispatcher._cache = cache = _QuickCache(function)  # noqa: SLF001
    cache.allocates = allocates
    return cast(_Function, dispatcher)
