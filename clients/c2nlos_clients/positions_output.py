"""Show positions as text: rows for a pipe, or a table that redraws itself on a terminal."""

import json
import threading
import time
from dataclasses import asdict

from rich.console import Console
from rich.live import Live
from rich.table import Table

from c2nlos.protocol.messages import POSITIONS, PROTOCOL_VERSION, Positions
from c2nlos_clients.subscriber import Subscriber

_HEADINGS = ("frame", "time s", "track", "x m", "y m", "z m", "speed m/s", "photons")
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
        )
        for track in positions.tracks
    ]
    return rows or [(*when, "none")]


def _line(cells: tuple[str, ...]) -> str:
    return " ".join(cell.rjust(9) for cell in cells)


TABLE_HEADING = _line(_HEADINGS)


def table_rows(positions: Positions) -> str:
    """Return one line for each object, or one that says there is none."""
    return "\n".join(map(_line, _cells(positions)))


def json_line(positions: Positions) -> str:
    """Return the message as one line of JSON."""
    return json.dumps({"v": PROTOCOL_VERSION, **asdict(positions)})


def show_live(address: str, keys: str | None, done: threading.Event) -> None:
    """Keep the newest positions on standard output until `done`."""
    console = Console(highlight=False)
    live = Live(console=console, auto_refresh=False)
    due_s = 0.0
    with Subscriber(address, keys=keys) as stream:
        try:
            while not done.is_set():
                message = stream.receive(_TERMINAL_S)
                is_due = time.monotonic() >= due_s and not done.is_set()
                if not (is_due and message and message[0] == POSITIONS):
                    continue
                positions = Positions.from_body(message[1])
                if console.is_terminal:
                    table = Table(*_HEADINGS, caption="Ctrl-C stops")
                    for column in table.columns:
                        column.justify, column.min_width = "right", 6
                    for row in _cells(positions):
                        table.add_row(*row)
                    live.start()
                    live.update(table, refresh=True)
                else:
                    heading = "" if due_s else TABLE_HEADING + "\n"
                    print(heading + table_rows(positions), flush=True)
                due_s = time.monotonic() + (_TERMINAL_S if console.is_terminal else _PIPE_S)
        finally:
            live.stop()
