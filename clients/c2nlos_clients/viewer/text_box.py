"""Boxes of plain text: what this program is, and anything too long for the banner."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QMessageBox, QWidget

from c2nlos import __version__

ABOUT = f"""c2nlos {__version__}

Tracks and images objects round a corner, in real time.

The method is from "Efficient Non-Line-of-Sight Imaging from Transient Sinograms" by Mariko \
Isogawa, Dorian Chan, Ye Yuan, Kris Kitani and Matthew O'Toole, ECCV 2020.

Copyright the c2nlos authors, under the MIT licence. This window uses PyQt5, which is under the \
GNU GPL, version 3."""


def show_text(parent: QWidget, title: str, text: str) -> None:
    """Show text that can be copied, while the window carries on."""
    box = QMessageBox(parent)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setWindowTitle(title)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    box.setText(text)
    box.setModal(False)  # Pause must stay within reach.
    box.show()
