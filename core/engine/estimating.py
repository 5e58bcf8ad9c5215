"""What a repair method is, and how any of them is run over a window of a scene."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ..errors import ScanMendError
from .jobs import Job
from .options import Kind, option
from .scene import Block, Scene, float_type
from .windows import Window, cell_size


@dataclass(frozen=True)
class Problem:
    """Everything a method may draw on."""

    scene: Scene
    bands: Sequence[int]  # to repair, from 0
    job: Job
    references: Sequence[Scene] = ()  # on the scene's grid
    training: Scene | None = None
    scaling: Sequence[tuple[float, float]] = ()  # each band's scale and offset to physical units
    wants_sigma: bool = True  # if not, a method may save the work of a standard error for every pixel
    days_apart: Sequence[float] = ()  # of each reference from the scene; infinite if unknown
    globe: int = 0  # the columns that span 360°, if the grid goes all the way round

    def require_other_bands(self, method: str) -> None:
        if self.scene.shape[0] < 2:
            raise ScanMendError(
                f"The {method} method predicts a band from other bands, and this raster has only one; "
                "use the auto or haindl method."
            )


@dataclass(frozen=True)
class DistanceOptions:
    max_distance: int = option(
        Kind.INTEGER,
        "Max distance",
        "A pixel farther than this many pixels from any information stays empty.",
        50,
        minimum=1,
        maximum=1000,
        advanced=True,
    )


@dataclass(frozen=True)
class Forecast:
    """The errors to expect, as sums over estimated pixels so that the parts of a raster add up. Arrays are (band,)."""

    pixels: np.ndarray
    squared_error: np.ndarray
    plain_squared_error: np.ndarray  # of plain interpolation; NaN if unknown

    @classmethod
    def zeros(cls, bands: int) -> Forecast:
        return cls(np.zeros(bands), np.zeros(bands), np.zeros(bands))

    def __add__(self, other: Forecast) -> Forecast:
        return Forecast(
            self.pixels + other.pixels,
            self.squared_error + other.squared_error,
            self.plain_squared_error + other.plain_squared_error,
        )

    def select(self, bands: list[int]) -> Forecast:
        return Forecast(self.pixels[bands], self.squared_error[bands], self.plain_squared_error[bands])


class Suspicion(IntEnum):
    """What screening makes of a pixel that no mask marks."""

    NONE = 0
    UNDECIDED = 1  # changed on the last date: by cloud, or on the ground
    CLOUD = 2  # or haze, or shadow


@dataclass
class Estimate:
    """Arrays of (band, row, column), NaN where there is no estimate."""

    values: np.ndarray
    sigma: np.ndarray | None = None
    notes: Counter[tuple[int, str]] = field(default_factory=Counter)  # pixels by band and remark
    forecast: Forecast | None = None
    suspicion: np.ndarray | None = None  # codes of `Suspicion`, if the pixels were screened

    @property
    def standard_errors(self) -> np.ndarray:
        """NaN if the method gives none."""
        return np.full(self.values.shape, np.nan, np.float32) if self.sigma is None else self.sigma

    def absorb(self, other: Estimate) -> None:
        """Adds the tallies of another part of the raster."""
        self.notes += other.notes
        if other.forecast is not None:
            self.forecast = other.forecast if self.forecast is None else self.forecast + other.forecast

    def select(self, start: int, stop: int) -> Estimate:
        """A range of the bands, renumbered from 0."""
        return self.part(list(range(start, stop)), Window.whole(self.values.shape).index)

    def part(self, bands: list[int], area: tuple[Any, slice, slice]) -> Estimate:
        """Some bands, renumbered from 0, over an area that holds all their estimates."""
        part, numbers = Estimate(self.values[area][bands]), {band: number for number, band in enumerate(bands)}
        for (band, note), count in self.notes.items():
            if band in numbers:
                part.notes[numbers[band], note] = count
        if self.sigma is not None:
            part.sigma = self.sigma[area][bands]
        if self.suspicion is not None:
            part.suspicion = self.suspicion[area][bands]
        if self.forecast is not None:
            part.forecast = self.forecast.select(bands)
        return part

    def expectations(self, band: int) -> dict[str, float | None]:
        if self.forecast is None or not self.forecast.pixels[band]:
            return {}
        own = np.sqrt(self.forecast.squared_error[band] / self.forecast.pixels[band])
        plain = np.sqrt(self.forecast.plain_squared_error[band] / self.forecast.pixels[band])
        return {"expected_rmse": float(own), "interpolation_rmse": float(plain) if np.isfinite(plain) else None}

    @classmethod
    def blank(cls, block: Block, with_sigma: bool = False) -> Estimate:
        values = np.full(block.values.shape, np.nan, float_type(block.values.dtype))
        return cls(values, np.full(values.shape, np.nan, np.float32) if with_sigma else None)


class Estimator:
    """A method, set up for one problem.

    It only ever sees the cells of one fixed grid, each with the same halo. That is why block size and thread
    count cannot change a result.
    """

    halo = 0
    gives_sigma = False
    why_left = "no good pixel lies within the max-distance option"
    remarks: Sequence[str] = ()  # for the summary, on how it goes about its work
    warnings: Sequence[str] = ()

    def __init__(self, problem: Problem, options: Any) -> None:
        self.problem = problem
        self.cell = cell_size(problem.scene.shape[0])

    def estimate(self, block: Block, area: Window) -> Estimate:
        """Estimates for `area`, given `block`, which is the area and its halo. Only bad pixels are used."""
        raise NotImplementedError

    def damaged_bands(self, block: Block, area: Window) -> list[int]:
        bad = block.bad[area.within(block.window)]
        return [band for band in self.problem.bands if bad[band].any()]

    def repair(self, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
        """As `repair_window`, given the cells that meet the window, and their halo."""
        return _repair_cells(self, surroundings, window)

    @property
    def innermost(self) -> Estimator:
        return self


class Wrapper(Estimator):
    """An estimator that hands the work to another."""

    def __init__(self, problem: Problem, inner: Estimator) -> None:
        self.problem, self.inner = problem, inner
        self.cell, self.halo = inner.cell, inner.halo
        self.gives_sigma, self.why_left = inner.gives_sigma, inner.why_left
        self.remarks, self.warnings = inner.remarks, inner.warnings

    @property
    def innermost(self) -> Estimator:
        return self.inner.innermost


@dataclass(frozen=True)
class Method:
    name: str
    help: str
    options: type
    estimator: Callable[[Problem, Any], Estimator]
    family: str  # the Processing algorithm that offers it
    extras: tuple[str, ...] = ()  # which it supports of "reference", "training" and "uncertainty"


def repair_window(estimator: Estimator, window: Window) -> tuple[Block, Estimate]:
    """The pixels of `window`, and estimates for its bad ones."""
    cells = window.cells(estimator.cell)
    covered = Window(cells[0].top, cells[0].left, cells[-1].bottom, cells[-1].right)
    return estimator.repair(estimator.problem.scene.read(covered.grown(estimator.halo)), window)


def _repair_cells(estimator: Estimator, surroundings: Block, window: Window) -> tuple[Block, Estimate]:
    cells = [cell & Window.whole(estimator.problem.scene.shape) for cell in window.cells(estimator.cell)]
    block = surroundings.crop(window)
    if cells == [window] and estimator.damaged_bands(block, window):  # as nearly always; it saves a copy
        estimator.problem.job.check()
        return block, _only_where_bad(estimator.estimate(surroundings, window), block, estimator)
    result = Estimate.blank(block, estimator.gives_sigma)
    for cell in cells:
        estimator.problem.job.check()
        shared = cell & window
        if not estimator.damaged_bands(block, shared):
            continue
        estimate = estimator.estimate(surroundings.crop(cell.grown(estimator.halo)), cell)
        estimate = _only_where_bad(estimate, surroundings.crop(cell), estimator)
        result.absorb(estimate)
        source, target = shared.within(cell), shared.within(window)
        result.values[target] = estimate.values[source]
        if result.sigma is not None and estimate.sigma is not None:
            result.sigma[target] = estimate.sigma[source]
    return block, result


def _only_where_bad(estimate: Estimate, block: Block, estimator: Estimator) -> Estimate:
    values = np.asarray(estimate.values, float_type(block.values.dtype))
    sigma = estimate.sigma if estimator.gives_sigma else None
    for band, bad in enumerate(block.bad):
        unusable = ~(bad & np.isfinite(values[band])) if band in estimator.problem.bands else True
        np.copyto(values[band], np.nan, where=unusable)
        if sigma is not None:
            np.copyto(sigma[band], np.nan, where=unusable)
    return replace(estimate, values=values, sigma=sigma)


def repair_scene(estimator: Estimator) -> Estimate:
    """The whole scene at once, for scenes that fit in memory: good values, estimates, and NaN where none was made."""
    whole = Window.whole(estimator.problem.scene.shape)
    block = estimator.problem.scene.read(whole)
    result = Estimate(block.floats())
    if estimator.gives_sigma:
        result.sigma = np.where(block.good, 0, np.nan).astype(np.float32)

    def take(done: tuple[Block, Estimate]) -> None:
        part, estimate = done
        np.copyto(result.values[part.window.index], estimate.values, where=part.bad)
        if result.sigma is not None and estimate.sigma is not None:
            np.copyto(result.sigma[part.window.index], estimate.sigma, where=part.bad)
        if estimate.suspicion is not None:
            if result.suspicion is None:
                result.suspicion = np.zeros(block.values.shape, np.uint8)
            result.suspicion[part.window.index] = estimate.suspicion
        result.absorb(estimate)

    estimator.problem.job.stream(lambda window: repair_window(estimator, window), whole.split(estimator.cell), take)
    return result
