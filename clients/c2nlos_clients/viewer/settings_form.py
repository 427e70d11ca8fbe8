"""The settings that can change while the daemon runs or a recording plays."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import QLocale
from PyQt5.QtGui import QValidator
from PyQt5.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QHBoxLayout, QWidget

from c2nlos.settings.search import MAX_OBJECTS
from c2nlos_clients.viewer.forms import Form
from c2nlos_clients.viewer.store import Snapshot

_WIDEST_M = 1e6  # A box drops digits that pass its range, so the daemon judges instead.
_ALARM_RATES = [10.0**-power for power in range(1, 10)]


class _NumberBox(QDoubleSpinBox):
    """Reads a comma as a decimal point, where Qt would drop it and turn 0,4 into 4."""

    def validate(self, text: str | None, position: int) -> tuple[QValidator.State, str, int]:
        """Judge what has been typed so far."""
        return super().validate((text or "").replace(",", "."), position)


class SettingsForm(Form):
    """Starts from the values in force, and hands `apply` only those that the user changed."""

    def __init__(
        self, parent: QWidget, snapshot: Snapshot, apply: Callable[[dict[str, Any]], None]
    ) -> None:
        super().__init__(parent, "Settings")
        self._apply, search = apply, snapshot.search
        self.target = QComboBox()
        self.target.addItem("Any object", "any")
        self.target.addItem("People", "person")
        self.target.setCurrentIndex(self.target.findData(search.target))
        self.rows.addRow("Target", self.target)
        self.learn = QCheckBox("Learn the room's light while tracking")
        self.learn.setToolTip("Objects that have never moved then count as part of the room.")
        self.learn.setChecked(search.learn_background)
        self.rows.addRow("Background", self.learn)
        self.boxes: dict[str, list[QDoubleSpinBox]] = {}
        if not snapshot.pattern.points_m:
            self.boxes["scan.radius_m"] = self._add("Circle radius (m)", [snapshot.radius_m])
        for axis in "xyz":
            span_m = getattr(search, f"{axis}_m")
            self.boxes[f"search.{axis}_m"] = self._add(f"Search {axis}, from and to (m)", span_m)
        self.most = QComboBox()
        self.most.addItems(map(str, range(1, MAX_OBJECTS + 1)))
        self.most.setCurrentText(str(search.max_objects))
        self.rows.addRow("Most objects at once", self.most)
        self.alarms = QComboBox()
        for rate in sorted({*_ALARM_RATES, search.false_alarm_rate}, reverse=True):
            self.alarms.addItem(f"1 in {1 / rate:,.0f} revolutions", rate)
            if rate == search.false_alarm_rate:
                self.alarms.setCurrentIndex(self.alarms.count() - 1)
        self.rows.addRow("False alarms allowed", self.alarms)
        self.add_buttons(
            "Apply",
            "To keep the changes for another day, choose File, then Save settings.",
            self._send,
        )
        self._in_force = self._sent = self._values()

    def conclude(self, refusal: str | None) -> None:
        """Show what the daemon answered, and note what it accepted."""
        if refusal is None:
            self._in_force = self._sent
        super().conclude(refusal)

    def _add(self, title: str, values: list[float]) -> list[QDoubleSpinBox]:
        row = QHBoxLayout()
        boxes: list[QDoubleSpinBox] = [_NumberBox() for _ in values]
        for box, value in zip(boxes, values, strict=True):
            box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
            box.setLocale(QLocale.c())
            box.setDecimals(3)
            box.setSingleStep(0.05)
            box.setRange(-_WIDEST_M, _WIDEST_M)
            box.setValue(value)
            row.addWidget(box)
        self.rows.addRow(title, row)
        return boxes

    def _values(self) -> dict[str, Any]:
        values: dict[str, Any] = {
            "search.target": self.target.currentData(),
            "search.learn_background": self.learn.isChecked(),
            "search.max_objects": int(self.most.currentText()),
            "search.false_alarm_rate": self.alarms.currentData(),
        }
        for key, boxes in self.boxes.items():
            numbers = [box.value() for box in boxes]
            values[key] = numbers if len(numbers) > 1 else numbers[0]
        return values

    def _send(self) -> None:
        self._sent = self._values()
        if changes := {k: v for k, v in self._sent.items() if v != self._in_force[k]}:
            self.button.setEnabled(False)
            self._apply(changes)
