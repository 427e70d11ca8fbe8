"""Pulses on the other marker inputs, as from a camera."""

import math
from collections import defaultdict

from c2nlos.settings import Settings


def with_pulses(markers: list[int], settings: Settings, start: int, end: int) -> dict[int, int]:
    """Add the pulses from the laser period `start` up to `end` to the scan's markers.

    Returns the mask of inputs for each laser period that has any, in order of time.
    """
    masks = defaultdict(int, dict.fromkeys(markers, 1 << settings.scan.marker - 1))
    laser_hz = settings.simulator.laser_hz
    for train in settings.simulator.pulses:
        first, period = train.start_s * laser_hz, laser_hz / train.rate_hz
        after = max(math.floor((start - first) / period), 0)
        for number in range(after, math.ceil((end - first) / period) + 1):
            if start <= (at := round(first + number * period)) < end:
                masks[at] |= 1 << train.input - 1
    return dict(sorted(masks.items()))
