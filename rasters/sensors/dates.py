"""When each band of a series was seen: from metadata, a netCDF time axis, band names or file names."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...core.addresses import without_secrets
from ...core.engine.calendar import day_of_date, day_of_year, parse_day
from ..profile import Profile
from ..raster import Raster
from ..source import file_in
from .time_axis import axis_days

# TIFFTAG_DATETIME is not among them: it says when the file was written.
_DATE_TAGS = (
    "DATE_ACQUIRED",
    "ACQUISITION_DATE",
    "ACQUISITIONDATETIME",
    "PRODUCT_START_TIME",
    "SENSING_TIME",
    "RANGEBEGINNINGDATE",
    "TIME_COVERAGE_START",
)
_YEAR = r"((?:19[6-9]|20\d)\d)"
_YEAR_FIRST = re.compile(rf"(?<!\d){_YEAR}([-_.]?)(\d\d)\2(\d\d)(?:[T_]?(\d\d)(\d\d)(\d\d))?(?!\d)")
_DAY_OF_YEAR = re.compile(
    rf"(?:(?<!\d)|(?<=L[A-Z]\d{{7}})){_YEAR}[-_.]?(\d{{3}})(?!\d)"
)  # or after a Landsat path and row
_YEAR_LAST = re.compile(rf"(?<!\d)(\d\d)([-_.]?)(\d\d)\2{_YEAR}(?!\d)")
_MONTH = re.compile(rf"(?<!\d){_YEAR}[-_.](\d\d)(?![-_.]?\d)")


@dataclass(frozen=True)
class Dating:
    """`days` holds, for each file, the day of each band. If they are not known, `doubt` may say why."""

    days: list[list[float]] | None = None
    origin: str | None = None
    doubt: str | None = None


def find_dates(names: Sequence[str], profiles: Sequence[Profile]) -> Dating:
    """The first origin that dates every band, and not all alike. Failing that, any origin for each file."""
    files, folders = zip(*map(_file_and_folder, names))
    origins: dict[str, list[list[float] | None]] = {
        "the time axis": [_time_axis(profile) for profile in profiles],
        "the metadata": [_tagged(profile) for profile in profiles],
        "the band names": [_all_named([band.name for band in profile.bands]) for profile in profiles],
        "the file names": _for_all_bands(days_in_names(files), profiles),
        "the folder names": _for_all_bands(days_in_names(folders), profiles),
    }
    mixed = [next(filter(None, candidates), None) for candidates in zip(*origins.values())]
    for origin, found in {**origins, "the metadata and the names": mixed}.items():
        days = [each for each in found if each]
        if len(days) == len(names) and len({day for each in days for day in each}) > 1:
            return Dating(days, origin)
    for text in (*files, *(band.name for band in profiles[0].bands)):
        if _day_first(text) is not None and _month_first(text) is not None:
            return Dating(doubt=f"The date in {text} is ambiguous: its day and month could be either way round")
    if any(mixed) and not all(mixed):
        return Dating(doubt=f"{files[mixed.index(None)]} does not tell its date")
    return Dating()


def days_apart(first: Raster, second: Raster) -> float:
    """Infinite unless both tell their dates."""
    days = find_dates([first.name, second.name], [first.profile, second.profile]).days
    return abs(days[0][0] - days[1][0]) if days else math.inf


def days_in_names(names: Sequence[str]) -> list[float | None]:
    """A date with the year last is read only if the names together show which way round its day and month are."""
    days = [_year_first(name) for name in names]
    rest = [name for name, day in zip(names, days) if day is None]
    readings = {tuple(map(read, rest)) for read in (_day_first, _month_first)}
    complete = [reading for reading in readings if None not in reading]
    settled = dict(zip(rest, complete[0])) if len(complete) == 1 else {}
    return [settled.get(name) if day is None else day for name, day in zip(names, days)]


def days_in_paths(paths: Sequence[str]) -> list[float | None]:
    """Whole days, from each file's name or else its folder's."""
    files, folders = zip(*map(_file_and_folder, paths))
    days = [folder if file is None else file for file, folder in zip(days_in_names(files), days_in_names(folders))]
    return [None if day is None else day // 1 for day in days]


def _file_and_folder(source: str) -> tuple[str, str]:
    path = file_in(without_secrets(source))
    *_, folder, file = ["", *re.split(r"[/\\]+", path.rstrip("/\\"))]
    return file, folder


def _for_all_bands(days: Sequence[float | None], profiles: Sequence[Profile]) -> list[list[float] | None]:
    return [None if day is None else [day] * len(profile.bands) for day, profile in zip(days, profiles)]


def _complete(days: Sequence[float | None]) -> list[float] | None:
    known = [day for day in days if day is not None]
    return known if len(known) == len(days) else None


def _all_named(names: Sequence[str]) -> list[float] | None:
    return _complete(days_in_names(names))


def _tagged(profile: Profile) -> list[float] | None:
    """A band's own tag, or else the file's."""
    shared = {
        key: value for items in profile.metadata.values() if isinstance(items, dict) for key, value in items.items()
    }
    days = []
    for band in profile.bands:
        tags = {key.rpartition("#")[2].upper(): value for key, value in {**shared, **band.metadata}.items()}
        found = (parse_day(tags[key]) for key in _DATE_TAGS if key in tags)
        days.append(next((day for day in found if day is not None), None))
    return _complete(days)


def _time_axis(profile: Profile) -> list[float] | None:
    for key, units in profile.tags.items():
        axis, _, attribute = key.rpartition("#")
        if attribute != "units":
            continue
        try:
            counts = [float(band.metadata[f"NETCDF_DIM_{axis}"]) for band in profile.bands]
        except (KeyError, ValueError):
            continue
        if days := axis_days(counts, units, profile.tags.get(f"{axis}#calendar", "standard")):
            return days
    return None


def _year_first(name: str) -> float | None:
    """Product names give the date of acquisition before any other."""
    readers: list[tuple[re.Pattern[str], Callable[[re.Match[str]], float | None]]] = [
        (_YEAR_FIRST, lambda match: day_of_date(match[1], *(each for each in match.groups()[2:] if each))),
        (_DAY_OF_YEAR, lambda match: day_of_year(int(match[1]), int(match[2]))),
        (_MONTH, lambda match: day_of_date(match[1], match[2], "1")),
    ]
    found = [(match.start(), read(match)) for pattern, read in readers for match in pattern.finditer(name)]
    valid = [(start, day) for start, day in found if day is not None]
    return min(valid)[1] if valid else None


def _day_first(name: str) -> float | None:
    match = _YEAR_LAST.search(name)
    return day_of_date(match[4], match[3], match[1]) if match else None


def _month_first(name: str) -> float | None:
    match = _YEAR_LAST.search(name)
    return day_of_date(match[4], match[1], match[3]) if match else None
