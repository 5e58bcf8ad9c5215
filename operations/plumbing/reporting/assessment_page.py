"""The page that compare and evaluate write: scores, and estimates beside the truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core.assessment.metrics import gradient
from ....core.engine.windows import Window
from .comparison import Comparison, with_spread
from .comparison_figure import comparison_figure
from .html_and_csv import Row, heading, paragraphs, side_by_side, table, write_html
from .pictures import GREEN, PINK, SLATE, ColourScale, colour_bar, figure, size_of, swatch
from .plots import density, error_edges, histograms, step_of

LABELS = {
    "pixels": "Pixels compared",
    "unfilled": "Pixels left empty",
    "rmse": "RMSE",
    "mae": "MAE",
    "bias": "Bias",
    "correlation": "Correlation",
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "relative_error": "Relative error (%)",
    "gradient_error": "Gradient-magnitude RMSE",
}
_PICTURED = 3  # of the best methods; more would crowd the plots
_ANGLE_EDGES = np.linspace(-180, 180, 37)


@dataclass(frozen=True)
class Sample:
    """One band of one area. Arrays are (row, column), and NaN where there is no value."""

    known: np.ndarray  # the true values; a damaged raster has them only in part
    estimates: Mapping[str, np.ndarray]
    chosen: np.ndarray  # the pixels to score

    @property
    def scored(self) -> np.ndarray:
        return self.chosen & ~np.isnan(self.known)


def write_assessment(path: Path, title: str, notes: Sequence[str], rows: Sequence[Row], sample: Sample) -> None:
    parts = [paragraphs(notes), table(rows, LABELS)]
    if sample.scored.any():
        parts += [heading("Results"), _results(sample), heading("Errors"), _errors(sample)]
        parts += [heading("Gradient magnitudes"), _gradients(sample), *_plots(sample)]
    write_html(path, title, parts)


def write_comparison(path: Path, notes: Sequence[str], comparison: Comparison, band: int, view: Window) -> None:
    """The pictures show one band within `view`, for the best methods and for plain interpolation."""
    rows: list[Row] = [
        {"rank": rank, "method": each.method, **{score: with_spread(each, score) for score in each.means}}
        for rank, each in enumerate(comparison.standings, 1)
    ]
    shown = [row["method"] for row in rows if row["rank"] <= _PICTURED or row["method"] == "linear"]
    estimates = {method: comparison.results[method].values[band].astype(float) for method in shown}
    sample = Sample(comparison.truth[band].astype(float), estimates, comparison.hidden[band])
    parts = [paragraphs([*notes, *comparison.refusal_lines()]), table(rows, LABELS)]
    parts += [heading("Up close"), comparison_figure(comparison, band, view, methods=shown).svg()]
    parts += [heading(f"The tested area, band {band + 1}"), _scored_pixels(sample), *_plots(sample)]
    write_html(path, f"Repair methods on {comparison.name}", parts)


def _plots(sample: Sample) -> list[str]:
    parts = [heading("Errors and gradient angles of the scored pixels"), _error_histogram(sample), _angles(sample)]
    return [*parts, heading("Estimates against the truth"), *_densities(sample)]


def _scored_pixels(sample: Sample) -> str:
    marked = ColourScale.stretched(sample.known).paint(sample.known)
    marked[sample.scored] = GREEN
    gaps = swatch(PINK, "no value, so not scored") if np.isnan(sample.known).any() else ""
    return figure("where the truth was used", marked, swatch(GREEN, "scored") + gaps)


def _results(sample: Sample) -> str:
    scale = ColourScale.stretched(sample.known)
    figures = []
    for name, image in {"truth": sample.known, **sample.estimates}.items():
        gaps = swatch(PINK, "no value, so not scored") if np.isnan(image).any() else ""
        figures.append(figure(name, scale.paint(image), colour_bar(scale) + gaps))
    return side_by_side(figures)


def _errors(sample: Sample) -> str:
    errors = {name: np.where(sample.scored, each - sample.known, np.nan) for name, each in sample.estimates.items()}
    scale = ColourScale.signed(np.array(list(errors.values())))
    legend = colour_bar(scale) + swatch(SLATE, "not scored")
    figures = [figure(f"{name} − truth", scale.paint(error, SLATE), legend) for name, error in errors.items()]
    return side_by_side([_scored_pixels(sample), *figures])


def _gradients(sample: Sample) -> str:
    slopes = {name: np.abs(gradient(each)) for name, each in {"truth": sample.known, **sample.estimates}.items()}
    scale = ColourScale(0, max(size_of(slope, 98) for slope in slopes.values()))
    return side_by_side([figure(name, scale.paint(slope), colour_bar(scale)) for name, slope in slopes.items()])


def _error_histogram(sample: Sample) -> str:
    errors = {name: (image - sample.known)[sample.scored] for name, image in sample.estimates.items()}
    reach = max(size_of(each, 95) for each in errors.values())
    return histograms(errors, error_edges(reach, step_of(sample.known)), "estimate − truth, in stored units")


def _angles(sample: Sample) -> str:
    """Whole numbers allow only a few angles, so each value is first spread over the interval that it stands for."""
    spread = np.random.default_rng(0).uniform(-0.5, 0.5, sample.known.shape) * step_of(sample.known)
    measurable = sample.scored & ~np.isnan(gradient(sample.known))
    images = {**sample.estimates, "truth": sample.known}
    slopes = {name: gradient(image + spread)[measurable] for name, image in images.items()}
    angles = {name: np.degrees(np.angle(slope[slope != 0])) for name, slope in slopes.items()}
    return histograms(angles, _ANGLE_EDGES, "direction of the gradient, in degrees", 90)


def _densities(sample: Sample) -> list[str]:
    truth = sample.known[sample.scored]
    scale = ColourScale.stretched(truth)
    return [density(name, truth, each[sample.scored], scale.low, scale.high) for name, each in sample.estimates.items()]
