"""Position against time."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtGui import QResizeEvent
from PyQt5.QtWidgets import QBoxLayout

from c2nlos._util.arrays import Floats
from c2nlos_clients.viewer import room, theme
from c2nlos_clients.viewer.marks import BOLD, HAIRLINE, Line, Point
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Plot
from c2nlos_clients.viewer.store import HISTORY_S, TIME, XYZ, Snapshot

_LEAST_SPAN_M = 0.01
_TRUTH_COLOUR = theme.faded(theme.TEXT, 0.5)


class TimelinePanel(Panel):
    """x, y and z of every track, over the simulator's truth. Side by side in a wide dock."""

    title = "Position against time"
    every = 3

    def __init__(self) -> None:
        super().__init__()
        self._span_s = self.add_slider(
            "Span", (2.0, 5.0, 10.0, 20.0, HISTORY_S), 10.0, "{:g} s".format
        )
        self._row = QBoxLayout(QBoxLayout.Direction.LeftToRight)
        self.body.addLayout(self._row, 1)
        for axis in "xyz":
            plot = Plot("Time (s)", f"{axis} (m)")
            plot.box.setMouseEnabled(x=False)
            plot.box.setLimits(minYRange=1e-3, maxYRange=200)
            self.plots.append(plot)
            self._row.addWidget(plot)

    def draw(self, snapshot: Snapshot) -> None:
        """Draw the last few seconds, with the present at 0."""
        span_s, most = self._span_s(), max(int(self.plots[0].box.width()), 50)
        truth = room.by_id(snapshot.recent(snapshot.truth, span_s)).values()
        truth_rows = [room.thinned(rows, most // 2) for rows in truth]
        tracks = room.by_id(snapshot.recent(snapshot.history, span_s))
        series: list[tuple[Floats, str, Sequence[Point], int | None]]
        series = [(rows, _TRUTH_COLOUR, HAIRLINE, None) for rows in truth_rows]
        series += [(room.thinned(r, most), snapshot.colours[i], BOLD, i) for i, r in tracks.items()]
        for axis, plot in enumerate(self.plots, XYZ.start):
            plot.canvas.show_marks(
                [
                    Line(
                        rows[:, [TIME, axis]] - (snapshot.time_s, 0),
                        colour,
                        strokes_px,
                        track=track_id,
                    )
                    for rows, colour, strokes_px, track_id in series
                ]
            )
            if series:
                values_m = np.concatenate([rows[:, axis] for rows, *_ in series])
                plot.fit((-span_s, 0), values_m.min(), values_m.max(), _LEAST_SPAN_M)
            else:
                plot.set_home((-span_s, 0), plot.visible[1])

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """Stack the plots in a tall dock."""
        super().resizeEvent(event)
        tall = self.height() > 0.7 * self.width()
        self._row.setDirection(
            QBoxLayout.Direction.TopToBottom if tall else QBoxLayout.Direction.LeftToRight
        )
