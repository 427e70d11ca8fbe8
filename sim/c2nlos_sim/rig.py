"""The whole simulated rig, in virtual time and with no sockets."""

import math

import numpy as np

from c2nlos._util.arrays import Floats, Ints, Words
from c2nlos._util.units import FWHM_PER_SIGMA, RANGE_M_PER_S
from c2nlos.calibration.truth import pin_truth
from c2nlos.errors import DeviceError
from c2nlos.model.stream import StreamInfo
from c2nlos.protocol.messages import Body
from c2nlos.rig.waveform import Waveform, scan_waveform
from c2nlos.settings import Settings
from c2nlos.settings.devices import PicoHarp
from c2nlos_sim import photons
from c2nlos_sim.galvos import Galvos
from c2nlos_sim.revolutions import Revolutions
from c2nlos_sim.room import Room
from c2nlos_sim.scene import Scene, load_scene

_SLICE_S = 1e-4
_BASE_BIN_S = 4e-12
_TIMEBASE_HZ = 100e6
_AFTERPULSE_DECAY_S = 200e-9
_OUTPUT_RANGE_V = 10.0
_GATE_EDGE_NS = 0.06


class SimulatedRig:
    """Mirrors, wall, scene, detector and time tagger.

    Time passes only in `advance`, and commands act at `time_s`. The words depend on the seed, the
    commands and their times, and not on the steps in which time is advanced. The rig starts with
    the mirrors at 0 V and the shutter closed.
    """

    def __init__(self, settings: Settings, scene: Scene | None = None) -> None:
        self._settings = settings
        self._truth = truth = pin_truth(settings).simulator
        self._room = Room(scene or load_scene(truth.scene), settings)
        self._galvos = Galvos(settings)
        self._revolutions = Revolutions(truth)
        self._slice_syncs = 1 << round(math.log2(_SLICE_S * truth.laser_hz))
        self.slice_s = self._slice_syncs / truth.laser_hz
        self._slice = self._stream_start = self._streams = 0
        self._rng: np.random.Generator | None = None
        self._states = np.zeros(1, photons.STATE)
        self._work = np.empty((len(self._room.bodies), 8))
        self._arrivals = np.empty(photons.MOST_PER_SLICE)
        self._words = np.empty(8 * photons.MOST_PER_SLICE, np.uint32)
        per_ps = truth.laser_hz * 1e-12
        self._set(
            period_s=1 / truth.laser_hz,
            per_metre=truth.laser_hz / RANGE_M_PER_S,
            wall=truth.wall_cps / truth.laser_hz,
            ambient=truth.ambient_cps / truth.laser_hz,
            sigma=truth.jitter_fwhm_ps / FWHM_PER_SIGMA * per_ps,
            tail=truth.tail_ps * per_ps,
            tail_fraction=truth.tail_fraction,
            drift=truth.drift_ps_s * per_ps,
            dead=truth.dead_time_ns * 1000 * per_ps,
            afterpulsing=truth.afterpulsing,
            afterpulse_decay=_AFTERPULSE_DECAY_S * truth.laser_hz,
            slice_syncs=self._slice_syncs,
            marker_word=photons.OVERFLOW_WORD | 1 << (15 + settings.scan.marker),
        )
        self.shutter_open = False
        self.gate(truth.gate_ns)
        self._hold(np.zeros(2))

    @property
    def time_s(self) -> float:
        """Time since the rig was made, which is the scene's time."""
        return self._slice * self.slice_s

    @property
    def stream_start_s(self) -> float:
        """When the newest stream began."""
        return self._stream_start / self._truth.laser_hz

    @property
    def streaming(self) -> bool:
        """Whether the tagger is running."""
        return self._rng is not None

    @property
    def volts(self) -> tuple[float, float]:
        """What the two outputs give now."""
        sample = int((self.time_s - self._played_s) * self._playing.sample_rate_hz)
        count = self._playing.volts.shape[1]
        x, y = self._playing.volts[:, sample % count if self.looping else min(sample, count - 1)]
        return float(x), float(y)

    def sweep(self, volts: Floats, sample_rate_hz: float) -> float:
        """Start playing `volts` (2, samples) once, and return how long that takes."""
        waveform = self._clocked(volts, sample_rate_hz)
        self._play(waveform, self._galvos.settled(waveform.volts), looping=False)
        return 1 / waveform.rate_hz

    def loop(self, volts: Floats, sample_rate_hz: float) -> float:
        """Repeat `volts` with a marker, and return the sample rate by the DAQ's own clock."""
        waveform = self._clocked(volts, sample_rate_hz)
        self._play(waveform, self._galvos.looping(waveform.volts, waveform.rate_hz), looping=True)
        self._revolutions.begin_loop(self._now, self._truth.laser_hz / waveform.rate_hz)
        return _coerced(sample_rate_hz)

    def halt(self) -> tuple[float, float]:
        """Hold the outputs where they are, and return their volts."""
        held = self.volts
        self._hold(np.array(held))
        return held

    def shutter(self, is_open: bool) -> None:
        """Let the laser through, or leave only ambient light."""
        self.shutter_open = is_open
        self._set(laser=is_open)

    def gate(self, span_ns: tuple[float, float] | None) -> None:
        """Let the detector see only these delays in the tagger, or with None all of them."""
        per_ns = self._truth.laser_hz * 1e-9
        opens_ns, closes_ns = span_ns or (0.0, math.inf)
        # The gate follows the laser, so it stays with the light if the sync offset changes.
        self._gate_opens = opens_ns * per_ns
        self._set(
            gate_opens=self._gate_opens,
            gate_length=(closes_ns - opens_ns) * per_ns,
            gate_edge=_GATE_EDGE_NS * per_ns,
        )

    def rearrange(self, sees_wall: bool) -> None:
        """Do as a user does for a calibration: switch the gate off, and aim the detector.

        It is aimed at the laser's spot if `sees_wall`, and otherwise as it is for a run.
        """
        self.gate(None)
        self._galvos.is_aligned = sees_wall
        self.halt()

    def start_stream(self, picoharp: PicoHarp | None = None) -> StreamInfo:
        """Start the tagger afresh, with the window of `picoharp` or else of the rig's settings."""
        window, laser_hz = picoharp or self._settings.picoharp, self._truth.laser_hz
        resolution_s, offset_s = _BASE_BIN_S * 2**window.binning, window.offset_ps * 1e-12
        self._rng, marker_rng = np.random.default_rng([self._truth.seed, self._streams]).spawn(2)
        self._streams += 1
        self._stream_start = self._now
        self._revolutions.begin_stream(self._now, marker_rng)
        self._set(
            slice=self._slice,
            stream_start=self._now,
            delay=((self._truth.delay_ns or 0) * 1e-9 - window.sync_offset_ps * 1e-12) * laser_hz,
            gate_opens=self._gate_opens - window.sync_offset_ps * 1e-12 * laser_hz,
            offset=offset_s * laser_hz,
            bin=resolution_s * laser_hz,
            blind_until=0,
            afterpulse_at=math.inf,
        )
        return StreamInfo(laser_hz, resolution_s, offset_s=offset_s, device="c2nlos simulator")

    def stop_stream(self) -> None:
        """Stop the tagger."""
        self._rng = None

    def advance(self, to_s: float) -> Words:
        """Let time pass, in whole slices and no further than `to_s`, and return the new words."""
        end = max(self._slice, math.floor(to_s / self.slice_s + 1e-6))
        blocks = []
        if self._rng is not None and end > self._slice:
            markers = np.array(self._revolutions.markers_before(end * self._slice_syncs), np.int64)
            while self._slice < end:
                blocks.append(self._render(self._rng, markers, end, self._states))
                self._slice = int(self._states["slice"][0])
        self._slice = end
        return blocks[0] if len(blocks) == 1 else np.concatenate([self._words[:0], *blocks])

    def take_truth(self) -> list[Body]:
        """Describe each revolution of this stream that has ended since the last call.

        `time_s` is its middle and `end_s` its end, both since the stream began.
        """
        laser_hz, ended = self._truth.laser_hz, self._revolutions.ended
        truths = [
            {
                "frame": frame,
                "time_s": ((start + end) / 2 - self._stream_start) / laser_hz,
                "end_s": (end - self._stream_start) / laser_hz,
                "objects": self._room.objects_at((start + end) / 2 / laser_hz),
            }
            for frame, start, end in ended
        ]
        ended.clear()
        return truths

    def count_rate_hz(self) -> float:
        """Meter the detector over the next few milliseconds, without disturbing the stream."""
        states, slices = self._states.copy(), 40
        meter = states[0]
        meter["slice"], meter["offset"], meter["bin"] = self._slice, 0, 1
        meter["blind_until"], meter["afterpulse_at"] = 0, math.inf
        rng = np.random.default_rng(self._slice)
        words = self._render(rng, np.empty(0, np.int64), self._slice + slices, states)
        metered_s = int(meter["slice"] - self._slice) * self.slice_s
        return np.count_nonzero(words < photons.OVERFLOW_WORD) / metered_s

    @property
    def _now(self) -> int:
        return self._slice * self._slice_syncs

    def _render(
        self, rng: np.random.Generator, markers: Ints, end: int, states: photons.Records
    ) -> Words:
        room = self._room
        tables = (self._spot, room.bodies, room.places, room.points)
        scratch = (self._work, self._arrivals, self._words)
        return self._words[: photons.render(rng, states, *tables, markers, end, *scratch)].copy()

    def _set(self, **fields: float) -> None:
        for name, value in fields.items():
            self._states[name] = value

    def _clocked(self, volts: Floats, sample_rate_hz: float) -> Waveform:
        volts = np.array(volts, dtype=np.float64)
        if volts.ndim != 2 or len(volts) != 2 or volts.shape[1] < 2:
            raise DeviceError(
                f"The scanner needs volts of shape (2, 2 or more), not {volts.shape}."
            )
        if not (np.abs(volts).max() <= _OUTPUT_RANGE_V and 1 <= sample_rate_hz <= 1e7):
            raise DeviceError(
                f"The scanner gives at most {_OUTPUT_RANGE_V:g} V, at 1 to 10 million samples a "
                "second. Keep the waveform within that."
            )
        return Waveform(volts, _coerced(sample_rate_hz) * (1 + self._truth.clock_ppm * 1e-6))

    def _hold(self, volts_xy: Floats) -> None:
        still = Waveform(np.column_stack([volts_xy, volts_xy]), 1.0)
        self._play(still, self._galvos.settled(still.volts), looping=False)

    def _play(self, waveform: Waveform, spot: Floats, looping: bool) -> None:
        self._playing, self._played_s = waveform, self.time_s
        self._spot, self.looping = spot, looping
        self._revolutions.halt()
        self._set(
            spot_start=self._now,
            spot_rate=waveform.sample_rate_hz / self._truth.laser_hz,
            spot_repeats=looping,
            brightest=spot[:, photons.BRIGHTNESS].max(),
            reach_m=max(
                np.hypot(*spot[:, x : x + 2].T).max() for x in (photons.LASER_X, photons.SEEN_X)
            ),
        )


def scanning_rig(settings: Settings, scene: Scene | None = None) -> SimulatedRig:
    """Return a rig at time 0 that already scans, with its shutter open."""
    waveform = scan_waveform(settings)
    rig = SimulatedRig(settings, scene)
    rig.loop(waveform.volts, waveform.sample_rate_hz)
    rig.shutter(True)
    return rig


def _coerced(sample_rate_hz: float) -> float:
    return _TIMEBASE_HZ / round(_TIMEBASE_HZ / sample_rate_hz)
