"""Haindl and Šimberová, "Adaptive Reconstruction Method of Multispectral Images": two competing line predictors.

The damage is cut into runs along a row. Each run gets two mirrored models, M₁ trained on the nearest usable line
above it and M₂ on the nearest below (18), and the more probable of them predicts each pixel (19).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...engine.options import Kind, option
from ...engine.scene import Block
from ...engine.windows import Window, cell_size
from ...learning.predictors import by_pattern, forward_selection
from ...numerics.gaps import FAR, Crossing, across_gaps, dilate, distances_to_good
from ...numerics.sampling import thin
from .recursion import SquareRootFilter, directional_forgetting, log_evidence

_WARM_UP = 80  # steps along the training line before a run starts
_FARTHEST_LINE = 40
_MOST_JOINT, _MOST_OTHERS = 8, 5
_PASSES = 5
# Supports to choose from by (20), as (row, column shift). Rows: 0 the pixel's own, 1 the nearest good one on the
# model's side, 2 the nearest on the other side, 3 the next on the model's side.
_THREE = list(product((1, 2), (-1, 0, 1)))
_SUPPORTS = ([(1, 0), (2, 0)], [(1, 0), (2, 0), (3, 0)], _THREE, [*_THREE, (3, 0)])
_IN_OTHER_BANDS = [(0, 0), (1, 0), (2, 0)]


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


@dataclass(frozen=True)
class _Runs:
    """Each array's first axis counts the runs; `rows` and `shift` have a second for the two models."""

    row: np.ndarray
    start: np.ndarray
    length: np.ndarray
    rows: np.ndarray  # the four rows of the support, from the pixel's own
    shift: np.ndarray  # from the run to its training line; FAR if there is none, which is (26)

    def __getitem__(self, chosen: np.ndarray) -> _Runs:
        return _Runs(*(each[chosen] for each in vars(self).values()))


def _find_runs(wanted: np.ndarray, sound: np.ndarray, lost: np.ndarray, reach: int, isolated: bool) -> _Runs:
    up, down = (np.where(each <= reach, each, 0) for each in distances_to_good(sound, lost))
    shape = np.pad(np.where(wanted, up * (reach + 1) + down, 0), ((0, 0), (1, 1)))
    row, edges = np.nonzero(np.diff(shape))
    begins = np.flatnonzero(shape[row, edges + 1])
    row, start, length = row[begins], edges[begins], edges[begins + 1] - edges[begins]
    sides = np.column_stack([-up[row, start], down[row, start]])
    outward, opposite = np.sign(sides), sides[:, ::-1]
    # At the image's edge there is no other side, and the support reaches one row further on its own.
    rows = np.stack([0 * sides, sides, np.where(opposite, opposite, sides + 2 * outward), sides + outward], axis=2)
    shift, best = np.full(sides.shape, FAR), np.full(sides.shape, 0.15)
    probes = _reflect(start[:, None] + np.linspace(-_WARM_UP / 2, length - 1, 12, dtype=int).T, sound.shape[1])
    padded = np.pad(sound, ((1, 1), (0, 0)))
    for distance in [0] if isolated else range(1, _FARTHEST_LINE + 1):
        run, model = np.nonzero((best < 0.7) & (sides != 0))
        lines = (row[run] + distance * outward[run, model])[:, None] + rows[run, model, :3]
        usable = padded[np.clip(lines + 1, 0, len(padded) - 1)[:, :, None], probes[run, None]].all(axis=1).mean(axis=1)
        better = usable > best[run, model]
        run, model = run[better], model[better]
        shift[run, model], best[run, model] = distance * outward[run, model], usable[better]
    return _Runs(row, start, length, rows, shift)[(shift != FAR).any(axis=1)]


def _reflect(indices: np.ndarray, length: int) -> np.ndarray:
    period = max(2 * length - 2, 1)
    return np.minimum(indices % period, -indices % period)


class _Lines:
    """One group of lost bands and the intact ones beside it, standardised, with plain interpolation in the holes."""

    def __init__(self, image: np.ndarray, sound: np.ndarray, outputs: int, isolated: bool) -> None:
        self.image, self.sound, self.outputs, self._beside = image, sound, outputs, [(0, -1), (0, 1)] * isolated
        self.support = _SUPPORTS[0]

    def vectors(self, runs: _Runs, steps: np.ndarray, training: bool) -> tuple[np.ndarray, np.ndarray]:
        """Y and Z (7) as (step, run and model, variable), on the training lines or on the runs themselves."""
        terms = [(band, 0, 0) for band in range(self.outputs)]
        terms += [(band, *place) for band in range(self.outputs) for place in self.support + self._beside]
        terms += [(band, *place) for band in range(self.outputs, len(self.image)) for place in _IN_OTHER_BANDS]
        bands, which, shifts = np.transpose(terms)
        _, height, width = self.image.shape
        lines = (runs.row[:, None] + np.where(training & (runs.shift != FAR), runs.shift, 0))[..., None] + runs.rows
        lines = np.clip(lines, 0, height - 1).reshape(-1, 4)
        columns = _reflect(np.repeat(runs.start, 2) + steps[:, None], width)
        data = self.image.take(
            (bands * height + lines[:, which]) * width + np.clip(columns[..., None] + shifts, 0, width - 1)
        )
        if training:
            data *= self.sound[lines[:, :3], columns[..., None]].all(axis=2, keepdims=True)
            for _, shift in self._beside:
                data *= self.sound[lines[:, :1], np.clip(columns[..., None] + shift, 0, width - 1)]
        return data[..., : self.outputs], data[..., self.outputs :]

    def choose_support(self, runs: _Runs) -> None:
        sample, evidence = runs[thin(np.arange(len(runs.row)), 50)], []
        for self.support in _SUPPORTS:
            y, z = self.vectors(sample, np.arange(-_WARM_UP, 0), training=True)
            evidence.append(log_evidence(y.swapaxes(0, 1), z.swapaxes(0, 1)))
        self.support = _SUPPORTS[int(np.argmax(evidence))]


class Haindl(Estimator):
    why_left = "no intact line to learn from lies near enough"

    def __init__(self, problem: Problem, options: HaindlOptions) -> None:
        super().__init__(problem, options)
        self._options, self.cell = options, cell_size(2 * problem.scene.shape[0], 1024)  # double precision
        self.halo = max(_WARM_UP, options.max_distance + _FARTHEST_LINE)

    def estimate(self, block: Block, area: Window) -> Estimate:
        values, inner = block.floats(float), area.within(block.window)
        wanted = np.zeros(values.shape, bool)
        bands = self.damaged_bands(block, area)
        wanted[inner][bands] = block.bad[inner][bands]
        wanted[bands] &= dilate(block.good[bands], self._options.max_distance)
        for _ in range(_PASSES):  # a run with no intact line to train on waits for its neighbours to be rebuilt
            waiting = np.count_nonzero(wanted)
            known = values.copy()
            rows, columns = np.nonzero(wanted.any(axis=0))
            for missing, members in by_pattern(np.isnan(known[:, rows, columns]).T):
                pixels = np.zeros(block.window.shape, bool)
                pixels[rows[members], columns[members]] = True
                lost = [band for band in bands if wanted[band][pixels].any()]
                for group in np.array_split(
                    lost, len(lost) if self._options.separate else -(-len(lost) // _MOST_JOINT)
                ):
                    rebuilt = self._rebuild(known, block.bad, group, np.flatnonzero(~missing), pixels)
                    values[group] = np.where(wanted[group] & pixels, rebuilt, values[group])
            wanted &= np.isnan(values)
            if np.count_nonzero(wanted) in (0, waiting):
                break
        return Estimate(values[inner])

    def _bridged(self, band: np.ndarray, bad: np.ndarray) -> np.ndarray:
        return across_gaps(Crossing.linear, ~np.isnan(band), bad & np.isnan(band), self._options.max_distance, band)

    def _rebuild(
        self, values: np.ndarray, bad: np.ndarray, lost: np.ndarray, intact: np.ndarray, pixels: np.ndarray
    ) -> np.ndarray:
        """The `lost` bands at `pixels`. Lost columns are lost rows of the transposed image."""
        sound = ~np.isnan(values[lost]).any(axis=0)
        result = np.full((len(lost), *sound.shape), np.nan)
        if not sound.any():
            return result
        if len(intact) > _MOST_OTHERS:
            sample = values.reshape(len(values), -1)[:, thin(np.flatnonzero(sound), 4000)]
            intact = intact[forward_selection(sample[intact], sample[lost], _MOST_OTHERS)]
        image = np.array([self._bridged(values[band], bad[band]) for band in (*lost, *intact)])
        # V₀ = I (37) is a weak prior only if the steps between neighbours are larger than 1.
        mean = np.nanmean(image, axis=(1, 2), keepdims=True)
        image = np.nan_to_num(image - mean)
        scale = (
            sum(np.abs(np.diff(image, axis=axis)).sum(axis=(1, 2), keepdims=True) for axis in (1, 2)) / (2 * sound.size)
            + 1e-30
        )
        image /= scale
        gap = ~sound & bad[lost].any(axis=0)
        rows, columns = np.nonzero(pixels)
        down = Crossing(sound, gap, rows, columns, self._options.max_distance).length
        along = Crossing(sound.T, gap.T, columns, rows, self._options.max_distance).length
        alone = (down == 2) & (along == 2)
        total, count = np.zeros(result.shape), np.zeros(sound.shape)
        for (turn, chosen), isolated in product(((np.asarray, down <= along), (_turned, along <= down)), (False, True)):
            wanted = np.zeros(sound.shape, bool)
            wanted[rows, columns] = chosen & (alone == isolated)
            if wanted.any():
                runs = _find_runs(turn(wanted), turn(sound), turn(gap), self._options.max_distance, isolated)
                lines = _Lines(np.ascontiguousarray(turn(image)), turn(sound), len(lost), isolated)
                self._predict_runs(lines, runs, turn(total), turn(count))
        return np.divide(total, count, out=result, where=count > 0) * scale[: len(lost)] + mean[: len(lost)]

    def _predict_runs(self, lines: _Lines, runs: _Runs, total: np.ndarray, count: np.ndarray) -> None:
        if len(runs.row):
            lines.choose_support(runs)
        order = np.argsort(-runs.length, kind="stable")
        while len(order):
            self.problem.job.check()
            batch, order = np.split(order, [1 + 60_000 // (_WARM_UP + runs.length[order[0]])])
            predictions = self._compete(lines, runs[batch])
            step, run = np.nonzero(np.arange(len(predictions))[:, None] < runs.length[batch])
            place = runs.row[batch][run], runs.start[batch][run] + step
            total[(slice(None), *place)] += predictions[step, run].T
            count[place] += 1

    def _compete(self, lines: _Lines, runs: _Runs) -> np.ndarray:
        """(step, run, band): the prediction of the more probable model."""
        longest = runs.length.max()
        y, z = lines.vectors(runs, np.arange(-_WARM_UP, longest), training=True)
        support = lines.vectors(runs, np.arange(longest), training=False)[1]
        models = SquareRootFilter(z.shape[1], z.shape[2], y.shape[2])
        predictions, earlier = (
            np.empty((longest, len(runs.row), y.shape[2])),
            np.zeros((z.shape[1], y.shape[2] + z.shape[2])),
        )
        for step in range(len(y)):
            self.problem.job.check()
            if step >= _WARM_UP:
                freedom = np.repeat(models.freedom.reshape(-1, 2).max(axis=1), 2)
                probability = np.where(runs.shift == FAR, -np.inf, models.log_probability(freedom).reshape(-1, 2))
                offers = models.predict(support[step - _WARM_UP]).reshape(len(runs.row), 2, -1)
                predictions[step - _WARM_UP] = np.where(
                    probability[:, :1] > probability[:, 1:], offers[:, 0], offers[:, 1]
                )  # (19)
            alpha = np.full(earlier.shape, self._options.forgetting_factor)
            if self._options.forgetting == "directional":
                change = np.hstack([y[step] - y[step - 1], y[step, :, :1] - z[step]])
                alpha, earlier = directional_forgetting(change, earlier, self._options.forgetting_factor), change
            # Without news, forgetting would leave the filter knowing less than at its start, and it would run wild.
            alpha[~z[step].any(axis=1) | (np.einsum("lij,lij->l", models.root, models.root) > 2 * z.shape[2])] = 1
            models.forget(alpha[:, : y.shape[2]], alpha[:, y.shape[2] :])
            models.update(y[step], z[step])
        return predictions


def _turned(array: np.ndarray) -> np.ndarray:
    return array.swapaxes(-1, -2)


METHOD = Method("haindl", "Haindl's adaptive line predictors.", HaindlOptions, Haindl, "haindl")
