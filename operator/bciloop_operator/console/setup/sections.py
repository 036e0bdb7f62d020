"""The tree of sections, which also shows where the changes and errors are."""

from collections.abc import Iterable

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtGui import QBrush
from PyQt5.QtWidgets import QTreeWidget, QTreeWidgetItem

from bciloop_operator.console.setup.notice import COLOURS
from bciloop_operator.console.setup.row import Section


class SectionTree(QTreeWidget):
    chosen = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderHidden(True)
        self.setIndentation(14)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("n" * 21))
        self._items: dict[Section, QTreeWidgetItem] = {}
        self.currentItemChanged.connect(self.chosen)
        self.itemClicked.connect(self.chosen)

    @property
    def section(self) -> Section:
        return next((key for key, x in self._items.items() if x is self.currentItem()), ())

    def choose(self, section: Section) -> None:
        self.setCurrentItem(self._items[section])
        self.chosen.emit()

    def show_sections(self, sections: Iterable[Section]) -> None:
        before = self.section
        self.blockSignals(True)
        self.clear()
        self._items = {}
        for section in sections:
            if section[:1] not in self._items:
                self._items[section[:1]] = QTreeWidgetItem(self)
            if len(section) > 1:
                self._items[section] = QTreeWidgetItem(self._items[section[:1]])
        self.expandAll()
        self.setCurrentItem(self._items.get(before, self.topLevelItem(0)))
        self.blockSignals(False)

    def mark(self, changed: list[Section], wrong: list[Section]) -> None:
        for section, item in self._items.items():
            has_change, has_error = (
                any(x[: len(section)] == section for x in marked) for marked in (changed, wrong)
            )
            item.setText(0, section[-1] + " •" * has_change + " (!)" * has_error)
            item.setForeground(0, QBrush(COLOURS["error"]) if has_error else QBrush())
