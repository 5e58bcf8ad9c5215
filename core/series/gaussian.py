"""The automatic method for a series: fits the field to a sample, and learns its errors from trials."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..detection.collar import Collar
from ..engine.estimating import DistanceOptions, Estimate, Estimator, Forecast, Problem
from ..engine.scene import Block
from ..engine.windows import Window, cell_size
from ..learning.calibration import Calibration, Clues, Sample, distance_to, rounding_variance
from ..learning.trials import trial_mask
from ..numerics.gaps import Crossing
from ..numerics.sampling import lattice, search_blocks, thin
from .field import Field
from .fitting import Gaussian, fit_gaussian

_MOST_JOINT = 128  # variables; beyond that, each band of the series is filled by itself
_MOST_DATES = 400  # in one model
_FEWEST_SEEN = 12  # sampled pixels, for a date to be modelled
_FEW_DATES = 8  # up to this, each date has a trial and a scale of error to itself
_MOST_PIXELS, _MOST_VALUES = 30_000, 6_000_000  # in the sample, which stays in memory
_FIT_PIXELS, _FIT_PIXELS_PER_VARIABLE = 8000, 40  # of those, for one Gaussian
_LARGEST_CELL, _TRIAL_SIDE, _TRIAL_BLOCKS = 256, 160, 2  # keep a cell and the trials to about a second
_LEAST_SHARE = 0.1  # added to the share of clear dates, whose logarithm is a clue


class GaussianSeries(Estimator):
    gives_sigma, halo = True, 24
    why_left = (
        "the date is wholly clouded, or the pixel is seen on no date and is collar or beyond the max-distance option"
    )

    def __init__(self, problem: Problem, depth: int, options: DistanceOptions) -> None:
        super().__init__(problem, options)
        scene, job, bands = problem.scene, problem.job, problem.scene.shape[0]
        self._depth, self._reach, self.cell = depth, options.max_distance, cell_size(bands, _LARGEST_CELL)
        self._collar = Collar(lambda window: ~scene.read(window).good.any(axis=0), scene.shape, job)
        sample = lattice(scene, min(_MOST_PIXELS, _MOST_VALUES // bands), job.part(0, 0.3), ((0, 0), (0, 1), (1, 0)))[0]
        values = np.ma.masked_invalid(sample[0].astype(float))
        self._mean, spread = (each.filled(0)[:, None, None] for each in (values.mean(axis=1), values.std(axis=1)))
        self._spread, self._alive = (
            np.where(spread > 0, spread, 1),
            values.count(axis=1) >= min(_FEWEST_SEEN, values.shape[1] / 4),
        )
        sample = ((sample - self._mean[..., 0]) / self._spread[..., 0]).astype(np.float32)
        alive = np.flatnonzero(self._alive)
        groups = [alive] if bands <= _MOST_JOINT else [alive[alive % depth == band] for band in range(depth)]
        groups = [
            part for group in groups if len(group) for part in np.array_split(group, -(-len(group) // _MOST_DATES))
        ]

        def fit(task: tuple[np.ndarray, bool]) -> Gaussian:
            group, of_steps = task
            chosen = np.hstack(sample[1:, group] - sample[0, group]) if of_steps else sample[0, group]
            most = _FIT_PIXELS + _FIT_PIXELS_PER_VARIABLE * len(group)
            return fit_gaussian(chosen.T[thin(np.arange(chosen.shape[1]), most)], job.check)

        fits = job.part(0.3, 0.6).map(fit, [(group, of_steps) for group in groups for of_steps in (False, True)])
        self._fields = [
            Field(group, levels.mean, levels.precision, steps.precision, np.equal.outer(group // depth, group // depth))
            for group, levels, steps in zip(groups, fits[::2], fits[1::2])
        ]
        self._learn_errors()

    def _standardised(self, block: Block) -> np.ndarray:
        return ((block.floats(float) - self._mean) / self._spread).astype(np.float32)

    def _fill(
        self, block: Block, wanted: np.ndarray
    ) -> tuple[np.ndarray, Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]]:
        """The standardised values, and for each band the rows, columns and clues of its `wanted` pixels."""
        values = self._standardised(block)
        surprise = np.full(values.shape, np.nan, np.float32)
        for field in self._fields:
            if wanted[field.bands].any():
                values[field.bands], surprise[field.bands] = field.fill(values[field.bands], self.problem.job.check)
        share = block.good.mean(axis=0, dtype=np.float32)

        def clues() -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
            for band in np.flatnonzero(wanted.any(axis=(1, 2)) & self._alive).tolist():
                good, (rows, columns) = block.good[band], np.nonzero(wanted[band])
                # Under a cloud wider than the block, the other dates' surprise is all there is to go by.
                own = (
                    np.where(good, surprise[band], np.nan)
                    if good.any()
                    else np.sqrt(np.mean(np.nan_to_num(surprise) ** 2, axis=0))
                )
                found = Clues(values[[band]], good[None], own[None])
                distance = np.minimum(distance_to(good, wanted[band]), self.halo)
                yield (
                    band,
                    rows,
                    columns,
                    found.at(0, rows, columns, distance[rows, columns], np.log(share[rows, columns] + _LEAST_SHARE)),
                )

        return values, clues()

    def _learn_errors(self) -> None:
        scene, job, count = self.problem.scene, self.problem.job, self.problem.scene.shape[0]
        blocks = search_blocks(
            scene,
            lambda block: block.bad[self._alive].any() and block.good.any(),
            min(self.cell, _TRIAL_SIDE),
            _TRIAL_BLOCKS,
            job,
        )
        dates = count // self._depth
        # Only some dates are hidden at a time, so that the trial is no harder.
        turns = 2 if dates > _FEW_DATES else dates

        def trial(task: tuple[int, Block]) -> list[tuple[Sample, np.ndarray]]:
            turn, block = task
            clouds = block.bad.reshape(dates, self._depth, *block.window.shape).any(axis=1)
            clouds, rng = clouds[clouds.any(axis=(1, 2)) & ~clouds.all(axis=(1, 2))], np.random.default_rng(turn)
            hidden = np.zeros((dates, self._depth, *block.window.shape), bool)
            for date in range(turn, dates, turns) if len(clouds) else ():
                good = block.good.reshape(hidden.shape)[date]
                hidden[date] = trial_mask(clouds[[rng.integers(len(clouds))]], good.any(axis=0)[None], rng) & good
            truth, harder = self._standardised(block), block.hiding(hidden.reshape(block.bad.shape))
            values, clues = self._fill(harder, hidden.reshape(block.bad.shape))
            plain = interpolate_in_time(harder.floats(float), self._depth)
            misses = (values - truth, plain - block.floats(float))
            return [
                ((band, found, misses[0][band, rows, columns]), misses[1][band, rows, columns])
                for band, rows, columns, found in clues
            ]

        tasks = [(turn, block) for block in blocks for turn in range(turns)]
        results = [result for results in job.part(0.6, 1).map(trial, tasks) for result in results]
        # One date's trial holds only a cloud or two, so the dates of a long series share a scale for each band.
        self._scale_of = np.arange(count) % (self._depth if dates > _FEW_DATES else count)
        samples = [(self._scale_of[band], clues, errors) for (band, clues, errors), _ in results]
        self._calibration, sums = Calibration(samples, count), np.zeros((count, 2))
        for (band, _, _), errors in results:
            sums[band] += np.nansum(errors**2), np.count_nonzero(~np.isnan(errors))
        self._plain_variance = sums[:, 0] / np.where(sums[:, 1], sums[:, 1], np.nan)

    def estimate(self, block: Block, area: Window) -> Estimate:
        inner, seen = area.within(block.window), block.good.any(axis=0)
        wanted = np.zeros(block.bad.shape, bool)
        wanted[inner] = block.bad[inner]
        if not seen[inner].all():
            around = self.problem.scene.read(area.grown(self._reach))
            near = around.good.any(axis=0)
            near = (distance_to(near, ~near) <= self._reach)[area.within(around.window)] & near.any()
            wanted[inner] &= near & ~self._collar.mask(area, ~seen[inner])
        values, clues = self._fill(block, wanted)
        sigma, forecast = np.full(values.shape, np.nan, np.float32), Forecast.zeros(len(values))
        result = Estimate((values * self._spread + self._mean)[inner], sigma[inner], forecast=forecast)
        rounding = rounding_variance(block.values.dtype)
        for band, rows, columns, found in clues:
            spread = self._calibration.sigma(self._scale_of[band], found) * self._spread[band, 0, 0]
            sigma[band, rows, columns] = np.sqrt(spread**2 + rounding)
            own = np.mean(spread**2) * self._calibration.rms_ratios[self._scale_of[band]] ** 2 + rounding
            forecast.pixels[band] = len(rows)
            forecast.squared_error[band] = len(rows) * own
            forecast.plain_squared_error[band] = len(rows) * self._plain_variance[band]
            result.notes[band, "seen on no date and filled from neighbours"] += np.count_nonzero(~seen[rows, columns])
        np.copyto(result.values, np.nan, where=np.isnan(sigma[inner]))
        return result


def interpolate_in_time(values: np.ndarray, depth: int) -> np.ndarray:
    """(date × band, row, column) values with NaN interpolated linearly between dates, taken as evenly spaced."""
    lines = values.reshape(len(values) // depth, -1).copy()
    lost = np.isnan(lines)
    dates, pixels = np.nonzero(lost)
    lines[lost] = Crossing(~lost, lost, dates, pixels, len(lines)).linear(lines)
    return lines.reshape(values.shape)
