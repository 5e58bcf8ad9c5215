"""Filling clouds in a series. A series is a scene whose bands run date by date, with `depth` bands for each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..engine.estimating import DistanceOptions, Estimator, Problem
from ..engine.options import Kind, changed, declared, option
from ..errors import ScanMendError
from ..methods.karhunen_loeve.series import BasisOptions, ProtasovSeries
from .estimator import AutomaticSeries
from .screening import NotingScreened, ScreenedScene
from .seasons import Calendar

MOST_DATES = 2000
_SCREENING_SHARE = 0.4  # of the progress before filling starts


@dataclass(frozen=True)
class SeriesOptions(BasisOptions, DistanceOptions):
    method: str = option(
        Kind.CHOICE,
        "Method",
        "auto: other dates and neighbours together, with standard errors. kl: Protasov's Karhunen–Loève basis.",
        "auto",
        choices=("auto", "kl"),
    )
    whole_dates: bool = option(
        Kind.FLAG,
        "Estimate whole dates",
        "Also estimate dates with nothing clear, from the dates round them and the season.",
        False,
    )
    screen: bool = option(
        Kind.FLAG,
        "Screen for missed clouds",
        "Also find and replace the cloud, haze and shadow that the masks missed.",
        False,
    )


class _Automatic(NotingScreened, AutomaticSeries):
    pass


class _Protasov(NotingScreened, ProtasovSeries):
    pass


def check_series(options: SeriesOptions, dates: int) -> None:
    if not 3 <= dates <= MOST_DATES:
        remedy = "use repair with a reference" if dates < 3 else "split it"
        raise ScanMendError(f"A series needs 3 to {MOST_DATES:,} dates, and this one has {dates:,}; {remedy}.")
    for name in sorted(changed(options).keys() & declared(BasisOptions).keys()) if options.method != "kl" else ():
        raise ScanMendError(f"The {name.replace('_', '-')} option applies to the kl method only; set the method to kl.")
    if options.whole_dates and options.method == "kl":
        raise ScanMendError("The kl method needs some clear pixels on a date; for whole dates, set the method to auto.")


def make_filler(problem: Problem, depth: int, options: SeriesOptions, days: np.ndarray | None = None) -> Estimator:
    """`days` holds each date's day number, in order; without it the dates are taken as evenly spaced.

    Read pixels from the result's `problem.scene`, in which those found by screening are bad too.
    """
    check_series(options, problem.scene.shape[0] // depth)
    if options.screen:
        screened = ScreenedScene(problem.scene, depth, problem.job.part(0, _SCREENING_SHARE))
        problem = replace(problem, scene=screened, job=problem.job.part(_SCREENING_SHARE, 1))
    if options.method == "kl":
        return _Protasov(problem, depth, options)
    calendar = Calendar.of(problem.scene.shape[0] // depth, depth, days)
    return _Automatic(problem, calendar, options.max_distance, options.whole_dates)
