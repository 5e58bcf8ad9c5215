"""Where the clouds or other bad pixels are marked, which of the mask's classes count, and how far they reach."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from qgis.PyQt.QtCore import QCoreApplication, Qt
from qgis.PyQt.QtWidgets import QLabel, QListWidget, QListWidgetItem, QSpinBox, QToolButton, QWidget

from ..operations import OPERATIONS, ScanMendError
from ..operations.preview import Facts, MaskDescription, Preview, describe_masks, format_values
from .background import Latest
from .catalog_section import SeriesCatalog
from .drawing import Drawing
from .forms import OptionsForm, Section, column, heading, hint, row
from .kinship import is_at, masks_named_after, natural_order, quality_layer_of
from .placement import Placement
from .running import plain_values
from .sources import Choice, SourceBox, ask_for_files, fit_rows, layer_by_id, name_of, polygon_layers, raster_layers
from .watching import Watcher

_MOST_CLASS_ROWS = 6
_MOST_GROWTH = 99  # pixels
translate = QCoreApplication.translate


class _Mask(Section):
    sets: Collection[str] = (
        "mask",
        "clouds",
        "mask_band",
        "mask_type",
        "mask_values",
        "mask_bits",
        "grow",
        "invert_mask",
        "mark",
        "unmark",
    )

    def __init__(self, title: str, offered: Callable[[], list[Choice]]) -> None:
        super().__init__()
        self.description: MaskDescription | None = None
        self._grow_is_users = False
        self._type_as_read: dict[str, str] = {}
        self.opening: dict[str, Any] = {}  # the subdataset option, if it is set
        self.box, self.browse_button, self.kind = SourceBox(offered), QToolButton(), hint()
        self.classes, self.grow, self.describer = QListWidget(), QSpinBox(), Latest(self)
        options = OPERATIONS["repair"].options
        self.reading = OptionsForm(options[name] for name in ("mask_band", "mask_type", "invert_mask"))
        self.settings, self._watcher, self.drawing = QWidget(), Watcher(self), Drawing()
        self._placement: Placement | None = None
        self.browse_button.setText("…")
        self.browse_button.setToolTip(self.tr("Open a mask that is not in the project."))
        self.classes.setToolTip(self.tr("Tick the classes to replace."))
        self.classes.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.grow.setRange(0, _MOST_GROWTH)
        self.grow.setSuffix(self.tr(" px"))
        self.grow.setToolTip(self.tr("Widen the mask, to take in the hazy rim of each cloud."))
        self.settings.setLayout(column(self.kind, self.classes, row(QLabel(self.tr("Grow by")), self.grow, None)))
        self.setLayout(column(heading(title), row(self.box, self.browse_button), self.settings, self.drawing))
        self.drawing.changed.connect(self.changed)
        self.settings.hide()
        self.browse_button.clicked.connect(self._browse)
        self.box.changed.connect(self._source_changed)
        self.reading.changed.connect(self._reading_changed)
        self._watcher.edited.connect(self._describe)
        self.describer.produced.connect(self._show_classes)
        self.describer.ended.connect(self._described)
        self.classes.itemChanged.connect(self.changed)
        self.grow.valueChanged.connect(self._grown)

    def _browse(self) -> None:
        raise NotImplementedError

    def _sources(self) -> dict[str, Any]:
        """The options that say where the mask is."""
        return {**self.box.choice.values, **self.reading.values()} if self.box.choice.values else {}

    def _inputs(self) -> list[str]:
        raise NotImplementedError

    @property
    def busy(self) -> bool:
        return self.describer.busy

    def _grown(self) -> None:
        self._grow_is_users = True
        self.changed.emit()

    def learn(self, preview: Preview) -> None:
        """The run knows the scene too, which can bear on the mask's kind and on how far it is grown."""
        self._placement = Placement(preview.layout)
        if not (preview.report and preview.report.get("masks") and self.description):
            return
        as_read = preview.report["masks"][0]
        if not self._grow_is_users:
            self.grow.blockSignals(True)
            self.grow.setValue(as_read["grow"])
            self.grow.blockSignals(False)
        if as_read["type"] != self.description.type and not self._type_as_read:
            self._type_as_read = {"mask_type": as_read["type"]}
            self._describe()

    def _reading_changed(self) -> None:
        self._type_as_read = {}
        self._describe()

    def _source_changed(self) -> None:
        self._show_classes(None)
        self._reading_changed()

    def _describe(self) -> None:
        self.describer.cancel()
        self.settings.setVisible(bool(self.box.choice.values))
        try:
            values = self._sources()
            masks = values.get("mask", self._inputs())
            sources = [masks] if isinstance(masks, str) else masks
            if values and sources and layer_by_id(sources[0]) not in polygon_layers():
                self._watcher.watch(sources)
                paths, reading = plain_values({"mask": sources})["mask"], values | self._type_as_read | self.opening
                self.describer.start(lambda job, show: show(describe_masks(paths, reading, job)))
                return
        except ScanMendError:
            pass  # the preview will say what is wrong
        self.changed.emit()

    def _described(self, problem: str) -> None:
        if problem:
            self._show_classes(None)
        self.changed.emit()

    def _show_classes(self, description: MaskDescription | None) -> None:
        same_kind = self.description and description and self.description.type == description.type
        ticks, self.description = self._ticks() if same_kind else {}, description
        for widget in (self.classes, self.grow):
            widget.blockSignals(True)
        self.classes.clear()
        for each in description.classes if description else ():
            share = f"{each.share:.0%}" if each.share >= 0.01 or not each.share else "<1%"
            item = QListWidgetItem(f"{each.name[:1].upper()}{each.name[1:]}: {share}", self.classes)
            item.setCheckState(Qt.CheckState.Checked if ticks.get(each.code, each.bad) else Qt.CheckState.Unchecked)
        if not same_kind:
            self._grow_is_users = False
            self.grow.setValue(description.grow if description else 0)
        for widget in (self.classes, self.grow):
            widget.blockSignals(False)
        fit_rows(self.classes, _MOST_CLASS_ROWS)
        self.kind.setText(self.tr("Read as {0}. Replace:").format(description.title) if description else "")
        self.kind.setVisible(description is not None)

    def _ticks(self) -> dict[Any, bool]:
        classes = enumerate(self.description.classes if self.description else ())
        return {each.code: self.classes.item(row).checkState() == Qt.CheckState.Checked for row, each in classes}

    def values(self) -> dict[str, Any]:
        return self._mask_values() | (self.drawing.values(self._placement) if self._placement else {})

    def _mask_values(self) -> dict[str, Any]:
        values, description, ticks = self._sources(), self.description, self._ticks()
        if description and description.type != "plain" and isinstance(values.get("mask"), list):
            values["mask_type"] = description.type  # all dates are read as the list shows
        if values and self._grow_is_users:
            values["grow"] = self.grow.value()
        if description and ticks != {each.code: each.bad for each in description.classes}:
            if not any(ticks.values()):
                return {}
            values[description.option] = format_values([code for code, ticked in ticks.items() if ticked])
            values["grow"] = self.grow.value()
        return values


class SceneMask(_Mask):
    """For one raster. With `find`, it starts from the raster's own quality layer if there is one."""

    def __init__(self, title: str, source: str, facts: Facts, find: bool) -> None:
        def offered() -> list[Choice]:
            own = [Choice(translate("Mask", "Its own quality layer"), {"clouds": True})] if facts.own_clouds else []
            layers = [
                each
                for each in (*raster_layers(), *polygon_layers())
                if each.id() != source and is_at(each, facts.layout)
            ]
            choices = [Choice(layer.name(), {"mask": layer.id()}) for layer in layers]
            last = len(facts.band_names)  # where a mask is put when it is stacked with its scene
            if last > 1:
                label = translate("Mask", "Its own band {0}").format(last)
                choices.append(Choice(label, {"mask": source, "mask_band": last}))
            return [Choice(translate("Mask", "None: only empty pixels"), {}), *own, *choices]

        super().__init__(title, offered)
        self._source = source
        if find and (layer := quality_layer_of(source)):
            self.box.choose(Choice(name_of(layer), {"mask": layer}))
        elif find and facts.own_clouds:
            self.box.setCurrentIndex(1)
        elif find and facts.mask_band:
            self.box.setCurrentIndex(self.box.count() - 1)

    def _inputs(self) -> list[str]:
        return [self._source]

    def _browse(self) -> None:
        for path in ask_for_files(self, self.tr("Open a mask"))[:1]:
            self.box.choose(Choice(name_of(path), {"mask": path}))


class SeriesMasks(_Mask):
    """One mask for each date."""

    def __init__(self, catalog: SeriesCatalog, facts: Facts) -> None:
        choices = [
            Choice(translate("Mask", "None: clouds are already empty"), {}),
            Choice(translate("Mask", "Each date's own mask"), {"clouds": True}),
            Choice(translate("Mask", "Layers named after the dates"), {"mask": ()}),
        ]
        if len(facts.band_names) > 1 and not facts.dated_bands:
            label = translate("Mask", "Band {0} of each date").format(len(facts.band_names))
            choices.append(Choice(label, {"mask_band": len(facts.band_names)}))
        super().__init__(translate("Mask", "Cloud masks"), lambda: choices)
        self._catalog, self._is_users = catalog, False
        self.browse_button.setToolTip(self.tr("Select a mask file for each date."))
        self.box.activated.connect(self._chosen)
        catalog.listed.connect(self._listed)

    def _chosen(self) -> None:
        self._is_users = True

    def _listed(self) -> None:
        """Until the user chooses, it takes the masks that there are."""
        if not self._is_users:
            has_own = any(date.has_mask for date in self._catalog.listing.dates)
            self.box.setCurrentIndex(1 if has_own else 2 if all(masks_named_after(self._catalog.sources)) else 0)
        self._describe()

    def _inputs(self) -> list[str]:
        return self._catalog.values()["input"]

    def _browse(self) -> None:
        if paths := ask_for_files(self, self.tr("Select a mask for each date")):
            self._is_users = True
            self.box.choose(
                Choice(self.tr("{0} mask files").format(len(paths)), {"mask": sorted(paths, key=natural_order)})
            )

    def _sources(self) -> dict[str, Any]:
        values = super()._sources()
        if values.get("mask") == ():
            values["mask"] = [each for each in masks_named_after(self._catalog.sources) if each]
            if not values["mask"]:
                raise ScanMendError(self.tr("No layer is named after a date; load the masks, or select their files."))
        return values
