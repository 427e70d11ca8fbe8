"""T3 streams with known truth, made without the product's simulator or decoder."""

import struct
from dataclasses import dataclass

import numpy as np

from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.ingest.stage import Ingest
from c2nlos.model.stream import PICOHARP_T3, StreamInfo
from c2nlos.settings import Settings

M_PER_PS = 299_792_458e-12 / 2
HYDRAHARP_V1, MULTIHARP = 0x00010304, 0x00010307
RECORD_TYPES = (PICOHARP_T3, HYDRAHARP_V1, 0x01010304, 0x00010305, 0x00010306, MULTIHARP)


def encode(sync, dtime, markers=(), record_type=PICOHARP_T3, mask=1, channel=0):
    """Return the words for photons and markers, in order of time."""
    markers = np.asarray(markers, np.int64)
    sync, dtime = np.asarray(sync, np.int64), np.asarray(dtime, np.int64)
    mask = np.asarray(mask)
    if record_type == PICOHARP_T3:
        wrap, overflow = 65536, 0xF0000000
        photon, marker = (channel + 1) << 28 | dtime << 16, 15 << 28 | mask << 16
    else:
        wrap, overflow = 1024, 0xFE000001
        photon, marker = channel << 25 | dtime << 10, (64 + mask) << 25
    wraps = np.arange(1, max(sync.max(initial=0), markers.max(initial=0)) // wrap + 1) * wrap
    words = [np.full(len(wraps), overflow), marker | markers % wrap, photon | sync % wrap]
    order = np.argsort(np.concatenate([wraps, markers, sync]), kind="stable")
    words = np.concatenate(words)[order].astype(np.uint32)
    if record_type not in (PICOHARP_T3, HYDRAHARP_V1):
        # These devices write one record for a run of overflows.
        is_wrap = words == overflow
        steps = np.diff(np.r_[0, is_wrap, 0])
        first, after = np.flatnonzero(steps == 1), np.flatnonzero(steps == -1)
        is_short = after - first < 1024
        words[first[is_short]] += (after - first - 1)[is_short].astype(np.uint32)
        is_wrap[first] = False
        for a, b in zip(first[~is_short], after[~is_short], strict=True):
            is_wrap[a:b] = False
        words = words[~is_wrap]
    return words


def same_frames(first, second):
    """Tell whether two runs gave the same frames, bit for bit."""

    def values(frame):
        fields = vars(frame) | vars(frame.response) | {"response": 0}
        return [np.asarray(value).tobytes() for value in fields.values()]

    return [*map(values, first)] == [*map(values, second)]


@dataclass
class Rig:
    """A scan of a slanted wall. Photon numbers are means per revolution."""

    wall: float = 1500
    ambient: float = 500
    target: float = 200
    position_m: tuple = (0.3, -0.2, 1.5)
    radius_m: float = 0.5
    slant_deg: float = 30
    azimuth_deg: float = 37  # Which way the beam leans.
    shading: float = 0  # Depth to which the wall's brightness varies round the circle.
    shadow: float = 0  # Share of the circle, from the marker on, that returns nothing.
    distance_m: float = 2.0
    delay_m: float = 0.6  # Of the circle's centre.
    drift_m_s: float = 0
    fwhm_ps: float = 80
    tail: float = 0  # Share of the light that comes late.
    tail_ps: float = 150
    dead_ns: float = 0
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

    @property
    def bins(self):
        return 4096 if self.record_type == PICOHARP_T3 else 32768

    def markers(self, revolutions):
        return (self.first_marker + self.period * np.arange(revolutions + 1)).astype(np.int64)

    def distance_to(self, point_m, turn):
        x, y = (self.radius_m * f(2 * np.pi * turn) for f in (np.cos, np.sin))
        return np.sqrt((point_m[0] - x) ** 2 + (point_m[1] - y) ** 2 + point_m[2] ** 2)

    def zero_m(self, turn, time_s=0.0):
        slant, azimuth = np.radians([self.slant_deg, self.azimuth_deg])
        lean = np.sin(slant) * np.array([np.cos(azimuth), np.sin(azimuth)])
        mirrors = self.distance_m * np.array([*lean, np.cos(slant)])
        path_m = self.distance_to(mirrors, turn) - self.distance_m
        return path_m + self.delay_m + self.drift_m_s * time_s

    def photons(self, start, stop):
        """Return sync and dtime between two times, given in revolutions from the first marker."""
        rng = np.random.default_rng([self.seed, int(start + 1)])
        counts = rng.poisson(
            np.array([self.wall, self.target, self.stray, self.ambient]) * (stop - start)
        )
        kind = np.repeat(np.arange(4), counts)
        turn = rng.uniform(start, stop, len(kind))
        sync = (self.first_marker + self.period * turn).astype(np.int64)
        jitter = rng.normal(0, self.fwhm_ps / 2.355, len(kind))
        jitter += (rng.random(len(kind)) < self.tail) * rng.exponential(self.tail_ps, len(kind))
        delay_m = np.where(kind == 2, self.stray_m, self.zero_m(turn, sync / self.laser_hz))
        delay_m += (kind == 1) * self.distance_to(self.position_m, turn) + jitter * M_PER_PS
        bins, period_ps = self.bins, 1e12 / self.laser_hz
        delay_ps = delay_m / M_PER_PS % period_ps
        delay_ps[kind == 3] = rng.uniform(0, min(bins * self.bin_ps, period_ps), counts[3])
        seen = (delay_ps < bins * self.bin_ps) & (delay_ps * M_PER_PS >= self.gate_m) & (sync >= 0)
        seen &= (kind != 0) | (jitter >= self.rise_cut_ps)
        seen &= (kind != 0) | (rng.random(len(kind)) >= self.shading * np.sin(np.pi * turn) ** 2)
        seen &= (kind == 3) | (turn % 1 >= self.shadow)
        if self.dead_ns:
            time_ns = (sync * period_ps + delay_ps) / 1000
            order = np.argsort(time_ns)
            seen[order[1:]] &= np.diff(time_ns[order]) > self.dead_ns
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

    def zero_error_m(self, ingest):
        """Return how far the newest time zero is off in each sector."""
        found_m = ingest.alignment()["wall_s"] * 1e12 * M_PER_PS
        turn = (np.arange(len(found_m)) + 0.5) / len(found_m)
        cycle_m = 1e12 / self.laser_hz * M_PER_PS
        return (found_m - self.zero_m(turn, ingest.time_s) + cycle_m / 2) % cycle_m - cycle_m / 2

    def range_bias_m(self, frames):
        """Return the shift that best fits each frame's own response to the target's photons."""
        shifts = np.linspace(-0.01, 0.01, 201)
        score = np.zeros_like(shifts)
        for frame in frames:
            off = frame.range_m - self.distance_to(self.position_m, frame.turn)
            offsets, shares = frame.response.offsets_m, frame.response.shares
            density = np.interp(off[abs(off) < 0.3] - shifts[:, None], offsets, shares, 0, 0)
            score += np.log(density + 0.01 * shares.max()).sum(axis=1)
        return shifts[score.argmax()] if score.any() else np.nan


def random_rig(seed, **fixed):
    """Draw a rig whose wall and target both fall inside the window."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    drawn = {
        "seed": seed,
        "record_type": int(rng.choice(RECORD_TYPES[:1] * 4 + RECORD_TYPES)),
        "laser_hz": float(rng.choice([5e6, 10e6, 10e6, 20e6, 19_999_131.0, 40e6])),
        "scan_hz": between(40, 300),
        "bin_ps": float(rng.choice([8, 8, 16, 25, 32])),
        "radius_m": rng.uniform(0.2, 0.8),
        "slant_deg": rng.uniform(0, 55),
        "azimuth_deg": rng.uniform(0, 360),
        "distance_m": rng.uniform(1.5, 4),
        "shading": rng.uniform(0, 0.7),
        "delay_m": rng.uniform(0.8, 1.8),
        "position_m": (*rng.uniform(-0.6, 0.6, 2), rng.uniform(0.6, 1.8)),
        "fwhm_ps": between(35, 200),
        "tail": rng.choice([0, 0.3, 0.6]),
        "tail_ps": between(80, 400),
        "dead_ns": rng.choice([0, 90]),
        "wall": between(400, 4000),
        "ambient": between(50, 2000),
        "first_marker": int(rng.integers(0, 60_000)),
    }
    return Rig(**drawn | {k: v(rng) if callable(v) else v for k, v in fixed.items()})


def cut(words, most, seed=0):
    """Split words into blocks of random sizes, from 0 to `most`."""
    ends = np.cumsum(np.random.default_rng(seed).integers(0, most + 1, 2 * len(words) // most + 1))
    return np.split(words, ends[ends < len(words)])


def ptu_bytes(words, extra=b"", **changes):
    """Return a .ptu file as another program would write it."""
    tags = {
        "Measurement_Mode": 3,
        "MeasDesc_GlobalResolution": 1e-7,
        "MeasDesc_Resolution": float(np.float32(8e-12)),
        "TTResult_SyncRate": 10_000_000,
        "TTResult_NumberOfRecords": len(words),
        "TTResultFormat_TTTRRecType": PICOHARP_T3,
        "TTResultFormat_BitsPerRecord": 32,
    }
    header = b"PQTTTR\0\0" + b"00.0.1\0\0" + extra
    for name, value in (tags | changes).items():
        code, kind = ("d", 0x20000008) if isinstance(value, float) else ("q", 0x10000008)
        header += struct.pack(f"<32siI{code}", name.encode(), -1, kind, value)
    return header + struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0) + words.tobytes()


def pt3_bytes(words, count=None, mode=3, imaging_words=0):
    """Return a .pt3 file at 10 MHz and 8 ps."""
    header = bytearray(728 + 4 * imaging_words)
    struct.pack_into("<16s6s", header, 0, b"PicoHarp 300", b"2.0")
    struct.pack_into("<5i", header, 332, 32, 1, 1, 0, mode)
    struct.pack_into("<f", header, 584, 0.008)
    struct.pack_into("<i", header, 704, 10_000_000)
    struct.pack_into("<2i", header, 720, len(words) if count is None else count, imaging_words)
    return bytes(header) + words.tobytes()
