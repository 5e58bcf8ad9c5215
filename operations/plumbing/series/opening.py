"""The options that name a series and its clouds, and the Series that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ....core.engine.calendar import CalendarOptions, given_days
from ....core.engine.options import Kind, option
from ....core.errors import ScanMendError
from ....core.series import MOST_DATES
from ....rasters.extent import MissedExtent, placed_in
from ....rasters.sensors.dates import Dating, days_in_paths, find_dates
from ....rasters.sensors.folders import gather
from ....rasters.sensors.metadata import landsat_common_name
from ..reading.inputs import CloudOptions, RasterScene, ReadOptions, open_date
from ..workspace import Workspace
from .members import Series
from .report import listing


@dataclass(frozen=True)
class SeriesInputOptions(CalendarOptions, CloudOptions, ReadOptions):
    input: tuple[str, ...] = option(
        Kind.RASTERS,
        "Series",
        "Rasters or products of one place, one for each date, or their folder, or one raster whose bands are dates.",
        positional=True,
    )
    mask: tuple[str, ...] = option(
        Kind.RASTERS, "Cloud masks", "One mask for each input, matched by the date in its name or else by its order."
    )


def open_series(given: SeriesInputOptions, workspace: Workspace) -> Series:
    options = replace(given, input=_dates_among(given.input, workspace))
    if len(options.input) > MOST_DATES:
        raise ScanMendError(
            f"A series needs 3 to {MOST_DATES:,} dates, and this one has {len(options.input):,}; split it."
        )
    sources = _open_dates(options, workspace)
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
    series = Series(names, scenes, dating, options.every)
    _warn_of_unlike_dates(series, workspace)
    return series


def _open_dates(options: SeriesInputOptions, workspace: Workspace) -> dict[int, RasterScene]:
    """Those that meet the extent, by their place among the inputs."""
    masks = _masks(options)
    sources: dict[int, RasterScene] = {}
    missed: dict[int, MissedExtent] = {}

    def try_to_open(index: int, extent: str | None) -> None:
        workspace.job.check()
        own = replace(options, extent=extent)
        try:
            sources[index] = open_date(options.input[index], own, workspace, masks[index], classes=True)
        except MissedExtent as error:
            missed[index] = error

    for index in range(len(options.input)):
        try_to_open(index, options.extent)
    if not sources:
        raise missed[0]
    # A rectangle is in the CRS of the dates that it meets, and others may lie in the next UTM zone.
    placed = options.extent and placed_in(options.extent, sources[min(sources)].profile.grid.crs)
    if placed != options.extent:
        for index in list(missed):
            try_to_open(index, placed)
    if names := [Path(options.input[index]).name for index in missed if index not in sources]:
        workspace.warn(f"Left out, as outside the extent: {listing(names)}.")
    return dict(sorted(sources.items()))


def _dates_among(paths: Sequence[str], workspace: Workspace) -> tuple[str, ...]:
    """If none is a date, they all stay, so that opening the first says what is wrong with it."""
    found = gather(paths)
    if not found.dates:
        return tuple(paths)
    workspace.protect(*paths)
    for left_out, why in ((found.strays, "not a date of the series"), (found.copies, "also there unpacked")):
        if left_out:
            workspace.warn(f"Left out, as {why}: {listing([Path(path).name for path in left_out])}.")
    return tuple(found.dates)


def _warn_of_unlike_dates(series: Series, workspace: Workspace) -> None:
    levels = {member.described.tags.get("PROCESSING_LEVEL", "")[:2] for member in series.members}
    if {"L1", "L2"} <= levels:
        workspace.warn("The series mixes Level 1, which includes the atmosphere, with Level 2; use one level.")
    lone = [member.source.raster.whole for member in series.members if len(member.variables) == 1]
    if len(measured := set(filter(None, map(landsat_common_name, lone)))) > 1:
        workspace.warn(
            f"The files hold different bands ({listing(sorted(measured))}), as Landsat 8 numbers them anew; "
            "give whole scenes, or the matching band of each."
        )
    if (days := series.timeline.days) is None:
        return
    seen: dict[tuple[float, str], str] = {}
    for member in series.members:
        view = days[member.steps[0]], str(member.source.profile.grid)
        if (other := seen.setdefault(view, member.name)) != member.name:
            workspace.warn(
                f"{other} and {member.name} have one date and place, and were taken as two views of the same thing; "
                "if they are different bands, stack them, or fill each band's series by itself."
            )
            break


def _masks(options: SeriesInputOptions) -> Sequence[str | None]:
    if not options.mask:  # a mask band is then looked for in each input itself
        return options.input if options.mask_band else [None] * len(options.input)
    input_days, mask_days = days_in_paths(options.input), days_in_paths(options.mask)
    by_day = dict(zip(mask_days, options.mask))
    is_dated = None not in by_day and len(by_day) == len(mask_days) and None not in input_days
    if is_dated and by_day.keys() >= set(input_days):
        return [by_day[day] for day in input_days]
    # By order, a mask would go to another input than the one of its own date.
    misplaced = any(day != own and day in input_days for day, own in zip(mask_days, input_days))
    if is_dated and by_day.keys() & set(input_days) and (misplaced or len(mask_days) != len(input_days)):
        lacking = [Path(path).name for path, day in zip(options.input, input_days) if day not in by_day]
        raise ScanMendError(f"No mask has the date of {listing(lacking)}; give one mask for each date.")
    if len(options.mask) != len(options.input):
        raise ScanMendError(
            f"There are {len(options.input)} inputs and {len(options.mask)} masks; give one mask for each, in order."
        )
    return options.mask
