"""The methods of a trial: one list to tick them in and to read their scores from, and their settings."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ..operations import OPERATIONS, Option
from ..operations.preview import options_for
from ..operations.preview.trial import METHOD_SETTINGS, Comparison, with_spread
from ..processing_provider.wording import choice_labels, method_served
from .forms import OptionsForm, Section, column, heading, translated
from .sources import plain_tip

_NAME, _RANK, _ERROR = range(3)
_METHOD = Qt.ItemDataRole.UserRole
_TICKED_AT_FIRST = ("auto", "regression", "haindl", "spectral", "kl", "linear")  # the papers', and their baseline
_ROWS_IN_SIGHT = 14  # more would not fit a screen of 768 pixels


class MethodTable(QTreeWidget):
    """The rows keep their places, so that none moves from under the mouse as scores come in."""

    ticks_changed = pyqtSignal()
    chosen = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        option = OPERATIONS["repair"].options["method"]
        self.titles = dict(zip(option.choices, map(translated, choice_labels(option))))
        self.rows = {method: QTreeWidgetItem(self, [title]) for method, title in self.titles.items()}
        for method, item in self.rows.items():
            item.setData(_NAME, _METHOD, method)
        self.tick(_TICKED_AT_FIRST)
        self._lay_out()
        self.itemChanged.connect(self.ticks_changed)
        self.currentItemChanged.connect(self._row_chosen)

    def _lay_out(self) -> None:
        self.setHeaderLabels([self.tr("Method"), self.tr("#"), self.tr("RMSE, all bands")])
        self.headerItem().setToolTip(_RANK, self.tr("The rank, by each band's RMSE over its standard deviation."))
        self.headerItem().setToolTip(_ERROR, self.tr("In stored units: the mean ± the standard deviation of repeats."))
        self.setRootIsDecorated(False)
        self.header().setStretchLastSection(False)
        self.header().setMinimumSectionSize(0)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        rows = _ROWS_IN_SIGHT * self.sizeHintForRow(0)
        self.setFixedHeight(rows + self.header().sizeHint().height() + 2 * self.frameWidth())

    def _row_chosen(self, item: QTreeWidgetItem | None) -> None:
        if item is not None:
            self.chosen.emit(item.data(_NAME, _METHOD))

    def ticked(self) -> list[str]:
        return [method for method, item in self.rows.items() if item.checkState(_NAME) == Qt.CheckState.Checked]

    def tick(self, methods: Collection[str]) -> None:
        self.blockSignals(True)
        for method, item in self.rows.items():
            item.setCheckState(_NAME, Qt.CheckState.Checked if method in methods else Qt.CheckState.Unchecked)
        self.blockSignals(False)
        self.ticks_changed.emit()

    def display(self, comparison: Comparison | None, on_show: str) -> None:
        cells = dict.fromkeys(self.rows, ("", "", ""))
        for rank, each in enumerate(comparison.standings if comparison else (), 1):
            tip = self.tr("Mean absolute error {0}; SSIM {1}; {2} pixels left empty")
            tip = tip.format(*(with_spread(each, score) for score in ("mae", "ssim", "unfilled")))
            cells[each.method] = str(rank), with_spread(each, "rmse"), tip
        for method, why in comparison.refusals.items() if comparison else ():
            cells[method] = "", self.tr("does not apply"), why
        self.blockSignals(True)
        for method, (place, error, tip) in cells.items():
            item = self.rows[method]
            item.setText(_RANK, place)
            item.setText(_ERROR, error)
            item.setToolTip(_NAME, plain_tip(self.titles[method]))
            item.setToolTip(_ERROR, plain_tip(tip) if tip else "")
        if on_show:
            self.setCurrentItem(self.rows[on_show])
        self.blockSignals(False)


class MethodSettings(Section):
    """Those of the ticked methods, each under the name of the methods that read it."""

    sets = METHOD_SETTINGS

    def __init__(self) -> None:
        super().__init__()
        repair = OPERATIONS["repair"]
        groups: dict[str, list[Option]] = {}
        for name in METHOD_SETTINGS:
            groups.setdefault(method_served(repair.options[name], repair), []).append(repair.options[name])
        self._groups = []
        self.widgets: dict[str, Any] = {}
        self.setLayout(column())
        for served, options in groups.items():
            title, form = heading(translated(served) or self.tr("Automatic and others")), OptionsForm(options)
            title.setWordWrap(True)
            form.changed.connect(self.changed)
            self.layout().addWidget(title)
            self.layout().addWidget(form)
            self._groups.append((title, form))
            self.widgets |= form.widgets

    def offer(self, methods: Collection[str]) -> None:
        offered = {name for method in methods for name in options_for(method)}
        for title, form in self._groups:
            form.offer(offered)
            for widget in (title, form):
                widget.setVisible(bool(offered & form.widgets.keys()))

    def values(self) -> dict[str, Any]:
        return {name: value for _, form in self._groups for name, value in form.values().items()}
