"""Fix what a simulated rig really is, so that it stays so when the beliefs about it change."""

import numpy as np

from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.rig.geometry import beam_lengths, scanner_position
from c2nlos.settings import Settings

_CLEARANCE_NS = 0.4  # Room for the return's rising edge.
_REACH_M = 0.75  # Circles up to this radius keep their return in the window.


def pin_truth(settings: Settings) -> Settings:
    """Fill in every unset key of `[simulator]` from what the other sections believe."""
    truth, mirrors = settings.simulator, settings.mirrors
    wall = truth.wall or settings.wall
    foot = scanner_position(wall)[:2, None]
    reach_m = max(_REACH_M, float(np.linalg.norm(settings.pattern.sampled(256), axis=-1).max()))
    nearest = foot * reach_m / max(float(np.linalg.norm(foot)), reach_m)
    window_ns = (settings.picoharp.offset_ps + settings.picoharp.sync_offset_ps) / 1000
    flight_ns = float(beam_lengths(nearest, wall)[0]) / RANGE_M_PER_S * 1e9
    delay_ns = (window_ns + _CLEARANCE_NS - flight_ns) % (1e9 / truth.laser_hz)
    if settings.time_zero.source == "rig" or settings.time_zero.delay_ns is not None:
        delay_ns = (settings.time_zero.delay_ns or 0.0) + settings.picoharp.sync_offset_ps / 1000
    pinned = {
        "wall": wall,
        "detector_at_m": truth.detector_at_m or settings.detector.at_m,
        "lag_us": truth.lag_us or mirrors.lag_us,
        "gain": truth.gain or mirrors.gain,
        "volts_per_degree": truth.volts_per_degree or mirrors.volts_per_degree,
        "y_over_x": truth.y_over_x or mirrors.y_over_x,
        "delay_ns": delay_ns if truth.delay_ns is None else truth.delay_ns,
    }
    return settings.model_copy(update={"simulator": truth.model_copy(update=pinned)})
