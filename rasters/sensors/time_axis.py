"""The days that a netCDF time axis names, by the CF conventions' 'days since 1970-01-01' and the like."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ...core.engine.calendar import day_number, parse_day

_PER_DAY = {"week": 1 / 7, "day": 1, "hour": 24, "minute": 1440, "second": 86_400}
_PER_DAY |= {"millisecond": 864e5, "microsecond": 864e8, "nanosecond": 864e11}
_MONTHS_IN = {"month": 1, "year": 12}
_COMMON_YEAR = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MODEL_CALENDARS = {"360_day": (30,) * 12, "noleap": _COMMON_YEAR, "365_day": _COMMON_YEAR}
_MODEL_CALENDARS |= dict.fromkeys(("all_leap", "366_day"), (31, 29, *_COMMON_YEAR[2:]))
_FIRST_GREGORIAN_YEAR = 1583


def axis_days(counts: Sequence[float], units: str, calendar: str) -> list[float] | None:
    """None unless `units` are those of time, and every count is a possible date."""
    match = re.fullmatch(r"\s*([a-z]+?)s?\s+since\s+(\d{1,4})(-(\d\d?)-(\d\d?)(.*))", units, re.IGNORECASE)
    if not match or (time := parse_day(f"1970-01-01{match[6]}")) is None:
        return None
    unit, calendar = match[1].lower(), calendar.lower()
    year, month, day = int(match[2]), int(match[4]), int(match[5])
    try:
        if unit in _MONTHS_IN:
            return [_months_on(year, month - 1 + count * _MONTHS_IN[unit]) + day - 1 for count in counts]
        offsets = [time + count / _PER_DAY[unit] for count in counts]
        if lengths := _MODEL_CALENDARS.get(calendar):
            return [_model_day(year, sum(lengths[: month - 1]) + day - 1 + each, lengths) for each in offsets]
        start = day_number(datetime(year, month, day))
        if year < _FIRST_GREGORIAN_YEAR and calendar != "proleptic_gregorian":  # the start is a Julian date
            century = (year - (month < 3)) // 100
            start += century - century // 4 - 2
        first, last = day_number(datetime.min), day_number(datetime.max)
        return [start + each for each in offsets] if all(first < start + each < last for each in offsets) else None
    except (KeyError, ValueError, OverflowError):
        return None


def _months_on(year: int, months: float) -> float:
    """The day that lies so many months after a year's beginning."""
    whole = int(months // 1)
    start, end = (day_number(datetime(year + each // 12, each % 12 + 1, 1)) for each in (whole, whole + 1))
    return start + (months - whole) * (end - start)


def _model_day(year: int, days: float, lengths: Sequence[int]) -> float:
    """The real day that is as far through its month as this one, in a calendar whose years are all alike."""
    years, rest = divmod(days, sum(lengths))
    months = float(np.interp(rest, np.cumsum([0, *lengths]), np.arange(13)))
    return round(_months_on(year + int(years), months), 6)
