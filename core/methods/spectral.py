"""Bouali and Ladjal, "Spectral Inpainting for the Restoration of Missing Data from Multispectral Satellite Sensors".

Numbers in brackets are their equations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..engine.estimating import Estimate, Estimator, Method, Problem
from ..engine.options import Kind, option
from ..engine.scene import Block
from ..engine.windows import Window
from ..learning.predictors import PredictorOptions, by_pattern, choose_predictors, given_predictors

_CHUNK = 20_000  # neighbours sought at once: a fraction of a second between checks for Cancel
_SIDM_CANDIDATES = 16  # extra proposals; enough to match a search of all pairs on real spectra
_TRACE = 1e-6  # of a spectrum's largest value: below any sensor's noise, yet with a finite logarithm
_TINY = 1e-300  # avoids 0/0


@dataclass(frozen=True)
class SpectralOptions(PredictorOptions):
    measure: str = option(
        Kind.CHOICE,
        "Measure",
        "Euclidean distance, spectral angle, or spectral information divergence.",
        "edm",
        choices=("edm", "sam", "sidm"),
    )
    neighbours: int = option(
        Kind.INTEGER, "Neighbours", "How many similar pixels to average.", 1, minimum=1, maximum=100
    )
    weighted: bool = option(Kind.FLAG, "Weighted", "Give the more similar neighbours more weight.")
    search_block: int = option(
        Kind.INTEGER,
        "Search block",
        "The side of the blocks to search in.",
        512,
        minimum=16,
        maximum=4096,
        advanced=True,
    )


@dataclass(frozen=True)
class Neighbours:
    """Arrays of (pixel, neighbour), the most similar first."""

    dissimilarities: np.ndarray
    indices: np.ndarray


class SpectrumIndex:
    """A k-d tree over (pixel, band) spectra, mapped so that Euclidean distance ranks like the measure."""

    def __init__(self, spectra: np.ndarray, measure: str) -> None:
        self._spectra, self._measure = spectra, measure
        self._tree = cKDTree(self._mapped(spectra), balanced_tree=False)

    def _mapped(self, spectra: np.ndarray) -> np.ndarray:
        if self._measure == "sam":
            return spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), _TINY)
        if self._measure == "sidm":
            return np.sqrt(_probabilities(spectra))
        return spectra

    def nearest(self, spectra: np.ndarray, count: int) -> Neighbours:
        if self._measure == "sidm":
            return self._least_divergent(spectra, count)
        found = self._query(spectra, count)
        if self._measure == "sam":  # (3), from the chord between unit vectors
            return Neighbours(2 * np.arcsin(np.minimum(found.dissimilarities / 2, 1)), found.indices)
        return found  # (10)

    def _query(self, spectra: np.ndarray, count: int) -> Neighbours:
        ranks = np.arange(1, min(count, len(self._spectra)) + 1)
        return Neighbours(*self._tree.query(self._mapped(spectra), ranks))

    def _least_divergent(self, spectra: np.ndarray, count: int) -> Neighbours:
        """SIDM is no metric, but near 0 it is 4 × the squared distance of √p; so the tree proposes and (5) decides."""
        indices = self._query(spectra, count + _SIDM_CANDIDATES).indices
        p, q = _probabilities(spectra)[:, None], _probabilities(self._spectra[indices])
        divergences = ((p - q) * np.log(p / q)).sum(axis=2)  # (5) and (6)
        order = np.argsort(divergences, axis=1, kind="stable")[:, :count]
        return Neighbours(np.take_along_axis(divergences, order, 1), np.take_along_axis(indices, order, 1))


def _probabilities(spectra: np.ndarray) -> np.ndarray:
    """(7). It needs positive values, so others are raised to a trace of the largest."""
    positive = np.maximum(spectra, _TRACE * np.abs(spectra).max(axis=-1, keepdims=True) + _TINY)
    return positive / positive.sum(axis=-1, keepdims=True)


def average(values: np.ndarray, dissimilarities: np.ndarray, weighted: bool) -> np.ndarray:
    """Of (pixel, neighbour) values: (13), or (12) with h² set to each pixel's mean dissimilarity."""
    if not weighted:
        return np.average(values, axis=1)
    h_squared = dissimilarities.mean(axis=1, keepdims=True) + _TINY
    return np.average(values, axis=1, weights=np.exp(-dissimilarities / h_squared))


class Spectral(Estimator):
    """Gives a bad pixel x of band M the values of the pixels y that look most like it in the other bands.

        ρ̂_M(x) = 1/N · Σ ρ_M(y)                           (13), over the N most similar good pixels
        ρ̂_M(x) = 1/C · Σ ρ_M(y) · exp(−SSM(x, y) / h²)    (12), if weighted

    SSM is EDM (10), SAM (3) or SIDM (5), on spectra in physical units. The search keeps to one block.
    Blocks and estimates are (band, row, column).
    """

    why_left = "no predictor band has data there, or the band has no good pixel in the search block"

    def __init__(self, problem: Problem, options: SpectralOptions) -> None:
        super().__init__(problem, options)
        problem.require_other_bands("spectral")
        self._options, self.cell = options, options.search_block
        self._scales, self._offsets = np.transpose(problem.scaling or [(1.0, 0.0)] * problem.scene.shape[0])

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate, count = Estimate.blank(block), len(block.values)
        values, good = block.values.reshape(count, -1), block.good.reshape(count, -1)
        for band in self.damaged_bands(block, area):
            predictors = np.array(given_predictors(self._options, band, count) or choose_predictors(block, band), int)
            lost = np.flatnonzero(block.bad[band].ravel() & good[predictors].any(axis=0))
            for pattern, members in by_pattern(good[np.ix_(predictors, lost)].T):
                used, pixels = predictors[pattern], lost[members]
                donors = np.flatnonzero(good[band] & good[used].all(axis=0))  # (11)
                if len(donors):
                    estimate.values[band].flat[pixels] = self._inpaint(
                        self._spectra(values, used, pixels), self._spectra(values, used, donors), values[band, donors]
                    )
        return estimate

    def _spectra(self, values: np.ndarray, bands: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """(2): (pixel, band) in physical units, from (band, pixel) stored values."""
        return values[np.ix_(bands, pixels)].T * self._scales[bands] + self._offsets[bands]

    def _inpaint(self, spectra: np.ndarray, donor_spectra: np.ndarray, donor_values: np.ndarray) -> np.ndarray:
        # Equal spectra would leave the choice to the scan order, so they pool their values first.
        distinct, groups = np.unique(donor_spectra, axis=0, return_inverse=True)
        pooled = np.bincount(groups.ravel(), donor_values) / np.bincount(groups.ravel())
        index, options = SpectrumIndex(distinct, self._options.measure), self._options
        estimates = []
        for chunk in np.array_split(spectra, 1 + len(spectra) * options.neighbours // _CHUNK):
            self.problem.job.check()
            nearest = index.nearest(chunk, options.neighbours)
            estimates.append(average(pooled[nearest.indices], nearest.dissimilarities, options.weighted))
        return np.concatenate(estimates)


METHOD = Method(
    "spectral", "Bouali's spectral inpainting: the most similar pixels.", SpectralOptions, Spectral, "spectral"
)
