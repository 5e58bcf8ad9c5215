"""Previews fill-series. Every date is shown on one grid, whatever its own."""

from __future__ import annotations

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
from ..fill_series import FILL_SERIES
from ..plumbing.declaration import Report
from ..plumbing.series.members import Member, Series
from ..plumbing.series.opening import open_series
from ..plumbing.workspace import Workspace
from .area import choose_area, largest_side
from .frames import layout_of, physical, read_results, regridded, scratch_folder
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
    with Workspace(job.quiet()) as workspace, scratch_folder() as folder:
        series = open_series(options, workspace)
        model = series.model.source
        largest = largest_side((series.band_count, *model.shape[1:]))
        area = choose_area(model.raster, request, largest, job)
        grid = model.profile.part(area).grid
        inputs = {member.name: _read(member, grid, job) for member in series.members}
        dates = _without_land(_dates(series, inputs))
        one_date = replace(model.profile, bands=tuple(_variables(series)))
        one_grid = all(each.source.profile.grid.matches(model.profile.grid) for each in series.members)
        one_file = len(options.input) == len(series.members) == 1  # one input may also be a folder of dates
        layout = replace(layout_of(one_date, largest), one_grid=one_grid, dates_are_bands=one_file)
        preview = Preview(layout, area, dates)
        show(preview)
        require_data_in(preview)
        extension = ".tif" if layout.dates_are_bands else ""
        files = {name: str(folder / (name + extension)) for name in output_names("fill_series", request.values, layout)}
        report = FILL_SERIES.run({**request.values, **preview.extent_option, **files}, job)
        results = _results(series, inputs, report, grid, job)
    show(replace(preview, frames=_without_land(results), report=report))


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
    bands = {}
    for member in (*series.members, series.model):
        named = len(set(member.steps)) == 1
        for variable, band in zip(member.variables, member.source.profile.bands):
            bands[variable] = band if named else replace(band, name="")
    return [bands[variable] for variable in range(series.depth)]


def _one_date(whole: Frame, bands: np.ndarray, variables: np.ndarray, depth: int) -> Frame:
    """Some bands of a file, each in the place of its variable. A variable that the date lacks is outside."""
    arrays: dict[str, Any] = {}
    for name, blank in _ARRAYS.items():
        if (array := getattr(whole, name)) is not None:
            arrays[name] = np.full((depth, *array.shape[1:]), blank, array.dtype)
            arrays[name][variables] = array[bands]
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


def _dates(series: Series, inputs: dict[str, Frame]) -> list[Frame]:
    members = {step: member for member in series.members for step in member.steps.tolist()}
    frames: list[Frame] = []
    for step, member in sorted(members.items(), key=lambda each: each[0]):
        bands = np.flatnonzero(member.steps == step)
        frame = _one_date(inputs[member.name], bands, member.variables[bands], series.depth)
        band = int(bands[0]) + 1 if len(inputs) == 1 else None
        frames.append(_labelled(frame, series.date_of(step), len(frames), member.name, band))
    return frames


def _results(series: Series, inputs: dict[str, Frame], report: Report, grid: Grid, job: Job) -> list[Frame]:
    members = {member.name: member for member in series.members}
    files: dict[str, Frame] = {}
    frames: list[Frame] = []
    for date in report["dates"]:
        job.check()
        if date["output"] not in files:
            paths = {name: date[name] for name in ("output", "changed", "uncertainty") if date[name]}
            files[date["output"]] = read_results(paths, inputs.get(date["input"]), job, grid)
        member, first = members.get(date["input"], series.model), date["band"] - 1
        if date["input"]:
            bands = np.flatnonzero(member.steps == member.steps[first])
            variables = member.variables[bands]
        else:  # a date of a calendar has the bands of the model's first date
            variables = member.variables[member.steps == member.steps[0]]
            bands = first + np.arange(len(variables))
        frame = _one_date(files[date["output"]], bands, variables, series.depth)
        band = date["band"] if len(inputs) == 1 else None
        frames.append(_labelled(frame, date["date"], len(frames), date["input"], band))
    return frames
