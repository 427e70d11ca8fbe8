"""Keep Python's garbage collector out of the way while libraries load or numba compiles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS = 100_000  # New ones between collections. It is usually under 1,000.


@contextmanager
def few_collections() -> Iterator[None]:
    """Collect seldom. Both make many objects that last, which every collection would search."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
