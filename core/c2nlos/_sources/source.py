"""What can be asked of any input file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from c2nlos._arguments import File, Progress
from c2nlos._options import Options
from c2nlos._sources._timeline import Timeline
from c2nlos._sources.config import Config
from c2nlos._sources.notes import Notes
from c2nlos.captures.options import CaptureOptions
from c2nlos.files._provenance import Provenance, provenance_of, read_provenance
from c2nlos.files.bare_words import BareWords
from c2nlos.files.parts import Span
from c2nlos.model.frame import Frame
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram
from c2nlos.settings import Settings

if TYPE_CHECKING:  # These are slow to import, and most commands need only some of them.
    from c2nlos._room.background import Background
    from c2nlos.captures.preview import Preview
    from c2nlos.model._grid import Grid
    from c2nlos.tracking.localizer import Result

Kind = Literal["recording", "capture", "sequence", "background"]
Tracked = Iterator[tuple[Frame, "Result"]]


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """One measurement, with the options to read it by. Nothing is read until it is asked for.

    A method raises `InputError`, with advice, if this kind of file cannot give what it returns.
    """

    kind: ClassVar[Kind]

    files: tuple[Path, ...]  # Only a recording can have several.
    options: CaptureOptions
    span: Span
    config: Config
    notes: Notes
    bare: BareWords | None  # What a header would have said, if the files have none.

    def __str__(self) -> str:
        return " + ".join(map(str, self.files))

    @property
    def path(self) -> Path:
        """Its first file."""
        return self.files[0]

    @property
    def title(self) -> str:
        """Its name, for a picture."""
        return " + ".join(file.name for file in self.files)

    def inputs(self, *others: File | None) -> tuple[File, ...]:
        """Return every file that is read, and so must not be written over, with `others`."""
        return (*self.files, *filter(None, (*others, self.options.config, self.options.tof)))

    def provenance(self, asked: Options, settings: Settings | None = None) -> Provenance:
        """Describe a result that is made from it as `asked`, by default with its own settings."""
        rig, options = self.config.settings, vars(asked)
        inputs = self.inputs(options.get("background") or rig.background, rig.calibration)
        return provenance_of(inputs, options, settings or self.settings)

    @property
    def own_provenance(self) -> Provenance | None:
        """What the file says of its own making, if c2nlos made it."""
        return read_provenance(self.path)

    @property
    def began_unix_s(self) -> float | None:
        """The wall-clock time at which its `time_s` is 0, if it is known."""
        return None

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """The settings that it is read with."""

    @abstractmethod
    def describe(self, progress: Progress | None = None) -> dict[str, Any]:
        """Say what it holds, in plain values."""

    @abstractmethod
    def preview(self, facts: Mapping[str, Any]) -> "Preview":
        """Reduce it to a summed histogram and a slice. `facts` are what `describe` gave."""

    @abstractmethod
    def frames(self, progress: Progress | None = None) -> Iterator[Frame]:
        """Yield every revolution or exposure in the span."""

    @abstractmethod
    def tracked(
        self,
        progress: Progress | None = None,
        background: "Background | File | None" = None,
        search: Mapping[str, object] | None = None,
        smooth: bool = False,
    ) -> Tracked:
        """Yield every frame in the span with its objects. `search` replaces keys of `[search]`.

        A caller that gives `search`, even an empty one, is searching on the user's behalf. If
        nothing is tracked, a note then says what was there.
        With `smooth`, the tracks rest on the whole file, and the frames come without photons.
        """

    @abstractmethod
    def sinogram(self, progress: Progress | None = None, of_grid: str = "") -> Sinogram:
        """Return its light on one circle or loop, or in every view of a table.

        `of_grid` is noted if it holds a full grid, of which this is only one circle.
        """

    def sinogram_or_grid(
        self, circle_will_do: Callable[[Sinogram], bool], progress: Progress | None = None
    ) -> "Sinogram | Grid":
        """As `sinogram`, but return a full grid whole unless the circle inside it will do."""
        return self.sinogram(progress)

    @abstractmethod
    def grid(self) -> "Grid":
        """Return its light on a full grid."""

    @abstractmethod
    def background(
        self, progress: Progress | None = None, like: Settings | None = None
    ) -> "Background":
        """Return it as an empty room's light. If it names no rig, it is from the rig `like`."""

    def timeline(self, progress: Progress | None = None) -> Timeline:
        """Return its notes, its marker pulses and its zones. Only a recording has the first two."""
        zones = self.config.settings.zones
        return Timeline(zones={0: zones} if zones else {})

    def rig_on(self, pattern: ScanPattern) -> Settings:
        """Return the settings of the rig that measured it, given the pattern of its sinogram."""
        if pattern.points_m:
            return self.settings
        return self.settings.changed({"scan.radius_m": pattern.radius_m})
