"""The damage of a trial, and how the methods fare on it."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ..operations import OPERATIONS
from ..operations.preview import Preview, number
from ..processing_provider.wording import choice_labels
from .forms import OptionsForm, Section, column, hint, translated
from .sources import plain_tip

_METHOD = Qt.ItemDataRole.UserRole
_RANKING_ROWS = 16


class Trial(Section):
    def __init__(self) -> None:
        super().__init__()
        self._method = "auto"
        self.form = OptionsForm([OPERATIONS["simulate"].options["damage"]])
        self.sets = self.form.sets
        self.ranking, self._hint = QTreeWidget(), hint(self.tr("Best first. Click a method to see its result."))
        self.ranking.setHeaderLabels([self.tr("Method"), self.tr("True RMSE")])
        self.ranking.headerItem().setToolTip(1, self.tr("Over all damaged bands, in the file's stored units."))
        self.ranking.setRootIsDecorated(False)
        self.ranking.header().setStretchLastSection(False)
        self.ranking.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.ranking.header().setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        self.ranking.setFixedHeight(_RANKING_ROWS * (self.fontMetrics().height() + 2))
        self.setLayout(column(self.form, self._hint, self.ranking))
        self._clear()
        self.form.changed.connect(self._clear)
        self.form.changed.connect(self.changed)
        self.ranking.itemClicked.connect(self._method_chosen)

    def _clear(self) -> None:
        self._method = "auto"
        self.ranking.clear()
        self._hint.hide()
        self.ranking.hide()

    def _method_chosen(self, item: QTreeWidgetItem) -> None:
        self._method = item.data(0, _METHOD)
        self.changed.emit()

    def learn(self, preview: Preview) -> None:
        if not preview.ranking:
            return
        option = OPERATIONS["repair"].options["method"]
        labels = dict(zip(option.choices, map(translated, choice_labels(option))))
        self.ranking.clear()
        for each in preview.ranking:
            item = QTreeWidgetItem(self.ranking, [labels[each["method"]], number(each["rmse"])])
            item.setData(0, _METHOD, each["method"])
            tip = self.tr("{0}: mean absolute error {1}; {2} pixels left empty; {3} s")
            figures = number(each["mae"]), each["unfilled"], round(each["seconds"], 2)
            item.setToolTip(0, plain_tip(tip.format(labels[each["method"]], *figures)))
            item.setSelected(each["method"] == self._method)
        self._hint.show()
        self.ranking.show()

    def values(self) -> dict[str, Any]:
        return self.form.values() | {"method": self._method}
