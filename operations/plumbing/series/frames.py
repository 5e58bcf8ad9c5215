"""The dates of a series on one grid.

No output is ever resampled. Dates whose pixels have one size and CRS share a frame, which spans them all. Each frame
is filled by itself, and sees the dates of the others by nearest neighbour.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ....core.engine.scene import Block, Scene
from ....core.engine.windows import Window
from ....core.errors import ScanMendError
from ....rasters.aligning import RegriddedScene
from ....rasters.profile import Grid
from .members import Member, Series

_MOST_CODES = 32  # a product has a handful
_Place = TypeVar("_Place", Window, Grid)


@dataclass(frozen=True, eq=False)
class Frame:
    grid: Grid
    places: dict[str, Window]  # where each of its own members lies, by name


def frames_of(series: Series) -> list[Frame]:
    """The model's frame comes first."""
    groups: list[tuple[Grid, dict[str, Window]]] = []
    for member in (series.model, *series.in_time):
        grid = member.source.profile.grid
        for anchor, places in groups:
            if (place := _place(grid, anchor)) is not None:
                places[member.name] = place
                break
        else:
            if groups and not (grid.transform and groups[0][0].transform):
                raise ScanMendError(
                    f"{member.name} ({grid}) does not match {series.model.name} ({groups[0][0]}), and they cannot be "
                    "lined up unless both are georeferenced; give all dates the same bands and grid."
                )
            groups.append((grid, {member.name: Window.whole(grid.shape)}))
    frames = [_spanning(anchor, places) for anchor, places in groups]
    _require_one_place(frames)
    return frames


def _place(grid: Grid, anchor: Grid) -> Window | None:
    """Where `grid` lies in the pixels of `anchor`, to the nearest whole one; None if their pixels differ."""
    if grid.matches(anchor):
        return Window.whole(grid.shape)
    if not (grid.transform and anchor.transform):
        return None
    x, _, _, y, _, _ = grid.transform
    _, x_along, x_down, _, y_along, y_down = anchor.transform
    if not grid.matches(replace(anchor, shape=grid.shape, transform=(x, x_along, x_down, y, y_along, y_down))):
        return None
    right, down = anchor.to_pixels(np.array(x), np.array(y))
    return Window.whole(grid.shape).moved(round(float(down)), round(float(right)))


def _spanning(anchor: Grid, places: dict[str, Window]) -> Frame:
    windows = list(places.values())
    span = Window(
        min(each.top for each in windows),
        min(each.left for each in windows),
        max(each.bottom for each in windows),
        max(each.right for each in windows),
    )
    if span == Window.whole(anchor.shape) and len(set(windows)) == 1:
        return Frame(anchor, places)
    _require_overlap(places, lambda first, second: not (first.grown(1) & second).empty)
    return Frame(anchor.part(span), {name: place.moved(-span.top, -span.left) for name, place in places.items()})


def _require_one_place(frames: list[Frame]) -> None:
    def meet(first: Grid, second: Grid) -> bool:
        boxes = zip(first.outline(second.crs), second.outline())
        return all(one.min() < other.max() and other.min() < one.max() for one, other in boxes)

    # Either way round, because a box in the CRS of a small raster says little of a global one.
    places = {next(iter(frame.places)): frame.grid for frame in frames}
    _require_overlap(places, lambda first, second: meet(first, second) or meet(second, first))


def _require_overlap(places: Mapping[str, _Place], meet: Callable[[_Place, _Place], bool]) -> None:
    """Tiles far apart are no series, and their frame would be vast."""
    first, *waiting = places
    joined = [first]
    for name in joined:
        touching = {each for each in waiting if meet(places[each], places[name])}
        waiting = [each for each in waiting if each not in touching]
        joined += touching
    if waiting:
        raise ScanMendError(f"{waiting[0]} does not overlap {first}; give dates of one place.")


class SeriesScene:
    """A date is outside beyond its own edge. A date of the calendar is bad there instead."""

    def __init__(self, series: Series, frame: Frame) -> None:
        self._series, self.shape = series, (series.band_count, *frame.grid.shape)
        self._views = [_view(member, frame) for member in series.members]
        self._conversions = [series.conversion(member) for member in series.members]
        is_converted = any(each.changes_values for each in self._conversions)
        types = [member.source.profile.dtype for member in series.members]
        self._dtype = np.result_type(*types, np.float32) if is_converted else np.result_type(*types)
        self._limits = np.tile(series.limits, (len(series.timeline), 1)).T[..., None, None]
        self._has_codes = bool(np.isfinite(series.limits).any()) and not is_converted

    def read(self, window: Window) -> Block:
        window &= Window.whole(self.shape)
        shape = (self.shape[0], *window.shape)
        values, bad, outside = np.zeros(shape, self._dtype), np.zeros(shape, bool), np.ones(shape, bool)
        covered = np.zeros(shape, bool) if len(self._series.timeline.calendar) else None
        coded = np.zeros(shape, bool) if self._has_codes else None
        for member, (scene, place), conversion in zip(self._series.members, self._views, self._conversions):
            if (shared := window & place).empty:
                continue
            block = scene.read(shared.moved(-place.top, -place.left))
            block = block.select(member.bands.tolist()) if member.source.class_bands else block
            at = (self._series.bands_of(member), *shared.within(window)[1:])
            if conversion.changes_values:
                block = replace(
                    block, values=np.where(block.good, block.values, 0) * conversion.gain + conversion.shift
                )
            if self._series.has_shared_bands:
                block = _overlaid(Block(values[at], bad[at], outside[at], block.window), block)
            values[at], bad[at], outside[at] = block.values, block.bad, block.outside
            if covered is not None:
                covered[at] = True
            if coded is not None:
                blanks = np.array([member.source.storage[band].blank for band in member.bands], float)
                coded[at] = block.outside & (block.values != blanks[:, None, None])
        if covered is not None:
            self._open_calendar(bad, outside, covered)
        if coded is not None:
            self._carry_codes(Block(values, bad, outside, window), coded & self.beyond_limits(values), covered)
        return Block(values, bad, outside, window)

    def beyond_limits(self, values: np.ndarray) -> np.ndarray:
        return (values < self._limits[0]) | (values > self._limits[1])

    def _carry_codes(self, block: Block, coded: np.ndarray, covered: np.ndarray | None) -> None:
        """A pixel that holds one code on most of the dates that show it, such as water, holds it under cloud too."""
        by_date = (-1, self._series.depth, *block.window.shape)
        values, coded = block.values.reshape(by_date), coded.reshape(by_date)
        seen = coded.sum(axis=0) + block.good.reshape(by_date).sum(axis=0)
        wanted = block.bad.reshape(by_date).copy()
        if covered is not None:
            wanted[self._series.timeline.calendar] |= ~covered.reshape(by_date)[self._series.timeline.calendar]
        for code in np.unique(values[coded])[:_MOST_CODES]:
            own = wanted & (2 * (coded & (values == code)).sum(axis=0) > seen)
            values[own], block.bad.reshape(by_date)[own], block.outside.reshape(by_date)[own] = code, False, True

    def _open_calendar(self, bad: np.ndarray, outside: np.ndarray, covered: np.ndarray) -> None:
        by_date = (-1, self._series.depth, *bad.shape[1:])
        bad, outside, covered = bad.reshape(by_date), outside.reshape(by_date), covered.reshape(by_date)
        ever_inside = ~outside.all(axis=0)
        for step in self._series.timeline.calendar:
            wanted = ever_inside & ~covered[step]
            bad[step] |= wanted
            outside[step] &= ~wanted


def _overlaid(under: Block, over: Block) -> Block:
    """Two files of one pass. A measurement counts before a gap, and a gap before nothing."""
    good = under.good | over.good
    values = np.where(under.good | (under.bad & over.outside), under.values, over.values)
    return Block(values, (under.bad | over.bad) & ~good, under.outside & over.outside, over.window)


def _view(member: Member, frame: Frame) -> tuple[Scene, Window]:
    if member.name in frame.places:
        return member.source, frame.places[member.name]
    return RegriddedScene(member.source, member.source.profile.grid, frame.grid, member.name), Window.whole(
        frame.grid.shape
    )
