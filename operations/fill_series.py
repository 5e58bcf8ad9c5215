"""fill-series: fill clouds from the other dates of a series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.engine.estimating import Estimator, Problem, repair_window
from ..core.engine.holes import with_small_holes_only
from ..core.engine.jobs import Job
from ..core.engine.options import Kind, build, option
from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ..core.quantity import ClassOptions, Quantity
from ..core.quantity.classes import ClassFiller
from ..core.series import SeriesOptions, check_series, make_filler
from ..rasters.sensors.folders import is_product_folder
from .plumbing.cluster import ClusterOptions
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.quantities import holds_classes, with_warnings_given
from .plumbing.reading.inputs import BlockOptions
from .plumbing.reading.patterns import with_patterns_expanded
from .plumbing.series.frames import Frame, SeriesScene, frames_of
from .plumbing.series.members import Series
from .plumbing.series.opening import SeriesInputOptions, open_series
from .plumbing.series.outputs import CalendarOutput, MemberOutput, Paths, SeriesOutput
from .plumbing.series.report import series_report
from .plumbing.series.saved_basis import open_basis, save_basis
from .plumbing.workspace import Workspace, output_names
from .plumbing.writing.estimate_output import COUNTS, MarkOptions, Mended, require_data

_FITTING_SHARE = 0.4  # of the progress


@dataclass(frozen=True)
class FillSeriesOptions(ClusterOptions, MarkOptions, ClassOptions, SeriesOptions, SeriesInputOptions, BlockOptions):
    output: str = option(
        Kind.NEW_RASTER,
        "Output",
        "A raster for one input. For several, a folder; so are the other outputs.",
        positional=True,
    )
    basis: str | None = option(Kind.RASTER, "Basis", "For kl: a saved basis to use on new images.", advanced=True)
    save_basis: str | None = option(
        Kind.NEW_RASTER, "Saved basis", "For kl: write the mean and the basis.", advanced=True
    )


def list_dates(values: Mapping[str, Any]) -> list[Report]:
    """The dates of a series in order of time, without filling it. `values` are options of the input."""
    with Workspace(Job()) as workspace:
        series = open_series(with_patterns_expanded(build(SeriesInputOptions, values)), workspace)
    dates = [(step, member) for member in series.members for step in dict.fromkeys(member.steps.tolist())]
    return [
        {"date": series.date_of(step), "input": member.name, "band": int(np.argmax(member.steps == step)) + 1}
        for step, member in sorted(dates, key=lambda each: each[0])
    ]


def _checked(options: FillSeriesOptions) -> FillSeriesOptions:
    if options.basis:
        options = replace(options, method="kl")
    if options.uncertainty and options.method == "kl":
        raise ScanMendError("The kl method gives no standard errors; leave out the uncertainty option, or use auto.")
    if options.save_basis and (options.method != "kl" or options.basis):
        raise ScanMendError("Only the kl method makes a basis to save; set the method to kl, and give no basis.")
    if options.basis and (options.screen or options.whole_dates or options.every or options.draw):
        raise ScanMendError("A saved basis fills each image by itself; leave out screen, whole-dates, every and draw.")
    if options.max_hole and (options.whole_dates or options.every):
        raise ScanMendError("A whole date is one large hole; leave out max-hole, or else whole-dates and every.")
    return replace(options, whole_dates=True) if options.every else options


def _paths(options: FillSeriesOptions, names: Sequence[str], workspace: Workspace) -> list[Paths]:
    """A file for each of `names` in the folders given."""
    if is_product_folder(options.output):
        raise ScanMendError(f"The output {options.output} is itself a product; name a new folder after the inputs.")

    def files_in(folder: str | None) -> Sequence[Any]:
        return output_names(names, workspace.folder(folder)) if folder else [None] * len(names)

    return list(map(Paths, files_in(options.output), files_in(options.uncertainty), files_in(options.changed)))


def _outputs(options: FillSeriesOptions, series: Series, workspace: Workspace) -> list[SeriesOutput]:
    frames = frames_of(series)
    is_one_raster = len(options.input) == len(series.members) == 1
    as_given = [Paths(options.output, options.uncertainty, options.changed)]
    if not options.every:
        paths = as_given if is_one_raster else _paths(options, [each.name for each in series.members], workspace)
        homes = {name: frame for frame in frames for name in frame.places}
        return [
            MemberOutput(series, each, homes[each.name], own, workspace) for each, own in zip(series.members, paths)
        ]
    steps = series.timeline.calendar.tolist()
    paths = as_given if is_one_raster else _paths(options, [f"{series.date_of(each)}.tif" for each in steps], workspace)
    groups = [steps] if is_one_raster else [[step] for step in steps]
    return [CalendarOutput(series, group, frames[0], own, workspace) for group, own in zip(groups, paths)]


def _filler(options: FillSeriesOptions, series: Series, frame: Frame, job: Job, workspace: Workspace) -> Estimator:
    scene = SeriesScene(series, frame)
    globe = frame.grid.columns_round_the_globe
    problem = Problem(scene, range(scene.shape[0]), job, scaling=series.scaling, globe=globe)

    def make(problem: Problem) -> Estimator:
        if options.basis:
            return open_basis(workspace.open(options.basis), series, frame.grid, problem, options.rank)
        check_series(options, len(series.timeline.steps))
        if holds_classes(options, series.model.source.profile):
            return ClassFiller(problem, series.depth, options.max_distance, options.whole_dates)
        quantity = Quantity(series.depth, series.limits, may_rescale=options.method == "auto")
        return make_filler(problem, series.depth, options, series.timeline.days, quantity)

    return with_warnings_given(with_small_holes_only(problem, options.max_hole, make), workspace)


def _fill(filler: Estimator, outputs: Sequence[SeriesOutput], options: FillSeriesOptions, job: Job) -> int:
    """Writes the outputs of one frame. Returns how many of its pixels are seen on no date."""
    unseen = 0

    def work(window: Window) -> tuple[list[Mended | None], int]:
        block, estimate = repair_window(filler, window)
        never = block.bad.any(axis=0) & ~block.good.any(axis=0)
        return [output.mend(block, estimate) for output in outputs], np.count_nonzero(never)

    def take(done: tuple[list[Mended | None], int]) -> None:
        nonlocal unseen
        parts, never = done
        unseen += never
        for output, mended in zip(outputs, parts):
            job.check()
            if mended:
                output.writer.take(mended)

    options.stream(job, work, options.blocks(filler.problem.scene.shape, filler.cell), take)
    return unseen


def _fill_series(given: FillSeriesOptions, workspace: Workspace) -> Report:
    options = _checked(given)
    series = open_series(options, workspace)
    if series.is_one_image and not options.basis:
        raise ScanMendError(
            f"{series.model.name} is one date, and its bands are no series; give three or more, or use repair."
        )
    if options.whole_dates and series.timeline.days is None:
        workspace.warn("The dates are not known, so they were taken as evenly spaced; give the dates option.")
    outputs = _outputs(options, series, workspace)
    frames = list(dict.fromkeys(output.frame for output in outputs))
    if options.save_basis and len(frames) > 1:
        raise ScanMendError("A basis belongs to one grid; give dates with one CRS and pixel size.")
    unseen = []
    for index, frame in enumerate(frames):
        job = workspace.job.part(index / len(frames), (index + 1) / len(frames))
        filler = _filler(options, series, frame, job.part(0, _FITTING_SHARE), workspace)
        own = [output for output in outputs if output.frame is frame]
        unseen.append(_fill(filler, own, options, job.part(_FITTING_SHARE, 1)))
    counts = [output.writer.counts for output in outputs]
    require_data("The series", sum(each.good.sum() + each.repaired.sum() for each in counts))
    method = filler.innermost
    if options.save_basis:
        save_basis(method, series, frames[0].grid, options.save_basis, workspace)
    report = series_report(series, outputs, options.method, filler.why_left)
    report |= {"rank": getattr(method, "rank", None), "never_seen": max(unseen)}
    if report["found"]:
        report["summary"] += filler.remarks
        if report["rank"]:
            report["summary"].append(f"The basis has rank {report['rank']}.")
        if report["never_seen"] and not options.basis:
            pixels = "1 pixel is" if report["never_seen"] == 1 else f"{report['never_seen']:,} pixels are"
            report["summary"].append(f"{pixels} seen on no date.")
        if not options.every and any(member.source.raster.is_clipped for member in series.members):
            report["summary"].append("Beyond the extent's polygons the pixels are as they were, clouds included.")
    return {"input": options.input, "output": options.output, "method": options.method, **report}


FILL_SERIES = Operation(
    "fill_series",
    "Fill clouds in a series",
    MAIN,
    "Fills the clouds of each date from the other dates and from the clear pixels round them. Clouds are nodata, or "
    "are marked by a product's own quality layer or by masks. The dates may come in any order, and differ in extent, "
    "grid and units. Wholly clouded dates stay empty, unless whole dates are asked for.",
    ("cloud", "time series", "gap fill", "ndvi", "karhunen-loeve", "eof", "fmask", "landsat", "sentinel-2"),
    FillSeriesOptions,
    _fill_series,
    COUNTS,
)
