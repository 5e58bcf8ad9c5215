"""Damages a clean raster on purpose and mends it, so that the true error is known. It is evaluate, watched at work."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.assessment.simulation import USUAL_AMOUNTS
from ...core.engine.jobs import Job
from ...core.engine.options import declared
from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from ..evaluate import EVALUATE, EvaluateOptions, Trial
from ..plumbing.declaration import Report
from ..plumbing.reading.inputs import InputOptions, open_scene
from ..plumbing.reporting.comparison import Comparison, with_spread
from ..plumbing.reporting.comparison_figure import comparison_figure
from ..plumbing.reporting.drawing import require_figure_format
from ..plumbing.reporting.html_and_csv import write_csv
from ..plumbing.reporting.plain import plain
from ..plumbing.workspace import Workspace
from ..repair import MethodOptions
from .area import USUAL_SIDE
from .records import Preview, Request, Show
from .single import read_input, require_data_in

__all__ = [
    "METHOD_SETTINGS",
    "USUAL_AMOUNTS",
    "Comparison",
    "TrialPreview",
    "preview_trial",
    "true_error",
    "with_spread",
]

METHOD_SETTINGS = tuple(declared(MethodOptions))


@dataclass(frozen=True)
class TrialPreview(Preview):
    """Its frame shows one method's result, and it keeps those of all."""

    comparison: Comparison | None = None
    method: str = ""  # the one on show
    scaling: Sequence[tuple[float, float]] = ()  # each band's scale and offset
    files: Sequence[str] = ()  # those that were read, which nothing may replace
    warnings: Sequence[str] = ()

    def showing(self, method: str) -> TrialPreview:
        """With no result, if that method has none."""
        result = self.comparison.results.get(method) if self.comparison else None
        frame = replace(self.frames[0], after=None, changed=None, sigma=None)
        if result:
            scales = tuple(abs(scale) for scale, _ in self.scaling)
            sigma = None if result.sigma is None else _physical(result.sigma, [(scale, 0) for scale in scales])
            after = _physical(result.values, self.scaling)
            after = np.where(frame.outside, frame.before, after)
            frame = replace(frame, after=after, changed=result.changed, sigma=sigma, scales=scales)
        return replace(self, frames=[frame], method=method, report=result.report if result else None)

    def table_text(self) -> str:
        """With tabs between the cells, as a spreadsheet pastes it."""
        rows = plain(self._scored().table())
        lines = [rows[0].keys(), *(row.values() for row in rows)]
        return "".join("\t".join(map(_cell, line)) + "\n" for line in lines)

    def save_table(self, path: str) -> None:
        self._save(path, lambda file: write_csv(file, self._scored().table()))

    def save_figure(self, path: str, band: int, view: Window, titles: Mapping[str, str]) -> None:
        require_figure_format(path)
        drawing = comparison_figure(self._scored(), band, view, titles)
        self._save(path, lambda file: drawing.save(file, Path(path).suffix))

    def _scored(self) -> Comparison:
        if not (self.comparison and self.comparison.standings):
            raise ScanMendError("No method has a result; tick one that applies.")
        return self.comparison

    def _save(self, path: str, write: Callable[[Path], None]) -> None:
        """As an operation, so that the file appears whole, replaces no input, and fails in plain words."""

        def work(options: EvaluateOptions, workspace: Workspace) -> Report:
            workspace.protect(*self.files)
            write(workspace.file(path))
            return {}

        replace(EVALUATE, work=work).run({"input": self.files[0]})


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else re.sub(r"\s", " ", str(value))


def _physical(stored: np.ndarray, scaling: Sequence[tuple[float, float]]) -> np.ndarray:
    values = stored.copy()
    for image, (scale, offset) in zip(values, scaling):
        image *= scale
        image += offset
    return values


def preview_trial(request: Request, job: Job, show: Show) -> None:
    """The request has evaluate's options. Each stage shows the best method so far."""
    reading = {name: value for name, value in request.values.items() if name in declared(InputOptions)}
    clean = read_input(Request("restore", reading, request.visible), job, USUAL_SIDE)
    show(clean)
    require_data_in(clean)

    def work(options: EvaluateOptions, workspace: Workspace) -> Report:
        source = open_scene(options, workspace)
        block = source.read(Window.whole(source.shape))
        scaling = [(band.scale, band.offset) for band in source.profile.bands]
        files = [options.input, *source.raster.files, *options.reference]
        preview = TrialPreview(clean.layout, clean.window, clean.frames, scaling=scaling, files=files)
        truth = clean.frames[0].before
        for comparison in Trial(options, source, block, workspace).stages():
            before = np.where(comparison.hidden, _physical(comparison.damaged, scaling), truth)
            marked = block.bad | (comparison.hidden & comparison.loses_pixels)
            frame = replace(clean.frames[0], before=before, marked=marked, truth=truth)
            preview = replace(preview, frames=[frame], comparison=comparison)
            preview = preview.showing(comparison.standings[0].method if comparison.standings else "")
            show(preview)
        if workspace.warnings:
            show(replace(preview, warnings=workspace.warnings))
        return {}

    replace(EVALUATE, work=work).run({**request.values, **clean.extent_option}, job)


def true_error(image: np.ndarray, truth: np.ndarray, where: np.ndarray) -> float | None:
    """The RMSE over those pixels of `where` that both have."""
    errors = (image - truth)[where].astype(float)
    errors = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(errors**2))) if errors.size else None
