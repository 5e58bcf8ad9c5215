"""Conjugate gradients on arrays of any shape. Unlike scipy's, it stays in single precision and can be cancelled."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_CONVERGED = 1e-6  # of the first squared residual: three digits, which is as many as the data have


def conjugate_gradients(
    apply: Callable[..., np.ndarray],
    right: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    iterations: int,
    check: Callable[[], None],
) -> np.ndarray:
    """Solves apply(x) = right. Entries that `precondition` always sets to 0 are held at 0."""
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
