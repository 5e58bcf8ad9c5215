from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QApplication

from .._installation import RESOURCES, version
from ..operations import FORMATS
from .algorithm import Algorithm
from .entries import ENTRIES
from .examples import OpenExample, context_menu, example_models, load_model
from .manual import manual_url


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

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks."""
        return [(form[0], extension[1:]) for extension, form in FORMATS.items()]

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        """What QGIS 3 asks."""
        return [extension[1:] for extension in FORMATS]

    def isSupportedOutputValue(self, value: Any, parameter: Any, context: Any) -> tuple[bool, str]:
        """The outputs of a series may be folders, which have no extension."""
        if parameter.algorithm() and parameter.algorithm().name() == "fillseries":
            return True, ""
        return super().isSupportedOutputValue(value, parameter, context)

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def loadAlgorithms(self) -> None:
        for name in ENTRIES:
            self.addAlgorithm(Algorithm(name))
        if QgsApplication.processingRegistry().providerById(self.id()) is None:
            return  # the models could not find their algorithms yet
        for path in example_models().values():
            model = load_model(path)
            model.setHelpContent({**model.helpContent(), "HELP_URL": manual_url("toolbox").toString()})
            self.addAlgorithm(model)

    def register(self) -> None:
        """The registry loads a provider before it lists it, so the models need a second load."""
        QgsApplication.processingRegistry().addProvider(self)
        self.refreshAlgorithms()

    def load(self) -> bool:
        context_menu().append(OpenExample())
        return super().load()

    def unload(self) -> None:
        entries = context_menu()
        entries[:] = [each for each in entries if not isinstance(each, OpenExample)]
        self._hand_over_open_forms()

    def _hand_over_open_forms(self) -> None:
        """QGIS is about to delete this provider, as on an upgrade, and would crash when a form next asked for it."""
        for form in QApplication.topLevelWidgets():
            algorithm = form.algorithm() if hasattr(form, "runButton") and hasattr(form, "algorithm") else None
            if algorithm is None or algorithm.provider() is not self:
                continue
            algorithm.setProvider(ScanMendProvider(QgsApplication.instance()))
            if isinstance(algorithm, QgsProcessingModelAlgorithm):  # its outputs point to this one for good
                form.cancelButton().click()
                form.close()
