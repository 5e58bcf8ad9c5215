"""The part of a run's page that lets a series be checked: every date before and after, and a row for each."""

from __future__ import annotations

import html
from typing import Any

import numpy as np

from ..series.members import Series
from ..series.overview import Overview
from .html_and_csv import heading, paragraphs, table
from .pictures import PINK, VIRIDIS, ColourScale, colour_bar, png_address, swatch

_LABELS = {"found": "Found by the screen", "left": "Left empty"}
_MOST_ERRORS = 8  # columns
_NOTE = (
    "Shares are of each date's values. What the screen found is replaced only with the screen option. The expected "
    "error is the RMSE of the filled values in stored units, and comes from hiding clear ground and estimating it."
)


def series_page(series: Series, overview: Overview) -> list[str]:
    rows = overview.rows()
    names = [row["date"] or f"date {step + 1}" for step, row in enumerate(rows)]
    shown = []
    for name, row in zip(names, rows):
        cells: dict[str, Any] = {"date": name + " (not observed)" * (not row["observed"])}
        cells |= {key: f"{row[key]:.1%}" for key in ("masked", "found", "filled", "left")}
        shown.append(
            cells | {f"error of {each}": row["expected_rmse"].get(each) for each in series.quantities[:_MOST_ERRORS]}
        )
    labels = _LABELS | {f"error of {each}": f"Error of {each}" for each in series.quantities}
    return [*_contact_sheet(series, overview, names), heading("Each date"), table(shown, labels), paragraphs([_NOTE])]


def _contact_sheet(series: Series, overview: Overview, names: list[str]) -> list[str]:
    """All dates share one stretch, which is fitted to the result, so that a cloud that was left stands out."""
    variables, pictures = overview.layout.colours, overview.pictures.copy()
    for colour, variable in enumerate(variables):
        member, band = series.examples[variable]
        before = pictures[0, :, colour]
        before[np.isin(before, member.source.storage[band].reserved)] = np.nan
    pictures[0, np.setdiff1d(np.arange(len(names)), series.timeline.steps)] = np.nan
    scales = [ColourScale.stretched(pictures[1, :, colour]) for colour in range(len(variables))]
    quantities = [series.quantities[each] for each in variables]
    if len(scales) == 1:
        scales = [ColourScale(scales[0].low, scales[0].high, VIRIDIS)]
        legend = (
            paragraphs([f"{quantities[0]}, in stored units:"])
            + f'<div style="width:20em">{colour_bar(scales[0])}</div>'
        )
    else:
        legend = paragraphs([f"Red, green and blue show {', '.join(quantities)}."])

    def painted(image: np.ndarray) -> np.ndarray:
        if len(scales) == 1:
            return scales[0].paint(image[0])
        channels = np.stack([scale.paint(band)[..., 0] for scale, band in zip(scales, image)], axis=-1)
        return np.where(np.isnan(image).any(axis=0)[..., None], np.array(PINK, np.uint8), channels)

    cards = []
    for name, *pair in zip(map(html.escape, names), *pictures):
        images = (
            f'<img alt="{name} {when}" src="{png_address(painted(each))}">'
            for when, each in zip(("before", "after"), pair)
        )
        cards.append(f"<figure><figcaption>{name}</figcaption>{''.join(images)}</figure>")
    sheet = f'<div class="sheet">{"".join(cards)}</div>'
    return [heading("Every date, before (above) and after (below)"), legend, swatch(PINK, "no value"), sheet]
