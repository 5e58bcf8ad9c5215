"""Protasov, "Reconstruction of Overcast Fragments of Video Images…". Numbers are his equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.options import Kind, option
from ...numerics.blas import product

RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # the candidates when the rank is not given


@dataclass(frozen=True)
class RankOptions:
    rank: int = option(
        Kind.INTEGER, "Rank", "The number of basis functions; 0 cross-validates.", 0, minimum=0, maximum=256
    )


def coefficients(basis: np.ndarray, anomaly: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """x from (I − A)x = b (7), for an orthonormal (function, element) basis and anomalies along the first axis.

    I − A is formed as the integral over the visible part, which is the same and loses no digits.
    """
    visible = basis[:, ~hidden]
    system = product(visible, visible.T).astype(float)
    # A function that lies wholly under the cloud makes the system singular, and then gets no weight.
    system[np.diag_indices(len(system))] += 1e-6 * np.trace(system) / max(len(system), 1) + 1e-30
    return np.linalg.solve(system, visible @ anomaly[~hidden])


def leading_axes(moments: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `rank` eigenvalues, largest first, and their vectors as rows; those lost in rounding are left out."""
    values, vectors = np.linalg.eigh(moments)
    kept = np.flatnonzero(values > 1e-10 * max(values[-1], 1e-300))[::-1][:rank]
    return values[kept], vectors[:, kept].T
