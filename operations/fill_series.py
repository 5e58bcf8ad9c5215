"""fill-series: fill clouds from the other dates of a series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.engine.estimating import Estimator, Problem, repair_window
from ..core.engine.options import Kind, option
from ..core.engine.scene import Block
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from ..core.methods.karhunen_loeve.series import ProtasovSeries, SavedBasisSeries
from ..core.series import MOST_DATES, SeriesOptions, check_series, make_filler
from ..rasters.aligning import AlignedScene
from ..rasters.raster import Raster
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.estimate_output import COUNTS, MarkOptions, Mended, MendedOutput, mend, require_data, totals
from .plumbing.inputs import BlockOptions, DamageOptions, MaskValueOptions, RasterScene, ReadOptions
from .plumbing.summaries import describe
from .plumbing.workspace import Workspace, output_names

BASIS_VERSION = 1
_VERSION_TAG, _DEPTH_TAG = "SCANMEND_BASIS_VERSION", "SCANMEND_BASIS_BANDS"


@dataclass(frozen=True)
class FillSeriesOptions(MarkOptions, SeriesOptions, MaskValueOptions, ReadOptions, BlockOptions):
    input: tuple[str, ...] = option(
        Kind.RASTERS,
        "Series",
        "Rasters of one grid in order of date, or one raster whose bands are dates.",
        positional=True,
    )
    output: str = option(
        Kind.NEW_RASTER,
        "Output",
        "A raster for one input. For several, a folder; so are the other outputs.",
        positional=True,
    )
    mask: tuple[str, ...] = option(
        Kind.RASTERS, "Cloud masks", "One mask raster for each input, not 0 where it is cloudy."
    )
    basis: str | None = option(Kind.RASTER, "Basis", "For kl: a saved basis to use on new images.", advanced=True)
    save_basis: str | None = option(
        Kind.NEW_RASTER, "Saved basis", "For kl: write the mean and the basis.", advanced=True
    )


class _Series:
    """The dates as one scene."""

    def __init__(self, dates: Sequence[RasterScene]) -> None:
        first = dates[0]
        for each in dates:
            if each.shape != first.shape or not each.profile.grid.matches(first.profile.grid):
                raise ScanMendError(
                    f"{each.raster.name} ({each.shape[0]} bands, {each.profile.grid}) does not match "
                    f"{first.raster.name} ({first.shape[0]} bands, {first.profile.grid}); "
                    "give all dates the same bands and grid."
                )
        self._dates, self.shape = dates, (len(dates) * first.shape[0], *first.shape[1:])

    def read(self, window: Window) -> Block:
        blocks = [each.read(window) for each in self._dates]
        values, bad, outside = (
            np.concatenate([getattr(block, name) for block in blocks]) for name in ("values", "bad", "outside")
        )
        return Block(values, bad, outside, blocks[0].window)


def _open_dates(options: FillSeriesOptions, workspace: Workspace) -> list[RasterScene]:
    if len(options.input) > MOST_DATES:
        check_series(options, len(options.input))
    if options.mask and len(options.mask) != len(options.input):
        raise ScanMendError(
            f"There are {len(options.input)} inputs and {len(options.mask)} masks; give one mask for each, in order."
        )
    # Without masks, a mask band is looked for in each input itself.
    masks = options.mask or (options.input if options.mask_band else [None] * len(options.input))
    values = {name: getattr(options, name) for name in ("mask_values", "mask_band", "invert_mask")}
    return [
        RasterScene(
            workspace.open(path, options.subdataset).reserving(options.nodata),
            workspace,
            DamageOptions(**values, mask=mask, fill_collar=True),
        )
        for path, mask in zip(options.input, masks)
    ]


def _saved_basis(raster: Raster, dates: Sequence[RasterScene], problem: Problem, rank: int) -> Estimator:
    tags = raster.profile.tags
    if not (tags.get(_VERSION_TAG, "").isdigit() and tags.get(_DEPTH_TAG, "").isdigit()):
        raise ScanMendError(f"{raster.name} is not a saved basis; make one with the save-basis option.")
    if int(tags[_VERSION_TAG]) > BASIS_VERSION:
        raise ScanMendError(
            f"{raster.name} is a basis of format {tags[_VERSION_TAG]}, from a newer ScanMend; upgrade to use it."
        )
    depth, grid = int(tags[_DEPTH_TAG]), dates[0].profile.grid
    if not raster.profile.grid.matches(grid) or not (depth == dates[0].shape[0] or depth == len(dates) == 1):
        raise ScanMendError(
            f"The basis {raster.name} is for {depth} bands on {raster.profile.grid}; give images like those."
        )
    return SavedBasisSeries(problem, depth, AlignedScene(raster, grid), rank)


def _fill_series(options: FillSeriesOptions, workspace: Workspace) -> Report:
    if options.basis:
        options = replace(options, method="kl")
    if options.uncertainty and options.method == "kl":
        raise ScanMendError("The kl method gives no standard errors; leave out the uncertainty option, or use auto.")
    if options.save_basis and (options.method != "kl" or options.basis):
        raise ScanMendError("Only the kl method makes a basis to save; set the method to kl, and give no basis.")
    dates = _open_dates(options, workspace)
    series, several, width = _Series(dates), len(dates) > 1, dates[0].shape[0]
    depth = width if several else 1
    targets = [
        output_names(options.input, workspace.folder(path)) if path and several else [path] * len(dates)
        for path in (options.output, options.uncertainty, options.changed)
    ]
    outputs = [
        MendedOutput(date, workspace, output, sigma, changed, series.shape[0])
        for date, output, sigma, changed in zip(dates, *targets)
    ]
    problem = Problem(series, range(series.shape[0]), workspace.job.part(0, 0.4))
    if options.basis:
        filler = _saved_basis(workspace.open(options.basis), dates, problem, options.rank)
    else:
        filler = make_filler(problem, depth, options)

    unseen: list[int] = []

    def work(window: Window) -> list[Mended]:
        block, estimate = repair_window(filler, window)
        unseen.append(np.count_nonzero(~block.good.any(axis=0)))
        parts = (list(range(index * width, (index + 1) * width)) for index in range(len(dates)))
        own = (
            (date, block.select(bands), estimate.select(bands[0], bands[-1] + 1)) for date, bands in zip(dates, parts)
        )
        return [
            mend(date, replace(part, values=part.values.astype(date.profile.dtype, copy=False)), guess, date.bands)
            for date, part, guess in own
        ]

    def take(parts: list[Mended]) -> None:
        for output, mended in zip(outputs, parts):
            output.take(mended)

    workspace.job.part(0.4, 1).stream(work, options.blocks(series.shape, filler.cell), take)
    require_data("The series", sum(output.counts.good.sum() for output in outputs))
    if options.save_basis and isinstance(filler, ProtasovSeries):
        _save_basis(filler, dates[0], depth, options.save_basis, workspace)
    return _report(options, filler, outputs, [str(path) for path in targets[0]], sum(unseen))


def _save_basis(filler: ProtasovSeries, like: RasterScene, depth: int, path: str, workspace: Workspace) -> None:
    functions = ["mean", *(f"function {number}" for number in range(1, filler.basis_size + 1))]
    names = [f"{function}, band {band + 1}" for function in functions for band in range(depth)]
    profile = like.profile.companion(np.float32, np.nan, names).tagged(
        **{_VERSION_TAG: str(BASIS_VERSION), _DEPTH_TAG: str(depth)}
    )
    scene = filler.problem.scene
    output = workspace.create(path, profile, scene.shape[0])
    workspace.job.quiet().stream(
        lambda window: (window, filler.basis(scene.read(window)).reshape(-1, *window.shape)),
        Window.whole(scene.shape).split(cell_size(scene.shape[0])),
        lambda done: output.write(*done),
    )


def _report(
    options: FillSeriesOptions, filler: Estimator, outputs: Sequence[MendedOutput], paths: Sequence[str], unseen: int
) -> Report:
    several, bands, summary, clouded = len(outputs) > 1, [], [], []
    for index, (source, output) in enumerate(zip(options.input, outputs), 1):
        own = output.band_reports(options.method, filler.why_left)
        for band, good in zip(own, output.counts.good):
            band |= {"date": index if several else band["band"], "input": source}
            if not good and band["found"]:
                band["why_left"] = "the date is wholly clouded"
                clouded.append(band["date"])
        summary += [
            describe(band, f"{Path(source).name}, band {band['band']}" * several) for band in own if band["found"]
        ]
        bands += own
    rank = getattr(filler, "rank", None)
    if rank:
        summary.append(f"The basis has rank {rank}.")
    if unseen and not options.basis:
        summary.append(f"{unseen:,} pixels are seen on no date.")
    report = {
        "input": options.input,
        "output": options.output,
        "outputs": paths,
        "method": options.method,
        "rank": rank,
    }
    report |= {**totals(bands), "wholly_clouded": sorted(set(clouded)), "never_seen": unseen, "bands": bands}
    nothing = "Nothing to fill: no pixel is nodata or masked. Give cloud masks with the mask option."
    return report | {"summary": summary if report["found"] else [nothing]}


FILL_SERIES = Operation(
    "fill_series",
    "Fill clouds in a series",
    MAIN,
    "Fills the clouds of each date from the other dates and from the clear pixels round them. Clouds are nodata, or "
    "are marked by masks such as Fmask. Wholly clouded dates stay empty, and are reported.",
    ("cloud", "time series", "gap fill", "ndvi", "karhunen-loeve", "eof", "fmask"),
    FillSeriesOptions,
    _fill_series,
    COUNTS,
)
