"""Errors of a restored raster against the truth, from sums that add up block by block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

import numpy as np
from scipy import ndimage

# The four constants of SSIM are those that Wang, Bovik, Sheikh and Simoncelli recommend.
_SSIM_SIGMA = 1.5
HALO = 5  # of SSIM's 11×11 window
_SSIM_K1, _SSIM_K2 = 0.01, 0.03
_LEAST_WEIGHT = 1e-12  # avoids 0/0 in a window with no pixels

Scores = dict[str, float]


def gradient(image: np.ndarray) -> np.ndarray:
    """Central differences over the last two axes, as complex numbers: along the row + i · down the column."""
    down, along = (np.gradient(image, axis=axis) if image.shape[axis] > 1 else 0 * image for axis in (-2, -1))
    return along + 1j * down


def similarity(truth: np.ndarray, restored: np.ndarray, data_range: float) -> np.ndarray:
    """The (row, column) map of SSIM, over the pixels that both images have.

        SSIM = (2·μx·μy + C₁)(2·σxy + C₂) / ((μx² + μy² + C₁)(σx² + σy² + C₂)),   Cᵢ = (Kᵢ · data_range)²

    The means, variances and covariance are taken in a Gaussian window.
    """
    both = ~np.isnan(truth) & ~np.isnan(restored)
    x, y = np.where(both, truth, 0), np.where(both, restored, 0)

    def blurred(image: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(image, _SSIM_SIGMA, truncate=HALO / _SSIM_SIGMA)

    weight = np.maximum(blurred(both * 1.0), _LEAST_WEIGHT)
    mean_x, mean_y, mean_xx, mean_yy, mean_xy = (blurred(each) / weight for each in (x, y, x * x, y * y, x * y))
    covariance = mean_xy - mean_x * mean_y
    variances = mean_xx - mean_x**2 + mean_yy - mean_y**2
    c1, c2 = (_SSIM_K1 * data_range) ** 2, (_SSIM_K2 * data_range) ** 2
    return (2 * mean_x * mean_y + c1) * (2 * covariance + c2) / ((mean_x**2 + mean_y**2 + c1) * (variances + c2))


def spectral_angles(truth: np.ndarray, restored: np.ndarray) -> np.ndarray:
    """Degrees between (band, ...) spectra; NaN for a spectrum of zeros."""
    x, y = _unit_vectors(truth), _unit_vectors(restored)
    # Unlike the arccosine of x·y, this keeps its digits at small angles.
    return np.degrees(2 * np.arctan2(np.linalg.norm(x - y, axis=0), np.linalg.norm(x + y, axis=0)))


def _unit_vectors(spectra: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(spectra, axis=0)
    return spectra / np.where(lengths, lengths, np.nan)


def normalised_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first - second) / np.where(first + second, first + second, np.nan)


@dataclass(frozen=True)
class PairSums:
    """Sums over pairs of a true value x and a restored value y. `PairSums()` holds no pairs."""

    pairs: int = 0
    x: float = 0.0
    y: float = 0.0
    xx: float = 0.0
    yy: float = 0.0
    xy: float = 0.0
    squared_error: float = 0.0
    absolute_error: float = 0.0
    squared_truth: float = 0.0

    @classmethod
    def of(cls, truth: np.ndarray, restored: np.ndarray, centre: float = 0) -> PairSums:
        """x and y are taken from `centre`. Any value near their mean keeps the correlation exact."""
        both = ~np.isnan(truth) & ~np.isnan(restored)
        x, y = truth[both] - centre, restored[both] - centre
        return cls(
            pairs=len(x),
            x=np.sum(x),
            y=np.sum(y),
            xx=np.sum(x * x),
            yy=np.sum(y * y),
            xy=np.sum(x * y),
            squared_error=np.sum((y - x) ** 2),
            absolute_error=np.sum(np.abs(y - x)),
            squared_truth=np.sum(truth[both] ** 2),
        )

    def __add__(self, other: PairSums) -> PairSums:
        return PairSums(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other))))

    def scores(self) -> Scores:
        count = self.pairs or np.nan
        mean_x, mean_y = self.x / count, self.y / count
        variance_x = max(self.xx / count - mean_x * mean_x, 0)
        variance_y = max(self.yy / count - mean_y * mean_y, 0)
        covariance = self.xy / count - mean_x * mean_y
        mean_squared_error, power = self.squared_error / count, self.squared_truth / count
        return {
            "rmse": np.sqrt(mean_squared_error),
            "mae": self.absolute_error / count,
            "bias": mean_y - mean_x,
            "correlation": np.clip(covariance / (np.sqrt(variance_x * variance_y) or np.nan), -1, 1),
            "relative_error": 100 * np.sqrt(mean_squared_error / (power or np.nan)),  # Protasov's (10), in per cent
        }


@dataclass(frozen=True)
class BandSums:
    """The sums behind all the scores of one band. `BandSums()` holds no pixels."""

    values: PairSums = field(default_factory=PairSums)
    unfilled: int = 0  # pixels with a true value and no restored one
    similarity: float = 0.0
    gradients: int = 0  # pixels at which both images have a gradient
    squared_gradient_error: float = 0.0

    @classmethod
    def of(cls, truth: np.ndarray, restored: np.ndarray, chosen: np.ndarray, low: float, high: float) -> BandSums:
        """For the `chosen` pixels of (row, column) images. The whole band's truth runs from `low` to `high`."""
        chosen = chosen & ~np.isnan(truth)
        if not chosen.any():
            return cls()
        scored = chosen & ~np.isnan(restored)
        gradient_errors = (np.abs(gradient(restored)) - np.abs(gradient(truth)))[scored]
        return cls(
            values=PairSums.of(truth[scored], restored[scored], centre=(low + high) / 2),
            unfilled=int(np.count_nonzero(chosen & ~scored)),
            similarity=similarity(truth, restored, high - low or 1)[scored].sum(),
            gradients=int(np.count_nonzero(~np.isnan(gradient_errors))),
            squared_gradient_error=np.nansum(gradient_errors**2),
        )

    def __add__(self, other: BandSums) -> BandSums:
        return BandSums(
            self.values + other.values,
            self.unfilled + other.unfilled,
            self.similarity + other.similarity,
            self.gradients + other.gradients,
            self.squared_gradient_error + other.squared_gradient_error,
        )

    def scores(self, data_range: float) -> Scores:
        scores = self.values.scores()
        return {
            "pixels": self.values.pairs,
            "unfilled": self.unfilled,
            **scores,
            "psnr": 20 * np.log10(data_range / scores["rmse"]) if scores["rmse"] and data_range else np.inf,
            "ssim": self.similarity / (self.values.pairs or np.nan),
            "gradient_error": np.sqrt(self.squared_gradient_error / (self.gradients or np.nan)),
        }


def pooled_scores(sums: Sequence[BandSums], bands: Sequence[Scores]) -> Scores:
    """Errors pool all pixels. Correlation, PSNR and SSIM depend on a band's range, so they are means over bands."""
    scores = sum(sums, BandSums()).scores(data_range=1)
    for name in ("correlation", "psnr", "ssim"):
        values = [band[name] for band in bands if np.isfinite(band[name])]
        scores[name] = float(np.mean(values)) if values else np.nan
    return scores
