"""repair: estimate the bad pixels of one raster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..core.engine.estimating import Estimator, Problem, repair_window
from ..core.engine.holes import HoleOptions
from ..core.engine.options import Kind, changed, declared, option
from ..core.engine.scene import Scene
from ..core.engine.windows import Window, spread_windows
from ..core.errors import ScanMendError
from ..core.lines.faults import DiagnosedScene
from ..core.methods.classic.cubic import GlobalCubicOptions, LocalCubicOptions
from ..core.methods.classic.interpolation import TemplateOptions
from ..core.methods.haindl.estimator import HaindlOptions
from ..core.methods.karhunen_loeve.patches import PatchOptions
from ..core.methods.regression import RegressionOptions
from ..core.methods.spectral import SpectralOptions
from ..core.quantity import ClassOptions
from ..core.stats.draws import DrawOptions
from ..rasters.catalog import DATA, Image
from ..rasters.sensors.reading import image_of
from ..rasters.source import absolute
from .inspect import find_damage
from .plumbing.cluster import ClusterOptions
from .plumbing.declaration import MAIN, PUBLISHED, Operation, Report
from .plumbing.method_registry import METHODS
from .plumbing.quantities import estimator_for
from .plumbing.reading.catalog_table import open_catalog
from .plumbing.reading.inputs import (
    DamageOptions,
    RasterOptions,
    RasterScene,
    ReadOptions,
    open_date,
    open_scene,
    open_with_fill,
)
from .plumbing.reading.masks import with_mask_types
from .plumbing.reporting.findings import damage_findings, suspicion_lines
from .plumbing.reporting.summaries import repair_lines, screening_lines
from .plumbing.selecting import SkipOptions
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import (
    COUNTS,
    MarkOptions,
    Mended,
    MendedOutput,
    mend,
    require_data,
    screening_totals,
    totals,
)

_DETECTION_SHARE = 0.3  # of the progress


@dataclass(frozen=True)
class ReferenceOptions:
    reference: tuple[str, ...] = option(
        Kind.RASTERS,
        "Reference rasters",
        "The same place on other dates, in any units, bands, grid or CRS (auto only).",
    )


@dataclass(frozen=True)
class ScreenOptions:
    screen: bool = option(
        Kind.FLAG,
        "Screen for missed clouds",
        "Also find and replace the cloud, haze and shadow that the mask missed. It needs a reference.",
    )


@dataclass(frozen=True)
class _CommonOptions(
    ClusterOptions,
    HoleOptions,
    SkipOptions,
    ScreenOptions,
    MarkOptions,
    ClassOptions,
    ReferenceOptions,
    DamageOptions,
    RasterOptions,
):
    method: str = option(
        Kind.CHOICE,
        "Method",
        " ".join(f"{name}: {method.help}" for name, method in METHODS.items()),
        "auto",
        choices=tuple(METHODS),
    )
    detect: bool = option(Kind.FLAG, "Detect", "Also repair the damage that inspect finds, such as undeclared fill.")
    training: str | None = option(
        Kind.RASTER,
        "Training raster",
        "An intact scene with the same bands. Regression learns from it where a band has too few good pixels.",
        advanced=True,
    )


@dataclass(frozen=True)
class MethodOptions(
    DrawOptions,
    PatchOptions,
    TemplateOptions,
    GlobalCubicOptions,
    HaindlOptions,
    LocalCubicOptions,
    RegressionOptions,
    SpectralOptions,
):
    """The options of every method together. A method with options of its own adds their class here."""


@dataclass(frozen=True)
class RepairOptions(MethodOptions, _CommonOptions):
    pass


_METHOD_OPTIONS = {name for method in METHODS.values() for name in declared(method.options)}
_SPECIFIC = {"reference", "screen", "training", "uncertainty", *_METHOD_OPTIONS}


def options_for(method: str) -> set[str]:
    """The options of repair that apply to this method."""
    own = {*declared(METHODS[method].options), *METHODS[method].extras}
    if "reference" in own:
        own.add("screen")
    return (declared(RepairOptions).keys() - _SPECIFIC) | own


def _references(source: RasterScene, given: Sequence[str], workspace: Workspace) -> list[Image]:
    images = open_catalog(given, workspace).images if given else []
    if source.raster.name not in given:  # its own folder may be given
        images = [each for each in images if absolute(each.raster.name) != absolute(source.raster.name)]
    for image in (image for image in images if image.raster.profile.is_palette):
        raise ScanMendError(f"The reference {image.source} has a colour palette, so it holds classes; leave it out.")
    return with_mask_types(images, workspace) if source.mask_report else images


def _days_apart(first: Image, second: Image) -> float:
    days = [image.rows[image.bands(DATA)[0]].day for image in (first, second)]
    return math.inf if days[0] is None or days[1] is None or days[0] == days[1] else abs(days[0] - days[1])


def make_problem(source: RasterScene, scene: Scene, references: Sequence[str], workspace: Workspace) -> Problem:
    images = _references(source, references, workspace)
    aligned = [source.aligned(each) for each in images]
    for image, reference in zip(images, aligned):
        if not any(reference.read(window).good.any() for window in spread_windows(scene.shape, 128, 36)):
            workspace.warn(
                f"The reference {image.source} has few or no values over this raster; "
                "check its extent, its CRS and its clouds."
            )
    scaling = [(band.scale, band.offset) for band in source.profile.bands]
    apart = [_days_apart(source.image, each) for each in images]
    return Problem(
        scene,
        source.bands,
        workspace.job,
        aligned,
        scaling=scaling,
        days_apart=apart,
        globe=source.profile.grid.columns_round_the_globe,
    )


def make_estimator(options: RepairOptions, source: RasterScene, scene: Scene, workspace: Workspace) -> Estimator:
    method = METHODS[options.method]
    for name in sorted(changed(options).keys() - options_for(method.name)):
        users = [each for each in METHODS if name in options_for(each)]
        raise ScanMendError(
            f"The {name.replace('_', '-')} option has no effect on the {method.name} method; "
            f"leave it out, or use the {users[0]} method."
        )
    problem = make_problem(source, scene, options.reference, workspace)
    if options.training:
        problem = replace(problem, training=open_date(options.training, ReadOptions(), workspace, fill_collar=False))
    return estimator_for(source, problem, lambda each: method.estimator(each, options), options, workspace)


def _repair(options: RepairOptions, workspace: Workspace) -> Report:
    source = (
        open_with_fill(options, workspace, classes=True)[0]
        if options.detect
        else open_scene(options, workspace, classes=True)
    )
    output = MendedOutput(source, workspace, options.output, options.uncertainty, options.changed)
    scene: Scene = source
    job = workspace.job
    found: list[Report] = []
    if options.detect:
        diagnosis = find_damage(source, options, options.selection, options.classes, job.part(0, _DETECTION_SHARE))
        scene = DiagnosedScene(source, diagnosis)
        found = [{"findings": damage_findings(diagnosis, band, source.raster.area)} for band in source.bands]
        job = job.part(_DETECTION_SHARE, 1)
    estimator = make_estimator(options, source, scene, workspace)

    def work(window: Window) -> Mended:
        return mend(source, *repair_window(estimator, window), source.bands)

    options.stream(job, work, options.blocks(source.shape, estimator.cell), output.take)
    known = output.counts.good.sum() + output.counts.repaired.sum()
    if source.mask_report and output.counts.found.any() and not known:
        raise ScanMendError(
            f"{options.input} has no good pixel: all are masked; check the mask, or give a clear date of the same "
            "product as a reference, or use fill-series with whole-dates."
        )
    require_data(options.input, known)
    bands = output.band_reports(options.method, estimator.why_left)
    counts = totals(bands)
    if counts["found"] and not counts["repaired"] and options.method != "auto":
        cause = next(band["why_left"] for band in bands if band["left"])
        remedy = "use the auto method" if "learn" not in cause else "use regression with a training raster"
        raise ScanMendError(f"The {options.method} method could repair no pixel because {cause}; {remedy}.")
    masked = counts["found"] - output.counts.screened.sum()
    if options.mask and masked > (output.counts.good + output.counts.screened)[source.bands].sum():
        workspace.warn(
            "Most of the scene is marked as bad. If the mask marks the good pixels, set the invert-mask option."
        )
    summary = [*repair_lines(bands), *estimator.remarks] if counts["found"] else [_nothing_to_do(source)]
    summary += screening_lines(bands) + suspicion_lines(found)
    summary += [each["text"] for each in source.mask_report]
    if options.clouds and counts["repaired"] and not options.reference:
        summary.append(
            "With no clear date as a reference, the ground under a cloud is only a smooth guess from its rim."
        )
    if outside := min(band["outside"] for band in bands):
        summary.append(
            f"{outside:,} pixels are collar or otherwise outside, and were left alone; see the fill-collar option."
        )
    report = {"input": options.input, "output": options.output, "method": options.method}
    return {
        **report,
        **counts,
        **screening_totals(bands),
        "bands": bands,
        "masks": source.mask_report,
        "summary": summary,
    }


def _nothing_to_do(source: RasterScene) -> str:
    if not source.mask_report and image_of(source.raster.whole, search=True).has_quality:
        return "Nothing to repair: no pixel inside the footprint is nodata. To replace clouds, set the clouds option."
    if source.fills:
        fill = source.fills[0]
        return (
            f"Nothing to repair, but the value {fill:g} looks like undeclared fill: set nodata to it, or use restore."
        )
    return "Nothing to repair: no pixel inside the footprint is nodata or masked. Run inspect to look for other damage."


REPAIR = Operation(
    "repair",
    "Repair gaps and dead lines",
    MAIN,
    "Estimates bad pixels in all bands at once: dead detectors, dropped lines, SLC-off gaps and masked clouds. "
    "It draws on other bands, neighbouring pixels and any reference rasters, and gives each estimate a standard "
    "error. Good pixels and the collar round the scene stay as they are.",
    ("gap", "fill", "nodata", "inpaint", "slc-off", "landsat", "modis", "cloud", "dead detector"),
    RepairOptions,
    _repair,
    COUNTS,
)


def variant(family: str, title: str, help: str, *tags: str) -> Operation:
    """Repair with only the options of one family of methods, for the toolbox."""
    methods = [method for method in METHODS.values() if method.family == family]
    hidden = _SPECIFIC.difference(*(options_for(method.name) for method in methods))
    offered = {name: each for name, each in declared(RepairOptions).items() if name not in hidden}
    offered["method"] = replace(
        offered["method"],
        choices=tuple(method.name for method in methods),
        default=methods[0].name,
        help=" ".join(f"{method.name}: {method.help}" for method in methods),
    )
    name = f"repair_{family}"
    return replace(
        REPAIR, name=name, title=title, group=PUBLISHED, help=help, tags=(*REPAIR.tags, *tags), offered=offered
    )


VARIANTS = (
    variant(
        "regression",
        "Repair by tile regression (Gladkova)",
        "Predicts a band from windows of the other bands, with one least-squares fit for each tile. This is the "
        "method behind NASA's Aqua snow product. It needs bands that are intact where the damaged band is not.",
        "qir",
        "aqua",
    ),
    variant(
        "haindl",
        "Repair by adaptive line prediction (Haindl)",
        "Rebuilds lost lines with two recursive predictors, one trained on each side, and takes the more probable "
        "at every pixel. It suits single lines, scratches and isolated pixels, also in a raster of one band.",
        "dropout",
    ),
    variant(
        "spectral",
        "Repair by spectral inpainting (Bouali)",
        "Gives each bad pixel the value of the good pixels whose other bands look most alike. It needs bands that "
        "are intact where the damaged band is not.",
        "nearest spectrum",
    ),
    variant(
        "kl",
        "Repair by Karhunen–Loève patches (Protasov)",
        "Learns a basis from the raster's small intact patches, and fits it to the visible part of each damaged one.",
        "pca",
    ),
    variant(
        "classic",
        "Repair by a classical method",
        "The simple methods that the papers compare against: interpolation, templates from another band, cubic "
        "fits to another band, and GDAL's FillNodata.",
        "interpolation",
    ),
)
