"""Between a raster's pixels and the map."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QTransform

from ..operations import ScanMendError, Window
from ..operations.preview import Layout

_UNPLACED = (0, 1, 0, 0, 0, -1)  # where QGIS draws a raster that has no geotransform


class Placement:
    def __init__(self, layout: Layout) -> None:
        x, x_across, x_down, y, y_across, y_down = layout.transform or _UNPLACED
        self.to_ground = QTransform(x_across, y_across, x_down, y_down, x, y)  # from (column, row)
        self.crs = QgsCoordinateReferenceSystem.fromWkt(layout.crs if layout.transform else "")
        self._whole = QRectF(0, 0, layout.shape[1], layout.shape[0])

    @property
    def bounds(self) -> QgsRectangle:
        return QgsRectangle(self.to_ground.mapRect(self._whole))

    def in_pixels(self, shape: QgsGeometry, crs: QgsCoordinateReferenceSystem) -> QgsGeometry:
        """As columns and rows. It is empty if it cannot be placed."""
        shape = QgsGeometry(shape)
        try:
            shape.transform(QgsCoordinateTransform(crs, self.crs, QgsProject.instance()))
        except QgsCsException:
            return QgsGeometry()
        shape.transform(self._to_pixels())
        return shape

    def box_in(self, window: Window, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
        ground = QgsRectangle(self.to_ground.mapRect(QRectF(window.left, window.top, *window.shape[::-1])))
        try:
            return QgsCoordinateTransform(self.crs, crs, QgsProject.instance()).transformBoundingBox(ground)
        except QgsCsException:
            return QgsRectangle()

    def to_map(self, canvas: Any) -> QgsCoordinateTransform:
        """It changes nothing if either CRS is unknown."""
        return QgsCoordinateTransform(self.crs, canvas.mapSettings().destinationCrs(), QgsProject.instance())

    def pixels_in_view(self, canvas: Any) -> QRectF:
        """The part of the raster that the map canvas shows."""
        to_raster = QgsCoordinateTransform(canvas.mapSettings().destinationCrs(), self.crs, QgsProject.instance())
        try:
            ground = to_raster.transformBoundingBox(canvas.extent())
        except QgsCsException:
            ground = QgsRectangle()
        pixels = self._to_pixels().mapRect(ground.toRectF()) & self._whole
        if pixels.isEmpty():
            raise ScanMendError("The map shows no part of this raster; move the map to it first.")
        return pixels

    def window_in_view(self, canvas: Any) -> Window:
        """That part in whole pixels."""
        pixels = self.pixels_in_view(canvas).toAlignedRect()
        return Window(pixels.top(), pixels.left(), pixels.bottom() + 1, pixels.right() + 1)

    def _to_pixels(self) -> QTransform:
        # Qt takes a determinant under 1e-12 for zero, which pixels of a few centimetres in degrees have.
        enlarge = QTransform.fromScale(1e6, 1e6)
        return enlarge * (self.to_ground * enlarge).inverted()[0]
