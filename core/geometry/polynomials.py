"""Polynomials through ground control points, and what is wrong with the points."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special

from ..errors import ScanMendError


class Polynomial:
    """The least-squares map of this order from (point, 2) `sources` to `targets`."""

    def __init__(self, sources: np.ndarray, targets: np.ndarray, order: int) -> None:
        self._order, self._centre, self._scale = (
            order,
            sources.mean(axis=0),
            sources.std() and sources.std(axis=0).max(),
        )
        self.terms = (order + 1) * (order + 2) // 2
        if len(sources) < self.terms:
            raise ScanMendError(
                f"A polynomial of order {order} needs at least {self.terms} control points, and there are "
                f"{len(sources)}; add points{' or lower the order' * (order > 1)}."
            )
        design = self._design(sources)
        if np.linalg.matrix_rank(design, 1e-6) < self.terms:
            raise ScanMendError(
                f"The control points lie on a line or curve that cannot fix order {order}; spread them out."
            )
        inverse = np.linalg.pinv(design)
        self._coefficients, self._leverage = inverse @ targets, np.einsum("ij,ji->i", design, inverse)
        self.residuals = self(sources) - targets

    def _design(self, points: np.ndarray) -> np.ndarray:
        x, y = ((points - self._centre) / (self._scale or 1)).T
        return np.column_stack([x**i * y**j for i in range(self._order + 1) for j in range(self._order + 1 - i)])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._design(points) @ self._coefficients

    def worst_outlier(self, tolerance: float) -> int | None:
        """A point that misses the fit to the others by more than both `tolerance` and their scatter explain."""
        freedom = 2 * (len(self.residuals) - self.terms - 1)
        if freedom < 2:
            return None
        squares, slack = (self.residuals**2).sum(axis=1), np.maximum(1 - self._leverage, 1e-9)
        worst = int(np.argmax(own := squares / slack))
        ratio = own[worst] / 2 / max((squares.sum() - own[worst]) / freedom, 1e-30)
        surprising = special.fdtrc(2, freedom, ratio) * len(squares) < 0.05
        return worst if surprising and np.sqrt(squares[worst]) / slack[worst] > tolerance else None


def outliers(sources: np.ndarray, pixels: np.ndarray, order: int) -> list[int]:
    """The points that are more than a pixel out, found one by one because a bad point hides the next."""
    kept, found = list(range(len(sources))), []
    while (worst := Polynomial(sources[kept], pixels[kept], order).worst_outlier(1)) is not None:
        found.append(kept.pop(worst))
    return found


def coverage(pixels: np.ndarray, shape: tuple[int, ...]) -> float:
    """The share of the raster that lies among the points."""
    return (
        spatial.ConvexHull(pixels, qhull_options="QJ").volume / (shape[-2] * shape[-1])
        if len(pixels) > 3
        else abs(np.linalg.det(pixels[1:] - pixels[0])) / 2 / (shape[-2] * shape[-1])
    )
