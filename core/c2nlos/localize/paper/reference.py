"""The paper's Hough transform as a localizer. It has no filter, so tracks are its bare peaks."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

from scipy.special import gammainc

from c2nlos._util.arrays import Floats32
from c2nlos.localize.paper.hough import ANGLES, BINS, PaperHough
from c2nlos.model.frame import Frame
from c2nlos.model.track import Track
from c2nlos.settings.search import Search

PAPER_METHOD = ('search.method "paper"', '"events"')  # It, and what to use where it cannot be.
_TOP_SPEED_M_S = 3.0
_hough = functools.lru_cache(maxsize=1)(PaperHough)


def paper_objects(
    search: Search, radius_m: float, angle_rad: Floats32, range_m: Floats32, fwhm_m: float
) -> list[Track]:
    """Take peaks until one holds no more photons than chance would give it.

    The paper is told how many objects there are. This test stands in for that.
    """
    hough = _hough(search, radius_m)
    chance = search.false_alarm_rate / (hough.amplitudes * ANGLES * BINS)
    found: list[Track] = []
    while len(found) < search.max_objects:
        peak, angle_rad, range_m = hough.take_strongest(angle_rad, range_m, fwhm_m)
        if peak is None:
            break
        expected = peak.photons_nearby + math.sqrt(peak.photons_nearby / 10) + 0.1
        if peak.photons < 1.5 * expected or gammainc(peak.photons, expected) > chance:
            break
        # About one cell either way.
        across_m2 = (hough.step_m2 / (2 * radius_m)) ** 2
        along_m2 = (hough.step_m2 / (2 * max(peak.position_m[2], 0.05))) ** 2
        covariance_m2 = (across_m2, 0.0, 0.0, 0.0, across_m2, 0.0, 0.0, 0.0, along_m2)
        photons = peak.photons - peak.photons_nearby
        found.append(Track(len(found), peak.position_m, (0.0,) * 3, covariance_m2, 0.0, photons))
    return found


class PaperTracker:
    """Gives each peak the id of the nearest one in the frame before."""

    def __init__(self, identities: Iterator[int]) -> None:
        self._identities = identities
        self._last: list[Track] = []
        self._time_s = 0.0

    def step(self, frame: Frame, search: Search) -> tuple[Track, ...]:
        """Take in one revolution."""
        frame.pattern.require_confocal_circle(*PAPER_METHOD)
        reach_m = 0.1 + _TOP_SPEED_M_S * abs(frame.time_s - self._time_s)
        tracks = []
        for track in paper_objects(
            search, frame.radius_m, frame.angle_rad, frame.range_m, frame.response.fwhm_m
        ):
            gaps_m = [math.dist(track.position_m, last.position_m) for last in self._last]
            if gaps_m and min(gaps_m) < reach_m:
                identity = self._last.pop(gaps_m.index(min(gaps_m))).id
            else:
                identity = next(self._identities)
            tracks.append(replace(track, id=identity))
        self._last, self._time_s = tracks.copy(), frame.time_s
        return tuple(tracks)
