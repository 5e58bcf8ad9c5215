"""Filling clouds in a series. A series is a scene whose bands run date by date, with `depth` bands for each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..clouds.estimator import ScreenedEstimator, Screening
from ..clouds.ground import DRIFT_DAYS
from ..clouds.screen import Screen, Series, State
from ..engine.estimating import DistanceOptions, Estimator, Problem
from ..engine.globe import round_the_globe
from ..engine.holes import HoleOptions
from ..engine.options import Kind, changed, declared, option
from ..errors import ScanMendError
from ..methods.karhunen_loeve.series import BasisOptions, ProtasovSeries
from ..quantity import Quantity, QuantityEstimator
from ..stats.draws import DrawOptions, drawn
from .estimator import AutomaticSeries
from .seasons import Calendar

MOST_DATES = 2000
_SCREENING_SHARE = 0.4  # of the progress before filling starts


@dataclass(frozen=True)
class SeriesOptions(BasisOptions, DrawOptions, HoleOptions, DistanceOptions):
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


def check_series(options: SeriesOptions, dates: int) -> None:
    if not 3 <= dates <= MOST_DATES:
        remedy = "use repair with a reference" if dates < 3 else "split it"
        raise ScanMendError(f"A series needs 3 to {MOST_DATES:,} dates, and this one has {dates:,}; {remedy}.")
    for name in sorted(changed(options).keys() & declared(BasisOptions).keys()) if options.method != "kl" else ():
        raise ScanMendError(f"The {name.replace('_', '-')} option applies to the kl method only; set the method to kl.")
    if options.draw and options.method == "kl":
        raise ScanMendError("The kl method gives no draws; leave out the draw option, or set the method to auto.")
    if options.whole_dates and options.method == "kl":
        raise ScanMendError("The kl method needs some clear pixels on a date; for whole dates, set the method to auto.")


def make_filler(
    problem: Problem,
    depth: int,
    options: SeriesOptions,
    days: np.ndarray | None = None,
    quantity: Quantity | None = None,
) -> Estimator:
    """`days` holds each date's day number, in order; without it the dates are taken as evenly spaced."""
    dates = problem.scene.shape[0] // depth
    calendar = Calendar.of(dates, depth, days)
    whole_dates = np.full(dates, options.whole_dates)

    def automatic(problem: Problem) -> Estimator:
        return AutomaticSeries(problem, calendar, options.max_distance, whole_dates.repeat(depth))

    def method(problem: Problem) -> Estimator:
        if options.method == "kl":
            return ProtasovSeries(problem, depth, options)
        return drawn(problem, options.draw, depth, partial(round_the_globe, make=automatic))

    def measuring(problem: Problem) -> Estimator:
        return QuantityEstimator(problem, method, quantity) if quantity else method(problem)

    if options.method == "kl" and not options.screen:  # as published
        return measuring(problem)
    series = Series(problem.scene, calendar.days if calendar.known else calendar.days * DRIFT_DAYS, options.screen)
    screen = Screen(series, problem.job.part(0, _SCREENING_SHARE))
    whole_dates |= screen.counts[:, State.SUNLIT :].any(axis=1)  # they showed something until they were screened
    problem = replace(problem, job=problem.job.part(_SCREENING_SHARE, 1))
    return ScreenedEstimator(problem, Screening(screen.states, options.screen), measuring)
