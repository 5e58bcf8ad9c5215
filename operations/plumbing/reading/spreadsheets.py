"""Reads a table however a spreadsheet has saved it: its encoding, separator, headings and decimal mark."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ....core.errors import ScanMendError

_MOST_TITLE_LINES, _LONGEST_HEADER = 50, 10_000


def lines_of(path: str) -> list[str]:
    data = Path(path).read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace").splitlines()
    data = data.replace(b"\0", b"").replace(b"\x1a", b"")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig").splitlines()
    return data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace").splitlines()


def cells_of(line: str, separator: str) -> list[str]:
    cells = (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    return [cell.strip() for cell in cells]


def records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number. A quoted name may run over several lines."""
    record = ""
    for number, line in enumerate(lines[start:], start + 1):
        record += line
        if (
            not re.search(rf'(^|{re.escape(separator)})"[^"]*$', record)
            or record.count('"') % 2 == 0
            or number == len(lines)
        ):
            yield number, cells_of(record, separator)
            record = ""


def plain_heading(heading: str) -> str:
    return re.sub(r"[(\[].*|[^a-z]", "", heading.lower())


def header_in(
    lines: Sequence[str], separators: str, is_header: Callable[[list[str]], bool]
) -> tuple[int, str, list[str]] | None:
    """Its line from 0, its separator, and its plain headings."""
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        readings = [(separator, cells_of(line, separator)) for separator in separators if len(line) < _LONGEST_HEADER]
        for separator, cells in sorted(readings, key=lambda each: len(each[1]) == 1):
            if is_header(names := [plain_heading(cell) for cell in cells]):
                return index, separator, names
    return None


def numbers_in(path: str, table: Sequence[tuple[int, Sequence[str]]]) -> np.ndarray:
    """One decimal mark for the whole file. If its numbers cannot settle which, that is an error and not a guess."""
    texts = [
        (number, cell, re.sub(r"[\s'’\ufffd]", "", cell).replace("−", "-")) for number, cells in table for cell in cells
    ]
    readings = {}
    for mark, group in (".,", ",."):
        form = re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][-+]?\d+)?")
        fits = [bool(form.fullmatch(text) and re.match(r"[^eE]*\d", text)) for _, _, text in texts]
        readings[mark] = [
            float(text.replace(group, "").replace(mark, ".")) if fit else np.nan
            for (_, _, text), fit in zip(texts, fits)
        ]
    point, comma = (np.array(each) for each in readings.values())
    values = point if np.isfinite(point).sum() >= np.isfinite(comma).sum() else comma
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ScanMendError(
            f"Line {texts[index][0]} of {path} has {texts[index][1]!r} where a number belongs; correct it."
        )
    doubtful = [(number, cell) for (number, cell, _), a, b in zip(texts, point, comma) if a != b and "," in cell]
    if doubtful and np.isfinite([point, comma]).all():
        raise ScanMendError(
            f"{doubtful[0][1]!r} on line {doubtful[0][0]} of {path} could be a decimal or thousands; "
            "use decimal points."
        )
    return values
