"""What the window asks of a source of data, be it a daemon or a file."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from c2nlos._util.renamed import renamed
from c2nlos.errors import InputError
from c2nlos.files._provenance import Provenance
from c2nlos.files.output import require_replaceable
from c2nlos.files.tracks import Extras, writing_tracks
from c2nlos.protocol import messages
from c2nlos_clients.viewer.message_cache import MessageCache
from c2nlos_clients.viewer.store import Store


@dataclass(frozen=True)
class Condition:
    """How far what is on show can be trusted."""

    word: str
    colour: str
    headline: str = ""  # For the banner; empty when all is well.
    stale: frozenset[str] = frozenset()  # Topics whose data is not the present.


class Feed(Protocol):
    """Fills `store` from a thread of its own."""

    name: str
    store: Store

    def want(self, topics: frozenset[str]) -> None:
        """Say which topics the visible docks need."""

    def condition(self) -> Condition:
        """Judge the source now."""

    def export(self, path: Path) -> str:
        """Write the tracks in the suffix's format, and say what was written. Blocks."""

    def close(self) -> None:
        """Stop."""


@renamed(spools="caches")
def export_tracks(
    caches: Iterable[MessageCache],
    path: Path,
    source: Path | None = None,
    provenance: Provenance | None = None,
) -> str:
    """Write all cached positions as `c2nlos track` would, and say what was written."""
    rows, first_s, last_s = 0, float("inf"), 0.0
    require_replaceable(path, source)
    cached = (
        messages.Positions.from_body(body)
        for cache in caches
        for body in cache.read(messages.POSITIONS, 0, cache.count(messages.POSITIONS))
    )
    first = list(itertools.islice(cached, 1))
    extras = Extras(first[0].began_unix_s, first[0].room_coordinates) if first else Extras()
    inputs = [source] if source else []
    with writing_tracks(path, inputs=inputs, extras=extras, provenance=provenance) as add:
        for positions in itertools.chain(first, cached):
            add(positions.frame, positions.time_s, positions.tracks)
            rows += len(positions.tracks)
            first_s, last_s = min(first_s, positions.time_s), positions.time_s
        if not rows:
            raise InputError("There are no tracks to export yet.")
    return f"Exported {rows:,} rows, from {first_s:.1f} s to {last_s:.1f} s, to {path}"
