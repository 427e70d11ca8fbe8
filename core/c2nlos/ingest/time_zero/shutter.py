"""Notice a revolution during which the shutter moved. A wall fitted to one is often wrong."""

import math

import numpy as np

from c2nlos._util.arrays import Floats32

_SURE = 4.0  # Standard deviations.
_END = 1 / 64  # Of a turn.
_MIDWAY = (0.4, 0.5)  # Light from here on leaves enough of the wall to fit.


def is_partly_lit(turn: Floats32, turn_before: Floats32 | None) -> bool:
    """Tell whether the light came on or went off, given when this turn's photons came."""
    if turn_before is None:
        return _is_lit_late(turn)
    if _is_lit_late(turn) and not _is_lit_late(turn_before):
        return True
    rise = len(turn) - len(turn_before)
    if abs(rise) <= max(_SURE * math.sqrt(len(turn) + len(turn_before)), len(turn_before) / 10):
        return False
    early_rise = np.count_nonzero(turn < 1 / 8) - np.count_nonzero(turn_before < 1 / 8)
    return bool(early_rise / rise < 1 / 32)


def _is_lit_late(turn: Floats32) -> bool:
    # A turn's two ends are neighbours on the wall, so steady light is alike at both.
    first, last = np.count_nonzero(turn < _END), np.count_nonzero(turn >= 1 - _END)
    low, high = _MIDWAY
    midway = np.count_nonzero((turn >= low) & (turn < high)) * _END / (high - low)
    return bool(last - max(first, midway) > max(_SURE * math.sqrt(last), last / 2))
