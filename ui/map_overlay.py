"""Draws the previewed result on QGIS's map, with no layer and no file."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import QgsCsException, QgsPointXY, QgsProject, QgsRectangle
from qgis.gui import QgsMapCanvasItem
from qgis.PyQt.QtCore import QPointF, QRectF
from qgis.PyQt.QtGui import QImage, QPainter, QPolygonF, QTransform

from ..operations import Window
from .placement import Placement

_PATCH = 128  # pixels a side that are drawn as if the map's projection were flat


class MapOverlay(QgsMapCanvasItem):
    def __init__(self, canvas: Any, image: QImage, window: Window, placement: Placement) -> None:
        super().__init__(canvas)
        self._canvas, self._image, self._window, self._placement = canvas, image, window, placement

    def remove(self) -> None:
        self._canvas.scene().removeItem(self)

    def bring_into_view(self) -> None:
        """Moves the map here if it shows none of the picture, as in an empty project."""
        area, settings = self._window, self._canvas.mapSettings()
        if not settings.destinationCrs().isValid() and not QgsProject.instance().count():
            QgsProject.instance().setCrs(self._placement.crs)
        ground = self._placement.to_ground.mapRect(QRectF(area.left, area.top, area.shape[1], area.shape[0]))
        with suppress(QgsCsException):
            extent = self._placement.to_map(self._canvas).transformBoundingBox(QgsRectangle(ground))
            if not (self._canvas.layers() and extent.intersects(self._canvas.extent())):
                self._canvas.setExtent(extent)
                self._canvas.refresh()

    def boundingRect(self) -> QRectF:
        return QRectF(self._canvas.rect())

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self.update()

    def paint(self, painter: QPainter, option: Any = None, widget: Any = None) -> None:
        to_map, base = self._placement.to_map(self._canvas), painter.transform()

        def on_screen(corner: QPointF) -> QPointF:
            ground = self._placement.to_ground.map(corner + QPointF(self._window.left, self._window.top))
            return self.toCanvasCoordinates(to_map.transform(QgsPointXY(ground)))

        for patch in Window.whole(self._window.shape).split(_PATCH):
            source = QRectF(patch.left, patch.top, patch.shape[1], patch.shape[0])
            corners = [source.topLeft(), source.topRight(), source.bottomRight(), source.bottomLeft()]
            try:
                target = QPolygonF([on_screen(corner) for corner in corners])
            except QgsCsException:
                continue  # this patch has no place in the map's projection
            warp = QTransform()
            if QTransform.quadToQuad(QPolygonF(corners), target, warp):
                painter.setTransform(warp * base)
                overlapping = source.adjusted(0, 0, 1, 1) & QRectF(self._image.rect())  # leaves no seams
                painter.drawImage(overlapping, self._image, overlapping)
        painter.setTransform(base)
