"""Follow objects through a histogram sequence."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

from c2nlos._util.warn_once import warn_once
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.localize.tuning import TUNING, for_array
from c2nlos.model.frame import Frame
from c2nlos.model.histogram_sequence import RANGE_ONLY, HistogramSequence, why_ambiguous
from c2nlos.model.response import Response
from c2nlos.pipeline.sequence_frames import SequenceFrames
from c2nlos.settings import Settings
from c2nlos.settings.rig import TimeZero
from c2nlos.settings.search import Search
from c2nlos.tracking._choice import tracker_name
from c2nlos.tracking._smoothing.passes import smoothed
from c2nlos.tracking.localizer import Localizer, Result

_SMALL_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}

_log = logging.getLogger(__name__)


def track_histograms(
    sequence: HistogramSequence,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
    smooth: bool = False,
) -> Iterator[tuple[Frame, Result]]:
    """Yield every frame with its objects. Their `photons` are in the sequence's own unit."""
    stated, response, search = settings.time_zero, None, settings.search
    if stated.response_fwhm_ps != TimeZero().response_fwhm_ps:
        response = Response.with_tail(
            stated.response_fwhm_ps, stated.response_tail_fraction, stated.response_tail_ps
        )
    frames = SequenceFrames(sequence, search, response)
    _require_trackable(sequence, frames, search)
    if frames.pattern.is_range_only:
        _log.warning("%s", RANGE_ONLY)
    tuning = for_array(TUNING, frames.background is not None)
    said: set[str] = set()

    def play(
        make_localizer: Callable[..., Localizer], progress: Callable[[float], None] | None
    ) -> Iterator[tuple[Frame, Result]]:
        localizer = make_localizer(search, frames.background, tuning=tuning)
        for frame in frames:
            yield frame, localizer.step(frame)
            warn_once(_log, localizer.warnings(), said)
            if progress:
                progress((frame.index + 1) / len(sequence.time_s))

    for frame, result in smoothed(play, progress) if smooth else play(Localizer, progress):
        tracks, detections = (
            tuple(replace(each, photons=each.photons * frames.unit) for each in found)
            for found in (result.tracks, result.detections)
        )
        yield frame, replace(result, tracks=tracks, detections=detections)


def _require_trackable(sequence: HistogramSequence, frames: SequenceFrames, search: Search) -> None:
    if reason := why_ambiguous(frames.pattern):
        raise InputError(reason)
    if tracker_name(search) == "people" and (sequence.is_moving or frames.pattern.is_range_only):
        raise InputError(
            "Following a person's axis takes three or more wall points that stay where they are. "
            f"Use {named('target', 'any')}."
        )
    if frames.period_s >= TUNING.remember_s:
        unit = next((u for u, per_s in _SMALL_UNITS.items() if frames.period_s < per_s), "ticks")
        raise InputError(
            f"Its frames are {frames.period_s:g} s apart, and tracking needs more than "
            f"{1 / TUNING.remember_s:g} a second. Check that `time_s` is in seconds, and not in "
            f"{unit} or in frames."
        )
