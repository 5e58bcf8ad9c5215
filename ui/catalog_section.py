"""The dates of a series as its catalog has them, each with a tick."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QListWidget, QListWidgetItem, QMenu, QStyle, QToolButton

from ..operations import Report, ScanMendError
from ..operations.preview import Facts, Listing, list_series, save_table
from .background import Latest
from .catalog_editor import CatalogEditor
from .forms import Section, column, heading, hint, row
from .kinship import is_scene, layers_at, natural_order
from .running import plain_values
from .sources import ask_for_files, ask_for_folder, fit_rows, plain_tip

_MOST_ROWS = 8  # more would push the rest of the page out of sight
_MOST_NAMED = 6  # quantities
_LABEL = Qt.ItemDataRole.UserRole


class SeriesCatalog(Section):
    """Its input is what the user opened. Once a cell is corrected, it is a table in QGIS's temporary folder."""

    listed = pyqtSignal()
    sets = ("input",)

    def __init__(self, sources: Sequence[str], facts: Facts) -> None:
        super().__init__()
        self.sources, self.listing, self._facts = list(sources), Listing(), facts
        self._reading: Mapping[str, Any] | None = None
        self._corrected: list[str] = []  # the table that stands for the sources
        self._unticked: set[str] = set()
        self._inputs: list[str] | None = None
        self.title, self.about, self.dates, self._lister = heading(""), hint(), QListWidget(), Latest(self)
        self.edit_button, self.add_button, self._menu = QToolButton(), QToolButton(), QMenu(self)
        self.edit_button.setText(self.tr("Catalog…"))
        self.edit_button.setToolTip(self.tr("See and correct what each band is taken for."))
        self.add_button.setText(self.tr("Add"))
        self.add_button.setMenu(self._menu)
        self.add_button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.dates.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setLayout(column(row(self.title, None, self.edit_button, self.add_button), self.dates, self.about))
        self._menu.aboutToShow.connect(self._fill_menu)
        self.edit_button.clicked.connect(self._edit)
        self.dates.itemChanged.connect(self._ticked)
        self._lister.produced.connect(self._take)
        self._lister.ended.connect(self._ended)
        self._show()

    @property
    def busy(self) -> bool:
        return self._lister.busy

    def read_with(self, reading: Mapping[str, Any]) -> None:
        """The subdataset and the dates that the user has typed."""
        if reading != self._reading:
            self._reading, self._corrected = reading, []
            self._list()

    def _list(self) -> None:
        self._inputs = None
        values = {"input": self._corrected} if self._corrected else {**(self._reading or {}), "input": self.sources}
        with suppress(ScanMendError):  # the preview will say what is wrong
            plain = plain_values(values)
            self._lister.start(lambda job, show: show(list_series(plain, job)))

    def _take(self, listing: Listing) -> None:
        self.listing = listing
        self._unticked &= {date.label for date in listing.dates}

    def _ended(self) -> None:
        self._show()
        self.listed.emit()
        self.changed.emit()

    def _show(self) -> None:
        listing, warning = self.listing, self.style().standardIcon(QStyle.StandardPixmap.SP_MessageBoxWarning)
        self.dates.blockSignals(True)
        self.dates.clear()
        for date in listing.dates:
            item = QListWidgetItem(date.label + (self.tr(", with mask") if date.has_mask else ""), self.dates)
            item.setData(_LABEL, date.label)
            item.setCheckState(Qt.CheckState.Unchecked if date.label in self._unticked else Qt.CheckState.Checked)
            if date.doubt:
                item.setIcon(warning)
                item.setToolTip(plain_tip(date.doubt))
        self.dates.blockSignals(False)
        fit_rows(self.dates, _MOST_ROWS)
        names = ", ".join(listing.quantities[:_MOST_NAMED]) + "…" * (len(listing.quantities) > _MOST_NAMED)
        self.about.setText(self.tr("Each has {0}.").format(names) if names else "")
        self.edit_button.setEnabled(bool(listing.rows))
        self._count()

    def _count(self) -> None:
        count = len(self.listing.dates) - len(self._unticked)
        self.title.setText(self.tr("Dates ({0} ticked)").format(count) if self.listing.dates else self.tr("Dates"))

    def _ticked(self, item: QListWidgetItem) -> None:
        is_ticked = item.checkState() == Qt.CheckState.Checked
        (self._unticked.discard if is_ticked else self._unticked.add)(item.data(_LABEL))
        self._inputs = None
        self._count()
        self.changed.emit()

    def _fill_menu(self) -> None:
        self._menu.clear()
        self._menu.addAction(self.tr("Products or raster files…"), partial(self._ask, ask_for_files))
        self._menu.addAction(self.tr("Folder…"), partial(self._ask, ask_for_folder))
        for layer in layers_at(self._facts.layout):
            if is_scene(layer) and layer.id() not in self.sources:
                self._menu.addAction(layer.name().replace("&", "&&"), partial(self.add, [layer.id()]))

    def _ask(self, ask: Callable[..., list[str]]) -> None:
        self.add(sorted(ask(self, self.tr("Add dates")), key=natural_order))

    def add(self, sources: Sequence[str]) -> None:
        if not sources:
            return
        self.sources += [each for each in sources if each not in self.sources]
        if self._corrected:
            blank = dict.fromkeys(self.listing.rows[0], "")
            added = [{**blank, "file": path} for path in plain_values({"input": list(sources)})["input"]]
            self._corrected = _as_table([*self.listing.rows, *added])
        self._list()

    def _edit(self) -> None:
        rows = self.listing.without(self._unticked)
        editor = CatalogEditor(self, self.listing, rows)
        if editor.exec() and editor.rows != rows:
            self._corrected, self._unticked = _as_table(editor.rows), set()
            self._list()
        editor.deleteLater()

    def _ticked_inputs(self) -> list[str]:
        """Whole layers and files are left out as they are, so that the others keep their layers' settings."""
        if not self._unticked:
            return self._corrected or self.sources
        kept = {source for date in self.listing.dates if date.label not in self._unticked for source in date.sources}
        dropped = {source for date in self.listing.dates if date.label in self._unticked for source in date.sources}
        paths = plain_values({"input": self.sources})["input"]
        if not (self._corrected or self._reading or kept & dropped) and kept | dropped == set(paths):
            return [source for source, path in zip(self.sources, paths) if path in kept]
        return _as_table(self.listing.without(self._unticked))

    @property
    def is_table(self) -> bool:
        """Then it holds the dates and the variables too."""
        return not set(self.values()["input"]) <= set(self.sources)

    def values(self) -> dict[str, Any]:
        if self.listing.dates and len(self._unticked) == len(self.listing.dates):
            raise ScanMendError(self.tr("No date is ticked; tick the dates of the series."))
        if self._inputs is None:
            self._inputs = self._ticked_inputs()
        return {"input": list(self._inputs)}


def _as_table(rows: Sequence[Report]) -> list[str]:
    path = QgsProcessingUtils.generateTempFilename("catalog.csv")
    save_table(rows, path)
    return [path]
