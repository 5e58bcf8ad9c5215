"""Styles that show a result: its source's, a fresh stretch, or one for errors, masks and stripes."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qgis.core import (
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRasterRange,
    QgsRasterShader,
    QgsRectangle,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ..operations import ERROR_COLOURS

_CUT = 0.02  # the share of pixels beyond each end of a stretch, as QGIS has it
_SAMPLE = 250_000  # pixels to find a stretch from, as QGIS has it
_SIGNED_COLOURS = ("#2166ac", "#f7f7f7", "#b2182b")  # ColorBrewer's RdBu
_MARK_COLOURS = "#ff00c8", "#00e5ff"  # rare in imagery


def style_of(layer: QgsMapLayer) -> QgsMapLayerStyle:
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    return style


def unstyled(source: str, name: str = "") -> QgsRasterLayer:
    """A layer that is only to be read, so it has no style to load and never asks for a CRS."""
    return QgsRasterLayer(source, name, "gdal", quiet_options())


def quiet_options() -> QgsRasterLayer.LayerOptions:
    options = QgsRasterLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return options


def show_naturally(layer: QgsRasterLayer) -> None:
    """In true colour, if the file says which bands those are. QGIS takes the first three, which is often BGR."""
    provider = layer.dataProvider()
    bands = {provider.colorInterpretationName(band): band for band in range(1, layer.bandCount() + 1)}
    if {"Red", "Green", "Blue"} <= bands.keys():
        renderer = QgsMultiBandColorRenderer(provider, bands["Red"], bands["Green"], bands["Blue"])
        renderer.setAlphaBand(bands.get("Alpha", -1))
        layer.setRenderer(renderer)


def is_stretched(layer: QgsRasterLayer) -> bool:
    return isinstance(layer.renderer(), (QgsMultiBandColorRenderer, QgsSingleBandGrayRenderer))


def has_automatic_stretch(layer: QgsRasterLayer) -> bool:
    """As against one whose ends the user typed."""
    return bool(layer.renderer().minMaxOrigin().limits() != QgsRasterMinMaxOrigin().limits())


def stretch(layer: QgsRasterLayer, samples: Sequence[QgsRasterLayer]) -> None:
    """Fits a grey or colour style to the values of all the `samples`. Other styles are left as they are."""
    renderer = layer.renderer()
    if isinstance(renderer, QgsMultiBandColorRenderer):
        channels = [
            (renderer.redBand(), renderer.setRedContrastEnhancement),
            (renderer.greenBand(), renderer.setGreenContrastEnhancement),
            (renderer.blueBand(), renderer.setBlueContrastEnhancement),
        ]
    elif isinstance(renderer, QgsSingleBandGrayRenderer):
        channels = [(renderer.usesBands()[0], renderer.setContrastEnhancement)]
    else:
        return
    for band, set_enhancement in channels:
        if ends := _common_range(samples, band, _CUT):
            enhancement = QgsContrastEnhancement(layer.dataProvider().dataType(band))
            enhancement.setMinimumValue(ends[0])
            enhancement.setMaximumValue(ends[1])
            enhancement.setContrastEnhancementAlgorithm(
                QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
            )
            set_enhancement(enhancement)
    renderer.setMinMaxOrigin(QgsRasterMinMaxOrigin())  # so that QGIS does not work it out again for each layer


def _common_range(layers: Sequence[QgsRasterLayer], band: int, cut: float) -> tuple[float, float] | None:
    ranges = [
        layer.dataProvider().cumulativeCut(band, cut, 1 - cut, QgsRectangle(), _SAMPLE)
        for layer in layers
        if layer.isValid() and 1 <= band <= layer.bandCount()
    ]
    ranges = [(low, high) for low, high in ranges if math.isfinite(high - low) and low < high]
    return (min(low for low, _ in ranges), max(high for _, high in ranges)) if ranges else None


def show_errors(layer: QgsRasterLayer, band: int, highest: float | None) -> None:
    """Yellow to red. Measured pixels, whose error is 0, let the picture below show through."""
    layer.dataProvider().setUserNoDataValue(band, [QgsRasterRange(0, 0)])
    show_ramp(layer, band, 0, highest or _reach(layer, band), ERROR_COLOURS)


def show_signed(layer: QgsRasterLayer, band: int, reach: float | None) -> None:
    reach = reach or _reach(layer, band)
    show_ramp(layer, band, -reach, reach, _SIGNED_COLOURS)


def show_marks(layer: QgsRasterLayer, band: int, labels: Sequence[str]) -> None:
    """A colour for each of the marks 1, 2 and so on, and the other pixels clear."""
    marks = enumerate(zip(_MARK_COLOURS, labels), 1)
    classes = [QgsPalettedRasterRenderer.Class(mark, QColor(colour), label) for mark, (colour, label) in marks]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), band, classes))


def _reach(layer: QgsRasterLayer, band: int) -> float:
    return max(map(abs, _common_range([layer], band, 0) or (1,)))


def show_ramp(layer: QgsRasterLayer, band: int, low: float, high: float, names: Sequence[str]) -> None:
    colours, shares = [QColor(name) for name in names], [index / (len(names) - 1) for index in range(len(names))]
    stops = [QgsGradientStop(share, colour) for share, colour in zip(shares[1:-1], colours[1:-1])]
    ramp = QgsColorRampShader(low, high, QgsGradientColorRamp(colours[0], colours[-1], False, stops))
    values = [low + share * (high - low) for share in shares]
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(value, colour, f"{value:.3g}") for value, colour in zip(values, colours)]
    )
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    renderer.setShader(shader)
    layer.setRenderer(renderer)
