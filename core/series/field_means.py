"""The mean of a field on each date, and its standard error.

The errors of neighbouring pixels are neither independent nor shared. For n estimated pixels with standard errors s,

    the standard error of their sum = f(n) · Σ s

where f falls from 1 for one pixel. It is measured on squares of clear ground that are withheld from a second fit, and
so is the correlation between bands that s needs for an index. Dates that show little or nothing have an f of their own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from ..engine.atlas import Atlas
from ..engine.estimating import Estimate, Estimator, Suspicion, repair_scene, repair_window
from ..engine.jobs import Memo
from ..engine.scene import ArrayScene, Block, Scene
from ..engine.windows import Window, side_for, spread_windows
from ..stats.draws import standardised_errors
from .indices import Index
from .withheld import SCARCE, Withheld

_FOLDS = 2
_SAMPLE_SIDE, _SAMPLE_VALUES, _SAMPLE_WINDOWS = 128, 750_000, 4  # the values are those of one window
_SIDES = (1, 3, 6, 12, 24, 48)  # of the squares
_MOSTLY = 0.5  # of a square must be withheld
_FEWEST_SQUARES = 24  # they overlap by half, so about six are independent
_QUANTILE, _SIGMAS = 0.9, 1.645  # errors have heavy tails, so the scale is set by the large ones
_WILDEST = 4  # standard errors; larger errors would decide the correlation alone
_SUMS = ("values", "pixels", "estimated", "uncertain", "errors")


@dataclass(frozen=True)
class Physical:
    """Turns a block's bands into (date, band, pixel) arrays in physical units."""

    scaling: np.ndarray  # (band of a date, scale and offset)

    def by_date(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, len(self.scaling), array[0].size)

    def values(self, stored: np.ndarray) -> np.ndarray:
        return self.by_date(stored) * self.scaling[:, :1] + self.scaling[:, 1:]

    def sigma(self, stored: np.ndarray) -> np.ndarray:
        return self.by_date(stored) * np.abs(self.scaling[:, :1])


class _AsScreened:
    def __init__(self, filler: Estimator) -> None:
        self._filler, self.shape = filler, filler.problem.scene.shape

    def read(self, window: Window) -> Block:
        block, estimate = repair_window(self._filler, window)
        return block if estimate.suspicion is None else block.hiding(estimate.suspicion == Suspicion.CLOUD)


@dataclass(frozen=True)
class _Trial:
    truth: Block
    hidden: np.ndarray
    result: Estimate
    is_scarce: np.ndarray  # (date,)


def screened_sample(filler: Estimator) -> Block:
    """A part of the filler's series, in which what it takes for missed cloud is bad too."""
    return sample_of(_AsScreened(filler))


def sample_of(scene: Scene) -> Block:
    side = side_for(scene.shape[0], _SAMPLE_SIDE, _SAMPLE_VALUES)
    is_small = scene.shape[1] * scene.shape[2] <= _SAMPLE_WINDOWS * side**2
    atlas = Atlas(
        scene, [Window.whole(scene.shape)] if is_small else spread_windows(scene.shape, side, _SAMPLE_WINDOWS)
    )
    return atlas.read(Window.whole(atlas.shape))


class FieldErrors:
    def __init__(self, sample: Block, make: Callable[[Scene], Estimator] | None, physical: Physical) -> None:
        """`make` sets up a filler that estimates whole dates too. Without it nothing is tried."""
        self.physical, scene, depth = physical, ArrayScene.of(sample), len(physical.scaling)
        self._trials, self._factors = [], Memo()
        for fold in range(_FOLDS):
            withheld = Withheld(scene, depth, fold, _FOLDS)
            if make and (hidden := withheld.hidden_in(scene.block)).any():
                states = scene.block.good & ~hidden, ~scene.block.outside
                shown, inside = (physical.by_date(each).sum(axis=(1, 2)) for each in states)
                self._trials.append(_Trial(scene.block, hidden, repair_scene(make(withheld)), shown < SCARCE * inside))
        self.is_scarce = withheld.scarce
        self.correlation = self._correlation()

    def __getstate__(self) -> dict:
        """A cluster's workers only sum."""
        return {"physical": self.physical, "correlation": self.correlation}

    def _correlation(self) -> np.ndarray:
        products = np.eye(len(self.physical.scaling))
        for trial in self._trials:
            errors = np.nan_to_num(standardised_errors(trial.truth, trial.result, trial.hidden))
            errors = self.physical.by_date(errors.clip(-_WILDEST, _WILDEST))
            products += np.einsum("dap,dbp->ab", errors, errors)
        return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))

    def _factors_of(self, index: Index) -> list[np.ndarray]:
        """For ordinary dates and for scarce ones: (log n and f, size of square)."""
        images: tuple[list, list] = [], []
        for trial in self._trials:
            truth, _ = index.of(self.physical.values(trial.truth.floats()))
            estimates, slopes = index.of(self.physical.values(trial.result.values))
            sigma = index.standard_errors(slopes, self.physical.sigma(trial.result.standard_errors), self.correlation)
            scored = (sigma > 0) & np.isfinite(truth - estimates)
            layers = np.where(scored, [scored, estimates - truth, sigma], 0).reshape(3, -1, *trial.truth.window.shape)
            for date in np.flatnonzero(scored.any(axis=1)):
                images[int(trial.is_scarce[date])].append(layers[:, date])
        return [_factors(each) for each in images]

    def sums(
        self, block: Block, estimate: Estimate, members: sparse.csr_matrix, indices: Sequence[Index]
    ) -> np.ndarray:
        """(sum, field, date, index), for the fields whose pixels in the block are the rows of `members`."""
        pixels, physical = np.unique(members.indices), self.physical
        members, replaced = members[:, pixels], estimate.replaces(block)
        values = physical.values(estimate.merged(block))[..., pixels]
        sigma = physical.sigma(np.where(replaced, estimate.standard_errors, 0))[..., pixels]
        bad, replaced = physical.by_date(block.bad)[..., pixels], physical.by_date(replaced)[..., pixels]
        sums = np.empty((len(_SUMS), members.shape[0], len(values), len(indices)))
        for number, index in enumerate(indices):
            own, slopes = index.of(values)
            known, errors = np.isfinite(own), index.standard_errors(slopes, sigma, self.correlation)
            states = bad[:, index.variables].any(axis=1), replaced[:, index.variables].any(axis=1)
            for total, each in zip(sums, (own, known, *states, errors)):
                total[..., number] = members @ np.where(known, each, 0).astype(float).T
        return sums

    def means(
        self, sums: np.ndarray, indices: Sequence[Index], is_scarce: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (field, date, index) means, standard errors and estimated shares. NaN if most of a field has no value."""
        values, pixels, estimated, uncertain, errors = sums
        pixels = np.where((pixels > 0) & (pixels >= _MOSTLY * pixels.max(axis=1, keepdims=True)), pixels, np.nan)
        sizes = np.log(np.maximum(uncertain, 1))
        for number, index in enumerate(indices):
            curves = self._factors.get(index.name, partial(self._factors_of, index))
            ordinary, scarce = (np.interp(sizes[..., number], *curve) for curve in curves)
            errors[..., number] *= np.where(is_scarce, scarce, ordinary)
        return values / pixels, errors / pixels, estimated / pixels


def no_sums(fields: int, dates: int, indices: int) -> np.ndarray:
    return np.zeros((len(_SUMS), fields, dates, indices))


def _factors(images: Sequence[np.ndarray]) -> np.ndarray:
    """From (withheld and error and standard error, row, column) images. Untried errors count as shared."""
    points = []
    for side in _SIDES if images else ():
        step = max(side // 2, 1)
        means = [ndimage.uniform_filter(each, (1, side, side), mode="constant")[:, ::step, ::step] for each in images]
        share, errors, sigma = np.hstack([each[:, each[0] > _MOSTLY] for each in means])
        if len(share) < _FEWEST_SQUARES:
            break
        factor = np.quantile(np.abs(errors) / sigma, _QUANTILE) / _SIGMAS
        points.append((np.log(share.mean() * side**2), factor))
    return np.array(points or [(0, 1)]).T
