"""What is watched while aligning: arrival times, the wall against angle, and count rates."""

import numpy as np
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent

from c2nlos._util.arrays import Floats
from c2nlos.protocol import messages
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer._numbers import with_prefix as with_prefix
from c2nlos_clients.viewer.marks import BOLD, Label, Line, Mark
from c2nlos_clients.viewer.panels._detector_tiles import DetectorTiles
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Plot
from c2nlos_clients.viewer.store import Snapshot, of_detector

_FIGURES_PX = 90  # The least height of the large figures.


def _wall_ns(report: messages.Body, detector: int) -> Floats:
    return np.asarray((of_detector(report, "wall_s", detector) + report["offset_s"]) * 1e9)


class _AlignmentPanel(Panel):
    topic = messages.ALIGNMENT
    every = 3


class HistogramPanel(_AlignmentPanel):
    """Counts against time after the laser pulse, over the last half second."""

    title = "Arrival times"
    shows_one_detector = True

    def __init__(self) -> None:
        super().__init__()
        self.plot = self.add_plot(Plot("Time after the sync pulse (ns)", "Counts/s in a bin"))
        self.plot.getAxis("left").setLogMode(False, True)
        self.plot.box.setMouseEnabled(y=False)
        self.plot.box.sigXRangeChanged.connect(self.invalidate)
        self._top = 0.0

    def draw(self, snapshot: Snapshot) -> None:
        """Draw the histogram, averaged down to the pixels there are, and mark the wall."""
        if not snapshot.alignment:
            return
        last = snapshot.alignment[-1]
        reports = [r for r in snapshot.alignment if len(r["histogram"]) == len(last["histogram"])]
        duration_s = max(sum(report["duration_s"] for report in reports), 1e-3)
        histograms = [of_detector(report, "histogram", self.detector) for report in reports]
        rates = np.sum(histograms, axis=0) / duration_s
        if not len(rates):
            return
        bin_ns, start_ns = last["bin_s"] * 1e9, last["offset_s"] * 1e9
        end_ns = start_ns + len(rates) * bin_ns
        peak = float(np.log10(max(rates.max(), 1)))
        if not self._top - 1.6 < peak < self._top - 0.1:
            self._top = np.ceil(2 * peak + 0.7) / 2
            decades = [(y, with_prefix(10**y, 1)) for y in range(int(self._top) + 1)]
            self.plot.getAxis("left").setTicks([decades])
        floor = -0.3
        self.plot.box.setLimits(xMin=start_ns, xMax=end_ns, minXRange=min(10, len(rates)) * bin_ns)
        self.plot.set_home((start_ns, end_ns), (floor, self._top))

        edges = np.clip((np.array(self.plot.visible[0]) - start_ns) / bin_ns, 0, len(rates))
        first, end = int(edges[0]), int(np.ceil(edges[1]))
        group = max(int(np.ceil(1.5 * (end - first) / max(self.plot.box.width(), 50))), 1)
        means = rates[first : end - (end - first) % group].reshape(-1, group).mean(axis=1)
        times_ns = start_ns + bin_ns * (first + group * (np.arange(len(means)) + 0.5))
        points = np.column_stack([times_ns, np.log10(np.maximum(means, 10**floor))])
        grid = [(x, y) for y in range(int(self._top) + 1) for x in (start_ns, end_ns)]
        self.plot.canvas.show_marks(
            [
                Line(grid, theme.GRID, pairs=True),
                *self._wall(_wall_ns(last, self.detector), floor),
                Line(points, theme.ACCENT),
            ]
        )

    def _wall(self, wall_ns: Floats, floor: float) -> list[Mark]:
        if not np.isfinite(wall_ns).any():
            return []
        early, late = np.nanmin(wall_ns) - 0.05, np.nanmax(wall_ns) + 0.05
        band = [(early, floor), (late, floor), (late, self._top), (early, self._top)]
        return [
            Line(band, "transparent", fill=theme.faded(theme.LASER, 0.13)),
            Label((late, self._top), "wall", theme.LASER, (6, 10)),
        ]


class WallPanel(_AlignmentPanel):
    """When the wall's own light returns, and how much of it, round the circle."""

    title = "The wall's return and brightness"
    shows_one_detector = True

    def __init__(self) -> None:
        super().__init__()
        for y_title in ("Return (ns)", "kcounts/s"):
            plot = self.add_plot(Plot("Angle from the marker (°)", y_title))
            plot.show_degrees()
            plot.box.setMouseEnabled(x=False)

    def draw(self, snapshot: Snapshot) -> None:
        """Draw both curves."""
        if not snapshot.alignment:
            return
        return_ns = _wall_ns(snapshot.alignment[-1], self.detector)
        wall_cps = [of_detector(report, "wall_cps", self.detector) for report in snapshot.alignment]
        rates = np.nan_to_num(np.mean(wall_cps, axis=0)) / 1e3
        angles_deg = (np.arange(len(rates)) + 0.5) * 360 / max(len(rates), 1)
        known = np.isfinite(return_ns)
        not_found = "" if known.any() else "The wall's return has not been found."
        self.say(self.left_out_notice(snapshot) or not_found)
        timing, brightness = self.plots
        curve = np.column_stack([angles_deg, return_ns])[known]
        timing.canvas.show_marks([Line(curve, theme.LASER, BOLD)])
        if known.any():
            timing.fit((0, 360), curve[:, 1].min(), curve[:, 1].max(), 0.05)
        curve = np.column_stack([angles_deg, rates])
        area = np.concatenate([[(angles_deg[0], 0)], curve, [(angles_deg[-1], 0)]])
        brightness.canvas.show_marks(
            [
                Line(area, "transparent", fill=theme.faded(theme.CAUTION, 0.12)),
                Line(curve, theme.CAUTION, BOLD),
            ]
        )
        top = brightness.visible[1][1]
        if not 0.4 * top < rates.max() < top:
            brightness.set_home((0, 360), (0, max(1.3 * rates.max(), 1)))


class RatesPanel(_AlignmentPanel):
    """Figures as large as the dock allows, each with a bar against its best so far.

    They are the totals of all detectors. If there are several, each has a tile underneath.
    """

    title = "Count rates"

    def __init__(self) -> None:
        super().__init__()
        self.figures: dict[str, float] = {}
        self._best: dict[str, float] = {}
        self.setMinimumSize(200, _FIGURES_PX)
        self.setToolTip(
            "Each bar compares a rate with its highest value so far. Click to start afresh."
        )
        self.tiles = DetectorTiles()
        self.tiles.picked.connect(self.detector_picked)
        self.body.addStretch(1)
        self.body.addWidget(self.tiles, 1)
        self.tiles.hide()

    def draw(self, snapshot: Snapshot) -> None:
        """Work out the rates."""
        rates_hz = snapshot.status["rates_hz"] if snapshot.status else {}
        reports = snapshot.alignment
        by_sector = [report.get("wall_cps_by_detector", [report["wall_cps"]]) for report in reports]
        wall_cps = np.array([np.nan_to_num(rows).mean(axis=1).sum() for rows in by_sector])
        tracks = snapshot.positions.tracks if snapshot.positions else ()
        hidden_cps = sum(track.photons for track in tracks) * rates_hz.get("frames", 0)
        before_cps = self.figures.get("Hidden objects", hidden_cps)
        self.figures = {
            "All counts": rates_hz.get("counts", 0),
            "Wall": float(wall_cps.mean()) if wall_cps.size else 0,
            "Hidden objects": 0.75 * before_cps + 0.25 * hidden_cps if tracks else 0,
            "Laser sync": rates_hz.get("sync", 0),
        }
        for name, value in self.figures.items():
            self._best[name] = max(self._best.get(name, 0), value)
        self.tiles.draw(snapshot, self.detector)
        self.setMinimumHeight(_FIGURES_PX + self.tiles.minimumHeight())
        self.update()

    def mousePressEvent(self, _: QMouseEvent | None) -> None:
        """Forget the best."""
        self._best = dict(self.figures)
        self.update()

    def paintEvent(self, _: QPaintEvent | None) -> None:
        """Paint the figures in whichever grid makes them largest."""
        free_px = self.height() if self.tiles.isHidden() else self.tiles.y()

        def size_px(columns: int) -> float:
            return min((self.width() / columns - 32) / 4.1, (free_px * columns / 4 - 48) / 1.15)

        columns = max((4, 2, 1), key=size_px)
        width, height = self.width() / columns, free_px * columns / 4
        painter = QPainter(self)
        for place, name in enumerate(self.figures):
            row, column = divmod(place, columns)
            cell = QRectF(column * width, row * height, width, height).adjusted(16, 0, -16, 0)
            self._paint_figure(painter, cell, name, max(int(size_px(columns)), 10))
        painter.end()

    def _paint_figure(self, painter: QPainter, cell: QRectF, name: str, size_px: int) -> None:
        value, best = self.figures[name], self._best[name]
        top = cell.center().y() - (1.15 * size_px + 26) / 2
        caption = QRectF(cell.left(), top, cell.width(), 18)
        painter.setFont(theme.font(12))
        painter.setPen(QColor(theme.MUTED))
        painter.drawText(caption, Qt.AlignmentFlag.AlignLeft, f"{name} (1/s)")
        if cell.width() > 220:
            painter.drawText(caption, Qt.AlignmentFlag.AlignRight, f"best {with_prefix(best)}")
        painter.setFont(theme.font(size_px, bold=True))
        painter.setPen(QColor(theme.TEXT))
        figure = QRectF(cell.left(), caption.bottom(), cell.width(), 1.15 * size_px)
        painter.drawText(figure, Qt.AlignmentFlag.AlignVCenter, with_prefix(value))
        bar = QRectF(cell.left(), figure.bottom() + 2, cell.width(), 5)
        painter.fillRect(bar, QColor(theme.RAISED))
        bar.setWidth(cell.width() * value / best if best else 0)
        painter.fillRect(bar, QColor(theme.ACCENT))
