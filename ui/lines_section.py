"""Bad detectors, rows and columns, for the user who knows better than the diagnosis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QListView, QListWidget, QListWidgetItem

from ..operations import OPERATIONS, format_indices
from ..operations.preview import Preview, findings_in
from .forms import OptionsForm, Section, column, heading, hint

_FORM = ("rows", "columns", "line_bands", "direction", "period")
_DETECTOR_ROWS = 5


class Lines(Section):
    """It shows the detectors that were found, and passes nothing on until the user edits it."""

    sets = (*_FORM, "detectors")

    def __init__(self) -> None:
        super().__init__()
        self._edited = self._ticked_by_user = False
        self._suggested: dict[str, Any] = {}
        self.form = OptionsForm(OPERATIONS["repair"].options[name] for name in _FORM)
        self.detectors, self._hint = QListWidget(), hint(self.tr("Tick the bad detectors:"))
        self.detectors.setFlow(QListView.Flow.LeftToRight)
        self.detectors.setWrapping(True)
        self.detectors.setResizeMode(QListView.ResizeMode.Adjust)
        self.detectors.setUniformItemSizes(True)
        self.detectors.setFixedHeight(_DETECTOR_ROWS * (self.fontMetrics().height() + 2))
        self.setLayout(column(heading(self.tr("Bad lines")), self.form, self._hint, self.detectors))
        self._fill(0, ())
        self.form.widgets["period"].valueChanged.connect(self._fill)
        self.form.changed.connect(self._form_edited)
        self.detectors.itemChanged.connect(self._detector_ticked)

    def _form_edited(self) -> None:
        self._edited = True
        self.changed.emit()

    def _detector_ticked(self) -> None:
        self._ticked_by_user = True
        self._form_edited()

    def _fill(self, period: int, ticked: Sequence[int] = ()) -> None:
        self.detectors.blockSignals(True)
        self.detectors.clear()
        for detector in range(period):
            item = QListWidgetItem(str(detector).ljust(2, "\u2007"), self.detectors)
            item.setCheckState(Qt.CheckState.Checked if detector in ticked else Qt.CheckState.Unchecked)
        self.detectors.blockSignals(False)
        for widget in (self._hint, self.detectors):
            widget.setVisible(bool(period))

    def ticked(self) -> str:
        items = enumerate(map(self.detectors.item, range(self.detectors.count())))
        return format_indices(number for number, item in items if item.checkState() == Qt.CheckState.Checked)

    def learn(self, preview: Preview) -> None:
        if self._edited or preview.report is None:
            return
        found = [each for each in findings_in(preview.report) if each.get("detectors")]
        first: dict[str, Any] = found[0] if found else {"period": 0, "direction": "auto", "detectors": []}
        self._suggested = {name: first[name] for name in ("period", "direction")}
        alike = {each["band"] for each in found if all(each[key] == first[key] for key in ("period", "detectors"))}
        widgets = self.form.widgets
        self.form.blockSignals(True)
        widgets["period"].setValue(first["period"])
        widgets["direction"].setCurrentIndex(widgets["direction"].findData(first["direction"]))
        widgets["line_bands"].setText(format_indices(alike))
        self.form.blockSignals(False)
        self._fill(first["period"], first["detectors"])

    def values(self) -> dict[str, Any]:
        if not self._edited:
            return {}
        if self._ticked_by_user and self.ticked():
            return self.form.values() | {"detectors": self.ticked()}
        return {name: value for name, value in self.form.values().items() if value != self._suggested.get(name)}
