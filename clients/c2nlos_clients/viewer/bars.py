"""The banner with the rig's state and warnings, and the strip with the daemon's figures."""

import time
from collections.abc import Sequence
from pathlib import PureWindowsPath

from PyQt5.QtCore import QRect, Qt
from PyQt5.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QStatusBar,
    QToolBar,
    QToolButton,
    QWidget,
)

from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.protocol.messages import Status
from c2nlos_clients.status_text import calibration_text, power_text, shutter_text
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.feed import Condition
from c2nlos_clients.viewer.panels.alignment import with_prefix
from c2nlos_clients.viewer.panels.tables import list_drops
from c2nlos_clients.viewer.text_box import show_text
from c2nlos_clients.viewer.transport import clock

_NEWS_S = 8.0
_LATENCIES = {"p50": "Median", "p99": "99th percentile", "max": "longest"}
_SOURCES = {
    "sim": ("Simulated", theme.ACCENT, "Photons from the simulator"),
    "replay": ("Replayed", theme.ACCENT, "Photons from a recording"),
}


def _elide(label: QLabel, text: str) -> None:
    fitted = label.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, label.width() - 4)
    label.setText(fitted)


class Banner(QToolBar):
    """The source, calibration and shutter, then whatever is wrong. Its height never changes."""

    def __init__(self) -> None:
        super().__init__("Banner")
        self.facts = {name: theme.label() for name in ("source", "calibration", "shutter")}
        self.lines: list[str] = []
        self.text = theme.label()
        self.text.setWordWrap(True)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.more = QToolButton()
        self.more.setText("Show all")
        self.more.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.more.clicked.connect(lambda: show_text(self, "Warnings", "\n\n".join(self.lines)))
        self._warnings: Sequence[str] = ()
        self._dismissed: set[str] = set()
        self.dismiss = QToolButton()
        self.dismiss.setText("Dismiss")
        self.dismiss.setToolTip(
            "Hide these warnings until they occur again. Health still lists them."
        )
        self.dismiss.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.dismiss.clicked.connect(lambda: self._dismissed.update(self._warnings))
        whole = QWidget()
        whole.setSizePolicy(theme.EXPANDING)
        whole.setFixedHeight(2 * self.text.fontMetrics().lineSpacing() + 2)
        row = QHBoxLayout(whole)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        for widget in (*self.facts.values(), self.text, self.more, self.dismiss):
            row.addWidget(widget, widget is self.text)
        self.addWidget(whole)

    def describe(self, status: Status | None) -> None:
        """Say what kind of rig this is. `status` is None when it is not known to be the present."""
        for name, (text, colour, tip) in _rig_facts(status).items():
            self.facts[name].setText(text)
            self.facts[name].setToolTip(theme.plain_tip(tip))
            look = f"background: {theme.PANEL}; color: {colour}; font-weight: bold;"
            theme.restyle(self.facts[name], f"{look} padding: 0 6px; border-radius: 4px;")

    def report(self, condition: Condition, warnings: Sequence[str]) -> None:
        """Show as much of the condition's headline and the daemon's warnings as fits."""
        self._dismissed.intersection_update(warnings)
        self._warnings = [text for text in warnings if text not in self._dismissed]
        self.dismiss.setVisible(bool(self._warnings))
        self.lines = list(dict.fromkeys(filter(None, [condition.headline, *self._warnings])))
        colour = condition.colour if condition.headline else theme.CAUTION
        if colour == theme.ALARM:
            look = f"background: {colour}; color: {theme.WINDOW}; font-weight: bold;"
        else:
            look = f"background: {theme.faded(colour, 0.16 * bool(self.lines))}; color: {colour};"
        theme.restyle(self.text, f"{look} padding: 0 8px; border-radius: 4px;")
        metrics, width_px = self.text.fontMetrics(), max(self.text.width() - 24, 100)
        text = "\n".join(self.lines)
        needed = metrics.boundingRect(QRect(0, 0, width_px, 0), Qt.TextFlag.TextWordWrap, text)
        overflows = needed.height() > 2.5 * metrics.lineSpacing()
        if overflows:
            flowing = " ".join(text.split())
            text = metrics.elidedText(flowing, Qt.TextElideMode.ElideRight, 2 * width_px - 120)
        self.text.setText(text)
        self.more.setVisible(overflows)


def _rig_facts(status: Status | None) -> dict[str, tuple[str, str, str]]:
    """Give each fact of the banner its text, colour and tooltip."""
    if status is None:
        names = ("source", "calibration", "shutter")
        return {name: (f"{name.title()} unknown", theme.MUTED, "") for name in names}
    real = ("Real rig", theme.GOOD, f"Photons from {status['source']}")
    source = _SOURCES.get(status["source"], real)
    # Only on a real rig are these two a reason to take care.
    doubt, beam = (theme.CAUTION, theme.ALARM) if source is real else (theme.MUTED, theme.MUTED)
    calibrated, shutter = status.get("calibrated"), status.get("shutter")
    return {
        "source": source,
        "calibration": (
            calibration_text(status).capitalize(),
            theme.GOOD if calibrated else doubt,
            "" if calibrated else "Run `c2nlos calibrate` to measure the wall and the mirrors.",
        ),
        "shutter": (
            shutter_text(status).capitalize(),
            theme.GOOD if shutter == "closed" else beam if shutter == "open" else doubt,
            "This is what the shutter was last told to do. No sensor checks it.",
        ),
    }


class HealthStrip(QStatusBar):
    """The state, rates, latency, drops and recording, and news of what was last done."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizeGripEnabled(False)
        self.setContentsMargins(4, 3, 10, 3)
        self.setFixedHeight(self.fontMetrics().lineSpacing() + 15)  # Or it would move the docks.
        self.state = theme.label()
        self.state.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.state.setMinimumWidth(74)
        self.addWidget(self.state)
        names = (
            "rate",
            "radius",
            "power",
            "counts",
            "latency",
            "drops",
            "background",
            "recording",
            "access",
        )
        self.fields = {name: theme.label() for name in names}
        self.news = theme.label()
        self.news.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.news.setAlignment(
            Qt.Alignment(Qt.AlignmentFlag.AlignRight) | Qt.AlignmentFlag.AlignVCenter
        )
        for field in self.fields.values():
            field.setContentsMargins(7, 0, 7, 0)
            field.setMinimumWidth(1)  # A narrow window clips the strip, rather than growing.
            self.addWidget(field)
        self.addWidget(self.news, 1)
        self.last_news = ""
        self._news_until_s = 0.0
        self._pointer = ""

    def announce(self, text: str) -> None:
        """Say for a while that something was done."""
        self.last_news, self._news_until_s = text, time.monotonic() + _NEWS_S
        self._show_news()

    def point(self, coordinates: str) -> None:
        """Show where the mouse is, unless there is news."""
        self._pointer = coordinates
        self._show_news()

    def report(self, condition: Condition, status: Status | None, read_only: str | None) -> None:
        """Show the present state. `status` is None when it is not known to be the present."""
        self.state.setText(condition.word)
        theme.restyle(
            self.state,
            f"background: {condition.colour}; color: {theme.WINDOW}; font-weight: bold; "
            "font-size: 11px; padding: 2px 8px; border-radius: 3px;",
        )
        shown = _summarize(status) if status else {}
        if read_only:
            shown["access"] = ("Read-only", theme.CAUTION, read_only)
        for name, field in self.fields.items():
            text, colour, tip = shown.get(name, ("", theme.MUTED, ""))
            field.setText(text)
            field.setToolTip(theme.plain_tip(tip))
            field.setVisible(bool(text))
            theme.tint(field, colour)
        self._show_news()

    def _show_news(self) -> None:
        fresh = time.monotonic() < self._news_until_s
        theme.tint(self.news, theme.GOOD if fresh else theme.MUTED)
        self.news.setToolTip(theme.plain_tip(self.last_news))
        _elide(self.news, self.last_news if fresh else self._pointer)


def _summarize(status: Status) -> dict[str, tuple[str, str, str]]:
    """Give each field of the strip its text, colour and tooltip."""
    rates_hz, latency_ms = status["rates_hz"], status["latency_ms"]
    # Each opening of the shutter costs a revolution, and a longer wait has its own warning.
    dropped = sum(n for name, n in status["drops"].items() if name != "frames_without_time_zero")
    pattern = ScanPattern.from_keys(status.get("pattern", status))
    scan = "Loop" if pattern.points_m else f"Radius {pattern.radius_m:g} m"
    if pattern.detectors > 1:
        scan += f", {pattern.detectors} detectors"
    elif not pattern.is_confocal:
        scan += f", detector {pattern.aim}"
    shown = {
        "rate": (f"{rates_hz.get('frames', 0):.0f} rev/s", theme.TEXT, "Revolutions a second"),
        "radius": (scan, theme.MUTED, str(pattern).capitalize()),
        "power": (
            power_text(status),
            theme.MUTED,
            "Average power on the wall, as [light] states it",
        ),
        "counts": (f"{with_prefix(rates_hz.get('counts', 0))} counts/s", theme.MUTED, ""),
        "drops": (
            f"{dropped:,} dropped" if dropped else "No drops",
            theme.CAUTION if dropped else theme.MUTED,
            list_drops(status["drops"]),
        ),
    }
    if "p50" in latency_ms:
        tip = "The time from the end of a revolution until its positions are sent. " + ", ".join(
            f"{_LATENCIES.get(name, name)} {value:.1f} ms" for name, value in latency_ms.items()
        )
        shown["latency"] = (f"Latency {latency_ms['p50']:.1f} ms", theme.MUTED, tip)
    if status["capturing_background"]:
        shown["background"] = ("Capturing background…", theme.CAUTION, "")
    elif status.get("learning_background") or status["search"].get("learn_background"):
        shown["background"] = ("Learning the background", theme.MUTED, status["background"] or "")
    elif status["background"]:
        shown["background"] = ("Background on", theme.MUTED, status["background"])
    if recording := status["recording"]:
        name = PureWindowsPath(recording["path"]).name  # Splits at either kind of slash.
        text = f"● REC {clock(recording['duration_s'])}  {name[-32:]}"
        tip = f"{recording['path']}, with {recording['free_mb']:,.0f} MB free"
        shown["recording"] = (text, theme.ALARM, tip)
    return shown
