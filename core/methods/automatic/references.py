"""Estimates voids from other images of the same ground, each weighted by how well it does nearby."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.estimating import Problem
from ...engine.jobs import Memo
from ...engine.scene import Block
from ...engine.windows import Window
from ...learning.ground_regression import GroundModel, compressed
from ...learning.guide_features import Example
from ...learning.local_regression import Prediction
from ...numerics.blas import product
from ...numerics.gaps import box_sum, dilate, enlarge, half_sums, local_means, smooth_fill
from ...stats.covariance import Covariance
from ...stats.narrow_tiles import MARGIN
from ...stats.wide_tiles import REACH, krige_wide
from .draft import Draft, Route, Units
from .guides import LEAST_SHARED, Guides, Pair, find_samples, fit_guides, mostly_good, training_pixels, wide_gaps

_WEIGHT_POWER = -3  # steeper than inverse variance, because the errors of several references are much alike
_EXPLAINED_BELOW = 0.7  # a reference that leaves less of the texture than this is corrected as one that fits
_SCENE_TEXTURE = 1e-6  # the weight of the scene's verdict: it decides only where no texture is measured nearby
_LEAST_UNEXPLAINED, _MOST_UNEXPLAINED = 1e-3, 1e3  # keep the weights within single precision
_TEXTURE_LAG = 2  # steps over two pixels hold less of the sensor's noise than steps over one
_TEXTURE_LEVEL = 3  # texture is averaged over 6 · 2³, about 50, pixels
_BRIGHTEST = 0.999  # the quantile beyond which a model has seen too few pixels to know them
_CLOUD_CORE, _CLOUD_EDGE = 2, 3  # a cloud holds 5×5 bright pixels, as few roofs do, and thins out over three more
_WIDE_COVARIANCE = Covariance(-1, 8, 0.1)  # it did best on real pairs of dates, and doubling either hardly matters
_LOOK_WEIGHT = 0.8  # of the reference and of the trend in a pixel's look, which then has a variance of about 1
_FAINTEST_LOOK = 1e-4  # of the largest variance; fainter components of the reference are not magnified


@dataclass(frozen=True)
class _Fitted:
    guides: Guides
    units: Units  # of the reference
    windows: list[Window]  # of the samples
    to_looks: np.ndarray  # (look, guide)
    brightest: np.ndarray  # (guide,): of the ground that the model learnt from


@dataclass(frozen=True)
class _Offer:
    """What one reference has to say about a block."""

    values: np.ndarray  # (band, row, column); 0 where it has nothing to say
    unexplained: np.ndarray  # (row, column): the share of the texture nearby that it misses; infinite there
    residuals: np.ndarray  # (band, row, column)


class References:
    """x = Σ wᵢ·xᵢ / Σ wᵢ, with wᵢ = uᵢ⁻³.

    xᵢ, (band, row, column), is the `GuideModel` estimate from reference i. uᵢ, (row, column), is the share of the
    texture nearby that it leaves unexplained. In wide gaps, xᵢ is the mean of the `GuideModel`'s trend and the
    `GroundModel`'s, with its residuals kriged by likeness.
    """

    def __init__(self, problem: Problem, units: Units) -> None:
        self._problem, self._units, self._memo = problem, units, Memo()

    def improve(
        self, draft: Draft, wanted: np.ndarray, voids: np.ndarray, alive: np.ndarray, hidden: np.ndarray | None
    ) -> None:
        """Replaces the kriged `voids` that a reference covers. `alive` are the bands that the block has values of.

        A trial does without the `GroundModel`, which knows places and so would remember the `hidden` pixels.
        """
        wide = wide_gaps(draft.block)
        offered = [self._offer(index, draft, voids, wide, hidden) for index in range(len(self._problem.references))]
        if not (offers := [offer for offer in offered if offer]):
            return
        unexplained = np.array([offer.unexplained for offer in offers])
        weights = np.power(unexplained, _WEIGHT_POWER)
        total = weights.sum(axis=0)
        referenced = total > 0
        blend = sum(offer.values * weight for offer, weight in zip(offers, weights)) / np.where(referenced, total, 1)
        draft.explained = unexplained.min(axis=0) < _EXPLAINED_BELOW
        draft.pull = np.where(referenced, draft.values - blend, 0)
        draft.values = np.where(referenced, blend, draft.values)
        draft.routes[Route.SPATIAL] &= ~referenced
        # Deep in a wide cloud a block has no good pixel, and the scene's model serves alone.
        draft.routes[Route.REFERENCED] = wanted & referenced & (alive | self._units.seen)[:, None, None]
        least_residuals = np.fmin.reduce(np.abs([offer.residuals for offer in offers]))
        draft.residuals[Route.REFERENCED] = dict(enumerate(least_residuals))

    def _fit(self, index: int) -> _Fitted | None:
        reference = self._problem.references[index]

        def overlaps(block: Block) -> bool:
            return (block.good.any(axis=0) & reference.read(block.window).good.any(axis=0)).mean() > LEAST_SHARED

        if not (blocks := find_samples(self._problem, overlaps)):
            return None
        others = [reference.read(block.window) for block in blocks]
        units = Units(others)
        pairs = [Pair(units.standardise(other), self._units.standardise(own)) for other, own in zip(others, blocks)]
        guides = fit_guides(pairs, self._problem.job.check)
        if not guides:
            return None
        spectra = np.hstack([pair.candidates[guides.bands].reshape(len(guides.bands), -1) for pair in pairs])
        learnt = np.concatenate([block.good.any(axis=0).ravel() for block in blocks])
        brightest = np.quantile(np.nan_to_num(spectra[:, learnt]), _BRIGHTEST, axis=1)
        windows = [block.window for block in blocks]
        return _Fitted(guides, units, windows, _half_whitening(compressed(spectra)), brightest)

    def _fit_ground(self, index: int, fitted: _Fitted) -> GroundModel:
        """Only wide gaps need it, so it is fitted on first need."""
        problem, examples = self._problem, []
        for window in fitted.windows:
            other = fitted.units.standardise(problem.references[index].read(window))
            examples.append(
                Pair(other, self._units.standardise(problem.scene.read(window))).example(fitted.guides.bands)
            )
        return GroundModel(examples, fitted.windows, Window.whole(problem.scene.shape), problem.job.check)

    def _offer(
        self, index: int, draft: Draft, voids: np.ndarray, wide: np.ndarray, hidden: np.ndarray | None
    ) -> _Offer | None:
        if not (fitted := self._memo.get(index, partial(self._fit, index))):
            return None
        bands, model = fitted.guides.bands, fitted.guides.model
        other = self._problem.references[index].read(draft.block.window)
        covered = voids & mostly_good(other.good[bands])
        if not covered.any():
            return None
        guides = smooth_fill(fitted.units.standardise(other)[bands])
        covered &= ~_own_clouds(guides, fitted.brightest)
        known = training_pixels(draft.known, other.good[bands])
        example, check = Example(guides, draft.values, known), self._problem.job.check
        narrow, wide = covered & ~wide, covered & wide & (True if hidden is None else hidden)
        trend = model.trend(example, covered, dilate(covered, MARGIN) | dilate(wide, REACH), check)
        values, residuals = model.with_kriged_residuals(trend, narrow, check)
        np.copyto(values, trend.values, where=covered & ~narrow)
        if wide.any():
            if hidden is None:
                ground = self._memo.get((index, "ground"), partial(self._fit_ground, index, fitted))
                other_trend = ground.predict(guides, draft.block.window, wide | ~np.isnan(residuals[0]), check)
                mean = (trend.values + other_trend) / 2
                trend = Prediction(mean, residuals + trend.values - mean)
            looks = _looks(fitted.to_looks, guides, trend.values)
            seen = ~np.isnan(trend.residuals[0])
            kriged = krige_wide(trend.residuals, seen, wide, draft.block.window, _WIDE_COVARIANCE, check, looks)
            values[:, wide] = trend.values[:, wide] + kriged
        # Kriging takes out smooth residuals, so only rough ones count.
        left = _texture(residuals) + _SCENE_TEXTURE * model.unexplained
        whole = _texture(np.where(np.isnan(residuals), np.nan, draft.values)) + _SCENE_TEXTURE
        unexplained = np.clip(left / whole, _LEAST_UNEXPLAINED, _MOST_UNEXPLAINED)
        return _Offer(np.where(covered, values, 0), np.where(covered, unexplained, np.inf), residuals)


def _own_clouds(guides: np.ndarray, brightest: np.ndarray) -> np.ndarray:
    """Patches of a reference that are brighter in every band than the ground that its model has learnt from."""
    bright = (guides > brightest[:, None, None]).all(axis=0)
    return dilate(~dilate(~bright, _CLOUD_CORE), _CLOUD_CORE + _CLOUD_EDGE)


def _half_whitening(spectra: np.ndarray) -> np.ndarray:
    """Takes (guide, pixel) spectra, NaN where unknown, to a total variance of 1, raising the faint components."""
    centred = np.nan_to_num(spectra - np.nanmean(spectra, axis=1, keepdims=True)).astype(float)
    variances, axes = np.linalg.eigh(product(centred, centred.T) / np.count_nonzero(~np.isnan(spectra[0])))
    spreads = np.sqrt(np.maximum(variances, _FAINTEST_LOOK * variances[-1] + np.finfo(np.float32).tiny))
    return (axes / np.sqrt(spreads * spreads.sum())).T.astype(np.float32)


def _looks(to_looks: np.ndarray, guides: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """(look, row, column): ground is alike if it looks alike in the reference, and is expected to do so now."""
    smoothed = box_sum(compressed(guides)) / box_sum(np.ones(guides.shape[1:], np.float32))
    before = product(to_looks, smoothed.reshape(len(guides), -1)).reshape(guides.shape)
    return _LOOK_WEIGHT * np.concatenate([before, trend / np.float32(np.sqrt(len(trend)))])


def _texture(values: np.ndarray) -> np.ndarray:
    """The mean squared step along rows, round each pixel."""
    steps = np.full(values.shape[1:], np.nan, np.float32)
    steps[:, _TEXTURE_LAG:] = np.square(values[..., _TEXTURE_LAG:] - values[..., :-_TEXTURE_LAG]).mean(axis=0)
    _, wide = local_means(*half_sums(steps), _TEXTURE_LEVEL)
    return enlarge(wide, steps.shape)
