"""The curves of fields: fills the series round them, and sums their pixels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ....core.engine.atlas import Atlas, parts_round
from ....core.engine.estimating import Problem, repair_window
from ....core.engine.windows import Window, side_for, spread_windows
from ....core.errors import ScanMendError
from ....core.quantity import Quantity
from ....core.series import make_trial_filler, with_gap_limits
from ....core.series.field_means import FieldErrors, Physical, no_sums, screened_sample
from ....core.series.indices import Index
from ....core.series.seasons import Calendar
from ....rasters.fields import Field
from ..quantities import with_warnings_given
from ..workspace import Workspace
from .filling import FillingOptions, as_written, measuring
from .frames import Frame, SeriesScene
from .members import Series

_FITTED, _TRIED = 0.4, 0.7  # of the progress
_BRIGHTEST_REFLECTANCE = 2


@dataclass(frozen=True)
class Curves:
    """Arrays are (field, date, quantity), and NaN where a field has no value."""

    labels: Sequence[str]
    dates: Sequence[str | None]
    quantities: Sequence[str]
    means: np.ndarray
    errors: np.ndarray
    estimated: np.ndarray
    remarks: Sequence[str] = ()


def curves_of(
    fields: Sequence[Field],
    indices: Sequence[Index],
    series: Series,
    frame: Frame,
    options: FillingOptions,
    workspace: Workspace,
) -> Curves:
    job, timeline, physical = workspace.job, series.timeline, Physical(np.array(series.scaling))
    inside = {number: field for number, field in enumerate(fields) if not field.window.empty}
    parts, homes = parts_round([field.window for field in inside.values()], frame.grid.shape)
    atlas = Atlas(SeriesScene(series, frame), parts)
    placed = {
        number: replace(field, window=atlas.placed(field.window, home))
        for (number, field), home in zip(inside.items(), homes)
    }
    _require_reflectance(indices, atlas, physical)
    problem = Problem(atlas, range(atlas.shape[0]), job.part(0, _FITTED), scaling=series.scaling)
    filler = with_gap_limits(problem, series.depth, options, timeline.days, partial(measuring, options, series))
    filler = with_warnings_given(filler, workspace)
    calendar = Calendar.of(len(timeline), series.depth, timeline.days)
    quantity = Quantity(series.depth, series.limits)
    trial = partial(make_trial_filler, like=problem, calendar=calendar, reach=options.max_distance, quantity=quantity)
    errors = FieldErrors(screened_sample(filler), trial if filler.gives_sigma else None, physical)

    by_cell: dict[Window, list[int]] = defaultdict(list)
    for number, field in placed.items():
        for cell in field.window.cells(filler.cell):
            by_cell[cell & Window.whole(atlas.shape)].append(number)
    steps = timeline.written_steps if timeline.written else np.sort(timeline.steps)
    sums = no_sums(len(fields), len(steps), len(indices))

    def work(cell: Window) -> tuple[list[int], np.ndarray]:
        block, estimate = as_written(series, *repair_window(filler, cell), with_sigma=True)
        members = _members([placed[number] for number in by_cell[cell]], cell)
        return by_cell[cell], errors.sums(block, estimate, members, indices)[:, :, steps]

    def take(done: tuple[list[int], np.ndarray]) -> None:
        sums[:, done[0]] += done[1]

    options.stream(job.part(_TRIED, 1), work, list(by_cell), take)
    # A fitted curve errs by what the model leaves out, which the pixels of a field share.
    is_scarce = errors.is_scarce | options.smooth
    is_scarce = np.array([is_scarce[each].any() for each in timeline.periods]) if timeline.periods else is_scarce[steps]
    labels, dates = [field.label for field in fields], [series.written_date(step) for step in steps]
    return Curves(
        labels, dates, [index.name for index in indices], *errors.means(sums, indices, is_scarce), filler.remarks
    )


def _members(fields: Sequence[Field], cell: Window) -> sparse.csr_matrix:
    """(field, pixel of the cell)"""
    numbers, pixels = np.arange(cell.shape[0] * cell.shape[1]).reshape(cell.shape), []
    for field in fields:
        shared = field.window & cell
        pixels.append(numbers[shared.within(cell)][field.pixels(shared)])
    starts = np.cumsum([0, *map(len, pixels)])
    return sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(pixels), starts), (len(fields), numbers.size))


def _require_reflectance(indices: Sequence[Index], atlas: Atlas, physical: Physical) -> None:
    """An index with a constant in it depends on the unit."""
    for index in (index for index in indices if len(index.variables) > 1 and index.constant):
        blocks = map(atlas.read, spread_windows(atlas.shape, side_for(atlas.shape[0], 32), 4))
        values = np.concatenate([physical.values(block.floats())[:, index.variables].ravel() for block in blocks])
        if np.count_nonzero(values > _BRIGHTEST_REFLECTANCE) > np.count_nonzero(values <= _BRIGHTEST_REFLECTANCE):
            raise ScanMendError(
                f"The index {index.name} needs reflectance from 0 to 1, and the series states no scale; write a "
                "catalog, put the scale (often 0.0001) in it, and give that table."
            )
