"""Widgets for options, made from their declarations."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import Any

from qgis.gui import QgsDoubleSpinBox, QgsSpinBox
from qgis.PyQt.QtCore import QCoreApplication, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QLineEdit,
    QListView,
    QListWidget,
    QListWidgetItem,
    QWidget,
)

from ..operations import Kind, Option, format_indices


def compact_form(parent: QWidget | None = None) -> QFormLayout:
    form = QFormLayout(parent)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setVerticalSpacing(4)
    return form


def narrow(combo: QComboBox) -> QComboBox:
    """Keeps a long layer name from widening the panel."""
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(6)
    return combo


class OptionsForm(QWidget):
    changed = pyqtSignal()

    def __init__(self, options: Iterable[Option]) -> None:
        super().__init__()
        self._options, self._form = {each.name: each for each in options}, compact_form(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._offered = set(self._options)
        self.widgets = {name: self._widget(each) for name, each in self._options.items()}
        for name, each in self._options.items():
            self.widgets[name].setToolTip(f"<p>{html.escape(QCoreApplication.translate('ScanMend', each.help))}</p>")
            self._form.addRow(QCoreApplication.translate("ScanMend", each.label), self.widgets[name])

    def _widget(self, option: Option) -> Any:
        if option.kind is Kind.FLAG:
            widget = QCheckBox()
            widget.toggled.connect(self.changed)
        elif option.kind is Kind.CHOICE:
            widget = narrow(QComboBox())
            widget.addItems(option.choices)
            widget.setCurrentText(option.default)
            widget.currentIndexChanged.connect(self.changed)
        elif option.kind in (Kind.INTEGER, Kind.NUMBER) and option.default is not None:
            widget = QgsSpinBox() if option.kind is Kind.INTEGER else QgsDoubleSpinBox()
            if option.kind is Kind.NUMBER:
                widget.setDecimals(3)
                widget.setSingleStep(0.005)
            widget.setRange(option.minimum or 0, option.maximum or 9999)
            widget.setValue(option.default)
            widget.setClearValue(option.default)
            widget.valueChanged.connect(self.changed)
        else:
            widget = QLineEdit()
            widget.textChanged.connect(self.changed)
        return widget

    def offer(self, names: set[str]) -> None:
        """Hides the other options, and leaves them out of the values."""
        self._offered = names
        rows = [self._form.takeRow(0) for _ in range(self._form.rowCount())]
        for row in rows:
            row.labelItem.widget().deleteLater()
            row.labelItem.widget().hide()
        for name, widget in self.widgets.items():
            widget.setVisible(name in names)
            if name in names:
                self._form.addRow(QCoreApplication.translate("ScanMend", self._options[name].label), widget)

    def values(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        readers = ((QCheckBox, "isChecked"), (QComboBox, "currentText"), (QLineEdit, "text"), (QWidget, "value"))
        values = {
            name: getattr(widget, next(reader for kind, reader in readers if isinstance(widget, kind)))()
            for name, widget in self.widgets.items()
            if name in self._offered
        }
        return {name: value for name, value in values.items() if value not in ("", self._options[name].default)}


class DetectorList(QListWidget):
    """One tick box for each detector."""

    def __init__(self) -> None:
        super().__init__()
        self.setFlow(QListView.Flow.LeftToRight)
        self.setWrapping(True)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setUniformItemSizes(True)
        self.setFixedHeight(5 * self.fontMetrics().height() + 8)

    def fill(self, period: int, ticked: Sequence[int]) -> None:
        self.blockSignals(True)
        self.clear()
        for detector in range(period):
            item = QListWidgetItem(str(detector).ljust(2, "\u2007"), self)
            item.setCheckState(Qt.CheckState.Checked if detector in ticked else Qt.CheckState.Unchecked)
        self.blockSignals(False)
        self.setVisible(bool(period))

    def ticked(self) -> str:
        return format_indices(
            row for row in range(self.count()) if self.item(row).checkState() == Qt.CheckState.Checked
        )
