"""Which bands the picture shows, and with what contrast."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QLabel, QWidget

from ..operations.preview import Layout, Preview, band_title, harm
from .forms import narrow, row
from .looks import Greenness, Hillshade, LayerStyle, Look, Stretch, styled_bands
from .pictures import GREY, VIRIDIS

_STYLE, _NATURAL, _THREE, _RELIEF, _FALSE, _NDVI = "style", "natural", "three", "relief", "false", "ndvi"
_USUAL_CUT = 2.0  # percent at each end, as in QGIS


class BandChooser(QWidget):
    """It lends its two lists to the viewer's top row, and is itself the row of three bands that one entry opens."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.choice, self.stretch = narrow(QComboBox(), 10), narrow(QComboBox(), 10)
        self.colours = [narrow(QComboBox(), 12) for _ in range(3)]
        self.shown, self.focus = [0], 0  # bands from 0: those in the picture, and the most damaged of them
        self.shows_terrain = False
        self._listed: tuple[Any, ...] = ()
        self._chosen_by_user = False
        for label, cut in (
            (self.tr("Usual contrast"), None),
            (self.tr("Stretch to 2–98%"), _USUAL_CUT),
            (self.tr("Stretch to 10–90%"), 10.0),
            (self.tr("Stretch to min–max"), 0.0),
        ):
            self.stretch.addItem(label, cut)
        self.choice.setToolTip(self.tr("The bands to look at. All bands are mended."))
        self.stretch.setToolTip(self.tr("The contrast. Before and after always have the same."))
        names = (self.tr("Red"), self.tr("Green"), self.tr("Blue"))
        self.setLayout(row(*(each for pair in zip(map(QLabel, names), self.colours) for each in pair), None))
        self.hide()
        for combo in (self.choice, *self.colours):
            combo.currentIndexChanged.connect(self._user_chose)
        self.stretch.currentIndexChanged.connect(self.changed)

    def reset(self) -> None:
        self._listed, self._chosen_by_user = (), False
        self.shown, self.focus = [0], 0
        self.stretch.setCurrentIndex(0)
        self.choice.clear()
        self.hide()

    def follow_damage(self) -> None:
        """Takes the choice back from the user, as when other damage comes into view."""
        self._chosen_by_user = False

    def choose(self, band: int) -> None:
        self.choice.setCurrentIndex(self.choice.findData(band))
        self._user_chose()

    def _user_chose(self) -> None:
        self._chosen_by_user = True
        self.changed.emit()

    def adapt(self, preview: Preview, layer: Any) -> None:
        """Until the user chooses, it keeps to the first entry, unless that would hide the damage."""
        styled = styled_bands(layer, len(preview.layout.band_names))
        harmed = harm(preview.frames)
        for combo in (self.choice, *self.colours):
            combo.blockSignals(True)
        self._list(preview.layout, styled)
        if not self._chosen_by_user:
            self.choice.setCurrentIndex(0)
            if harmed[self._bands(preview.layout, styled)].max() < harmed.max() / 2:
                self.choice.setCurrentIndex(self.choice.findData(int(np.argmax(harmed))))
        for combo in (self.choice, *self.colours):
            combo.blockSignals(False)
        self.shown = self._bands(preview.layout, styled)
        self.focus = max(self.shown, key=lambda band: harmed[band])
        self.setVisible(self.choice.currentData() == _THREE)

    def _list(self, layout: Layout, styled: list[int]) -> None:
        listed = (layout.band_names, layout.quantities, layout.natural_colour, bool(styled), self.shows_terrain)
        if listed == self._listed:
            return
        self._listed, self._chosen_by_user = listed, False
        titles = [band_title({"band": number, "name": name}) for number, name in enumerate(layout.band_names, 1)]
        self.choice.clear()
        if self.shows_terrain:
            self.choice.addItem(self.tr("Hillshade"), _RELIEF)
        if styled and not layout.quantities:
            self.choice.addItem(self.tr("Layer's style"), _STYLE)
        if layout.natural_colour:
            self.choice.addItem(self.tr("Natural colour"), _NATURAL)
        if layout.bands_of("nir", "red", "green"):
            self.choice.addItem(self.tr("False colour"), _FALSE)
        if layout.bands_of("nir", "red"):
            self.choice.addItem(self.tr("NDVI"), _NDVI)
        if styled and layout.quantities and (layout.is_palette or len(titles) > 1):
            self.choice.addItem(self.tr("Layer's style"), _STYLE)
        for band, title in enumerate(layout.quantities or titles):
            self.choice.addItem(title, band)
        if len(titles) >= 3:
            self.choice.addItem(self.tr("Three bands in colour…"), _THREE)
        for combo, band in zip(self.colours, layout.natural_colour or (2, 1, 0)):
            combo.clear()
            combo.addItems(titles)
            combo.setCurrentIndex(band)

    def _bands(self, layout: Layout, styled: list[int]) -> list[int]:
        chosen = self.choice.currentData()
        several = {
            _RELIEF: [0],
            _STYLE: styled,
            _NATURAL: list(layout.natural_colour),
            _FALSE: layout.bands_of("nir", "red", "green"),
            _NDVI: layout.bands_of("nir", "red"),
            _THREE: [combo.currentIndex() for combo in self.colours],
        }
        return several.get(chosen, [chosen])

    def chosen_look(self, preview: Preview | None) -> Stretch | None:
        """Colours or a stretch that the user picked, and will expect of the result too. One band is only a glance.

        A series always takes it, because no layer has a style for each of its dates.
        """
        if preview and preview.layout.quantities:
            layout, is_ndvi = preview.layout, self.choice.currentData() == _NDVI
            keeps_style = layout.is_palette or not layout.same_bands or self.choice.currentData() == _STYLE
            bands = (list(layout.natural_colour) or self.shown) if is_ndvi else self.shown
            return None if keeps_style else self._stretched(preview, bands)
        in_colour = self._chosen_by_user and self.choice.currentData() in (_NATURAL, _THREE)
        restretched = self.stretch.currentData() is not None and self.choice.currentIndex() == 0
        return self._stretched(preview, self.shown) if preview and (in_colour or restretched) else None

    def look(self, preview: Preview, layer: Any) -> Look:
        if self.choice.currentData() == _RELIEF:
            return Hillshade(preview.frames)
        if self.choice.currentData() == _STYLE and self.stretch.currentData() is None:
            return LayerStyle(layer)
        if self.choice.currentData() == _NDVI:
            return Greenness(self.shown)
        return self._stretched(preview, self.shown)

    def _stretched(self, preview: Preview, bands: list[int]) -> Stretch:
        cut, layout, bands = self.stretch.currentData(), preview.layout, bands if len(bands) == 3 else bands[:1]
        unit = layout.units[bands[0]] or (layout.quantities[bands[0]] if layout.quantities else "")
        ramp = VIRIDIS if layout.quantities else GREY
        return Stretch(preview.inputs or preview.frames, bands, _USUAL_CUT if cut is None else cut, ramp, unit)
