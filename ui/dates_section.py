"""The lists of dates: the references of one raster, and the members of a series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtWidgets import QMenu, QToolButton

from .forms import Section, column, heading, row
from .kinship import is_scene, natural_order
from .sources import SourceList, ask_for_files, ask_for_folder

_MOST_REFERENCE_ROWS, _MOST_DATE_ROWS = 4, 7  # more would push the rest of the page out of sight


class _DateList(Section):
    def __init__(self, title: str, dates: SourceList) -> None:
        super().__init__()
        self.dates, self.add_button, self.title, menu = dates, QToolButton(), heading(title), QMenu(self)
        self.add_button.setText(self.tr("Add"))
        self.add_button.setMenu(menu)
        self.add_button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        menu.addAction(self.tr("Products or raster files…"), self._add_files)
        menu.addAction(self.tr("Product folder…"), self._add_folder)
        self.setLayout(column(row(self.title, None, self.add_button), dates))
        dates.changed.connect(self.changed)

    def _add_files(self) -> None:
        self._add(ask_for_files(self, self.tr("Add dates")))

    def _add_folder(self) -> None:
        self._add(ask_for_folder(self, self.tr("Add a product's folder")))

    def _add(self, paths: Sequence[str]) -> None:
        if paths:
            self.dates.tick(sorted(paths, key=natural_order))


class References(_DateList):
    sets = ("reference",)

    def __init__(self, source: str, title: str) -> None:
        dates = SourceList(lambda layer: layer.id() != source and is_scene(layer), _MOST_REFERENCE_ROWS)
        super().__init__(title, dates)
        self.setToolTip(self.tr("The same place on other dates. Any sensor, grid or CRS will do."))

    def values(self) -> dict[str, Any]:
        return {"reference": ticked} if (ticked := self.dates.ticked()) else {}


class SeriesDates(_DateList):
    sets = ("input",)

    def __init__(self, ticked: Sequence[str]) -> None:
        super().__init__("", SourceList(is_scene, _MOST_DATE_ROWS))
        self.setToolTip(self.tr("A layer or product for each date, or one layer whose bands are dates."))
        self.dates.changed.connect(self._count)
        self.dates.tick(ticked)

    def _count(self) -> None:
        self.title.setText(self.tr("Dates ({0} ticked)").format(len(self.dates.ticked())))

    def values(self) -> dict[str, Any]:
        return {"input": self.dates.ticked()}
