"""How a raster departs from what a reference leads one to expect. Cloud, haze and shadow show in the departures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...engine.estimating import Problem
from ...engine.scene import Block, Scene
from ...learning.guide_features import whitening
from ...learning.kriging import DEEP
from ...learning.predictors import MOST_PREDICTORS
from ...numerics.blas import product
from ...numerics.gaps import box_sum, dilate
from ...numerics.sampling import thin
from .guides import LEAST_SHARED, find_samples

_MOST_BANDS = 12  # of a cube, evenly spaced; cloud and shadow are broad in the spectrum
_PIXELS = 40_000  # for a few dozen coefficients
_FEWEST_PIXELS = 300  # about thirty for each coefficient of a band
_ROUNDS = 5  # of fitting and trimming; the kept pixels hardly change after that
_FIRST_KEPT = 0.6  # the share that the first rounds keep: they withstand cloud over two fifths of the scene
_OUTLIER = 3.0  # the last round keeps pixels within this many times the median size of a departure
_STRANGE = 5.0  # and a reference pixel this many times the median from the mean is likely cloud itself
_RIDGE = 1e-4  # relative; only keeps the fit regular
_ROUNDING = 1e-6  # a relative spread that smoothing in single precision may give to a constant
_CLOUD_CORNERS = 4  # pixels by which the corners of a wide gap may stand out from its rounded body


def mixed(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    """`matrix` times each pixel's bands. Unlike BLAS, it gives the same bits wherever a pixel lies in the array."""
    result = np.zeros((len(matrix), *image.shape[1:]), np.float32)
    for total, weights in zip(result, matrix.astype(np.float32)):
        for weight, band in zip(weights, image):
            total += weight * band
    return result


def wide_gaps(block: Block) -> np.ndarray:
    """(row, column): the voids that are too wide to be lost lines or the wedges of Landsat 7."""
    known = block.good.any(axis=0)
    voids = block.bad.any(axis=0) & ~known
    return voids & dilate(voids & ~dilate(known, DEEP), DEEP + _CLOUD_CORNERS)


def _smoothed(block: Block, bands: Sequence[int]) -> np.ndarray:
    """Means over 3×3 pixels, which forgive noise and a pixel's misregistration. NaN unless all the bands are good."""
    block = block.select(list(bands))
    whole = block.good.all(axis=0)
    values = np.where(whole, block.floats(np.float32), 0)
    return box_sum(values) / np.where(whole, box_sum(whole.astype(np.float32)), np.nan)


@dataclass(frozen=True)
class Comparison:
    """Arrays of (band, row, column) in the raster's units, NaN where either image has no value."""

    values: np.ndarray
    expected: np.ndarray  # also under the raster's gaps; NaN where the reference itself looks like cloud

    @property
    def departures(self) -> np.ndarray:
        return self.values - self.expected


class Departures:
    """y = ȳ + B · (g − ḡ) + d, for the raster's `bands` y and the reference's g, both smoothed.

    B, (band, guide), is fitted by trimmed least squares, so cloud in either image does not bend it. `whitening`,
    (band, band), makes the departures d of ordinary ground uncorrelated and of variance 1.
    """

    def __init__(
        self, reference: Scene, bands: list[int], guides: list[int], own: np.ndarray, other: np.ndarray
    ) -> None:
        """`own` and `other` are (band, pixel) samples."""
        self._reference, self.bands, self._guides = reference, bands, guides
        kept = np.ones(own.shape[1], bool)
        for turn in range(_ROUNDS + 1):
            self.mean, self._other_mean = (each[:, kept].mean(axis=1, keepdims=True) for each in (own, other))
            self._other_whitening = whitening((other - self._other_mean)[:, kept] / _spreads(other)) / _spreads(other).T
            inputs = product(self._other_whitening, other - self._other_mean)
            gram = product(inputs[:, kept], inputs[:, kept].T) + _RIDGE * kept.sum() * np.eye(len(inputs))
            self._slopes = np.linalg.solve(gram, product(inputs[:, kept], (own - self.mean)[:, kept].T)).T
            departures = own - self.mean - product(self._slopes, inputs)
            self.whitening = whitening(departures[:, kept] / _spreads(own)) / _spreads(own).T
            sizes, strangeness = (
                np.linalg.norm(each, axis=0) for each in (product(self.whitening, departures), inputs)
            )
            self._strangest = _STRANGE * np.median(strangeness)
            limit = np.quantile(sizes, _FIRST_KEPT) if turn < _ROUNDS - 1 else _OUTLIER * np.median(sizes)
            usual = (sizes <= limit) & (strangeness <= self._strangest)
            kept = usual if usual.sum() > len(inputs) else kept
        self.clear = own[:, kept]  # (band, pixel): a sample of the raster's ordinary ground

    @classmethod
    def fitted(cls, problem: Problem, reference: Scene) -> Departures | None:
        """None if the two share too few pixels."""

        def overlaps(block: Block) -> bool:
            return (block.good.any(axis=0) & reference.read(block.window).good.any(axis=0)).mean() > LEAST_SHARED

        if not (blocks := find_samples(problem, overlaps)):
            return None
        others = [reference.read(block.window) for block in blocks]
        bands = _well_seen(blocks, problem.bands, _MOST_BANDS)
        guides = _well_seen(others, range(reference.shape[0]), MOST_PREDICTORS)
        own = np.hstack([_smoothed(block, bands).reshape(len(bands), -1) for block in blocks])
        other = np.hstack([_smoothed(block, guides).reshape(len(guides), -1) for block in others])
        shared = thin(np.flatnonzero(np.isfinite(own).all(axis=0) & np.isfinite(other).all(axis=0)), _PIXELS)
        if len(shared) < _FEWEST_PIXELS:
            return None
        own, other = own[:, shared].astype(float), other[:, shared].astype(float)
        varying = own.std(axis=1) > _ROUNDING * np.abs(own).max(axis=1)  # a constant band shows no cloud
        if not varying.any():
            return None
        return cls(reference, np.array(bands)[varying].tolist(), guides, own[varying], other)

    def compare(self, block: Block) -> Comparison:
        other = _smoothed(self._reference.read(block.window), self._guides)
        inputs = mixed(self._other_whitening, other - self._other_mean[..., None].astype(np.float32))
        expected = mixed(self._slopes, inputs) + self.mean[..., None].astype(np.float32)
        expected[:, np.square(inputs).sum(axis=0) > self._strangest**2] = np.nan
        return Comparison(_smoothed(block, self.bands), expected)


def _spreads(table: np.ndarray) -> np.ndarray:
    spreads = table.std(axis=1, keepdims=True)
    return np.where(spreads > 0, spreads, 1)


def _well_seen(blocks: Sequence[Block], bands: Sequence[int], most: int) -> list[int]:
    """Of the bands with at least half as many good pixels as the best, at most so many."""
    counts = np.sum([block.good[list(bands)].sum(axis=(1, 2)) for block in blocks], axis=0)
    return thin(np.array(bands)[counts >= counts.max() / 2], most).tolist()
