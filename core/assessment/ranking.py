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
from .metrics import Scores, band_scores, band_sums, overall_scores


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

    `problem` supplies references on the block's pixels. The score is each band's RMSE over its spread, averaged.
    """
    truth, bands = block.floats(float), np.flatnonzero(hidden.any(axis=(1, 2))).tolist()
    spans = [(np.nanmin(truth[band]), np.nanmax(truth[band])) for band in bands]
    outcomes, refusals = [], {}
    for index, method in enumerate(methods):
        job, start = problem.job.part(index / len(methods), (index + 1) / len(methods)), time.perf_counter()
        harder = replace(problem, scene=ArrayScene.of(block.hiding(hidden)), bands=bands, job=job)
        try:
            estimator = method.estimator(harder, build(method.options, {}))
            estimate = repair_scene(estimator)
        except Cancelled:
            raise
        except ScanMendError as error:
            refusals[method.name] = str(error)
            continue
        seconds, values = time.perf_counter() - start, estimate.values
        if np.isnan(values[hidden]).mean() > 0.5:
            refusals[method.name] = f"It leaves most of the damage, because {estimator.why_left}."
            continue
        sums = np.array(
            [band_sums(truth[band], values[band].astype(float), hidden[band], span) for band, span in zip(bands, spans)]
        )
        each = [band_scores(row, high - low) for row, (low, high) in zip(sums, spans)]
        score = np.nanmean([scores["rmse"] / (np.nanstd(truth[band]) or 1) for band, scores in zip(bands, each)])
        outcomes.append(Outcome(method.name, estimate, seconds, {"score": float(score), **overall_scores(sums, each)}))
    # A method that skips the hard pixels must not win by it.
    outcomes.sort(key=lambda each: (each.scores["unfilled"] > 0.01 * each.scores["pixels"], each.scores["score"]))
    return outcomes, refusals
