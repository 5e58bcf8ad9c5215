"""The picture that the user pans, zooms, swipes and draws on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from qgis.PyQt.QtCore import QObject, QPoint, QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QTransform
from qgis.PyQt.QtWidgets import QApplication, QLabel, QSizePolicy, QWidget

from ..operations import Window
from .pictures import ORANGE

_GRIP = 10  # screen pixels on each side of the divider that take hold of it
_CLOSEST = 12  # raster pixels across the view at the strongest zoom
_ZOOM_STEP = 0.8  # for each notch of the wheel
_BACKDROP = QColor(128, 128, 128, 32)  # suits light and dark themes
_EMPTY = QColor("black")
_TAG = QColor(0, 0, 0, 160)


class Camera(QObject):
    """The raster's pixel at the middle of the view, and how many of its pixels the view spans at most."""

    moved = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.centre, self.span, self.widest, self.shape = QPointF(), 1.0, 1.0, (1, 1)

    def limited(self, span: float) -> float:
        return min(max(span, _CLOSEST), self.widest)

    def look_at(self, centre: QPointF, span: float | None = None) -> None:
        self.span = self.limited(span or self.span)
        rows, columns = self.shape
        self.centre = QPointF(self._inside(centre.x(), columns), self._inside(centre.y(), rows))
        self.moved.emit()

    def _inside(self, position: float, length: int) -> float:
        reach = min(self.span, length) / 4
        return min(max(position, reach), length - reach)

    def visible(self) -> Window:
        half, x, y = self.span / 2, self.centre.x(), self.centre.y()
        return Window(int(y - half), int(x - half), int(y + half), int(x + half)) & Window.whole(self.shape)


@dataclass(frozen=True)
class Side:
    title: str
    image: QImage


class Tool(Protocol):
    """Takes the mouse over from panning. Places are in the raster's pixels."""

    def press(self, place: QPointF, last: bool) -> None: ...

    def move_to(self, place: QPointF) -> None: ...

    def release(self) -> None: ...

    def paint(self, painter: QPainter) -> None: ...


class ImageView(QLabel):
    """Drag to pan and scroll to zoom. With two sides, a divider swipes between them."""

    hovered = pyqtSignal(int, int)  # row and column
    clicked = pyqtSignal(int, int)

    def __init__(self, camera: Camera) -> None:
        super().__init__()
        self._camera, self._area, self._message = camera, QRectF(), ""
        self.sides: Sequence[Side] = []
        self.tool: Tool | None = None
        self.annotate: Callable[[QPainter], None] | None = None  # draws in the raster's pixels
        self.marker: QPoint | None = None  # a pixel to ring
        self.swipe, self._swiping = 0.5, False
        self._grabbed: QPointF | None = None
        self._pressed_at = QPoint()
        self.setMouseTracking(True)
        self.setMinimumSize(240, 180)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        camera.moved.connect(self.update)

    def show_sides(self, sides: Sequence[Side], window: Window) -> None:
        self.sides, self._area = sides, QRectF(window.left, window.top, window.shape[1], window.shape[0])
        self.update()

    def show_message(self, message: str) -> None:
        self.sides, self._message = [], message
        self.update()

    def to_widget(self) -> QTransform:
        camera, (rows, columns) = self._camera, self._camera.shape
        # Zoomed out, a small raster fits whole. For a large one the span fills the view, so all in sight is computed.
        if camera.widest >= max(camera.shape):
            zoom = min(self.width() / columns, self.height() / rows) * camera.widest / camera.span
        else:
            zoom = max(self.width(), self.height()) / camera.span
        centred = QTransform().translate(self.width() / 2, self.height() / 2)
        return centred.scale(zoom, zoom).translate(-camera.centre.x(), -camera.centre.y())

    def _to_raster(self, position: Any) -> QPointF:
        return self.to_widget().inverted()[0].map(QPointF(position))

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), _BACKDROP)
        if not self.sides:
            centred = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect().adjusted(40, 0, -40, 0), centred, self._message)
            return
        divider = round(self.swipe * self.width()) if len(self.sides) > 1 else self.width()
        self._paint_side(painter, self.sides[0], 0, divider)
        if len(self.sides) > 1:
            self._paint_side(painter, self.sides[1], divider, self.width())
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if len(self.sides) > 1:
            painter.setPen(QPen(QColor("white"), 2))
            painter.drawLine(divider, 0, divider, self.height())
            painter.setBrush(QColor(ORANGE))
            painter.drawEllipse(QPointF(divider, self.height() / 2), 8, 8)
        if self.marker is not None:
            painter.setBrush(Qt.BrushStyle.NoBrush)
            for colour, width in (("black", 4), ("white", 2)):
                painter.setPen(QPen(QColor(colour), width))
                painter.drawEllipse(self.to_widget().map(QPointF(self.marker) + QPointF(0.5, 0.5)), 7, 7)
        painter.setTransform(self.to_widget())
        if self.annotate:
            self.annotate(painter)
        if self.tool:
            self.tool.paint(painter)

    def _paint_side(self, painter: QPainter, side: Side, left: int, right: int) -> None:
        target = self.to_widget().mapRect(self._area)
        painter.save()
        painter.setClipRect(left, 0, right - left, self.height())
        # Dropping pixels would make stripes of its own.
        reduced = target.width() * self.devicePixelRatioF() < 2 * side.image.width()
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, reduced)
        painter.fillRect(target, _EMPTY)
        painter.drawImage(target, side.image)
        tag = self.fontMetrics().boundingRect(side.title).adjusted(-6, -2, 6, 2)
        if side is not self.sides[0]:
            tag.moveTopLeft(QPoint(left + 8, 8))
        elif len(self.sides) > 1:
            tag.moveTopRight(QPoint(right - 8, 8))
        else:
            tag.moveTopLeft(QPoint((right - tag.width()) // 2, 8))
        painter.fillRect(tag, _TAG)
        painter.setPen(QColor("white"))
        painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, side.title)
        painter.restore()

    def _on_divider(self, event: Any) -> bool:
        near = abs(event.pos().x() - self.swipe * self.width()) < _GRIP
        on_handle = abs(event.pos().y() - self.height() / 2) < _GRIP  # a tool must be able to start on the line
        return len(self.sides) > 1 and near and (on_handle or not self.tool)

    def mousePressEvent(self, event: Any) -> None:
        place, button = self._to_raster(event.pos()), event.button()
        self._swiping, self._pressed_at = self._on_divider(event), event.pos()
        if self.tool and self.sides and not self._swiping and button != Qt.MouseButton.MiddleButton:
            self.tool.press(place, last=button == Qt.MouseButton.RightButton)
            self.update()
        else:
            self._grabbed = place

    def mouseDoubleClickEvent(self, event: Any) -> None:
        if self.tool and self.sides:
            self.tool.press(self._to_raster(event.pos()), last=True)
            self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        if self.tool:
            self.tool.release()
        elif (event.pos() - self._pressed_at).manhattanLength() < QApplication.startDragDistance():
            self.clicked.emit(*_pixel(self._to_raster(event.pos())))
        self._swiping, self._grabbed = False, None

    def mouseMoveEvent(self, event: Any) -> None:
        splitting = self._swiping or self._on_divider(event)
        self.setCursor(Qt.CursorShape.SplitHCursor if splitting else Qt.CursorShape.CrossCursor)
        place = self._to_raster(event.pos())
        if self._swiping:
            self.swipe = min(max(event.pos().x() / self.width(), 0), 1)
        elif self._grabbed is not None:
            self._camera.look_at(self._camera.centre + self._grabbed - place)
        else:
            self.hovered.emit(*_pixel(place))
            if self.tool:
                self.tool.move_to(place)
        self.update()

    def wheelEvent(self, event: Any) -> None:
        camera, place = self._camera, self._to_raster(event.position())
        span = camera.limited(camera.span * _ZOOM_STEP ** (event.angleDelta().y() / 120))
        camera.look_at(place + (camera.centre - place) * (span / camera.span), span)


def _pixel(place: QPointF) -> tuple[int, int]:
    return int(place.y() // 1), int(place.x() // 1)


class Overview(QWidget):
    """The whole raster, with the visible area outlined. A click moves it."""

    def __init__(self, camera: Camera) -> None:
        super().__init__()
        self._camera = camera
        self.image: QImage | None = None
        self.setFixedSize(110, 100)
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
        painter.fillRect(self.rect(), _TAG)
        if self.image is not None:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(transform.mapRect(QRectF(0, 0, *self._camera.shape[::-1])), self.image)
            painter.setPen(QPen(QColor(ORANGE), 2))
            painter.drawRect(transform.mapRect(QRectF(area.left, area.top, *area.shape[::-1])))

    def mousePressEvent(self, event: Any) -> None:
        self._camera.look_at(self._to_widget().inverted()[0].map(QPointF(event.pos())))

    mouseMoveEvent = mousePressEvent

    def mouseReleaseEvent(self, event: Any) -> None:
        event.accept()  # the picture beneath would take it for a click
