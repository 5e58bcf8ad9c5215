"""Chooses the widget for a list of bands."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterString


class BandListWidget:
    """QGIS's band picker, but text in the modeler, whose picker would erase the '1,3-5' of a saved model.

    Processing wants a class here, and uses whatever calling it returns.
    """

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, column: int = 0) -> Any:
        from processing.gui.wrappers import WidgetWrapperFactory

        if type(dialog).__name__ == "ModelerParametersDialog":
            shown = QgsProcessingParameterString(parameter.name(), parameter.description(), optional=True)
            shown.setHelp(parameter.help())
        else:
            shown = parameter.clone()
            shown.setMetadata({})
        wrapper = WidgetWrapperFactory.create_wrapper(shown, dialog, row, column)
        wrapper.shown_parameter = shown  # C++ holds only a pointer to it
        return wrapper
