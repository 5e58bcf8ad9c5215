"""Fits a Gaussian to samples with holes in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..numerics.blas import product
from ..numerics.solving import conjugate_gradients

_SHRINKAGE = 0.003  # of each variance, added to it; keeps nearly equal dates apart
_SHRINKAGE_PER_VARIABLE = 0.3  # more of it, times the variables for each sample
_LEAST_VARIANCE = 1e-5  # of standardised values; keeps a constant date invertible
_ROUNDS, _ROUNDS_AVERAGED = 10, 4  # of EM; the last few are averaged, since each is a random draw
_ITERATIONS = 12  # of conjugate gradients for each draw


@dataclass(frozen=True)
class Gaussian:
    mean: np.ndarray  # (variable,)
    precision: np.ndarray  # (variable, variable)


def fit_gaussian(samples: np.ndarray, check: Callable[[], None]) -> Gaussian:
    """x ~ N(mean, precision⁻¹), by stochastic EM, from (sample, variable) values with NaN among them."""
    samples = samples[~np.isnan(samples).all(axis=1)]
    hidden, rng, count = np.isnan(samples), np.random.default_rng(0), samples.shape[1]
    if len(samples) < 2:
        return Gaussian(np.zeros(count, np.float32), np.eye(count, dtype=np.float32))
    seen = np.maximum((~hidden).sum(axis=0), 1)
    mean = (np.nansum(samples, axis=0) / seen).astype(np.float32)
    centred = np.nan_to_num(samples - mean)
    covariance = product(centred.T, centred) / np.sqrt(np.outer(seen, seen))
    shrinkage = _SHRINKAGE + _SHRINKAGE_PER_VARIABLE * count / len(samples)
    history = []
    for _ in range(_ROUNDS):
        complete = _completed(samples - mean, _shrunk(covariance, shrinkage), rng, check)
        shift = complete.mean(axis=0)
        mean += shift
        covariance = product(complete.T, complete).astype(float) / len(complete) - np.outer(shift, shift)
        history.append(covariance)
    covariance = _shrunk(np.mean(history[-_ROUNDS_AVERAGED:], axis=0), shrinkage)
    return Gaussian(mean, np.linalg.inv(covariance).astype(np.float32))


def _shrunk(covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    return covariance + np.diag(shrinkage * np.diag(covariance) + _LEAST_VARIANCE)


def _completed(
    centred: np.ndarray, covariance: np.ndarray, rng: np.random.Generator, check: Callable[[], None]
) -> np.ndarray:
    """A draw from the prior, moved to agree with what was seen, is a draw from the posterior."""
    precision = np.linalg.inv(covariance).astype(np.float32)
    root = np.linalg.cholesky(covariance).T.astype(np.float32)
    draw = product(rng.standard_normal(centred.shape, np.float32), root)
    known = np.nan_to_num(centred - draw)
    scaling = partial(np.multiply, np.isnan(centred) / np.diag(precision))
    apply = partial(product, second=precision)
    return draw + known + conjugate_gradients(apply, product(-known, precision), scaling, _ITERATIONS, check)
