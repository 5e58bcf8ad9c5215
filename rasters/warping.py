"""Where the pixels of one grid lie on another, and values taken from there."""

from __future__ import annotations

import math
import threading
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import guarded, in_memory
from .profile import Grid

_LARGEST_CELL, _SMALLEST_CELL = 256, 8
_MOST_VALUES = 8_000_000  # read for one cell, in all bands together
_STEP = 8  # every so many pixels are transformed exactly, and the rest are interpolated
_MOST_BEND = 0.1  # in pixels over two steps, which keeps the interpolation within about 0.01 pixel


@dataclass(frozen=True)
class Footprint:
    """What one cell of the target grid needs of the source."""

    cell: Window
    source: Window  # the pixels to read, with a margin for any kernel
    rows: np.ndarray  # for each pixel of the cell, the nearest one in `source`
    columns: np.ndarray
    covered: np.ndarray  # whether it has one

    def nearest(self, values: np.ndarray, beyond: float) -> np.ndarray:
        """`values` are (..., row, column) over `source`."""
        taken = values[..., self.rows, self.columns]
        taken[..., ~self.covered] = beyond
        return taken


class Warp:
    """It works in fixed cells, because GDAL's kernels depend on the request, and results must not."""

    def __init__(self, name: str, source: Grid, target: Grid, bands: int = 1, order: int = 0) -> None:
        """`order` is that of the polynomial through the source's control points, if it has no geotransform."""
        if not (target.transform and (source.transform or source.gcps)):
            raise ScanMendError(
                f"{name} ({source}) does not match the input ({target}), and cannot be aligned with it unless both "
                "are georeferenced; give it the input's size."
            )
        self._name, self._source, self._target, self._lock = name, source, target, threading.Lock()
        self._arguments = name, source, target, bands, order
        self._options = [] if source.transform else ["SRC_METHOD=GCP_POLYNOMIAL", f"MAX_GCP_ORDER={order}"]
        with self._guard():
            stand_ins = [gdal.GetDriverByName("VRT").Create("", *grid.shape[::-1], 1) for grid in (source, target)]
            source.apply(stand_ins[0])
            target.apply(stand_ins[1])
            self._transformer = gdal.Transformer(*stand_ins, self._options)
        self._height, self._width = self._scales()
        self.scale = max(self._height, self._width)
        self.cell = _LARGEST_CELL
        while self.cell > _SMALLEST_CELL and bands * (self.cell * self.scale) ** 2 > _MOST_VALUES:
            self.cell //= 2

    def __reduce__(self) -> tuple:
        return Warp, self._arguments

    def _guard(self) -> AbstractContextManager[None]:
        return guarded(f"{self._name} cannot be warped", "check its CRS and georeferencing")

    def _transform(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The source's (row or column, ...) at the centres of these target pixels; NaN where there is none."""
        points = np.column_stack([columns.ravel() + 0.5, rows.ravel() + 0.5]).tolist()
        found = np.full((len(points), 2), np.nan)
        with suppress(ScanMendError), self._lock, self._guard():  # PROJ complains of points that lie off its map
            places, succeeded = self._transformer.TransformPoints(1, points)
            found = np.array(places)[:, 1::-1]
            found[~np.array(succeeded, bool) | ~np.isfinite(found).all(axis=1)] = np.nan
        return found.T.reshape(2, *rows.shape)

    def _scales(self) -> tuple[float, float]:
        """How many of the source's rows, and how many of its columns, one target pixel spans."""
        rows, columns = np.meshgrid(*(np.linspace(0, length - 1, 5) for length in self._target.shape))
        here = self._transform(rows, columns)
        spans = np.hypot(self._transform(rows + 1, columns) - here, self._transform(rows, columns + 1) - here)
        spans = spans[:, np.isfinite(spans).all(axis=0)]
        height, width = np.median(spans, axis=1) if spans.size else (1, 1)
        return float(height) or 1.0, float(width) or 1.0

    def _positions(self, cell: Window) -> np.ndarray:
        rows, columns = (np.arange(0, length + _STEP, _STEP) for length in cell.shape)
        coarse = self._transform(*np.meshgrid(rows + cell.top, columns + cell.left, indexing="ij"))
        if not all((np.abs(np.diff(coarse, 2, axis)) < _MOST_BEND).all() for axis in (1, 2)):  # as at 180°
            return self._transform(*np.meshgrid(cell.rows, cell.columns, indexing="ij"))
        for axis, length in enumerate(cell.shape, 1):
            before, part = np.divmod(np.arange(length), _STEP)
            weight = (part / _STEP).reshape((-1, 1) if axis == 1 else -1)
            coarse = coarse.take(before, axis) + weight * np.diff(coarse, axis=axis).take(before, axis)
        return coarse

    def _covered(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows >= 0) & (rows < self._source.shape[0]) & (columns >= 0) & (columns < self._source.shape[1])

    def share_covered(self, area: Window) -> float:
        """About how much of this part of the target has a source pixel."""
        rows, columns = np.linspace(area.top, area.bottom - 1, 100), np.linspace(area.left, area.right - 1, 100)
        return float(self._covered(*self._transform(*np.meshgrid(rows, columns))).mean())

    def footprints(self, window: Window) -> list[Footprint]:
        """One for each cell that meets `window` and has any source pixel."""
        found = []
        for cell in window.cells(self.cell):
            rows, columns = np.floor(self._positions(cell) + 1e-6)  # a centre on an edge must not flicker
            covered = self._covered(rows, columns)
            if covered.any():
                rows, columns = (np.where(covered, each, each[covered][0]).astype(int) for each in (rows, columns))
                needed = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
                needed = needed.grown(2 * math.ceil(self.scale) + 1) & Window.whole(self._source.shape)
                found.append(Footprint(cell, needed, rows - needed.top, columns - needed.left, covered))
        return found

    def resampled(self, floats: np.ndarray, footprint: Footprint, resampling: str) -> np.ndarray:
        """(band, row, column) over the cell, by one of GDAL's kernels. NaN takes no part, and a gap keeps its size."""
        nearest = footprint.nearest(floats, np.nan)
        # GDAL would size its kernel cell by cell, and take a rotation for a reduction.
        scales = [f"XSCALE={1 / self._width:.6f}", f"YSCALE={1 / self._height:.6f}"]
        with self._guard():
            source, target = in_memory(floats), in_memory(np.full(nearest.shape, np.nan, floats.dtype))
            for number in range(1, len(floats) + 1):
                source.GetRasterBand(number).SetNoDataValue(np.nan)
            self._source.part(footprint.source).apply(source)
            self._target.part(footprint.cell).apply(target)
            gdal.Warp(
                target,
                source,
                resampleAlg=resampling,
                errorThreshold=0,
                warpOptions=["UNIFIED_SRC_NODATA=NO", *scales],
                transformerOptions=self._options,
            )
            smooth = target.ReadAsArray().reshape(nearest.shape)
        return np.where(np.isnan(nearest) | np.isnan(smooth), nearest, smooth)


def paste(target: np.ndarray, window: Window, values: np.ndarray, cell: Window) -> None:
    """Copies what an array over `cell` has of one over `window`."""
    target[(cell & window).within(window)] = values[(cell & window).within(cell)]
