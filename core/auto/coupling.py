"""Fills the pixels that some bands have and others lack, for any mix of masks.

Steps between neighbouring pixels are taken to be Gaussian across the bands, with precision Q. The estimate minimises
Σ (xₚ − x_q)ᵀ Q (xₚ − x_q) over neighbours p and q: each band is smooth, except where the others show an edge.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from .._blas import product
from ..sampling import thin
from ..solving import conjugate_gradients

_ITERATIONS = 30


def couple(values: np.ndarray, good: np.ndarray, check: Callable[[], None]) -> None:
    """Improves, in place, a smooth first fill of `values` wherever at least one band is `good`."""
    bands = np.flatnonzero(good.any(axis=(1, 2)))
    known, width = good[bands].reshape(len(bands), -1), good.shape[2]
    present = known.any(axis=0)
    pixels = np.flatnonzero(present & ~known.all(axis=0))
    if not len(pixels):
        return
    rows, columns = np.divmod(pixels, width)
    inside = np.stack([rows > 0, rows < good.shape[1] - 1, columns > 0, columns < width - 1], axis=1)
    neighbours = np.where(inside, pixels[:, None] + [-width, width, -1, 1], pixels[:, None])
    linked = inside & present[neighbours]
    index = np.full(len(present), -1)
    index[pixels] = np.arange(len(pixels))
    among = linked & (index[neighbours] >= 0)
    degree = np.maximum(linked.sum(axis=1), 1).astype(np.float32)
    links = (np.ones(among.sum(), np.float32), (np.nonzero(among)[0], index[neighbours[among]]))
    laplacian = (sparse.diags(degree) - sparse.csr_matrix(links, (len(pixels),) * 2)).tocsr()
    free = np.ascontiguousarray(~known[:, pixels].T)

    flat = values.reshape(len(values), -1)
    first, second = _neighbouring_pairs(present, width)
    measured = known[:, first] & known[:, second]
    complete = measured.all(axis=0)
    # With too few complete pairs, a second round takes the covariance from the first round's result.
    rounds = [measured & complete] if complete.sum() > 200 + 5 * len(bands) else [measured, np.ones_like(measured)]
    for usable in rounds:
        precision = _precision(flat[np.ix_(bands, first)] - flat[np.ix_(bands, second)], usable)
        own = flat[np.ix_(bands, pixels)]
        pull = np.zeros_like(own)
        for side in range(4):
            pull += (flat[np.ix_(bands, neighbours[:, side])] - own) * linked[:, side]
        scaling = partial(np.multiply, free / (degree[:, None] * np.diag(precision)))
        change = conjugate_gradients(
            lambda x, q=precision: product(laplacian @ x, q), pull.T @ precision, scaling, _ITERATIONS, check
        )
        flat[np.ix_(bands, pixels)] = own + change.T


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
