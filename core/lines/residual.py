"""What the other bands do not explain. The scene is shared between bands, and a fault is not.

With P the inverse covariance of the scene's steps between neighbours, any local difference d of the bands has

    residual[b] = d[b] − Σ_{j≠b} β[b, j] · d[j] = (P d)[b] / P[b, b].

Alone, a band is its own residual.
"""

from __future__ import annotations

import numpy as np

from ..numerics.sampling import thin

FEATURE_LAG = 5  # pixels; steps over so many show the things on the ground, and little of the noise
_OWN_NOISE = 1e-4  # the least share of a band's noise that no other band explains, even a copy of it
_ROUNDING = 1e-12  # the variance that single precision leaves in values of about 1
_SCARCE = 0.003  # and this much more for each band, over the number of measurements
_ROUNDS = 4
_OUTLYING = 4  # times the median squared distance, beyond which a sample's weight falls
_MOST_SAMPLES = 6000
_SAMPLES_PER_BAND = 8  # with fewer, the bands are taken as independent
_ECHO = 0.35  # the share of its size that a real thing shows in other bands
_FEW_BANDS = 1 / 3
_DISAGREEING = 1.4  # a fault in one band reaches this if the others explain three tenths of its variance


def covariance(samples: np.ndarray, freedom: float) -> np.ndarray:
    """(band, band) from (..., band, sample) values about 0. It can always be inverted."""
    table = np.moveaxis(samples, -2, 0).reshape(samples.shape[-2], -1).astype(float)
    plain = table @ table.T / freedom
    own = _OWN_NOISE + _SCARCE * len(table) / freedom
    return plain + np.diag(own * np.diag(plain) + _ROUNDING * (1 + np.trace(plain)))


def robust_covariance(samples: np.ndarray) -> np.ndarray:
    """The same for (band, sample) values, of which a few may be faults."""
    weights = np.ones(samples.shape[1])
    for _ in range(_ROUNDS):
        estimate = covariance(samples * np.sqrt(weights), weights.sum())
        distances = np.sum((whitener(estimate) @ samples) ** 2, axis=0)
        limit = _OUTLYING * np.median(distances) + _ROUNDING
        weights = (limit / np.maximum(distances, limit)) ** 2
    return estimate


def step_covariance(images: np.ndarray, lag: int = 1, along_only: bool = False) -> np.ndarray:
    """That of the steps over `lag` pixels in (band, row, column) images, which are NaN where unknown."""
    bands, rows, columns = images.shape
    down, along = np.divmod(thin(np.arange(max(rows - lag, 0) * columns), _MOST_SAMPLES // 2), columns)
    down, along = down[along < columns - lag], along[along < columns - lag]
    ends = [images[:, down, along + lag], images[:, down + lag, along]][: 1 if along_only else 2]
    steps = np.hstack([each.astype(float) - images[:, down, along] for each in ends])
    steps = steps[:, np.isfinite(steps).all(axis=0) & steps.any(axis=0)]
    return robust_covariance(steps) if steps.shape[1] >= _SAMPLES_PER_BAND * bands else np.eye(bands)


def residual_maker(noise: np.ndarray) -> np.ndarray:
    """The (band, band) matrix that takes from each band its least-squares prediction from the others."""
    precision = np.linalg.inv(noise)
    return precision / np.diag(precision)[:, None]


def unexplained(noise: np.ndarray) -> np.ndarray:
    """(band,): the standard deviation of that residual, as a share of the band's own."""
    return 1 / np.sqrt(np.diag(np.linalg.inv(noise)) * np.diag(noise))


def whitener(noise: np.ndarray) -> np.ndarray:
    """The (band, band) matrix that makes the noise of the bands independent, with variance 1."""
    return np.linalg.inv(np.linalg.cholesky(noise))


def bands_disagree(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(...,): whether the other bands are a witness against these (band, ...) differences.

    They are if the differences are less likely where the bands agree as the scene's do than were they independent.
    A road or a roof is more likely so. In a single band, or in bands that have nothing in common, all is alike.
    """
    together = np.sum(np.tensordot(whitener(noise), differences, 1) ** 2, axis=0)
    apart = np.tensordot(1 / np.diag(noise), differences**2, 1)
    return together > _DISAGREEING * apart


def shows_alone(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(...,): the stronger witness. The bands disagree, and most of them show nothing."""
    sizes = np.abs(differences)
    showing = np.count_nonzero(sizes > _ECHO * sizes.max(axis=0), axis=0)
    return bands_disagree(differences, noise) & (showing <= max(_FEW_BANDS * len(sizes), 1))
