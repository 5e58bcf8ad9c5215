"""The dates of a series, as days since 1970."""

from __future__ import annotations

import re
from calendar import isleap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone

import numpy as np

from ..errors import ScanMendError
from .options import Kind, option

_EPOCH, _DAY = datetime(1970, 1, 1, tzinfo=timezone.utc), timedelta(days=1)
MONTH = "month"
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
    every: int | str = option(
        Kind.INTEGER,
        "Every",
        "Write a regular calendar in place of the input dates: so many days from date to date, or month. 0 does not.",
        0,
        minimum=0,
        maximum=3660,
        words=(MONTH,),
    )
    start: str | None = option(
        Kind.TEXT,
        "Start",
        "The first date of the calendar, such as 2020-01-01, so that it lines up with other years and tiles.",
        advanced=True,
    )
    composite: bool = option(
        Kind.FLAG, "Composite", "Write the median of the filled dates: of all, or of each period of the calendar."
    )

    def check(self) -> None:
        if self.start and not self.every:
            raise ScanMendError("The start option is the first date of a calendar; set the every option too.")

    def calendar(self, first: float, last: float) -> np.ndarray:
        """Its days, for a series between these whole days, and then the day that would follow."""
        start = given_days(self.start, 1)[0] // 1 if self.start else first
        if start > last:
            raise ScanMendError(f"The calendar starts after the last date, {iso_date(last)}; give an earlier start.")
        if self.every != MONTH:
            return np.arange(start, last + int(self.every) + 1, int(self.every))
        month, last_month = (np.datetime64(int(day), "D").astype("M8[M]") for day in (start, last))
        firsts = np.arange(month, last_month + 3).astype("M8[D]").astype(float)
        days = np.minimum(firsts[:-1] + (start - firsts[0] if self.start else 0), firsts[1:] - 1)
        days = days[: np.count_nonzero(days <= last) + 1]
        # A month that has begun is a period, but its first day would be a guess from one side.
        return days if self.composite or self.start or len(days) == 2 else days[days >= first]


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
    calendar: np.ndarray  # the steps that stand for dates of a calendar; none without one
    days: np.ndarray | None  # for each step, if known
    written: Sequence[float | None] = ()  # the days of a calendar or of composites, which replace the own dates
    periods: Sequence[np.ndarray] = ()  # the steps of each composite

    @classmethod
    def of(cls, days: list[float] | None, count: int, options: CalendarOptions) -> Timeline:
        """Own dates that tie keep their order. A period with no date of its own gets one in its middle."""
        options.check()
        if days is None and options.every:
            raise ScanMendError("A regular calendar needs the dates of the series; give the dates option.")
        if days is None or not options.every:
            steps = np.arange(count) if days is None else np.argsort(np.argsort(days, kind="stable"))
            own = cls(steps, np.arange(0), None if days is None else np.sort(days))
            first = None if days is None else min(days) // 1
            return replace(own, written=[first], periods=[np.arange(count)]) if options.composite else own
        whole_days = np.floor(days)
        edges = options.calendar(whole_days.min(), whole_days.max())
        if len(edges) - 1 > _MOST_CALENDAR_DATES:
            raise ScanMendError(
                f"The calendar would have {len(edges) - 1:,} dates, and the limit is {_MOST_CALENDAR_DATES:,}; "
                "raise the every option, or split the series."
            )
        wanted = edges[:-1]
        if options.composite:
            is_empty = np.diff(np.searchsorted(np.sort(whole_days), edges)) == 0
            wanted = ((edges[:-1] + edges[1:]) // 2)[is_empty]
        together = np.concatenate([days, wanted[~np.isin(wanted, whole_days)]])
        order = np.argsort(together, kind="stable")
        in_order = np.floor(together[order])
        starts = np.searchsorted(in_order, edges)
        periods = [np.arange(*ends) for ends in zip(starts, starts[1:])] if options.composite else []
        calendar = np.searchsorted(in_order, wanted)
        return cls(np.argsort(order)[:count], calendar, together[order], edges[:-1].tolist(), periods)

    @property
    def written_steps(self) -> np.ndarray:
        """Where those days stand in a result: among the composites, or among the steps."""
        return np.arange(len(self.periods)) if self.periods else self.calendar

    def __len__(self) -> int:
        return len(self.steps if self.days is None else self.days)
