"""The settings that can change while the daemon runs."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import QLocale, Qt
from PyQt5.QtWidgets import (
    QComboBox,
    QDialog,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QPushButton,
    QWidget,
)

from c2nlos.settings.search import MAX_REACH_M
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.store import Snapshot

_ALARM_RATES = [10.0**-power for power in range(1, 10)]


class SettingsForm(QDialog):
    """Starts from the daemon's values, and hands `apply` only those that the user changed."""

    def __init__(
        self, parent: QWidget, snapshot: Snapshot, apply: Callable[[dict[str, Any]], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Live settings")
        self.setWindowFlag(Qt.WindowType.WindowContextHelpButtonHint, False)
        self._apply, search = apply, snapshot.search
        self._form = QFormLayout(self)
        self._form.setContentsMargins(16, 16, 16, 14)
        self._form.setSpacing(9)
        self.boxes: dict[str, list[QDoubleSpinBox]] = {}
        if not snapshot.pattern.points_m:
            self.boxes["scan.radius_m"] = self._add("Circle radius (m)", [snapshot.radius_m], 0)
        for axis in "xyz":
            span_m = getattr(search, f"{axis}_m")
            self.boxes[f"search.{axis}_m"] = self._add(f"Search {axis}, from and to (m)", span_m)
        self.boxes["search.max_objects"] = self._add("Most objects", [search.max_objects], 1)
        self.alarms = QComboBox()
        for rate in sorted({*_ALARM_RATES, search.false_alarm_rate}, reverse=True):
            self.alarms.addItem(f"1 in {1 / rate:,.0f} revolutions", rate)
            if rate == search.false_alarm_rate:
                self.alarms.setCurrentIndex(self.alarms.count() - 1)
        self._form.addRow("False alarms", self.alarms)
        self.answer = theme.label("Changes last until the daemon stops.", theme.MUTED)
        self.answer.setWordWrap(True)
        self._form.addRow(self.answer)
        self.button, close, buttons = QPushButton("Apply"), QPushButton("Close"), QHBoxLayout()
        self.button.setDefault(True)
        self.button.clicked.connect(self._send)
        close.clicked.connect(self.reject)
        buttons.addStretch(1)
        buttons.addWidget(close)
        buttons.addWidget(self.button)
        self._form.addRow(buttons)
        self._in_force = self._sent = self._values()

    def conclude(self, refusal: str | None) -> None:
        """Show what the daemon answered."""
        if refusal is None:
            self._in_force = self._sent
        self.answer.setText(refusal or "Applied.")
        theme.tint(self.answer, theme.ALARM if refusal else theme.GOOD)
        self.button.setEnabled(True)
        self.resize(self.width(), self.heightForWidth(self.width()))

    def _add(
        self, title: str, values: list[float], least: float = -MAX_REACH_M
    ) -> list[QDoubleSpinBox]:
        row, boxes = QHBoxLayout(), [QDoubleSpinBox() for _ in values]
        for box, value in zip(boxes, values, strict=True):
            whole = isinstance(value, int)
            box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
            box.setLocale(QLocale.c())
            box.setDecimals(0 if whole else 3)
            box.setSingleStep(1 if whole else 0.05)
            box.setRange(least, 99 if whole else MAX_REACH_M)
            box.setValue(value)
            row.addWidget(box)
        self._form.addRow(title, row)
        return boxes

    def _values(self) -> dict[str, Any]:
        values: dict[str, Any] = {"search.false_alarm_rate": self.alarms.currentData()}
        for key, boxes in self.boxes.items():
            numbers = [box.value() if box.decimals() else round(box.value()) for box in boxes]
            values[key] = numbers if len(numbers) > 1 else numbers[0]
        return values

    def _send(self) -> None:
        self._sent = self._values()
        if changes := {k: v for k, v in self._sent.items() if v != self._in_force[k]}:
            self.button.setEnabled(False)
            self._apply(changes)
