"""The catalog of a series as the dialog shows it: its rows, its dates, and what is in doubt."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...core.engine.calendar import iso_date
from ...core.engine.jobs import Job
from ...core.engine.options import build
from ...rasters.catalog import DATA, IGNORE, QUALITY, Catalog, Image, Row
from ...rasters.source import short_name
from ..catalog import CatalogOptions, checked_catalog
from ..plumbing.declaration import Report
from ..plumbing.reading.catalog_table import table_of
from ..plumbing.reporting.html_and_csv import write_csv
from ..plumbing.workspace import Workspace

_NUMBERS = ("scale", "offset", "nodata")


@dataclass
class ListedDate:
    label: str
    rows: set[int] = field(default_factory=set)  # of the table
    sources: set[str] = field(default_factory=set)  # the images that show it
    has_mask: bool = False
    doubt: str = ""


@dataclass(frozen=True)
class Listing:
    rows: Sequence[Report] = ()  # with absolute paths
    dates: Sequence[ListedDate] = ()
    quantities: Sequence[str] = ()
    warnings: Sequence[str] = ()
    doubts: Mapping[tuple[int, str], str] = field(default_factory=dict)  # by row and column

    def without(self, labels: Collection[str]) -> list[Report]:
        """The rows, with those ignored that only these dates need."""
        needed = {row for date in self.dates if date.label not in labels for row in date.rows}
        dropped = {row for date in self.dates for row in date.rows} - needed
        return [{**row, "role": IGNORE} if number in dropped else row for number, row in enumerate(self.rows)]


def list_series(values: Mapping[str, Any], job: Job) -> Listing:
    with Workspace(job) as workspace:
        catalog = checked_catalog(build(CatalogOptions, {**values, "output": "-"}), workspace)
    rows, dates = catalog.rows, _dates(catalog)
    doubts = {}
    for number, row in enumerate(rows):
        if row.role == DATA and row.day is None:
            doubts[number, "date"] = "Nothing tells its date."
        if row.role == DATA and row.quantity.startswith("band "):
            doubts[number, "quantity"] = "Nothing tells what it measures, so it is matched by its place."
        if row.role == QUALITY and not row.mask_type:
            doubts[number, "mask_type"] = "Its kind of mask is not known."
    for date in dates:
        if not catalog.dates_from:
            date.doubt = "Nothing tells its date, so it is taken in this order."
        elif not date.has_mask and any(each.has_mask for each in dates):
            date.doubt = "No mask has its date or its name."
    quantities = list(dict.fromkeys(row.quantity for row in rows if row.role == DATA))
    return Listing(table_of(rows, None), dates, quantities, workspace.warnings, doubts)


def _dates(catalog: Catalog) -> list[ListedDate]:
    numbers = {row: number for number, row in enumerate(catalog.rows)}
    dates: dict[str, ListedDate] = {}
    for image in catalog.images:
        masks = [*(image.rows[band] for band in image.bands(QUALITY)), *image.masks]
        served, labels = image.masked_by(masks), _labels(image, catalog)
        for band, label in labels.items():
            date = dates.setdefault(label, ListedDate(label))
            own: list[Row] = [mask for mask, bands in zip(masks, served) if bands[band]]
            date.rows |= {numbers[row] for row in (image.rows[band], *own)}
            date.sources.add(image.source)
            date.has_mask |= bool(own)
    return [dates[label] for label in (sorted(dates) if catalog.dates_from else dates)]


def _labels(image: Image, catalog: Catalog) -> dict[int, str]:
    """For each band of data, its date; or else its file's name, or in a stack the first band of its view."""
    views, bands = image.views(), image.bands(DATA)
    if catalog.dates_from:
        return {band: iso_date(views[band][0] or 0) for band in bands}
    first = {views[band]: band for band in bands[::-1]}
    return {band: f"Band {first[views[band]] + 1}" if len(first) > 1 else short_name(image.source) for band in bands}


def save_table(rows: Sequence[Report], path: str) -> None:
    """`rows` may hold typed text. Files in or below the table's folder are named from it."""
    folder, table = Path(path).absolute().parent, []
    for row in rows:
        cells = dict(row)
        with suppress(ValueError):
            cells["file"] = Path(row["file"]).relative_to(folder).as_posix()
        for name in _NUMBERS:
            with suppress(ValueError, TypeError):
                cells[name] = row[name] if isinstance(row[name], int) else float(row[name])
        table.append(cells)
    with Workspace(Job()) as workspace:
        write_csv(workspace.file(path), table)
        workspace.commit()
