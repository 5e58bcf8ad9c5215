"""Legends and plots. They are labels, because QGIS's dark themes give other widgets no readable text colour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QLinearGradient, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QLabel, QSizePolicy

from ..operations.preview import Frame, Means, number
from .pictures import GREEN, ORANGE, SKY_BLUE, Scale

_LEFT, _RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight
_RAMP_WIDTH = 140
_PLOT_LINES = 6  # a plot's height, in lines of text
_MOST_DOTS = 80  # more would merge into a thick line
_FAINT = QColor(128, 128, 128, 110)


@dataclass(frozen=True)
class Swatch:
    colour: str
    name: str


class Legend(QLabel):
    """Colour scales with their ends, and swatches with their names."""

    def __init__(self) -> None:
        super().__init__()
        self.content: Sequence[Scale | Swatch] = ()
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def describe(self, content: Sequence[Scale | Swatch]) -> None:
        self.content = content
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, height, left = QPainter(self), self.height(), 0

        def write(text: str, at: int) -> int:
            painter.drawText(self.rect().adjusted(at, 0, 0, 0), _LEFT | Qt.AlignmentFlag.AlignVCenter, text)
            return at + self.fontMetrics().horizontalAdvance(text)

        for item in self.content:
            if isinstance(item, Swatch):
                painter.fillRect(left, 3, height - 6, height - 6, QColor(item.colour))
                left = write(item.name, left + height) + 14
                continue
            bar = QRectF(write(number(item.low), left) + 6, 3, _RAMP_WIDTH, height - 6)
            ramp = QLinearGradient(bar.topLeft(), bar.topRight())
            for index, colour in enumerate(item.colours):
                ramp.setColorAt(index / (len(item.colours) - 1), QColor(colour))
            painter.fillRect(bar, ramp)
            left = write(f"{number(item.high)} {item.unit}", int(bar.right()) + 6) + 14


@dataclass(frozen=True)
class _Axes:
    frame: QRectF
    across: tuple[float, float]
    up: tuple[float, float]

    def point(self, x: float, y: float) -> QPointF:
        inner = self.frame.adjusted(8, 5, -8, -5)
        right = (x - self.across[0]) / (self.across[1] - self.across[0] or 1)
        up = (y - self.up[0]) / (self.up[1] - self.up[0] or 1)
        return QPointF(inner.left() + right * inner.width(), inner.bottom() - up * inner.height())

    def points(self, x: np.ndarray, y: np.ndarray) -> list[QPointF]:
        return [self.point(a, b) for a, b in zip(x, y) if np.isfinite(b)]


class _Plot(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.title = ""
        self.setFixedHeight(_PLOT_LINES * self.fontMetrics().height())
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def _axes(self, painter: QPainter, x: np.ndarray, y: np.ndarray, ends: Sequence[str], unit: str = "") -> _Axes:
        """Draws the title, and a frame that holds `x` and `y`. `ends` name the first and the last x."""
        metrics, low, high = self.fontMetrics(), float(np.nanmin(y)), float(np.nanmax(y))
        line, labels = metrics.height(), [number(low) + unit, number(high) + unit]
        margin = max(map(metrics.horizontalAdvance, labels)) + 6
        frame = QRectF(self.rect()).adjusted(margin, line + 2, -4, -line - 2)
        beside = QRectF(0, frame.top(), margin - 4, frame.height())
        below = QRectF(frame.left(), frame.bottom() + 1, frame.width(), line)
        title = metrics.elidedText(self.title, Qt.TextElideMode.ElideRight, self.width())
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignHCenter, title)
        painter.drawText(beside, _RIGHT | Qt.AlignmentFlag.AlignBottom, labels[0])
        painter.drawText(beside, _RIGHT, labels[1])
        for side, text in zip((_LEFT, _RIGHT), ends):
            painter.drawText(
                below, side, metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(below.width() / 2))
            )
        painter.setPen(_FAINT)
        painter.drawRect(frame)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        return _Axes(frame, (x[0], x[-1]), (low, high))


def _dots(painter: QPainter, points: Sequence[QPointF], colour: str) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(colour))
    for point in points:
        painter.drawEllipse(point, 2.5, 2.5)


class MeansPlot(_Plot):
    """Means before (orange) and after (blue), against a line or detector number."""

    means: Means | None = None

    def draw(self, title: str, means: Means | None) -> None:
        self.title, self.means = title, means
        self.setVisible(means is not None)
        self.update()

    def paintEvent(self, event: Any) -> None:
        if self.means is None or not np.isfinite(self.means.before).any():
            return
        painter, numbers = QPainter(self), self.means.first + np.arange(len(self.means.before))
        both = np.array([self.means.before, self.means.after])
        axes = self._axes(painter, numbers, both, [str(numbers[0]), str(numbers[-1])])
        for means, colour in zip(both, (ORANGE, SKY_BLUE)):
            points = axes.points(numbers, means)
            painter.setPen(QColor(colour))
            painter.drawPolyline(QPolygonF(points))
            _dots(painter, points if len(points) <= _MOST_DOTS else [], colour)


class CloudPlot(_Plot):
    """A bar for each date: what is masked, and on top of it what screening found. A click chooses a date."""

    chosen = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self._frames: Sequence[Frame] = ()
        self._current, self.percents = 0, np.empty(0)
        self._places: list[float] = []

    def _date_axes(self, painter: QPainter, values: np.ndarray, unit: str = "") -> _Axes:
        days = np.array([frame.day for frame in self._frames])
        axes = self._axes(painter, days, values, [self._frames[0].label, self._frames[-1].label], unit)
        self._places = [axes.point(day, 0).x() for day in days]
        painter.fillRect(QRectF(self._places[self._current] - 5, axes.frame.top(), 10, axes.frame.height()), _FAINT)
        return axes

    def mousePressEvent(self, event: Any) -> None:
        if self._places:
            self.chosen.emit(int(np.argmin(np.abs(np.array(self._places) - event.pos().x()))))

    def draw(self, frames: Sequence[Frame], percents: np.ndarray, current: int) -> None:
        self.title, self._frames, self.percents, self._current = (
            self.tr("Cloud on each date"),
            frames,
            percents,
            current,
        )
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not self._frames:
            return
        painter = QPainter(self)
        axes = self._date_axes(painter, np.array([0, 100]), "%")
        width = min(6, axes.frame.width() / len(self._frames) / 2)
        for frame, percent in zip(self._frames, self.percents):
            masked = percent - 100 * frame.screened_share
            for colour, low, high in ((ORANGE, 0, masked), (GREEN, masked, percent)):
                if high > low:
                    painter.setPen(QPen(QColor(colour), max(width, 1), cap=Qt.PenCapStyle.FlatCap))
                    painter.drawLine(axes.point(frame.day, low), axes.point(frame.day, high))
