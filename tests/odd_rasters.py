"""Seeded small rasters of odd shapes, types, values and damage."""

from __future__ import annotations

from dataclasses import dataclass

import imagery
import numpy as np

SIDES = (1, 2, 3, 5, 8, 17, 33, 50, 70)
BANDS = (1, 1, 2, 3, 3, 6, 11)
TYPES = ("uint8", "uint16", "int16", "int32", "uint32", "float32", "float32", "float64")


@dataclass(frozen=True)
class OddRaster:
    path: str
    mask: str | None  # a mask raster, if the damage is not marked in the file itself
    stored: np.ndarray
    truth: np.ndarray
    bad: np.ndarray
    nodata: float | None
    description: str


def _content(rng, shape):
    """From 0 to 1."""
    bands, rows, columns = shape
    top, left = rng.integers(500, size=2)
    real = imagery.sentinel()[np.arange(bands) % 6, top : top + rows, left : left + columns].astype(float)
    real /= real.max()
    kinds = {
        "real": real,
        "real too": real,
        "flat": np.full(shape, 0.5),
        "one flat band": np.where(np.arange(bands)[:, None, None] == rng.integers(bands), 0.5, real),
        "two levels": 0.2 + 0.6 * (real > np.median(real)),
        "ramp": np.broadcast_to(np.linspace(0.1, 0.9, columns), shape),
        "noise": rng.random(shape),
        "skewed": real**8,
    }
    name = rng.choice(list(kinds))
    return kinds[name], name


def _damage(rng, shape):
    bands, rows, columns = shape
    row, column = np.indices((rows, columns))
    patterns = {
        "none": row < 0,
        "specks": rng.random((rows, columns)) < 0.05,
        "rows": np.isin(row, rng.integers(rows, size=3)),
        "columns": column % 4 == 1,
        "chequer": (row + column) % 2 == 0,
        "wedges": imagery.wedges(rows, columns),
        "corner": row + column < (rows + columns) / 3,
        "all but a few rows": np.abs(row - rng.integers(rows)) > rng.integers(4),
        "all but a few pixels": rng.random((rows, columns)) > 4 / (rows * columns),
        "all": row >= 0,
    }
    bad, names = np.zeros(shape, bool), rng.choice(list(patterns), 2)
    bad[rng.integers(bands)] = patterns[names[0]]
    bad[rng.random(bands) < rng.choice([0, 0.5, 1])] |= patterns[names[1]]
    return bad, " and ".join(names)


def odd_raster(folder, seed):
    rng = np.random.default_rng(seed)
    shape, dtype = (rng.choice(BANDS), *rng.choice(SIDES, 2, p=np.arange(3, 12) / 63)), np.dtype(rng.choice(TYPES))
    content, content_name = _content(rng, shape)
    bad, damage_name = _damage(rng, shape)
    if dtype.kind == "f":
        low, high = [(0, 1), (-1, 1), (270, 310), (0, 1e-12), (1e15, 9e15), (1e6, 1e6 + 1)][rng.integers(6)]
        nodata = [np.nan, None, -9999, float(np.finfo(dtype).min)][rng.integers(4)]
    else:
        ends = np.iinfo(dtype)
        low, high = [(1, 200), (1, 6), (ends.min + 1, ends.max - 1)][rng.integers(3)]
        nodata = [ends.min, ends.max][rng.integers(2)]
    truth = (low + content * (high - low)).astype(dtype)
    stored, mask = np.where(bad, dtype.type(np.nan if nodata is None else nodata), truth), None
    if rng.random() < 0.25:
        stored, nodata = np.where(bad, truth[:, ::-1], truth), None
        mask = imagery.write(folder / "mask.tif", bad.astype(np.uint8))
    path = imagery.write(folder / "odd.tif", stored, nodata)
    marking = "a mask" if mask else f"nodata {nodata}"
    description = f"seed {seed}: {dtype} {truth.shape}, {content_name} in {low:g}..{high:g}, {damage_name} by {marking}"
    return OddRaster(path, mask, stored, truth, bad, nodata, description)
