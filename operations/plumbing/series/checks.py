"""Checks what the catalog says of a series against a sample of its pixels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....core.engine.windows import spread_windows
from ....core.errors import ScanMendError, listing
from ....core.series.consistency import alternates, mask_shows_ground, offset_jump, persists
from ....rasters.source import file_name
from ..reading.inputs import RasterScene
from ..workspace import Workspace
from .frames import SeriesScene, frames_of
from .members import Series

_SIDE, _WINDOWS = 64, 4
_SAMPLE_VALUES = 1_000_000  # in one window
_COUNTS_IN_REFLECTANCE = 10_000


def check_guesses(series: Series, workspace: Workspace) -> None:
    _check_rows(series, workspace)
    _check_scales(series, workspace)
    scene = SeriesScene(series, frames_of(series)[0])
    side = max(min(_SIDE, int((_SAMPLE_VALUES / series.band_count) ** 0.5)), 2)
    blocks = [scene.read(window) for window in spread_windows(scene.shape, side, _WINDOWS)]
    steps = np.sort(series.timeline.steps)

    def by_date(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([each.reshape(-1, series.depth, each[0].size)[steps] for each in arrays], axis=2)

    values, clear = by_date([each.values for each in blocks]), by_date([each.floats() for each in blocks])
    names = [series.date_of(step) or f"date {step + 1}" for step in steps]
    for unit in (1, 1 / _COUNTS_IN_REFLECTANCE):
        if (first := offset_jump(clear, unit)) is not None:
            workspace.warn(
                f"Every band is about {1000 * unit:g} higher from {names[first]} on, which is Sentinel-2's offset; "
                "write a catalog, take it off in the offset column of those dates, and give that table."
            )
    if mixed := [name for name, own in zip(series.quantities, clear.swapaxes(0, 1)) if alternates(own)]:
        workspace.warn(
            f"The dates of {listing(mixed)} alternate between two levels, as two quantities under one name would; "
            "if so, write a catalog, give each its name in the quantity column, and give that table."
        )
    has_masks = any(member.source.mask_report for member in series.members)
    if has_masks and mask_shows_ground(values, by_date([each.bad for each in blocks]), ~np.isnan(clear)):
        workspace.warn(
            "The masks cover most of the series, and the ground shows clearly under them; if they mark the good "
            "pixels, set the invert-mask option, and if they hold codes, set the mask-type option."
        )


def leave_fill_alone(sources: Sequence[RasterScene]) -> None:
    """With a declared nodata, zeros that keep their place from date to date are ground, such as land without snow."""
    fills = [source.undeclared_fills() for source in sources]
    if any(0 in own for own in fills) and all(source.storage[0].reserved for source in sources):
        alike = [source for source in sources if source.profile.grid.matches(sources[0].profile.grid)]
        windows = list(spread_windows(sources[0].shape, _SIDE, _WINDOWS))
        bands = slice(None) if len(sources) == 1 else slice(1)
        sample = [np.concatenate([source.read(window).floats()[bands] for source in alike]) for window in windows]
        if persists(np.concatenate([each.reshape(len(each), -1) for each in sample], axis=1), 0):
            fills = [[value for value in own if value != 0] for own in fills]
    for source, own in zip(sources, fills):
        source.leave_alone(own)


def _check_rows(series: Series, workspace: Workspace) -> None:
    levels = {member.source.profile.tags.get("PROCESSING_LEVEL", "")[:2] for member in series.members}
    if {"L1", "L2"} <= levels:
        workspace.warn("The series mixes Level 1, which includes the atmosphere, with Level 2; use one level.")
    shown: dict[int, set[int]] = defaultdict(set)
    for member in series.members:
        for step, variable in zip(member.steps.tolist(), member.variables.tolist()):
            shown[step].add(variable)
    model = set(series.model.variables.tolist())
    for member in series.in_time:
        if model.isdisjoint(shown[int(member.steps[0])]) and not _is_linked(shown, model, int(member.variables[0])):
            theirs, ours = (
                listing([series.quantities[each] for each in sorted(own)]) for own in (set(member.variables), model)
            )
            raise ScanMendError(
                f"{member.name} ({theirs}) does not match {series.model.name} ({ours}): they hold different bands; "
                "give all dates the same bands, or say which go together in the quantity column of a catalog."
            )
    if (days := series.timeline.days) is None:
        return
    seen: dict[tuple[float, str], tuple[int, str]] = {}
    for member in series.members:
        step = int(member.steps[0])
        other_step, other = seen.setdefault((days[step], str(member.source.profile.grid)), (step, member.name))
        if other_step != step:
            workspace.warn(
                f"{file_name(other)} and {file_name(member.name)} have one date and place, and were taken as two views "
                "of the same thing; if they are not, give each its name in the quantity column of a catalog."
            )
            break


def _check_scales(series: Series, workspace: Workspace) -> None:
    """A date with no scale is taken to be in the others' units, which needs them to agree on these."""
    unscaled = []
    stated: dict[int, set[tuple[float, float]]] = defaultdict(set)
    for member in series.members:
        if not member.is_scaled:
            unscaled.append(file_name(member.name))
            continue
        for variable, band in zip(member.variables.tolist(), member.described):
            stated[variable].add((band.scale, band.offset))
    if unscaled and any(len(own) > 1 for own in stated.values()):
        workspace.warn(
            f"The dates differ in scale or offset, and no scale is known for {listing(unscaled)}, so they may not "
            "be compared in the same units; write a catalog, fill in its scale column, and give that table."
        )


def _is_linked(shown: dict[int, set[int]], model: set[int], variable: int) -> bool:
    """Whether some date shows the variable together with one of the model's."""
    return any(variable in own and not model.isdisjoint(own) for own in shown.values())
