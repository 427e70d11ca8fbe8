"""`c2nlos subscribe`."""

import enum
import sys
from contextlib import suppress
from typing import Annotated

import typer

from c2nlos.settings.addresses import DEFAULT_PUBLISH
from c2nlos_clients import options
from c2nlos_clients.terminal import say

app = typer.Typer()

_PATIENCE_S = 3.0
_EVENTS_HEADING = "   time s      kind     track  name"


class Format(enum.StrEnum):
    """How positions or events are printed."""

    TABLE = "table"
    CSV = "csv"
    JSONL = "jsonl"


@app.command(rich_help_panel=options.LIVE)
def subscribe(
    connect: Annotated[
        str, typer.Option(metavar="ADDR", help="Address of the stream.")
    ] = DEFAULT_PUBLISH,
    layout: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print.")
    ] = Format.TABLE,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after N revolutions or events.")
    ] = None,
    keys: options.Keys = None,
    events: Annotated[
        bool, typer.Option("--events", help="Print the events in place of the positions.")
    ] = False,
) -> None:
    """Print the positions of every revolution, or the events."""
    if events:
        _print_events(connect, layout, count, keys)
        return
    import csv

    from c2nlos.files import tracks
    from c2nlos.protocol.messages import Positions
    from c2nlos_clients.positions_output import TABLE_HEADING, json_line, table_rows
    from c2nlos_clients.subscriber import Subscriber

    rows = csv.writer(sys.stdout, lineterminator="\n")
    received, waiting = 0, False
    heading: tuple[str, ...] = ()
    with Subscriber(connect, keys=keys) as stream, suppress(KeyboardInterrupt):
        if layout == Format.TABLE:
            print(TABLE_HEADING, flush=True)
        while received != count:
            message = stream.receive(None if waiting else _PATIENCE_S)
            if waiting := message is None:
                hint = " Give --keys only if its stream is encrypted." if keys else ""
                say(f"Waiting for positions from {connect}. Is a daemon scanning there?{hint}")
            if message is None:
                continue
            positions = Positions.from_body(message[1])
            if layout == Format.CSV:
                # Only a message tells which columns there are, and a restart may change them.
                extras = tracks.Extras(positions.began_unix_s, positions.room_coordinates)
                if heading != extras.heading:
                    rows.writerow(heading := extras.heading)
                when = positions.frame, positions.time_s
                rows.writerows(tracks.rows(*when, positions.tracks, extras))
            else:
                print((json_line if layout == Format.JSONL else table_rows)(positions))
            sys.stdout.flush()
            received += 1
    if stream.missed:
        say(f"Warning: no positions came for {stream.missed} revolutions.", "yellow")


def _print_events(connect: str, layout: Format, count: int | None, keys: options.Keys) -> None:
    import json
    from dataclasses import replace

    from c2nlos._util.wording import one_line
    from c2nlos.files._event_tables import HEADINGS, event_line
    from c2nlos.protocol.messages import EVENTS, STATUS, RunEvent
    from c2nlos_clients.subscriber import Subscriber

    received, waiting = 0, False
    # Events may be rare, so the status is what shows that a daemon is there.
    with Subscriber(connect, (EVENTS, STATUS), keys) as stream, suppress(KeyboardInterrupt):
        if layout != Format.JSONL:
            print(HEADINGS["events"] if layout == Format.CSV else _EVENTS_HEADING, flush=True)
        while received != count:
            message = stream.receive(None if waiting else _PATIENCE_S)
            if waiting := message is None:
                say(f"Waiting for events from {connect}. Is a daemon running there?")
            if message is None or message[0] != EVENTS:
                continue
            event = RunEvent.from_body(message[1])
            shown = replace(event, name=one_line(event.name))
            if layout == Format.JSONL:
                line = json.dumps(message[1])
            elif layout == Format.CSV:
                line = event_line(shown if sys.stdout.isatty() else event)
            else:
                track = "" if event.track_id is None else event.track_id
                line = f"{event.time_s:9.3f} {event.kind:>9} {track:>9}  {shown.name}"
            print(line, flush=True)
            received += 1
    if stream.missed_events:
        say(f"Warning: {stream.missed_events} events were lost, as reading was too slow.", "yellow")
