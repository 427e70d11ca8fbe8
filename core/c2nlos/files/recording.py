"""Open a recording, of any format, with whatever c2nlos has kept inside it."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from c2nlos._arguments import checks_arguments
from c2nlos._util.arrays import Words
from c2nlos.errors import InputError
from c2nlos.files import embedded
from c2nlos.files._sync_train import SyncTrain
from c2nlos.files.bare_words import BareWords
from c2nlos.files.parts import WHOLE, Measurement, Span, first_file, part_of, parts_left_out
from c2nlos.files.record_types import T2_NAMES, layout_of
from c2nlos.files.t2 import as_t3, find_sync
from c2nlos.files.tag_file import BLOCK_RECORDS, MAGICS, TagFile, open_tag_file, starts_with
from c2nlos.model.stream import Event, StreamInfo, as_it_happened, capture_warnings
from c2nlos.settings import Settings
from c2nlos.settings.model import MEASUREMENT_SECTIONS

SYNC_RATES_HZ = (1e3, 2e9)
RESOLUTIONS_S = (1e-13, 1e-5)


@dataclass(frozen=True)
class Restart(Event):
    """The gap before a part that was begun `resume_s` after the first."""

    resume_s: float = 0.0

    def reached(self, time_s: float) -> None:
        """Fill in `lost_s`, which is known only when the part before has been read to its end."""
        self.data["lost_s"] = min(max(self.resume_s - time_s, 0.0), embedded.MAX_LOST_S)


@dataclass(frozen=True, eq=False)
class Recording(TagFile):
    """A file as a T3 stream. `blocks` gives its words, and `playback` its events among them.

    A T2 file is encoded as it is read, so it gives fewer words than it has `records`, and faults
    of its sync join `warnings` only then.
    """

    stream: StreamInfo
    settings: Settings | None  # As the daemon ran, with the calibration already applied.
    attachments: dict[str, bytes]
    notes: dict[str, Any]
    events: list[Event]
    parts: tuple["Recording", ...] = ()  # The files whose records follow each other, if several.
    span: Span = WHOLE  # The time that was asked for. `blocks` and `playback` give everything.
    sync_train: SyncTrain | None = None  # Only a T2 file has one.

    @property
    def paths(self) -> list[Path]:
        """Its files, in order."""
        return [part.path for part in self.parts or (self,)]

    @property
    def made_by_version(self) -> str:
        """The version of the program that wrote it."""
        return str(self.tags.get(embedded.RELEASE_TAG) or self.tags.get("CreatorSW_Version"))

    @property
    def began_unix_s(self) -> float | None:
        """The wall-clock time at which its `time_s` is 0, if it is known.

        Only the daemon notes that. Any other header gives a local time, and no time zone.
        """
        if isinstance(noted := self.notes.get(embedded.BEGAN), float):
            return noted
        # Windows cannot convert a time near 1970, which only a clock that was never set gives.
        return (
            self.created.timestamp() if self.created and 1980 < self.created.year < 3000 else None
        )

    def all_warnings(self) -> list[str]:
        """Return `warnings`, and one that names any parts which were not given."""
        left_out = parts_left_out(self.paths, self.notes.get("follows"))
        return self.warnings + left_out + capture_warnings(self.events)

    def blocks(
        self, size: int = BLOCK_RECORDS, start: int = 0, stop: int | None = None
    ) -> Iterator[Words]:
        """Yield the words of the records from `start` up to `stop`, counted through all parts.

        A T2 file is given whole or not at all.
        """
        return self._blocks(size, start, self.records if stop is None else stop, None)

    def playback(
        self, size: int = BLOCK_RECORDS, progress: Callable[[float], None] | None = None
    ) -> Iterator[Words | Event]:
        """Yield blocks of words, with each event at the place where it happened.

        `progress` is told the share of the records read, before the block that completes it.
        """
        start = 0
        for event in as_it_happened(self.events):
            yield from self._blocks(size, start, event.record, progress)
            yield event
            start = min(event.record, self.records)
        yield from self._blocks(size, start, self.records, progress)

    def _blocks(
        self, size: int, start: int, stop: int, progress: Callable[[float], None] | None
    ) -> Iterator[Words]:
        before = 0
        for part in self.parts or (self,):
            first, last = max(start - before, 0), min(stop - before, part.records)
            for words, done in self._read(part, size, first, last) if first < last else ():
                if progress:
                    progress((before + done) / self.records)
                yield from (words[at : at + size] for at in range(0, len(words), size))
            before += part.records

    def _read(
        self, part: "Recording", size: int, start: int, stop: int
    ) -> Iterator[tuple[Words, int]]:
        """Yield words of one part, with how far into its records they reach."""
        if part.sync_train:
            yield from as_t3(part, part.sync_train, self.warnings)
            return
        for words in TagFile.blocks(part, size, start, stop):
            start += len(words)
            yield words, start


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Tell by its first bytes whether a file is a PicoQuant time-tag file. `BareWords` is one."""
    return isinstance(first_file(path), BareWords) or starts_with(path, MAGICS)


@checks_arguments
def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Read the header of a recording, or raise `InputError` saying why it is not one."""
    if isinstance(path, Measurement):
        return open_parts(path.files, path.span)
    file = open_tag_file(path)
    train = find_sync(file) if file.record_type in T2_NAMES else None
    stream = train.stream(file.device) if train else _stream_info(file)
    _require_laser_rate(file, stream.sync_rate_hz)
    extra = embedded.read_embedded(file.tags, str(file.path), file.warnings)
    return Recording(**vars(file), stream=stream, **vars(extra), sync_train=train)


def open_parts(files: Iterable[str | os.PathLike[str]], span: Span = WHOLE) -> Recording:
    """Open the parts of a recording as one, of which the time in `span` is wanted."""
    return replace(_joined([open_recording(file) for file in files]), span=span)


def _joined(parts: list[Recording]) -> Recording:
    warnings = [warning for part in parts for warning in part.warnings]
    if len({part_of(part.path)[0] for part in parts}) == 1:
        parts.sort(key=lambda part: part_of(part.path)[1])  # A shell lists `-part2` first.
    else:
        warnings.append("These are not named as parts of one recording. Joining them as given.")
    first = parts[0]
    events = [replace(e, record=min(e.record, first.records)) for e in first.events]
    records = first.records
    for before, part in itertools.pairwise(parts):
        _require_alike(before, part)
        # A part that follows a full journal goes on in mid-stream, on the same clock.
        is_seamless = part.notes.get("follows") == before.path.name and "gap" not in part.notes
        if not (is_seamless and before.tags.get(embedded.CLOSED_TAG)):
            since = part.created - first.created if part.created and first.created else None
            data = {"reason": f"{part.path.name} begins.", "lost_s": 0.0}
            events.append(Restart("gap", data, records, since.total_seconds() if since else 0.0))
        events += [replace(e, record=records + min(e.record, part.records)) for e in part.events]
        records += part.records
    return replace(first, records=records, warnings=warnings, events=events, parts=tuple(parts))


def _require_alike(before: Recording, part: Recording) -> None:
    """Refuse a part that the settings and the time base of the one before do not suit."""
    then, now = vars(before.stream), vars(part.stream)
    if before.settings and part.settings:
        then, now = then | _rig_keys(before.settings), now | _rig_keys(part.settings)
    live = {key for e in before.events if e.kind == "settings" for key in e.data["changes"]}
    for key in sorted(then.keys() - live - {"device"}):
        # The laser's rate is measured anew for each file, and differs in its last digits.
        is_near = key == "sync_rate_hz" and abs(now[key] / then[key] - 1) < 1e-4
        if then[key] != now[key] and not is_near:
            raise InputError(
                f"{before.path} and {part.path} cannot be joined: {key} is {then[key]} in one "
                f"and {now[key]} in the other. Give them one at a time."
            )


def _rig_keys(settings: Settings) -> dict[str, Any]:
    sections = (name for name in MEASUREMENT_SECTIONS if name not in ("search", "corner"))
    return {f"{name}.{key}": value for name in sections for key, value in getattr(settings, name)}


def _require_laser_rate(file: TagFile, rate_hz: float) -> None:
    if not SYNC_RATES_HZ[0] <= rate_hz <= SYNC_RATES_HZ[1]:
        raise InputError(
            f"{file.path} gives a laser rate of {rate_hz:g} Hz, outside 1 kHz to 2 GHz. Check that "
            "the laser's sync reached the time tagger when it was recorded."
        )


def _stream_info(file: TagFile) -> StreamInfo:
    name = str(file.path)
    layout_of(file.record_type, name)
    period_s, counted_hz = (
        file.number("MeasDesc_GlobalResolution"),
        file.number("TTResult_SyncRate"),
    )
    from_period_hz = 1 / period_s if period_s > 0 else 0
    rates = (
        file.number(embedded.SYNC_RATE_TAG),
        counted_hz if abs(counted_hz - from_period_hz) < 1 else from_period_hz,
        counted_hz,
    )
    usable = (rate for rate in rates if SYNC_RATES_HZ[0] <= rate <= SYNC_RATES_HZ[1])
    rate_hz = next(usable, counted_hz)
    resolution_s = file.number("MeasDesc_Resolution")
    if not RESOLUTIONS_S[0] <= resolution_s <= RESOLUTIONS_S[1]:
        raise InputError(
            f"{name} gives a bin width of {resolution_s:g} s, outside 0.1 ps to 10 us. "
            "Its header is damaged."
        )
    if embedded.VERSION_TAG not in file.tags:
        resolution_s = float(f"{resolution_s:.7g}")  # The vendor passes it through a float32.
    offset_s = file.number(embedded.OFFSET_TAG) or file.number("MeasDesc_Offset") * 1e-9
    return StreamInfo(float(rate_hz), resolution_s, file.record_type, offset_s, file.device)
