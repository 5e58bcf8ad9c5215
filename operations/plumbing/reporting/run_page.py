"""One page about a run: what was found, before, after, the difference, and the expected error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core.addresses import without_secrets
from ....core.engine.windows import Window, cell_size
from ....rasters.raster import EMPTY, FAULTY, UNOBSERVED, Raster
from ..workspace import Result, Workspace
from .findings import is_left_as_suspected
from .html_and_csv import PageOptions, Row, heading, paragraphs, side_by_side, table, write_html
from .pictures import GREEN, HEAT, PINK, ColourScale, colour_bar, figure, size_of, swatch

_SIDE = 384  # of the pictures, whose pixels are the raster's own: reduced, stripes would alias
_CANDIDATES = 12  # changed areas to choose the picture from
_MOST_ROWS = 12  # keep it to one page
_SUSPECT_LABELS = {"row": "seen at row", "also": "to mend it, pass"}
_LABELS = {
    "found": "Pixels found",
    "repaired": "Repaired",
    "left": "Left empty",
    "expected_rmse": "Expected error (RMSE)",
    "interpolation_rmse": "Error of plain interpolation",
    "changed": "Pixels changed",
    "strength": "Stripes removed (RMS)",
}


@dataclass(frozen=True)
class RunPageOptions(PageOptions):
    """For an operation whose page is this one. It must tell its workspace what to `show`."""


@dataclass(frozen=True)
class _View:
    """One band of one area, NaN where it is empty."""

    window: Window
    before: np.ndarray
    after: np.ndarray

    @property
    def changed(self) -> np.ndarray:
        return (self.before != self.after) & ~np.isnan(self.after)

    @property
    def interest(self) -> int:
        """Much should have changed, with enough left as it was to judge it by."""
        return int(min(self.changed.sum(), 1 + 2 * np.count_nonzero(self.before == self.after)))


@dataclass(frozen=True)
class _Choice:
    """What the pictures could show of one result."""

    result: Result
    band: int  # from 0
    view: _View
    has_before: bool


def write_run_page(path: Path, title: str, report: Row, workspace: Workspace) -> None:
    """Call it when the outputs are written, and before they are moved into place."""
    inputs = report["input"] if isinstance(report["input"], (list, tuple)) else [report["input"]]
    subject = Path(inputs[0]).name + (f" and {len(inputs) - 1} more" if len(inputs) > 1 else "")
    bands = [band for band in report["bands"] if _work(band) or band.get("found")]
    parts = [
        heading("What was found and done"),
        paragraphs(report["summary"]),
        paragraphs(report["warnings"], "warning"),
    ]
    if suspected := _suspected(report["bands"]):
        parts += [heading("Suspected, and not mended"), table(suspected[:_MOST_ROWS], _SUSPECT_LABELS)]
    parts += workspace.page_parts
    if workspace.results and not workspace.page_parts:
        parts += _pictures(bands, workspace)
    if bands and not workspace.page_parts:
        parts += _figures(bands)
    parts.append(paragraphs([f"ScanMend {report['version']}. Output: {report['output']}"], "key"))
    write_html(path, f"{title}: {subject}", parts)


def _suspected(bands: Sequence[Row]) -> list[Row]:
    return [
        {"band": band["band"], "finding": each["text"], "row": None, "column": None, **(each["place"] or {})}
        | {"also": f"--also {each['switch']}"}
        for band in bands
        for each in band.get("findings", ())
        if is_left_as_suspected(each)
    ]


def _work(band: Row) -> int:
    return band.get("repaired", 0) + band.get("changed", 0) + bool(band.get("destriped"))


def _stripe_strength(band: Row) -> float | None:
    removed = [finding for finding in band.get("findings", ()) if finding["kind"] == "stripes" and finding["tool"]]
    return next((each.get("strength") for each in (band.get("stripes"), *removed) if each), None)


def _figures(bands: Sequence[Row]) -> list[str]:
    largest = sorted(sorted(range(len(bands)), key=lambda index: -_work(bands[index]))[:_MOST_ROWS])
    shown = [{**bands[index], "strength": _stripe_strength(bands[index])} for index in largest]
    keys = [key for key in ("band", "name", *_LABELS) if any(band.get(key) for band in shown)]
    notes = [f"These are the {len(shown)} largest of {len(bands):,}; the JSON report has all."] * (
        len(bands) > len(shown)
    )
    if "expected_rmse" in keys:
        notes.append("The expected error is in stored units. It comes from hiding good pixels and estimating them.")
    elif any(band.get("repaired") for band in bands):
        notes.append("This run gives no expected error. To measure one, use “Evaluate repair methods”.")
    rows = [{key: band.get(key) for key in keys} for band in shown]
    return [heading("Figures for each band"), table(rows, _LABELS), paragraphs(notes)]


def _pictures(bands: Sequence[Row], workspace: Workspace) -> list[str]:
    search = any(map(_work, bands))
    chosen = _choice(workspace.results[0], max(bands, key=_work)["band"] if bands else 1, workspace, search)
    result, band, view = chosen.result, chosen.band, chosen.view
    scale = ColourScale.stretched(view.after if np.isfinite(view.after).any() else view.before)
    figures = [_picture("After", view.after, scale)]
    if chosen.has_before:
        figures = [_picture("Before", view.before, scale), *figures, _difference(view, scale)]
    if result.uncertainty:
        with workspace.reading(result.uncertainty) as uncertainty:
            errors = _band(uncertainty, band, view.window)
        heat = ColourScale(0, size_of(errors[errors > 0], 98), HEAT)
        figures.append(figure("Standard error", heat.paint(errors), colour_bar(heat)))
    window = view.window
    place = f"rows {window.top}–{window.bottom - 1} and columns {window.left}–{window.right - 1}"
    file = Path(without_secrets(result.source.name) if result.source else result.output)
    caption = f"Band {band + 1} of {file.name}, {place}."
    return [heading("Before and after"), paragraphs([caption]), side_by_side(figures)]


def _picture(caption: str, image: np.ndarray, scale: ColourScale) -> str:
    gaps = swatch(PINK, "no value") if np.isnan(image).any() else ""
    return figure(caption, scale.paint(image), colour_bar(scale) + gaps)


def _difference(view: _View, ground: ColourScale) -> str:
    difference = view.after - view.before
    filled = view.changed & np.isnan(view.before)
    contrast = ground.high - ground.low  # a bright cloud must not drown all other change
    scale = ColourScale.signed(np.clip(difference[view.changed], -contrast, contrast))
    painted = scale.paint(difference)
    painted[filled] = GREEN
    legend = colour_bar(scale) if (view.changed & ~filled).any() else swatch(scale.colours[1], "unchanged")
    return figure("Difference", painted, legend + swatch(GREEN, "filled where there was no value") * bool(filled.any()))


def _choice(result: Result, number: int, workspace: Workspace, search: bool) -> _Choice:
    with workspace.reading(result.output) as after:
        before = result.source if result.source and result.source.shape == after.shape else None
        band = min(number, after.shape[0]) - 1
        return _Choice(result, band, _telling_view(before, after, band, workspace, search), before is not None)


def _telling_view(before: Raster | None, after: Raster, band: int, workspace: Workspace, search: bool) -> _View:
    """Rare damage may cost a reading of the whole raster."""
    whole, side = Window.whole(after.shape), min(_SIDE, cell_size(after.shape[0]))
    cells = whole.split(side)
    order = np.random.default_rng(0).permutation(len(cells)) if search else [len(cells) // 2]
    views: list[_View] = []
    for cell in (cells[index] for index in order):
        workspace.job.check()
        window = Window(cell.bottom - side, cell.right - side, cell.bottom, cell.right) & whole
        earlier = _band(before, band, window) if before else np.full(window.shape, np.nan)
        view = _View(window, earlier, _band(after, band, window))
        if view.interest or not views:
            views.append(view)
        if len(views) > _CANDIDATES:
            break
    return max(views, key=lambda view: view.interest)


def _band(raster: Raster, band: int, window: Window) -> np.ndarray:
    pixels = raster.read(window)
    values = pixels.values[band].astype(float)
    values[np.isin(pixels.flags[band], (EMPTY, FAULTY, UNOBSERVED))] = np.nan
    return values
