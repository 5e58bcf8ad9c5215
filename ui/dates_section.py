"""The references of one raster."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtWidgets import QMenu, QToolButton

from ..operations.preview import Facts
from .forms import Section, column, heading, row
from .kinship import is_at, is_scene, natural_order
from .sources import SourceList, ask_for_files, ask_for_folder

_MOST_ROWS = 4  # more would push the rest of the page out of sight


class References(Section):
    sets = ("reference",)

    def __init__(self, source: str, facts: Facts, title: str) -> None:
        super().__init__()
        self.dates = SourceList(
            lambda layer: layer.id() != source and is_scene(layer) and is_at(layer, facts.layout), _MOST_ROWS
        )
        self.add_button, menu = QToolButton(), QMenu(self)
        self.add_button.setText(self.tr("Add"))
        self.add_button.setMenu(menu)
        self.add_button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        menu.addAction(self.tr("Products or raster files…"), self._add_files)
        menu.addAction(self.tr("Product folder…"), self._add_folder)
        self.setToolTip(self.tr("The same place on other dates. Any sensor, grid or CRS will do."))
        self.setLayout(column(row(heading(title), None, self.add_button), self.dates))
        self.dates.changed.connect(self.changed)

    def _add_files(self) -> None:
        self._add(ask_for_files(self, self.tr("Add dates")))

    def _add_folder(self) -> None:
        self._add(ask_for_folder(self, self.tr("Add a product's folder")))

    def _add(self, paths: Sequence[str]) -> None:
        if paths:
            self.dates.tick(sorted(paths, key=natural_order))

    def values(self) -> dict[str, Any]:
        return {"reference": ticked} if (ticked := self.dates.ticked()) else {}
