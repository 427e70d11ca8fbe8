"""Follow objects through a histogram sequence."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

from c2nlos._util.warn_once import warn_once
from c2nlos.errors import InputError
from c2nlos.localize.tuning import TUNING
from c2nlos.model.frame import Frame
from c2nlos.model.histogram_sequence import HistogramSequence, why_no_position
from c2nlos.model.response import Response
from c2nlos.pipeline.sequence_frames import SequenceFrames
from c2nlos.settings import Settings
from c2nlos.settings.rig import TimeZero
from c2nlos.tracking._smoothing.passes import smoothed
from c2nlos.tracking.localizer import Localizer, Result

_log = logging.getLogger(__name__)


def track_histograms(
    sequence: HistogramSequence,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
    smooth: bool = False,
) -> Iterator[tuple[Frame, Result]]:
    """Yield every frame with its objects. Their `photons` are in the sequence's own unit."""
    if reason := why_no_position(sequence):
        raise InputError(reason)
    stated, response = settings.time_zero, None
    if stated.response_fwhm_ps != TimeZero().response_fwhm_ps:
        response = Response.with_tail(
            stated.response_fwhm_ps, stated.response_tail_fraction, stated.response_tail_ps
        )
    frames = SequenceFrames(sequence, settings.search, response)
    if frames.period_s >= TUNING.remember_s:
        raise InputError(
            f"Its frames are {frames.period_s:g} s apart, and tracking needs more than "
            f"{1 / TUNING.remember_s:g} a second. Check that `time_s` is in seconds."
        )
    said: set[str] = set()

    def play(
        make_localizer: Callable[..., Localizer], progress: Callable[[float], None] | None
    ) -> Iterator[tuple[Frame, Result]]:
        localizer = make_localizer(settings.search, frames.background)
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
