"""Open a T3 recording, of any format, with whatever c2nlos has kept inside it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from c2nlos._util.arrays import Words
from c2nlos.errors import InputError
from c2nlos.files import embedded
from c2nlos.files.bare_words import BareWords
from c2nlos.files.record_types import layout_of, t2_error
from c2nlos.files.tag_file import BLOCK_RECORDS, MAGICS, TagFile, open_tag_file, starts_with
from c2nlos.model.stream import Event, StreamInfo
from c2nlos.settings import Settings

SYNC_RATES_HZ = (1e3, 2e9)
RESOLUTIONS_S = (1e-13, 1e-5)


@dataclass(frozen=True, eq=False)
class Recording(TagFile):
    """A T3 file. `blocks` gives its words, and `playback` its events among them."""

    stream: StreamInfo
    settings: Settings | None  # As the daemon ran, with the calibration already applied.
    attachments: dict[str, bytes]
    notes: dict[str, Any]
    events: list[Event]

    def playback(self, size: int = BLOCK_RECORDS) -> Iterator[Words | Event]:
        """Yield blocks of records, with each event at the place where it happened."""
        start = 0
        for event in self.events:
            yield from self.blocks(size, start, event.record)
            yield event
            start = min(event.record, self.records)
        yield from self.blocks(size, start)


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Tell by its first bytes whether a file is a PicoQuant time-tag file. `BareWords` is one."""
    return isinstance(path, BareWords) or starts_with(path, MAGICS)


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Read the header of a T3 recording, or raise `InputError` saying why it is not one."""
    file = open_tag_file(path)
    stream = _stream_info(file)
    extra = embedded.read_embedded(file.tags, str(file.path), file.warnings)
    return Recording(**vars(file), stream=stream, **vars(extra))


def _stream_info(file: TagFile) -> StreamInfo:
    name = str(file.path)
    if not file.record_type and file.number("Measurement_Mode") == 2:
        raise t2_error(name)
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
    rate_hz = next((rate for rate in rates if SYNC_RATES_HZ[0] <= rate <= SYNC_RATES_HZ[1]), None)
    if rate_hz is None:
        raise InputError(
            f"{name} gives a laser rate of {counted_hz:g} Hz, outside 1 kHz to 2 GHz. Check that "
            "the laser's sync reached the time tagger when it was recorded."
        )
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
