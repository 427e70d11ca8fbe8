"""A form that sends a request to the daemon, and shows its answer."""

from collections.abc import Callable

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import (
    QDialog,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QWidget,
)

from c2nlos_clients.viewer import theme

_RECORD_HINT = "The file goes in the daemon's recordings folder, with the notes inside it."


class Form(QDialog):
    """Add to `rows`, then call `add_buttons`. What was typed stays if the daemon refuses it."""

    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setWindowFlag(Qt.WindowType.WindowContextHelpButtonHint, False)
        self.rows = QFormLayout(self)
        self.rows.setContentsMargins(16, 16, 16, 14)
        self.rows.setSpacing(9)

    def add_buttons(self, verb: str, hint: str, send: Callable[[], None]) -> None:
        """End the form with a line for the answer, Close, and a button that calls `send`."""
        self.answer = theme.label(hint, theme.MUTED)
        self.answer.setWordWrap(True)
        self.rows.addRow(self.answer)
        self.button, close, buttons = QPushButton(verb), QPushButton("Close"), QHBoxLayout()
        self.button.setDefault(True)
        self.button.clicked.connect(lambda: send())
        close.clicked.connect(self.reject)
        buttons.addStretch(1)
        buttons.addWidget(close)
        buttons.addWidget(self.button)
        self.rows.addRow(buttons)

    def conclude(self, refusal: str | None) -> None:
        """Show what the daemon answered."""
        self.answer.setText(refusal or "Applied.")
        theme.tint(self.answer, theme.ALARM if refusal else theme.GOOD)
        self.button.setEnabled(True)
        self.resize(self.width(), self.heightForWidth(self.width()))


class RecordForm(Form):
    """Asks for a recording's name and notes, and hands them to `record`."""

    def __init__(self, parent: QWidget, record: Callable[[str | None, str], None]) -> None:
        super().__init__(parent, "Record as")
        self._record = record
        self.name, self.notes = QLineEdit(), QPlainTextEdit()
        self.name.setPlaceholderText("The date and time, if left empty")
        self.notes.setPlaceholderText("What is hidden, the laser's power, who measured")
        self.notes.setTabChangesFocus(True)
        self.notes.setFixedHeight(96)
        self.rows.addRow("Name", self.name)
        self.rows.addRow("Notes", self.notes)
        self.add_buttons("Record", _RECORD_HINT, self._send)
        self.setMinimumWidth(420)

    def open_again(self) -> None:
        """Show the form with what was last typed, and without the last answer."""
        self.answer.setText(_RECORD_HINT)
        theme.tint(self.answer, theme.MUTED)
        self.button.setEnabled(True)
        self.name.selectAll()
        self.name.setFocus()
        self.show()

    def conclude(self, refusal: str | None) -> None:
        """Close once the recording has started."""
        if refusal:
            super().conclude(refusal)
        else:
            self.accept()

    def _send(self) -> None:
        self.button.setEnabled(False)
        self._record(self.name.text().strip() or None, self.notes.toPlainText())


class TextForm(Form):
    """Asks for one line of text, hands it to `send`, and closes once that has been accepted."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        label: str,
        hint: str,
        send: Callable[[str], None],
        text: str = "",
    ) -> None:
        super().__init__(parent, title)
        self.text = QLineEdit(text)
        self.text.selectAll()
        self.rows.addRow(label, self.text)
        self.add_buttons("OK", hint, lambda: send(self.text.text().strip()))
        self.setMinimumWidth(380)

    def conclude(self, refusal: str | None) -> None:
        """Close, unless there is a refusal to show."""
        if refusal:
            super().conclude(refusal)
        else:
            self.accept()
