"""Show positions as text: rows for a pipe, or a table that redraws itself on a terminal."""

import json
import threading
import time

from rich.console import Console
from rich.live import Live
from rich.table import Table

from c2nlos.protocol.messages import (
    POSITIONS,
    PROTOCOL_VERSION,
    STATUS,
    Body,
    Positions,
    tracks_body,
)
from c2nlos_clients._data_age import STALE_S, DataAges
from c2nlos_clients.subscriber import Subscriber
from c2nlos_clients.terminal import say

_HEADINGS = ("frame", "time s", "track", "x m", "y m", "z m", "speed m/s", "photons", "posture")
_TERMINAL_S, _PIPE_S = 0.1, 0.5


def _cells(positions: Positions) -> list[tuple[str, ...]]:
    when = (str(positions.frame), f"{positions.time_s:.3f}")
    rows = [
        (
            *when,
            str(track.id),
            *(f"{value:.4f}" for value in track.position_m),
            f"{sum(v * v for v in track.velocity_m_s) ** 0.5:.2f}",
            f"{track.photons:.0f}",
            track.posture or "",
        )
        for track in positions.tracks
    ]
    return rows or [(*when, "none")]


def _line(cells: tuple[str, ...]) -> str:
    return " ".join(cell.rjust(9) for cell in cells).rstrip()


TABLE_HEADING = _line(_HEADINGS)


def table_rows(positions: Positions) -> str:
    """Return one line for each object, or one that says there is none."""
    return "\n".join(map(_line, _cells(positions)))


def json_line(positions: Positions) -> str:
    """Return the message as one line of JSON."""
    known = {key: value for key, value in vars(positions).items() if value is not None}
    tracks = tracks_body(positions.tracks, positions.room_coordinates)
    body = {"v": PROTOCOL_VERSION, **known, **tracks}
    zones = [zone.as_body() for zone in body.pop("zones")]
    return json.dumps(body | ({"zones": zones} if zones else {}))


def _table(positions: Positions) -> Table:
    has_people = any(track.posture for track in positions.tracks)
    columns = len(_HEADINGS) if has_people else _HEADINGS.index("posture")
    table = Table(*_HEADINGS[:columns], caption="Ctrl-C stops")
    for column in table.columns:
        column.justify, column.min_width = "right", 6
    for row in _cells(positions):
        table.add_row(*row[:columns])
    return table


def _why_not_current(state: str, age_s: float) -> str:
    if state == "scanning":
        return f"Stale: the newest positions are {age_s:.0f} s old."
    return f"There are no current positions, as the daemon's state is: {state}."


def show_live(address: str, keys: str | None, done: threading.Event) -> None:
    """Keep the newest positions on standard output until `done`. Stale ones are not shown."""
    console = Console(highlight=False, markup=False)
    live = Live(console=console, auto_refresh=False)
    ages, state, due_s = DataAges(), "scanning", 0.0
    newest: Body | None = None
    printed: Body | str | None = None  # The last positions, or the state that stood in for them.
    heading = TABLE_HEADING + "\n"
    with Subscriber(address, (POSITIONS, STATUS), keys) as stream:
        try:
            while not done.is_set():
                if message := stream.receive(_TERMINAL_S):
                    ages.take(*message)
                    if message[0] == STATUS:
                        state = message[1]["state"]
                    else:
                        newest = message[1]
                if newest is None or time.monotonic() < due_s or done.is_set():
                    continue
                positions, age_s = Positions.from_body(newest), ages.ages_s()[POSITIONS]
                reason = _why_not_current(state, age_s) if age_s > STALE_S else ""
                if console.is_terminal:
                    live.start()
                    live.update(reason or _table(positions), refresh=True)
                elif reason and printed != state:
                    say(reason)  # A pipe gets only rows.
                elif not reason and printed is not newest:
                    print(heading + table_rows(positions), flush=True)
                    heading = ""
                printed = state if reason else newest
                due_s = time.monotonic() + (_TERMINAL_S if console.is_terminal else _PIPE_S)
        finally:
            live.stop()
