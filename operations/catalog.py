"""catalog: write down what each input band is, as a table to check and correct."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..core.addresses import without_secrets
from ..core.engine.calendar import DateOptions, iso_date
from ..core.engine.options import Kind, option
from ..core.errors import ScanMendError, listing
from ..rasters.catalog import DATA, QUALITY, Catalog, Row
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.reading.catalog_table import open_catalog, table_of
from .plumbing.reading.input_options import SubdatasetOptions
from .plumbing.reading.masks import with_mask_types
from .plumbing.reporting.html_and_csv import write_csv
from .plumbing.series.opening import SERIES_HELP, SeriesInputOptions, series_of
from .plumbing.workspace import Workspace


@dataclass(frozen=True)
class CatalogOptions(DateOptions, SubdatasetOptions):
    input: tuple[str, ...] = option(Kind.RASTERS, "Series", SERIES_HELP, positional=True)
    output: str = option(Kind.NEW_FILE, "Table", "The catalog as CSV.", extension="csv", positional=True)


def checked_catalog(options: CatalogOptions, workspace: Workspace) -> Catalog:
    """What would make fill-series refuse is only a warning, since the table is where it gets put right."""
    catalog = open_catalog(options.input, workspace, options.subdataset, options.dates)
    try:
        catalog.images = with_mask_types(catalog.images, workspace)
        has_quality = all(image.has_quality for image in catalog.images)
        series_of(catalog, SeriesInputOptions(input=options.input, clouds=has_quality), workspace)
    except ScanMendError as error:
        workspace.job.check()
        workspace.warn(str(error))
    return catalog


def _catalog(options: CatalogOptions, workspace: Workspace) -> Report:
    if not options.output.lower().endswith(".csv"):
        raise ScanMendError(f"The table {options.output} must end in .csv; name it after the inputs.")
    rows = checked_catalog(options, workspace).rows
    table = table_of(rows, Path(options.output).parent)
    write_csv(workspace.file(options.output), table)
    if any(without_secrets(row.file) != row.file for row in rows):
        workspace.warn("The table holds the tokens of signed addresses, which it needs to open them; do not share it.")
    days = sorted({row.day // 1 for row in rows if row.role == DATA and row.day is not None})
    quantities = list(dict.fromkeys(row.quantity for row in rows if row.role == DATA))
    report = {"input": options.input, "output": options.output, "rows": table}
    return report | {"dates": len(days), "quantities": quantities, "summary": _summary(rows, days, quantities)}


def _summary(rows: list[Row], days: list[float], quantities: list[str]) -> list[str]:
    dates = (
        f"{len(days):,} date{'s' * (len(days) > 1)}, from {iso_date(days[0])} to {iso_date(days[-1])}"
        if days
        else "no dates"
    )
    lines = [f"The table has {len(rows):,} rows, with {dates}. Its quantities are {listing(quantities)}."]
    masks = Counter(row.mask_type or "unknown" for row in rows if row.role == QUALITY)
    lines += [f"Quality layers of the type {name}: {count:,}." for name, count in masks.items()]
    return [*lines, "Correct any cell in a spreadsheet, and give the table to fill-series."]


CATALOG = Operation(
    "catalog",
    "List the bands of a series (catalog)",
    PREPARE,
    "Writes a table that says what each input band is: its date, quantity, role, scale and kind of mask. Check it, "
    "correct it in a spreadsheet, and give it as the input of a series.",
    ("catalog", "table", "stac", "folder", "dates", "bands", "earth engine", "appeears"),
    CatalogOptions,
    _catalog,
)
