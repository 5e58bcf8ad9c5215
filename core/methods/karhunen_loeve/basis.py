"""Protasov, "Reconstruction of Overcast Fragments of Video Images…". Numbers are his equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.options import Kind, option
from ...numerics.blas import product

RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # the candidates when the rank is not given
_RIDGE = 1e-6  # of the system's mean diagonal: just above the rounding of a basis in single precision
_ROUNDING = 1e-10  # an eigenvalue below this share of the largest is an error of the sums, not a direction
_TINY = 1e-30  # keeps a system of zeros solvable


@dataclass(frozen=True)
class RankOptions:
    rank: int = option(
        Kind.INTEGER, "Rank", "The number of basis functions; 0 cross-validates.", 0, minimum=0, maximum=256
    )


def coefficients(basis: np.ndarray, anomaly: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """The x that solves (I − A)·x = b (7), where aᵢⱼ = ∫ Φᵢ·Φⱼ over the hidden part and bᵢ = ∫ ξ·Φᵢ over the rest.

    `basis` Φ is (function, element) and orthonormal (3), `anomaly` ξ is (element, ...), `hidden` is (element,), and x
    is (function, ...). I − A is formed as the integral over the visible part, which is the same and loses no digits.
    """
    visible = basis[:, ~hidden]
    system = product(visible, visible.T).astype(float)
    # A function that lies wholly under the cloud makes the system singular, and then gets no weight.
    system[np.diag_indices(len(system))] += _RIDGE * np.trace(system) / max(len(system), 1) + _TINY
    return np.linalg.solve(system, visible @ anomaly[~hidden])


def leading_axes(moments: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `rank` eigenvalues, largest first, and their vectors as rows; those lost in rounding are left out."""
    values, vectors = np.linalg.eigh(moments)
    kept = np.flatnonzero(values > _ROUNDING * max(values[-1], np.finfo(float).tiny))[::-1][:rank]
    return values[kept], vectors[:, kept].T
