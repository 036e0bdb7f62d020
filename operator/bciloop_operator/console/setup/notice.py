"""A message shown in place."""

from typing import Literal

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor, QPalette
from PyQt5.QtWidgets import QLabel

COLOURS = {"info": QColor("#5f6368"), "warning": QColor("#8a5a00"), "error": QColor("#b3261e")}
_LONGEST = 600


class Notice(QLabel):
    """Plain, wrapped text that takes no room while there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long path must not widen the window
        self.hide()

    def say(self, text: str, level: Literal["info", "warning", "error"] = "info") -> None:
        palette = QPalette()
        palette.setColor(QPalette.ColorRole.WindowText, COLOURS[level])
        self.setPalette(palette)
        self.setText(text if len(text) <= _LONGEST else text[:_LONGEST] + "…")
        self.setVisible(bool(text))
