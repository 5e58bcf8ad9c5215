"""What is to be mended: a layer, a product, a set of band files, or the dates of a series."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsProviderRegistry, QgsRasterLayer
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QMenu, QToolButton, QWidget

from ..operations.preview import rasters_in
from .forms import row
from .kinship import RESULT_MARK, is_quality_layer, natural_order
from .sources import Choice, SourceBox, ask_for_files, ask_for_folder, layer_by_id, raster_layers

_LISTS = (".csv", ".json", ".geojson")  # a catalog, or STAC items


class SubjectChooser(QWidget):
    """A choice's values are `input`, with `stack` for band files, or `series` for dates."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.box, self.open_button, menu = SourceBox(self._offered), QToolButton(), QMenu(self)
        self.box.setToolTip(self.tr("The raster to mend. Its files are never changed."))
        self.open_button.setText(self.tr("Open"))
        self.open_button.setMenu(menu)
        self.open_button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        menu.addAction(self.tr("Product or raster file (.tar, .zip, MTL, .hdf, .tif)…"), self._open_file)
        menu.addAction(self.tr("Folder of dates, or of one product…"), self._open_folder)
        menu.addAction(self.tr("Band files of one scene…"), self._open_bands)
        menu.addAction(self.tr("Dates of a series, or their catalog…"), self._open_dates)
        self.setLayout(row(self.box, self.open_button))
        self.box.changed.connect(self.changed)
        QgsProject.instance().layersAdded.connect(self._layers_added)

    @property
    def choice(self) -> Choice:
        return self.box.choice

    @property
    def is_layer(self) -> bool:
        return layer_by_id(self.choice.values.get("input")) is not None

    def _offered(self) -> list[Choice]:
        layers = [Choice(layer.name(), {"input": layer.id()}) for layer in raster_layers()]
        return [Choice(self.tr("Choose a layer"), {}), *layers]

    def choose_layer(self, layer: Any) -> None:
        """Anything but a raster layer is passed over, and so is a quality layer, which is no scene."""
        if isinstance(layer, QgsRasterLayer) and not is_quality_layer(layer.id()):
            self.box.choose(Choice(layer.name(), {"input": layer.id()}))

    def _layers_added(self, layers: Sequence[Any]) -> None:
        for layer in layers:
            if not self.choice.values and self.isVisible() and not layer.customProperty(RESULT_MARK):
                self.choose_layer(layer)

    def _open_file(self) -> None:
        self.open_scene(ask_for_files(self, self.tr("Open a product or a raster")))

    def _open_folder(self) -> None:
        self.open_any(ask_for_folder(self, self.tr("Open a folder")))

    def _open_bands(self) -> None:
        self.open_scene(ask_for_files(self, self.tr("Select the band files of one scene")))

    def _open_dates(self) -> None:
        self.open_series(ask_for_files(self, self.tr("Select a raster or a product for each date")))

    def open_scene(self, paths: Sequence[str]) -> None:
        """Several files are bands, in the order of their names. A quality layer among them is no band."""
        if paths:
            bands = [path for path in paths if not is_quality_layer(path)] or paths
            first, *more = sorted(bands, key=natural_order)
            name = self.tr("{0} and {1} more bands").format(Path(first).name, len(more)) if more else Path(first).name
            self.box.choose(Choice(name, {"input": first, "stack": more} if more else {"input": first}))

    def split_container(self) -> bool:
        """Lists the variables of a netCDF or HDF file in its place, and takes the first. False if it has none."""
        if self.is_layer or self.choice.values.keys() != {"input"}:
            return False
        path, name = self.choice.values["input"], self.choice.label
        variables = QgsProviderRegistry.instance().providerMetadata("gdal").querySublayers(path)
        if len(variables) < 2 or not Path(path).is_file():
            return False
        labels = [each.uri().rpartition(":")[2].strip('/"') for each in variables]
        self.box.swap([Choice(f"{label} in {name}", {"input": each.uri()}) for label, each in zip(labels, variables)])
        return True

    def open_any(self, paths: Sequence[str]) -> None:
        """What is dropped or chosen: one raster or product, or else a series."""
        if len(paths) > 1 or any(path.lower().endswith(_LISTS) for path in paths):
            self.open_series(paths)
        elif paths and Path(paths[0]).is_dir() and len(inside := rasters_in(paths[0])) > 1:
            self.box.choose(Choice(Path(paths[0]).name, {"input": inside[0], "series": list(paths)}))
        else:
            self.open_scene(paths)

    def open_series(self, paths: Sequence[str]) -> None:
        if ordered := sorted(paths, key=natural_order):
            dates = [path for path in ordered if not is_quality_layer(path)] or ordered
            name = self.tr("{0} files in {1}").format(len(ordered), Path(dates[0]).parent.name)
            name = name if len(ordered) > 1 else Path(ordered[0]).name
            self.box.choose(Choice(name, {"input": dates[0], "series": ordered}))
