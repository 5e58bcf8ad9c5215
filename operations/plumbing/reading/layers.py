"""A raster that serves as a mask: which kind of layer it is, and what it marks on its own grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....core.clouds.quality_layers import (
    FILL_REACH,
    PLAIN,
    SCHEMES,
    Reading,
    Scheme,
    continued_into_fill,
    scheme_of_type,
    scheme_of_values,
)
from ....core.engine.options import band_indices
from ....core.engine.storage import Storage
from ....core.engine.windows import Window
from ....core.errors import ScanMendError
from ....rasters.profile import Band, Grid, Profile
from ....rasters.raster import EMPTY, Pixels, Raster
from ....rasters.sensors.names import layer_in
from ....rasters.sensors.pairing import is_named_after
from ....rasters.sensors.sentinel2 import OUTLINES, CloudOutlines
from ....rasters.source import gdal_path, short_name
from ..workspace import Workspace

_SEARCH_CELL = 1024
_PLAIN_VALUES = {0, 1, 255}
_FEWEST_CODES = 4  # different values in a layer that holds codes or probabilities
_MOSTLY_MARKED = 0.5


class _BandsAsBits(Raster):
    """A layer with one band for each flag, as one band of bits."""

    def __init__(self, bands: Raster) -> None:
        byte = np.dtype(np.uint8)
        super().__init__(bands.name, Profile(bands.profile.grid, byte, (Band(),)), bands.files, [Storage(byte)])
        self._bands = bands

    def _read(self, window: Window) -> Pixels:
        values = np.packbits(self._bands.read(window).values != 0, axis=0, bitorder="little")
        return Pixels(values, np.zeros(values.shape, np.uint8))


@dataclass(frozen=True)
class Layer:
    """The bands of a raster that serve as a mask."""

    raster: Raster
    bands: list[int]

    @classmethod
    def open(cls, source: str, band: int | str, grid: Grid | None, workspace: Workspace, mask_type: str = "") -> Layer:
        """`band` is a number from 1 or a name, or else all are taken. Outlines are drawn on `grid`."""
        if grid and source.endswith(OUTLINES):
            workspace.protect(source)
            return cls(CloudOutlines(gdal_path(source), grid), [0])
        if isinstance(band, str) and band and not band.isdecimal():
            return cls._named(source, band, workspace)
        raster = workspace.open(source, classes=True)
        layer = cls(raster, band_indices([int(band)] if band else [], raster.shape[0]))
        allowed = (mask_type, *layer.mask_types)
        if not band and any(each.name in allowed and 1 < each.bands == raster.shape[0] for each in SCHEMES):
            return cls(_BandsAsBits(raster), [0])
        return layer

    @classmethod
    def _named(cls, source: str, name: str, workspace: Workspace) -> Layer:
        try:
            raster = workspace.open(source, name, classes=True)
            return cls(raster, list(range(raster.shape[0])))
        except ScanMendError:
            raster = workspace.open(source, classes=True)
            if bands := [index for index, band in enumerate(raster.profile.bands) if band.name == name]:
                return cls(raster, bands)
            raise

    @property
    def mask_types(self) -> tuple[str, ...]:
        """Those that its names allow."""
        band, file = self.raster.profile.bands[self.bands[0]], short_name(self.raster.name)
        names = band.name, band.metadata.get("NETCDF_VARNAME", ""), file
        mask_types = next((part.mask_types for part in map(layer_in, names) if part and part.mask_types), ())
        is_renumbered = band.nodata == 0 and "python-fmask" in mask_types and self.raster.shape[0] == 1
        return ("python-fmask", *mask_types) if is_renumbered else mask_types

    def sample(self) -> np.ndarray:
        sample = self.raster.sample(25)
        return np.concatenate([sample[band] for band in self.bands])

    def scheme(self, mask_type: str, workspace: Workspace, *, trusted: bool = False, scene: str = "") -> Scheme:
        """A `trusted` layer is a product's own, so its values matter only where its name leaves a choice.

        `scene` names the raster that is masked.
        """
        if mask_type == PLAIN.name:
            return PLAIN
        if mask_type != "auto":
            versions = [each for each in SCHEMES if each.name == mask_type]
            is_evident = trusted and len(versions) == 1 and self.mask_types == (mask_type,)
            return versions[0] if is_evident else scheme_of_type(mask_type, self.sample(), self.raster.name)
        trusted = trusted or isinstance(self.raster, (_BandsAsBits, CloudOutlines))
        if not (self.mask_types or trusted):
            return PLAIN
        values = self.sample()
        scheme = scheme_of_values(self.mask_types, values)
        if scheme and (trusted or self._is_genuine(scheme, values, scene, workspace)):
            return scheme
        if not self.mask_types:
            return PLAIN
        title = next(each.title for each in SCHEMES if each.name == self.mask_types[0])
        if trusted:
            raise ScanMendError(f"{self.raster.name} does not hold the values of {title}; set the mask type.")
        workspace.warn(
            f"{self.raster.name} is named like {title}, but its values are those of a plain mask, so all "
            "but 0 count as bad; set the mask type if that is wrong."
        )
        return PLAIN

    def warn_if_not_plain(self, workspace: Workspace) -> None:
        values = self.sample()
        if len(np.unique(values)) >= _FEWEST_CODES and np.mean(values != 0) > _MOSTLY_MARKED:
            workspace.warn(
                "A mask holds codes or probabilities, and all but 0 count as bad, which is most of it; set the "
                "mask-type option, or choose the bad ones with the mask-values option, such as 40-100."
            )

    def _is_genuine(self, scheme: Scheme, sample: np.ndarray, scene: str, workspace: Workspace) -> bool:
        """A plain mask made from a quality layer often keeps its name. A clear date's Fmask looks alike."""
        found = set(np.unique(sample).tolist())
        for window in Window.whole(self.raster.shape).split(_SEARCH_CELL):
            if not found <= _PLAIN_VALUES:
                return True
            workspace.job.check()
            pixels = self.raster.read(window)
            found.update(np.unique(pixels.values[self.bands][pixels.flags[self.bands] != EMPTY]).tolist())
        if not found <= _PLAIN_VALUES or found <= {0}:
            return True
        belongs = bool(scene) and is_named_after(self.raster.name, scene)
        if scheme.name != "fmask" or 1 not in found or not belongs:
            return False
        workspace.warn(
            "An Fmask layer holds only 0 and 1, read as land and water; if 1 is cloud, set mask-type to plain."
        )
        return True

    def marks(self, reading: Reading, window: Window) -> np.ndarray:
        pixels = self.raster.read(window)
        return reading.marks(pixels.values[self.bands], pixels.flags[self.bands] != EMPTY)

    def clouds(self, reading: Reading, window: Window) -> np.ndarray:
        """The marks, continued where the layer has no opinion."""
        around = window.grown(FILL_REACH) & Window.whole(self.raster.shape)
        pixels = self.raster.read(around)
        values = pixels.values[self.bands]
        marked = reading.marks(values, pixels.flags[self.bands] != EMPTY)
        continued = np.array([*map(continued_into_fill, marked, values == reading.scheme.fill)])
        return continued[window.within(around)]
