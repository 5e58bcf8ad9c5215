"""Previews fill-series. Every date is shown on one grid, whatever its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.engine.calendar import parse_day
from ...core.engine.jobs import Job
from ...core.engine.options import build
from ...core.engine.scene import Block, Scene
from ...core.engine.windows import Window
from ...rasters.profile import Grid
from ...rasters.raster import Raster
from ...rasters.source import short_name
from ..fill_series import FILL_SERIES, is_one_file
from ..plumbing.declaration import Report
from ..plumbing.series.members import Member, Series
from ..plumbing.series.opening import open_series
from ..plumbing.workspace import Workspace
from .area import choose_area, largest_side
from .frames import layout_of, physical, read_results, regridded
from .kept_run import KeptRun
from .records import Frame, Preview, Request, Show
from .single import output_names, require_data_in

_ARRAYS = {
    "before": np.nan,
    "marked": False,
    "outside": True,
    "after": np.nan,
    "changed": False,
    "sigma": np.nan,
    "found_cloud": False,
}


def preview_series(request: Request, job: Job, show: Show) -> None:
    options: Any = build(FILL_SERIES.options_type, {**request.values, "output": "-"})
    with Workspace(job.quiet()) as workspace:
        series = open_series(options, workspace)
        model = series.model.source
        largest = largest_side((series.band_count, *model.shape[1:]))
        area = choose_area(model.raster, request, largest, job)
        grid = model.profile.part(area).grid
        inputs = {member.name: _read(member, grid, job) for member in series.members}
        dates = _without_land(_dates(series, inputs))
        one_date = replace(model.profile, bands=tuple(_variables(series)))
        one_grid = all(each.source.profile.grid.matches(model.profile.grid) for each in series.members)
        one_file = is_one_file(options, series)
        same_bands = one_file or all(_is_in_order(member, series.depth) for member in series.members)
        layout = replace(layout_of(one_date, largest), one_grid=one_grid, dates_are_bands=one_file)
        layout = replace(layout, quantities=tuple(series.quantities), same_bands=same_bands)
        preview = Preview(layout, area, dates, inputs=dates)
        show(preview)
        require_data_in(preview)
        kept = KeptRun(workspace.inputs, output_names("fill_series", request.values, layout), in_folders=not one_file)
        kept.report = report = FILL_SERIES.run({**request.values, **preview.extent_option, **kept.files}, job)
        results = _without_land(_results(series, inputs, report, grid, job))
    own_dates = dates if series.timeline.written else results
    show(replace(preview, frames=results, report=report, kept=None if preview.partial else kept, inputs=own_dates))


def _is_in_order(member: Member, depth: int) -> bool:
    return member.bands.tolist() == member.variables.tolist() == list(range(depth))


class _Physical:
    """A scene with its raster's physical values, also under the clouds."""

    def __init__(self, raster: Raster, states: Scene) -> None:
        self._raster, self._states, self.shape = raster, states, raster.shape

    def read(self, window: Window) -> Block:
        block = self._states.read(window)
        return replace(block, values=physical(self._raster, block.window))


def _read(member: Member, grid: Grid, job: Job) -> Frame:
    """All bands of one input."""
    job.check()
    source = member.source
    block = regridded(_Physical(source.raster, source), source.profile.grid, grid)
    return Frame(np.where(block.outside, np.nan, block.values), block.bad, block.outside)


def _variables(series: Series) -> list[Any]:
    """A band that stands for each variable. Where a band is a date, its name is not the variable's."""
    bands = []
    for variable, quantity in enumerate(series.quantities):
        member, index = series.examples[variable]
        band = member.source.profile.bands[index]
        name = band.name if len(set(member.steps)) == 1 and band.name else quantity * (series.depth > 1)
        bands.append(replace(band, name=name).known_as(quantity.lower()))
    return bands


def _one_date(parts: Sequence[tuple[Frame, np.ndarray, np.ndarray]], depth: int) -> Frame:
    """From files, with some of their bands and the variables that those hold. A variable that none has is outside."""
    arrays: dict[str, Any] = {}
    for whole, bands, variables in parts:
        for name, blank in _ARRAYS.items():
            if (array := getattr(whole, name)) is not None:
                own = arrays.setdefault(name, np.full((depth, *array.shape[1:]), blank, array.dtype))
                own[variables] = np.where(whole.outside[bands], own[variables], array[bands])
    return Frame(**arrays)


def _without_land(frames: list[Frame]) -> list[Frame]:
    """What is empty on every date and stays so, such as the land round a sea, is outside rather than cloud."""
    never = np.all([np.isnan(each.before if each.after is None else each.after) for each in frames], axis=0)
    never &= np.all([np.isnan(each.before) for each in frames], axis=0)
    return [replace(each, marked=each.marked & ~never, outside=each.outside | never) for each in frames]


def _labelled(frame: Frame, date: str | None, position: int, source: str | None, band: int | None) -> Frame:
    name = short_name(source or "") if band is None else f"Band {band}"
    day = parse_day(date) if date else None
    return replace(frame, label=date or name, day=position if day is None else day)


def _members_by_step(series: Series) -> list[tuple[int, list[Member]]]:
    members: dict[int, list[Member]] = defaultdict(list)
    for member in series.members:
        for step in set(member.steps.tolist()):
            members[step].append(member)
    return sorted(members.items(), key=lambda each: each[0])


def _dates(series: Series, files: dict[str, Frame]) -> list[Frame]:
    """`files` holds each member, before the run or after it."""
    frames: list[Frame] = []
    for step, members in _members_by_step(series):
        parts = [
            (files[each.name], each.bands[each.steps == step], each.variables[each.steps == step]) for each in members
        ]
        band = int(parts[0][1][0]) + 1 if len(files) == 1 else None
        frames.append(
            _labelled(_one_date(parts, series.depth), series.date_of(step), len(frames), members[0].name, band)
        )
    return frames


def _results(series: Series, inputs: dict[str, Frame], report: Report, grid: Grid, job: Job) -> list[Frame]:
    files: dict[str, Frame] = {}
    for date in report["dates"]:
        job.check()
        if (key := date["input"] or date["output"]) not in files:
            paths = {name: date[name] for name in ("output", "changed", "uncertainty") if date[name]}
            files[key] = read_results(paths, inputs.get(date["input"]), job, grid)
    if report["dates"][0]["input"]:
        return _dates(series, files)
    variables = np.array(series.variables_as_written)
    parts = [(files[date["output"]], date["band"] - 1 + np.arange(series.depth), variables) for date in report["dates"]]
    return [
        _labelled(_one_date([part], series.depth), date["date"], position, None, None)
        for position, (part, date) in enumerate(zip(parts, report["dates"]))
    ]
