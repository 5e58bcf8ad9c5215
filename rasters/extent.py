"""The part of a raster that an extent names: a rectangle on the map or in pixels, or polygons."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from .polygons import Polygons
from .profile import Grid, crs_wkt
from .raster import UNOBSERVED, Pixels, Raster

_NUMBER = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_RECTANGLE = re.compile(r"[,;\s]+".join([_NUMBER] * 4) + r"[,\s]*(?:\[(.*)\]|([A-Za-z]+:\w+))?", re.DOTALL)
_PIXELS = re.compile(r"pixels:\s*" + r"\s*,\s*".join([r"(-?\d+)"] * 4))
_FORMS = "give 'xmin,xmax,ymin,ymax [EPSG:code]', 'pixels:left,top,right,bottom', or a polygon layer"
_FAR_LIKELIER = 10  # how much more of a rectangle must lie on the raster to show that its numbers are out of order
_PLAUSIBLE_SHARE = 0.02  # UTM coordinates in the wrong order put under 1% of their rectangle on a scene


class MissedExtent(ScanMendError):
    """The extent and the raster have no pixel in common."""


@dataclass(frozen=True)
class Extent:
    window: Window
    polygons: Polygons | None = None  # what lies in the window but not in them is outside

    @classmethod
    def of(cls, text: str, grid: Grid, subject: str) -> Extent:
        """`subject` names the raster in messages."""
        polygons = None
        if match := _PIXELS.fullmatch(text.strip()):
            left, top, right, bottom = map(int, match.groups())
            window = Window(top, left, bottom, right) & Window.whole(grid.shape)
        elif match := _RECTANGLE.fullmatch(text.strip()):
            window = _rectangle(match, grid)
        elif polygons := Polygons.open(text, grid):
            window = polygons.bounds() if polygons.covers_any() else Window(0, 0, 0, 0)
        else:
            raise ScanMendError(f"The extent {text} is neither a rectangle nor a polygon layer; {_FORMS}.")
        if window.empty:
            raise MissedExtent(f"The extent {text} covers no pixel of {subject} ({grid}); check its place and CRS.")
        return cls(window, polygons)

    def beyond(self, window: Window) -> np.ndarray:
        """The (row, column) pixels of a window of the whole raster that the polygons leave out."""
        return ~self.polygons.read(window)[0] if self.polygons else np.zeros(window.shape, bool)


def placed_in(text: str, crs: str) -> str:
    """The extent with this CRS, if it is a rectangle that names none."""
    match = _RECTANGLE.fullmatch(text.strip())
    return f"{text.strip()} [WKT:{crs}]" if match and crs and not (match[5] or match[6]) else text


def _rectangle(match: re.Match[str], grid: Grid) -> Window:
    numbers, named_crs = match.groups()[:4], (match[5] or match[6] or "").strip()
    crs = crs_wkt(named_crs.removeprefix("WKT:"), "write a code such as [EPSG:32633] after the extent")
    if crs and not grid.crs:
        raise ScanMendError(
            "The extent has a CRS and the raster has none; set the raster's, or leave the extent's out."
        )
    first, second, third, fourth = map(float, numbers)
    if not np.isfinite([first, second, third, fourth]).all():
        raise ScanMendError(f"The extent {match[0]} is not finite; {_FORMS}.")
    # GDAL and the web put xmin,ymin,xmax,ymax. Read in our order that is often a valid, but vast, rectangle.
    as_given = _share_on(grid, crs, (first, second), (third, fourth))
    reordered = _share_on(grid, crs, (first, third), (second, fourth))
    from_qgis = match[5] is not None and as_given > 0
    if reordered > max(_FAR_LIKELIER * as_given, _PLAUSIBLE_SHARE) and not from_qgis:
        swapped = ",".join(numbers[index] for index in (0, 2, 1, 3))
        raise ScanMendError(f"An extent is xmin,xmax,ymin,ymax, and this one seems out of order; write {swapped}.")
    if first >= second or third >= fourth:
        raise ScanMendError(f"The extent {match[0]} has a minimum that is not below its maximum; {_FORMS}.")
    return Polygons.rectangle("The extent", (first, second), (third, fourth), crs, grid).bounds()


def _share_on(grid: Grid, crs: str, x: tuple[float, float], y: tuple[float, float]) -> float:
    """How much of a rectangle lies within the grid's bounding box."""
    share = 1.0
    for (low, high), outline in zip((x, y), grid.as_shown().outline(crs)):
        share *= max(min(high, outline.max()) - max(low, outline.min()), 0) / (high - low) if low < high else 0
    return share


class CroppedRaster(Raster):
    """An extent of a raster, as a raster of its own."""

    def __init__(self, whole: Raster, extent: Extent) -> None:
        super().__init__(whole.name, whole.profile.part(extent.window), whole.files, ())
        self._whole, self._extent, self.area = whole, extent, extent.window
        self.codes, self.storage = whole.codes, whole.storage  # shared, so that a code learnt here holds there too
        self.flags_faults, self.disowned = whole.flags_faults, whole.disowned
        self.lossy, self.is_clipped = whole.lossy, extent.polygons is not None

    @property
    def whole(self) -> Raster:
        return self._whole

    def read(self, window: Window) -> Pixels:
        window = window.moved(self.area.top, self.area.left)
        pixels = self._whole.read(window)
        if self._extent.polygons:
            pixels.flags[:, self._extent.beyond(window)] = UNOBSERVED
        return pixels

    def close(self) -> None:
        self._whole.close()
