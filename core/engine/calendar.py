"""The dates of a series, as days since 1970."""

from __future__ import annotations

import re
from calendar import isleap
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

from ..errors import ScanMendError
from .options import Kind, option

_EPOCH, _DAY = datetime(1970, 1, 1, tzinfo=timezone.utc), timedelta(days=1)
_MOST_CALENDAR_DATES = 20_000
_ISO = re.compile(
    r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d))"  # with separators or without
    r"(?:[T ]\s*(\d\d?):?(\d\d?)(?::?(\d\d?))?[\d.:+\- ]*)?\s*(?:Z|UTC)?"
)
_DAY_OF_YEAR = re.compile(r"([12]\d{3})(?:[-/.]?(\d{3}))?")  # or a year alone


@dataclass(frozen=True)
class DateOptions:
    dates: str | None = option(
        Kind.TEXT,
        "Dates",
        "One date for each input or band, such as 2020-01-31,2020-02-16, where the files do not tell them.",
        advanced=True,
    )


@dataclass(frozen=True)
class CalendarOptions(DateOptions):
    every: int = option(
        Kind.INTEGER,
        "Every",
        "Write a regular calendar with this many days from date to date, in place of the input dates; 0 does not.",
        0,
        minimum=0,
        maximum=3660,
    )


def day_number(moment: datetime) -> float:
    return (moment.replace(tzinfo=timezone.utc) - _EPOCH) / _DAY


def day_of_date(*fields: str) -> float | None:
    """From the year, month and day, and perhaps the time. None if there is no such date."""
    try:
        return day_number(datetime(*map(int, fields)))  # type: ignore[arg-type]
    except ValueError:
        return None


def day_of_year(year: int, number: int) -> float | None:
    """None if the year has no such day."""
    return day_number(datetime(year, 1, 1)) + number - 1 if 1 <= number <= 365 + isleap(year) else None


def iso_date(day: float) -> str:
    return (_EPOCH + day * _DAY).date().isoformat()


def iso_moment(day: float) -> str:
    """With the time of day, if it has one."""
    moment = _EPOCH + timedelta(seconds=round(day * _DAY.total_seconds()))
    return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")


def parse_day(text: str) -> float | None:
    """From a date with the year first, and perhaps a time. None if it is not one."""
    if not (match := _ISO.fullmatch(text.strip())):
        return None
    year, month, day, packed_month, packed_day, *time = match.groups()
    fields = [year, month or packed_month, day or packed_day or "1", *(each or "0" for each in time)]
    return day_of_date(*fields)


def given_days(text: str, count: int, *other_counts: int) -> list[float]:
    """The dates option, which must name `count` dates, or one of the `other_counts`."""
    items = re.split(r"[,;\n]|\s+(?=\d{4})", text.strip("[]() "))
    items = [item.strip(" \r'\"") for item in items if item.strip()]
    days = []
    for item in items:
        day = parse_day(item)
        if day is None and (match := _DAY_OF_YEAR.fullmatch(item)):
            day = day_of_year(int(match[1]), int(match[2] or 1))
        if day is None or item.startswith("0"):  # no image is that old, so it is a slip
            raise ScanMendError(f"The date {item!r} cannot be read; write year, month and day, as in 2020-01-31.")
        days.append(day)
    if len(days) > 1 and len(set(days)) == 1:
        raise ScanMendError("The dates option names one date for all; give each its own.")
    if len(days) not in (count, *other_counts):
        raise ScanMendError(f"The series has {count} dates and the dates option names {len(days)}; give one for each.")
    return days


@dataclass(frozen=True)
class Timeline:
    """The steps of a series in order of time: its own dates, and those of a calendar that fall between them."""

    steps: np.ndarray  # for each own date, in the order given: its step
    calendar: np.ndarray  # the step of each calendar date; none without a calendar
    days: np.ndarray | None  # for each step, if known

    @classmethod
    def of(cls, days: list[float] | None, count: int, every: int) -> Timeline:
        """Own dates that tie keep their order."""
        if days is None:
            if every:
                raise ScanMendError("A regular calendar needs the dates of the series; give the dates option.")
            return cls(np.arange(count), np.arange(0), None)
        whole_days = np.floor(days)
        wanted = np.arange(whole_days.min(), whole_days.max() + 1, every) if every else np.empty(0)
        if len(wanted) > _MOST_CALENDAR_DATES:
            raise ScanMendError(
                f"The calendar would have {len(wanted):,} dates, and the limit is {_MOST_CALENDAR_DATES:,}; "
                "raise the every option, or split the series."
            )
        added = wanted[~np.isin(wanted, whole_days)]
        together = np.concatenate([days, added])
        order = np.argsort(together, kind="stable")
        calendar = np.searchsorted(np.floor(together[order]), wanted)
        return cls(np.argsort(order)[:count], calendar, together[order])

    def __len__(self) -> int:
        return len(self.steps if self.days is None else self.days)
