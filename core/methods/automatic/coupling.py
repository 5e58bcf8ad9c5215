"""Fills the pixels that some bands have and others lack, for any mix of masks.

Steps between neighbouring pixels are taken to be Gaussian across the bands, with precision Q. The estimate minimises
Σ (xₚ − x_q)ᵀ Q (xₚ − x_q) over neighbours p and q: each band is smooth, except where the others show an edge.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ...numerics.blas import product
from ...numerics.sampling import thin
from ...numerics.solving import conjugate_gradients

_ITERATIONS = 30
_SPARSE_SHARE = 0.005  # of the precision's entries in use at a pixel, below which a sparse system is quicker


def couple(values: np.ndarray, good: np.ndarray, check: Callable[[], None]) -> None:
    """Improves, in place, a smooth first fill of `values` wherever at least one band is `good`."""
    bands = np.flatnonzero(good.any(axis=(1, 2)))
    known, width = good[bands].reshape(len(bands), -1), good.shape[2]
    present = known.any(axis=0)
    pixels = np.flatnonzero(present & ~known.all(axis=0))
    if not len(pixels):
        return
    laplacian, free = _laplacian(pixels, present, width), np.ascontiguousarray(~known[:, pixels].T)
    table = np.ascontiguousarray(values.reshape(len(values), -1)[bands].T)
    first, second = _neighbouring_pairs(present, width)
    measured = known[:, first] & known[:, second]
    complete = measured.all(axis=0)
    # With too few complete pairs, a second round takes the covariance from the first round's result.
    rounds = [measured & complete] if complete.sum() > 200 + 5 * len(bands) else [measured, np.ones_like(measured)]
    among = laplacian[:, pixels]
    for usable in rounds:
        check()
        precision = _precision((table[first] - table[second]).T, usable)
        table[pixels] += _solve(among, precision, product(laplacian @ table, -precision), free, check)
    values.reshape(len(values), -1)[np.ix_(bands, pixels)] = table[pixels].T


def _laplacian(pixels: np.ndarray, present: np.ndarray, width: int) -> sparse.csr_matrix:
    """From all pixels to these: the sum of each one's differences from its `present` neighbours."""
    columns = pixels % width
    inside = np.stack([pixels >= width, pixels < len(present) - width, columns > 0, columns < width - 1], axis=1)
    neighbours = np.where(inside, pixels[:, None] + [-width, width, -1, 1], pixels[:, None])
    linked = (inside & present[neighbours]).astype(np.float32)
    weights, places = np.column_stack([linked.sum(axis=1), -linked]), np.column_stack([pixels, neighbours])
    starts = np.arange(0, weights.size + 1, 5)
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
    system = laplacian[pixels][:, pixels].tocoo()
    system.data *= precision[bands[system.row], bands[system.col]]
    scaling, change = partial(np.multiply, 1 / (degree[pixels] * precision[bands, bands])), np.zeros_like(pull)
    change[pixels, bands] = conjugate_gradients(system.tocsr().dot, pull[pixels, bands], scaling, _ITERATIONS, check)
    return change


def _neighbouring_pairs(present: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    starts = thin(np.flatnonzero(present), 10_000)
    across, down = starts[starts % width < width - 1], starts[starts + width < len(present)]
    first, second = np.concatenate([across, down]), np.concatenate([across + 1, down + width])
    return first[present[second]], second[present[second]]


def _precision(steps: np.ndarray, usable: np.ndarray) -> np.ndarray:
    steps, counts = steps.astype(float) * usable, usable.astype(float)
    covariance = product(steps, steps.T) / np.maximum(product(counts, counts.T), 1)
    spreads = np.sqrt(np.diag(covariance)) + 1e-4
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    # Pairs from different pixels can give negative variances, whose size shows how noisy the rest are.
    variances = np.maximum(variances, max(1e-3, -2 * variances[0]))
    return ((axes / variances) @ axes.T / np.outer(spreads, spreads)).astype(np.float32)
