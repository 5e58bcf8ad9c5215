"""Runs restore, repair or destripe on one area in memory, for the dialog to show."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.assessment.metrics import gradient
from ..core.assessment.ranking import rank_methods
from ..core.assessment.simulation import LOSSES, Damage, SimulationOptions
from ..core.detection import DiagnosedScene
from ..core.engine.estimating import DistanceOptions, Estimate, Problem, repair_scene
from ..core.engine.jobs import Job
from ..core.engine.options import build
from ..core.engine.scene import ArrayScene, Block, CroppedScene, Scene
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from ..core.numerics.blas import single_threaded_blas
from ..core.stripes import DestripedScene, make_destriper
from ..rasters.raster import Raster
from .destripe import DESTRIPE
from .inspect import Examination, advice
from .plumbing.declaration import Report
from .plumbing.inputs import InputOptions, RasterScene, open_scene, open_with_fill
from .plumbing.method_registry import METHODS
from .plumbing.workspace import Workspace
from .repair import REPAIR, make_estimator, make_problem, options_for
from .restore import RESTORE, make_restorer

__all__ = [
    "GOOD",
    "LOSSES",
    "OUTSIDE",
    "TOOLS",
    "TO_REPAIR",
    "Preview",
    "compute_preview",
    "options_for",
    "overview",
    "steepness",
]

TOOLS = {each.name: each for each in (RESTORE, REPAIR, DESTRIPE)}
GOOD, TO_REPAIR, OUTSIDE = range(3)
_SMALLEST = 512  # less would give the methods too little to learn from
_MOST_VALUES = 4_000_000  # in a raster that is previewed whole, whatever its shape


@dataclass(frozen=True)
class Preview:
    """Arrays are (band, row, column) over `window`, NaN where empty. Later stages fill in more."""

    shape: tuple[int, int, int]
    transform: tuple[float, ...] | None
    largest: int  # the side of the largest area that can be previewed
    window: Window
    original: np.ndarray
    states: np.ndarray
    diagnosis: list[str] = field(default_factory=list)
    findings: list[list[Report]] = field(default_factory=list)  # for each band
    stripes: np.ndarray | None = None
    restored: np.ndarray | None = None
    interpolated: np.ndarray | None = None
    sigma: np.ndarray | None = None
    expectations: list[dict[str, float | None]] = field(default_factory=list)
    truth: np.ndarray | None = None
    ranking: list[Report] = field(default_factory=list)

    def line_means(self, band: int) -> tuple[str, int, np.ndarray, np.ndarray]:
        """The direction, the period, and the (before, after) means of each line and of each detector."""
        found = next((each for each in self.findings[band] if "direction" in each), {}) if self.findings else {}
        direction, period = found.get("direction", "rows"), round(found.get("period") or 0)
        before = np.where(self.states[band] == GOOD, self.original[band], np.nan)
        images = np.ma.masked_invalid([before, before - (0 if self.stripes is None else self.stripes[band])])
        lines = images.mean(axis=2 if direction == "rows" else 1)
        numbers = self.window.rows if direction == "rows" else self.window.columns
        detectors = [lines[:, numbers % period == each].mean(axis=1).filled(np.nan) for each in range(period)]
        return direction, period, lines.filled(np.nan), np.reshape(detectors, (-1, 2)).T


class _Area(RasterScene):
    """An area of an input, which stands in for the input."""

    def __init__(self, whole: RasterScene, area: Window) -> None:
        vars(self).update(vars(whole))
        self._whole, self._area, self._scene = whole, area, CroppedScene(whole, area)
        self.shape = self._scene.shape

    def read(self, window: Window) -> Block:
        return self._scene.read(window)

    def marked(self, window: Window) -> np.ndarray | bool:
        return self._whole.marked(window.moved(self._area.top, self._area.left))

    def aligned(self, other: Raster) -> Scene:
        return CroppedScene(self._whole.aligned(other), self._area)


def steepness(image: np.ndarray) -> np.ndarray:
    return np.abs(gradient(image))


def overview(values: Mapping[str, Any], size: int, job: Job) -> np.ndarray:
    with Workspace(job) as workspace:
        source = open_scene(build(InputOptions, values), workspace)
        rows, columns = (max(round(length * min(size / max(source.shape[1:]), 1)), 1) for length in source.shape[1:])
        image = source.raster.thumbnail((rows, columns))
        return np.where(np.isin(image, source.storage[0].reserved), np.nan, image)


def _area(shape: tuple[int, ...], visible: Window | None, largest: int) -> Window:
    """The visible pixels and a margin, or all of a raster that is small enough."""
    visible, edges = visible or Window(shape[1] // 2, shape[2] // 2, shape[1] // 2, shape[2] // 2), []
    for length, start, stop in ((shape[1], visible.top, visible.bottom), (shape[2], visible.left, visible.right)):
        size = length if max(shape[1:]) <= largest else min(max(stop - start + 64, _SMALLEST), largest, length)
        first = int(np.clip((start + stop - size) // 2, 0, length - size))
        edges.append((first, first + size))
    return Window(edges[0][0], edges[1][0], edges[0][1], edges[1][1])


def _states(block: Block) -> np.ndarray:
    return (block.bad * TO_REPAIR + block.outside * OUTSIDE).astype(np.uint8)


def _interpolated(block: Block, job: Job) -> np.ndarray:
    problem = Problem(ArrayScene.of(block), range(len(block.values)), job.quiet())
    return repair_scene(METHODS["linear"].estimator(problem, DistanceOptions())).values


@single_threaded_blas()
def compute_preview(
    tool: str,
    values: Mapping[str, Any],
    visible: Window | None,
    trial: str | None,
    job: Job,
    show: Callable[[Preview], object],
) -> None:
    """Calls `show` with the input at once, and again as each stage ends. A `trial` is a kind of damage to simulate."""
    options: Any = build(TOOLS[tool].options_type, {**values, "output": "-"})
    with Workspace(job.part(0.3, 1)) as workspace:
        declared_only = tool == "repair" and not options.detect
        whole, fill = (open_scene(options, workspace), None) if declared_only else open_with_fill(options, workspace)
        largest = max(whole.shape[1:]) if math.prod(whole.shape) <= _MOST_VALUES else cell_size(whole.shape[0], 1024)
        area = _area(whole.shape, visible, min(largest, _SMALLEST) if trial else largest)
        source, everything = _Area(whole, area), Window.whole(area.shape)
        block = source.read(everything)
        preview = Preview(whole.shape, whole.profile.grid.transform, largest, area, block.floats(), _states(block))
        if not block.good.any():
            show(preview)  # the overview needs the raster's shape
            raise ScanMendError("There is no good pixel in this area; choose another in the overview.")
        if trial:
            problem = make_problem(source, source, getattr(options, "reference", ()), workspace)
            _trial(preview, block, trial, options, problem, show)
            return
        show(preview)

        examination = Examination.of(source, options, fill, job.part(0, 0.3))
        scene: Scene = examination.scene
        if tool == "destripe":
            destriper = make_destriper(source, source.bands, options, workspace.job)
            scene, stripes = DestripedScene(source, destriper, source.storage), destriper.stripes(block)
        elif tool == "repair":
            scene, stripes = (
                source if declared_only else DiagnosedScene(source, examination.diagnosis),
                None,
            )
        else:
            stripes = examination.destriper.stripes(scene.read(everything))
        block = scene.read(everything)
        preview = replace(preview, states=_states(block), stripes=stripes, **_in_words(examination, source, area))
        show(preview)

        if tool == "destripe":
            show(replace(preview, restored=block.floats(), interpolated=preview.original))
            return
        estimator = (
            make_restorer(options, source, examination, workspace)
            if tool == "restore"
            else make_estimator(options, source, scene, workspace)
        )
        estimate = repair_scene(estimator)
        for image, bad, storage in zip(estimate.values, block.bad & ~np.isnan(estimate.values), source.storage):
            image[bad] = storage.store(image[bad])
        show(_finished(preview, estimate, _interpolated(block, job)))


def _finished(preview: Preview, estimate: Estimate, interpolated: np.ndarray) -> Preview:
    expectations = [estimate.expectations(band) for band in range(preview.shape[0])]
    return replace(
        preview, restored=estimate.values, sigma=estimate.sigma, interpolated=interpolated, expectations=expectations
    )


def _in_words(examination: Examination, source: RasterScene, area: Window) -> dict[str, Any]:
    moved = {band: [each.moved(area) for each in examination.diagnosis.lines[band]] for band in range(source.shape[0])}
    examination = replace(examination, diagnosis=replace(examination.diagnosis, lines=moved))
    bands = [
        {"band": band + 1, "name": each.name, "findings": examination.findings(band)}
        for band, each in enumerate(source.profile.bands)
    ]
    tool, words = advice(bands)
    return {
        "diagnosis": examination.in_words(bands) + [words] * (not tool),
        "findings": [band["findings"] for band in bands],
    }


def _trial(
    preview: Preview, block: Block, damage: str, options: Any, problem: Problem, show: Callable[[Preview], object]
) -> None:
    scene = ArrayScene.of(block)
    hidden = Damage(scene, SimulationOptions(options.period, options.direction, damage, options.bands)).apply(
        scene.block
    )[1]
    harder = block.hiding(hidden)
    preview = replace(preview, truth=preview.original, original=harder.floats(), states=_states(harder))
    show(preview)
    outcomes = rank_methods(block, hidden, list(METHODS.values()), problem)[0]
    if not outcomes:
        raise ScanMendError("This area is too small for that damage; choose another kind.")
    results = {each.method: each.estimate for each in outcomes}
    chosen = results.get(getattr(options, "method", "auto"), outcomes[0].estimate)
    ranking = [{"method": each.method, "seconds": each.seconds, **each.scores} for each in outcomes]
    show(replace(_finished(preview, chosen, results.get("linear", chosen).values), ranking=ranking))
