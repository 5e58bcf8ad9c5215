"""Processing's own dialog, taught about products, which are no layers to QGIS, and about values given as text."""

from __future__ import annotations

import html
import os
from contextlib import suppress
from functools import partial
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterLayer,
)
from qgis.gui import QgsProcessingContextGenerator
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtWidgets import QCheckBox, QFileDialog, QGridLayout, QLayout, QToolButton
from qgis.utils import iface

try:
    from processing.gui.AlgorithmDialog import AlgorithmDialog
except ImportError:  # renamed in QGIS 4.2
    from processing.gui.algorithm_widget import AlgorithmWidget as AlgorithmDialog

from ..operations import Kind, Option, ScanMendError
from ..operations.plumbing.reading.browsing import band_names, rasters_in
from .entries import Entry
from .parameters import evaluated, usual_form
from .sources import flattened, layer_of, source_of, with_stand_ins
from .styling import unstyled

_SIZE = QSize(940, 640)  # shows the basic inputs whole, and fits a screen of 1366×768
_FOLDER_TIPS = {
    Kind.RASTER: "Choose a product's folder",
    Kind.RASTERS: "Add a product's folder, or all that a folder holds",
    Kind.NEW_RASTER: "Choose a folder for the dates",
}


class Form(AlgorithmDialog):
    def __init__(self, algorithm: Any, entry: Entry, parent: Any) -> None:
        super().__init__(algorithm, parent=iface.mainWindow() if iface else parent)
        self._entry = entry
        self._wrappers, self._context = self.mainWidget().wrappers, self.mainWidget().processing_context
        for name, option in entry.options.items():
            wanted = option.positional or name == "reference"
            if wanted and option.kind in _FOLDER_TIPS and (option.kind is not Kind.NEW_RASTER or entry.takes_series):
                self._add_folder_button(option)
            elif option.kind is Kind.FLAG and isinstance(
                box := self._wrappers[name.upper()].wrappedWidget(), QCheckBox
            ):
                box.setText(option.label)  # without "[optional]"
        self.resize(_SIZE)  # until QGIS has a size of the user's to restore
        self._band_lists = _BandLists(self._wrappers, self._context)

    def _add_folder_button(self, option: Option) -> None:
        widget = self._wrappers[option.name.upper()].wrappedWidget()
        button = QToolButton(widget)
        button.setObjectName(f"{option.name}Folder")
        button.setIcon(QgsApplication.getThemeIcon("/mIconFolder.svg"))
        button.setToolTip(_FOLDER_TIPS[option.kind])
        button.clicked.connect(partial(self._choose_folder, option))
        browse = widget.findChild(QToolButton)
        layout = next((each for each in widget.findChildren(QLayout) if each.indexOf(browse) >= 0), widget.layout())
        if isinstance(layout, QGridLayout):
            layout.addWidget(button, 0, layout.columnCount())
        else:
            layout.addWidget(button)

    def _choose_folder(self, option: Option, checked: bool = False) -> None:
        folder = QFileDialog.getExistingDirectory(self, option.label)
        if not folder:
            return
        wrapper = self._wrappers[option.name.upper()]
        if option.kind is Kind.RASTERS:
            self._set_list(wrapper, [*(wrapper.parameterValue() or []), *rasters_in(folder)])
        else:
            wrapper.setParameterValue(folder, self._context)

    def setParameters(self, parameters: dict[str, Any]) -> None:
        """From the history or a script. A widget would silently drop or misread much that the algorithm takes."""
        parameters = dict(parameters)
        for name, option in self._entry.options.items():
            key = name.upper()
            if key not in self._wrappers or evaluated(parameters.get(key), self._context) is None:
                continue
            if option.kind is Kind.RASTERS:
                self._set_list(self._wrappers[key], flattened(parameters.pop(key)))
                continue
            try:
                parameters[key] = self._for_widget(option, parameters[key])
            except ScanMendError as error:
                self.messageBar().pushWarning("", html.escape(self._entry.in_form_words(str(error))))
                del parameters[key]
        super().setParameters(parameters)

    def _for_widget(self, option: Option, given: Any) -> Any:
        parameter = self.algorithm().parameterDefinition(option.name.upper())
        if option.kind is Kind.EXTENT and isinstance(given, str) and not given.endswith("]"):
            self.messageBar().pushWarning("", "This form holds an extent as a rectangle on the map; check it.")
        if isinstance(given, QgsProcessingFeatureSourceDefinition):
            return source_of(given, self._context)
        return usual_form(option, parameter, given, self._context)

    def _set_list(self, wrapper: Any, items: list[Any]) -> None:
        items = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in items]
        wrapper.setParameterValue(items, with_stand_ins(items, self._context))


class _BandLists(QgsProcessingContextGenerator):
    """Band pickers list the bands of a layer. This hands them an empty one with the bands that the run will see."""

    def __init__(self, wrappers: dict[str, Any], context: QgsProcessingContext) -> None:
        super().__init__()
        self._wrappers, self._context, self._stand_ins = wrappers, context, QgsProcessingContext()
        self._names: dict[tuple[Any, ...], list[str]] = {}
        pickers = [each for each in wrappers.values() if each.parameterDefinition().type() == "band"]
        for picker in pickers:
            picker.registerProcessingContextGenerator(self)
        if pickers:
            self._input = wrappers[pickers[0].parameterDefinition().parentLayerParameterName()]
            for name in {"STACK", "SUBDATASET"} & wrappers.keys():
                wrappers[name].widgetValueHasChanged.connect(self._refresh)

    def _refresh(self) -> None:
        self._input.widgetValueHasChanged.emit(self._input)

    def _value(self, name: str) -> Any:
        return evaluated(self._wrappers[name].parameterValue(), self._context) if name in self._wrappers else None

    def processingContext(self) -> QgsProcessingContext:
        given, stack, subdataset = self._input.parameterValue(), self._value("STACK") or [], self._value("SUBDATASET")
        if not isinstance(given, str) or (layer_of(given, self._context) and not stack):
            return self._context
        with suppress(ScanMendError):  # the run will explain
            sources = [source_of(each, self._context) for each in (given, *stack)]
            key = (subdataset, *sources)
            if key not in self._names:
                self._names[key] = band_names(sources, subdataset)
            store = self._stand_ins.temporaryLayerStore()
            store.removeAllMapLayers()
            store.addMapLayer(_empty_raster(given, self._names[key]))  # found by its name
            return self._stand_ins
        return self._context


def _empty_raster(name: str, bands: list[str]) -> QgsRasterLayer:
    entries = "".join(
        f'<VRTRasterBand dataType="Byte" band="{number}"><Description>{html.escape(band)}</Description></VRTRasterBand>'
        for number, band in enumerate(bands, 1)
    )
    text = (
        f'<VRTDataset rasterXSize="1" rasterYSize="1"><GeoTransform>0,1,0,0,0,-1</GeoTransform>{entries}</VRTDataset>'
    )
    return unstyled(text, name)
