"""The dialog's left side: what to restore, and how."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsProject, QgsRasterLayer
from qgis.gui import QgsCheckableComboBox, QgsCollapsibleGroupBoxBasic, QgsMapLayerComboBox, QgsRasterBandComboBox
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QLabel, QVBoxLayout, QWidget

from ..operations import INPUT_KINDS, OUTPUT_KINDS, Report
from ..operations.preview import LOSSES, TOOLS, options_for
from .forms import DetectorList, OptionsForm, compact_form, narrow

_LINE_OPTIONS = ("period", "direction", "rows", "columns")
_NOT_OFFERED = (*_LINE_OPTIONS, "detectors", "line_bands", "subdataset", "threads", "block_size")
_ABOUT_THE_MASK = ("bands", "nodata", "mask_values", "mask_band", "invert_mask", "saturated", "fill_collar")
_RASTERS, _POLYGONS = QgsMapLayerProxyModel.Filter.RasterLayer, QgsMapLayerProxyModel.Filter.PolygonLayer


class SettingsPanel(QWidget):
    changed = pyqtSignal()  # the result would differ
    view_changed = pyqtSignal()  # only its picture would

    def __init__(self) -> None:
        super().__init__()
        self.layer, self.mask_layer = narrow(QgsMapLayerComboBox()), narrow(QgsMapLayerComboBox())
        self.layer.setFilters(_RASTERS)
        self.mask_layer.setFilters(_RASTERS | _POLYGONS)
        self.mask_layer.setAllowEmptyLayer(True)
        self.mask_layer.setLayer(None)
        self.references, self.tool, self.trial = (
            narrow(QgsCheckableComboBox()),
            narrow(QComboBox()),
            narrow(QComboBox()),
        )
        self.band, *self.colours = (narrow(QgsRasterBandComboBox()) for _ in range(4))
        self.in_colour, self.one_band = (
            QCheckBox(self.tr("Show in colour")),
            QCheckBox(self.tr("Only in the band shown")),
        )
        self.one_band.setChecked(True)
        for name, label in zip(
            TOOLS, (self.tr("Restore automatically"), self.tr("Repair only"), self.tr("Destripe only"))
        ):
            self.tool.addItem(label, name)
        self.trial.addItem(self.tr("Off"), None)
        for kind in LOSSES:
            self.trial.addItem(kind, kind)
        self.forms = {
            name: OptionsForm(
                sorted(
                    (
                        each
                        for each in tool.options.values()
                        if each.kind not in INPUT_KINDS + OUTPUT_KINDS and each.name not in _NOT_OFFERED
                    ),
                    key=lambda each: (each.name != "method", each.name in _ABOUT_THE_MASK),
                )
            )
            for name, tool in TOOLS.items()
        }
        self.lines, self.detectors = (
            OptionsForm(TOOLS["repair"].options[name] for name in _LINE_OPTIONS),
            DetectorList(),
        )
        self._ticked_by_user = False
        self._suggested: Report = {}
        self._lay_out()
        self._connect()
        self._layer_changed()
        self._offer_options()

    def _lay_out(self) -> None:
        form = compact_form()
        for label, widget, tip in (
            (self.tr("Layer"), self.layer, self.tr("The raster to restore. Its file is never changed.")),
            (self.tr("Band"), self.band, self.tr("The band to show. All bands are restored.")),
            ("", self.in_colour, self.tr("Show three bands as red, green and blue.")),
            (
                self.tr("Mask"),
                self.mask_layer,
                self.tr("More pixels to repair: polygons, or a raster that is not 0 there."),
            ),
            (self.tr("References"), self.references, self.tr("Layers of the same place on other dates.")),
            (self.tr("Tool"), self.tool, self.tr("Restore finds the damage, removes stripes and repairs the rest.")),
            (
                self.tr("Trial"),
                self.trial,
                self.tr("Damage a clean layer on purpose, to see each method's true error."),
            ),
        ):
            widget.setToolTip(tip)
            form.addRow(label, widget)
        self._colour_rows = QWidget()
        colours = compact_form(self._colour_rows)
        for label, combo in zip((self.tr("Red"), self.tr("Green"), self.tr("Blue")), self.colours):
            colours.addRow(label, combo)
        form.insertRow(3, self._colour_rows)
        self._colour_rows.hide()
        self._hint = QLabel(self.tr("Tick the bad detectors:"))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 4, 0)
        layout.addLayout(form)
        self.groups = [
            QgsCollapsibleGroupBoxBasic(self.tr("Method and options")),
            QgsCollapsibleGroupBoxBasic(self.tr("Correct the mask")),
        ]
        for group, widgets in zip(
            self.groups, (self.forms.values(), (self.lines, self._hint, self.detectors, self.one_band))
        ):
            content = QWidget()  # a group shows all its own children as it opens, even those that are not on offer
            QVBoxLayout(group).addWidget(content)
            inner = QVBoxLayout(content)
            inner.setContentsMargins(0, 0, 0, 0)
            for widget in widgets:
                inner.addWidget(widget)
            layout.addWidget(group)
            group.setScrollOnExpand(False)
            group.setCollapsed(True)
        layout.addStretch()

    def _connect(self) -> None:
        self.layer.layerChanged.connect(self._layer_changed)
        self.layer.model().rowsInserted.connect(self._list_references)
        self.layer.model().rowsRemoved.connect(self._list_references)
        self.in_colour.toggled.connect(self._colour_rows.setVisible)
        for signal in (self.in_colour.toggled, *(combo.bandChanged for combo in (self.band, *self.colours))):
            signal.connect(self.view_changed)
        self.band.bandChanged.connect(self._band_changed)
        self.tool.currentIndexChanged.connect(lambda index: self.groups[0].setCollapsed(not index))
        self.lines.widgets["period"].valueChanged.connect(lambda period: self.detectors.fill(period, ()))
        self.detectors.itemChanged.connect(self._detector_ticked)
        signals = [
            self.mask_layer.layerChanged,
            self.references.checkedItemsChanged,
            self.one_band.toggled,
            self.trial.currentIndexChanged,
        ]
        for signal in (
            *signals,
            self.tool.currentIndexChanged,
            self.lines.changed,
            *(form.changed for form in self.forms.values()),
        ):
            signal.connect(self._edited)

    def _edited(self) -> None:
        self._offer_options()
        self.changed.emit()

    def _detector_ticked(self) -> None:
        self._ticked_by_user = True
        self.changed.emit()

    def _band_changed(self) -> None:
        if self.one_band.isChecked() and self._line_values().keys() & {"detectors", "rows", "columns"}:
            self.changed.emit()

    def _layer_changed(self) -> None:
        layer = self.layer.currentLayer()
        self._ticked_by_user = False
        self.suggest_detectors([])
        used = layer.renderer().usesBands() if isinstance(layer, QgsRasterLayer) and layer.renderer() else []
        for index, combo in enumerate((*self.colours, self.band)):
            combo.setLayer(layer)
            combo.setBand(used[index % len(used)] if used else 1)
        self._list_references()

    def _list_references(self) -> None:
        checked = self.references.checkedItemsData()
        self.references.blockSignals(True)
        self.references.clear()
        for layer in QgsProject.instance().mapLayers().values():
            if isinstance(layer, QgsRasterLayer) and layer is not self.layer.currentLayer():
                state = Qt.CheckState.Checked if layer.id() in checked else Qt.CheckState.Unchecked
                self.references.addItemWithCheckState(layer.name(), state, layer.id())
        self.references.blockSignals(False)
        if checked != self.references.checkedItemsData():
            self.changed.emit()

    def _offer_options(self) -> None:
        for name, form in self.forms.items():
            form.setVisible(name == self.tool.currentData())
        repair = self.forms["repair"]
        repair.offer(options_for(repair.widgets["method"].currentText()))
        for widget in (self._hint, self.detectors):
            widget.setVisible(bool(self.detectors.count()))
        self.references.setEnabled(self._takes("reference"))

    def _takes(self, option: str) -> bool:
        tool = self.tool.currentData()
        return option in (
            options_for(self.forms[tool].values().get("method", "auto")) if tool == "repair" else TOOLS[tool].options
        )

    def suggest_detectors(self, findings: Sequence[Report]) -> None:
        """Shows the detectors that were found, until the user has an opinion."""
        if self._ticked_by_user or self.lines.values().get("period", 0) not in (0, self._suggested.get("period")):
            return
        found = next((each for each in findings if "detectors" in each), {})
        self._suggested = {key: found[key] for key in ("period", "direction") if found}
        self.lines.blockSignals(True)
        self.lines.widgets["period"].setValue(found.get("period", 0))
        if found:
            self.lines.widgets["direction"].setCurrentText(found["direction"])
        self.lines.blockSignals(False)
        self.detectors.fill(found.get("period", 0), found.get("detectors", ()))
        self._offer_options()

    def _line_values(self) -> dict[str, Any]:
        if self._ticked_by_user and self.detectors.ticked():
            return self.lines.values() | {"detectors": self.detectors.ticked()}
        return {name: value for name, value in self.lines.values().items() if value != self._suggested.get(name)}

    def values(self) -> dict[str, Any]:
        """The chosen tool's options, with layers where it takes files."""
        values = {
            "input": self.layer.currentLayer(),
            **self.forms[self.tool.currentData()].values(),
            **self._line_values(),
        }
        if self.one_band.isChecked() and values.keys() & {"detectors", "rows", "columns"}:
            values["line_bands"] = str(self.band.currentBand())
        if self.mask_layer.currentLayer():
            values["mask"] = self.mask_layer.currentLayer()
        references = [
            layer for each in self.references.checkedItemsData() if (layer := QgsProject.instance().mapLayer(each))
        ]
        return values | ({"reference": references} if references and self._takes("reference") else {})

    def gives_uncertainty(self) -> bool:
        return self._takes("uncertainty")

    def shown_bands(self) -> tuple[int, list[int]]:
        """The band to describe and the bands to picture, from 0."""
        band, *colours = (max(combo.currentBand(), 1) - 1 for combo in (self.band, *self.colours))
        return band, colours if self.in_colour.isChecked() else [band]
