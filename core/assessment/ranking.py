"""Ranks repair methods by hiding pixels whose values are known."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.estimating import Estimate, Method, Problem, repair_scene
from ..engine.options import build
from ..engine.scene import ArrayScene, Block
from ..errors import Cancelled, ScanMendError
from .metrics import BandSums, Scores, pooled_scores

_MOST_LEFT = 0.5  # a method that leaves more than this share of the damage does not apply to it
_NEGLIGIBLY_LEFT = 0.01  # one that leaves more ranks after all the others, so that skipping hard pixels cannot win


@dataclass(frozen=True)
class Outcome:
    method: str
    estimate: Estimate
    seconds: float
    scores: Scores


def rank_methods(
    block: Block, hidden: np.ndarray, methods: Sequence[Method], problem: Problem
) -> tuple[list[Outcome], dict[str, str]]:
    """The outcomes, best first, and why each of the other methods does not apply.

    `hidden` is (band, row, column), and `problem` supplies references on the block's pixels.
    """
    truth, bands = block.floats(float), np.flatnonzero(hidden.any(axis=(1, 2))).tolist()
    outcomes, refusals = [], {}
    for index, method in enumerate(methods):
        job = problem.job.part(index / len(methods), (index + 1) / len(methods))
        harder = replace(problem, scene=ArrayScene.of(block.hiding(hidden)), bands=bands, job=job)
        start = time.perf_counter()
        try:
            estimator = method.estimator(harder, build(method.options, {}))
            estimate = repair_scene(estimator)
        except Cancelled:
            raise
        except ScanMendError as error:
            refusals[method.name] = str(error)
            continue
        seconds = time.perf_counter() - start
        if np.isnan(estimate.values[hidden]).mean() > _MOST_LEFT:
            refusals[method.name] = f"It leaves most of the damage, because {estimator.why_left}."
            continue
        outcomes.append(Outcome(method.name, estimate, seconds, _scores(truth, estimate.values, hidden, bands)))
    return sorted(outcomes, key=_rank), refusals


def _scores(truth: np.ndarray, restored: np.ndarray, hidden: np.ndarray, bands: list[int]) -> Scores:
    """The usual scores, and the one that ranks: score = mean over bands of RMSE / the truth's standard deviation."""
    sums, scores, relative_errors = [], [], []
    for band in bands:
        low, high = np.nanmin(truth[band]), np.nanmax(truth[band])
        sums.append(BandSums.of(truth[band], restored[band].astype(float), hidden[band], low, high))
        scores.append(sums[-1].scores(high - low))
        relative_errors.append(scores[-1]["rmse"] / (np.nanstd(truth[band]) or 1))
    return {"score": float(np.nanmean(relative_errors)), **pooled_scores(sums, scores)}


def _rank(outcome: Outcome) -> tuple[bool, float]:
    skips_pixels = outcome.scores["unfilled"] > _NEGLIGIBLY_LEFT * outcome.scores["pixels"]
    return skips_pixels, outcome.scores["score"]
