"""When each band of a series was seen: from metadata, a netCDF time axis, band names or file names."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...core.addresses import is_address, without_secrets
from ...core.engine.calendar import day_of_date, day_of_year, parse_day
from .._gdal import read_start
from ..profile import Profile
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
    "ACQUISITION_TIME",
)
_MOST_SIDECAR_BYTES = 1 << 20
_YEAR = r"((?:19[6-9]|20\d)\d)"
_YEAR_FIRST = re.compile(rf"(?<!\d){_YEAR}([-_.]?)(\d\d)\2(\d\d)(?:[T_]?(\d\d)(\d\d)(\d\d)|(\d\d)(\d\d))?(?!\d)")
# The year may follow a Landsat path and row. The time is AppEEARS's or GOES's. 2017_250m is no date.
_DAY_OF_YEAR = re.compile(rf"(?:(?<!\d)|(?<=L[A-Z]\d{{7}})){_YEAR}([-_.]?)(\d{{3}})(?!\d|k?m(?![a-z]))")
_DAY_AND_TIME = re.compile(rf"(?:doy|_s){_YEAR}(\d{{3}})(\d\d)(\d\d)(\d\d)\d?(?!\d)")
_YEAR_LAST = re.compile(rf"(?<!\d)(\d\d)([-_.]?)(\d\d)\2{_YEAR}(?!\d)")
_MONTH = re.compile(rf"(?<!\d){_YEAR}[-_.](\d\d)(?![-_.]?\d)")
_NESTED_DATE = re.compile(rf"/({_YEAR}/(?:\d\d?/\d\d?|\d{{3}}))$")


@dataclass(frozen=True)
class Dating:
    """`days` holds, for each file, the day of each band where it is known. Only a series has an `origin`."""

    days: list[list[float] | None]
    origin: str | None = None
    doubt: str | None = None


def find_dates(names: Sequence[str], profiles: Sequence[Profile]) -> Dating:
    """The first origin that dates every band, and not all alike. Failing that, any origin for each file."""
    files, folders = zip(*map(file_and_folder, names))
    origins: dict[str, list[list[float] | None]] = {
        "the time axis": [
            _time_axis(profile) or _saved_by_terra(name, profile) for name, profile in zip(names, profiles)
        ],
        "the metadata": [_tagged(profile) for profile in profiles],
        "the band names": [_all_named([band.name for band in profile.bands]) for profile in profiles],
        "the file names": _for_all_bands(days_in_names(files), profiles),
        "the folder names": _for_all_bands(days_in_names(folders), profiles),
    }
    # A stack's file or metadata may name its first date, which must not hide those of its bands.
    mixed = [max(filter(None, each), key=lambda days: len(set(days)), default=None) for each in zip(*origins.values())]
    for origin, found in {**origins, "the metadata and the names": mixed}.items():
        hides_dates = any(own and best and len(set(own)) < len(set(best)) for own, best in zip(found, mixed))
        if all(found) and len({day for each in found for day in each or ()}) > 1 and not hides_dates:
            return Dating(found, origin)
    for text in (*files, *(band.name for band in profiles[0].bands)):
        if _day_first(text) is not None and _month_first(text) is not None:
            return Dating(mixed, doubt=f"The date in {text} is ambiguous: its day and month could be either way round")
    if any(mixed) and not all(mixed):
        return Dating(mixed, doubt=f"{files[mixed.index(None)]} does not tell its date")
    return Dating(mixed)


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
    files, folders = zip(*map(file_and_folder, paths))
    days = [folder if file is None else file for file, folder in zip(days_in_names(files), days_in_names(folders))]
    return [None if day is None else day // 1 for day in days]


def file_and_folder(source: str) -> tuple[str, str]:
    """Folders such as 2021/06/03 count as one, named 2021-06-03."""
    path = file_in(without_secrets(source))
    *folders, file = ["", *re.split(r"[/\\]+", path.rstrip("/\\"))]
    if nested := _NESTED_DATE.search("/".join(folders)):
        return file, "-".join(part.zfill(2) for part in nested[1].split("/"))
    return file, folders[-1]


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


def _saved_by_terra(name: str, profile: Profile) -> list[float] | None:
    """R's terra keeps the dates of a stack in a file beside it."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        if len(profile.bands) > 1 and not is_address(name):
            times = json.loads(read_start(f"{name}.aux.json", _MOST_SIDECAR_BYTES))["time"]
            return _complete([parse_day(each) for each in times]) if len(times) == len(profile.bands) else None
    return None


def _day_and_time(match: re.Match[str]) -> float | None:
    year, number, hours, minutes, seconds = map(int, match.groups())
    day = day_of_year(year, number)
    return None if day is None else day + (hours + (minutes + seconds / 60) / 60) / 24


def _year_first(name: str) -> float | None:
    """Product names give the date of acquisition before any other. A year and a number beside it may be chance."""
    readers: list[tuple[re.Pattern[str], Callable[[re.Match[str]], float | None]]] = [
        (_YEAR_FIRST, lambda match: day_of_date(match[1], *(each for each in match.groups()[2:] if each))),
        (_DAY_AND_TIME, _day_and_time),
        (_DAY_OF_YEAR, lambda match: day_of_year(int(match[1]), int(match[3]))),
        (_MONTH, lambda match: day_of_date(match[1], match[2], "1")),
    ]
    found = []
    for pattern, read in readers:
        for match in pattern.finditer(name):
            is_weak = pattern is _MONTH or (pattern is _DAY_OF_YEAR and bool(match[2]))
            if (day := read(match)) is not None:
                found.append((is_weak, match.start(), day))
    return min(found)[2] if found else None


def _day_first(name: str) -> float | None:
    match = _YEAR_LAST.search(name)
    return day_of_date(match[4], match[3], match[1]) if match else None


def _month_first(name: str) -> float | None:
    match = _YEAR_LAST.search(name)
    return day_of_date(match[4], match[1], match[3]) if match else None
