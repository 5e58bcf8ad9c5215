"""Chooses the widget for a list of bands."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterString
from qgis.gui import QgsGui, QgsProcessingGui


class BandListWidget:
    """QGIS's band picker, but text in the modeler, whose picker would erase the '1,3-5' of a saved model.

    Processing wants a class here, and uses whatever calling it returns.
    """

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, column: int = 0) -> Any:
        registry = QgsGui.processingGuiRegistry()
        if type(dialog).__name__ == "ModelerParametersDialog":
            shown = QgsProcessingParameterString(parameter.name(), parameter.description(), optional=True)
            shown.setHelp(parameter.help())
            wrapper = registry.createModelerParameterWidget(dialog.model, dialog.childId, shown, dialog.context)
        else:
            shown = parameter.clone()
            shown.setMetadata({})
            kinds = QgsProcessingGui.WidgetType
            kind = kinds.Batch if type(dialog).__name__.startswith("Batch") else kinds.Standard
            wrapper = registry.createParameterWidgetWrapper(shown, kind)
        wrapper.setDialog(dialog)
        wrapper.shown_parameter = shown  # C++ holds only a pointer to it
        return wrapper
