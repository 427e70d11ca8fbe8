"""The ingest stage: T3 words in, frames out."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from c2nlos._util.arrays import Ints, Words
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.errors import InputError
from c2nlos.ingest import advice
from c2nlos.ingest._detectors import PATIENCE_S, Detectors
from c2nlos.ingest.framing import Cut, Framer, RawPhotons
from c2nlos.ingest.markers import Revolution
from c2nlos.ingest.time_zero.source import Contradiction
from c2nlos.ingest.window import DelayWindow
from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.rig_errors import RigErrors
from c2nlos.model.stream import StreamInfo
from c2nlos.protocol.messages import Body, by_detector
from c2nlos.settings import Settings

NEAR_M = 0.2

_RATE_SPAN_S = 0.25
_REVIEW_FRAMES = 16


class Ingest:
    """Make frames from one stream. They do not depend on how it is cut into blocks."""

    def __init__(self, settings: Settings, stream: StreamInfo) -> None:
        self._adopt(settings)
        self.stream = stream
        self.window = DelayWindow.of(stream)
        self._framer = Framer(stream, settings.scan, settings.detectors)
        self.pulses = self._framer.pulses
        self._detectors = Detectors(settings, stream)
        self._warned: Counter[str] = Counter()
        self._worst: Contradiction | None = None
        self._frames = self._unusable = 0
        self._framed_s = 0.0  # When the newest frame ended.
        self._blind_s = 0.0  # Time scanned since time zero was last known.
        self._last: Frame | None = None
        self._rate_mark = (0.0, self._framer.photons_by_channel.copy())
        self._count_rate_hz = 0.0
        self._aligned_s = self._wall_s = 0.0
        self._aligned_frames = 0
        self._wall_photons = np.zeros(SECTORS * len(settings.detectors))

    @property
    def time_s(self) -> float:
        """Stream time of the newest record."""
        return self._framer.now / self.stream.sync_rate_hz

    def feed(self, words: Words) -> list[Frame]:
        """Take the next words, and return the frames that they complete."""
        return list(self.frames(words))

    def frames(self, words: Words) -> Iterator[Frame]:
        """As `feed`, but yield each frame before learning from it. Run the iterator to its end."""
        return self._make_frames(self._framer.cuts(words))

    def finish(self) -> list[Frame]:
        """Return the whole revolutions still held when the stream ends."""
        return list(self._make_frames(self._framer.last_cuts()))

    def gap(self, lost_s: float) -> None:
        """Carry on after about `lost_s` of records were lost and the tagger began again."""
        self._framer.gap(max(lost_s, 0.0))
        self._framed_s = self.time_s

    def reconfigure(self, settings: Settings) -> None:
        """Use new settings from the next frame on."""
        if settings.detector.channels and settings.detectors != self.settings.detectors:
            raise InputError("The detectors cannot change during a stream. Start it again.")
        self._adopt(settings)
        self._framer.reconfigure(settings.scan, settings.detectors)
        self._detectors.reconfigure(settings)

    def counts(self) -> dict[str, int]:
        """Totals since the stream began. Photons and markers are those of every input."""
        return {
            "records": self._framer.records,
            "photons": int(self._framer.photons_by_channel.sum()),
            "markers": self._framer.markers,
            "frames": self._frames,
        }

    def drops(self) -> dict[str, int]:
        """Totals of everything that went wrong."""
        return self._framer.clock.faults | {
            "pulses_unlisted": self.pulses.unlisted,
            "invalid_records": self._framer.invalid_records,
            "unframed_photons": self._framer.overrun_photons,
            "frames_without_time_zero": self._unusable,
            "time_zero_losses": self._detectors.losses,
        }

    def inputs(self) -> tuple[dict[int, int], dict[int, int]]:
        """Return the photons on each detector channel and the markers on each input, from 1."""
        photons, markers = self._framer.photons_by_channel.tolist(), self._framer.markers_by_input
        by_channel, by_input = (
            {number: count for number, count in enumerate(counts, 1) if count}
            for counts in (photons, markers)
        )
        return by_channel, by_input

    def most_photons(self, by_input: Ints | None = None) -> int:
        """Return the photons of the busiest input in use, or of all if they are taken together."""
        by_input = self._framer.photons_by_channel if by_input is None else by_input
        if not self.settings.detector.channels:
            return int(by_input.sum())
        each, left_out = self._detectors.each, self._detectors.left_out
        used = (int(by_input[d.input - 1]) for k, d in enumerate(each) if k not in left_out)
        return max(used, default=0)

    def warnings(self) -> list[str]:
        """Say in plain words what is wrong at present."""
        now_s, photons = self.time_s, self._framer.photons_by_channel.copy()
        then_s, photons_then = self._rate_mark
        if now_s - then_s >= _RATE_SPAN_S:
            self._count_rate_hz = self.most_photons(photons - photons_then) / (now_s - then_s)
            self._rate_mark = (now_s, photons)
        found = [advice.pile_up(self._count_rate_hz, self.stream, self.settings)]
        if now_s - self._framed_s > PATIENCE_S + 8 / self.settings.scan.rate_hz:
            is_silent = now_s - self._framer.last_marker / self.stream.sync_rate_hz > PATIENCE_S
            found.append(advice.no_frames(self.settings.scan, self.inputs()[1], is_silent))
        elif self._blind_s > PATIENCE_S:
            found.append(advice.no_wall(self.settings.scan, self.inputs()[0], self.stream))
        return [text for text in found if text] + self.set_up_warnings()

    def set_up_warnings(self) -> list[str]:
        """Return those of the warnings that concern how the rig is set up."""
        if self.settings.detector.channels:
            found = [advice.unlisted_inputs(self.settings, self.inputs()[0])]
        else:
            found = [advice.several_channels(self.settings.scan, self.inputs()[0])]
        # With time zero from the wall, `no_wall` says this.
        if self.settings.time_zero.source == "rig" and self._frames >= _REVIEW_FRAMES:
            found.append(advice.no_photons(self.settings.scan, self.inputs()[0]))
        if self._last and self._last.usable:
            found.append(advice.beyond_window(self.settings, self._last.measured_m[1]))
        return [
            text for text in (*found, self.contradiction()) if text
        ] + self._detectors.warnings()

    def contradiction(self) -> str | None:
        """Say so if the light shows that the rig is not as the settings say."""
        found = self._detectors.contradiction
        return found.text if found and found.has_lasted else None

    def past_warnings(self) -> list[str]:
        """Return the warnings about the set-up, with those that have lasted and are now over.

        Of the doubts about the wall's return, only the one that explains the others is given.
        """
        found = self.set_up_warnings() + [text for text, n in self._warned.items() if n > 1]
        doubts = [text for text in advice.DOUBTS.values() if text in found]
        if self._worst and not (doubts or self.contradiction()):
            found.append(f"For a time: {self._worst.text}")
        return [text for text in dict.fromkeys(found) if text not in doubts[1:]]

    def alignment(self, most_bins: int = 0) -> Body:
        """Return what arrived since the last call, for aligning the rig.

        `histogram` and `wall_s` count from the start of the window, which is `offset_s` after the
        laser pulse. `wall_cps` is the wall's rate while the spot is in each sector of the turn.
        With several detectors those are the first one's, and `by_detector` adds those of all.
        If the histograms together have more than `most_bins`, neighbouring bins are added up.
        """
        zero_m, duration_s = self._detectors.sectors_m, self.time_s - self._aligned_s
        if self.window.is_cyclic:
            zero_m %= self.window.length_m
        wall_cps = self._wall_photons * (SECTORS / self._wall_s if self._wall_s else 0.0)
        histograms = self._framer.histograms[:, : self.window.bins]
        merged = math.ceil(histograms.size / most_bins) if most_bins else 1
        if merged > 1:
            histograms = np.add.reduceat(histograms, range(0, self.window.bins, merged), axis=1)
        else:
            histograms = histograms.copy()
        body: Body = {
            "duration_s": duration_s,
            "revolutions": self._frames - self._aligned_frames,
            "bin_s": merged * self.stream.resolution_s,
            "offset_s": self.stream.offset_s,
            **by_detector("histogram", histograms),
            **by_detector("wall_s", zero_m / RANGE_M_PER_S),
            **by_detector("wall_cps", wall_cps.reshape(-1, SECTORS)),
        }
        if len(histograms) > 1:
            body["detectors"] = [
                {
                    "number": detector.number,
                    "input": detector.input,
                    "rate_hz": int(histograms[k].sum()) / duration_s if duration_s else 0.0,
                    "left_out": self._detectors.left_out.get(k),
                }
                for k, detector in enumerate(self._detectors.each)
            ]
        self._aligned_s, self._aligned_frames, self._wall_s = self.time_s, self._frames, 0.0
        self._framer.histograms[:] = self._wall_photons[:] = 0
        return body

    def _adopt(self, settings: Settings) -> None:
        self.settings, self._pattern, known = settings, settings.pattern, settings.uncertainty
        self._lag_s = sum(settings.mirrors.lag_us) / 2 * 1e-6
        self._near_m = min(NEAR_M, 0.8 * settings.search.z_m[0])
        self._rig_errors = RigErrors(
            size=known.size,
            gain=known.gain,
            phase_rad=math.radians(known.phase_deg),
            range_m=known.range_mm * 1e-3 * (settings.time_zero.source == "rig"),
            detector_m=known.detector_mm * 1e-3,
        )

    def _make_frames(self, cuts: Iterable[Cut]) -> Iterator[Frame]:
        for revolution, photons in cuts:
            frame = self._make_frame(revolution, photons)
            yield frame
            self._learn(frame)

    def _make_frame(self, revolution: Revolution, photons: list[RawPhotons]) -> Frame:
        rate_hz = self.stream.sync_rate_hz
        time_s = (revolution.start + revolution.end) / 2 / rate_hz
        period_s = (revolution.end - revolution.start) / rate_hz
        if not revolution.follows:
            self._detectors.restart()
        by_input, errors = self._framer.photons_by_channel, self._rig_errors
        fields = self._detectors.step(photons, by_input, time_s, period_s, self._near_m)
        if wrong := self._detectors.contradiction:
            # The 95 % ellipsoid then reaches 1.4 times the cost.
            errors = errors._replace(position_m=wrong.cost_m / 2)
        return Frame(
            index=revolution.number,
            time_s=time_s,
            period_s=period_s,
            radius_m=self._pattern.radius_m,
            pattern=self._pattern,
            start_angle_rad=-2 * math.pi * self._lag_s / period_s,
            rig_errors=errors,
            **fields,
        )

    def _learn(self, frame: Frame) -> None:
        self._detectors.learn()
        self._frames += 1
        self._unusable += not frame.usable
        self._framed_s, self._last = frame.time_s + frame.period_s / 2, frame
        self._blind_s = 0.0 if frame.usable else self._blind_s + frame.period_s
        self._wall_s += frame.period_s
        self._wall_photons += frame.wall_photons
        if self._frames % _REVIEW_FRAMES == 0:
            self._warned.update(self._detectors.warnings())
        wrong = self._detectors.contradiction
        if wrong and wrong.has_lasted:
            self._worst = max(wrong, self._worst or wrong)


def warm_up(settings: Settings | None = None) -> None:
    """Compile, or load from the cache, everything that a stream will need."""
    pulses = np.arange(0, 5000, 10, dtype=np.uint32)
    words = pulses | np.uint32(0x1100_0000)
    words[::100] = pulses[::100] | np.uint32(0xF001_0000)
    source = settings.time_zero.source if settings else "wall"
    changes: Body = {"time_zero.source": source}
    if settings and settings.detector.channels:
        changes["detector.channels"] = [{"input": 1}, {"input": 2}]
    Ingest(Settings().changed(changes), StreamInfo(130e3, 8e-12)).feed(words)
