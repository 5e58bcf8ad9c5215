"""Gives a result the style of the layer that it came from."""

from __future__ import annotations

from qgis.core import (
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
)
from qgis.PyQt import sip


def style_of(layer: QgsMapLayer) -> QgsMapLayerStyle:
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    return style


class Restyler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: QgsMapLayerStyle) -> None:
        super().__init__()
        self._style = style
        # C++ owns it from now on. Without a reference here, the Python half would be collected before it is called.
        _alive[:] = [self, *(each for each in _alive if not sip.isdeleted(each))]

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self._style.writeToLayer(layer)


_alive: list[Restyler] = []
