"""Reads control points from a QGIS Georeferencer file or a CSV, however a spreadsheet has saved it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core.errors import ScanMendError

_COLUMNS = {
    "column": ("sourcex", "pixelx", "column", "col", "pixel", "sample"),
    "row": ("sourcey", "pixely", "row", "line"),
    "x": ("mapx", "x", "easting", "east", "longitude", "lon"),
    "y": ("mapy", "y", "northing", "north", "latitude", "lat"),
}
_OFF, _ON = ("0", "false", "no"), ("1", "true", "yes", "")


@dataclass(frozen=True)
class ControlPoints:
    pixels: np.ndarray  # (point, 2): column and row, from the raster's upper left corner
    places: np.ndarray  # (point, 2): x and y
    crs: str = ""
    from_georeferencer: bool = False  # whose `pixels` are still in the coordinates that it shows the raster in


def read_points(path: str) -> ControlPoints:
    lines = _decode(Path(path).read_bytes()).splitlines()
    start, separator, names = _header(path, lines)
    at = [next(names.index(name) for name in spellings if name in names) for spellings in _COLUMNS.values()]
    table: list[tuple[int, list[str]]] = []
    for number, cells in _records(lines, start + 1, separator):
        comment = "".join(cells).startswith("#") and not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in cells[1:])
        if comment or not any(cells) or [_plain(cell) for cell in cells] == names:
            continue
        if {"total", "sum", "mean", "average"} & set(map(_plain, cells)):
            raise ScanMendError(f"Line {number} of {path} looks like a total, not a point; delete it.")
        if len(cells) <= max(at) or any(cells[len(names) :]):
            raise ScanMendError(
                f"Line {number} of {path} has {len(cells)} values under {len(names)} headings; "
                "complete it, and use semicolons between numbers that have decimal commas."
            )
        enable = cells[names.index("enable")].lower() if "enable" in names[: len(cells)] else ""
        enable = re.sub(r"[.,]0+$", "", enable)
        if enable not in _OFF + _ON:
            raise ScanMendError(f"Line {number} of {path} has {enable!r} under 'enable'; write 1 or 0.")
        if enable in _ON:
            table.append((number, [cells[index] for index in at]))
    if not table:
        raise ScanMendError(f"{path} has no enabled points under its headings; add some.")
    values = _numbers(path, table)
    return ControlPoints(
        values[:, :2], values[:, 2:], _crs(lines[:start], separator), names[at[0]] in ("sourcex", "pixelx")
    )


def _decode(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace")
    # Headings and numbers are ASCII, so the code page of any other text does not matter.
    return data.replace(b"\0", b"").decode("utf-8-sig", "replace").replace("\x1a", "")


def _cells(line: str, separator: str) -> list[str]:
    cells = (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    return [cell.strip() for cell in cells]


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number. A quoted name may run over several lines."""
    record = ""
    for number, line in enumerate(lines[start:], start + 1):
        record += line
        if (
            not re.search(rf'(^|{re.escape(separator)})"[^"]*$', record)
            or record.count('"') % 2 == 0
            or number == len(lines)
        ):
            yield number, _cells(record, separator)
            record = ""


def _plain(heading: str) -> str:
    return re.sub(r"[(\[].*|[^a-z]", "", heading.lower())


def _header(path: str, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:50]):
        for separator in ",;\t| " if len(line) < 10_000 else "":
            names = [_plain(cell) for cell in _cells(line, separator)]
            if all(set(spellings) & set(names) for spellings in _COLUMNS.values()):
                return index, separator, names
    raise ScanMendError(
        f"{path} has no row of headings; name the columns column, row, x, y, or use a QGIS .points file."
    )


def _crs(lines: list[str], separator: str) -> str:
    for line in lines:
        if "#CRS:" in line:
            # A spreadsheet splits the definition at its commas, and quotes the pieces.
            if separator != "," or '""' in line:
                line = ",".join(_cells(line, separator)) if separator != " " else line
            return line.partition("#CRS:")[2].strip(" ,")
    return ""


def _numbers(path: str, table: list[tuple[int, list[str]]]) -> np.ndarray:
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
    return values.reshape(-1, 4)
