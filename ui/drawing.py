"""The brush and the polygon, with which the user adds pixels to a mask and removes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsVectorLayer
from qgis.PyQt.QtCore import QPointF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QComboBox, QGridLayout, QPushButton, QSpinBox, QWidget

from ..operations import DATE_ATTRIBUTE
from .forms import hint
from .pictures import ORANGE, SKY_BLUE
from .placement import Placement

_ROUNDNESS = 8  # segments in a quarter of the brush's circle
_INK = 150  # of 255


@dataclass(frozen=True)
class _Stroke:
    shape: QgsGeometry  # in (column, row)
    adds: bool
    date: str  # of a series, as its frame is labelled


class Drawing(QWidget):
    """The controls, and the tool that they give to the picture."""

    changed = pyqtSignal()
    tool_changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._strokes: list[_Stroke] = []
        self._points: list[QPointF] = []  # of the stroke under way
        self._cursor: QPointF | None = None
        self.date = ""  # the one on show, if it is a series
        self.brush, self.polygon = QPushButton(self.tr("Brush")), QPushButton(self.tr("Polygon"))
        self.undo = QPushButton(self.tr("Undo"))
        self.brush.setToolTip(self.tr("Paint pixels into the mask, or out of it."))
        self.polygon.setToolTip(self.tr("Outline an area to add to the mask, or to remove from it."))
        self.effect, self.width_box, self._hint = QComboBox(), QSpinBox(), hint()
        self.effect.addItems([self.tr("Add to the mask"), self.tr("Remove from the mask")])
        self.width_box.setRange(1, 200)
        self.width_box.setValue(15)
        self.width_box.setSuffix(self.tr(" px"))
        self.width_box.setToolTip(self.tr("The brush's width, in the raster's pixels."))
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        for column, button in enumerate((self.brush, self.polygon, self.undo)):
            button.setAutoDefault(False)
            grid.addWidget(button, 0, column)
        grid.addWidget(self.effect, 1, 0, 1, 2)
        grid.addWidget(self.width_box, 1, 2)
        grid.addWidget(self._hint, 2, 0, 1, 3)
        for button, other in ((self.brush, self.polygon), (self.polygon, self.brush)):
            button.setCheckable(True)
            button.clicked.connect(lambda _, other=other: self._tool_chosen(other))
        self.undo.clicked.connect(self._undo)
        self._show_controls()

    @property
    def active(self) -> bool:
        return self.brush.isChecked() or self.polygon.isChecked()

    def _tool_chosen(self, other: QPushButton) -> None:
        other.setChecked(False)
        self._points = []
        self._show_controls()
        self.tool_changed.emit()

    def _show_controls(self) -> None:
        self.undo.setEnabled(bool(self._strokes))
        self.effect.setVisible(self.active)
        self.width_box.setVisible(self.brush.isChecked())
        self._hint.setVisible(self.active)
        by_corners = self.tr("Click the corners; right-click to finish.")
        self._hint.setText(self.tr("Drag over the picture.") if self.brush.isChecked() else by_corners)

    def _undo(self) -> None:
        self._strokes.pop()
        self._show_controls()
        self.changed.emit()

    def press(self, place: QPointF, last: bool) -> None:
        if self.brush.isChecked():
            self._points = [] if last else [place]
        elif not last:
            self._points.append(place)
        elif len(self._points) >= 3:
            outline = QgsGeometry.fromPolygonXY([[QgsPointXY(each) for each in self._points]])
            self._finish(outline.makeValid().buffer(0, 1))  # an outline may cross itself
        else:
            self._points = []

    def move_to(self, place: QPointF) -> None:
        self._cursor = place
        if self.brush.isChecked() and self._points:
            self._points.append(place)

    def release(self) -> None:
        if self.brush.isChecked() and self._points:
            path = QgsGeometry.fromPolylineXY([QgsPointXY(each) for each in (self._points[0], *self._points)])
            self._finish(path.buffer(self.width_box.value() / 2, _ROUNDNESS))

    def _finish(self, shape: QgsGeometry) -> None:
        self._points = []
        if not shape.isEmpty():
            self._strokes.append(_Stroke(shape, self.effect.currentIndex() == 0, self.date))
            self._show_controls()
            self.changed.emit()

    def paint(self, painter: QPainter) -> None:
        ink = QColor(SKY_BLUE if self.effect.currentIndex() else ORANGE)
        ink.setAlpha(_INK)
        outline = QPen(QColor("white"), 1.5)
        outline.setCosmetic(True)
        cursor = [] if self._cursor is None else [self._cursor]
        if self.brush.isChecked():
            width = self.width_box.value()
            painter.setPen(QPen(ink, width, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin))
            painter.drawPolyline(QPolygonF(self._points))
            painter.setPen(outline)
            painter.setBrush(Qt.BrushStyle.NoBrush)
            for centre in cursor:
                painter.drawEllipse(centre, width / 2, width / 2)
        else:
            painter.setPen(outline)
            painter.setBrush(ink)
            painter.drawPolygon(QPolygonF([*self._points, *cursor]))

    def values(self, placement: Placement) -> dict[str, Any]:
        """The options that carry the drawing, as polygon layers. A later stroke overrules an earlier one."""
        shapes: dict[bool, dict[str, QgsGeometry]] = {adds: defaultdict(QgsGeometry) for adds in (True, False)}
        for stroke in self._strokes:
            same, opposite = shapes[stroke.adds], shapes[not stroke.adds]
            earlier = same[stroke.date]
            same[stroke.date] = QgsGeometry(stroke.shape) if earlier.isEmpty() else earlier.combine(stroke.shape)
            opposite[stroke.date] = opposite[stroke.date].difference(stroke.shape)
        named = {"mark": shapes[True], "unmark": shapes[False]}
        named = {name: {date: each for date, each in own.items() if not each.isEmpty()} for name, own in named.items()}
        return {name: _as_layer(own, placement) for name, own in named.items() if own}


def _as_layer(shapes: Mapping[str, QgsGeometry], placement: Placement) -> QgsVectorLayer:
    layer = QgsVectorLayer(f"MultiPolygon?crs=&field={DATE_ATTRIBUTE}:string", "drawing", "memory")
    layer.setCrs(placement.crs)
    for date, shape in shapes.items():
        shape.transform(placement.to_ground)
        shape.convertToMultiType()
        feature = QgsFeature()
        feature.setGeometry(shape)
        feature.setAttributes([date])
        layer.dataProvider().addFeatures([feature])
    return layer
