"""Shorten a command whose time goes mostly on loading libraries."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def quick_start() -> Iterator[None]:
    """Put off collecting garbage, and load cached machine code without loading the compiler."""
    with ExitStack() as undo:
        undo.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)  # Python would collect once more on its way out.
        _skip_the_compiler(undo)
        yield


def _skip_the_compiler(undo: ExitStack) -> None:
    # Before it reads its cache, Numba imports all that it can compile, SciPy's BLAS included. Cached
    # code needs only the runtime, and a function that is not cached does those imports itself.
    try:
        from numba.core.caching import Cache
        from numba.core.runtime import rtsys

        usual, read, begin = Cache.load_overload, Cache._load_overload, rtsys.initialize  # noqa: SLF001
    except (ImportError, AttributeError):  # Another release of Numba, which starts as usual.
        return

    def load(cache: Any, signature: Any, context: Any) -> Any:
        try:
            begin(context)
            return read(cache, signature, context)
        except Exception:
            return usual(cache, signature, context)

    undo.callback(setattr, Cache, "load_overload", usual)
    Cache.load_overload = load
