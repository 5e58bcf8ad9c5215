"""How a series is filled, for fill-series and for curves alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

from ....core.engine.estimating import Estimate, Estimator, Problem
from ....core.engine.scene import Block
from ....core.errors import ScanMendError
from ....core.quantity import Quantity
from ....core.series import SeriesOptions, check_series, make_filler
from ....core.series.composites import composites
from ..cluster import ClusterOptions
from ..reading.inputs import BlockOptions
from ..workspace import Workspace
from .members import Series
from .opening import SeriesInputOptions

_FAR_BEFORE = 31  # days; a calendar may start on the first of its month


@dataclass(frozen=True)
class FillingOptions(ClusterOptions, SeriesOptions, SeriesInputOptions, BlockOptions):
    pass


Options = TypeVar("Options", bound=FillingOptions)


def checked(options: Options) -> Options:
    options.check()
    if options.max_hole and (options.whole_dates or options.every):
        raise ScanMendError(
            "A whole date is one large hole; leave out the max-hole option, or the whole-dates option and the calendar."
        )
    return replace(options, whole_dates=True) if options.every else options


def check_dates(options: FillingOptions, series: Series, workspace: Workspace) -> None:
    timeline = series.timeline
    if len(timeline.steps) == 1:
        raise ScanMendError(
            f"{series.model.name} is one date, and its bands are no series; give three or more, or use repair."
        )
    check_series(options, len(timeline.steps), timeline.days is not None)
    if timeline.days is None and (options.whole_dates or options.smooth):
        workspace.warn("The dates are not known, so they were taken as evenly spaced; give the dates option.")
    if timeline.days is not None and timeline.days[timeline.steps].min() - timeline.days[0] > _FAR_BEFORE:
        workspace.warn(
            "The calendar starts long before the first date, so its first dates are guesses; set the max-gap option."
        )


def measuring(options: FillingOptions, series: Series, problem: Problem) -> Estimator:
    quantity = Quantity(series.depth, series.limits, may_rescale=options.method == "auto")
    return make_filler(problem, series.depth, options, series.timeline.days, quantity)


def as_written(series: Series, block: Block, estimate: Estimate, with_sigma: bool) -> tuple[Block, Estimate]:
    periods = series.timeline.periods
    return composites(block, estimate, series.depth, periods, with_sigma) if periods else (block, estimate)
