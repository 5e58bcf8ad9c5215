"""Legends and line plots. They are labels, because QGIS's dark themes give other widgets no readable text colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QLinearGradient, QPainter, QPen
from qgis.PyQt.QtWidgets import QLabel

from .pictures import ORANGE, SKY_BLUE, Scale

_LEFT, _RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight


def number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


class Legend(QLabel):
    """A colour scale with its ends, or swatches with their names."""

    def __init__(self) -> None:
        super().__init__()
        self.content: Scale | Sequence[tuple[str, str]] = ()
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def describe(self, content: Scale | Sequence[tuple[str, str]]) -> None:
        self.content = content
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, height, width_of = QPainter(self), self.height(), self.fontMetrics().horizontalAdvance
        if isinstance(self.content, Scale):
            low, high = number(self.content.low), number(self.content.high)
            bar = QRectF(self.rect()).adjusted(width_of(low) + 6, 3, -width_of(high) - 6, -3)
            ramp = QLinearGradient(bar.topLeft(), bar.topRight())
            for index, colour in enumerate(self.content.colours):
                ramp.setColorAt(index / (len(self.content.colours) - 1), QColor(colour))
            painter.fillRect(bar, ramp)
            painter.drawText(self.rect(), _LEFT, low)
            painter.drawText(self.rect(), _RIGHT, high)
            return
        left = 0
        for colour, name in self.content:
            painter.fillRect(left, 3, height - 6, height - 6, QColor(colour))
            painter.drawText(self.rect().adjusted(left + height, 0, 0, 0), _LEFT, name)
            left += height + width_of(name) + 12


class Plot(QLabel):
    """Means before (orange) and after (blue), against a line or detector number."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self._first, self.means = "", 0, np.empty((2, 0))
        self.setFixedHeight(8 * self.fontMetrics().height())

    def draw(self, title: str, first: int, means: np.ndarray) -> None:
        self.title, self._first, self.means = title, first, means
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, line, count = QPainter(self), self.fontMetrics().height(), self.means.shape[1]
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignHCenter, self.title)
        if not np.isfinite(self.means).any():
            return
        low, high = float(np.nanmin(self.means)), float(np.nanmax(self.means))
        margin = max(self.fontMetrics().horizontalAdvance(number(each)) for each in (low, high)) + 6
        frame = QRectF(self.rect()).adjusted(margin, line + 2, -4, -line - 2)
        labels, below = (
            QRectF(0, frame.top(), margin - 4, frame.height()),
            QRectF(frame.left(), frame.bottom() + 1, frame.width(), line),
        )
        painter.drawRect(frame)
        painter.drawText(labels, _RIGHT, number(high))
        painter.drawText(labels, _RIGHT | Qt.AlignmentFlag.AlignBottom, number(low))
        painter.drawText(below, _LEFT, str(self._first))
        painter.drawText(below, _RIGHT, str(self._first + count - 1))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for means, colour in zip(self.means, (ORANGE, SKY_BLUE)):
            at = np.flatnonzero(np.isfinite(means))
            x, y = (at + 0.5) / count, 0.05 + 0.9 * (means[at] - low) / (high - low or 1)
            points = [
                QPointF(frame.left() + a * frame.width(), frame.bottom() - b * frame.height()) for a, b in zip(x, y)
            ]
            painter.setPen(QPen(QColor(colour), 1))
            painter.setBrush(QColor(colour))
            for start, end in zip(points, points[1:]):
                painter.drawLine(start, end)
            for point in points if count <= 80 else ():
                painter.drawEllipse(point, 2, 2)
