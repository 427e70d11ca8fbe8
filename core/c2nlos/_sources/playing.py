"""Pass a recording through the daemon's stages: to frames, to tracks, or to one sinogram."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from c2nlos._arguments import Progress
from c2nlos._sources.notes import Notes
from c2nlos._util.one_thread import ONE_THREAD
from c2nlos.errors import InputError
from c2nlos.files.embedded import LEARNT_ROOM
from c2nlos.files.parts import WHOLE
from c2nlos.files.recording import Recording, Restart
from c2nlos.ingest.report import faults, why_unusable
from c2nlos.ingest.stage import NEAR_M
from c2nlos.ingest.window import DelayWindow
from c2nlos.model.frame import Frame
from c2nlos.model.gaps import bins_until_dark
from c2nlos.model.rig_errors import RigErrors
from c2nlos.model.sinogram import Sinogram, bin_detectors
from c2nlos.model.stream import Event, StreamInfo
from c2nlos.pipeline.words_to_frames import NO_ORDERS, FrontEnd, Job
from c2nlos.settings import Settings

if TYPE_CHECKING:
    from c2nlos._room.background import Background
    from c2nlos.tracking.localizer import Localizer, Result

Watch = Callable[[FrontEnd], None]

SINOGRAM_ANGLES = 360
_FINEST_BIN_M = 0.001
_FARTHEST_M = 15.0
_BATCH_FRAMES = 64


def play(
    recording: Recording,
    front: FrontEnd,
    progress: Progress | None = None,
    watch: Watch | None = None,
) -> Iterator[Job]:
    """Feed `front` a recording's words and events. `watch` is called after every block."""
    for item in recording.playback(progress=progress):
        if isinstance(item, Event):
            if isinstance(item, Restart):
                item.reached(front.ingest.time_s)
            front.apply(item)
            continue
        with ONE_THREAD:
            jobs = front.feed(item)
        yield from jobs
        if watch:
            watch(front)
    yield from front.finish()


def jobs_in_span(
    recording: Recording,
    notes: Notes,
    progress: Progress | None,
    watch: Watch | None = None,
    with_earlier: bool = False,
) -> Iterator[Job]:
    """Yield the jobs in the span and, `with_earlier`, those before it too."""
    front, span = FrontEnd(recording.settings or Settings(), recording.stream), recording.span
    usable = 0
    # Frame numbers and time zero depend on all that came before, so that is read too.
    for job in play(recording, front, progress, watch):
        if job.frame.time_s > span.end_s:
            break
        if job.frame.time_s >= span.start_s:
            usable += job.frame.usable
            yield job
        elif with_earlier:
            yield job
    notes.warn(*recording.warnings)  # Reading a T2 file adds the faults of its sync.
    if reason := why_unusable(front.ingest):
        raise InputError(f"{recording.path}: {reason}")
    if span != WHOLE and not usable:
        raise span.missed(recording.path, front.ingest.time_s)
    notes.warn(*faults(front.ingest, recording.events))


def track_in_span(
    jobs: Iterable[Job],
    recording: Recording,
    start: "Background | None",
    as_recorded: bool,
    notes: Notes,
    localizer: "Callable[..., Localizer] | None" = None,
) -> Iterator[tuple[Job, "Result"]]:
    """Feed the jobs to the localizer, which begins with the background `start`.

    Jobs before the span give no result, but the tracks and the room that they leave carry on.
    Without `as_recorded`, the recording's own captures and learnt room are not used.
    """
    from c2nlos.pipeline.frames_to_tracks import BackEnd  # Frames alone are read sooner without it.
    from c2nlos.tracking.localizer import Localizer

    settings = recording.settings or Settings()
    snapshot = recording.attachments.get(LEARNT_ROOM) if as_recorded else None
    back = BackEnd(settings.search, start, snapshot=snapshot, localizer=localizer or Localizer)
    for job in jobs:
        result = back.step(job if as_recorded else replace(job, orders=NO_ORDERS))
        if job.frame.time_s >= recording.span.start_s:
            yield job, result
            notes.warn(*back.warnings())


def smooth_in_span(
    recording: Recording,
    start: "Background | None",
    as_recorded: bool,
    notes: Notes,
    progress: Progress | None,
) -> Iterator[tuple[Frame, "Result"]]:
    """As `track_in_span`, but each row rests on the whole recording, whatever the span."""
    from c2nlos.tracking._smoothing.passes import smoothed

    whole, span = replace(recording, span=WHOLE), recording.span

    def play_whole(localizer: "Callable[..., Localizer]", progress: Progress) -> Iterable[object]:
        jobs = jobs_in_span(whole, notes, progress)
        return track_in_span(jobs, whole, start, as_recorded, notes, localizer)

    usable, time_s = 0, 0.0
    for frame, result in smoothed(play_whole, progress):
        if span.start_s <= (time_s := frame.time_s) <= span.end_s:
            usable += frame.usable
            yield frame, result
    if span != WHOLE and not usable:
        raise span.missed(recording.path, time_s)


def summed(frames: Iterable[Frame], stream: StreamInfo, name: str, notes: Notes) -> Sinogram:
    """Sum frames over the ranges that every angle sees, which leaves out the wall.

    If the radius changed, the longest stretch at one radius is taken. Of several detectors,
    one that was in use for under half as long as another is left out.
    """
    window = DelayWindow.of(stream)
    bin_m = window.bin_m * np.ceil(_FINEST_BIN_M / window.bin_m).item()
    bins = int(min(window.length_m, _FARTHEST_M) / bin_m) + 1
    usable = (frame for frame in frames if frame.usable)
    best: tuple[int, Sinogram] | None = None
    total = 0
    for pattern, stretch in itertools.groupby(usable, key=lambda frame: frame.pattern):
        counts = np.zeros((pattern.detectors, SINOGRAM_ANGLES, bins), np.float32)
        in_use = np.zeros(pattern.detectors)  # For how many revolutions.
        revolutions, near_m, far_m = 0, 0.0, _FARTHEST_M
        errors = RigErrors()
        while batch := list(itertools.islice(stretch, _BATCH_FRAMES)):
            errors = max(errors, batch[-1].rig_errors)
            counts += bin_detectors(batch, SINOGRAM_ANGLES, bin_m / 2, bin_m, bins)
            revolutions, response = revolutions + len(batch), batch[-1].response
            in_use += np.sum([frame.in_use for frame in batch], axis=0)
            nears_m, fars_m = zip(*(frame.measured_m for frame in batch), strict=True)
            near_m, far_m = max(near_m, *nears_m), min(far_m, *fars_m)
        total += revolutions
        first, last = int(np.ceil(near_m / bin_m)), int(far_m / bin_m)
        if best is None or revolutions > best[0]:
            kept = np.flatnonzero(2 * in_use >= in_use.max()).tolist()
            values = np.vstack(list(counts[kept, :, first:last]))
            # A rig that takes time zero from the wall has no known gate. If it has one anyway,
            # the dark ranges would make all the ambient light look like an object's.
            values = values[:, : bins_until_dark(values, bin_m)].copy()
            own = pattern.of_detectors(kept)
            start_m = (first + 0.5) * bin_m
            whole = Sinogram(values, pattern.radius_m, bin_m, start_m, response, pattern=own)
            best = revolutions, replace(whole, rig_errors=errors)
    if best is None or best[1].values.shape[1] * bin_m < NEAR_M:
        raise InputError(
            f"In {name} the time tagger's window ends just after the wall's return, so nothing "
            "beyond the wall was recorded. Move the window with `c2nlos calibrate`."
        )
    if best[0] < total:
        notes.warn(
            f"The radius changed during {name}. Using {best[0]} of its {total} revolutions, "
            f"those at {best[1].radius_m:g} m."
        )
    return best[1]
