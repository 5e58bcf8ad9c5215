"""The curve of a pixel or a field, from the frames of a previewed series."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from ...core.engine.calendar import parse_day
from ...core.engine.estimating import Estimate, Problem
from ...core.engine.jobs import Job
from ...core.engine.scene import ArrayScene, Block
from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from ...core.numerics.blas import single_threaded_blas
from ...core.quantity import Quantity
from ...core.series import SeriesOptions, make_trial_filler
from ...core.series.field_means import FieldErrors, Physical, sample_of
from ...core.series.indices import INDICES, Index
from ...core.series.seasons import Calendar
from ...core.series.withheld import SCARCE
from ...rasters.fields import field_in_pixels
from ..curves import table_rows
from ..plumbing.reporting.curve_figure import curve_figure
from ..plumbing.reporting.drawing import require_figure_format
from ..plumbing.reporting.html_and_csv import write_csv
from ..plumbing.series.field_curves import Curves
from ..plumbing.workspace import Workspace
from .measures import ground_range
from .records import Frame, Preview

_BRIGHTEST_REFLECTANCE = 2


def curve_choices(preview: Preview) -> list[Index]:
    """The indices that its quantities allow, and then each band."""
    quantities, found = preview.layout.quantities, []
    for name in (name for name in INDICES if name not in map(str.lower, quantities)):
        with suppress(ScanMendError):
            index = Index.named(name, quantities)
            is_reflectance = ground_range(preview.inputs, index.variables[0], 2)[1] < _BRIGHTEST_REFLECTANCE
            found += [index] * (is_reflectance or not index.constant)
    return [*found, *(Index(name, [band]) for band, name in enumerate(quantities))]


def _block(frames: Sequence[Frame], area: Window) -> Block:
    values, outside = (
        np.concatenate([getattr(each, name)[area.index] for each in frames]) for name in ("before", "outside")
    )
    bad = np.concatenate([(each.marked | each.screened)[area.index] for each in frames])
    return Block(values, (bad | np.isnan(values)) & ~outside, outside, area)


def field_errors(preview: Preview, job: Job | None) -> FieldErrors:
    """How the errors of a field add up. That takes two more fits; without a `job` they count as shared."""
    frames, depth = preview.inputs, len(preview.layout.quantities)
    scene = ArrayScene.of(_block(frames, Window.whole(preview.window.shape if job else (1, 1))))
    days = np.array([each.day for each in frames]) if parse_day(frames[0].label) is not None else None
    problem = Problem(scene, range(scene.shape[0]), job or Job())
    calendar, reach = Calendar.of(len(frames), depth, days), SeriesOptions().max_distance
    trial = partial(make_trial_filler, like=problem, calendar=calendar, reach=reach, quantity=Quantity(depth))
    with single_threaded_blas():
        return FieldErrors(sample_of(scene), trial if job else None, Physical(np.tile((1.0, 0.0), (depth, 1))))


def curve_of(preview: Preview, label: str, outline: str, index: Index, errors: FieldErrors) -> Curves | None:
    """`outline` is WKT in the whole raster's columns and rows. None if it lies beyond the previewed area."""
    field, frames = field_in_pixels(outline, preview.window), preview.frames
    if field.window.empty:
        return None
    block, area = _block(frames, field.window), field.window.index
    after = np.concatenate([(each.before * np.nan if each.after is None else each.after)[area] for each in frames])
    changed = np.concatenate([(each.marked if each.changed is None else each.changed)[area] for each in frames])
    estimate = Estimate(np.where(changed, after, np.nan), refitted=changed & block.good)
    if frames[0].sigma is not None:
        estimate.sigma = np.concatenate([each.sigma[area] for each in frames if each.sigma is not None])
    members = sparse.csr_matrix(field.pixels(field.window).reshape(1, -1), dtype=float)
    is_scarce = np.array([each.cloud_share > 1 - SCARCE for each in frames])
    means = errors.means(errors.sums(block, estimate, members, [index]), [index], is_scarce)
    dates = [each.label if parse_day(each.label) is not None else None for each in frames]
    return Curves([f"{label}, the previewed part" if field.is_cut else label], dates, [index.name], *means)


def export_curve(curves: Curves, path: str) -> None:
    """As CSV, PNG or SVG."""
    with Workspace(Job()) as workspace:
        if path.lower().endswith(".csv"):
            write_csv(workspace.file(path), table_rows(curves))
        else:
            require_figure_format(path)
            curve_figure(curves).save(workspace.file(path), Path(path).suffix)
        workspace.commit()
