"""Files as a series: which date and which variable each of their bands holds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.engine.calendar import Timeline, iso_date
from ....core.errors import ScanMendError
from ....rasters.profile import Profile
from ....rasters.sensors.dates import Dating
from ....rasters.sensors.metadata import product_profile
from ..reading.inputs import RasterScene


@dataclass(frozen=True)
class Member:
    """One input. Its band b is variable `variables[b]` at step `steps[b]` of the timeline."""

    name: str
    source: RasterScene
    steps: np.ndarray
    variables: np.ndarray

    @cached_property
    def described(self) -> Profile:
        """The file of one band does not tell its scale, which differs between the baselines of Sentinel-2."""
        raster = self.source.raster.whole
        return product_profile(raster) if raster.shape[0] == 1 else raster.profile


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

    def __init__(self, names: Sequence[str], sources: Sequence[RasterScene], dating: Dating, every: int) -> None:
        days, self.dates_from = dating.days, dating.origin
        moments = _moments(names, sources, days)
        distinct = sorted({moment for each in moments for moment in each})
        self.timeline = Timeline.of([moment.time for moment in distinct] if days else None, len(distinct), every)
        step_of = dict(zip(distinct, self.timeline.steps))
        labels = _labels(names, sources, moments)
        earliest_first = sorted(range(len(names)), key=lambda index: min(moments[index]))
        variable_of: dict[Hashable, int] = {}
        for index in earliest_first:
            for label in labels[index]:
                variable_of.setdefault(label, len(variable_of))
        self.depth = len(variable_of)
        self.members = [
            Member(
                name, source, np.array([step_of[each] for each in own]), np.array([variable_of[each] for each in held])
            )
            for name, source, own, held in zip(names, sources, moments, labels)
        ]
        self.in_time = [self.members[index] for index in earliest_first]
        self.model = max(self.in_time, key=lambda member: len(set(member.variables)))
        self.scaling: list[tuple[float, float]] = [(1.0, 0.0)] * self.depth
        self.limits: list[tuple[float, float]] = [(-np.inf, np.inf)] * self.depth
        for member in (*self.in_time, self.model):  # the model has the last word
            for variable, band, storage in zip(member.variables, member.described.bands, member.source.storage):
                self.scaling[variable], self.limits[variable] = (band.scale, band.offset), storage.valid
        # A file that states no scale may well be in the same units as one that does.
        stated = [[(band.scale, band.offset) != (1, 0) for band in each.described.bands] for each in self.members]
        self._is_scaled = all(map(any, stated))

    @property
    def band_count(self) -> int:
        return len(self.timeline) * self.depth

    @property
    def is_one_image(self) -> bool:
        """Whether all that it has for dates are the spectral bands of one product."""
        spectrum = {band.metadata.get("COMMON_NAME") for band in self.model.source.profile.bands} - {None}
        return len(self.members) == 1 and self.dates_from is None and len(spectrum) > 1

    def bands_of(self, member: Member) -> np.ndarray:
        return member.steps * self.depth + member.variables

    def date_of(self, step: int) -> str | None:
        return None if self.timeline.days is None else iso_date(self.timeline.days[step])

    def conversion(self, member: Member) -> Conversion:
        own = np.array([(band.scale, band.offset) for band in member.described.bands])
        common = np.array(self.scaling)[member.variables]
        if not (self._is_scaled or member.source.profile.dtype.kind != self.model.source.profile.dtype.kind):
            own = common
        gain, shift = own[:, 0] / common[:, 0], (own[:, 1] - common[:, 1]) / common[:, 0]
        return Conversion(gain[:, None, None], shift[:, None, None])


@dataclass(frozen=True, order=True)
class _Moment:
    """One date of one file. Files of the same time are ordered by name, so that the arguments' order cannot matter."""

    time: float
    name: str


def _moments(
    names: Sequence[str], sources: Sequence[RasterScene], days: list[list[float]] | None
) -> list[list[_Moment]]:
    """For each band of each file. Without dates, the files count as days, or the bands of a lone file do."""
    if days is None and len(sources) == 1:
        days = [[float(band) for band in range(sources[0].shape[0])]]
    elif days is None:
        days = [[float(index)] * source.shape[0] for index, source in enumerate(sources)]
    return [[_Moment(day, name) for day in own] for name, own in zip(names, days)]


def _labels(
    names: Sequence[str], sources: Sequence[RasterScene], moments: Sequence[Sequence[_Moment]]
) -> list[Sequence[Hashable]]:
    """What each band of each file measures: by the sensor's common name, by its own name, or by its place."""
    bands = [source.profile.bands for source in sources]
    places = [_places_within_date(own) for own in moments]
    common_names = [[band.metadata.get("COMMON_NAME", "") for band in own] for own in bands]
    own_names = [[band.name for band in own] for own in bands]
    if _are_matchable(common_names):
        return list(common_names)
    alike = len({max(own) for own in places}) == 1
    same_names = len({frozenset(own) for own in own_names}) == 1
    if len(sources) > 1 and _are_matchable(own_names) and (same_names or not alike):
        return list(own_names)
    if not alike:
        odd = next(index for index, own in enumerate(places) if max(own) != max(places[0]))
        raise ScanMendError(
            f"{names[odd]} ({len(bands[odd])} bands) does not match {names[0]} ({len(bands[0])} bands), and their "
            "band names do not say which go together; give all dates the same bands."
        )
    return list(places)


def _places_within_date(moments: Sequence[_Moment]) -> list[int]:
    seen: Counter[_Moment] = Counter()
    places = []
    for moment in moments:
        places.append(seen[moment])
        seen[moment] += 1
    return places


def _are_matchable(labels: Sequence[Sequence[str]]) -> bool:
    """Whether every band has a label of its own, and all files share one."""
    distinct = all(all(own) and len(set(own)) == len(own) for own in labels)
    return distinct and bool(set.intersection(*map(set, labels)))
