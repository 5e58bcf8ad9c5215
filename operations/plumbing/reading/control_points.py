"""Reads control points from a QGIS Georeferencer file or a CSV, however a spreadsheet has saved it."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ....core.errors import ScanMendError
from .spreadsheets import cells_of, header_in, lines_of, numbers_in, plain_heading, records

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
    lines = lines_of(path)
    if not (header := header_in(lines, ",;\t| ", _is_header)):
        raise ScanMendError(
            f"{path} has no row of headings; name the columns column, row, x, y, or use a QGIS .points file."
        )
    start, separator, names = header
    at = [next(names.index(name) for name in spellings if name in names) for spellings in _COLUMNS.values()]
    table: list[tuple[int, list[str]]] = []
    for number, cells in records(lines, start + 1, separator):
        comment = "".join(cells).startswith("#") and not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in cells[1:])
        if comment or not any(cells) or [plain_heading(cell) for cell in cells] == names:
            continue
        if {"total", "sum", "mean", "average"} & set(map(plain_heading, cells)):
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
    values = numbers_in(path, table).reshape(-1, 4)
    return ControlPoints(
        values[:, :2], values[:, 2:], _crs(lines[:start], separator), names[at[0]] in ("sourcex", "pixelx")
    )


def _is_header(names: list[str]) -> bool:
    return all(set(spellings) & set(names) for spellings in _COLUMNS.values())


def _crs(lines: list[str], separator: str) -> str:
    for line in lines:
        if "#CRS:" in line:
            # A spreadsheet splits the definition at its commas, and quotes the pieces.
            if separator != "," or '""' in line:
                line = ",".join(cells_of(line, separator)) if separator != " " else line
            return line.partition("#CRS:")[2].strip(" ,")
    return ""
