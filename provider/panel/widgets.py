"""Small parts of the panel."""

from __future__ import annotations

from typing import Any, Callable

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QPushButton, QWidget


def row(*widgets: QWidget, stretching: QWidget | None = None) -> QHBoxLayout:
    layout = QHBoxLayout()
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretching))
    return layout


def button(text: str, tip: str, picture: str, do: Callable[[], Any]) -> QPushButton:
    made = QPushButton(QgsApplication.getThemeIcon(picture), text)
    made.setToolTip(tip)
    made.setAccessibleName(text or tip)
    made.clicked.connect(lambda: do())
    return made


def plain_label() -> QLabel:
    """Make a label for text that may be the user's."""
    label = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label
