"""T3 streams with known truth, made without the product's simulator or decoder."""

from dataclasses import dataclass

import numpy as np

from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.ingest.stage import Ingest
from c2nlos.settings import Settings
from c2nlos.stream import PICOHARP_T3, StreamInfo

M_PER_PS = 299_792_458e-12 / 2
HYDRAHARP_V1, MULTIHARP = 0x00010304, 0x00010307


def encode(sync, dtime, markers=(), record_type=PICOHARP_T3, mask=1, channel=0):
    """Return the words for photons and markers, in order of time."""
    markers = np.asarray(markers, np.int64)
    sync, dtime = np.asarray(sync, np.int64), np.asarray(dtime, np.int64)
    if record_type == PICOHARP_T3:
        wrap, overflow = 65536, 0xF0000000
        photon, marker = (channel + 1) << 28 | dtime << 16, 15 << 28 | mask << 16
    else:
        wrap, overflow = 1024, 0xFE000001
        photon, marker = channel << 25 | dtime << 10, (64 + mask) << 25
    wraps = np.arange(1, max(sync.max(initial=0), markers.max(initial=0)) // wrap + 1) * wrap
    words = [np.full(len(wraps), overflow), marker | markers % wrap, photon | sync % wrap]
    order = np.argsort(np.concatenate([wraps, markers, sync]), kind="stable")
    return np.concatenate(words)[order].astype(np.uint32)


@dataclass
class Rig:
    """A scan of a slanted wall. Photon numbers are means per revolution."""

    wall: float = 1500
    ambient: float = 500
    target: float = 200
    position_m: tuple = (0.3, -0.2, 1.5)
    radius_m: float = 0.5
    slant_deg: float = 30
    distance_m: float = 2.0
    delay_m: float = 0.6  # Of the circle's centre.
    drift_m_s: float = 0
    fwhm_ps: float = 80
    tail: float = 0
    rise_cut_ps: float = -np.inf  # The wall's photons earlier than this are lost.
    stray: float = 0  # A reflection at the fixed delay `stray_m`.
    stray_m: float = 0.1
    gate_m: float = 0  # Nothing earlier is seen.
    laser_hz: float = 10e6
    scan_hz: float = 130.004
    bin_ps: float = 8
    first_marker: int = 3100
    record_type: int = PICOHARP_T3
    seed: int = 0

    @property
    def stream(self):
        return StreamInfo(self.laser_hz, self.bin_ps * 1e-12, self.record_type)

    @property
    def period(self):
        return self.laser_hz / self.scan_hz

    def markers(self, revolutions):
        return (self.first_marker + self.period * np.arange(revolutions + 1)).astype(np.int64)

    def distance_to(self, point_m, turn):
        x, y = (self.radius_m * f(2 * np.pi * turn) for f in (np.cos, np.sin))
        return np.sqrt((point_m[0] - x) ** 2 + (point_m[1] - y) ** 2 + point_m[2] ** 2)

    def zero_m(self, turn, time_s=0.0):
        slant = np.radians(self.slant_deg)
        mirrors = self.distance_m * np.array([0.8 * np.sin(slant), 0.6 * np.sin(slant), np.cos(slant)])
        path_m = self.distance_to(mirrors, turn) - self.distance_m
        return path_m + self.delay_m + self.drift_m_s * time_s

    def photons(self, start, stop):
        """Return sync and dtime between two times, given in revolutions from the first marker."""
        rng = np.random.default_rng([self.seed, int(start + 1)])
        counts = rng.poisson(np.array([self.wall, self.target, self.stray, self.ambient]) * (stop - start))
        kind = np.repeat(np.arange(4), counts)
        turn = rng.uniform(start, stop, len(kind))
        sync = (self.first_marker + self.period * turn).astype(np.int64)
        jitter = rng.normal(0, self.fwhm_ps / 2.355, len(kind))
        jitter += (rng.random(len(kind)) < self.tail) * rng.exponential(150, len(kind))
        delay_m = np.where(kind == 2, self.stray_m, self.zero_m(turn, sync / self.laser_hz))
        delay_m += (kind == 1) * self.distance_to(self.position_m, turn) + jitter * M_PER_PS
        bins, period_ps = 4096 if self.record_type == PICOHARP_T3 else 32768, 1e12 / self.laser_hz
        delay_ps = delay_m / M_PER_PS % period_ps
        delay_ps[kind == 3] = rng.uniform(0, min(bins * self.bin_ps, period_ps), counts[3])
        seen = (delay_ps < bins * self.bin_ps) & (delay_ps * M_PER_PS >= self.gate_m) & (sync >= 0)
        seen &= (kind != 0) | (jitter >= self.rise_cut_ps)
        return sync[seen], (delay_ps[seen] / self.bin_ps).astype(np.int64)

    def words(self, revolutions, markers=None, then=()):
        """Return a stream. `then` has (revolution, rig) pairs that take over from this rig."""
        starts, rigs = zip((-0.03, self), *then, strict=True)
        stops = [*starts[1:], revolutions + 0.05]
        parts = [rig.photons(a, b) for rig, a, b in zip(rigs, starts, stops, strict=True)]
        markers = self.markers(revolutions) if markers is None else markers
        return encode(*map(np.concatenate, zip(*parts, strict=True)), markers, self.record_type)

    def frames(self, words, changes=None):
        """Return the frames of a stream, and the stage that made them."""
        settings = Settings().changed({"scan.radius_m": self.radius_m} | (changes or {}))
        ingest = Ingest(settings, self.stream)
        return ingest.feed(words) + ingest.finish(), ingest

    def record(self, path, words, **extras):
        with PtuWriter(path, self.stream, **extras) as writer:
            writer.write(words)
        return path

    def zero_error_m(self, frame):
        """Return how far time zero is off in each sector, from where the frame's window ends."""
        bins = 4096 if self.record_type == PICOHARP_T3 else 32768
        turn = (np.arange(len(frame.far_m)) + 0.5) / len(frame.far_m)
        return bins * self.bin_ps * M_PER_PS - frame.far_m - self.zero_m(turn, frame.time_s)

    def range_bias_m(self, frames):
        """Return the shift that best fits each frame's own response to the target's photons."""
        shifts = np.linspace(-0.01, 0.01, 201)
        score = np.zeros_like(shifts)
        for frame in frames:
            off = frame.range_m - self.distance_to(self.position_m, frame.turn)
            offsets, shares = frame.response.offsets_m, frame.response.shares
            density = np.interp(off[abs(off) < 0.3] - shifts[:, None], offsets, shares, 0, 0)
            score += np.log(density + 0.01 * shares.max()).sum(axis=1)
        return shifts[score.argmax()]
