"""Solvers for symmetric positive definite systems."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

_CONVERGED = 1e-6  # of the first squared residual: three digits, which is as many as the data have


def solve_positive(system: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Cholesky's method, in half the time of numpy's, which takes over where rounding has spoilt the system."""
    if system.size:
        _, solution, failed = lapack.dposv(system.T, right, lower=True)
        if not failed:
            return solution
    return np.linalg.solve(system, right)


def conjugate_gradients(
    apply: Callable[..., np.ndarray],
    right: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    iterations: int,
    check: Callable[[], None],
) -> np.ndarray:
    """Solves apply(x) = right. Entries that `precondition` always sets to 0 are held at 0.

    Unlike scipy's, it takes arrays of any shape, stays in single precision and can be cancelled.
    """
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    size = start = np.vdot(residual, direction)
    for _ in range(iterations):
        if size <= _CONVERGED * start:
            break
        check()
        response = apply(direction)
        step = size / np.vdot(direction, response)
        solution += step * direction
        response *= step
        residual -= response
        scaled = precondition(residual)
        size, earlier = np.vdot(residual, scaled), size
        direction *= size / earlier
        direction += scaled
    return solution
