"""The page that compare and evaluate write: scores, and estimates beside the truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....core.assessment.metrics import gradient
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


def write_assessment(
    path: Path, title: str, notes: Sequence[str], rows: Sequence[Row], sample: Sample, known_as: str = "truth"
) -> None:
    """`known_as` is the caption for the raster that supplies the true values."""
    parts = [paragraphs(notes), table(rows, LABELS)]
    if sample.scored.any():
        parts += [heading("Results"), _results(sample, known_as), heading("Errors"), _errors(sample)]
        parts += [heading("Gradient magnitudes"), _gradients(sample, known_as)]
        parts += [heading("Errors and gradient angles of the scored pixels"), _error_histogram(sample), _angles(sample)]
        parts += [heading("Estimates against the truth"), *_densities(sample)]
    write_html(path, title, parts)


def _results(sample: Sample, known_as: str) -> str:
    scale = ColourScale.stretched(sample.known)
    figures = []
    for name, image in {known_as: sample.known, **sample.estimates}.items():
        gaps = swatch(PINK, "no value, so not scored") if np.isnan(image).any() else ""
        figures.append(figure(name, scale.paint(image), colour_bar(scale) + gaps))
    return side_by_side(figures)


def _errors(sample: Sample) -> str:
    errors = {name: np.where(sample.scored, each - sample.known, np.nan) for name, each in sample.estimates.items()}
    scale = ColourScale.signed(np.array(list(errors.values())))
    marked = ColourScale.stretched(sample.known).paint(sample.known)
    marked[sample.scored] = GREEN
    legend = colour_bar(scale) + swatch(SLATE, "not scored")
    figures = [figure(f"{name} − truth", scale.paint(error, SLATE), legend) for name, error in errors.items()]
    return side_by_side([figure("where the truth was used", marked, swatch(GREEN, "scored")), *figures])


def _gradients(sample: Sample, known_as: str) -> str:
    slopes = {name: np.abs(gradient(each)) for name, each in {known_as: sample.known, **sample.estimates}.items()}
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
