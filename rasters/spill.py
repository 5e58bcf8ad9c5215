"""Keeps decoded pixels in a temporary file when GDAL's cache is too small for them.

We read squares of a few hundred pixels. A JPEG 2000 tile, or a compressed strip as wide as the raster, serves dozens
of them. In a series GDAL's cache cannot hold such blocks for every date, and each would be decoded dozens of times.
"""

from __future__ import annotations

import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from osgeo import gdal

from ..core.engine.windows import Window

_CELL = 128  # the side of the squares in the file: small enough that little is read in vain
_LARGE_BLOCK = 512  # blocks up to this side serve only a few of our squares
_MOST_BYTES_AT_ONCE = 1 << 26
_CACHE_FULL = 0.9
_SHARE_OF_DISK = 0.5  # of the space that is free at the start; outputs may need the rest


class _Store:
    """One nameless file for all rasters, which is gone when the last of them is."""

    _current: Callable[[], _Store | None] = staticmethod(lambda: None)

    def __init__(self) -> None:
        self._file, self._lock, self._end = tempfile.TemporaryFile(buffering=0), threading.Lock(), 0  # noqa: SIM115
        self._room = _SHARE_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free
        weakref.finalize(self, self._file.close)

    @classmethod
    def shared(cls) -> _Store:
        store = cls._current() or cls()
        cls._current = weakref.ref(store)
        return store

    def put(self, values: np.ndarray) -> int:
        """Returns the place. Raises OSError when there is no room."""
        with self._lock:
            place = self._file.seek(self._end)
            if place + values.nbytes > self._room or self._file.write(values.tobytes()) != values.nbytes:
                raise OSError
            self._end += values.nbytes
            return place

    def get(self, place: int, values: np.ndarray) -> np.ndarray:
        with self._lock:
            self._file.seek(place)
            self._file.readinto(values.data)
        return values


class Spill:
    """For one raster, and one thread at a time."""

    def __init__(self, dataset: Any, shape: tuple[int, int, int], dtype: np.dtype) -> None:
        columns, rows = dataset.GetRasterBand(1).GetBlockSize()
        self._shape, self._dtype = shape, dtype
        self._unit = -(-rows // _CELL) * _CELL, -(-columns // _CELL) * _CELL  # what is decoded at once
        compressed = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") or "JP2" in dataset.GetDriver().ShortName
        self._unit_bytes = shape[0] * self._unit[0] * self._unit[1] * dtype.itemsize
        self._wanted = (
            bool(compressed) and max(rows, columns) > _LARGE_BLOCK and self._unit_bytes <= _MOST_BYTES_AT_ONCE
        )
        self._store: _Store | None = None
        self._places: dict[Window, int] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_store": None, "_places": {}}

    def close(self) -> None:
        self._store, self._places = None, {}

    def read(self, window: Window, decode: Callable[[Window], np.ndarray]) -> np.ndarray:
        cache_full = gdal.GetCacheUsed() + self._unit_bytes > _CACHE_FULL * gdal.GetCacheMax()
        if not (self._store or (self._wanted and cache_full)):
            return decode(window)
        cells = [cell & Window.whole(self._shape) for cell in window.cells(_CELL)]
        try:
            store = self._store = self._store or _Store.shared()
            for cell in cells:
                if cell not in self._places and self._wanted:
                    self._keep_around(cell, decode, store)
        except OSError:  # it is only slower without
            self._wanted = False
        if self._store is None or any(cell not in self._places for cell in cells):
            return decode(window)
        values = np.empty((self._shape[0], *window.shape), self._dtype)
        for cell in cells:
            kept = self._store.get(self._places[cell], np.empty((self._shape[0], *cell.shape), self._dtype))
            values[(cell & window).within(window)] = kept[(cell & window).within(cell)]
        return values

    def _keep_around(self, cell: Window, decode: Callable[[Window], np.ndarray], store: _Store) -> None:
        rows, columns = self._unit
        top, left = cell.top // rows * rows, cell.left // columns * columns
        unit = Window(top, left, top + rows, left + columns) & Window.whole(self._shape)
        values = decode(unit)
        for each in unit.split(_CELL):
            self._places[each] = store.put(values[each.within(unit)])
