"""The rows of a series' catalog, to correct and to save."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QTableWidget, QTableWidgetItem, QWidget

from ..operations import OPERATIONS, Report, ScanMendError
from ..operations.preview import Listing, save_table
from .forms import column, hint
from .pictures import ORANGE
from .sources import ask_where_to_save, plain_tip

_SIZE = 980, 560
_FIRST_LINE = 2  # messages count the lines of the saved table, whose first is the headings
_DOUBT_INK = 90  # of 255


class CatalogEditor(QDialog):
    def __init__(self, parent: QWidget, listing: Listing, rows: list[Report]) -> None:
        """`rows` are the listing's, as the user has left them."""
        super().__init__(parent)
        self._rows, self._columns = [dict(row) for row in rows], list(rows[0])
        self.table, buttons = QTableWidget(len(rows), len(self._columns)), QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(buttons.Ok | buttons.Cancel)
        self.save_button = self.buttons.addButton(self.tr("Save as CSV…"), QDialogButtonBox.ButtonRole.ActionRole)
        usage = self.tr(
            "Type in a cell to correct it, or select several to change them all. Orange cells are in doubt."
        )
        self.news = hint("\n".join([usage, *listing.warnings]))
        self.setWindowTitle(self.tr("ScanMend: what each band is"))
        self.setLayout(column(self.news, self.table, self.buttons))
        self.layout().setContentsMargins(8, 8, 8, 8)
        self.resize(*_SIZE)
        self._fill(listing)
        self.table.itemChanged.connect(self._edited)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.save_button.clicked.connect(self._save)

    def _fill(self, listing: Listing) -> None:
        self.table.setHorizontalHeaderLabels(self._columns)
        self.table.setVerticalHeaderLabels([str(_FIRST_LINE + number) for number in range(len(self._rows))])
        choices = {
            "role": "data, quality, ignore",
            "mask_type": ", ".join(OPERATIONS["repair"].options["mask_type"].choices[1:]),
        }
        ink = QColor(ORANGE)
        ink.setAlpha(_DOUBT_INK)
        for number, row in enumerate(self._rows):
            for place, name in enumerate(self._columns):
                item = QTableWidgetItem("" if row[name] is None else str(row[name]))
                tip = listing.doubts.get((number, name), choices.get(name, ""))
                if name == "file":
                    item.setText("/".join(Path(row[name]).parts[-2:]))
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                    tip = row[name]
                if (number, name) in listing.doubts:
                    item.setBackground(ink)
                item.setToolTip(plain_tip(tip) if tip else "")
                self.table.setItem(number, place, item)
        self.table.resizeColumnsToContents()
        self.table.horizontalHeader().setMinimumSectionSize(self.fontMetrics().horizontalAdvance("2020-01-31  "))

    def _edited(self, edited: QTableWidgetItem) -> None:
        self.table.blockSignals(True)
        for item in (edited, *self.table.selectedItems()):
            if item.column() == edited.column():
                item.setText(edited.text())
                self._rows[item.row()][self._columns[item.column()]] = edited.text()
        self.table.blockSignals(False)

    @property
    def rows(self) -> list[Report]:
        return self._rows

    def _save(self) -> None:
        if path := ask_where_to_save(self, self.tr("Save the catalog"), {".csv": self.tr("Table")}):
            try:
                save_table(self._rows, path)
                self.news.setText(self.tr("Saved as {0}.").format(path))
            except ScanMendError as error:
                self.news.setText(str(error))
