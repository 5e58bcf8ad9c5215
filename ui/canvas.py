"""Image widgets that share one camera."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import QObject, QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QTransform
from qgis.PyQt.QtWidgets import QLabel, QSizePolicy, QWidget

from ..operations import Window
from .pictures import ORANGE

_GRIP = 10
_BACKDROP = QColor(128, 128, 128, 32)  # suits light and dark themes


class Camera(QObject):
    """The raster's pixel at the middle of every view, and how many of its pixels the views span at most."""

    moved = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.centre, self.span, self.widest, self.shape = QPointF(), 1.0, 1.0, (1, 1)

    def look_at(self, centre: QPointF, span: float | None = None) -> None:
        self.span = min(max(span or self.span, 12), self.widest)
        reaches = (min(self.span, length) / 4 for length in self.shape)
        y, x = (
            min(max(at, reach), length - reach)
            for at, reach, length in zip((centre.y(), centre.x()), reaches, self.shape)
        )
        self.centre = QPointF(x, y)
        self.moved.emit()

    def visible(self) -> Window:
        half, x, y = self.span / 2, self.centre.x(), self.centre.y()
        return Window(int(y - half), int(x - half), int(y + half), int(x + half)) & Window.whole(self.shape)


class ImageView(QLabel):
    """Drag to pan and scroll to zoom. With a second image, a divider swipes between them."""

    hovered = pyqtSignal(int, int)

    def __init__(self, camera: Camera) -> None:
        super().__init__()
        self._camera, self._area, self._message = camera, QRectF(), ""
        self.image: QImage | None = None
        self._before: QImage | None = None
        self._grabbed: QPointF | None = None
        self.swipe, self._swiping = 0.25, False
        self.setMouseTracking(True)
        self.setMinimumSize(150, 150)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        camera.moved.connect(self.update)

    def show_image(self, image: QImage, window: Window, before: QImage | None = None) -> None:
        self.image, self._before, self._area = image, before, QRectF(window.left, window.top, *window.shape[::-1])
        self.update()

    def show_message(self, message: str) -> None:
        self.image, self._before, self._message = None, None, message
        self.update()

    def _to_widget(self) -> QTransform:
        camera, (rows, columns) = self._camera, self._camera.shape
        # Zoomed out, a small raster fits whole. For a large one the span fills the view, so all in sight is computed.
        zoom = (
            min(self.width() / columns, self.height() / rows) * camera.widest
            if camera.widest >= max(camera.shape)
            else max(self.width(), self.height())
        )
        zoom /= camera.span
        return (
            QTransform()
            .translate(self.width() / 2, self.height() / 2)
            .scale(zoom, zoom)
            .translate(-camera.centre.x(), -camera.centre.y())
        )

    def _to_raster(self, position: Any) -> QPointF:
        return self._to_widget().inverted()[0].map(QPointF(position))

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), _BACKDROP)
        if self.image is None:
            painter.drawText(
                self.rect().adjusted(12, 0, -12, 0),
                Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap,
                self._message,
            )
            return
        target = self._to_widget().mapRect(self._area)
        # Dropping pixels would make stripes of its own.
        painter.setRenderHint(
            QPainter.RenderHint.SmoothPixmapTransform,
            target.width() * self.devicePixelRatioF() < 2 * self.image.width(),
        )
        painter.drawImage(target, self.image)
        if self._before is not None:
            divider = round(self.swipe * self.width())
            painter.setClipRect(0, 0, divider, self.height())
            painter.drawImage(target, self._before)
            painter.setClipping(False)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(ORANGE), 2))
            painter.setBrush(QColor("white"))
            painter.drawLine(divider, 0, divider, self.height())
            painter.drawEllipse(QPointF(divider, self.height() / 2), 7, 7)

    def _on_divider(self, event: Any) -> bool:
        return self._before is not None and abs(event.pos().x() - self.swipe * self.width()) < _GRIP

    def mousePressEvent(self, event: Any) -> None:
        self._swiping, self._grabbed = self._on_divider(event), self._to_raster(event.pos())

    def mouseReleaseEvent(self, event: Any) -> None:
        self._swiping, self._grabbed = False, None

    def mouseMoveEvent(self, event: Any) -> None:
        self.setCursor(
            Qt.CursorShape.SplitHCursor if self._swiping or self._on_divider(event) else Qt.CursorShape.CrossCursor
        )
        place = self._to_raster(event.pos())
        if self._swiping:
            self.swipe = min(max(event.pos().x() / self.width(), 0), 1)
            self.update()
        elif self._grabbed is not None:
            self._camera.look_at(self._camera.centre + self._grabbed - place)
        else:
            self.hovered.emit(int(place.y() // 1), int(place.x() // 1))

    def wheelEvent(self, event: Any) -> None:
        camera, place = self._camera, self._to_raster(event.position())
        span = min(max(camera.span * 0.8 ** (event.angleDelta().y() / 120), 12), camera.widest)
        camera.look_at(place + (camera.centre - place) * (span / camera.span), span)


class Overview(QWidget):
    """The whole raster, with the visible area outlined. A click moves it."""

    def __init__(self, camera: Camera) -> None:
        super().__init__()
        self._camera = camera
        self.image: QImage | None = None
        self.setFixedSize(130, 110)
        camera.moved.connect(self.update)

    def _to_widget(self) -> QTransform:
        rows, columns = self._camera.shape
        zoom = min(self.width() / columns, self.height() / rows)
        return (
            QTransform()
            .translate(self.width() / 2, self.height() / 2)
            .scale(zoom, zoom)
            .translate(-columns / 2, -rows / 2)
        )

    def paintEvent(self, event: Any) -> None:
        painter, transform, area = QPainter(self), self._to_widget(), self._camera.visible()
        painter.fillRect(self.rect(), _BACKDROP)
        if self.image is not None:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(transform.mapRect(QRectF(0, 0, *self._camera.shape[::-1])), self.image)
            painter.setPen(QPen(QColor(ORANGE), 2))
            painter.drawRect(transform.mapRect(QRectF(area.left, area.top, *area.shape[::-1])))

    def mousePressEvent(self, event: Any) -> None:
        self._camera.look_at(self._to_widget().inverted()[0].map(QPointF(event.pos())))

    mouseMoveEvent = mousePressEvent
