"""Protasov's equations on one raster, whose small multi-band patches serve as the realisations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice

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
_LEAST_VISIBLE = 0.45  # just under half, so that a patch astride a straight rim is restored
_TRUST_POWER = 8  # a patch weighs as its visible share to this power, so the best seen of those that overlap prevail
_SAMPLE = 12_000  # patches for the basis: thirty for each element of a default patch of eight bands
_PATCHES_PER_ELEMENT = 3  # with fewer intact ones their covariance is nearly singular, and damaged ones help out
_MOST_UNSEEN = 0.4  # share of pairs of elements never seen together; losing every other line or pixel makes it half
# The trial of ranks is sized to cost about as much as one round of filling.
_TRIAL_PATTERNS = 24
_TRIAL_PATCHES = 100  # for each pattern
_OWN_PATTERNS = 3  # where the trial's patches have holes of their own, this many kinds of them are used


@dataclass(frozen=True)
class PatchOptions(RankOptions, DistanceOptions):
    patch: int = option(Kind.INTEGER, "Patch", "The side of the patches.", 7, minimum=3, maximum=15)


@dataclass(frozen=True)
class _Expansion:
    """(1), of the patches' departures from their mean."""

    mean: np.ndarray  # (element,)
    basis: np.ndarray  # Φ: (function, element), the leading function first

    @classmethod
    def of(cls, patches: np.ndarray, rank: int) -> _Expansion | None:
        """From (patch, element) values: from the intact patches, or pair of elements by pair if they are few.

        None if the damage hides too much of the covariance.
        """
        intact = ~np.isnan(patches).any(axis=1)
        if np.count_nonzero(intact) > _PATCHES_PER_ELEMENT * patches.shape[1]:
            patches = patches[intact]
        seen = (~np.isnan(patches)).astype(float)
        mean = np.nansum(patches, axis=0) / np.maximum(seen.sum(axis=0), 1)
        centred = np.nan_to_num(patches - mean)
        together = product(seen.T, seen)
        if np.mean(together == 0) > _MOST_UNSEEN:
            return None
        covariance = product(centred.T, centred) / np.maximum(together, 1)
        _, basis = leading_axes(covariance, rank)
        return cls(mean, basis)

    def restore(self, patches: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """(5): the (hidden element, patch) values of (patch, element) patches that share one `hidden` pattern."""
        x = coefficients(self.basis, (patches - self.mean).T, hidden)
        return self.mean[hidden, None] + self.basis[:, hidden].T @ x

    def at_best_rank(self, sample: np.ndarray, patterns: np.ndarray) -> _Expansion:
        """Hides the raster's own `patterns` in the `sample`, both (patch, element), and keeps the best rank."""
        intact = sample[~np.isnan(sample).any(axis=1)]
        tests = _at_most(intact if len(intact) > _TRIAL_PATCHES else sample, _TRIAL_PATTERNS * _TRIAL_PATCHES)
        patterns = _at_most(patterns, _TRIAL_PATTERNS)
        ranks = [rank for rank in RANKS if rank < len(self.basis)] or [len(self.basis)]
        errors = dict.fromkeys(ranks, 0.0)
        for pattern, group in zip(patterns, np.array_split(tests - self.mean, len(patterns))):
            for unknown, members in islice(by_pattern(np.isnan(group)), _OWN_PATTERNS):
                hidden, asked, anomalies = pattern | unknown, pattern & ~unknown, group[members].T
                if hidden.mean() >= 1 - _LEAST_VISIBLE / 2:
                    continue
                for rank in ranks:
                    estimate = self.basis[:rank, asked].T @ coefficients(self.basis[:rank], anomalies, hidden)
                    errors[rank] += np.sum((estimate - anomalies[asked]) ** 2)
        return _Expansion(self.mean, self.basis[: min(ranks, key=errors.__getitem__)])


def _at_most(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[thin(np.arange(len(rows)), count)]


class _Layout:
    """The square patches of a (band, row, column) image. Each goes by the flat index of its top left corner."""

    def __init__(self, shape: tuple[int, ...], side: int) -> None:
        self._bands, self._height, self._width = shape
        self._side = side
        self.elements = np.arange(np.prod(shape)).reshape(shape)[:, :side, :side].ravel()  # from a patch's corner

    def corners(self, step: int) -> np.ndarray:
        """Every `step` pixels, and against the far edges."""
        last_row, last_column = self._height - self._side, self._width - self._side
        rows = np.append(np.arange(0, last_row, step), last_row)
        columns = np.append(np.arange(0, last_column, step), last_column)
        return (rows[:, None] * self._width + columns).ravel()

    def patches(self, image: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """(patch, element)"""
        windows = sliding_window_view(image, (self._bands, self._side, self._side))[0]
        return windows[np.divmod(corners, self._width)].reshape(len(corners), len(self.elements))


class Patches(Estimator):
    """Expands each patch ξ in the eigenvectors Φ of the patches' covariance, and takes its hidden part from the sum.

        ξ ≈ mean + Σ Xʲ · Φⱼ    (1), (5)
        (I − A)·x = b           (7), which is least squares on the visible part

    A patch has bands × patch² elements, each band standardised. Patches overlap by half, and their estimates are
    averaged. Blocks and estimates are (band, row, column).
    """

    why_left = "too little of the patches round it is visible, within the max-distance option"

    def __init__(self, problem: Problem, options: PatchOptions) -> None:
        super().__init__(problem, options)
        self._options, self.halo = options, options.max_distance + options.patch

    def estimate(self, block: Block, area: Window) -> Estimate:
        if not runs_along_rows([block]):  # the sampled patches then do not depend on the raster's orientation
            return Estimate(self._estimate(block.transposed(), area.transposed()).swapaxes(1, 2))
        return Estimate(self._estimate(block, area))

    def _estimate(self, block: Block, area: Window) -> np.ndarray:
        values, damaged = block.floats(float), self.damaged_bands(block, area)
        alive = np.flatnonzero(block.good.any(axis=(1, 2)))
        for group in np.array_split(alive, max(1, math.ceil(len(alive) / _MOST_BANDS))):
            if not set(group) & set(damaged):
                continue
            image = values[group]
            mean = np.nanmean(image, axis=(1, 2), keepdims=True)
            spread = np.nanstd(image, axis=(1, 2), keepdims=True)
            near = ndimage.distance_transform_edt(np.isnan(image).all(axis=0)) <= self._options.max_distance
            image = (image - mean) / np.where(spread, spread, 1)
            self._fill(image, block.bad[group] & near)
            values[group] = image * spread + mean
        return values[area.within(block.window)]

    def _fill(self, image: np.ndarray, wanted: np.ndarray) -> None:
        """In place, and in rounds, so that wide gaps close from their rim inward."""
        side = min(self._options.patch, *image.shape[1:])
        layout = _Layout(image.shape, side)
        sample = layout.patches(image, thin(layout.corners(1), _SAMPLE))
        expansion = _Expansion.of(sample, self._options.rank or RANKS[-1] + 1)
        if expansion is None:
            return
        waiting = layout.corners(max(side // 2, 1))
        for turn in range(self._options.max_distance):
            waiting = waiting[layout.patches(wanted & np.isnan(image), waiting).any(axis=1)]
            hidden = layout.patches(np.isnan(image), waiting)
            ready = hidden.mean(axis=1) <= 1 - _LEAST_VISIBLE
            if not ready.any():
                break
            corners, hidden = waiting[ready], hidden[ready]
            if turn == 0 and not self._options.rank:
                expansion = expansion.at_best_rank(sample, hidden)
            total, weights = np.zeros(image.shape), np.zeros(image.shape)
            for pattern, members in by_pattern(hidden):
                self.problem.job.check()
                estimates = expansion.restore(image.take(corners[members, None] + layout.elements), pattern)
                places = corners[members] + layout.elements[pattern, None]
                weight = (1 - pattern.mean()) ** _TRUST_POWER
                np.add.at(total.ravel(), places, weight * estimates)
                np.add.at(weights.ravel(), places, weight)
            np.divide(total, weights, out=image, where=wanted & (weights > 0))


METHOD = Method("kl", "Protasov's Karhunen–Loève basis, on small patches.", PatchOptions, Patches, "kl")
