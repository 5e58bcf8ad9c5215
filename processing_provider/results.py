"""Puts a run's rasters in the project, each named after its source and styled to show what it holds."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip

from ..operations import Report, file_in, is_address, without_secrets
from . import styling
from .arranging import arrange
from .entries import Entry

_COMPANIONS = {  # by option: what follows the source's name
    "uncertainty": "standard error",
    "changed": "changed pixels",
    "mask": "damage mask",
    "stripes": "removed stripes",
}
_WORK_COUNTS = ("found", "destriped_bands", "pixels_changed")  # in a report, all 0 if the run had nothing to do
_RAMP_REACH = 2  # a colour ramp ends at this many times the root mean square
_STRETCH_DATES = 6  # of a series, spread over it, give the stretch for all
_MOST_REMEMBERED = 64  # more steps than a model has


@dataclass(frozen=True)
class Origin:
    """What a result takes from its source. It outlives the layer, which may be removed during the run."""

    name: str
    style: QgsMapLayerStyle | None = None
    nodata: Sequence[Any] = ()  # for each band, the ranges set in the layer's properties

    @classmethod
    def of(cls, layer: QgsMapLayer | None, path: str) -> Origin:
        if path in _earlier_steps and (layer is None or layer.project() is None):
            return _earlier_steps[path]
        if not isinstance(layer, QgsRasterLayer):
            return cls(_name_in(path))
        nodata = [layer.dataProvider().userNoDataValues(band + 1) for band in range(layer.bandCount())]
        return cls(
            _name_in(layer.source()) if _is_named_after_a_query(layer) else layer.name(),
            styling.style_of(layer),
            nodata,
        )


_earlier_steps: dict[str, Origin] = {}  # a model's later steps know its input only by such a step's temporary file


def _is_named_after_a_query(layer: Any) -> bool:
    return is_address(layer.source()) and bool(set(layer.name()) & set("?=@"))


def _name_in(path: str) -> str:
    file = Path(file_in(without_secrets(path)))
    name = file.parent.name if file.name.startswith("MTD_") else file.name
    return re.sub(r"(_MTL|\.SAFE|\.tar)?(\.\w{1,5})?$", "", name, count=1) or name


@dataclass(frozen=True)
class Destination:
    """A raster output that the user wants to see."""

    option: str
    path: str  # for a series, a folder
    project: QgsProject
    title: str = ""  # the name that a model gives it


@dataclass(frozen=True)
class _Part:
    """One of the layers that an output makes."""

    source: str
    file: str
    ending: str = ""  # of its name


class Results:
    def __init__(self, entry: Entry, origin: Origin, report: Report) -> None:
        self._entry, self._origin, self._report = entry, origin, report
        self._series_styles: dict[Hashable, QgsMapLayerStyle] = {}
        self._new_layers: dict[str, dict[str, str | None]] = {}  # by option and source: the id, once it is loaded
        self._group_titles: dict[str, str] = {}

    def remember(self) -> None:
        """For a result that is not loaded, and so may be a step of a model."""
        path = self._report.get("output")
        if path and _is_temporary(path):
            _earlier_steps[path] = self._origin if self._entry.same_brightness else Origin(self._origin.name)
        for oldest in list(_earlier_steps)[:-_MOST_REMEMBERED]:
            _earlier_steps.pop(oldest, None)

    def load(self, destination: Destination, context: QgsProcessingContext) -> None:
        """Call it after the work: the list of layers to load is replaced by the worker thread's when that ends."""
        series = Path(destination.path).is_dir()
        loaded = {Path(layer.source()): layer.name() for layer in destination.project.mapLayers().values()}
        parts = self._layers_in(destination.path, series)
        replaced = {Path(part.source) for part in parts}
        names = {name for source, name in loaded.items() if source not in replaced}
        names |= {details.name for details in context.layersToLoadOnCompletion().values()}
        if series:
            groups = {group.name() for group in destination.project.layerTreeRoot().findGroups()}
            content = _COMPANIONS.get(destination.option, self._entry.outcome)
            self._group_titles[destination.option] = _unique(f"{len(parts)} dates, {content}", groups)
        for part in parts:
            name = _unique(self._name(destination, Path(part.file), series, names) + part.ending, names)
            details = QgsProcessingContext.LayerDetails(
                name, destination.project, destination.option.upper(), QgsProcessingUtils.LayerHint.Raster
            )
            details.forceName = True
            if hasattr(details, "layerSortKey"):  # from QGIS 3.32
                details.layerSortKey = int(destination.option != "output")
            context.addLayerToLoadOnCompletion(part.source, details)
            stale = Path(part.source) in loaded
            if part.source != part.file and not stale:  # Processing opens only what is a file
                context.temporaryLayerStore().addMapLayer(QgsRasterLayer(part.source, name))
            if not stale:
                self._new_layers.setdefault(destination.option, {})[part.source] = None
            styler = _Styler(partial(self._present, destination, part, series), stale)
            context.layerToLoadOnCompletionDetails(part.source).setPostProcessor(styler)

    def _layers_in(self, output: str, series: bool) -> list[_Part]:
        if series:
            files = (str(Path(output, Path(each).name)) for each in self._report["outputs"])
            return [_Part(file, file) for file in files if Path(file).is_file()]
        variables = QgsProviderRegistry.instance().providerMetadata("gdal").querySublayers(output)
        if len(variables) > 1:  # as in a netCDF file whose bands differ in scale
            return [_Part(each.uri(), output, f", {each.name()}") for each in variables]
        return [_Part(output, output)]

    def _name(self, destination: Destination, file: Path, series: bool, taken: set[str]) -> str:
        main, chosen_by_user = destination.option == "output", not _is_temporary(str(file))
        source = file.stem if series else self._origin.name
        if main and (series or chosen_by_user) and source in file.stem and file.stem not in taken:
            return file.stem  # it tells the source already
        content = self._outcome if main else _COMPANIONS.get(destination.option)
        content = destination.title or content or self._entry.options[destination.option].label
        name = f"{source} {content.lower()}"
        if destination.option in _COMPANIONS and self._telling_band and self._has_several_bands:
            name += f", band {self._telling_band}"
        return f"{file.stem} ({name})" if chosen_by_user and not series else name

    @property
    def _outcome(self) -> str:
        """A copy of the source must not be called repaired."""
        counts = [self._report[key] for key in _WORK_COUNTS if key in self._report]
        idle = counts and not any(counts) and not self._entry.takes_series  # a series may have gained dates
        return "unchanged" if idle else self._entry.outcome

    def _present(self, destination: Destination, part: _Part, series: bool, layer: QgsRasterLayer) -> None:
        self._style(destination.option, series, layer)
        if part.source not in self._new_layers.get(destination.option, ()):
            return  # it stays where the user has it
        self._new_layers[destination.option][part.source] = layer.id()
        if all(all(ids.values()) for ids in self._new_layers.values()):
            layers = {option: [str(each) for each in ids.values()] for option, ids in self._new_layers.items()}
            arrange(destination.project, layers, self._group_titles)

    def _style(self, option: str, series: bool, layer: QgsRasterLayer) -> None:
        band = min(self._telling_band or 1, layer.bandCount())
        if option == "output":
            self._style_picture(layer, series)
        elif option == "uncertainty":
            styling.show_errors(layer, band, self._reach(band, lambda each: each.get("expected_rmse")))
        elif option == "stripes":
            styling.show_signed(layer, band, self._reach(band, lambda each: (each["stripes"] or {}).get("strength")))
        elif option in _COMPANIONS:
            styling.show_marks(layer, band, ("changed", "found by screening") if option == "changed" else ("damaged",))
        else:
            styling.stretch(layer, [layer])

    def _style_picture(self, layer: QgsRasterLayer, series: bool) -> None:
        for band, ranges in enumerate(self._origin.nodata[: layer.bandCount()], 1):
            layer.dataProvider().setUserNoDataValue(band, ranges)
        kind = _kind_of(layer)
        if kind in self._series_styles:
            self._series_styles[kind].writeToLayer(layer)
            return
        inherited = self._inherit_style(layer, series)
        if series:
            dates = self._report["outputs"]
            spread = map(styling.unstyled, dates[:: math.ceil(len(dates) / _STRETCH_DATES)])
            styling.stretch(layer, [layer, *(date for date in spread if _kind_of(date) == kind)])
            self._series_styles[kind] = styling.style_of(layer)
        elif not (inherited and self._entry.same_brightness):
            styling.stretch(layer, [layer])
        elif self._entry.removes_clouds and styling.has_automatic_stretch(layer):
            styling.stretch(layer, [layer])  # QGIS fitted it to the clouds, which leaves the ground dark

    def _inherit_style(self, layer: QgsRasterLayer, series: bool) -> bool:
        """Whether the source's style could be used. If not, the layer is shown as its file suggests."""
        styling.show_naturally(layer)
        if self._origin.style is None or (series and len(self._origin.nodata) != layer.bandCount()):
            return False
        natural = styling.style_of(layer)
        self._origin.style.writeToLayer(layer)
        has_bands = max(layer.renderer().usesBands(), default=0) <= layer.bandCount()
        if has_bands and (self._entry.same_brightness or styling.is_stretched(layer)):
            return True
        natural.writeToLayer(layer)
        return False

    @cached_property
    def _has_several_bands(self) -> bool:
        return any(band["band"] > 1 for band in self._report.get("bands", ()))

    @cached_property
    def _telling_band(self) -> int | None:
        """The band that the run did most to. A companion raster may be blank in all the others."""
        work: Counter[int] = Counter()
        for band in self._report.get("bands", ()):
            mendable = [finding for finding in band.get("findings", ()) if finding.get("tool") == "repair"]
            pixels = sum(band.get(key) or 0 for key in ("repaired", "changed", "damaged"))
            work[band["band"]] += pixels + len(mendable) + bool(band.get("destriped"))
        return next((band for band, amount in work.most_common(1) if amount), None)

    def _reach(self, number: int, size: Callable[[Report], float | None]) -> float | None:
        """Where a ramp for this band ends. It is the same on every date of a series."""
        sizes = sorted(filter(None, (size(band) for band in self._report["bands"] if band["band"] == number)))
        return float(f"{_RAMP_REACH * sizes[len(sizes) // 2]:.2g}") if sizes else None


def load_table(path: str, content: str, context: QgsProcessingContext) -> None:
    """With numbers as numbers, ready to join. Only a front end that loads results will add it to the project."""
    if (project := context.project()) is None:
        return
    name = content if _is_temporary(path) else Path(path).stem
    layer = QgsVectorLayer(f"{path}|option:AUTODETECT_TYPE=YES", name, "ogr")
    if layer.isValid():
        context.temporaryLayerStore().addMapLayer(layer)
        details = QgsProcessingContext.LayerDetails(name, project, "OUTPUT", QgsProcessingUtils.LayerHint.Vector)
        details.forceName = True
        context.addLayerToLoadOnCompletion(layer.id(), details)


def _unique(name: str, taken: set[str]) -> str:
    numbered = (f"{name} {number}" for number in count(2))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def _kind_of(layer: QgsRasterLayer) -> Hashable:
    """What dates must share to be shown in one style. Those of two sensors differ in it."""
    provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
    return tuple((provider.sourceDataType(band), provider.colorInterpretationName(band)) for band in bands)


def _is_temporary(path: str) -> bool:
    return Path(QgsProcessingUtils.tempFolder()) in Path(path).parents


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Callable[[QgsRasterLayer], None], stale: bool) -> None:
        """`stale` says that the project has a layer of the file that was replaced, which QGIS will use again."""
        super().__init__()
        self._style, self._stale = style, stale
        # C++ owns it from now on. Without a reference here, the Python half would be collected before it is called.
        _alive[:] = [self, *(each for each in _alive if not sip.isdeleted(each))]

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        if self._stale:
            layer.reload()
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), True)
        if isinstance(layer, QgsRasterLayer) and layer.isValid():
            self._style(layer)
            layer.emitStyleChanged()
            layer.triggerRepaint()


_alive: list[_Styler] = []
