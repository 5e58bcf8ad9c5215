"""Each pixel's fitted curve: the mean of the Gaussian process over the days, without its noise.

With x a pixel's filled dates, K their covariance and N their noise,

    curve(t) = k(t) · (K + N)⁻¹ · x

The variance is the process's, scaled by how well each of the pixel's dates is predicted from its others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..engine.estimating import Estimate, Estimator, Wrapper, repair_window
from ..engine.scene import Block
from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.sampling import search_blocks, thin
from .seasons import Calendar, fit_seasons, interpolated

_SAMPLE_SIDE, _SAMPLE_BLOCKS, _SAMPLE_PIXELS = 32, 6, 2000
_FEWEST_DATES = 4
_MOSTLY_KNOWN = 0.5  # of the sample; a date with less shapes no curve
_POOLED_DATES = 8  # the weight of everyone's scatter beside a pixel's own


@dataclass(frozen=True)
class _Curve:
    """For one band. Inside, values are (date, pixel)."""

    sources: np.ndarray  # the dates that it is fitted to
    weights: np.ndarray  # (date, source)
    variances: np.ndarray  # (date, 1), for a scatter of 1
    whitening: np.ndarray  # (source, source): gives the standardised errors of leaving each out
    scatter: float  # their mean square in the sample

    @classmethod
    def fitted(cls, values: np.ndarray, good: np.ndarray, calendar: Calendar, estimator: Estimator) -> _Curve | None:
        ground = good.any(axis=0)
        if not ground.any():
            return None
        values = values[:, thin(np.flatnonzero(ground), _SAMPLE_PIXELS)]
        sources = np.flatnonzero(good.any(axis=1) & (np.mean(~np.isnan(values), axis=1) > _MOSTLY_KNOWN))
        if len(sources) < _FEWEST_DATES:
            return None
        days = calendar.days[sources]
        images = _centred(days, values[sources])[0]
        unit = images.std() or 1
        seasons = fit_seasons(days, images / unit, calendar.known, estimator.problem.job.check, smooth=True)
        precision = np.linalg.inv(seasons.among(np.arange(len(days))))
        across = seasons.covariance(calendar.days, days)
        weights = across @ precision
        variances = seasons.covariance(days[:1], days[:1])[0] - np.sum(weights * across, axis=1)
        whitening = precision / np.sqrt(np.diag(precision))[:, None]
        scatter = float(np.mean(np.square(whitening @ images)))
        return cls(
            sources, weights.astype(np.float32), variances[:, None].clip(0), whitening.astype(np.float32), scatter
        )

    def through(self, days: np.ndarray, values: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        images, level = _centred(days[self.sources], values[self.sources])
        squares = np.square(product(self.whitening, images)).sum(axis=0)
        scatter = (squares + _POOLED_DATES * self.scatter) / (len(images) + _POOLED_DATES)
        inherited = product(self.weights**2, np.square(sigma[self.sources]))
        return product(self.weights, images) + level, np.sqrt(self.variances * scatter + inherited)


def _centred(days: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Less each pixel's mean, with straight lines across what is still empty; and that mean."""
    empty = np.isnan(values)
    holed = np.flatnonzero(empty.any(axis=0))
    values = values.copy()
    values[:, holed] = np.where(empty[:, holed], interpolated(days, values[:, holed]), values[:, holed])
    level = np.nan_to_num(values).mean(axis=0)
    return np.nan_to_num(values - level).astype(np.float32), level


class Smoothed(Wrapper):
    def __init__(self, inner: Estimator, calendar: Calendar, limits: np.ndarray) -> None:
        """`limits` are (band of a date, 2)."""
        super().__init__(inner.problem, inner)
        self._calendar, self._limits, problem = calendar, limits, inner.problem
        blocks = search_blocks(problem.scene, lambda block: block.good.any(), _SAMPLE_SIDE, _SAMPLE_BLOCKS, problem.job)
        filled = [repair_window(inner, block.window) for block in blocks]
        self._curves: list[_Curve | None] = [None] * calendar.depth
        if filled:
            values = np.concatenate([self._by_band(estimate.merged(block)) for block, estimate in filled], axis=2)
            good = np.concatenate([self._by_band(block.good) for block, _ in filled], axis=2)
            self._curves = [_Curve.fitted(*each, calendar, inner) for each in zip(values, good)]
        if all(self._curves):
            self.remarks = [*self.remarks, "Every value is the pixel's fitted curve, on measured dates too."]
        else:
            self.warnings = [*self.warnings, f"A band has under {_FEWEST_DATES} dates, so it was not smoothed."]

    def _by_band(self, array: np.ndarray) -> np.ndarray:
        """(band of a date, date, pixel)"""
        return array.reshape(len(self._calendar.days), self._calendar.depth, -1).swapaxes(0, 1)

    def repair(self, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
        block, estimate = self.inner.repair(surroundings, window)
        values, refitted = estimate.merged(block), block.good.copy()
        sigma = np.where(estimate.replaces(block), np.nan_to_num(estimate.standard_errors), np.float32(0))
        for curve, limits, *arrays in zip(self._curves, self._limits, *map(self._by_band, (values, sigma, refitted))):
            own, errors, good = arrays
            if curve is None:
                good[...] = False
                continue
            fitted, fitted_errors = curve.through(self._calendar.days, own, errors)
            good &= ~np.isnan(own[curve.sources]).all(axis=0)
            known = ~np.isnan(own) & ~np.isnan(own[curve.sources]).all(axis=0)
            np.copyto(own, fitted.clip(*limits), where=known, casting="same_kind")
            np.copyto(errors, fitted_errors, where=known, casting="same_kind")
        sigma[np.isnan(values)] = np.nan
        values[block.good & ~refitted] = np.nan
        return block, replace(estimate, values=values, sigma=sigma if self.gives_sigma else None, refitted=refitted)
