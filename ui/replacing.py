"""Before a run writes over files: what to ask the user, and what becomes of the layers that show them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsMapLayer, QgsMapLayerStyle, QgsProject
from qgis.PyQt.QtCore import QCoreApplication

from ..operations import FORMATS
from ..processing_provider.styling import style_of
from .sources import file_of, layer_by_id, raster_layers

_MOST_NAMED = 4
translate = QCoreApplication.translate


@dataclass(frozen=True)
class _Released:
    layer_id: str
    name: str
    source: str
    file: str
    style: QgsMapLayerStyle


class Replacement:
    """The files that stand where a run will write. Inputs are not among them, because the run refuses those."""

    def __init__(self, outputs: Iterable[str], inputs: Iterable[str]) -> None:
        spared = set(map(file_of, inputs))
        paths = [Path(each) for each in outputs]
        self._in_folders = any(path.is_dir() for path in paths)
        self.files = [each for path in paths for each in _standing(path) if file_of(str(each)) not in spared]
        self._released: list[_Released] = []

    def _layers(self) -> list[QgsMapLayer]:
        files = {file_of(str(each)) for each in self.files}
        return [layer for layer in raster_layers() if layer.providerType() == "gdal" and file_of(layer) in files]

    def question(self) -> str:
        text = translate("Replacement", "Replace {0}?")
        if self._in_folders:
            text = translate("Replacement", "The folder already holds {0}. Replace those that have the results' names?")
        text = text.format(_listed([each.name for each in self.files]))
        if layers := self._layers():
            loaded = translate("Replacement", "Loaded in this project as {0}, which will give way to the new result.")
            text += "\n\n" + loaded.format(_listed([layer.name() for layer in layers]))
        return text

    def release(self) -> None:
        """Makes the layers let go of their files, which Windows cannot replace while they are open."""
        for layer in self._layers():
            self._released.append(_Released(layer.id(), layer.name(), layer.source(), file_of(layer), style_of(layer)))
            layer.setDataSource("", translate("Replacement", "{0} (being replaced)").format(layer.name()), "gdal")

    def settle(self, written: Iterable[str]) -> None:
        """Removes the layers whose files were replaced, and gives the others theirs back."""
        replaced = set(map(file_of, written))
        for each in self._released:
            if (layer := layer_by_id(each.layer_id)) is None:
                continue
            if each.file in replaced:
                _remove(layer)
            else:
                layer.setDataSource(each.source, each.name, "gdal")
                each.style.writeToLayer(layer)
                layer.triggerRepaint()
        self._released = []


def _remove(layer: QgsMapLayer) -> None:
    """With any group that it leaves empty, such as that of an earlier series."""
    node = QgsProject.instance().layerTreeRoot().findLayer(layer.id())
    group = None if node is None else node.parent()
    QgsProject.instance().removeMapLayer(layer.id())
    while group is not None and not group.children() and (parent := group.parent()) is not None:
        parent.removeChildNode(group)
        group = parent


def _standing(path: Path) -> list[Path]:
    try:
        if path.is_dir():
            return sorted(each for each in path.iterdir() if each.suffix.lower() in FORMATS)
        return [path] if path.exists() else []
    except OSError:
        return []  # the run will say what is wrong with the place


def _listed(names: Sequence[str]) -> str:
    text = ", ".join(f"“{name}”" for name in names[:_MOST_NAMED])
    more = len(names) - _MOST_NAMED
    return translate("Replacement", "{0} and {1} more").format(text, more) if more > 0 else text
