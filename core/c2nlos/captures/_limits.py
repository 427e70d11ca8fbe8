"""How large a still capture may be. Each reader checks this before it reads the histograms."""

import math

from c2nlos.captures.containers import shape_text
from c2nlos.errors import InputError

MAX_BINS = 2**16
MAX_GRID_SIDE = 128  # Finer grids are summed down to this.
MAX_GRID_VALUES = 2**28  # After that summing.
MAX_OTHER_VALUES = 2**27


def require_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse histograms [x, y, bin] of a grid, or [point, bin], that would fill the memory."""
    *spots, bins = shape
    if len(spots) == 2:
        held = math.prod(min(side, MAX_GRID_SIDE) for side in spots) * bins
        limit, which = MAX_GRID_VALUES, f"a grid, summed to {MAX_GRID_SIDE} points a side,"
    else:
        held, limit, which = math.prod(shape), MAX_OTHER_VALUES, "a capture that is no grid"
    if held > limit:
        raise InputError(
            f"`{name}` is too large: {shape_text(shape)}, and the limit for {which} is {limit:,} "
            "values. Crop it or sum neighbouring bins, and save it again."
        )
