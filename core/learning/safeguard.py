"""The safeguard on every correction: fit it on part of the data, and let the rest say whether to apply it.

The caller holds data out, because only it knows what is independent: tiles, lines, stretches of a line.
"""

from __future__ import annotations

import numpy as np
from scipy import special

CHANCE = 1e-3  # how often a useless correction may pass; divide it by the number of corrections that were tried
FEWEST_PARTS = 4  # fewer cannot show how much they scatter


def clearly_helps(before: np.ndarray, after: np.ndarray, *, least_gain: float = 0.0, chance: float = CHANCE) -> bool:
    """Whether a correction lowers the errors of held-out parts by more than luck would.

    `before` and `after` are (part,): one error for each independent part, NaN where there is none. With

        gain = (1 − least_gain) · before − after,

    the mean gain must be above 0 in Student's one-sided test at the level `chance`.
    """
    gains = (1 - least_gain) * np.asarray(before, float) - np.asarray(after, float)
    gains = gains[np.isfinite(gains)]
    if len(gains) < FEWEST_PARTS:
        return False
    standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(gains.mean() > -special.stdtrit(len(gains) - 1, chance) * standard_error)


def supported_share(
    misfit: np.ndarray,
    correction: np.ndarray,
    weights: np.ndarray | float = 1.0,
    *,
    least_gain: float = 0.0,
    chance: float = CHANCE,
) -> float:
    """How much of a correction the held-out data bear out: from 0, to leave it, to 1, to apply all of it.

    All arrays are (part, ...). `misfit` is what is wrong in data that the fit did not see, and `correction` is what
    the fit would subtract there. NaN counts as no evidence. The share is

        argmin over 0 ≤ a ≤ 1 of  Σ weight · (misfit − a · correction)²,

    if that much of the correction `clearly_helps`, and else 0.
    """
    misfit, correction, weights = np.broadcast_arrays(misfit, correction, weights)
    known = np.isfinite(misfit) & np.isfinite(correction) & (weights > 0)
    misfit, correction, weights = (np.where(known, each, 0.0).astype(float) for each in (misfit, correction, weights))
    size = np.sum(weights * correction**2)
    if not size:
        return 0.0
    share = float(np.clip(np.sum(weights * misfit * correction) / size, 0, 1))
    within_part = tuple(range(1, misfit.ndim))
    before = np.sum(weights * misfit**2, axis=within_part)
    after = np.sum(weights * (misfit - share * correction) ** 2, axis=within_part)
    seen = known.any(axis=within_part)
    return share if clearly_helps(before[seen], after[seen], least_gain=least_gain, chance=chance) else 0.0
