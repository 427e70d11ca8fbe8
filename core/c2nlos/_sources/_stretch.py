"""Copy a stretch of a recording into a recording of its own."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from c2nlos.errors import InputError
from c2nlos.files.embedded import BEGAN, LEARNT_ROOM
from c2nlos.files.output import require_suffix, scratch_for
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import Recording, Restart
from c2nlos.model.stream import Event
from c2nlos.pipeline.frames_to_tracks import BackEnd
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.settings import Settings

if TYPE_CHECKING:
    from c2nlos._room.background import Background

_BLOCK_RECORDS = 1024  # The copy begins and ends within this many records of the times asked for.


def save_stretch(recording: Recording, background: "Background | None", path: Path) -> float:
    """Copy the records of the recording's span unchanged, and return their duration.

    What comes before the span is tracked first, beginning with `background`. The copy can then
    hold the settings, the background and the learnt room that were in force when it begins.
    """
    require_suffix(path, (".ptu",))
    if path.exists():
        raise InputError(f"{path} exists, and a recording never overwrites. Choose another name.")
    settings, span = recording.settings or Settings(), recording.span
    front = FrontEnd(settings, recording.stream)
    back = BackEnd(settings.search, background, snapshot=recording.attachments.get(LEARNT_ROOM))
    writer, began_s = None, 0.0
    with scratch_for(path) as scratch, ExitStack() as stack:
        for item in recording.playback(_BLOCK_RECORDS):
            if isinstance(item, Event):
                if isinstance(item, Restart):
                    item.reached(front.ingest.time_s)
                front.apply(item)
                if writer:
                    writer.note(Event(item.kind, item.data))
                continue
            began_s = began_s if writer else front.ingest.time_s
            jobs = front.feed(item)
            if not writer and front.ingest.time_s >= span.start_s:
                writer = stack.enter_context(_begin(recording, front, back, scratch, began_s))
            if not writer:
                for job in jobs:
                    back.step(job)
                continue
            writer.write(item)
            if front.ingest.time_s >= span.end_s:
                break
        if not writer:
            raise span.missed(recording.path, front.ingest.time_s)
        writer.close(front.ingest.time_s - began_s)
    return front.ingest.time_s - began_s


def _begin(
    recording: Recording, front: FrontEnd, back: BackEnd, path: Path, time_s: float
) -> PtuWriter:
    room = {"background": back.background and back.background.to_bytes()}
    attachments = recording.attachments | room | {LEARNT_ROOM: back.snapshot()}
    origin = f"Cut from {recording.path.name}, beginning at {time_s:.3f} s."
    notes: dict[str, object] = {"notes": f"{recording.notes.get('notes', '')}\n{origin}".strip()}
    # The copy's header is dated today, so the time of the measurement is noted apart.
    if began_unix_s := recording.began_unix_s:
        notes[BEGAN] = began_unix_s + time_s
    kept = {name: data for name, data in attachments.items() if data}
    return PtuWriter(path, recording.stream, front.settings, kept, notes)
