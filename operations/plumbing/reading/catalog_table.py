"""The catalog as a CSV table, and the catalog of any inputs."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....core.addresses import is_address
from ....core.clouds.quality_layers import MASK_TYPES
from ....core.engine.calendar import iso_moment
from ....core.errors import ScanMendError
from ....rasters.catalog import ROLES, Catalog, Row
from ....rasters.sensors.reading import read_catalog
from ....rasters.source import absolute, archive_of, file_in, gdal_path
from ..workspace import Workspace
from .spreadsheets import header_in, lines_of, numbers_in, plain_heading, records
from .typed_dates import typed_days

_COLUMNS = ("file", "band", "date", "quantity", "role", "scale", "offset", "nodata", "mask_type", "image")
_NUMBERS = ("scale", "offset", "nodata")
_EMPTY = ("", "-", "na", "n/a", "none", "null", "nan")
_ENDINGS = (".csv", ".tsv")


def open_catalog(
    inputs: Sequence[str], workspace: Workspace, subdataset: str | None = None, dates: str | None = None
) -> Catalog:
    """A table counts where it is the only input, or among other tables. Among rasters it is a stray."""
    workspace.protect(*inputs)
    are_tables = all(each.lower().endswith(_ENDINGS) for each in inputs)
    stated = [row for path in inputs for row in read_table(path)] if are_tables else inputs
    catalog = read_catalog(stated, subdataset, dates, lambda source, part: workspace.open(source, part, classes=True))
    workspace.protect(*(row.file for row in catalog.rows if row.role != "ignore"))
    for warning in catalog.warnings:
        workspace.warn(warning)
    return catalog


def read_table(path: str) -> list[Row]:
    lines = lines_of(path)
    if not (header := header_in(lines, ",;\t|", lambda names: "file" in names)):
        raise ScanMendError(f"{path} has no column called file; write a table with the catalog tool, and edit that.")
    start, separator, names = header
    for column in (column for column in _COLUMNS if names.count(plain_heading(column)) > 1):
        raise ScanMendError(f"{path} has two columns called {column}; delete or rename one.")
    table: dict[int, dict[str, str]] = {}
    for line, cells in records(lines, start + 1, separator):
        if any(cells[len(names) :]):
            raise ScanMendError(
                f"Line {line} of {path} has {len(cells)} values under {len(names)} headings; put quotes round a name "
                "with a comma, and semicolons between cells if numbers have decimal commas."
            )
        by_heading = dict(zip(names, cells))
        record = {column: _text(by_heading.get(plain_heading(column), "")) for column in _COLUMNS}
        if any(record.values()) and not record["file"].startswith("#") and list(map(plain_heading, cells)) != names:
            table[line] = record
    if not table:
        raise ScanMendError(f"{path} has no rows under its headings; add one for each file.")
    days = typed_days(path, {line: record["date"] for line, record in table.items() if record["date"]})
    typed = [(line, column) for line, record in table.items() for column in _NUMBERS if record[column]]
    numbers: dict[tuple[int, str], Any] = dict(
        zip(typed, numbers_in(path, [(line, [table[line][column]]) for line, column in typed]).tolist())
    )
    rows = [_row(path, line, record) for line, record in table.items()]
    rows = [
        replace(
            row,
            day=days.get(line),
            scale=numbers.get((line, "scale")),
            offset=numbers.get((line, "offset")),
            nodata=numbers.get((line, "nodata")),
        )
        for line, row in zip(table, rows)
    ]
    for row in (row for row in rows if row.scale == 0):
        raise ScanMendError(f"{row.origin} has a scale of 0, perhaps rounded by the spreadsheet; give all its digits.")
    return rows


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a cell from being a formula."""
    cell = re.sub(r"^'(?=\s*[-=+@])", "", cell.strip())
    return "" if cell.lower() in _EMPTY else cell


def _row(path: str, line: int, record: dict[str, str]) -> Row:
    origin, role = f"Line {line} of {path}", record["role"].lower()
    mask_type = record["mask_type"].lower().replace("_", "-").replace("auto", "")
    for column, value, known in (("role", role, ROLES), ("mask_type", mask_type, MASK_TYPES)):
        if value and value not in known:
            raise ScanMendError(f"{origin} has {record[column]!r} under {column}; write one of {', '.join(known)}.")
    if not record["file"]:
        raise ScanMendError(f"{origin} names no file; complete it or delete it.")
    file = _located(record["file"], Path(path).parent)
    if file is None and role != "ignore":
        raise ScanMendError(f"{origin} names {record['file']}, which does not exist; paths count from the table.")
    band = re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", record["band"])
    return Row(
        file or record["file"],
        band,
        None,
        record["quantity"],
        role,
        mask_type=mask_type,
        image=record["image"],
        origin=origin,
    )


def _located(name: str, folder: Path) -> str | None:
    if is_address(name) or name.startswith("/vsi"):
        return name
    own = file_in(name)
    for spelling in (own, own.replace("\\", "/")):
        path = str(folder / spelling)
        if os.path.exists(path) or gdal_path(path) != path:  # noqa: PTH110 (Path raises for impossible names)
            return name.replace(own, path, 1)
    return None


def table_of(rows: Sequence[Row], folder: Path | None) -> list[dict[str, Any]]:
    """For a table in `folder`, or anywhere. The last column is there only if it is needed."""
    columns = _COLUMNS if any(row.image for row in rows) else _COLUMNS[:-1]
    table = []
    for row in rows:
        cells: dict[str, Any] = vars(row) | {
            "file": _relative(row.file, folder),
            "date": "" if row.day is None else iso_moment(row.day),
        }
        cells |= {name: int(value) for name in _NUMBERS if (value := cells[name]) is not None and _is_whole(value)}
        table.append({column: cells[column] for column in columns})
    return table


def _is_whole(number: float) -> bool:
    return bool(number % 1 == 0 and abs(number) <= np.iinfo(np.uint32).max)


def _relative(name: str, folder: Path | None) -> str:
    """Files in or below the table's folder move with it."""
    if is_address(name) or file_in(name) != name:
        return absolute(name)
    path = Path(os.path.abspath(re.sub(r"^/vsi(zip|tar)/", "", name) if archive_of(name) != name else name))  # noqa: PTH100
    with suppress(ValueError):
        path = path.relative_to(os.path.abspath(folder)) if folder else path  # noqa: PTH100 (links stay as they are)
    return f"./{path.as_posix()}" if path.as_posix().startswith("#") else path.as_posix()
