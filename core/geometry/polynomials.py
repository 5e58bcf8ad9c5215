"""Polynomials through ground control points, and what is wrong with the points."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special

from ..errors import ScanMendError

_RANK_TOLERANCE = 1e-6  # a smaller singular value of the standardised design is the rounding of typed coordinates
_FALSE_ALARMS = 0.05  # the customary chance of calling any point of a sound set an outlier
_LEAST_OUTLIER = 1  # pixels; nobody picks a point more finely
_LEAST_SLACK = 1e-9  # avoids 0/0 at a point that the fit must pass through
_TINY = 1e-30  # avoids 0/0 where the other points fit exactly


class Polynomial:
    """The least-squares map from (point, 2) `sources` to (point, 2) `targets`.

        target = Σ cᵢⱼ · xⁱ · yʲ   over i + j ≤ order

    x and y are the source's coordinates, centred and scaled. `residuals` is (point, 2), fitted minus given.
    """

    def __init__(self, sources: np.ndarray, targets: np.ndarray, order: int) -> None:
        self.terms = (order + 1) * (order + 2) // 2
        if len(sources) < self.terms:
            raise ScanMendError(
                f"A polynomial of order {order} needs at least {self.terms} control points, and there are "
                f"{len(sources)}; add points{' or lower the order' * (order > 1)}."
            )
        self._order = order
        self._centre = sources.mean(axis=0)
        self._scale = sources.std(axis=0).max() or 1
        design = self._design(sources)
        if np.linalg.matrix_rank(design, _RANK_TOLERANCE) < self.terms:
            raise ScanMendError(
                f"The control points lie on a line or curve that cannot fix order {order}; spread them out."
            )
        inverse = np.linalg.pinv(design)
        self._coefficients = inverse @ targets
        self._leverage = np.einsum("ij,ji->i", design, inverse)
        self.residuals = self(sources) - targets

    def _design(self, points: np.ndarray) -> np.ndarray:
        x, y = ((points - self._centre) / self._scale).T
        return np.column_stack([x**i * y**j for i in range(self._order + 1) for j in range(self._order + 1 - i)])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._design(points) @ self._coefficients

    def worst_outlier(self, tolerance: float) -> int | None:
        """A point that misses the fit to the others by more than both `tolerance` and their scatter explain.

        With residual r and leverage h, a point misses that fit by r / (1 − h), and leaving it out takes r² / (1 − h)
        from the sum of squares. An F test compares that with the rest of the sum.
        """
        freedom = 2 * (len(self.residuals) - self.terms - 1)
        if freedom < 2:
            return None
        squares = (self.residuals**2).sum(axis=1)
        slack = np.maximum(1 - self._leverage, _LEAST_SLACK)
        contributions = squares / slack
        worst = int(np.argmax(contributions))
        variance_of_others = max((squares.sum() - contributions[worst]) / freedom, _TINY)
        chance = special.fdtrc(2, freedom, contributions[worst] / 2 / variance_of_others)
        surprising = chance * len(squares) < _FALSE_ALARMS
        miss = np.sqrt(squares[worst]) / slack[worst]
        return worst if surprising and miss > tolerance else None


def outliers(sources: np.ndarray, pixels: np.ndarray, order: int) -> list[int]:
    """The points that are more than a pixel out, found one by one because a bad point hides the next."""
    kept, found = list(range(len(sources))), []
    while (worst := Polynomial(sources[kept], pixels[kept], order).worst_outlier(_LEAST_OUTLIER)) is not None:
        found.append(kept.pop(worst))
    return found


def coverage(pixels: np.ndarray, shape: tuple[int, ...]) -> float:
    """The share of the raster that lies among the points."""
    if len(pixels) > 3:
        area = spatial.ConvexHull(pixels, qhull_options="QJ").volume
    else:
        area = abs(np.linalg.det(pixels[1:] - pixels[0])) / 2
    return area / (shape[-2] * shape[-1])
