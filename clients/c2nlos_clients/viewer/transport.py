"""The bar under a recording: play, scrub, speed and loop."""

from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PyQt5.QtWidgets import QAction, QComboBox, QToolBar, QWidget

from c2nlos._util.palette import ZONE
from c2nlos.protocol.messages import Body
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.playback import Playback

SPEEDS = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_INSET_PX = 10
_REACH_PX = 4
_HINT = "Click to move. Hold Shift and drag to choose a stretch. Point at a mark to read it."
# For each kind of mark: its colour, how far below the line its top is, and its description.
_MARKS = {
    "note": (theme.TEXT, -13, "Note: {name}"),
    "warning": (theme.CAUTION, -13, "Warning: {name}"),
    "enter": (ZONE, 4, "Track {track_id} enters {name}"),
    "leave": (theme.faded(ZONE, 0.5), 4, "Track {track_id} leaves {name}"),
    "marker": (theme.MUTED, 4, "A pulse on marker input {name}"),
}


def clock(time_s: float, decimals: int = 0) -> str:
    """Write a time as minutes and seconds."""
    minutes, seconds = divmod(round(time_s, decimals), 60)
    return f"{minutes:.0f}:{seconds:0{2 + decimals + bool(decimals)}.{decimals}f}"


def _describe(mark: Body) -> str:
    return f"{clock(mark['time_s'], 2)}  {_MARKS[mark['kind']][2].format(**mark)}"


class ScrubBar(QWidget):
    """The timeline, with the playhead, the marks and the chosen stretch.

    Click or drag to move the playhead. Hold Shift and drag to choose a stretch.
    """

    def __init__(self, playback: Playback) -> None:
        super().__init__()
        self._playback = playback
        self._was_playing = False
        self._stretch_from_s: float | None = None
        self.setMinimumSize(120, 28)
        self.setMouseTracking(True)
        self.setSizePolicy(theme.EXPANDING)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        """Take hold of the playhead."""
        choosing = event and event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        self._stretch_from_s = self._time_s(event.x()) if event and choosing else None
        self._was_playing, self._playback.playing = self._playback.playing, False
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        """Move it, or with no button down describe the marks under the mouse."""
        if event and not event.buttons():
            first_s, last_s = (self._time_s(event.x() + by) for by in (-_REACH_PX, _REACH_PX))
            near = [mark for mark in self._playback.marks if first_s <= mark["time_s"] <= last_s]
            self.setToolTip(theme.plain_tip("\n".join(map(_describe, near[:8])) or _HINT))
        elif event:
            time_s = self._time_s(event.x())
            self._playback.seek(time_s)
            if self._stretch_from_s is not None:
                self._playback.choose(*sorted((self._stretch_from_s, time_s)))

    def _time_s(self, x_px: int) -> float:
        fraction = (x_px - _INSET_PX) / (self.width() - 2 * _INSET_PX)
        return min(max(fraction, 0), 1) * self._playback.duration_s

    def mouseReleaseEvent(self, _: QMouseEvent | None) -> None:
        """Let it go."""
        self._playback.playing = self._was_playing

    def paintEvent(self, _: QPaintEvent | None) -> None:
        """Paint the stretch and the marks, then the parts read and played, and the playhead."""
        playback, middle = self._playback, self.height() / 2
        px_per_s = (self.width() - 2 * _INSET_PX) / max(playback.duration_s, 1e-9)
        head_px = min(playback.time_s, playback.duration_s) * px_per_s
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if playback.stretch_s:
            start_px, end_px = (_INSET_PX + time_s * px_per_s for time_s in playback.stretch_s)
            painter.fillRect(
                QRectF(start_px, 0, end_px - start_px, 2 * middle), QColor(theme.CHOSEN)
            )
        for kind, x_px in {(m["kind"], round(m["time_s"] * px_per_s)) for m in playback.marks}:
            colour, top_px = _MARKS[kind][:2]
            painter.fillRect(QRectF(_INSET_PX + x_px - 1, middle + top_px, 2, 9), QColor(colour))
        for length_px, colour in (
            (self.width() - 2 * _INSET_PX, theme.RAISED),
            (playback.read_s * px_per_s, theme.RULE),
            (head_px, theme.ACCENT),
        ):
            painter.fillRect(QRectF(_INSET_PX, middle - 2, length_px, 4), QColor(colour))
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(theme.TEXT))
        painter.drawEllipse(QRectF(_INSET_PX + head_px - 6, middle - 6, 12, 12))
        painter.end()


class Transport(QToolBar):
    """Lays out the playback's controls, and keeps them in step with it."""

    def __init__(self, playback: Playback, play: QAction, loop: QAction) -> None:
        super().__init__("Playback")
        self._playback = playback
        self._shown: object = None
        self.scrub = ScrubBar(playback)
        self.position = theme.label()
        self.speed = QComboBox()
        self.speed.addItems([f"Speed {speed:g}\N{MULTIPLICATION SIGN}" for speed in SPEEDS])
        self.speed.setCurrentIndex(SPEEDS.index(playback.speed))
        self.speed.currentIndexChanged.connect(self._set_speed)
        self.speed.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.addAction(play)
        for widget in (self.scrub, self.position, self.speed):
            self.addWidget(widget)
        self.addAction(loop)
        if button := self.widgetForAction(play):
            button.setFixedWidth(64)
        self.position.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.position.setFixedWidth(self.fontMetrics().horizontalAdvance("000:00.000 / 000:00.0"))

    def change_speed(self, steps: int) -> None:
        """Go faster or slower."""
        self.speed.setCurrentIndex(min(max(self.speed.currentIndex() + steps, 0), len(SPEEDS) - 1))

    def refresh(self) -> None:
        """Follow the playhead."""
        text = f"{clock(self._playback.time_s, 3)} / {clock(self._playback.duration_s, 1)}"
        shown = text, self._playback.stretch_s, self._playback.read_s, len(self._playback.marks)
        if shown != self._shown:
            self._shown = shown
            self.position.setText(text)
            self.scrub.update()

    def _set_speed(self, index: int) -> None:
        self._playback.speed = SPEEDS[index]
