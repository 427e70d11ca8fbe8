"""A time-tag recording as an input: .ptu, .pt3, .ht3 or bare words, in one part or several."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from c2nlos._arguments import File, Progress
from c2nlos._sources._nothing_seen import explained
from c2nlos._sources._timeline import Timeline, read_timeline
from c2nlos._sources.playing import Watch, jobs_in_span, smooth_in_span, summed, track_in_span
from c2nlos._sources.settings import configured
from c2nlos._sources.source import Source, Tracked
from c2nlos._sources.summary import describe_stream, describe_untimed
from c2nlos._util.wording import named
from c2nlos.captures.options import require_recording_options
from c2nlos.errors import InputError
from c2nlos.files._provenance import Provenance, provenance_of_recording
from c2nlos.files.parts import WHOLE
from c2nlos.files.recording import Recording, open_parts
from c2nlos.files.t2 import NoSyncError
from c2nlos.files.tag_file import open_tag_file
from c2nlos.model.frame import Frame
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram
from c2nlos.pipeline.words_to_frames import Job
from c2nlos.settings import Settings

if TYPE_CHECKING:
    from c2nlos._room.background import Background
    from c2nlos.captures.preview import Preview
    from c2nlos.tracking.localizer import Result


class RecordingSource(Source):
    """Its records pass through the daemon's own stages, in constant memory."""

    kind = "recording"

    @property
    def parts(self) -> list[os.PathLike[str]]:
        """Its files, as `open_tag_file` takes them."""
        if self.bare:
            return [replace(self.bare, path=file) for file in self.files]
        return [self.options.source(file) for file in self.files]

    @cached_property
    def _stored(self) -> Recording:
        """The recording, with the settings that it holds itself."""
        stored = open_parts(self.parts, self.span)
        require_recording_options(str(self), self.options)
        return stored

    def _configured(self, search: Mapping[str, object] | None = None) -> Recording:
        return configured(self._stored, self.config, self.options.radius_m, search, self.notes)

    def _to_play(self, search: Mapping[str, object] | None = None) -> Recording:
        self.notes.warn(*self._stored.all_warnings())
        return self._configured(search)

    @property
    def settings(self) -> Settings:
        return self._configured().settings or Settings()

    @property
    def own_provenance(self) -> Provenance | None:
        return provenance_of_recording(self._stored)

    @property
    def began_unix_s(self) -> float | None:
        return self._stored.began_unix_s

    def rig_on(self, pattern: ScanPattern) -> Settings:
        return self.settings

    def describe(self, progress: Progress | None = None) -> dict[str, Any]:
        try:
            return describe_stream(self._stored, self._configured(), progress)
        except NoSyncError as error:
            if len(self.files) > 1 or self.span != WHOLE:
                raise
            require_recording_options(str(self), self.options)
            return describe_untimed(open_tag_file(self.parts[0]), str(error), progress)

    def preview(self, facts: Mapping[str, Any]) -> "Preview":
        from c2nlos.captures.preview import Preview

        if "histogram" not in facts:
            raise InputError(f"There is nothing to draw. {facts['warnings'][-1]}")
        if facts["reach_m"]:
            return Preview.of_sinogram(self.sinogram())
        return Preview(np.array(facts["histogram"], float))

    def jobs(self, progress: Progress | None = None, watch: Watch | None = None) -> Iterator[Job]:
        """Yield what the daemon's localizer was given."""
        return jobs_in_span(self._to_play(), self.notes, progress, watch)

    def frames(self, progress: Progress | None = None) -> Iterator[Frame]:
        return (job.frame for job in self.jobs(progress))

    def timeline(self, progress: Progress | None = None) -> Timeline:
        return read_timeline(self._configured(), progress)

    def tracked_jobs(
        self,
        progress: Progress | None = None,
        background: "Background | File | None" = None,
        search: Mapping[str, object] | None = None,
        watch: Watch | None = None,
    ) -> Iterator[tuple[Job, "Result"]]:
        """As `tracked`, with each frame's whole job.

        A `background` is used throughout, in place of any that the recording holds or learnt.
        """
        recording = self._to_play(search)
        start = self._first_background(recording, background)
        jobs = jobs_in_span(recording, self.notes, progress, watch, with_earlier=True)
        yield from track_in_span(jobs, recording, start, background is None, self.notes)

    def _first_background(
        self, recording: Recording, background: "Background | File | None"
    ) -> "Background | None":
        from c2nlos._room.background import Background
        from c2nlos._sources.opening import open_empty_room

        settings = recording.settings or Settings()
        start = settings.background if background is None else background
        if isinstance(start, str | os.PathLike):
            start = open_empty_room(self, start).background(like=settings)
        if background is None and "background" in recording.attachments:
            name = f"The background inside {recording.path}"
            start = Background.from_bytes(recording.attachments["background"], name)
        return start

    def tracked(
        self,
        progress: Progress | None = None,
        background: "Background | File | None" = None,
        search: Mapping[str, object] | None = None,
        smooth: bool = False,
    ) -> Tracked:
        if smooth:
            recording = self._to_play(search)
            start = self._first_background(recording, background)
            tracked = smooth_in_span(recording, start, background is None, self.notes, progress)
        else:
            results = self.tracked_jobs(progress, background, search)
            tracked = ((job.frame, result) for job, result in results)
        return tracked if search is None else explained(tracked, self.notes)

    def save_stretch(self, path: Path) -> float:
        """Copy the span into a new recording, and return its duration."""
        from c2nlos._sources._stretch import save_stretch

        recording = self._to_play()
        return save_stretch(recording, self._first_background(recording, None), path)

    def sinogram(self, progress: Progress | None = None, of_grid: str = "") -> Sinogram:
        return summed(self.frames(progress), self._stored.stream, str(self), self.notes)

    def grid(self) -> NoReturn:
        raise InputError(
            f"{self._stored.path} holds one circle or loop, and this method needs a full grid. "
            f"Use {named('method', 'admm')}."
        )

    def background(
        self, progress: Progress | None = None, like: Settings | None = None
    ) -> "Background":
        from c2nlos._room.background import BackgroundCapture

        if like is not None and self._stored.settings is None:
            recording = replace(self._stored, settings=like)
        else:
            recording = self._to_play()
        capture = BackgroundCapture()
        for job in jobs_in_span(recording, self.notes, progress):
            capture.add(job.frame)
        return capture.finish()
