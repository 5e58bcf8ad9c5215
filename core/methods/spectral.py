"""Bouali and Ladjal, "Spectral Inpainting for the Restoration of Missing Data from Multispectral Satellite Sensors"."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..engine.estimating import Estimate, Estimator, Method, Problem
from ..engine.options import Kind, option
from ..engine.scene import Block
from ..engine.windows import Window
from ..learning.predictors import PredictorOptions, by_pattern, choose_predictors, given_predictors

_CHUNK = 20_000
_SIDM_CANDIDATES = 16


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


class SpectrumIndex:
    """A k-d tree over spectra, mapped so that Euclidean distance ranks like the measure."""

    def __init__(self, spectra: np.ndarray, measure: str) -> None:
        self._spectra, self._measure = spectra, measure
        self._tree = cKDTree(self._mapped(spectra), balanced_tree=False)

    def _mapped(self, spectra: np.ndarray) -> np.ndarray:
        if self._measure == "sam":
            return spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
        return np.sqrt(_probabilities(spectra)) if self._measure == "sidm" else spectra

    def nearest(self, spectra: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The dissimilarities and indices of the `count` most similar, each (pixel, neighbour)."""
        # SIDM is no metric, but near 0 it is 4 × the squared distance of √p; so the tree proposes and (5) decides.
        wanted = min(count + _SIDM_CANDIDATES * (self._measure == "sidm"), len(self._spectra))
        distances, indices = self._tree.query(self._mapped(spectra), np.arange(1, wanted + 1))
        if self._measure == "sam":  # equation (3), from the chord between unit vectors
            return 2 * np.arcsin(np.minimum(distances / 2, 1)), indices
        if self._measure == "edm":  # equation (10)
            return distances, indices
        p, q = _probabilities(spectra)[:, None], _probabilities(self._spectra[indices])
        divergences = ((p - q) * np.log(p / q)).sum(axis=2)  # equations (5) and (6)
        order = np.argsort(divergences, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(divergences, order, 1), np.take_along_axis(indices, order, 1)


def _probabilities(spectra: np.ndarray) -> np.ndarray:
    """Equation (7). It needs positive values, so others are raised to a trace of the largest."""
    positive = np.maximum(spectra, 1e-6 * np.abs(spectra).max(axis=-1, keepdims=True) + 1e-300)
    return positive / positive.sum(axis=-1, keepdims=True)


def average(values: np.ndarray, dissimilarities: np.ndarray, weighted: bool) -> np.ndarray:
    """Equation (13), or (12) with h² set to each pixel's mean dissimilarity."""
    weights = np.exp(-dissimilarities / (dissimilarities.mean(axis=1, keepdims=True) + 1e-300)) if weighted else None
    return np.average(values, axis=1, weights=weights)


class Spectral(Estimator):
    why_left = "no predictor band has data there, or the band has no good pixel in the search block"

    def __init__(self, problem: Problem, options: SpectralOptions) -> None:
        super().__init__(problem, options)
        problem.require_other_bands("spectral")
        self._options, self.cell = options, options.search_block

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate, options = Estimate.blank(block), self._options
        values, good = block.values.reshape(len(block.values), -1), block.good.reshape(len(block.good), -1)
        scales, offsets = np.transpose(self.problem.scaling or [(1.0, 0.0)] * len(values))
        for band in self.damaged_bands(block, area):
            predictors = np.array(given_predictors(options, band, len(values)) or choose_predictors(block, band), int)
            lost = np.flatnonzero(block.bad[band].ravel() & good[predictors].any(axis=0))
            for pattern, members in by_pattern(good[np.ix_(predictors, lost)].T):
                used = predictors[pattern]
                donors = np.flatnonzero(good[band] & good[used].all(axis=0))  # equation (11)
                if not len(donors):
                    continue
                # Equal spectra would leave the choice to the scan order, so they pool their values first.
                spectra = values[np.ix_(used, donors)].T * scales[used] + offsets[used]
                spectra, groups = np.unique(spectra, axis=0, return_inverse=True)
                pooled = np.bincount(groups.ravel(), values[band, donors]) / np.bincount(groups.ravel())
                index = SpectrumIndex(spectra, options.measure)
                for chunk in np.array_split(lost[members], 1 + len(members) * options.neighbours // _CHUNK):
                    self.problem.job.check()
                    asked = values[np.ix_(used, chunk)].T * scales[used] + offsets[used]
                    dissimilarities, nearest = index.nearest(asked, options.neighbours)
                    estimate.values[band].flat[chunk] = average(pooled[nearest], dissimilarities, options.weighted)
        return estimate


METHOD = Method(
    "spectral", "Bouali's spectral inpainting: the most similar pixels.", SpectralOptions, Spectral, "spectral"
)
