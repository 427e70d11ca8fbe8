"""Colours and styling."""

import html
import math

from PyQt5.QtCore import QPointF, Qt
from PyQt5.QtGui import QColor, QFont, QIcon, QPainter, QPalette, QPen, QPixmap, QPolygonF
from PyQt5.QtWidgets import QApplication, QLabel, QSizePolicy

from c2nlos._util.palette import (
    LASER as LASER,
    MUTED as MUTED,
    PANEL as PANEL,
    RULE as RULE,
    TEXT as TEXT,
    track_colour as track_colour,
)

WINDOW = "#0b0e13"
RAISED = "#222a35"
GRID = "#1e252f"
ACCENT = "#56b4e9"
GOOD = "#3ccf9f"
CAUTION = "#f0b43c"
ALARM = "#ff6f59"
CHOSEN = "#1f4a66"

EXPANDING = QSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
COLOUR_MAPS = ("magma", "viridis", "cividis", "grey")

_STYLE = f"""
QMainWindow::separator {{ background: {WINDOW}; width: 5px; height: 5px; }}
QMainWindow::separator:hover {{ background: {RULE}; }}
QMenuBar, QToolBar, QStatusBar {{ background: {WINDOW}; border: none; }}
QMenuBar::item {{ padding: 3px 9px; color: {MUTED}; }}
QMenuBar::item:selected {{ background: {RAISED}; color: {TEXT}; }}
QMenu {{ background: {RAISED}; border: 1px solid {RULE}; padding: 4px; }}
QMenu::item:selected {{ background: {RULE}; }}
QMenu::item:disabled {{ color: #5b6675; }}
QMenu::separator {{ background: {RULE}; height: 1px; margin: 4px 6px; }}
QToolBar {{ spacing: 4px; padding: 2px 4px 5px 4px; }}
QToolBar::separator {{ background: {RAISED}; width: 1px; margin: 4px 6px; }}
QStatusBar::item {{ border: none; }}
QToolButton, QPushButton {{
    background: {RAISED}; color: {TEXT}; border: none; border-radius: 4px; padding: 4px 8px;
}}
QToolButton:hover, QPushButton:hover {{ background: {RULE}; }}
QToolButton:checked, QPushButton:default {{ background: {CHOSEN}; color: white; }}
QToolButton:disabled, QPushButton:disabled {{ background: {PANEL}; color: #5b6675; }}
QToolButton[role="tab"] {{
    background: none; color: {MUTED}; border-radius: 0; border-bottom: 2px solid transparent;
}}
QToolButton[role="tab"]:hover {{ color: {TEXT}; }}
QToolButton[role="tab"]:checked {{ color: {TEXT}; border-bottom-color: {ACCENT}; }}
QToolButton[role="record"]:checked {{ background: {ALARM}; color: {WINDOW}; }}
QToolButton[role="small"] {{ padding: 1px 3px; }}
QToolButton[role="close"] {{ background: none; color: #66727f; padding: 0 4px; }}
QToolButton[role="close"]:hover {{ color: {TEXT}; }}
QComboBox, QDoubleSpinBox, QLineEdit, QDialog QPlainTextEdit {{
    background: {RAISED}; color: {TEXT}; border: none; border-radius: 4px; padding: 5px 8px;
}}
QComboBox::drop-down {{ border: none; width: 18px; }}
QComboBox::down-arrow {{
    width: 0; height: 0; border: 4px solid {RAISED}; border-top: 5px solid {MUTED};
    border-bottom: none;
}}
QComboBox QAbstractItemView {{ background: {RAISED}; }}
QCheckBox::indicator {{ width: 12px; height: 12px; border: 1px solid {MUTED}; border-radius: 3px; }}
QCheckBox::indicator:checked {{ background: {ACCENT}; border-color: {ACCENT}; }}
QFileDialog QToolButton {{ padding: 2px; }}
QTabBar {{ qproperty-drawBase: 0; }}
QTabBar::tab {{ background: {WINDOW}; color: {MUTED}; padding: 3px 12px; }}
QTabBar::tab:selected {{ background: {PANEL}; color: {TEXT}; }}
QSlider {{ min-height: 16px; }}
QSlider::groove:horizontal {{ background: {RULE}; height: 3px; border-radius: 1px; }}
QSlider::sub-page:horizontal {{ background: #3d7fa6; border-radius: 1px; }}
QSlider::handle:horizontal {{
    background: {TEXT}; width: 11px; margin: -4px 0; border-radius: 5px;
}}
QTableView {{ background: {PANEL}; border: none; }}
QPlainTextEdit {{ background: {PANEL}; color: {MUTED}; border: none; }}
QHeaderView {{ background: {PANEL}; }}
QHeaderView::section {{
    background: {PANEL}; color: {MUTED}; border: none; border-bottom: 1px solid {RAISED};
    padding: 2px 3px;
}}
QScrollBar {{ background: {PANEL}; width: 8px; height: 8px; }}
QScrollBar::handle {{ background: {RULE}; border-radius: 4px; min-width: 20px; min-height: 20px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {RULE}; padding: 3px; }}
"""


def faded(colour: str, opacity: float) -> str:
    """Make a `#rrggbb` colour translucent."""
    return f"#{round(255 * opacity):02x}{colour[1:]}"


def font(size_px: int = 12, *, bold: bool = False) -> QFont:
    """Return the system's font at a size."""
    result = QApplication.font()
    result.setPixelSize(size_px)
    result.setBold(bold)
    return result


def label(text: str = "", colour: str = TEXT) -> QLabel:
    """Make a label that never reads its text as markup."""
    result = QLabel()
    result.setTextFormat(Qt.TextFormat.PlainText)
    result.setText(text)
    tint(result, colour)
    return result


def plain_tip(text: str) -> str:
    """Make outside text safe for a tooltip, which Qt reads as HTML if it looks like it."""
    return f"<qt>{'<br>'.join(map(html.escape, text.splitlines()))}</qt>" if text else ""


def tint(target: QLabel, colour: str) -> None:
    """Set the colour of a label's text."""
    restyle(target, f"color: {colour};")


def restyle(target: QLabel, style: str) -> None:
    """Set a style sheet, which is slow, only if it differs."""
    if target.styleSheet() != style:
        target.setStyleSheet(style)


def apply_theme(app: QApplication) -> None:
    """Give the application the same dark look on every system."""
    app.setStyle("Fusion")
    app.setFont(font())
    palette = QPalette(QColor(RAISED), QColor(WINDOW))
    role = QPalette.ColorRole
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.HighlightedText), TEXT),
        ((role.Base, role.AlternateBase), PANEL),
        ((role.Highlight,), CHOSEN),
        ((role.Link,), ACCENT),
        ((role.PlaceholderText,), MUTED),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    app.setPalette(palette)
    app.setStyleSheet(_STYLE)
    app.setWindowIcon(_icon())


def _icon() -> QIcon:
    """Draw a sinusoid inside the scan's circle."""
    picture = QPixmap(64, 64)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(QColor(PANEL))
        painter.setPen(QPen(QColor(LASER), 5))
        painter.drawEllipse(3, 3, 58, 58)
        painter.setPen(QPen(QColor(ACCENT), 6))
        wave = [QPointF(32 + x, 32 + 11 * math.sin(x * math.pi / 18)) for x in range(-18, 19)]
        painter.drawPolyline(QPolygonF(wave))
    return QIcon(picture)
