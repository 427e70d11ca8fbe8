"""The whole simulated rig, in virtual time and with no sockets."""

import math
import sys
from collections import deque

import numpy as np

from c2nlos._as_built.tagger import tagger_model
from c2nlos._util.arrays import Floats, Ints, Words
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.calibration.truth import pin_truth
from c2nlos.errors import DeviceError, InputError
from c2nlos.ingest.t3 import Decoder
from c2nlos.model.stream import PICOHARP_T3, StreamInfo
from c2nlos.protocol.messages import Body
from c2nlos.rig.geometry import wall_volts
from c2nlos.rig.waveform import Waveform, scan_waveform
from c2nlos.settings import Settings
from c2nlos.settings.devices import PicoHarp
from c2nlos.settings.tagger import TimeTagger
from c2nlos_sim import photons
from c2nlos_sim._detector import SimulatedDetector
from c2nlos_sim._light import direct_cps
from c2nlos_sim._pulses import with_pulses
from c2nlos_sim.galvos import Galvos
from c2nlos_sim.revolutions import Revolutions
from c2nlos_sim.room import Room
from c2nlos_sim.scene import Scene, load_scene

_SLICE_S = 1e-4
_TIMEBASE_HZ = 100e6
_OUTPUT_RANGE_V = 10.0
_SCAN_SAMPLES = 720


class SimulatedRig:
    """Mirrors, wall, scene, detectors and time tagger.

    Time passes only in `advance`, and commands act at `time_s`. The words depend on the seed, the
    commands and their times, and not on the steps in which time is advanced. The rig starts with
    the mirrors at 0 V and the shutter closed.
    """

    def __init__(self, settings: Settings, scene: Scene | None = None) -> None:
        self._settings = settings
        self._truth = truth = pin_truth(settings).simulator
        _require_detectors(settings)
        self.scene = scene or load_scene(truth.scene)
        self._room = Room(self.scene, settings)
        self._galvos = Galvos(settings)
        self._revolutions = Revolutions(truth)
        self._slice_syncs = 1 << round(math.log2(_SLICE_S * truth.laser_hz))
        self.slice_s = self._slice_syncs / truth.laser_hz
        self._slice = self._stream_start = self._streams = 0
        self._rng: np.random.Generator | None = None
        self._states = np.zeros(len(settings.detector.channels) or 1, photons.STATE)
        self._detectors = [
            SimulatedDetector(settings, truth, k, self._states[k : k + 1])
            for k in range(len(self._states))
        ]
        self._faults = deque(sorted(truth.faults, key=lambda fault: fault.at_s))
        self._is_dimmed = False
        self._work = np.empty((len(self._room.bodies), 8))
        self._arrivals = np.empty(photons.MOST_PER_SLICE)
        self._words = np.empty(8 * photons.MOST_PER_SLICE, np.uint32)
        self._set(
            period_s=1 / truth.laser_hz,
            per_metre=truth.laser_hz / RANGE_M_PER_S,
            slice_syncs=self._slice_syncs,
        )
        self.shutter_open = False
        self._set_up_for_the_scan()
        self._hold(np.zeros(2))
        self._set_up_tagger(settings)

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
        """Let the detectors see only these delays in the tagger, or with None all of them."""
        for detector in self._detectors:
            detector.gate(span_ns)
        self._look(self._laser_m)

    def rearrange(self, sees_wall: bool) -> None:
        """Do as a user does for a calibration: dim the light, switch the gates off, and aim.

        Each detector is aimed at the laser's spot if `sees_wall`, and otherwise as it is for a run.
        """
        if (light := self._settings.light) and not self._is_dimmed:
            self._galvos.is_aligned = self._is_dimmed = True
            centre = self._galvos.settled(np.zeros((2, 1)))
            full_cps = direct_cps(light, centre, self._truth.wall or self._settings.wall)[0]
            dimming = min(1.0, self._truth.wall_cps / max(full_cps, 1.0))
            self._room.bodies_by_detector["strength"][:, list(self._room.lit_cps)] *= dimming
            for detector in self._detectors:
                detector.dim_the_wall()
        self.gate(None)
        self._galvos.is_aligned = sees_wall
        self.halt()

    def start_stream(
        self, picoharp: PicoHarp | None = None, tagger: TimeTagger | None = None
    ) -> StreamInfo:
        """Start the tagger afresh, with the window of these sections or else of the settings."""
        stated = self._settings
        sections = {"picoharp": picoharp or stated.picoharp, "tagger": tagger or stated.tagger}
        self._set_up_tagger(stated.model_copy(update=sections))
        self._rng, marker_rng = np.random.default_rng([self._truth.seed, self._streams]).spawn(2)
        self._streams += 1
        self._stream_start = self._now
        self._revolutions.begin_stream(self._now, marker_rng)
        self._set(
            slice=self._slice,
            stream_start=self._now,
            blind_until=0,
            tagger_blind_until=0,
            afterpulse_at=math.inf,
        )
        return self._stream

    def stop_stream(self) -> None:
        """Stop the tagger."""
        self._rng = None

    def advance(self, to_s: float) -> Words:
        """Let time pass, in whole slices and no further than `to_s`, and return the new words."""
        end = max(self._slice, math.floor(to_s / self.slice_s + 1e-6))
        blocks = []
        masks: dict[int, int] = {}
        if self._rng is not None and end > self._slice:
            scans = self._revolutions.markers_before(end * self._slice_syncs)
            masks = with_pulses(scans, self._settings, self._now, end * self._slice_syncs)
        markers = np.fromiter(masks, np.int64)
        while self._slice < end:
            until = min(end, self._strike_faults())
            if self._rng is not None:
                blocks.append(self._render(self._rng, markers, until, self._states))
                until = int(self._states["slice"][0])
            self._slice = until
        words = blocks[0] if len(blocks) == 1 else np.concatenate([self._words[:0], *blocks])
        if self._truth.pulses:
            self._put_on_inputs(words, list(masks.values()))
        return words

    def _put_on_inputs(self, words: Words, masks: list[int]) -> None:
        """Give each marker record its own mask, since all were rendered on the scan's input."""
        shift = 16 if self._stream.record_type == PICOHARP_T3 else 25
        scans_word, nsync_bits = (
            int(self._states[key][0]) for key in ("marker_word", "nsync_bits")
        )
        changes = np.array(masks, np.uint32) ^ (1 << self._settings.scan.marker - 1)
        words[words >> nsync_bits == scans_word >> nsync_bits] ^= changes << shift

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
        """Meter all the detectors over the next few milliseconds, without disturbing the stream."""
        meter, slices = self._states.copy(), 40
        meter["slice"], meter["offset"], meter["bin"] = self._slice, 0, 1
        meter["blind_until"], meter["tagger_blind_until"], meter["afterpulse_at"] = 0, 0, math.inf
        rng = np.random.default_rng(self._slice)
        words = self._render(rng, np.empty(0, np.int64), self._slice + slices, meter)
        metered_s = int(meter["slice"][0] - self._slice) * self.slice_s
        kinds = Decoder(self._stream.record_type).records(words).kind
        return np.count_nonzero(kinds >= 0) / metered_s

    @property
    def _now(self) -> int:
        return self._slice * self._slice_syncs

    def _set_up_tagger(self, settings: Settings) -> None:
        model, laser_hz = tagger_model(settings), self._truth.laser_hz
        self._stream = StreamInfo(
            laser_hz, model.resolution_s, model.record_type, model.offset_s, "c2nlos simulator"
        )
        self._set(
            offset=model.offset_s * laser_hz,
            bin=model.resolution_s * laser_hz,
            tagger_dead=model.dead_time_ns * 1000 * (laser_hz * 1e-12),
            **model.state_fields(settings.scan.marker),
        )
        for detector in self._detectors:
            detector.shift_sync(settings.sync_offset_ps)

    def _set_up_for_the_scan(self) -> None:
        """Set the gates for where the stated scan will really go."""
        settings = self._settings
        points_m = settings.pattern.sampled(_SCAN_SAMPLES)[0][:, :2].T
        spot = self._galvos.settled(wall_volts(points_m, settings.wall, settings.mirrors))
        self._look(spot[:, :2].T)
        for detector in self._detectors:
            detector.set_up_for_a_scan(sum(self._room.lit_cps.values()))

    def _look(self, laser_m: Floats) -> None:
        """Have every detector follow the laser's spots (2, n)."""
        self._laser_m = laser_m
        for detector in self._detectors:
            detector.look(self._galvos, laser_m)
        self._spot = np.vstack([detector.spot for detector in self._detectors])

    def _strike_faults(self) -> int:
        """Bring about the faults that are due, and return the slice in which the next is."""
        while self._faults:
            if (due := math.ceil(self._faults[0].at_s / self.slice_s)) > self._slice:
                return due
            fault = self._faults.popleft()
            self._detectors[fault.detector - 1].suffer(fault)
            self._look(self._laser_m)
        return sys.maxsize

    def _render(
        self, rng: np.random.Generator, markers: Ints, end: int, states: photons.Records
    ) -> Words:
        room = self._room
        tables = (self._spot, room.bodies_by_detector.ravel(), room.places, room.points)
        scratch = (self._work, self._arrivals, self._words)
        return self._words[: photons.render(rng, states, *tables, markers, end, *scratch)].copy()

    def _set(self, **fields: float | list[int]) -> None:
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
        self.looping = looping
        self._revolutions.halt()
        self._look(spot[:, :2].T)
        self._set(
            spot_start=self._now,
            spot_rate=waveform.sample_rate_hz / self._truth.laser_hz,
            spot_repeats=looping,
        )


def _require_detectors(settings: Settings) -> None:
    """Refuse a truth or a fault for a detector that the rig does not have."""
    listed, truth = len(settings.detector.channels), settings.simulator
    if len(truth.channels) > listed:
        raise InputError(
            f"There are {len(truth.channels)} [[simulator.channels]], but only {listed} "
            "[[detector.channels]]. Remove the extra ones, or the calibration that holds them."
        )
    for fault in truth.faults:
        if fault.detector > max(listed, 1):
            raise InputError(
                f"One of the [[simulator.faults]] is for detector {fault.detector}, but the rig "
                f"has only {max(listed, 1)}. Count the [[detector.channels]] from 1."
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
