"""How a scene's bands become colours: through a layer's own style, or through a stretch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from qgis.core import (
    Qgis,
    QgsContrastEnhancement,
    QgsMultiBandColorRenderer,
    QgsRasterBlock,
    QgsRasterInterface,
    QgsRasterLayer,
    QgsRectangle,
    QgsSingleBandGrayRenderer,
)
from qgis.PyQt.QtCore import QByteArray
from qgis.PyQt.QtGui import QImage

from ..operations.preview import Frame, ground_range, normalised_difference, relief_shading, steepness, value_range
from ..processing_provider.styling import show_ramp
from .pictures import BROWN_GREEN, GREY, Scale, picture

_STEEPEST = 10  # percent of the slopes, which may be black or white in a hillshade
_NDVI = Scale(0, 0.9, BROWN_GREEN, "NDVI")


class Look(Protocol):
    scale: Scale | None  # for the legend, if one band is shown through a known scale

    def paint(self, values: np.ndarray) -> QImage:
        """`values` are (band, row, column)."""


class Stretch:
    """One band through a ramp or three in colour, each without `cut` percent of its values at either end."""

    def __init__(
        self, frames: Sequence[Frame], bands: Sequence[int], cut: float, ramp: Sequence[str] = GREY, unit: str = ""
    ) -> None:
        self.bands = list(bands)
        self._scales = [
            Scale(*ground_range(frames, band, cut), ramp if len(bands) == 1 else GREY, unit) for band in bands
        ]
        self.scale = self._scales[0] if len(bands) == 1 else None

    def paint(self, values: np.ndarray) -> QImage:
        return picture(values[self.bands], self._scales)

    def apply_to(self, layer: QgsRasterLayer) -> None:
        provider, numbers = layer.dataProvider(), [band + 1 for band in self.bands]
        if max(numbers) > layer.bandCount():
            return  # a date that lacks one of them
        if self.scale and self.scale.colours != GREY:
            show_ramp(layer, numbers[0], self.scale.low, self.scale.high, self.scale.colours)
            return
        if len(numbers) == 1:
            renderer = QgsSingleBandGrayRenderer(provider, *numbers)
            setters = [renderer.setContrastEnhancement]
        else:
            renderer = QgsMultiBandColorRenderer(provider, *numbers)
            setters = [
                renderer.setRedContrastEnhancement,
                renderer.setGreenContrastEnhancement,
                renderer.setBlueContrastEnhancement,
            ]
        for number, scale, set_enhancement in zip(numbers, self._scales, setters):
            set_enhancement(_enhancement(provider.dataType(number), scale))
        layer.setRenderer(renderer)


class Greenness:
    """NDVI, from the near infrared band and the red one."""

    def __init__(self, bands: Sequence[int]) -> None:
        self._bands = list(bands)
        self.scale: Scale | None = _NDVI

    def paint(self, values: np.ndarray) -> QImage:
        return picture([normalised_difference(*values[self._bands])], [_NDVI])


class Hillshade:
    """Rims, scarps and seams, which grey heights hide, stand out in it."""

    scale: Scale | None = None

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._usual_slope = value_range(steepness(frames[0].before[0]), _STEEPEST)[1]

    def paint(self, values: np.ndarray) -> QImage:
        return picture([relief_shading(values[0], self._usual_slope)], [Scale(0, 1)])


def _enhancement(data_type: Any, scale: Scale) -> QgsContrastEnhancement:
    enhancement = QgsContrastEnhancement(data_type)
    enhancement.setContrastEnhancementAlgorithm(enhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum)
    enhancement.setMinimumValue(scale.low)
    enhancement.setMaximumValue(scale.high)
    return enhancement


class LayerStyle:
    """The layer's renderer and colour adjustments, whatever their kind, applied to other values."""

    scale: Scale | None = None

    def __init__(self, layer: QgsRasterLayer) -> None:
        renderer = layer.renderer().clone()
        renderer.setAlphaBand(-1)  # transparent pixels are already empty
        renderer.setOpacity(1)
        self._steps = [renderer, layer.brightnessFilter().clone(), layer.hueSaturationFilter().clone()]
        self._pixel_size = layer.rasterUnitsPerPixelX(), layer.rasterUnitsPerPixelY()  # a hillshade needs it

    def paint(self, values: np.ndarray) -> QImage:
        _, rows, columns = values.shape
        pipe = [_Bands(values), *self._steps]
        for source, step in zip(pipe, pipe[1:]):
            step.setInput(source)
        extent = QgsRectangle(0, 0, columns * self._pixel_size[0], rows * self._pixel_size[1])
        block = pipe[-1].block(1, extent, columns, rows)
        return block.image().copy()


def styled_bands(layer: Any, count: int) -> list[int]:
    """The bands, from 0, that a layer's style shows; none if it cannot be applied to `count` bands."""
    if not isinstance(layer, QgsRasterLayer) or layer.renderer() is None:
        return []
    renderer = layer.renderer()
    bands = [band - 1 for band in renderer.usesBands() if band != renderer.alphaBand()]
    usable = renderer.type() != "contour" and bands and min(bands) >= 0 and max(bands) < count
    return bands if usable else []


class _Bands(QgsRasterInterface):
    """An array in the place of a data provider. It is only ever asked for all of itself."""

    def __init__(self, values: np.ndarray) -> None:
        super().__init__()
        self._values = values

    def clone(self) -> _Bands:
        return _Bands(self._values)

    def bandCount(self) -> int:
        return len(self._values)

    def dataType(self, band: int) -> Any:
        return Qgis.DataType.Float64

    def sourceDataType(self, band: int) -> Any:
        return Qgis.DataType.Float64

    def block(self, band: int, extent: QgsRectangle, width: int, height: int, feedback: Any = None) -> QgsRasterBlock:
        block = QgsRasterBlock(Qgis.DataType.Float64, width, height)
        block.setData(QByteArray(self._values[band - 1].astype(np.float64).tobytes()))
        block.setNoDataValue(float("nan"))
        return block
