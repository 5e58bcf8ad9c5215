"""Notices when a layer that the preview draws on is edited."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingContext, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..operations import ScanMendError
from ..processing_provider.sources import source_of
from .sources import layer_by_id


class Watcher(QObject):
    edited = pyqtSignal()
    restyled = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._watches: list[_Watch] = []

    def watch(self, sources: Iterable[str]) -> None:
        """These layers from now on, and no others. Paths are passed over."""
        for watch in self._watches:
            watch.blockSignals(True)
            watch.deleteLater()
        layers = (layer for layer in map(layer_by_id, sources) if layer is not None)
        self._watches = [_Watch(self, layer) for layer in layers]
        for watch in self._watches:
            watch.edited.connect(self.edited)
            watch.restyled.connect(self.restyled)


class _Watch(QObject):
    edited = pyqtSignal()
    restyled = pyqtSignal()

    def __init__(self, parent: QObject, layer: QgsMapLayer) -> None:
        super().__init__(parent)
        self._id = layer.id()
        for signal in (layer.dataChanged, layer.dataSourceChanged, layer.crsChanged):
            signal.connect(self.edited)
        if isinstance(layer, QgsRasterLayer):
            self._reading = _reading(layer)
            layer.repaintRequested.connect(self._repainted)
            layer.rendererChanged.connect(self.restyled)
        else:
            for signal in (layer.layerModified, layer.afterRollBack, layer.subsetStringChanged):
                signal.connect(self.edited)

    def _repainted(self) -> None:
        """A change of nodata has no signal of its own."""
        layer = layer_by_id(self._id)
        if layer is not None:
            earlier, self._reading = self._reading, _reading(layer)
            (self.restyled if earlier == self._reading else self.edited).emit()


def _reading(layer: QgsRasterLayer) -> dict[str, Any]:
    """What the layer's properties say of its values."""
    with suppress(ScanMendError):
        return vars(source_of(layer, QgsProcessingContext()))
    return {}
