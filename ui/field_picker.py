"""Which ground a curve is of: a pixel, a drawn polygon, or a feature of a layer."""

from __future__ import annotations

from dataclasses import dataclass

from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
)
from qgis.PyQt.QtCore import QObject, QPointF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF

from ..operations.preview import Preview
from .kinship import is_at
from .placement import Placement
from .sources import Choice, SourceBox, field_layers, layer_by_id

_MOST_OUTLINES = 3000  # more would hide the picture
_NEAR = 4  # pixels from a feature at which a click picks it


@dataclass(frozen=True)
class Picked:
    label: str
    shape: QgsGeometry  # in columns and rows
    is_pixel: bool = False


class FieldPicker(QObject):
    """It is the picture's tool while a polygon is drawn."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.picked: Picked | None = None
        self.features: list[Picked] = []
        self._preview: Preview | None = None
        self._corners: list[QPointF] = []
        self._cursor: list[QPointF] = []
        self.box = SourceBox(self._offered)
        self.box.changed.connect(self._way_chosen)

    def _offered(self) -> list[Choice]:
        layers = [each for each in field_layers() if is_at(each, self._preview.layout if self._preview else None)]
        features = [Choice(self.tr("A feature of {0}").format(each.name()), {"layer": each.id()}) for each in layers]
        return [Choice(self.tr("A pixel"), {}), Choice(self.tr("A new polygon"), {"draws": True}), *features]

    @property
    def draws(self) -> bool:
        return "draws" in self.box.choice.values

    @property
    def instruction(self) -> str:
        if self.draws:
            return self.tr("Click the corners of a field in the picture, and right-click to finish.")
        if "layer" in self.box.choice.values:
            return self.tr("Click a feature in the picture to see its curve.")
        return self.tr("Click a pixel in the picture to see its curve.")

    def follow(self, preview: Preview | None) -> None:
        earlier, self._preview = self._preview, preview
        if preview and (earlier is None or earlier.window != preview.window):
            self.box.relist()
            self._read_features()

    def _way_chosen(self) -> None:
        self.picked, self._corners = None, []
        self._read_features()
        self.changed.emit()

    def _read_features(self) -> None:
        layer, self.features = layer_by_id(self.box.choice.values.get("layer")), []
        if layer is None or self._preview is None:
            return
        placement = Placement(self._preview.layout)
        request = QgsFeatureRequest(placement.box_in(self._preview.window, layer.crs())).setLimit(_MOST_OUTLINES)
        context = QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(layer))
        name = QgsExpression(layer.displayExpression())

        def label(feature: QgsFeature) -> str:
            context.setFeature(feature)
            return str(name.evaluate(context) or self.tr("Feature {0}").format(feature.id()))

        features = (each for each in layer.getFeatures(request) if each.hasGeometry())
        self.features = [Picked(label(each), placement.in_pixels(each.geometry(), layer.crs())) for each in features]

    def click(self, row: int, column: int) -> None:
        point = QgsGeometry.fromPointXY(QgsPointXY(column + 0.5, row + 0.5))
        if "layer" not in self.box.choice.values:
            self.picked = Picked(self.tr("Row {0}, column {1}").format(row, column), point, is_pixel=True)
        elif near := [each for each in self.features if 0 <= each.shape.distance(point) < _NEAR]:
            self.picked = min(near, key=lambda each: (each.shape.distance(point), each.shape.area()))
        self.changed.emit()

    def press(self, place: QPointF, last: bool) -> None:
        if not last:
            self._corners.append(place)
            return
        corners, self._corners = self._corners, []
        shape = QgsGeometry.fromPolygonXY([[QgsPointXY(each) for each in corners]]).makeValid().buffer(0, 1)
        if len(corners) >= 3 and not shape.isEmpty():
            self.picked = Picked(self.tr("Drawn field"), shape)
            self.changed.emit()

    def move_to(self, place: QPointF) -> None:
        self._cursor = [place]

    def release(self) -> None:
        pass

    def paint(self, painter: QPainter) -> None:
        """In the raster's columns and rows."""
        shapes = [(each.shape, 1) for each in self.features] + ([(self.picked.shape, 2)] if self.picked else [])
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for colour, extra in (("black", 2), ("white", 0)):
            for shape, width in shapes:
                painter.setPen(_pen(colour, width + extra))
                area = shape if shape.area() > 0 else shape.buffer(1.5, 4)
                for part in area.asGeometryCollection():
                    painter.drawPolygon(part.asQPolygonF())
            painter.setPen(_pen(colour, 1 + extra))
            painter.drawPolyline(QPolygonF([*self._corners, *self._cursor] if self._corners else []))


def _pen(colour: str, width: float) -> QPen:
    pen = QPen(QColor(colour), width)
    pen.setCosmetic(True)
    return pen
