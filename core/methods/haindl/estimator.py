"""Haindl and Šimberová, "Adaptive Reconstruction Method of Multispectral Images". Numbers are their equations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...engine.options import Kind, option
from ...engine.scene import Block
from ...engine.windows import Window, cell_size
from ...learning.predictors import by_pattern, forward_selection
from ...numerics.gaps import FAR, Crossing, across_gaps, dilate
from ...numerics.sampling import thin
from .recursion import SquareRootFilter, directional_forgetting
from .runs import FARTHEST_LINE, MODELS, WARM_UP, Runs, find_runs
from .support import Lines

_MOST_JOINT = 8  # lost bands in one model (27), whose parameters grow with the square of their number
_MOST_INTACT = 5  # other bands in a support; each adds three parameters to a filter with a short memory
_SELECTION_PIXELS = 4000  # to choose those bands from, as for the other methods' predictors
_PASSES = 5  # each rebuilds the runs that the last gave a training line; more would build on estimates of estimates
_BATCH_STEPS = 60_000  # runs × steps filtered at once, which bounds the memory of Z
_MOST_UNCERTAINTY = 2  # times that at the start (37); a filter that forgot more would run wild
_LARGEST_CELL = 1024  # twice the usual side, because every run pays for a warm-up
_FEWEST_STEPS = 24  # that a run's models must have learnt from: the parameters of the widest support for one band


@dataclass(frozen=True)
class HaindlOptions(DistanceOptions):
    forgetting: str = option(
        Kind.CHOICE,
        "Forgetting",
        "A factor for each direction (the paper's I), or one constant factor (G).",
        "directional",
        choices=("directional", "exponential"),
    )
    forgetting_factor: float = option(
        Kind.NUMBER,
        "Forgetting factor",
        "The constant factor, or the floor of the directional ones. Lower adapts faster.",
        0.99,
        minimum=0.9,
        maximum=1,
        advanced=True,
    )
    separate: bool = option(Kind.FLAG, "Separate", "Predict lost bands one by one, not jointly (H).", advanced=True)


class Haindl(Estimator):
    """Predicts a lost line pixel by pixel, with a regression that adapts as it moves along a line nearby.

        Y = Pᵀ·Z + E                              (4), or (27) for several lost bands
        Ŷ = P̂₁ᵀ·Z₁ if p(M₁) > p(M₂), else P̂₂ᵀ·Z₂   (19)

    Y holds a pixel's lost bands, and Z (7) its known neighbours in those and in the intact bands. The two models are
    mirror images: M₁ learns P̂ on the nearest usable line above, and M₂ on the nearest below (18).
    Blocks and estimates are (band, row, column).
    """

    why_left = "no intact line to learn from lies near enough"

    def __init__(self, problem: Problem, options: HaindlOptions) -> None:
        super().__init__(problem, options)
        self._options = options
        self.cell = cell_size(2 * problem.scene.shape[0], _LARGEST_CELL)  # double precision counts twice
        self.halo = max(WARM_UP, options.max_distance + FARTHEST_LINE)

    def estimate(self, block: Block, area: Window) -> Estimate:
        values, inner = block.floats(float), area.within(block.window)
        wanted = np.zeros(values.shape, bool)
        bands = self.damaged_bands(block, area)
        wanted[inner][bands] = block.bad[inner][bands]
        wanted[bands] &= dilate(block.good[bands], self._options.max_distance)
        for _ in range(_PASSES):  # a run with no intact line to train on waits for its neighbours to be rebuilt
            waiting = np.count_nonzero(wanted)
            self._one_pass(values, block.bad, wanted, bands)
            wanted &= np.isnan(values)
            if np.count_nonzero(wanted) in (0, waiting):
                break
        return Estimate(values[inner])

    def _one_pass(self, values: np.ndarray, bad: np.ndarray, wanted: np.ndarray, bands: list[int]) -> None:
        """Fills `values` in place. Pixels that miss the same bands are rebuilt together."""
        known = values.copy()
        rows, columns = np.nonzero(wanted.any(axis=0))
        for missing, members in by_pattern(np.isnan(known[:, rows, columns]).T):
            pixels = np.zeros(values.shape[1:], bool)
            pixels[rows[members], columns[members]] = True
            lost = [band for band in bands if wanted[band][pixels].any()]
            groups = len(lost) if self._options.separate else math.ceil(len(lost) / _MOST_JOINT)
            for group in np.array_split(lost, groups):
                rebuilt = self._rebuild(known, bad, group, np.flatnonzero(~missing), pixels)
                values[group] = np.where(wanted[group] & pixels, rebuilt, values[group])

    def _rebuild(
        self, values: np.ndarray, bad: np.ndarray, lost: np.ndarray, intact: np.ndarray, pixels: np.ndarray
    ) -> np.ndarray:
        """The `lost` bands at `pixels`, as (lost band, row, column)."""
        sound = ~np.isnan(values[lost]).any(axis=0)
        if not sound.any():
            return np.full((len(lost), *sound.shape), np.nan)
        if len(intact) > _MOST_INTACT:
            sample = values.reshape(len(values), -1)[:, thin(np.flatnonzero(sound), _SELECTION_PIXELS)]
            intact = intact[forward_selection(sample[intact], sample[lost], _MOST_INTACT)]
        image = np.array([self._bridged(values[band], bad[band]) for band in (*lost, *intact)])
        mean = np.nanmean(image, axis=(1, 2), keepdims=True)
        image = np.nan_to_num(image - mean)
        scale = _mean_step(image)  # V₀ = I (37) is a weak prior only if the steps are not far below 1
        image /= np.where(scale, scale, 1)
        gap = ~sound & bad[lost].any(axis=0)
        return self._predict(image, len(lost), sound, gap, pixels) * scale[: len(lost)] + mean[: len(lost)]

    def _bridged(self, band: np.ndarray, bad: np.ndarray) -> np.ndarray:
        """Plain interpolation stands in for the holes in a support."""
        return across_gaps(Crossing.linear, ~np.isnan(band), bad & np.isnan(band), self._options.max_distance, band)

    def _predict(
        self, image: np.ndarray, outputs: int, sound: np.ndarray, gap: np.ndarray, pixels: np.ndarray
    ) -> np.ndarray:
        """A pixel belongs to a lost row or a lost column, whichever is the thinner, or to both if they tie."""
        reach = self._options.max_distance
        rows, columns = np.nonzero(pixels)
        down = Crossing(sound, gap, rows, columns, reach).length
        along = Crossing(sound.T, gap.T, columns, rows, reach).length
        alone = (down == 2) & (along == 2)  # from one good neighbour to the other
        total, count = np.zeros((outputs, *sound.shape)), np.zeros(sound.shape)
        ways = (np.asarray, down <= along), (_turned, along <= down)  # lost columns are rows of the turned image
        for (turn, thinner), isolated in product(ways, (False, True)):
            wanted = np.zeros(sound.shape, bool)
            wanted[rows, columns] = thinner & (alone == isolated)
            if not wanted.any():
                continue
            runs = find_runs(turn(wanted), turn(sound), turn(gap), reach, isolated)
            if len(runs):
                self._add_runs(Lines(turn(image), turn(sound), outputs, isolated), runs, turn(total), turn(count))
        return total / np.where(count, count, np.nan)

    def _add_runs(self, lines: Lines, runs: Runs, total: np.ndarray, count: np.ndarray) -> None:
        """Adds the predictions to `total`, in batches of runs that are about equally long."""
        lines.choose_support(runs)
        waiting = runs[np.argsort(-runs.length, kind="stable")]
        while len(waiting):
            self.problem.job.check()
            taken = np.arange(len(waiting)) <= _BATCH_STEPS // (WARM_UP + waiting.length[0])
            batch, waiting = waiting[taken], waiting[~taken]
            predictions = self._compete(lines, batch)
            within_run = np.arange(len(predictions))[:, None] < batch.length
            step, run = np.nonzero(within_run & ~np.isnan(predictions[..., 0]))
            rows, columns = batch.row[run], batch.start[run] + step
            total[:, rows, columns] += predictions[step, run].T
            count[rows, columns] += 1

    def _compete(self, lines: Lines, runs: Runs) -> np.ndarray:
        """(step, run, band): each step predicts a pixel of the run, and then learns one of the training line."""
        longest = runs.length.max()
        training = lines.training(runs, np.arange(-WARM_UP, longest))
        supports = lines.inputs(runs, np.arange(longest))
        _, count, inputs = training.z.shape
        outputs = training.y.shape[2]
        models = SquareRootFilter(count, inputs, outputs)
        predictions = np.empty((longest, len(runs), outputs))
        earlier_change = np.zeros((count, outputs + inputs))
        for step, (y, z) in enumerate(zip(training.y, training.z)):
            self.problem.job.check()
            if step >= WARM_UP:
                predictions[step - WARM_UP] = _more_probable(models, runs, supports[step - WARM_UP])
            alpha = np.full(earlier_change.shape, self._options.forgetting_factor)
            if self._options.forgetting == "directional":
                change = np.hstack([y - training.y[step - 1], y[:, :1] - z])  # δY/δi of (31)
                alpha = directional_forgetting(change, earlier_change, self._options.forgetting_factor)
                earlier_change = change
            no_news = ~z.any(axis=1)
            alpha[no_news | (models.uncertainty() > _MOST_UNCERTAINTY * inputs)] = 1
            models.forget(alpha[:, :outputs], alpha[:, outputs:])
            models.update(y, z)
        learnt = training.z.any(axis=2).cumsum(axis=0)[WARM_UP - 1 : -1].reshape(longest, -1, MODELS)
        predictions[learnt.max(axis=2) < _FEWEST_STEPS] = np.nan
        return predictions


def _more_probable(models: SquareRootFilter, runs: Runs, z: np.ndarray) -> np.ndarray:
    """(19): the (run, band) predictions of whichever of M₁ and M₂ is the more probable."""
    freedom = np.repeat(models.freedom.reshape(-1, MODELS).max(axis=1), MODELS)
    log_probability = models.log_probability(freedom).reshape(-1, MODELS)
    log_probability[runs.shift == FAR] = -np.inf  # (26)
    of_first, of_second = log_probability.T
    first, second = models.predict(z).reshape(len(runs), MODELS, -1).swapaxes(0, 1)
    return np.where((of_first > of_second)[:, None], first, second)


def _mean_step(image: np.ndarray) -> np.ndarray:
    """(band, 1, 1): the mean size of the differences between neighbours."""
    down = np.abs(np.diff(image, axis=1)).sum(axis=(1, 2), keepdims=True)
    along = np.abs(np.diff(image, axis=2)).sum(axis=(1, 2), keepdims=True)
    return (down + along) / (2 * image[0].size)


def _turned(array: np.ndarray) -> np.ndarray:
    return array.swapaxes(-1, -2)


METHOD = Method("haindl", "Haindl's adaptive line predictors.", HaindlOptions, Haindl, "haindl")
