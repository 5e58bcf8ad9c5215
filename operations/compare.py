"""compare: measure a restored raster against the truth."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.assessment import metrics
from ..core.engine.options import Kind, band_indices, option
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from .plumbing.declaration import ASSESS, Operation, Report
from .plumbing.reading.inputs import MaskValueOptions, ReadOptions, open_date, open_mask
from .plumbing.reporting.assessment_page import LABELS, Sample, write_assessment
from .plumbing.reporting.html_and_csv import DocumentOptions, figure_text, write_csv
from .plumbing.reporting.summaries import MOST_LINES, band_title, condensed
from .plumbing.workspace import Workspace

_INDEX_LABELS = {"index_rmse": "Index RMSE", "index_mae": "Index MAE", "index_correlation": "Index correlation"}


@dataclass(frozen=True)
class CompareOptions(DocumentOptions, MaskValueOptions, ReadOptions):
    truth: str = option(Kind.RASTER, "Truth", "The raster before it was damaged.", positional=True)
    restored: str = option(
        Kind.RASTER, "Restored", "The raster to judge, with the same grid and bands.", positional=True
    )
    mask: str | None = option(Kind.LAYER, "Mask", "Compare only where this raster is not 0, or within these polygons.")
    bands: tuple[int, ...] = option(Kind.BANDS, "Bands", "The bands to compare; all by default.")
    index: tuple[int, ...] = option(
        Kind.BANDS, "Index", "Two bands a,b: also gives the error of (a − b)/(a + b), such as NDSI from MODIS 4,6."
    )


class _Pair:
    def __init__(self, options: CompareOptions, workspace: Workspace) -> None:
        self.truth, self._restored = (open_date(path, options, workspace) for path in (options.truth, options.restored))
        own, other = self.truth.profile, self._restored.profile
        if own.shape != other.shape or not own.grid.matches(other.grid):
            raise ScanMendError(
                f"{options.restored} ({other.shape[0]} bands, {other.grid}) does not match {options.truth} "
                f"({own.shape[0]} bands, {own.grid}); give rasters with the same bands and grid."
            )
        self._mask = open_mask(options.mask, options, self.truth.raster, workspace) if options.mask else None
        self.scale, self.offset = np.transpose([(band.scale, band.offset) for band in own.bands])[..., None, None]
        scale, offset = np.transpose([(band.scale, band.offset) for band in other.bands])[..., None, None]
        self._to_truth = scale / self.scale, (offset - self.offset) / self.scale

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The truth, the restored values in the truth's stored units, and the pixels to compare."""
        truth = self.truth.read(window).floats(float)
        restored = self._restored.read(window).floats(float) * self._to_truth[0] + self._to_truth[1]
        return truth, restored, np.broadcast_to(self._mask(window) if self._mask else True, truth.shape)


@dataclass(frozen=True)
class _Sums:
    """Of one window, or of several added together."""

    bands: list[metrics.BandSums]
    angles: float  # spectral, in degrees
    spectra: int
    index: metrics.PairSums

    def __add__(self, other: _Sums) -> _Sums:
        bands = [mine + theirs for mine, theirs in zip(self.bands, other.bands)]
        return _Sums(bands, self.angles + other.angles, self.spectra + other.spectra, self.index + other.index)


def _compare(options: CompareOptions, workspace: Workspace) -> Report:
    pair, job = _Pair(options, workspace), workspace.job
    page, table = (workspace.file(path) if path else None for path in (options.html, options.csv))
    count, whole = pair.truth.shape[0], Window.whole(pair.truth.shape)
    bands, windows = band_indices(options.bands, count), whole.split(cell_size(2 * count))
    if len(options.index) not in (0, 2):
        raise ScanMendError("The index option needs two different bands, such as 4,6.")
    index = band_indices(options.index, count) if options.index else []

    def extremes(window: Window) -> list[np.ndarray]:
        values = pair.truth.read(window).floats(float)
        return [np.fmin.reduce(values, axis=(1, 2)), np.fmax.reduce(values, axis=(1, 2))]

    ends = np.array(job.part(0, 0.15).map(extremes, windows))
    low, high = np.nan_to_num([np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])])

    def work(window: Window) -> _Sums:
        around = window.grown(metrics.HALO) & whole
        truth, restored, mask = pair.read(around)
        chosen = np.zeros(mask.shape, bool)
        chosen[window.within(around)] = mask[window.within(around)]
        sums = [metrics.BandSums.of(truth[band], restored[band], chosen[band], low[band], high[band]) for band in bands]
        physical = [each * pair.scale + pair.offset for each in (truth, restored)]
        angles = metrics.spectral_angles(*(each[bands][:, chosen[bands].any(axis=0)] for each in physical))
        indices = [
            metrics.normalised_difference(*each[index])[chosen[index].any(axis=0)] if index else np.empty(0)
            for each in physical
        ]
        spectra = int(np.count_nonzero(~np.isnan(angles)))
        return _Sums(sums, np.nansum(angles), spectra, metrics.PairSums.of(indices[0], indices[1]))

    parts = job.part(0.15, 1).map(work, windows)
    total = sum(parts[1:], parts[0])
    if not any(sums.values.pairs for sums in total.bands):
        raise ScanMendError(
            "No pixel has a value in both rasters where they are to be compared; check the mask and nodata."
        )
    scores = [sums.scores(high[band] - low[band]) for band, sums in zip(bands, total.bands)]
    rows: list[Report] = [
        {"band": band + 1, "name": pair.truth.profile.bands[band].name, **each} for band, each in zip(bands, scores)
    ]
    overall = metrics.pooled_scores(total.bands, scores) | {
        "spectral_angle": total.angles / total.spectra if total.spectra and len(bands) > 1 else np.nan
    }
    overall |= {key: total.index.scores()[key.removeprefix("index_")] for key in _INDEX_LABELS}
    compared = [row for row in rows if row["pixels"]]
    if len(compared) > MOST_LINES:  # the worst come first, so that they are the ones kept
        compared.sort(key=lambda row: -np.nan_to_num(row["relative_error"]))
    summary = condensed([f"{band_title(row)}: {_in_words(row)}." for row in compared])
    summary.append(f"Overall: {_in_words(overall)}.")
    if table:
        write_csv(table, rows)
    if page:
        squared_errors = np.array([sums.values.squared_error for sums in total.bands])
        worst = int(np.argmax(np.sqrt(squared_errors) / np.where(high > low, high - low, 1)[bands]))
        window = windows[int(np.argmax([part.bands[worst].values.squared_error for part in parts]))]
        truth, restored, chosen = (each[bands[worst]] for each in pair.read(window))
        notes = [summary[-1], f"The pictures show band {bands[worst] + 1} from row {window.top}, column {window.left}."]
        title = f"{Path(options.restored).name} against {Path(options.truth).name}"
        write_assessment(page, title, notes, rows, Sample(truth, {"restored": restored}, chosen))
    return {"truth": options.truth, "restored": options.restored, **overall, "bands": rows, "summary": summary}


_RESULTS = {**LABELS, "spectral_angle": "Spectral angle (°)", **_INDEX_LABELS}


def _in_words(scores: Report) -> str:
    return ", ".join(
        f"{label} {figure_text(scores[key])}" for key, label in _RESULTS.items() if np.isfinite(scores.get(key, np.nan))
    )


COMPARE = Operation(
    "compare",
    "Compare with the truth",
    ASSESS,
    "Measures a restored raster against the truth, band by band, over a mask or everywhere. Errors are in the "
    "truth's stored units; the spectral angle and the index use physical units.",
    ("error", "rmse", "psnr", "ssim", "accuracy", "validation", "ndsi"),
    CompareOptions,
    _compare,
    _RESULTS,
)
