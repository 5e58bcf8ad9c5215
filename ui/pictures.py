"""Arrays as images. The colours are safe for the common kinds of colour blindness."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qgis.PyQt.QtGui import QColor, QImage, QPainter

from ..operations.preview import value_range

GREY = ("#000000", "#ffffff")
VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
BLUE_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
BROWN_GREEN = ("#8c510a", "#dfc27d", "#f6f1c8", "#7fbf7b", "#00441b")
ORANGE, SKY_BLUE, PURPLE, GREEN = "#e69f00", "#56b4e9", "#cc79a7", "#009e73"
_VEIL = 80  # of 255: a mask's inside lets the cloud show through, and its outline is solid


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    colours: Sequence[str] = GREY
    unit: str = ""

    @classmethod
    def stretch(cls, values: np.ndarray) -> Scale:
        return cls(*value_range(values))

    def paint(self, values: np.ndarray) -> np.ndarray:
        """(row, column, RGB)"""
        stops = np.array([QColor(each).getRgb()[:3] for each in self.colours])
        table = np.column_stack(
            [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(stops)), each) for each in stops.T]
        )
        shares = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return table.astype(np.uint8).take((np.nan_to_num(shares) * 255).astype(np.uint8), axis=0)


def picture(bands: Sequence[np.ndarray] | np.ndarray, scales: Sequence[Scale]) -> QImage:
    """One band through its scale, or three as red, green and blue. A pixel that is empty in all is transparent."""
    painted = [scale.paint(band) for band, scale in zip(bands, scales)]
    rgb = painted[0] if len(painted) == 1 else np.dstack([each[..., 0] for each in painted])
    return _image(rgb, np.where(np.isnan(bands).all(axis=0), 0, 255))


def tinted(image: QImage, mask: np.ndarray, colour: str) -> QImage:
    """A copy with `mask` drawn over it."""
    padded = np.pad(mask, 1, "edge")
    inside = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    rgb = np.broadcast_to(np.array(QColor(colour).getRgb()[:3], np.uint8), (*mask.shape, 3))
    result = image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)
    painter = QPainter(result)
    painter.drawImage(0, 0, _image(rgb, np.where(inside, _VEIL, 255) * mask))
    painter.end()
    return result


def _image(rgb: np.ndarray, opacity: np.ndarray) -> QImage:
    rows, columns = opacity.shape
    data = np.dstack([rgb, opacity.astype(np.uint8)]).tobytes()
    return QImage(data, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).copy()
