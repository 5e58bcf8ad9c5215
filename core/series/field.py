"""The automatic method for a series: one Gaussian field over dates and places.

With x the values of a pixel on all dates, it minimises  Σ (xₚ − x_q)ᵀ Qₛ (xₚ − x_q) + κ Σ xₚᵀ Q xₚ  over the clouded
entries, where p and q are neighbours. Q alone is regression on the other dates. Qₛ copies their edges and texture,
and carries each date's own departure inward from the cloud's rim, so there is no seam.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..numerics.blas import product
from ..numerics.solving import conjugate_gradients

_KAPPA = 0.03  # κ: a date's own departure fades over about 1 / √κ pixels
_ITERATIONS_ALONE = 15  # of conjugate gradients, for each pixel by itself
_ITERATIONS_TOGETHER = 50  # and then with its neighbours


@dataclass(frozen=True)
class Field:
    bands: np.ndarray
    mean: np.ndarray
    levels: np.ndarray  # Q
    steps: np.ndarray  # Qₛ
    same_date: np.ndarray

    def fill(self, values: np.ndarray, check: Callable[[], None]) -> tuple[np.ndarray, np.ndarray]:
        """Standardised (band, row, column) values without their NaN, and each one's surprise given the other dates."""
        x = np.ascontiguousarray(values.reshape(len(values), -1).T) - self.mean
        hidden, shape = np.isnan(x), (*values.shape[1:], -1)
        np.nan_to_num(x, copy=False)

        def energy(x: np.ndarray) -> np.ndarray:
            mixed, result = product(x, self.steps).reshape(shape), product(x, _KAPPA * self.levels).reshape(shape)
            for along, total in ((mixed, result), (mixed.swapaxes(0, 1), result.swapaxes(0, 1))):
                step = along[1:] - along[:-1]
                total[1:] += step
                total[:-1] -= step
            return result.reshape(x.shape)

        for apply, diagonal, iterations in (
            (partial(product, second=self.levels), self.levels, _ITERATIONS_ALONE),
            (energy, 4 * self.steps + _KAPPA * self.levels, _ITERATIONS_TOGETHER),
        ):
            x += conjugate_gradients(apply, -apply(x), self._preconditioner(diagonal, hidden), iterations, check)
        surprise = product(x, self.levels / np.diag(self.levels))
        return (x + self.mean).T.reshape(values.shape), surprise.T.reshape(values.shape)

    def _preconditioner(self, matrix: np.ndarray, hidden: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The bands of one date are clouded together and alike, so they are undone together."""
        inverse = np.linalg.inv(matrix * self.same_date).astype(np.float32)
        if self.same_date.sum() == len(matrix):
            return partial(np.multiply, hidden * np.diag(inverse))
        return lambda residual: product(residual * hidden, inverse) * hidden
