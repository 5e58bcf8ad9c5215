"""The example models, and opening them in the modeler."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingModelAlgorithm
from qgis.PyQt.QtCore import QCoreApplication, Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QMessageBox

from .._installation import RESOURCES


def load_model(path: Path) -> QgsProcessingModelAlgorithm:
    """The provider must be registered: a model that cannot find its algorithms loses its outputs."""
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    return model


def example_models() -> dict[str, Path]:
    """By title."""
    return {load_model(path).name(): path for path in sorted((RESOURCES / "models").glob("*.model3"))}


def open_model(path: Path) -> Any:
    """Shows the model in a new modeler window. It is a copy, so Save asks where to put it."""
    try:
        from processing.modeler.ModelerDialog import ModelerDialog
    except ImportError:
        text = QCoreApplication.translate("ScanMend", "Open this file in the Model Designer:\n{0}")
        box = QMessageBox(QMessageBox.Icon.Information, "ScanMend", text.format(path))
        box.setTextFormat(Qt.TextFormat.PlainText)
        return box.exec()

    window = ModelerDialog.create()
    window.loadModel(str(path))  # QGIS 3.22 crashes when it runs a model that `create` was handed
    window.model().setSourceFilePath("")
    window.show()
    window.activate()
    return window


class OpenExample:
    """An entry in the toolbox's context menu, with the methods that Processing calls."""

    is_separator = False

    def __init__(self) -> None:
        self.name = QCoreApplication.translate("ScanMend", "Open in the Modeler…")
        self._path: Path | None = None

    def setData(self, algorithm: Any, toolbox: Any) -> None:
        ours = algorithm.id().startswith("scanmend:")
        self._path = example_models().get(algorithm.name()) if ours else None

    def isEnabled(self) -> bool:
        return self._path is not None

    def icon(self) -> QIcon:
        return QIcon()

    def execute(self) -> None:
        if self._path:
            open_model(self._path)


def context_menu() -> list[Any]:
    """The entries of the toolbox's context menu, to add to or take from; if Processing has none, an empty list."""
    try:
        from processing.gui.ProviderActions import ProviderContextMenuActions
    except ImportError:
        return []
    return getattr(ProviderContextMenuActions, "actions", [])
