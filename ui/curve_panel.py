"""Beside the picture of a series: the curve of a pixel or a field, with its error band."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter
from qgis.PyQt.QtSvg import QSvgRenderer
from qgis.PyQt.QtWidgets import QComboBox, QLabel, QPushButton, QSizePolicy, QWidget

from ..operations import ScanMendError
from ..operations.preview import (
    Curves,
    Preview,
    curve_choices,
    curve_of,
    export_curve,
    field_errors,
    fitted_curve,
    number,
)
from .background import Latest
from .field_picker import FieldPicker
from .forms import column, heading, narrow, row
from .sources import ask_where_to_save

_ZOOM = 1.2  # screen pixels to a point of the figure
_SMALLEST = 300, 200
_MARKED = QColor(128, 128, 128, 60)


class CurvePlot(QLabel):
    """The figure that Export saves, at the size of the widget. A click chooses the nearest date."""

    chosen = pyqtSignal(int)
    hovered = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self.curves: Curves | None = None
        self.places = np.zeros(0)  # of the dates, across the widget
        self._current = 0
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setMouseTracking(True)
        self.setMinimumSize(*_SMALLEST)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def draw(self, curves: Curves | None, current: int, otherwise: str) -> None:
        self.curves, self._current, self.places = curves, current, np.zeros(0)
        self.setText("" if curves else otherwise)
        self.update()

    def paintEvent(self, event: Any) -> None:
        if self.curves is None:
            super().paintEvent(event)
            return
        drawing, places = fitted_curve(self.curves, round(self.width() / _ZOOM), round(self.height() / _ZOOM))
        painter, self.places = QPainter(self), places * _ZOOM
        QSvgRenderer(drawing.svg().encode()).render(painter, QRectF(self.rect()))
        painter.fillRect(QRectF(self.places[self._current] - 3, self.height() / 6, 6, 0.75 * self.height()), _MARKED)

    def _nearest(self, event: Any) -> int:
        return int(np.argmin(np.abs(self.places - event.pos().x())))

    def mousePressEvent(self, event: Any) -> None:
        if len(self.places):
            self.chosen.emit(self._nearest(event))

    def mouseMoveEvent(self, event: Any) -> None:
        if len(self.places):
            self.hovered.emit(self._nearest(event))


class CurvePanel(QWidget):
    told = pyqtSignal(list)  # lines for the user

    def __init__(self) -> None:
        super().__init__()
        self._preview: Preview | None = None
        self._errors: Any = None  # how the errors of this preview's fields add up, once that is tried
        self._choices: list[Any] = []
        self._date = 0
        self.picker, self.quantity, self.plot = FieldPicker(), narrow(QComboBox()), CurvePlot()
        self.values, self.export_button, self._trial = QLabel(), QPushButton(self.tr("Export…")), Latest(self)
        self.values.setTextFormat(Qt.TextFormat.PlainText)
        self.values.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.quantity.setToolTip(self.tr("The band or the index to plot."))
        self.export_button.setToolTip(self.tr("Save the curve as CSV, PNG or SVG."))
        self.export_button.setAutoDefault(False)
        controls = row(heading(self.tr("Curve of")), self.picker.box, self.quantity, self.export_button)
        controls.setStretch(1, 1)
        self.setLayout(column(controls, self.plot, self.values))
        self.quantity.currentIndexChanged.connect(self._redraw)
        self.plot.hovered.connect(self._show_values)
        self.export_button.clicked.connect(self._export)
        self._trial.produced.connect(self._take_errors)
        self._trial.ended.connect(self._tried)

    @property
    def busy(self) -> bool:
        return self._trial.busy

    def display(self, preview: Preview | None, date: int) -> None:
        preview = preview if preview and preview.layout.quantities and len(preview.frames) > 1 else None
        if preview is not self._preview:
            self._trial.cancel()
            self._preview, self._errors = preview, None
            self.picker.follow(preview)
            self._list(curve_choices(preview) if preview else self._choices)
        self._date = date
        self.setVisible(preview is not None)
        self._redraw()

    def _list(self, choices: list[Any]) -> None:
        chosen, self._choices = self.quantity.currentText(), choices
        self.quantity.blockSignals(True)
        self.quantity.clear()
        self.quantity.addItems([each.name.upper() if len(each.variables) > 1 else each.name for each in choices])
        self.quantity.setCurrentIndex(max(self.quantity.findText(chosen), 0))
        self.quantity.blockSignals(False)

    def _take_errors(self, errors: Any) -> None:
        self._errors = errors

    def _tried(self, problem: str) -> None:
        if problem:
            self.told.emit([problem])
        else:
            self._redraw()

    def _curve(self) -> Curves | None:
        preview, picked = self._preview, self.picker.picked
        if preview is None or picked is None:
            return None
        index = self._choices[self.quantity.currentIndex()]
        is_direct = picked.is_pixel and len(index.variables) == 1  # its errors are the preview's own
        errors = field_errors(preview, None) if is_direct or self._errors is None else self._errors
        curves = curve_of(preview, picked.label, picked.shape.asWkt(), index, errors)
        if curves is None or is_direct or self._errors is not None or not np.nansum(curves.errors):
            return curves
        if not self._trial.busy:
            self._trial.start(lambda job, show: show(field_errors(preview, job)))
        return replace(curves, errors=curves.errors * np.nan)

    def _redraw(self) -> None:
        curves = self._curve()
        beyond = self.tr("It lies beyond the previewed area.")
        self.plot.draw(curves, self._date, beyond if self.picker.picked else self.picker.instruction)
        self.export_button.setEnabled(bool(curves and self._preview and self._preview.report and not self.busy))
        self._show_values(self._date)

    def _show_values(self, date: int) -> None:
        curves = self.plot.curves
        if curves is None or self._preview is None:
            self.values.clear()
            return
        mean, error, share = (each[0, date, 0] for each in (curves.means, curves.errors, curves.estimated))
        text = self.tr("no value") if np.isnan(mean) else number(mean) + f" ± {error:.2g}" * bool(error > 0)
        if share >= 0:
            text += self.tr(", {0:.0%} estimated").format(share) if share else self.tr(", measured")
        waiting = self.tr(" (working out the errors…)") * self.busy
        self.values.setText(f"{self._preview.frames[date].label}: {text}{waiting}")

    def _export(self) -> None:
        kinds = {".png": self.tr("Picture"), ".svg": self.tr("Drawing"), ".csv": self.tr("Table")}
        if self.plot.curves and (path := ask_where_to_save(self, self.tr("Export the curve"), kinds)):
            try:
                export_curve(self.plot.curves, path)
                self.told.emit([self.tr("The curve is saved as {0}.").format(path)])
            except ScanMendError as error:
                self.told.emit([str(error)])
