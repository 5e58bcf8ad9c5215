"""The dates in a column of a spreadsheet, in the spelling of any country. What is ambiguous is refused."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ....core.engine.calendar import day_of_date, day_of_year, parse_day
from ....core.errors import ScanMendError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(r"[\sT,]+(\d\d?):(\d\d)(?::(\d\d))?(?:\.\d+)?\s*([ap]m)?z?$", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)\s*([-/.])\s*(\d\d?)\s*\2\s*(\d{4}|\d\d)\.?")
_FIRST_YEAR = 1960  # of satellite images, so a year of two digits lies in the century from it
_SERIAL_OF_1970 = 25569  # a spreadsheet counts days from the end of 1899


def typed_days(path: str, cells: Mapping[int, str]) -> dict[int, float]:
    """By line. Day and month are in one order for the whole table, which any date after a 12th settles."""
    readings = [{line: _day(text, day_first) for line, text in cells.items()} for day_first in (True, False)]
    best = max(readings, key=lambda days: sum(day is not None for day in days.values()))
    for line, day in best.items():
        if day is None:
            raise ScanMendError(f"Line {line} of {path} has {cells[line]!r} for a date; write it like 2020-01-31.")
    if all(None not in days.values() for days in readings):
        for line in (line for line in cells if readings[0][line] != readings[1][line]):
            raise ScanMendError(
                f"Line {line} of {path} has {cells[line]!r}, whose day and month could be either way round; "
                "write the dates like 2020-01-31."
            )
    return {line: day for line, day in best.items() if day is not None}


def _day(text: str, day_first: bool) -> float | None:
    seconds = 0
    if time := _TIME.search(text):
        hours = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        text, seconds = text[: time.start()], 3600 * hours + 60 * int(time[2]) + int(time[3] or 0)
    day = _whole_day(text, day_first)
    return None if day is None else day + seconds / 86_400


def _whole_day(text: str, day_first: bool) -> float | None:
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if day_first or match[2] == "." else (match[3], match[1])
        return day_of_date(_year(match[4]), month, day)
    if match := re.fullmatch(r"([12]\d{3})[-/.]?(\d{3})", text):
        return day_of_year(int(match[1]), int(match[2]))
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return float(text.replace(",", ".")) - _SERIAL_OF_1970
    months = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]{3,}", text.lower()) if word[:3] in _MONTHS]
    if len(months) == 1 and len(numbers := re.findall(r"\d+", text)) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return day_of_date(_year(year), str(months[0]), day)
    return parse_day(re.sub(r"^(\d{8})\.0+$", r"\1", text))


def _year(digits: str) -> str:
    return digits if len(digits) > 2 else str(_FIRST_YEAR + (int(digits) - _FIRST_YEAR) % 100)
