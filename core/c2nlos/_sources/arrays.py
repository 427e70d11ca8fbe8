"""A MATLAB, HDF5 or NumPy file as an input: a still capture, a sequence or a background."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

from c2nlos._arguments import File, Progress, checks_arguments
from c2nlos._sources._nothing_seen import explained
from c2nlos._sources.settings import with_search
from c2nlos._sources.source import Kind, Source, Tracked
from c2nlos._util.wording import all_named, named
from c2nlos.captures._reading import OpenedCapture, open_capture
from c2nlos.captures.containers import open_container
from c2nlos.captures.options import CaptureOptions
from c2nlos.captures.preview import Preview
from c2nlos.captures.sampling import Sampler
from c2nlos.captures.sequence import describe_sequence, holds_sequence, open_sequence
from c2nlos.errors import InputError
from c2nlos.files.parts import WHOLE
from c2nlos.files.tag_file import open_tag_file
from c2nlos.model._grid import Grid
from c2nlos.model.frame import Frame
from c2nlos.model.sinogram import Sinogram
from c2nlos.settings import Settings

if TYPE_CHECKING:
    from c2nlos._room.background import Background

_SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5")


class CaptureSource(Source):
    """Histograms of a still scene, from a circle, a loop, a grid or any other wall points."""

    kind: ClassVar[Kind] = "capture"

    @property
    def settings(self) -> Settings:
        return self.config.settings

    def _require_whole(self) -> None:
        if self.span != WHOLE and self.path.exists():
            raise InputError(
                f"{self} is not a recording. Leave out {all_named('start_s', 'duration_s')}."
            )

    @contextmanager
    def _opened(self) -> Iterator[OpenedCapture]:
        self._require_whole()
        rig = self.settings if self.config.path else None
        with open_container(self.path) as file:
            yield open_capture(file, self.options, rig)

    def _sampler(self, opened: OpenedCapture) -> Sampler:
        sampler = opened.sampler()
        self.notes.tell(*(f"Assuming {each}." for each in opened.assumptions()))
        self.notes.warn(*opened.warnings())
        return sampler

    def describe(self, progress: Progress | None = None) -> dict[str, Any]:
        with self._opened() as opened:
            return opened.facts(self.options.radius_m)

    def preview(self, facts: Mapping[str, Any]) -> Preview:
        with self._opened() as opened:
            return Preview.of(opened.capture)

    def _sinogram(self, opened: OpenedCapture) -> Sinogram:
        sampler, radius_m = self._sampler(opened), self.options.radius_m
        widest_m = min(sampler.span_m) / 2
        if radius_m and radius_m > widest_m * 1.001:
            raise InputError(
                f"{named('radius_m')} is {radius_m:g} m, and the largest circle in its grid "
                f"has {widest_m:g} m. To correct the grid's own size, give {named('size_m')}."
            )
        return sampler.sinogram(radius_m or widest_m, opened.is_counts)

    def sinogram(self, progress: Progress | None = None, of_grid: str = "") -> Sinogram:
        with self._opened() as opened:
            if of_grid and opened.capture.is_grid:
                self.notes.tell(of_grid)
            return self._sinogram(opened)

    def sinogram_or_grid(
        self, circle_will_do: Callable[[Sinogram], bool], progress: Progress | None = None
    ) -> Sinogram | Grid:
        with self._opened() as opened:
            sinogram = self._sinogram(opened)
            if not opened.capture.is_grid or circle_will_do(sinogram):
                return sinogram
            return opened.sampler().grid(opened.is_counts)

    def grid(self) -> Grid:
        with self._opened() as opened:
            if not opened.capture.is_grid:
                raise InputError(
                    f"Its wall points form a {opened.capture.scan}, and this method needs a full "
                    "grid that is flat, regular and confocal. Leave out "
                    f"{named('method')}, and one that suits the capture is chosen."
                )
            return self._sampler(opened).grid(opened.is_counts)

    def frames(self, progress: Progress | None = None) -> Iterator[Frame]:
        return (frame for frame, _ in self.tracked(progress))

    def tracked(
        self,
        progress: Progress | None = None,
        background: "Background | File | None" = None,
        search: Mapping[str, object] | None = None,
        smooth: bool = False,
    ) -> Tracked:
        try:
            with open_container(self.path) as file:
                listing = file.listing()
        except InputError:
            if self.path.suffix.lower() not in _SUFFIXES:
                open_tag_file(self.path)  # It was meant as a recording, so say why it is none.
            raise
        raise InputError(
            f"{self} is a still capture or another array file: it holds {listing}. `c2nlos track` "
            "needs a recording, or a histogram sequence with `counts`, `laser_m`, `detector_m` and "
            "`time_s`. For a still capture, use `c2nlos locate`, which gives its objects' "
            "positions, or `image` or `volume`."
        )

    def background(
        self, progress: Progress | None = None, like: Settings | None = None
    ) -> "Background":
        from c2nlos._room.background import load_background

        return load_background(self.path)  # It explains why any other file is no background.


class BackgroundSource(CaptureSource):
    """A background file of our own."""

    kind = "background"


class SequenceSource(CaptureSource):
    """Histograms of a scene that moves, one set for each exposure."""

    kind = "sequence"

    def describe(self, progress: Progress | None = None) -> dict[str, Any]:
        self._require_whole()
        return describe_sequence(self.path)

    def preview(self, facts: Mapping[str, Any]) -> NoReturn:
        raise InputError(
            f"Only a still capture or a T3 recording can be drawn, and {self} is neither."
        )

    def tracked(
        self,
        progress: Progress | None = None,
        background: "Background | File | None" = None,
        search: Mapping[str, object] | None = None,
        smooth: bool = False,
    ) -> Tracked:
        if background or self.options != CaptureOptions(config=self.options.config):
            raise InputError(
                f"{self} is a histogram sequence, which holds its own wall points, timing and "
                f"background. Leave out {all_named('radius_m', 'bin_ps', 'background')}."
            )
        tracked = self._in_span(with_search(self.settings, search), progress, smooth)
        yield from tracked if search is None else explained(tracked, self.notes)

    def _in_span(self, settings: Settings, progress: Progress | None, smooth: bool) -> Tracked:
        span, used, time_s = self.span, 0, 0.0
        for frame, result in track_sequence(self.path, settings, progress, smooth):
            if (time_s := frame.time_s) > span.end_s:
                break
            if time_s >= span.start_s or not span.start_s:  # Its own clock may begin before 0.
                used += 1
                yield frame, result
        if not used:
            raise span.missed(self, time_s)


def kind_of_arrays(path: Path, options: CaptureOptions) -> type[Source]:
    """Choose the class for a file that is no recording, by the arrays that it holds.

    A file that cannot be opened is taken for a capture, whose methods then explain the fault.
    """
    with suppress(InputError), open_container(path) as file:
        if file.has("c2nlos_background"):
            return BackgroundSource
        if holds_sequence(file) and options.variable is None:
            return SequenceSource
    return CaptureSource


@checks_arguments
def track_sequence(
    path: File,
    settings: Settings | None = None,
    progress: Progress | None = None,
    smooth: bool = False,
) -> Tracked:
    """Yield every frame of a sequence with its objects. Of `settings`, `[search]` applies."""
    from c2nlos.pipeline.sequence_to_tracks import track_histograms  # It is slow to load.

    with open_sequence(path) as sequence:
        yield from track_histograms(sequence, settings or Settings(), progress, smooth)
