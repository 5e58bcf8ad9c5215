"""Gladkova, Grossberg and Shahriar, "Quantitative Image Restoration": one linear fit for each tile."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..engine.estimating import Estimate, Estimator, Method, Problem
from ..engine.jobs import Job, Memo
from ..engine.options import Kind, option
from ..engine.scene import Block
from ..engine.windows import Window, cell_size
from ..errors import ScanMendError
from ..learning.predictors import NO_OTHER_BAND, PredictorOptions, by_pattern, choose_predictors, given_predictors
from ..numerics.blas import product
from ..numerics.gaps import Crossing, across_gaps
from ..numerics.sampling import search_blocks

_PIXELS_PER_COEFFICIENT = 4  # with fewer, a tile takes the fit of the whole scene
_PIECE = 128  # bounds the memory of one table of windows, whatever the tile size


@dataclass(frozen=True)
class RegressionOptions(PredictorOptions):
    window: int = option(
        Kind.INTEGER, "Window", "The odd side of the window in each predictor.", 5, minimum=1, maximum=11
    )
    tile: int = option(Kind.INTEGER, "Tile", "The side of the tiles that get a fit each.", 200, minimum=8, maximum=2048)
    overlap: str = option(
        Kind.CHOICE,
        "Overlap",
        "Tiles overlap by half and are blended, or are disjoint as in the paper.",
        "blended",
        choices=("blended", "disjoint"),
    )
    refit: bool = option(
        Kind.FLAG, "Refit", "Fit again without the pixels more than 2σ off the first fit.", advanced=True
    )


class _Windows:
    """Equation (1): the values round each pixel in the predictor bands, with a 1 for the intercept."""

    def __init__(self, block: Block, band: int, predictors: Sequence[int], side: int, job: Job) -> None:
        self.window, self.side, self._check = block.window, side, job.check
        self.present, self.bad = block.good[list(predictors)], block.bad[band]
        self.training = block.good[band] & self.present.all(axis=0)
        self.target = block.values[band]
        values = block.select(list(predictors)).floats()
        for image, good in zip(values, self.present):
            job.check()
            if not good.all():  # a hole off the centre of a window is bridged; one at the centre drops the band
                bridged = across_gaps(Crossing.linear, good, ~good, side, image)
                image[...] = np.nan_to_num(bridged, nan=image[good].mean() if good.any() else 0)
        self._padded = np.pad(values, ((0, 0), (side // 2,) * 2, (side // 2,) * 2), "reflect")

    def _training_windows(self, area: Window) -> tuple[np.ndarray, np.ndarray]:
        """(predictor, row, column, *pixels) round the area's training pixels, and the band's values at them."""
        _, rows, columns = area.within(self.window)
        training, reach = self.training[rows, columns], np.arange(self.side)
        targets, lines = self.target[rows, columns][training], np.flatnonzero(training.all(axis=1)) + rows.start
        if len(lines) * area.shape[1] == len(targets):  # whole lines are much quicker to copy
            strips = self._padded[:, reach[:, None] + lines, columns.start : columns.stop + self.side - 1]
            return sliding_window_view(strips, area.shape[1], axis=3).swapaxes(2, 3), targets
        (down, across), width = np.nonzero(training), self._padded.shape[2]
        starts = (down + rows.start) * width + across + columns.start
        places = (reach[:, None] * width + reach)[..., None] + starts
        return self._padded.reshape(len(self._padded), -1).take(places, axis=1), targets

    def _table(self, area: Window) -> tuple[np.ndarray, np.ndarray]:
        """The training pixels as columns, and the matrix that turns a column into w, then 1, then the band's value.

        The table holds differences from the window's centre and from the area's mean, which single precision can sum.
        """
        around, targets = self._training_windows(area)
        count, side, size = len(around), self.side, self.side**2
        table, restoring = np.empty((count * size + 2, targets.size), around.dtype), np.eye(count * size + 2)
        middle = around[:, side // 2, side // 2]
        np.subtract(around, middle[:, None, None], out=table[:-2].reshape(around.shape))
        centres = np.vstack([middle.reshape(count, -1), targets])
        means = (centres.sum(axis=1, dtype=float) / max(targets.size, 1)).astype(table.dtype)
        centres = centres - means[:, None]
        table[size // 2 : -2 : size], table[-2], table[-1] = centres[:-1], 1, centres[-1]
        inputs = np.arange(count * size)
        restoring[inputs, inputs // size * size + size // 2] = 1
        restoring[inputs, -2], restoring[-1, -2] = means[inputs // size], means[-1]
        return table, restoring

    def gram(self, area: Window, limit: tuple[np.ndarray, float] | None = None) -> np.ndarray:
        """The sums of products that equation (3) needs. With a `limit`, only of pixels that near to that fit."""
        gram = np.zeros((len(self.present) * self.side**2 + 2,) * 2)
        for piece in _pieces(area & self.window):
            self._check()
            table, restoring = self._table(piece)
            if limit:
                table = table[:, np.abs(np.append(limit[0], -1) @ restoring @ table) <= limit[1]]
            gram += product(product(restoring, product(table, table.T)), restoring.T)
        return gram

    def predict(self, area: Window, coefficients: np.ndarray) -> np.ndarray:
        """Equation (2) at every pixel of the area, once for each row of coefficients."""
        _, rows, columns = area.within(self.window)
        side, (height, width) = self.side, area.shape
        around = self._padded[:, rows.start : rows.stop + side - 1, columns.start : columns.stop + side - 1]
        levels = around.mean(axis=(1, 2), keepdims=True)
        around = around - levels
        # One product for all rows of the window, then shifted sums, is far less copying than a table of windows.
        shifted = np.stack([around[:, :, across : across + width] for across in range(side)], axis=1)
        weights = coefficients[:, :-1].reshape(len(coefficients), -1, side, side)
        by_row = weights.swapaxes(1, 2).reshape(len(weights) * side, -1).astype(around.dtype)
        parts = product(by_row, shifted.reshape(len(around) * side, -1)).reshape(len(weights), side, -1, width)
        intercepts = coefficients[:, -1] + (weights * levels).sum(axis=(1, 2, 3))
        return sum(parts[:, down, down : down + height] for down in range(side)) + intercepts[:, None, None]


def least_squares(gram: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
    """The α that minimises equation (3), with the intercept last. Inputs that are not `used` get 0."""
    count, means = gram[-2, -2], gram[-2] / gram[-2, -2]
    centred = gram - count * np.outer(means, means)
    varying = np.diag(centred)[:-2] > 1e-13 * np.diag(gram)[:-2]
    kept = np.flatnonzero(varying if used is None else varying & used)
    system = centred[np.ix_(kept, kept)]
    system[np.diag_indices(len(kept))] *= 1 + 1e-7  # lets duplicate bands share their weight
    coefficients = np.zeros(len(gram) - 1)
    coefficients[kept] = np.linalg.solve(system, centred[kept, -1])
    coefficients[-1] = means[-1] - coefficients[:-1] @ means[:-2]
    return coefficients


class Regression(Estimator):
    why_left = NO_OTHER_BAND

    def __init__(self, problem: Problem, options: RegressionOptions) -> None:
        super().__init__(problem, options)
        problem.require_other_bands("regression")
        if options.window % 2 == 0:
            raise ScanMendError(f"The window cannot be {options.window} pixels wide; give an odd number.")
        if problem.training and problem.training.shape[0] != problem.scene.shape[0]:
            raise ScanMendError(
                f"The training raster has {problem.training.shape[0]} bands and the input has "
                f"{problem.scene.shape[0]}; give one with the same bands."
            )
        self._options, self._memo, self._blended = options, Memo(), options.overlap == "blended"
        self._step = options.tile // 2 if self._blended else options.tile
        self.cell, self.halo = cell_size(problem.scene.shape[0], 1024), options.tile + options.window

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate = Estimate.blank(block.crop(area))
        for band in self.damaged_bands(block, area):
            predictors = given_predictors(self._options, band, len(block.values)) or choose_predictors(block, band)
            if predictors:
                self._repair_band(
                    _Windows(block, band, predictors, self._options.window, self.problem.job),
                    band,
                    tuple(predictors),
                    area,
                    estimate,
                )
        return estimate

    def _repair_band(
        self, windows: _Windows, band: int, predictors: tuple[int, ...], area: Window, estimate: Estimate
    ) -> None:
        """Overlapping tiles share their quarters, so each quarter's sums are formed once."""
        step, memo = self._step, Memo()

        def tile_gram(quarters: tuple[Window, ...]) -> tuple[np.ndarray | None, bool]:
            gram = reduce(np.add, (memo.get(each, partial(windows.gram, each)) for each in quarters))
            if gram[-2, -2] < _PIXELS_PER_COEFFICIENT * len(gram):
                return self._memo.get((band, predictors), partial(self._scene_gram, band, predictors)), True
            if self._options.refit:
                fit = least_squares(gram)
                residual = np.append(fit, -1)
                limit = 2 * np.sqrt(max(residual @ gram @ residual, 0) / gram[-2, -2])
                trimmed = reduce(np.add, (windows.gram(each, (fit, limit)) for each in quarters))
                gram = trimmed if trimmed[-2, -2] > len(gram) else gram
            return gram, False

        for quarter in area.cells(step):
            self.problem.job.check()
            part = quarter & area
            index = part.within(windows.window)
            rows, columns = np.nonzero(windows.bad[index] & windows.present[index].any(axis=0))
            if not len(rows):
                continue
            tiles = [tuple(tile.cells(step)) for tile in self._tiles_over(quarter)]
            grams, borrowed = zip(*(memo.get(tile, partial(tile_gram, tile)) for tile in tiles))
            if any(gram is None for gram in grams):
                continue
            present = windows.present[index]
            patterns = [(present[:, 0, 0], slice(None))] if present.all() else by_pattern(present[:, rows, columns].T)
            for pattern, members in patterns:
                used = np.repeat(pattern, windows.side**2)
                fits = [
                    memo.get((tile, pattern.tobytes()), partial(least_squares, gram, used))
                    for tile, gram in zip(tiles, grams)
                ]
                values = self._blend(windows, np.array(fits), quarter, part)
                estimate.values[band][part.within(area)][rows[members], columns[members]] = values[
                    rows[members], columns[members]
                ]
            if any(borrowed):
                origin = "training raster" if self.problem.training else "whole scene"
                estimate.notes[band, f"with coefficients from the {origin}, for want of good pixels in the tile"] += (
                    len(rows)
                )

    def _tiles_over(self, quarter: Window) -> list[Window]:
        if not self._blended:
            return [quarter]
        corners = itertools.product((quarter.top, quarter.bottom), (quarter.left, quarter.right))
        limits = [
            (length // self._step) * self._step for length in self.problem.scene.shape[1:]
        ]  # no tile is a mere sliver
        return [
            Window(*(centre := np.minimum(corner, limits).tolist()), *centre).grown(self._step) for corner in corners
        ]

    def _blend(self, windows: _Windows, fits: np.ndarray, quarter: Window, part: Window) -> np.ndarray:
        values = np.empty((len(fits), *part.shape))
        for piece in _pieces(part):
            values[piece.within(part)] = windows.predict(piece, fits)
        if not self._blended:
            return values[0]
        down, across = (
            (part.rows - quarter.top + 0.5)[:, None] / self._step,
            (part.columns - quarter.left + 0.5) / self._step,
        )
        upper, lower = values[::2] + across * (values[1::2] - values[::2])
        return upper + down * (lower - upper)

    def _scene_gram(self, band: int, predictors: tuple[int, ...]) -> np.ndarray | None:
        def complete(block: Block) -> bool:
            return bool(block.good[[band, *predictors]].all(axis=0).any())

        scene = self.problem.training or self.problem.scene
        blocks = search_blocks(scene, complete, cell_size(scene.shape[0], 256), 16, self.problem.job)
        grams = [
            _Windows(block, band, predictors, self._options.window, self.problem.job).gram(block.window)
            for block in blocks
        ]
        gram = np.sum(grams, axis=0)
        if not grams or gram[-2, -2] < 2:
            return None
        if gram[-2, -2] < _PIXELS_PER_COEFFICIENT * len(gram):  # a tiny raster: shrink toward the mean
            variances = np.diag(gram)[:-2] - gram[-2, :-2] ** 2 / gram[-2, -2]
            gram[np.diag_indices(len(gram) - 2)] += variances * len(gram) / gram[-2, -2] / 100
        return gram


def _pieces(area: Window) -> list[Window]:
    if area.empty:
        return []
    return [area] if max(area.shape) <= _PIECE else area.split(_PIECE)


METHOD = Method(
    "regression",
    "Gladkova's tile regression on other bands.",
    RegressionOptions,
    Regression,
    "regression",
    ("training",),
)
