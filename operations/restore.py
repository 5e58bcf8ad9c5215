"""restore: inspect, destripe and repair in one step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.engine.estimating import DistanceOptions, repair_window
from ..core.engine.windows import Window
from ..core.methods.automatic.estimator import Automatic
from ..core.stripes import DestripedScene
from .inspect import Examination, advice
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.estimate_output import COUNTS, MarkOptions, Mended, MendedOutput, mend, require_data, totals
from .plumbing.inputs import DamageOptions, RasterOptions, RasterScene, open_with_fill
from .plumbing.summaries import band_title, describe
from .plumbing.workspace import Workspace
from .repair import ReferenceOptions, make_problem


@dataclass(frozen=True)
class RestoreOptions(DistanceOptions, MarkOptions, ReferenceOptions, DamageOptions, RasterOptions):
    pass


def make_restorer(
    options: RestoreOptions, source: RasterScene, examination: Examination, workspace: Workspace
) -> Automatic:
    """The repair works on the destriped scene, as in Gladkova's procedure."""
    scene = DestripedScene(examination.scene, examination.destriper, source.storage)
    return Automatic(make_problem(source, scene, options.reference, workspace), options)


def _restore(options: RestoreOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace)
    output = MendedOutput(source, workspace, options.output, options.uncertainty, options.changed)
    examination = Examination.of(source, options, fill, workspace.job.part(0, 0.4))
    estimator = make_restorer(options, source, examination, workspace)
    striped = list(examination.destriper.findings)

    def work(window: Window) -> Mended:
        block, estimate = repair_window(estimator, window)
        mended = mend(source, block, estimate, source.bands)
        if not (striped and options.changed):
            return mended
        return replace(
            mended,
            changed=mended.changed | (block.good & np.not_equal(block.values, source.raster.read(window).values)),
        )

    workspace.job.part(0.4, 1).stream(work, options.blocks(source.shape, estimator.cell), output.take)
    require_data(options.input, output.counts[:, 0].sum())
    bands = output.band_reports("auto", estimator.why_left)
    for index, band in enumerate(bands):
        band |= {"findings": examination.findings(index), "destriped": index in striped}
    done = [f"{band_title(bands[index])}: stripes removed." for index in striped] + [
        describe(band) for band in bands if band["found"]
    ]
    summary = examination.in_words(bands) + (done or [advice(bands)[1], "The output is identical to the input."])
    report = {"input": options.input, "output": options.output, "fill_value": fill, **totals(bands)}
    return report | {"destriped_bands": len(striped), "bands": bands, "summary": summary}


RESTORE = Operation(
    "restore",
    "Auto-restore (start here)",
    MAIN,
    "Finds the sensor damage, removes the stripes and repairs the rest, with one report. It acts only on clear "
    "evidence: a clean raster comes out identical, and masked clouds, land masks and the collar are left alone.",
    ("restore", "automatic", "destripe", "gap fill", "slc-off", "landsat", "modis", "dead detector"),
    RestoreOptions,
    _restore,
    {**COUNTS, "destriped_bands": "Bands destriped"},
)
