"""Filling clouds in a series. A series is a scene whose bands run date by date, with `depth` bands for each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..clouds.estimator import ScreenedEstimator, Screening
from ..clouds.ground import DRIFT_DAYS
from ..clouds.screen import Screen, Series, State
from ..engine.estimating import DistanceOptions, Estimator, Problem
from ..engine.globe import round_the_globe
from ..engine.holes import HoleOptions, with_small_holes_only
from ..engine.options import Kind, changed, declared, option
from ..engine.scene import Scene
from ..errors import ScanMendError
from ..methods.karhunen_loeve.series import BasisOptions, ProtasovSeries
from ..quantity import Quantity, QuantityEstimator
from ..stats.draws import DrawOptions
from .draws import DrawnSeries
from .estimator import AutomaticSeries
from .long_gaps import ShortGapsOnly
from .seasons import Calendar
from .smoothing import Smoothed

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
    max_gap: int = option(
        Kind.INTEGER,
        "Max gap",
        "A pixel stays empty where its measurements before and after lie more days apart than this. 0 sets no limit.",
        0,
        minimum=0,
        advanced=True,
    )
    smooth: bool = option(Kind.FLAG, "Smooth", "Write each pixel's fitted curve, on measured dates too.", False)


def check_series(options: SeriesOptions, dates: int, is_dated: bool) -> None:
    if options.max_gap and not is_dated:
        raise ScanMendError("The max-gap option needs the dates of the series; give the dates option.")
    if options.smooth and options.draw:
        raise ScanMendError("A fitted curve has no texture to draw; leave out the smooth option or the draw option.")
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

    def automatic(problem: Problem, wanted: np.ndarray | bool) -> Estimator:
        return round_the_globe(problem, lambda each: AutomaticSeries(each, calendar, options.max_distance, wanted))

    def method(problem: Problem) -> Estimator:
        if options.method == "kl":
            return ProtasovSeries(problem, depth, options)
        mean = partial(automatic, wanted=whole_dates.repeat(depth))
        if options.draw:
            return DrawnSeries(problem, options.draw, depth, mean, partial(automatic, wanted=True))
        return mean(problem)

    def measuring(problem: Problem) -> Estimator:
        return QuantityEstimator(problem, method, quantity) if quantity else method(problem)

    if options.method == "kl" and not options.screen:  # as published
        filler = measuring(problem)
    else:
        series = Series(problem.scene, calendar.days if calendar.known else calendar.days * DRIFT_DAYS, options.screen)
        screen = Screen(series, problem.job.part(0, _SCREENING_SHARE))
        whole_dates |= screen.counts[:, State.SUNLIT :].any(axis=1)  # they showed something until they were screened
        rest = replace(problem, job=problem.job.part(_SCREENING_SHARE, 1))
        filler = ScreenedEstimator(rest, Screening(screen.states, options.screen), measuring)
    if options.smooth:
        limits = quantity.limits if quantity and quantity.limits else [(-np.inf, np.inf)] * depth
        filler = Smoothed(filler, calendar, np.array(limits))
    return filler


def make_trial_filler(scene: Scene, like: Problem, calendar: Calendar, reach: int, quantity: Quantity) -> Estimator:
    """For a sample that is screened already. It estimates whole dates too."""
    automatic = partial(AutomaticSeries, calendar=calendar, reach=reach, whole_dates=True)
    return QuantityEstimator(replace(like, scene=scene, job=like.job.quiet(), globe=0), automatic, quantity)


def with_gap_limits(
    problem: Problem, depth: int, options: SeriesOptions, days: np.ndarray | None, make: Callable[[Problem], Estimator]
) -> Estimator:
    """Leaves empty the holes that are too large, and the gaps that are too long."""
    filler = with_small_holes_only(problem, options.max_hole, make)
    calendar = Calendar.of(problem.scene.shape[0] // depth, depth, days)
    return ShortGapsOnly(filler, calendar, options.max_gap) if options.max_gap else filler
