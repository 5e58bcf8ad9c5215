"""Masks of a whole raster, kept compressed."""

from __future__ import annotations

import zlib

import numpy as np

from ..engine.windows import Window


def pack(mask: np.ndarray) -> bytes:
    """A (row, column) mask of lines, wedges or specks shrinks to almost nothing, so a whole raster's can be kept."""
    return zlib.compress(np.packbits(mask, axis=1).tobytes(), 1)


def unpack(packed: bytes, cell: Window, rows: slice = slice(None)) -> np.ndarray:
    bits = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(cell.shape[0], -1)
    return np.unpackbits(bits[rows], axis=1)[:, : cell.shape[1]].view(bool)


class PackedMasks:
    """Masks of the bands of a raster, kept cell by cell. Bands with the same mask share it."""

    def __init__(self) -> None:
        self._cells: dict[Window, dict[bytes, list[int]]] = {}

    def __bool__(self) -> bool:
        return bool(self._cells)

    def add(self, cell: Window, band: int, packed: bytes) -> None:
        self._cells.setdefault(cell, {}).setdefault(packed, []).append(band)

    def read(self, bands: int, window: Window) -> np.ndarray:
        masks = np.zeros((bands, *window.shape), bool)
        for cell, shared in self._cells.items():
            if (part := cell & window).empty:
                continue
            _, rows, columns = part.within(cell)
            for packed, members in shared.items():
                mask = unpack(packed, cell, rows)[:, columns]
                for band in members:
                    masks[band][part.within(window)] |= mask
        return masks
