"""Scores repair methods on pixels whose values are known, and ranks them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .metrics import BandSums, Scores, pooled_scores

_MOST_LEFT = 0.5  # a method that leaves more than this share of the damage does not apply to it
_NEGLIGIBLY_LEFT = 0.01  # one that leaves more ranks after all the others, so that skipping hard pixels cannot win
_COUNTS = ("pixels", "unfilled")


@dataclass(frozen=True)
class Standing:
    """How a method fared over the repeats of a trial."""

    method: str
    means: Scores
    spreads: Scores  # standard deviations between the repeats; NaN if there was only one


def leaves_most(restored: np.ndarray, hidden: np.ndarray) -> bool:
    return bool(np.isnan(restored[hidden]).mean() > _MOST_LEFT)


def trial_scores(truth: np.ndarray, restored: np.ndarray, hidden: np.ndarray) -> Scores:
    """The usual scores, and the one that ranks: score = mean over bands of RMSE / the truth's standard deviation.

    Arrays are (band, row, column), and only the `hidden` pixels count.
    """
    sums, scores, relative_errors = [], [], []
    for band in np.flatnonzero(hidden.any(axis=(1, 2))):
        known = truth[band].astype(float)
        low, high = np.nanmin(known), np.nanmax(known)
        sums.append(BandSums.of(known, restored[band].astype(float), hidden[band], low, high))
        scores.append(sums[-1].scores(high - low))
        relative_errors.append(scores[-1]["rmse"] / (np.nanstd(known) or 1))
    return {"score": float(np.nanmean(relative_errors)), **pooled_scores(sums, scores)}


def ranked(repeats: Mapping[str, Sequence[Scores]]) -> list[Standing]:
    """Best first, from each method's scores in each repeat."""
    return sorted((_standing(method, scores) for method, scores in repeats.items()), key=_rank)


def _standing(method: str, repeats: Sequence[Scores]) -> Standing:
    means: Scores = {}
    spreads: Scores = {}
    for name in repeats[0]:
        values = [scores[name] for scores in repeats]
        if name in _COUNTS:
            means[name] = round(float(np.mean(values)))
            continue
        means[name] = float(np.mean(values))
        spreads[name] = float(np.std(values, ddof=1)) if len(values) > 1 else np.nan
    return Standing(method, means, spreads)


def _rank(standing: Standing) -> tuple[bool, float]:
    skips_pixels = standing.means["unfilled"] > _NEGLIGIBLY_LEFT * standing.means["pixels"]
    return skips_pixels, standing.means["score"]
