"""Measure smoothed tracks against causal ones. Tests run these small, and benchmarks in full."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from c2nlos._comparing.scoring import score_tracks
from c2nlos.settings.search import Search
from c2nlos.tracking._smoothing.passes import smoothed
from c2nlos.tracking.localizer import Localizer
from support.truth.synthetic import Thing, orbit


def bouncing(start_m=(-0.4, 0.3, 2.2), drop_m=0.6, velocity_m_s=(0.15, 0.0, 0.05)):
    """Return the path of a ball that is dropped, and that loses nothing when it bounces."""
    fall_s = np.sqrt(2 * drop_m / 9.81)

    def path(time_s):
        from_top_s = (time_s + fall_s) % (2 * fall_s) - fall_s
        return start_m + np.outer(time_s, velocity_m_s) - np.outer(from_top_s**2, (0, 9.81 / 2, 0))

    return path


def shuttling(start_m=(-0.3, 0.1, 2.0), end_m=(0.3, 0.0, 2.4), move_s=0.8, rest_s=0.7):
    """Return the path of a stage that goes to and fro, and starts and stops at once."""
    times_s = np.cumsum([0, rest_s, move_s, rest_s, move_s])

    def path(time_s):
        share = np.interp(time_s % times_s[-1], times_s, [0, 0, 1, 1, 0])
        return start_m + np.outer(share, np.subtract(end_m, start_m))

    return path


def wandering(centre_m=(0.0, 0.0, 2.2), seed=0):
    """Return the path of something held in a hand, which moves in bursts at 0.2 to 3 Hz."""
    random = np.random.default_rng(seed)
    rates_hz = np.geomspace(0.2, 3, 8) * random.uniform(0.9, 1.1, (3, 8))
    phases = random.uniform(0, 2 * np.pi, (3, 8))

    def path(time_s):
        waves = np.sin(2 * np.pi * rates_hz * time_s[:, None, None] + phases)
        liveliness = np.sin(0.9 * time_s[:, None]).clip(0) ** 2
        return centre_m + liveliness * (0.02 * waves / rates_hz**1.5).sum(axis=2)

    return path


PATHS = {
    "still": (0.3, -0.2, 2.4),
    "0.5 m/s on a curve": orbit((0.0, 0.1, 2.4), 0.6, 0.5),
    "3 m/s on a curve": orbit((0.1, -0.1, 2.5), 0.6, 3.0),
    "a bouncing ball": bouncing(),
    "a stage that starts and stops": shuttling(),
    "a hand that moves and rests": wandering(),
}


def tracked(frames, search=None, smooth=True, progress=None):
    """Return each frame's time and tracks."""

    def play(make_localizer, progress):
        localizer = make_localizer(search or Search())
        for count, frame in enumerate(frames, 1):
            yield frame, localizer.step(frame)
            progress(count / len(frames))

    results = smoothed(play, progress) if smooth else play(Localizer, lambda _: None)
    return [(frame.time_s, result.tracks) for frame, result in results]


class Errors(NamedTuple):
    """For each object in each frame, the errors of its track. NaN where none is near."""

    position_m: np.ndarray
    velocity_m_s: np.ndarray
    squared_sigmas: np.ndarray

    @classmethod
    def of(cls, run, truth):
        """`truth` maps a time to rows of position and velocity."""
        states = [np.reshape(truth(time_s), (-1, 6)) for time_s, _ in run]
        got = score_tracks([tracks for _, tracks in run], [each[:, :3] for each in states])
        listed = np.arange(got.row.shape[1]) < np.c_[[len(each) for each in states]]
        # A row of -1 picks the last velocity, which is NaN.
        found_m_s = np.array([*(t.velocity_m_s for _, each in run for t in each), [np.nan] * 3])
        error_m_s = np.linalg.norm(found_m_s[got.row[listed]] - np.vstack(states)[:, 3:], axis=1)
        return cls(got.distance_m[listed], error_m_s, got.squared_sigmas[listed])

    @property
    def is_held(self):
        return np.isfinite(self.position_m)

    @property
    def coverage(self):
        """The share of rows whose 95 % ellipsoid holds the truth."""
        return np.mean(self.squared_sigmas[self.is_held] < chi2.ppf(0.95, 3))


def truth_of(things: list[Thing]):
    def truth(time_s):
        return [
            np.r_[each.at(time_s), (each.at(time_s + 5e-5) - each.at(time_s - 5e-5)) / 1e-4]
            for each in things
        ]

    return truth


def rms(causal, smooth, column="position_m"):
    """Return the RMS errors of both, over the rows that both have."""
    both = causal.is_held & smooth.is_held
    return [np.sqrt(np.mean(getattr(each, column)[both] ** 2)) for each in (causal, smooth)]
