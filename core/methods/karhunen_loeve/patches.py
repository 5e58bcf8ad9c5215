"""Protasov's equations on one raster, whose small multi-band patches serve as the realisations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...engine.options import Kind, option
from ...engine.scene import Block
from ...engine.windows import Window
from ...learning.predictors import by_pattern
from ...numerics.blas import product
from ...numerics.gaps import runs_along_rows
from ...numerics.sampling import thin
from .basis import RANKS, RankOptions, coefficients, leading_axes

_MOST_BANDS = 8  # in one patch; a cube is taken in groups of neighbouring bands
_LEAST_VISIBLE = 0.45


@dataclass(frozen=True)
class PatchOptions(RankOptions, DistanceOptions):
    patch: int = option(Kind.INTEGER, "Patch", "The side of the patches.", 7, minimum=3, maximum=15)


def patch_moments(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of (patch, element) values: of the intact patches, or pair by pair if they are few."""
    intact = ~np.isnan(patches).any(axis=1)
    if np.count_nonzero(intact) > 3 * patches.shape[1]:
        patches = patches[intact]
    seen = (~np.isnan(patches)).astype(float)
    mean = np.nansum(patches, axis=0) / np.maximum(seen.sum(axis=0), 1)
    centred = np.nan_to_num(patches - mean)
    return mean, product(centred.T, centred) / np.maximum(product(seen.T, seen), 1)


def best_rank(basis: np.ndarray, tests: np.ndarray, patterns: np.ndarray) -> int:
    """Hides the raster's own `patterns` in other patches' anomalies, and takes the rank that restores them best."""
    errors = dict.fromkeys([rank for rank in RANKS if rank < len(basis)] or [len(basis)], 0.0)
    for pattern, group in zip(patterns, np.array_split(tests, len(patterns))):
        for unknown, members in list(by_pattern(np.isnan(group)))[:3]:
            asked, anomalies = pattern & ~unknown, group[members].T
            if (pattern | unknown).mean() < 1 - _LEAST_VISIBLE / 2:
                for rank in errors:
                    estimate = basis[:rank, asked].T @ coefficients(basis[:rank], anomalies, pattern | unknown)
                    errors[rank] += np.sum((estimate - anomalies[asked]) ** 2)
    return min(errors, key=errors.__getitem__)


class Patches(Estimator):
    why_left = "no patch round it is visible enough, within the max-distance option"

    def __init__(self, problem: Problem, options: PatchOptions) -> None:
        super().__init__(problem, options)
        self._options, self.halo = options, options.max_distance + options.patch

    def estimate(self, block: Block, area: Window) -> Estimate:
        if not runs_along_rows([block]):  # the sampled patches then do not depend on the raster's orientation
            return Estimate(self._estimate(block.transposed(), area.transposed()).swapaxes(1, 2))
        return Estimate(self._estimate(block, area))

    def _estimate(self, block: Block, area: Window) -> np.ndarray:
        values, damaged, inner = block.floats(float), self.damaged_bands(block, area), area.within(block.window)
        alive = np.flatnonzero(block.good.any(axis=(1, 2)))
        side = min(self._options.patch, *block.window.shape)
        for group in np.array_split(alive, max(1, -(-len(alive) // _MOST_BANDS))):
            if set(group) & set(damaged):
                image = values[group]
                mean, spread = (each(image, axis=(1, 2), keepdims=True) for each in (np.nanmean, np.nanstd))
                near = ndimage.distance_transform_edt(np.isnan(image).all(axis=0)) <= self._options.max_distance
                image = self._fill((image - mean) / (spread + 1e-30), block.bad[group] & near, side)
                values[group] = image * spread + mean
        return values[inner]

    def _fill(self, image: np.ndarray, wanted: np.ndarray, side: int) -> np.ndarray:
        def patches_at(array: np.ndarray, corners: np.ndarray) -> np.ndarray:
            windows = sliding_window_view(array, (len(array), side, side))[0]
            return windows[np.divmod(corners, image.shape[2])].reshape(len(corners), len(image) * side**2)

        def corners(step: int) -> np.ndarray:
            rows, columns = (
                np.union1d(np.arange(0, length - side, step), [length - side]) for length in image.shape[1:]
            )
            return (rows[:, None] * image.shape[2] + columns).ravel()

        sample = patches_at(image, thin(corners(1), 12_000))
        mean, covariance = patch_moments(sample)
        basis = leading_axes(covariance, self._options.rank or RANKS[-1] + 1)[1]
        elements = np.arange(image.size).reshape(image.shape)[:, :side, :side].ravel()
        grid = corners(max(side // 2, 1))
        for turn in range(self._options.max_distance):  # wide gaps close from their rim inward
            grid = grid[patches_at(wanted & np.isnan(image), grid).any(axis=1)]
            hidden = patches_at(np.isnan(image), grid)
            ready = hidden.mean(axis=1) <= 1 - _LEAST_VISIBLE
            if not ready.any():
                break
            starts, hidden = grid[ready], hidden[ready]
            if turn == 0 and not self._options.rank:
                intact = sample[~np.isnan(sample).any(axis=1)]
                tests = intact if len(intact) > 100 else sample
                patterns = hidden[thin(np.arange(len(hidden)), 24)]
                basis = basis[: best_rank(basis, tests[thin(np.arange(len(tests)), 2400)] - mean, patterns)]
            total, weights = np.zeros((2, image.size))
            for pattern, members in by_pattern(hidden):
                self.problem.job.check()
                anomalies = (image.take(starts[members, None] + elements) - mean).T
                estimates = mean[pattern, None] + basis[:, pattern].T @ coefficients(basis, anomalies, pattern)  # (5)
                places, weight = starts[members] + elements[pattern, None], (1 - pattern.mean()) ** 8
                np.add.at(total, places, weight * estimates)
                np.add.at(weights, places, weight)
            np.divide(
                total.reshape(image.shape),
                weights.reshape(image.shape),
                out=image,
                where=wanted & (weights.reshape(image.shape) > 0),
            )
        return image


METHOD = Method("kl", "Protasov's Karhunen–Loève basis, on small patches.", PatchOptions, Patches, "kl")
