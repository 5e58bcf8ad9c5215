"""The options that name a series and its clouds, and the Series that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...core.engine.calendar import CalendarOptions, given_days
from ...core.engine.options import Kind, option
from ...core.errors import ScanMendError
from ...core.series import MOST_DATES
from ...rasters.extent import MissedExtent
from .dates import Dating, days_in_paths, find_dates
from .inputs import CloudOptions, RasterScene, ReadOptions, open_date
from .series import Series
from .workspace import Workspace


@dataclass(frozen=True)
class SeriesInputOptions(CalendarOptions, CloudOptions, ReadOptions):
    input: tuple[str, ...] = option(
        Kind.RASTERS,
        "Series",
        "Rasters or products of one place, one for each date, or one raster whose bands are dates.",
        positional=True,
    )
    mask: tuple[str, ...] = option(
        Kind.RASTERS, "Cloud masks", "One mask for each input, matched by the date in its name or else by its order."
    )


def open_series(options: SeriesInputOptions, workspace: Workspace) -> Series:
    if len(options.input) > MOST_DATES:
        raise ScanMendError(
            f"A series needs 3 to {MOST_DATES:,} dates, and this one has {len(options.input):,}; split it."
        )
    sources: dict[int, RasterScene] = {}
    for index, (path, mask) in enumerate(zip(options.input, _masks(options))):
        workspace.job.check()
        try:
            sources[index] = open_date(path, options, workspace, mask, classes=True)
        except MissedExtent:
            if not sources and index == len(options.input) - 1:
                raise
            workspace.warn(f"{path} lies outside the extent, so it was left out.")
    names, scenes = [options.input[index] for index in sources], list(sources.values())
    if not options.dates:
        dating = find_dates(names, [scene.profile for scene in scenes])
    elif len(options.input) == 1:
        dating = Dating([given_days(options.dates, scenes[0].shape[0])], "the dates option")
    else:
        days = given_days(options.dates, len(options.input))
        dating = Dating([[days[index]] * scene.shape[0] for index, scene in sources.items()], "the dates option")
    if dating.doubt and options.every:
        raise ScanMendError(f"{dating.doubt}; give the dates option.")
    if dating.doubt:
        workspace.warn(f"{dating.doubt}, so the inputs were taken in the order given; give the dates option.")
    return Series(names, scenes, dating, options.every)


def _masks(options: SeriesInputOptions) -> Sequence[str | None]:
    if not options.mask:  # a mask band is then looked for in each input itself
        return options.input if options.mask_band else [None] * len(options.input)
    if len(options.mask) != len(options.input):
        raise ScanMendError(
            f"There are {len(options.input)} inputs and {len(options.mask)} masks; give one mask for each, in order."
        )
    input_days, by_day = days_in_paths(options.input), dict(zip(days_in_paths(options.mask), options.mask))
    if None not in by_day and len(by_day) == len(options.mask) and by_day.keys() == set(input_days):
        return [by_day[day] for day in input_days]
    return options.mask
