"""Fills the pixels that some bands have and others lack, for any mix of masks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ...numerics.blas import product
from ...numerics.sampling import thin
from ...numerics.solving import conjugate_gradients

_ITERATIONS = 30  # each carries news one pixel farther, and the smooth first fill has done the long range
_SPARSE_SHARE = 0.005  # of the precision's entries in use at a pixel, below which a sparse system is quicker
_ROWS_AT_ONCE = 20_000  # of the sparse system, so that its indices take a few megabytes
_SAMPLED_PIXELS = 10_000  # each gives two steps; together they give correlations to about ±0.01
_FEWEST_PAIRS, _PAIRS_PER_BAND = 200, 5  # complete pairs that a covariance needs, if it is to be inverted
_LEAST_SPREAD = 1e-4  # of a standardised band's steps; guards a division for a constant band
_LEAST_VARIANCE = 1e-3  # along an axis of the correlations: no mix of bands is trusted to be smoother than this


def couple(values: np.ndarray, good: np.ndarray, check: Callable[[], None]) -> None:
    """Improves, in place, a smooth first fill of `values` wherever at least one band is `good`.

    Both are (band, row, column). Steps between neighbouring pixels are taken to be Gaussian across the bands, with
    a precision Q, (band, band). The estimate minimises

        Σ (x[p] − x[q])ᵀ · Q · (x[p] − x[q])    over neighbours p and q,

    so each band is smooth, except where the others show an edge.
    """
    bands = np.flatnonzero(good.any(axis=(1, 2)))
    known, width = good[bands].reshape(len(bands), -1), good.shape[2]
    present = known.any(axis=0)
    pixels = np.flatnonzero(present & ~known.all(axis=0))
    if not len(pixels):
        return
    laplacian = _laplacian(pixels, present, width)
    free = np.ascontiguousarray(~known[:, pixels].T)
    table = np.ascontiguousarray(values.reshape(len(values), -1)[bands].T)
    first, second = _neighbouring_pairs(present, width)
    among = laplacian[:, pixels]
    for usable in _rounds(known[:, first] & known[:, second]):
        check()
        precision = _precision((table[first] - table[second]).T, usable)
        table[pixels] += _solve(among, precision, product(laplacian @ table, -precision), free, check)
    for band, estimates in zip(bands, table[pixels].T):
        values[band].reshape(-1)[pixels] = estimates


def _rounds(measured: np.ndarray) -> list[np.ndarray]:
    """For each round, the (band, pair) steps that give the covariance.

    With too few complete pairs, a second round takes it from the first round's result.
    """
    complete = measured.all(axis=0)
    if complete.sum() > _FEWEST_PAIRS + _PAIRS_PER_BAND * len(measured):
        return [measured & complete]
    return [measured, np.ones_like(measured)]


def _laplacian(pixels: np.ndarray, present: np.ndarray, width: int) -> sparse.csr_matrix:
    """From all pixels to these: the sum of each one's differences from its `present` neighbours."""
    columns = pixels % width
    inside = np.stack([pixels >= width, pixels < len(present) - width, columns > 0, columns < width - 1], axis=1)
    neighbours = np.where(inside, pixels[:, None] + [-width, width, -1, 1], pixels[:, None])
    linked = (inside & present[neighbours]).astype(np.float32)
    weights = np.column_stack([linked.sum(axis=1), -linked])
    places = np.column_stack([pixels, neighbours])
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    matrix = sparse.csr_matrix((weights.ravel(), places.ravel(), starts), (len(pixels), len(present)))
    matrix.eliminate_zeros()
    return matrix


def _solve(
    laplacian: sparse.csr_matrix, precision: np.ndarray, pull: np.ndarray, free: np.ndarray, check: Callable[[], None]
) -> np.ndarray:
    """The (pixel, band) x, 0 unless `free`, for which laplacian · x · precision = pull at the free entries."""
    degree = np.maximum(laplacian.diagonal(), 1)
    if np.mean(free.sum(axis=1) ** 2) > _SPARSE_SHARE * len(precision) ** 2:
        scaling = partial(np.multiply, free / (degree[:, None] * np.diag(precision)))
        return conjugate_gradients(lambda x: product(laplacian @ x, precision), pull, scaling, _ITERATIONS, check)
    # A cube has lost few of its bands at any pixel, so a system of only the free entries is far smaller.
    pixels, bands = np.nonzero(free)
    system = laplacian[pixels][:, pixels]
    for first in range(0, len(pixels), _ROWS_AT_ONCE):
        check()
        starts = system.indptr[first : first + _ROWS_AT_ONCE + 1]
        entries = slice(starts[0], starts[-1])
        own_bands = np.repeat(bands[first : first + _ROWS_AT_ONCE], np.diff(starts))
        system.data[entries] *= precision[own_bands, bands[system.indices[entries]]]
    scaling = partial(np.multiply, 1 / (degree[pixels] * precision[bands, bands]))
    change = np.zeros_like(pull)
    change[pixels, bands] = conjugate_gradients(system.dot, pull[pixels, bands], scaling, _ITERATIONS, check)
    return change


def _neighbouring_pairs(present: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second pixel of a sample of pairs, side by side or one above the other."""
    starts = thin(np.flatnonzero(present), _SAMPLED_PIXELS)
    across, down = starts[starts % width < width - 1], starts[starts + width < len(present)]
    first, second = np.concatenate([across, down]), np.concatenate([across + 1, down + width])
    return first[present[second]], second[present[second]]


def _precision(steps: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Q, from (band, pair) steps."""
    counts = usable.astype(np.float32)
    steps = steps * counts
    covariance = product(steps, steps.T).astype(float) / np.maximum(product(counts, counts.T), 1)
    spreads = np.sqrt(np.diag(covariance)) + _LEAST_SPREAD
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    # Pairs from different pixels can give negative variances, whose size shows how noisy the rest are.
    variances = np.maximum(variances, max(_LEAST_VARIANCE, -2 * variances[0]))
    return ((axes / variances) @ axes.T / np.outer(spreads, spreads)).astype(np.float32)
