"""Images as a series: at which step, and as which variable, each of their bands of data stands."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ....core.engine.calendar import CalendarOptions, Timeline, iso_date
from ....core.engine.windows import Window, cell_size, spread_windows
from ....core.errors import ScanMendError
from ....rasters.profile import Band
from ..reading.inputs import RasterScene

_COMPARED_SIDE, _COMPARED_WINDOWS = 128, 9
_SAME_PASS = 0.05  # of the values' spread; two files of one pass differ by less than this
_Place = tuple[float, int]  # a time, and which of one image's views of that time


@dataclass(frozen=True)
class Member:
    """One input. Its band `bands[i]` is variable `variables[i]` at step `steps[i]` of the timeline."""

    name: str
    source: RasterScene
    bands: np.ndarray
    steps: np.ndarray
    variables: np.ndarray

    @property
    def described(self) -> list[Band]:
        return [self.source.profile.bands[band] for band in self.bands]

    @property
    def is_scaled(self) -> bool:
        return any(band.scale != 1 for band in self.described)


@dataclass(frozen=True)
class Conversion:
    """From a file's stored values to the series' units: gain × value + shift. Arrays are (band, 1, 1)."""

    gain: np.ndarray
    shift: np.ndarray

    @property
    def changes_values(self) -> bool:
        return bool((self.gain != 1).any() or self.shift.any())


class Series:
    """Its bands run date by date in order of time, with `depth` variables for each, in the units of `model`."""

    def __init__(self, sources: Sequence[RasterScene], dates_from: str | None, calendar: CalendarOptions) -> None:
        self.dates_from = dates_from
        held = _held(sources, dated=dates_from is not None)
        moments = _moments(sources, held)
        self.timeline = Timeline.of([each.time for each in moments] if dates_from else None, len(moments), calendar)
        step_of = {key: step for moment, step in zip(moments, self.timeline.steps) for key in moment.views}
        earliest_first = sorted(
            range(len(sources)), key=lambda index: (min(held[index])[0], sources[index].image.source)
        )
        spellings = {
            quantity.casefold(): quantity
            for source in sources[::-1]
            for quantity in (row.quantity for row in source.image.rows)
        }
        known = list(dict.fromkeys(quantity for index in earliest_first for _, quantity in held[index]))
        self.quantities, self.depth = [spellings[each] for each in known], len(known)
        self.members = [
            Member(
                source.image.source,
                source,
                np.array(list(own.values())),
                np.array([step_of[index, place] for place, _ in own]),
                np.array([known.index(quantity) for _, quantity in own]),
            )
            for index, (source, own) in enumerate(zip(sources, held))
        ]
        self.in_time = [self.members[index] for index in earliest_first]
        self.model = max(self.in_time, key=lambda member: len(set(member.variables)))
        self._scaled_kinds = {each.source.profile.dtype.kind for each in self.members if each.is_scaled}
        self.scaling: list[tuple[float, float]] = [(1.0, 0.0)] * self.depth
        self.limits: list[tuple[float, float]] = [(-np.inf, np.inf)] * self.depth
        self.examples: dict[int, tuple[Member, int]] = {}  # for each variable, a member and its band
        for member in (*self.in_time, self.model):  # the model has the last word
            for variable, band, described in zip(member.variables, member.bands, member.described):
                if not self._borrows_scale(member):
                    self.scaling[variable] = described.scale, described.offset
                self.limits[variable], self.examples[variable] = member.source.storage[band].valid, (member, band)
        self.has_shared_bands = max(Counter(np.concatenate([*map(self.bands_of, self.members)]).tolist()).values()) > 1

    @property
    def band_count(self) -> int:
        return len(self.timeline) * self.depth

    @property
    def variables_as_written(self) -> list[int]:
        """For an output that stands for no input: the model's in its order, and then any others."""
        return list(dict.fromkeys([*self.model.variables.tolist(), *range(self.depth)]))

    def bands_of(self, member: Member) -> np.ndarray:
        return member.steps * self.depth + member.variables

    def date_of(self, step: int) -> str | None:
        return None if self.timeline.days is None else iso_date(self.timeline.days[step])

    def written_date(self, place: int) -> str | None:
        """Of a step of the result, whose steps are the periods if it is one of composites."""
        if not self.timeline.periods:
            return self.date_of(place)
        day = self.timeline.written[place]
        return None if day is None else iso_date(day)

    def _borrows_scale(self, member: Member) -> bool:
        """A file that states no scale may well be in the same units as one of its type that does."""
        return not member.is_scaled and member.source.profile.dtype.kind in self._scaled_kinds

    def conversion(self, member: Member) -> Conversion:
        own = np.array([(band.scale, band.offset) for band in member.described])
        common = np.array(self.scaling)[member.variables]
        if self._borrows_scale(member):
            own = common
        gain, shift = own[:, 0] / common[:, 0], (own[:, 1] - common[:, 1]) / common[:, 0]
        return Conversion(gain[:, None, None], shift[:, None, None])


def _held(sources: Sequence[RasterScene], dated: bool) -> list[dict[tuple[_Place, str], int]]:
    """For each image its bands of data, by their place and quantity. Without dates, each quantity counts its own."""
    held, counts = [], Counter[str]()
    for source in sources:
        bands = [band for band in range(source.shape[0]) if band not in source.class_bands]
        if not bands:
            raise ScanMendError(f"{source.image.source} holds nothing but its mask; give the measured bands.")
        quantities = [source.image.rows[band].quantity.casefold() for band in bands]
        views, seen = source.image.views(), Counter[str]()
        is_stack = len(set(quantities)) < len(quantities)
        start = 0 if is_stack else max(counts[each] for each in quantities)
        own = {}
        for band, quantity in zip(bands, quantities):
            day, view = views[band]
            own[(day or 0.0, view) if dated else (start + seen[quantity], 0), quantity] = band
            seen[quantity] += 1
            counts[quantity] = start + 1
        held.append(own)
    return held


@dataclass
class _Moment:
    """One step: different quantities, different ground, or one pass that came in several files."""

    time: float
    views: dict[tuple[int, _Place], set[str]] = field(default_factory=dict)  # the quantities of each image and place


def _moments(sources: Sequence[RasterScene], held: Sequence[dict[tuple[_Place, str], int]]) -> list[_Moment]:
    """In order of time. Files of one time are taken by name, so that the arguments' order cannot matter."""

    @cache
    def are_one_pass(first: int, second: int) -> bool:
        shared = [key for key in held[first] if key in held[second]]
        bands = ([held[index][key] for key in shared] for index in (first, second))
        return first != second and _agree(sources[first], sources[second], *bands)

    by_time: dict[float, list[_Moment]] = defaultdict(list)
    for index in sorted(range(len(sources)), key=lambda each: sources[each].image.source):
        views: dict[_Place, set[str]] = defaultdict(set)
        for place, quantity in held[index]:
            views[place].add(quantity)
        for place, quantities in views.items():
            for moment in by_time[place[0]]:
                rivals = (other for (other, _), theirs in moment.views.items() if theirs & quantities)
                if all(are_one_pass(other, index) for other in rivals):
                    break
            else:
                by_time[place[0]].append(moment := _Moment(place[0]))
            moment.views[index, place] = quantities
    return [moment for time in sorted(by_time) for moment in by_time[time]]


def _agree(first: RasterScene, second: RasterScene, own: list[int], theirs: list[int]) -> bool:
    """Whether they lie on one lattice, and measured the same wherever both did."""
    if (place := second.profile.grid.place_on(first.profile.grid)) is None:
        return False
    if (overlap := place & Window.whole(first.shape)).empty:
        return True
    pairs = []
    for window in spread_windows((1, *overlap.shape), cell_size(first.shape[0], _COMPARED_SIDE), _COMPARED_WINDOWS):
        window = window.moved(overlap.top, overlap.left)
        one, other = first.read(window).select(own), second.read(window.moved(-place.top, -place.left)).select(theirs)
        pairs.append(np.array([one.values, other.values], float)[:, one.good & other.good])
    values = np.hstack(pairs)
    return not values.size or bool(np.median(np.abs(values[0] - values[1])) <= _SAME_PASS * values[0].std())
