"""The table of tracks, and the daemon's health process by process."""

from collections.abc import Mapping, Sequence

import numpy as np
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor, QResizeEvent
from PyQt5.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QPlainTextEdit,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
)

from c2nlos.protocol import messages
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.store import FRAME, ID, XYZ, Snapshot

_ERROR_SPAN_S = 0.25
_PADDING_PX = 6
_ROW_PX = 18
_HEADING_PX = 20
_LEAST_TRACKS = 5


class _Table(Panel):
    """Rows of plain text, the first cell of each in a colour."""

    every = 8

    def __init__(self, headings: Mapping[str, str]) -> None:
        super().__init__()
        self.table = table = QTableWidget(0, len(headings))
        for column, (heading, tip) in enumerate(headings.items()):
            item = QTableWidgetItem(heading)
            item.setToolTip(tip)
            table.setHorizontalHeaderItem(column, item)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setTextElideMode(Qt.TextElideMode.ElideNone)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        rows, self.columns = (
            QHeaderView(Qt.Orientation.Vertical),
            QHeaderView(Qt.Orientation.Horizontal),
        )
        table.setVerticalHeader(rows)
        table.setHorizontalHeader(self.columns)
        self.columns.geometriesChanged.connect(self._share_width)
        self.columns.setFixedHeight(_HEADING_PX)
        rows.setMinimumSectionSize(16)
        rows.setDefaultSectionSize(_ROW_PX)
        rows.hide()
        self.body.setContentsMargins(8, 0, 8, 2)
        self.body.addWidget(table, 9)

    def fill(self, rows: Sequence[tuple[str, Sequence[str]]], chosen: int | None = None) -> None:
        """Show a colour and cells for each row, and highlight the `chosen` row."""
        self.table.setRowCount(len(rows))
        for row, (colour, cells) in enumerate(rows):
            ground = QColor(theme.CHOSEN if row == chosen else theme.PANEL)
            for column, text in enumerate(cells):
                if (item := self.table.item(row, column)) is None:
                    item = QTableWidgetItem()
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                    self.table.setItem(row, column, item)
                item.setText(text)
                item.setBackground(ground)
                item.setForeground(QColor(theme.TEXT if column else colour))
        self._share_width()

    def _share_width(self) -> None:
        """Give each column its heading's width and an equal share of the rest."""
        shown = [c for c in range(self.columns.count()) if not self.columns.isSectionHidden(c)]
        least = [max(self.columns.sectionSizeHint(column), 54) for column in shown]
        spare = self.columns.width() - sum(least)
        # Headings are padded, so they can give a little before the table has to scroll.
        share = max(spare // len(shown), -_PADDING_PX)
        for column, width in zip(shown, least, strict=True):
            self.columns.resizeSection(column, width + share)


def mean_error_m(snapshot: Snapshot, track_id: int) -> float | None:
    """Average a track's distance to the nearest true object over the last few frames."""
    rows = snapshot.recent(snapshot.history, _ERROR_SPAN_S)
    rows, truth = rows[rows[:, ID] == track_id], snapshot.recent(snapshot.truth, _ERROR_SPAN_S)
    offsets_m = rows[:, None, XYZ] - truth[None, :, XYZ]
    if snapshot.search.target == "person":  # Any point of their upright axis is right.
        offsets_m[..., 1] = 0
    apart_m = np.linalg.norm(offsets_m, axis=2)
    same_frame = rows[:, None, FRAME] == truth[None, :, FRAME]
    nearest_m = apart_m.min(axis=1, initial=np.inf, where=same_frame)
    known = np.isfinite(nearest_m)
    return float(nearest_m[known].mean()) if known.any() else None


class TracksPanel(_Table):
    """One row for each track, in order of id so that rows keep their places."""

    title = "Tracks"

    def __init__(self) -> None:
        super().__init__(
            {
                "Track": "The track's number, in the colour that it has in every plot",
                "x (m)": "Along the wall",
                "y (m)": "Up",
                "z (m)": "Out from the wall",
                "Speed (m/s)": "How fast it is moving",
                "SD x, y, z (mm)": "The uncertainty of the position, as standard deviations",
                "Extent (cm)": "Its size, as the RMS distance of its surface from its position. "
                "That is about 0 for a point, and 0.29 times the height of a person",
                "Photons": "How many photons it returns in one revolution",
                "Room x, y, z (m)": "The position in the room's coordinates",
                "Posture": "Whether a person is standing, sitting or lying",
                "Error (mm)": "Its distance from the simulator's true position, averaged over "
                f"{_ERROR_SPAN_S:g} s. For people, differences in height are left out",
            }
        )
        self._ids: list[int] = []
        self.table.cellClicked.connect(self._pick)
        self.body.addStretch()
        self.setMinimumHeight(_HEADING_PX + _LEAST_TRACKS * _ROW_PX + 2)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """Show whole rows only."""
        super().resizeEvent(event)
        rows = (self.height() - _HEADING_PX - 2) // _ROW_PX
        self.table.setMaximumHeight(_HEADING_PX + rows * _ROW_PX)

    def _pick(self, row: int) -> None:
        self.picked.emit(None if self._ids[row] == self.selected else self._ids[row])

    def draw(self, snapshot: Snapshot) -> None:
        """List the newest tracks."""
        tracks = snapshot.positions.tracks if snapshot.positions else ()
        rows = []
        for track in sorted(tracks, key=lambda each: each.id):
            error_m = mean_error_m(snapshot, track.id)
            cells = [
                f"● {track.id}",
                *(f"{value:z.3f}" for value in track.position_m),
                f"{np.linalg.norm(track.velocity_m_s):.2f}",
                "  ".join(f"{1000 * s:.{0 if s >= 0.01 else 1}f}" for s in track.sigma_m),
                f"{100 * track.extent_m:.1f}",
                f"{track.photons:.0f}",
                "  ".join(f"{value:z.3f}" for value in track.room_position_m or ()),
                track.posture or "",
                "" if error_m is None else f"{1000 * error_m:.1f}",
            ]
            rows.append((snapshot.colours[track.id], cells))
        has_people = snapshot.search.target == "person" or any(each.posture for each in tracks)
        has_room = bool(snapshot.positions and snapshot.positions.room_coordinates)
        self.table.setColumnHidden(self.table.columnCount() - 3, not has_room)
        self.table.setColumnHidden(self.table.columnCount() - 2, not has_people)
        self.table.setColumnHidden(self.table.columnCount() - 1, not len(snapshot.truth))
        self._ids = sorted(track.id for track in tracks)
        self.fill(rows, self._ids.index(self.selected) if self.selected in self._ids else None)
        self.say("" if tracks or not snapshot.positions else "Nothing is in view.")


def list_drops(drops: Mapping[str, int]) -> str:
    """Name each kind of drop that has happened, with its count."""
    return "; ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in drops.items() if n)


class HealthPanel(_Table):
    """The daemon's processes, and under them every drop and warning in full."""

    title = "Health"
    topic = messages.STATUS

    def __init__(self) -> None:
        super().__init__(
            {
                "Process": "",
                "Health": "",
                "Restarts": "",
                "CPU (%)": "The share of one processor core that it uses",
                "RAM (MB)": "",
                "Latency (ms)": "The median and the 99th percentile of the time from the end of a "
                "revolution until this process has passed it on",
            }
        )
        self.details = QPlainTextEdit()
        self.details.setReadOnly(True)
        self.details.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.details.setMinimumHeight(24)
        self.details.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.body.addWidget(self.details, 1)

    def draw(self, snapshot: Snapshot) -> None:
        """List the processes."""
        if not (status := snapshot.status):
            return
        rows = []
        for name, process in status["processes"].items():
            latency_ms = process["latency_ms"]
            cells = [
                name,
                process["health"],
                str(process["restarts"]),
                f"{process['cpu_percent']:.0f}",
                f"{process['memory_mb']:.0f}",
                "  ".join(f"{latency_ms[key]:.1f}" for key in ("p50", "p99") if key in latency_ms),
            ]
            rows.append((theme.GOOD if process["health"] == "ok" else theme.CAUTION, cells))
        self.fill(rows)
        drops = list_drops(status["drops"]).capitalize() or "Nothing has been dropped."
        self.table.setVisible(bool(rows))
        self.table.setMaximumHeight(self.columns.height() + _ROW_PX * len(rows) + 2)
        text = "\n".join([drops, *status["warnings"]])
        if text != self.details.toPlainText() and (scroll := self.details.verticalScrollBar()):
            line = scroll.value()
            self.details.setPlainText(text)
            scroll.setValue(line)
