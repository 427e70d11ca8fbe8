"""Light that is broad in range, as that of a floor or a side wall is, in a whole sinogram."""

import numpy as np
from scipy.ndimage import gaussian_filter, grey_opening

from c2nlos._util.arrays import Floats32

CLUTTER_WARNING = (
    "The light is spread too widely to come from one object, so the scene is deep or cluttered."
)
_SMOOTH_M = 0.02
_BROAD_M = 0.25
_ROOM_M = 0.4  # No single object is this deep from every spot.
_ROOM_SHARE = 0.48  # A standing person's is about 0.4, and a floor's 0.6.


def broad_light(values: Floats32, bin_m: float) -> tuple[Floats32, Floats32]:
    """Return `values[angle, range]` smoothed, and the part of that which is broad in range."""
    smooth = _smoothed(values, _SMOOTH_M / 2 / bin_m)
    return smooth, _smoothed(_opened(smooth, _BROAD_M / bin_m), _SMOOTH_M / bin_m)


def smoothed_noise(smooth: Floats32, bin_m: float) -> Floats32:
    """Return the standard deviation of photon counts that `broad_light` has smoothed."""
    impulse = np.zeros(smooth.shape, np.float32)
    impulse[0, smooth.shape[1] // 2] = 1
    return np.asarray(
        np.sqrt(smooth.clip(0) * (_smoothed(impulse, _SMOOTH_M / 2 / bin_m) ** 2).sum())
    )


def is_cluttered(values: Floats32, bin_m: float) -> bool:
    """Say whether much of the light above the ambient comes from all over, as a room's does."""
    # Coarse cells are enough for this, and have little noise.
    rows = np.arange(0, len(values), max(len(values) // 45, 1))
    size = max(round(_SMOOTH_M / bin_m), 1)
    if values.shape[1] * bin_m < 2 * _ROOM_M:
        return False
    whole = values[:, : values.shape[1] // size * size].reshape(len(values), -1, size)
    cells = np.add.reduceat(whole.sum(axis=2), rows) / np.diff(rows, append=len(values))[:, None]
    smooth = _smoothed(cells.astype(np.float32), 1.0)
    broad = _opened(smooth, _ROOM_M / (size * bin_m))
    # Ambient light and the wall's tail never rise with range.
    noise = float(np.percentile(np.abs(cells - smooth), 68)) / 3.3  # What smoothing leaves of it.
    under = np.minimum.accumulate(broad, axis=1) + 3 * noise
    beyond = slice(round(_ROOM_M / 2 / (size * bin_m)), None)
    room, risen = (np.maximum(part - under, 0)[:, beyond].sum() for part in (broad, smooth))
    return bool(room > _ROOM_SHARE * risen > 0)


def _smoothed(values: Floats32, bins: float) -> Floats32:
    return np.asarray(gaussian_filter(values, (len(values) / 90, bins), mode=("wrap", "nearest")))


def _opened(values: Floats32, bins: float) -> Floats32:
    return np.asarray(grey_opening(values, (1, 2 * round(bins / 2) + 1), mode="nearest"))
