"""restore: inspect, destripe and repair in one step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.engine.estimating import Estimator, repair_window
from ..core.engine.holes import HoleOptions
from ..core.engine.windows import Window
from ..core.lines.stripes import DestripedScene
from ..core.methods.automatic.estimator import AutomaticOptions, make_automatic
from ..core.quantity import ClassOptions
from .inspect import Examination, skipped_lines
from .plumbing.cluster import ClusterOptions
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.quantities import estimator_for
from .plumbing.reading.inputs import DamageOptions, RasterOptions, RasterScene, open_with_fill
from .plumbing.reporting.findings import advice, suspected_bands, suspicion_lines
from .plumbing.reporting.summaries import bands_title, repair_lines, screening_lines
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
from .repair import ReferenceOptions, ScreenOptions, make_problem

_EXAMINATION_SHARE = 0.4  # of the run's time
_MOST_LINES = 12
_MOST_REPAIR_LINES = 3


@dataclass(frozen=True)
class RestoreOptions(
    ClusterOptions,
    SkipOptions,
    ScreenOptions,
    AutomaticOptions,
    HoleOptions,
    MarkOptions,
    ClassOptions,
    ReferenceOptions,
    DamageOptions,
    RasterOptions,
):
    pass


def make_restorer(
    options: RestoreOptions, source: RasterScene, examination: Examination, workspace: Workspace
) -> Estimator:
    """The repair works on the destriped scene, as in Gladkova's procedure."""
    scene = DestripedScene(examination.scene, examination.destriper, source.storage)
    problem = make_problem(source, scene, options.reference, workspace)
    return estimator_for(source, problem, lambda each: make_automatic(each, options), options, workspace)


def _restore(options: RestoreOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace, classes=True)
    output = MendedOutput(source, workspace, options.output, options.uncertainty, options.changed)
    examination = Examination.of(
        source, options, options.selection, options.classes, workspace.job.part(0, _EXAMINATION_SHARE)
    )
    estimator = make_restorer(options, source, examination, workspace)
    striped = list(examination.destriper.findings)

    def work(window: Window) -> Mended:
        block, estimate = repair_window(estimator, window)
        mended = mend(source, block, estimate, source.bands)
        if striped and options.changed:
            destriped = block.good & np.not_equal(block.values, source.raster.read(window).values)
            return replace(mended, changed=np.maximum(mended.changed, destriped))
        return mended

    windows = options.blocks(source.shape, estimator.cell)
    options.stream(workspace.job.part(_EXAMINATION_SHARE, 1), work, windows, output.take)
    require_data(options.input, output.counts.good.sum() + output.counts.repaired.sum())
    bands = output.band_reports("auto", estimator.why_left)
    for index, band in enumerate(bands):
        band |= {"findings": examination.findings(index), "destriped": index in striped}
    closing = [each["text"] for each in source.mask_report] + skipped_lines(options)
    closing += _outcome(bands, estimator) + suspicion_lines(bands)
    worked_on = [bands[index] for index in source.bands]
    summary = examination.in_words(worked_on, max(_MOST_LINES - len(closing), _MOST_LINES // 2)) + closing
    report = {"input": options.input, "output": options.output, "fill_value": fill, **totals(bands)}
    report |= screening_totals(bands) | {"suspected_bands": suspected_bands(bands)}
    return report | {"destriped_bands": len(striped), "masks": source.mask_report, "bands": bands, "summary": summary}


def _outcome(bands: Sequence[Report], estimator: Estimator) -> list[str]:
    destriped = [band for band in bands if band["destriped"]]
    lines = [f"{bands_title(destriped)}: stripes removed."] if destriped else []
    if any(band["found"] for band in bands):
        lines += [*repair_lines(bands, _MOST_REPAIR_LINES), *estimator.remarks]
    lines = lines or [advice(bands)[1], "The output is identical to the input."]
    return lines + screening_lines(bands)


RESTORE = Operation(
    "restore",
    "Auto-restore (start here)",
    MAIN,
    "Finds the sensor damage, removes the stripes and repairs the rest, with one report. It changes a measured "
    "value only with a witness, such as the other bands, and lists anything else as suspected. A clean raster comes "
    "out identical, and masked clouds, land masks and the collar are left alone.",
    ("restore", "automatic", "destripe", "gap fill", "slc-off", "landsat", "modis", "dead detector", "hot pixel"),
    RestoreOptions,
    _restore,
    {**COUNTS, "destriped_bands": "Bands destriped", "suspected_bands": "Bands with suspected damage"},
)
