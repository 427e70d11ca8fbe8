"""Tell the user what was there, when tracking a file has found nothing."""

from c2nlos._sources.notes import Notes
from c2nlos._sources.source import Tracked
from c2nlos._util.wording import named
from c2nlos.model._candidate import NO_CANDIDATE


def explained(results: Tracked, notes: Notes) -> Tracked:
    """Pass the results on. If none held a track, note the strongest candidate at the end."""
    strongest, is_tracked, detected = None, False, 0
    for frame, result in results:
        is_tracked, detected = is_tracked or bool(result.tracks), detected + bool(result.detections)
        if (own := result.candidate) and (
            strongest is None or own.evidence_nats > strongest.evidence_nats
        ):
            strongest = own
        yield frame, result
    if is_tracked:
        return
    if detected:
        notes.tell(
            f"No track was confirmed, although {detected:,} frame(s) showed an object by "
            f"themselves. {named('detections', True)} gives those."
        )
    elif strongest:
        notes.tell(f"No object was found. {strongest}")
    else:
        notes.tell(f"No object was found. {NO_CANDIDATE}")
