"""What the other bands do not explain. The scene is shared between bands, and a fault is not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.sampling import thin
from .levels import Level

_LARGEST_GROUP = 8  # bands that predict each other; in a cube, farther bands add cost and little else
_LEAST_COVER = 0.6  # of the best-covered band's pixels, for a band to serve in a group
_MOST_SAMPLES = 6000
_SAMPLES_PER_BAND = 30  # with fewer, a band is left to its neighbours
_ROUNDS = 4
_OUTLYING = 4  # times the median squared distance, beyond which a sample's weight falls
_RIDGE = 1e-3  # of each band's variance, so that copies of a band can be inverted


def band_groups(cover: dict[int, int]) -> list[list[int]]:
    """Runs of adjacent bands, given each band's good pixels. A band that is largely empty stands alone."""
    enough = _LEAST_COVER * max(cover.values(), default=0)
    full = [band for band, count in cover.items() if count and count >= enough]
    sparse = [[band] for band, count in cover.items() if 0 < count < enough]
    if not full:
        return sparse
    return [each.tolist() for each in np.array_split(full, math.ceil(len(full) / _LARGEST_GROUP))] + sparse


@dataclass(frozen=True)
class BandModel:
    """Predicts any local difference d of one band from the same difference in the other bands of its group:

        residual[b] = d[b] − Σ_{j≠b} β[b, j] · d[j] = (weights @ d)[b],   weights[b] = P[b] / P[b, b],

    where P is the inverse of a robust covariance of the steps between neighbours. Alone, a band is its own residual.
    """

    weights: np.ndarray  # (band, band)

    @classmethod
    def fit(cls, images: np.ndarray) -> BandModel:
        """From (band, row, column), NaN where not good."""
        bands = len(images)
        steps = _sampled_steps(images)
        if bands == 1 or steps.shape[1] < _SAMPLES_PER_BAND * bands:
            return cls(np.eye(bands, dtype=np.float32))
        trust = np.ones(steps.shape[1])
        for _ in range(_ROUNDS):
            covariance = (steps * trust) @ steps.T / trust.sum()
            variances = np.maximum(np.diag(covariance), np.finfo(np.float32).eps)
            precision = np.linalg.inv(covariance + _RIDGE * np.diag(variances))
            distances = np.sum(steps * (precision @ steps), axis=0)
            limit = _OUTLYING * np.median(distances)
            trust = (limit / np.maximum(distances, limit)) ** 2
        return cls((precision / np.diag(precision)[:, None]).astype(np.float32))

    def residual(self, differences: np.ndarray, band: int) -> np.ndarray:
        """One band's residual, from (band, ...) differences. A band that is missing predicts no difference."""
        known = np.where(np.isnan(differences), 0, differences)
        known[band] = differences[band]
        return np.tensordot(self.weights[band], known, 1)


def _sampled_steps(images: np.ndarray) -> np.ndarray:
    """(band, sample): steps down and to the right that all bands have, and that are not 0 in all."""
    _, rows, columns = images.shape
    flat = images.reshape(len(images), -1)
    places = thin(np.arange(max(rows - 1, 0) * columns), _MOST_SAMPLES // 2)
    places = places[places % columns < columns - 1]
    steps = np.hstack([flat[:, places + shift] - flat[:, places] for shift in (1, columns)]).astype(float)
    return steps[:, np.isfinite(steps).all(axis=0) & steps.any(axis=0)]


@dataclass(frozen=True)
class Evidence:
    """A group of bands in one window. Arrays are (band, row, column), NaN where not good, in units of contrast."""

    images: np.ndarray
    residuals: np.ndarray  # the model applied to the images, so any difference of these is that difference's residual
    model: BandModel
    dark: np.ndarray  # (band,): the level that a twentieth of each band is below

    @classmethod
    def of(cls, images: Sequence[np.ndarray], levels: Sequence[Level]) -> Evidence:
        """From stored values. A residual is NaN where any band of the group is missing."""
        standard = np.empty((len(images), *images[0].shape), np.float32)
        for index, level in enumerate(levels):
            standard[index] = level.standardise(images[index])
        model = BandModel.fit(standard)
        residuals = np.tensordot(model.weights, standard, 1) if len(images) > 1 else standard
        dark = np.array([(level.dark - level.centre) / level.contrast for level in levels])
        return cls(standard, residuals, model, dark)

    @property
    def single(self) -> bool:
        return len(self.images) == 1

    def transposed(self) -> Evidence:
        return Evidence(self.images.swapaxes(1, 2), self.residuals.swapaxes(1, 2), self.model, self.dark)

    def discard(self, band: int, mask: np.ndarray) -> None:
        """Takes faulty pixels out, so that they are not found again or blamed on another band."""
        self.images[band][mask] = np.nan
        self.residuals[:, mask] = np.nan


def gather(images: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """images[..., rows, columns], NaN beyond the edges."""
    height, width = images.shape[-2:]
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    return np.where(inside, images[..., rows * inside, columns * inside], np.nan)


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The median of what is not NaN, or NaN. For short axes this is far quicker than numpy's, and never warns."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1)[..., None]
    low, high = (np.take_along_axis(ordered, np.maximum(index, 0), -1) for index in ((count - 1) // 2, count // 2))
    return ((low + high) / 2)[..., 0]


def mean(values: np.ndarray, axis: int | Sequence[int] | None = None) -> np.ndarray:
    """The mean of what is not NaN, or NaN, without a warning."""
    axes = tuple(axis) if isinstance(axis, Sequence) else axis
    known = ~np.isnan(values)
    count = known.sum(axis=axes)
    return np.where(known, values, 0).sum(axis=axes) / np.where(count, count, np.nan)
