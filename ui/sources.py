"""Choosing layers and files. A source is text, as in Processing: a layer's id, or a path."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsSettings,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFileDialog, QListWidget, QListWidgetItem, QWidget

_LAST_FOLDER = "UI/lastRasterFileFilterDir"  # where QGIS itself last opened a raster
_SOURCE = Qt.ItemDataRole.UserRole


def layer_by_id(source: Any) -> QgsMapLayer | None:
    return QgsProject.instance().mapLayer(source) if isinstance(source, str) else None


def raster_layers() -> list[QgsRasterLayer]:
    return [each for each in _layers() if isinstance(each, QgsRasterLayer)]


def polygon_layers() -> list[QgsVectorLayer]:
    polygons = QgsWkbTypes.GeometryType.PolygonGeometry
    return [each for each in _layers() if isinstance(each, QgsVectorLayer) and each.geometryType() == polygons]


def field_layers() -> list[QgsVectorLayer]:
    kinds = QgsWkbTypes.GeometryType.PolygonGeometry, QgsWkbTypes.GeometryType.PointGeometry
    return [each for each in _layers() if isinstance(each, QgsVectorLayer) and each.geometryType() in kinds]


def _layers() -> list[QgsMapLayer]:
    return sorted(QgsProject.instance().mapLayers().values(), key=lambda layer: (layer.name().lower(), layer.id()))


def name_of(source: str) -> str:
    layer = layer_by_id(source)
    return Path(source).name.replace('"', "") if layer is None else layer.name()  # quotes are a subdataset's


def file_of(source: QgsMapLayer | str) -> str:
    """The file of a layer, of a layer's id or of a path, spelt so that equal files compare equal."""
    layer = layer_by_id(source) or source
    if isinstance(layer, QgsMapLayer):
        layer = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""
    layer = re.sub(r"^vrt://(.*)\?bands=[\d,]+$", r"\1", layer)  # one date of a stack
    return os.path.normcase(os.path.realpath(layer)) if layer else ""


def sources_in(values: Mapping[str, Any]) -> Iterator[str]:
    """All the text among option values, which includes every source."""
    for value in values.values():
        yield from (each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str))


def paths_in(values: Mapping[str, Any]) -> list[str]:
    """As an operation's messages spell them."""
    layers = {source: layer_by_id(source) for source in sources_in(values)}
    paths = [source if layer is None else layer.source() for source, layer in layers.items()]
    return [path for path in paths if Path(path).is_absolute()]


def ask_for_files(parent: QWidget, title: str) -> list[str]:
    return _ask(parent, title, QFileDialog.FileMode.ExistingFiles)


def ask_for_folder(parent: QWidget, title: str) -> list[str]:
    return _ask(parent, title, QFileDialog.FileMode.Directory)


def ask_where_to_save(parent: QWidget, title: str, kinds: Mapping[str, str]) -> str:
    """`kinds` are by extension. A name without one gets that of the chosen kind."""
    filters = {f"{name} (*{extension})": extension for extension, name in kinds.items()}
    dialog = QFileDialog(parent, title, QgsSettings().value(_LAST_FOLDER, ""), ";;".join(filters))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(next(iter(kinds)))
    dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(filters[chosen]))
    paths = dialog.selectedFiles() if dialog.exec() else [""]
    dialog.deleteLater()
    return paths[0]


def _ask(parent: QWidget, title: str, mode: Any) -> list[str]:
    dialog = QFileDialog(parent, title, QgsSettings().value(_LAST_FOLDER, ""))
    dialog.setFileMode(mode)
    paths = dialog.selectedFiles() if dialog.exec() else []
    dialog.deleteLater()
    if paths:
        QgsSettings().setValue(_LAST_FOLDER, str(Path(paths[0]).parent))
    return paths


class ProjectLayers(QObject):
    """Tells when a layer is added to the project, removed or renamed."""

    changed = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        project = QgsProject.instance()
        for signal in (project.layersAdded, project.layersRemoved, project.layerTreeRoot().nameChanged):
            signal.connect(self.changed)


@dataclass(frozen=True)
class Choice:
    """An entry of a list, and the options that it stands for."""

    label: str = field(compare=False)
    values: Mapping[str, Any]


class SourceBox(QComboBox):
    """When the chosen layer leaves the project it falls back to its first entry, never to another layer."""

    changed = pyqtSignal()

    def __init__(self, offered: Callable[[], list[Choice]]) -> None:
        super().__init__()
        self._offered = offered
        self._opened: list[Choice] = []
        self.choices: list[Choice] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.relist()
        self.currentIndexChanged.connect(self.changed)
        ProjectLayers(self).changed.connect(self.relist)

    @property
    def choice(self) -> Choice:
        return self.choices[self.currentIndex()]

    def choose(self, choice: Choice) -> None:
        """It joins the list if it is not there."""
        if choice not in self.choices:
            self._opened.append(choice)
            self.relist()
        self.setCurrentIndex(self.choices.index(choice))

    def swap(self, choices: Sequence[Choice]) -> None:
        """Puts these in the place of the opened file that is chosen, and chooses the first."""
        earlier = self.choice
        self._opened += [each for each in choices if each not in self.choices]
        self.relist()
        self.choose(choices[0])
        self._opened.remove(earlier)
        self.relist()

    def relist(self) -> None:
        chosen = self.choice if self.choices else None
        self.choices = [*self._offered(), *self._opened]
        self.blockSignals(True)
        self.clear()
        for index, choice in enumerate(self.choices):
            self.addItem(choice.label)
            self.setItemData(index, plain_tip(choice.label), Qt.ItemDataRole.ToolTipRole)
        self.setCurrentIndex(self.choices.index(chosen) if chosen in self.choices else 0)
        self.blockSignals(False)
        if chosen is not None and chosen not in self.choices:
            self.changed.emit()


class SourceList(QListWidget):
    """The project's raster layers, and files that are added, each with a tick box."""

    changed = pyqtSignal()

    def __init__(self, offered: Callable[[QgsRasterLayer], bool], most_rows: int) -> None:
        super().__init__()
        self._offered, self._most_rows = offered, most_rows
        self._files: list[str] = []
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self._relist([])
        self.itemChanged.connect(self.changed)
        ProjectLayers(self).changed.connect(self._project_changed)

    def ticked(self) -> list[str]:
        items = map(self.item, range(self.count()))
        return [item.data(_SOURCE) for item in items if item.checkState() == Qt.CheckState.Checked]

    def tick(self, sources: Sequence[str]) -> None:
        """Files join the list."""
        self._files += [each for each in sources if layer_by_id(each) is None and each not in self._files]
        self._relist([*self.ticked(), *sources])
        self.changed.emit()

    def _project_changed(self) -> None:
        ticked = self.ticked()
        self._relist(ticked)
        if set(ticked) != set(self.ticked()):
            self.changed.emit()

    def _relist(self, ticked: Sequence[str]) -> None:
        self.blockSignals(True)
        self.clear()
        for source in [*self._files, *(layer.id() for layer in raster_layers() if self._offered(layer))]:
            item = QListWidgetItem(name_of(source), self)
            item.setData(_SOURCE, source)
            item.setToolTip(plain_tip(name_of(source)))
            item.setCheckState(Qt.CheckState.Checked if source in ticked else Qt.CheckState.Unchecked)
        self.blockSignals(False)
        fit_rows(self, self._most_rows)


def fit_rows(view: QListWidget, most: int) -> None:
    """Makes a list as high as its rows, and hides an empty one."""
    view.setFixedHeight(min(view.count(), most) * max(view.sizeHintForRow(0), 0) + 2 * view.frameWidth() + 2)
    if view.parent() is not None or not view.count():
        view.setVisible(bool(view.count()))


def plain_tip(text: str) -> str:
    """A tool tip that wraps, and in which text stays text."""
    return f"<p>{html.escape(text)}</p>"
