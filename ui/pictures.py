"""Arrays as images. The colours are safe for the common kinds of colour blindness."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qgis.PyQt.QtGui import QColor, QImage

GREY = ("#000000", "#ffffff")
VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
BLUE_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
ORANGE, SKY_BLUE = "#e69f00", "#56b4e9"


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    colours: Sequence[str] = GREY

    @classmethod
    def stretch(cls, values: np.ndarray, colours: Sequence[str] = GREY, low: float | None = None) -> Scale:
        """From 2% to 98% of the values, or from `low`."""
        finite = values[np.isfinite(values)]
        start, high = np.percentile(finite[:: 1 + len(finite) // 100_000], [2, 98]) if len(finite) else (0, 1)
        start = start if low is None else low
        return cls(float(start), float(high) if high > start else float(start) + 1, colours)

    def paint(self, values: np.ndarray) -> np.ndarray:
        """(row, column, RGB)"""
        stops = np.array([QColor(each).getRgb()[:3] for each in self.colours])
        table = np.column_stack(
            [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(stops)), each) for each in stops.T]
        )
        levels = np.clip(np.nan_to_num((values - self.low) / (self.high - self.low)) * 255, 0, 255).astype(np.uint8)
        return table.astype(np.uint8).take(levels, axis=0)


def picture(
    bands: Sequence[np.ndarray] | np.ndarray, scales: Sequence[Scale], tints: Sequence[tuple[np.ndarray, str]] = ()
) -> QImage:
    """One band through its scale, or three as red, green and blue. Empty pixels are black."""
    painted = [scale.paint(band) for band, scale in zip(bands, scales)]
    rgb = painted[0] if len(painted) == 1 else np.dstack([each[..., 0] for each in painted])
    rgb[np.isnan(bands).all(axis=0)] = 0
    for mask, colour in tints:
        rgb[mask] = 0.25 * rgb[mask] + 0.75 * np.array(QColor(colour).getRgb()[:3])
    data = rgb.tobytes()
    return QImage(data, rgb.shape[1], rgb.shape[0], 3 * rgb.shape[1], QImage.Format.Format_RGB888).copy()
