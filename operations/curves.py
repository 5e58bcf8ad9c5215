"""curves: the mean of each field on each date of a filled series, with its standard error."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.engine.options import Kind, option
from ..core.errors import ScanMendError, listing
from ..core.series.indices import INDICES, Index
from ..rasters.fields import Field, read_fields
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.reporting.curve_figure import MOST_PANELS, curve_figure
from .plumbing.reporting.drawing import require_figure_format
from .plumbing.reporting.html_and_csv import write_csv
from .plumbing.series.field_curves import Curves, curves_of
from .plumbing.series.filling import FillingOptions, check_dates, checked
from .plumbing.series.frames import frames_of
from .plumbing.series.members import Series
from .plumbing.series.opening import open_series
from .plumbing.series.report import mask_lines
from .plumbing.workspace import Workspace

_DIGITS = 7


@dataclass(frozen=True)
class CurveOptions(FillingOptions):
    output: str = option(
        Kind.NEW_FILE,
        "Table",
        "A CSV table with a row for each field, date and quantity.",
        extension="csv",
        positional=True,
    )
    fields: str | None = option(Kind.FEATURES, "Fields", "Polygons or points, in any CRS. This is required.")
    label: str | None = option(
        Kind.TEXT, "Label", "The attribute that names each field. By default it is the feature's id."
    )
    index: str | None = option(
        Kind.TEXT,
        "Index",
        f"{', '.join(INDICES)}, or two quantities such as nir,swir16 for their normalised difference. By default "
        "every band is given.",
    )
    figure: str | None = option(Kind.NEW_FILE, "Figure", "A picture of the curves, as PNG or SVG.", extension="png")


def indices_of(name: str | None, series: Series) -> list[Index]:
    if any(member.source.profile.is_palette for member in series.members):
        raise ScanMendError(
            "The series has a colour palette, so it holds classes, which have no mean; use measurements."
        )
    if name:
        return [Index.named(name, series.quantities)]
    return [Index(series.quantities[variable], [variable]) for variable in series.variables_as_written]


def table_rows(curves: Curves) -> Iterator[Report]:
    def rounded(number: float) -> float:
        return float(f"{number:.{_DIGITS}g}")

    for label, *own in zip(curves.labels, curves.means, curves.errors, curves.estimated):
        for position, (date, *numbers) in enumerate(zip(curves.dates, *(each.tolist() for each in own)), 1):
            for quantity, mean, error, share in zip(curves.quantities, *numbers):
                cells = {"mean": rounded(mean), "standard_error": rounded(error), "estimated": rounded(share)}
                yield {"field": label, "date": date or position, "quantity": quantity, **cells}


def _curves(given: CurveOptions, workspace: Workspace) -> Report:
    options = checked(given)
    if not options.fields:
        raise ScanMendError("No fields were given; name a polygon or point layer with the fields option.")
    if not options.output.lower().endswith(".csv"):
        raise ScanMendError(f"The table {options.output} must end in .csv; name it after the inputs.")
    if options.figure:
        require_figure_format(options.figure)
    series = open_series(options, workspace)
    check_dates(options, series, workspace)
    indices, frame = indices_of(options.index, series), frames_of(series)[0]
    fields, files = read_fields(options.fields, options.label, frame.grid)
    workspace.protect(*files)
    if all(field.window.empty for field in fields):
        raise ScanMendError(f"No field of {options.fields} lies on the series ({frame.grid}); check its place and CRS.")
    table, figure = workspace.file(options.output), workspace.file(options.figure) if options.figure else None
    curves = curves_of(fields, indices, series, frame, options, workspace)
    _warn_of_fields(fields, curves, workspace)
    write_csv(table, table_rows(curves))
    if figure:
        curve_figure(curves).save(figure, Path(options.figure or "").suffix)
        if len(fields) > MOST_PANELS:
            workspace.warn(f"The figure shows only {MOST_PANELS} fields; give fewer to choose which.")
    masks = [each for member in series.members for each in member.source.mask_report]
    report: Report = {
        "input": options.input,
        "output": options.output,
        "figure": options.figure,
        "method": options.method,
    }
    report |= {"field_count": len(fields), "rows": curves.means.size, "quantities": curves.quantities, "masks": masks}
    return report | {"summary": [*_summary(curves, options), *curves.remarks, *mask_lines(series, masks)]}


def _warn_of_fields(fields: Sequence[Field], curves: Curves, workspace: Workspace) -> None:
    has_values = ~np.isnan(curves.means).all(axis=(1, 2))
    repeated = [label for label, count in Counter(curves.labels).items() if count > 1]
    for text, labels in (
        (
            "Outside the series or never seen, so their rows are empty",
            [each.label for each, has in zip(fields, has_values) if not has],
        ),
        ("Partly outside the series, so their means are of the rest", [each.label for each in fields if each.is_cut]),
        ("Several fields share each of these labels, and have rows of their own", repeated),
    ):
        if labels:
            workspace.warn(f"{text}: {listing(labels)}.")


def _summary(curves: Curves, options: CurveOptions) -> list[str]:
    fields, dates, _ = curves.means.shape
    lines = [f"Wrote {listing(curves.quantities)} for {fields:,} field{'s' * (fields > 1)} on {dates:,} dates."]
    estimated = curves.errors[curves.estimated > 0.5]
    if len(estimated):
        lines.append(f"{len(estimated):,} of {curves.means.size:,} means are mostly estimated.")
        if len(curves.quantities) == 1 and np.isfinite(estimated).all():
            lines.append(f"Their typical standard error is {np.median(estimated):.2g}.")
    seen = curves.means[~np.isnan(curves.means).all(axis=(1, 2))]
    if empty := np.count_nonzero(np.isnan(seen)):
        remedy = "" if options.whole_dates else " Set the whole-dates option to estimate wholly clouded dates."
        lines.append(f"{empty:,} means are empty, because most of the field has no value on that date.{remedy}")
    return lines


CURVES = Operation(
    "curves",
    "Curves of fields through a series",
    MAIN,
    "Gives the mean of each field on each date, of every band or of an index such as NDVI, with its standard error "
    "and the share that is estimated. Clouds are filled as in a series, but only round the fields. The standard error "
    "allows for the correlation between pixels and between bands.",
    ("field", "ndvi", "curve", "time series", "zonal statistics", "phenology", "plot", "parcel", "profile"),
    CurveOptions,
    _curves,
    {"field_count": "Fields", "rows": "Rows"},
)
