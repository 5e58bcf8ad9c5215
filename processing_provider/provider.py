from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .._installation import RESOURCES, version
from ..operations import ALGORITHMS, FORMATS
from .algorithm import Algorithm


class ScanMendProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "scanmend"

    def name(self) -> str:
        return "ScanMend"

    def versionInfo(self) -> str:
        return version()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(RESOURCES / "icon.svg")

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [extension[1:] for extension in FORMATS]

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def loadAlgorithms(self) -> None:
        for name in ALGORITHMS:
            self.addAlgorithm(Algorithm(name))
        if QgsApplication.processingRegistry().providerById(self.id()) is None:
            return  # a model that cannot find its algorithms loses its outputs
        for path in sorted((RESOURCES / "models").glob("*.model3")):
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                self.addAlgorithm(model)

    def register(self) -> None:
        """The registry loads a provider before it lists it, so the models need a second load."""
        QgsApplication.processingRegistry().addProvider(self)
        self.refreshAlgorithms()
