"""Filling clouds in a series. A series is a scene whose bands run date by date, with `depth` bands for each."""

from __future__ import annotations

from dataclasses import dataclass

from ..engine.estimating import DistanceOptions, Estimator, Problem
from ..engine.options import Kind, changed, declared, option
from ..errors import ScanMendError
from ..methods.karhunen_loeve.series import BasisOptions, ProtasovSeries
from .gaussian import GaussianSeries

MOST_DATES = 2000


@dataclass(frozen=True)
class SeriesOptions(BasisOptions, DistanceOptions):
    method: str = option(
        Kind.CHOICE,
        "Method",
        "auto: other dates and neighbours together, with standard errors. kl: Protasov's Karhunen–Loève basis.",
        "auto",
        choices=("auto", "kl"),
    )


def check_series(options: SeriesOptions, dates: int) -> None:
    if not 3 <= dates <= MOST_DATES:
        remedy = "use repair with a reference" if dates < 3 else "split it"
        raise ScanMendError(f"A series needs 3 to {MOST_DATES:,} dates, and this one has {dates:,}; {remedy}.")
    for name in sorted(changed(options).keys() & declared(BasisOptions).keys()) if options.method != "kl" else ():
        raise ScanMendError(f"The {name.replace('_', '-')} option applies to the kl method only; set the method to kl.")


def make_filler(problem: Problem, depth: int, options: SeriesOptions) -> Estimator:
    check_series(options, problem.scene.shape[0] // depth)
    return (ProtasovSeries if options.method == "kl" else GaussianSeries)(problem, depth, options)
