"""Errors of a restored raster against the truth, from sums that add up block by block."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

HALO = 5  # of SSIM's window
Scores = dict[str, float]


def gradient(image: np.ndarray) -> np.ndarray:
    """Central differences over the last two axes, as complex numbers: along the row + i · down the column."""
    down, along = (np.gradient(image, axis=axis) if image.shape[axis] > 1 else 0 * image for axis in (-2, -1))
    return along + 1j * down


def similarity(truth: np.ndarray, restored: np.ndarray, data_range: float) -> np.ndarray:
    """The SSIM map of Wang, Bovik, Sheikh and Simoncelli, with their 11×11 Gaussian window, over pixels both have."""
    both = ~np.isnan(truth) & ~np.isnan(restored)
    x, y = np.where(both, truth, 0), np.where(both, restored, 0)
    weight, *sums = (
        ndimage.gaussian_filter(each, 1.5, truncate=3.5) for each in (both * 1.0, x, y, x * x, y * y, x * y)
    )
    mx, my, xx, yy, xy = (each / np.maximum(weight, 1e-12) for each in sums)
    c1, c2 = (0.01 * data_range) ** 2, (0.03 * data_range) ** 2
    return (2 * mx * my + c1) * (2 * (xy - mx * my) + c2) / ((mx**2 + my**2 + c1) * (xx - mx**2 + yy - my**2 + c2))


def spectral_angles(truth: np.ndarray, restored: np.ndarray) -> np.ndarray:
    """Degrees between (band, ...) spectra; NaN for a spectrum of zeros."""
    x, y = (each / np.where(length := np.linalg.norm(each, axis=0), length, np.nan) for each in (truth, restored))
    return np.degrees(2 * np.arctan2(np.linalg.norm(x - y, axis=0), np.linalg.norm(x + y, axis=0)))


def normalised_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first - second) / np.where(first + second, first + second, np.nan)


def pair_sums(truth: np.ndarray, restored: np.ndarray, centre: float = 0) -> np.ndarray:
    """For values of one band. `centre` is any value near their mean, which keeps the correlation exact."""
    both = ~np.isnan(truth) & ~np.isnan(restored)
    x, y = truth[both] - centre, restored[both] - centre
    return np.array([len(x), *map(np.sum, (x, y, x * x, y * y, x * y, (y - x) ** 2, np.abs(y - x), truth[both] ** 2))])


def pair_scores(sums: np.ndarray) -> Scores:
    x, y, xx, yy, xy, squares, sizes, power = sums[1:9] / (sums[0] or np.nan)
    spreads = np.sqrt(max(xx - x * x, 0) * max(yy - y * y, 0))
    return {
        "rmse": np.sqrt(squares),
        "mae": sizes,
        "bias": y - x,
        "correlation": np.clip((xy - x * y) / (spreads or np.nan), -1, 1),
        "relative_error": 100 * np.sqrt(squares / (power or np.nan)),  # Protasov's equation (10), in per cent
    }


def band_sums(truth: np.ndarray, restored: np.ndarray, chosen: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """For the `chosen` pixels of one band, with their surroundings; `span` is the truth's least and greatest value."""
    chosen = chosen & ~np.isnan(truth)
    scored = chosen & ~np.isnan(restored)
    if not chosen.any():
        return np.zeros(13)
    edges = (np.abs(gradient(restored)) - np.abs(gradient(truth)))[scored]
    alike = similarity(truth, restored, span[1] - span[0] or 1)[scored].sum()
    extras = [np.count_nonzero(chosen & ~scored), alike, np.count_nonzero(~np.isnan(edges)), np.nansum(edges**2)]
    return np.concatenate([pair_sums(truth[scored], restored[scored], sum(span) / 2), extras])


def band_scores(sums: np.ndarray, data_range: float) -> Scores:
    scores, (unfilled, alike, edges, edge_squares) = pair_scores(sums), sums[9:]
    return {
        "pixels": int(sums[0]),
        "unfilled": int(unfilled),
        **scores,
        "psnr": 20 * np.log10(data_range / scores["rmse"]) if scores["rmse"] and data_range else np.inf,
        "ssim": alike / (sums[0] or np.nan),
        "gradient_error": np.sqrt(edge_squares / (edges or np.nan)),
    }


def overall_scores(sums: np.ndarray, bands: list[Scores]) -> Scores:
    """Errors pool all pixels. Correlation, PSNR and SSIM depend on a band's range, so they are means over bands."""
    scores = band_scores(sums.sum(axis=0), 1)
    for name in ("correlation", "psnr", "ssim"):
        values = [band[name] for band in bands if np.isfinite(band[name])]
        scores[name] = float(np.mean(values)) if values else np.nan
    return scores
