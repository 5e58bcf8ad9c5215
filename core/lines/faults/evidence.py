"""A group of bands in one cell, and what each leaves unexplained in the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..residual import FEATURE_LAG, bands_disagree, residual_maker, shows_alone, step_covariance
from .levels import Level

_LARGEST_GROUP = 8  # bands that predict each other; in a cube, farther bands add cost and little else
SAMPLE_STEP = 7  # rows and columns between the steps that give a median
_MOSTLY = 0.75
_LEAST_COVER = 0.6  # of the best-covered band's pixels, for a band to serve in a group


def band_groups(cover: dict[int, int]) -> list[list[int]]:
    """Runs of adjacent bands, given each band's good pixels. A band that is largely empty stands alone."""
    enough = _LEAST_COVER * max(cover.values(), default=0)
    full = [band for band, count in cover.items() if count and count >= enough]
    sparse = [[band] for band, count in cover.items() if 0 < count < enough]
    if not full:
        return sparse
    return [each.tolist() for each in np.array_split(full, math.ceil(len(full) / _LARGEST_GROUP))] + sparse


@dataclass(frozen=True)
class Evidence:
    """Arrays are (band, row, column), NaN where not good, in units of contrast."""

    images: np.ndarray
    residuals: np.ndarray  # of the images, so any difference of these is that difference's residual
    to_residual: np.ndarray  # (band, band)
    features: np.ndarray  # (band, band): the covariance of things on the ground
    usual_steps: np.ndarray  # (band,): the median size of those between neighbours

    @classmethod
    def of(cls, images: Sequence[np.ndarray], levels: Sequence[Level]) -> Evidence:
        """From stored values. A residual is NaN where any band of the group is missing."""
        standard = np.empty((len(images), *images[0].shape), np.float32)
        for index, level in enumerate(levels):
            standard[index] = level.standardise(images[index])
        usual = np.array([usual_size(np.diff(image[::SAMPLE_STEP])) for image in standard])
        if len(images) == 1:
            return cls(standard, standard, np.ones((1, 1), np.float32), np.ones((1, 1)), usual)
        to_residual = residual_maker(step_covariance(standard)).astype(np.float32)
        residuals = np.tensordot(to_residual, standard, 1)
        return cls(standard, residuals, to_residual, step_covariance(standard, FEATURE_LAG), usual)

    @property
    def single(self) -> bool:
        return len(self.images) == 1

    def transposed(self) -> Evidence:
        return replace(self, images=self.images.swapaxes(1, 2), residuals=self.residuals.swapaxes(1, 2))

    def residual(self, differences: np.ndarray, band: int) -> np.ndarray:
        """One band's residual, from (band, ...) differences. A band that is missing predicts no difference."""
        known = np.where(np.isnan(differences), 0, differences)
        known[band] = differences[band]
        return np.tensordot(self.to_residual[band], known, 1)

    def disagree(self, differences: np.ndarray) -> np.ndarray:
        """(...,): whether the bands are a witness against these (band, ...) differences."""
        return bands_disagree(np.where(np.isnan(differences), 0, differences), self.features) & _seen(differences)

    def mostly_disagree(self, detail: np.ndarray) -> bool:
        """The same for all of the (band, ...) detail together, of which the larger counts more."""
        sizes = np.nansum(np.square(detail), axis=0)
        return bool(np.sum(sizes * self.disagree(detail)) > _MOSTLY * sizes.sum())

    def alone(self, differences: np.ndarray) -> np.ndarray:
        """(...,): the same, with nothing to be seen in most of the bands."""
        return shows_alone(np.where(np.isnan(differences), 0, differences), self.features) & _seen(differences)

    def discard(self, band: int, mask: np.ndarray) -> None:
        """Takes faulty pixels out, so that they are not found again or blamed on another band."""
        self.images[band][mask] = np.nan
        self.residuals[:, mask] = np.nan


def _seen(differences: np.ndarray) -> np.ndarray:
    """(...,): whether most of the bands are there. One that is missing is no witness."""
    return np.isnan(differences).mean(axis=0) < 0.5


def usual_size(steps: np.ndarray) -> float:
    """The median size of a sample of the steps that are known, or 0."""
    sample = steps[:, ::SAMPLE_STEP].ravel()
    return float(np.nan_to_num(median(np.abs(sample)))) if sample.size else 0.0


def gather(images: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """images[..., rows, columns], NaN beyond the edges."""
    height, width = images.shape[-2:]
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    if inside.all():
        return images[..., rows, columns]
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
