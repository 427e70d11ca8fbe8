"""The bar under a recording: play, scrub, speed and loop."""

from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PyQt5.QtWidgets import QAction, QComboBox, QToolBar, QWidget

from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.playback import Playback

SPEEDS = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_INSET_PX = 10


def clock(time_s: float, decimals: int = 0) -> str:
    """Write a time as minutes and seconds."""
    minutes, seconds = divmod(round(time_s, decimals), 60)
    return f"{minutes:.0f}:{seconds:0{2 + decimals + bool(decimals)}.{decimals}f}"


class ScrubBar(QWidget):
    """Shows the playhead and how much has been read. Click or drag to move."""

    def __init__(self, playback: Playback) -> None:
        super().__init__()
        self._playback = playback
        self._was_playing = False
        self.setMinimumSize(120, 22)
        self.setSizePolicy(theme.EXPANDING)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        """Take hold of the playhead."""
        self._was_playing, self._playback.playing = self._playback.playing, False
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        """Move it."""
        if event:
            fraction = (event.x() - _INSET_PX) / (self.width() - 2 * _INSET_PX)
            self._playback.seek(fraction * self._playback.duration_s)

    def mouseReleaseEvent(self, _: QMouseEvent | None) -> None:
        """Let it go."""
        self._playback.playing = self._was_playing

    def paintEvent(self, _: QPaintEvent | None) -> None:
        """Paint the whole, the part read, the part played and the playhead."""
        playback, middle = self._playback, self.height() / 2
        px_per_s = (self.width() - 2 * _INSET_PX) / max(playback.duration_s, 1e-9)
        head_px = min(playback.time_s, playback.duration_s) * px_per_s
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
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
        if text != self.position.text() or not self._playback.finished:
            self.position.setText(text)
            self.scrub.update()

    def _set_speed(self, index: int) -> None:
        self._playback.speed = SPEEDS[index]
