"""The windows (1), the prediction from them (2), and the fit that minimises its squared error (3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...engine.jobs import Job
from ...engine.scene import Block, float_type
from ...engine.windows import Window
from ...numerics.blas import product
from ...numerics.gaps import Crossing, across_gaps
from ...numerics.solving import solve_positive

# The variables of a fit are the inputs w, then a constant 1 for the intercept, then the damaged band's value g.
_INPUTS, _ONE, _TARGET = slice(0, -2), -2, -1

_PIECE = 128  # bounds the memory of one table of windows, whatever the tile size
_LEVEL_STEP = 16  # rows; a rough level is enough to keep the products small
_CONSTANT = 1e-13  # an input with a smaller variance over its mean square varies only by rounding
_RIDGE = 1e-7  # about the rounding of single precision; lets duplicate bands share their weight
_SINGLE_LEAST, _SINGLE_MOST = 1e-9, 1e15  # sizes whose differences' squares single precision can still sum
_SHRINKAGE = 100  # a fit to as many pixels as variables has its variances raised by one part in this many


@dataclass(frozen=True)
class Gram:
    """Σ v·vᵀ over training pixels, with v = (w, 1, g). It is all that (3) needs, and it adds up over areas."""

    sums: np.ndarray  # (variable, variable)

    def __add__(self, other: Gram) -> Gram:
        return Gram(self.sums + other.sums)

    @property
    def pixels(self) -> float:
        return self.sums[_ONE, _ONE]

    @property
    def variables(self) -> int:
        return len(self.sums)

    def fit(self, used: np.ndarray | None = None) -> np.ndarray:
        """The α that minimises (3), with the intercept last. Inputs that are not `used` get 0."""
        means = self.sums[_ONE] / self.pixels
        centred = self.sums - self.pixels * np.outer(means, means)
        varying = np.diag(centred)[_INPUTS] > _CONSTANT * np.diag(self.sums)[_INPUTS]
        kept = np.flatnonzero(varying if used is None else varying & used)
        system = centred.take(kept, axis=0).take(kept, axis=1)
        system[np.diag_indices(len(kept))] *= 1 + _RIDGE
        weights = np.zeros(self.variables - 2)
        weights[kept] = solve_positive(system, centred[kept, _TARGET])
        return np.append(weights, means[_TARGET] - weights @ means[_INPUTS])

    def rmse(self, coefficients: np.ndarray) -> float:
        """The root of (3) over the number of pixels."""
        residual = _residual_of(coefficients)
        return np.sqrt(max(residual @ self.sums @ residual, 0) / self.pixels)

    def shrunk(self) -> Gram:
        """With a ridge that pulls the fit toward the mean, and steeply once the pixels cannot determine it."""
        scatter = np.diag(self.sums)[_INPUTS] - self.sums[_ONE, _INPUTS] ** 2 / self.pixels
        sums = self.sums.copy()
        shortage = self.variables / self.pixels
        sums[np.diag_indices(len(scatter))] += scatter * max(shortage, shortage**3) / _SHRINKAGE
        return Gram(sums)


@dataclass(frozen=True)
class Inliers:
    """The pixels that a fit misses by no more than `limit`."""

    coefficients: np.ndarray
    limit: float


@dataclass(frozen=True)
class _Table:
    """Training pixels as small differences, whose products single precision can sum.

    v = d + loadings · d[anchors], where the anchors are the windows' centres and the constant.
    """

    differences: np.ndarray  # d: (variable, pixel)
    anchors: np.ndarray  # (anchor,) variables
    loadings: np.ndarray  # (variable, anchor)

    def gram(self) -> np.ndarray:
        """Σ v·vᵀ"""
        sums = product(self.differences, self.differences.T).astype(float)
        sums += product(self.loadings, sums[self.anchors])
        sums += product(sums[:, self.anchors], self.loadings.T)
        return sums

    def within(self, inliers: Inliers) -> _Table:
        weights = _residual_of(inliers.coefficients)
        weights[self.anchors] += weights @ self.loadings
        return replace(self, differences=self.differences[:, np.abs(weights @ self.differences) <= inliers.limit])


class Windows:
    """(1): the values w round each pixel of a block, in the predictor bands."""

    def __init__(self, block: Block, band: int, predictors: Sequence[int], side: int, job: Job) -> None:
        self.band, self.predictors, self.side = band, tuple(predictors), side
        self.window, self._job = block.window, job
        self.present, self.bad = block.good[list(predictors)], block.bad[band]
        self._training = block.good[band] & self.present.all(axis=0)
        self._target = block.values[band]
        dtype, margin = _precision(block, [band, *predictors]), side // 2
        self._padded = np.empty((len(predictors), *(length + 2 * margin for length in block.window.shape)), dtype)
        for padded, predictor, good in zip(self._padded, predictors, self.present):
            job.check()
            image = block.values[predictor]
            if not good.all():  # a hole off the centre of a window is bridged; one at the centre drops the band
                image = block.select([predictor]).floats(dtype)[0]
                bridged = across_gaps(Crossing.linear, good, ~good, side, image)
                image = np.nan_to_num(bridged, nan=image[good].mean() if good.any() else 0)
            padded[...] = np.pad(image, margin, "reflect")

    def gram(self, area: Window, inliers: Inliers | None = None) -> Gram:
        """The sums over the area's training pixels, or over the `inliers` among them."""
        variables = len(self.predictors) * self.side**2 + 2
        sums = np.zeros((variables, variables))
        for piece in _pieces(area & self.window):
            self._job.check()
            table = self._table(piece)
            sums += (table.within(inliers) if inliers else table).gram()
        return Gram(sums)

    def predict(self, area: Window, coefficients: np.ndarray) -> np.ndarray:
        """(2) at every pixel of the area: (fit, row, column) from (fit, coefficient)."""
        values = np.empty((len(coefficients), *area.shape))
        for piece in _pieces(area):
            values[piece.within(area)] = self._predict_piece(piece, coefficients)
        return values

    def _predict_piece(self, area: Window, coefficients: np.ndarray) -> np.ndarray:
        _, rows, columns = area.within(self.window)
        fits, side, (height, width) = len(coefficients), self.side, area.shape
        weights = coefficients[:, :-1].reshape(fits, -1, side, side)  # (fit, predictor, row, column)
        around = self._padded[:, rows.start : rows.stop + side - 1, columns.start : columns.stop + side - 1]
        levels = around[:, ::_LEVEL_STEP].mean(axis=(1, 2), keepdims=True)
        around = around - levels
        intercepts = coefficients[:, -1] + (weights * levels).sum(axis=(1, 2, 3))
        # One product for all rows of the window, then shifted sums, is far less copying than a table of windows.
        shifted = np.stack([around[:, :, across : across + width] for across in range(side)], axis=1)
        by_row = weights.swapaxes(1, 2).reshape(fits * side, -1).astype(around.dtype)
        parts = product(by_row, shifted.reshape(len(around) * side, -1)).reshape(fits, side, -1, width)
        return sum(parts[:, down, down : down + height] for down in range(side)) + intercepts[:, None, None]

    def _table(self, area: Window) -> _Table:
        """Each input is taken from its window's centre, and each centre and the target from its mean in the area."""
        _, rows, columns = area.within(self.window)
        targets = self._target[rows, columns][self._training[rows, columns]]
        around = self._training_windows(rows, columns)
        count, size = len(self.predictors), self.side**2
        middle = around[:, self.side // 2, self.side // 2]
        centres = np.vstack([middle.reshape(count, -1), targets])
        means = (centres.sum(axis=1, dtype=float) / max(targets.size, 1)).astype(around.dtype)
        centres = centres - means[:, None]

        inputs = np.arange(count * size)
        predictor_of = inputs // size
        centre_inputs = np.arange(count) * size + size // 2
        differences = np.empty((count * size + 2, targets.size), around.dtype)
        np.subtract(around, middle[:, None, None], out=differences[_INPUTS].reshape(around.shape))
        differences[centre_inputs] = centres[:count]
        differences[_ONE] = 1
        differences[_TARGET] = centres[_TARGET]

        loadings = np.zeros((len(differences), count + 1))
        loadings[inputs, predictor_of] = 1
        loadings[centre_inputs] = 0
        loadings[inputs, -1] = means[predictor_of]
        loadings[_TARGET, -1] = means[_TARGET]
        return _Table(differences, np.append(centre_inputs, _ONE), loadings)

    def _training_windows(self, rows: slice, columns: slice) -> np.ndarray:
        """(predictor, row, column, *pixels): the windows round the training pixels in a part of the block."""
        training, reach = self._training[rows, columns], np.arange(self.side)
        whole_lines = np.flatnonzero(training.all(axis=1)) + rows.start
        if len(whole_lines) * training.shape[1] == np.count_nonzero(training):  # these are much quicker to copy
            strips = self._padded[:, reach[:, None] + whole_lines, columns.start : columns.stop + self.side - 1]
            return sliding_window_view(strips, training.shape[1], axis=3).swapaxes(2, 3)
        down, across = np.nonzero(training)
        width = self._padded.shape[2]
        corners = (down + rows.start) * width + across + columns.start
        places = (reach[:, None] * width + reach)[..., None] + corners
        return self._padded.reshape(len(self._padded), -1).take(places, axis=1)


def _precision(block: Block, bands: list[int]) -> np.dtype:
    """The least that holds the values; double if they are too large or too small to square in single precision."""
    if block.values.dtype != np.float32:
        return float_type(block.values.dtype)
    sizes = (np.abs(block.values[band]).max(where=block.good[band], initial=0) for band in bands)
    return np.dtype(np.float32 if all(size == 0 or _SINGLE_LEAST < size < _SINGLE_MOST for size in sizes) else float)


def _residual_of(coefficients: np.ndarray) -> np.ndarray:
    """The vector whose product with v is the prediction minus g."""
    return np.append(coefficients, -1)


def _pieces(area: Window) -> list[Window]:
    if area.empty:
        return []
    return [area] if max(area.shape) <= _PIECE else area.split(_PIECE)
