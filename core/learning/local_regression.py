"""Predicts bands from guides, which are other bands or another date: local regression, then kriging of what is left."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.gaps import dilate
from ..numerics.sampling import thin
from .kriging import Covariance, krige
from .kriging_tiles import MARGIN
from .network import WIDTHS, Network

STEP = 64  # each fit covers two steps each way, and the fits are blended bilinearly
_RADIUS = 2  # of the diamond of neighbours: it spans the blur and the misregistration between bands
_OFFSETS = range(-_RADIUS, _RADIUS + 1)
_NEIGHBOURS = [(down, right) for down in _OFFSETS for right in _OFFSETS if 0 < abs(down) + abs(right) <= _RADIUS]
_EXAMPLES = 100_000  # pixels for the scene's model; the network's training sees each of them six times
_COVARIANCE_EXAMPLES = 2  # blocks, which are plenty for the covariance's two parameters
_PRIOR_PIXELS = 200  # the weight of the whole scene in a local fit, in independent pixels
_RIDGE_PIXELS = 30  # holds each local coefficient of texture to the scene's, as this many pixels would
_SPECTRUM_RIDGE_PIXELS = 1e-2  # the intercept and the spectrum are left free, to follow the ground
_LEAST_RIDGE = 1e-5  # keeps a local system regular where a feature is constant
_FIRST_RIDGE, _LEAST_FIRST_RIDGE = 1e-4, 1e-6  # relative and absolute: only keep the first, linear fit regular
_TEXTURE_WEIGHT = 0.2  # of a neighbour among the network's inputs, so that twelve of them do not drown the spectrum
_LEAST_TEXTURE = 1e-4  # a standardised spread below this is rounding error, and is not magnified
_FAINTEST_AXIS, _LEAST_AXIS = 1e-4, 1e-8  # relative and absolute variance, below which whitening would raise noise
_MOST_CARRY = 0.9  # at 1, only steps would be fitted, and the intercept would be lost
_TINY_SPREAD, _TINY_SUM = 1e-12, 1e-20  # guard divisions where the fit is exact


class Example(NamedTuple):
    """A block to learn from."""

    guides: np.ndarray  # (guide, row, column), without holes
    targets: np.ndarray  # (target, row, column)
    known: np.ndarray  # (row, column): where both are measured


class Prediction(NamedTuple):
    """Arrays of (target, row, column)."""

    values: np.ndarray  # valid at the wanted pixels
    residuals: np.ndarray  # of the regression, at the known pixels near them; NaN elsewhere


class _Node(NamedTuple):
    """A corner of the grid of local fits, or the square below and right of it, counted in steps."""

    row: int
    column: int


class GuideModel:
    """The targets y, (target, row, column), from the guides g, (guide, row, column). At each pixel p,

        y(p) = β(p)ᵀ · f(p) + r(p),    f = (1, g(p), g(q) − g(p) for 12 neighbours q, h(g))

    h is the last hidden layer of a network that is trained once, on what a linear fit misses. β, (feature, target),
    is fitted round each node of a grid, held towards the scene's own β, and blended bilinearly. The residual r is
    kriged from the known pixels nearby.

    A *table* is (row, pixel): the rows of f, and then those of y.
    """

    def __init__(self, examples: Sequence[Example], check: Callable[[], None]) -> None:
        examples = [Example(*each) for each in examples]
        self._mean = np.hstack([each.guides[:, each.known] for each in examples]).mean(axis=1)[:, None, None]
        self._spectrum = slice(1, 1 + len(self._mean))
        self._linear = 1 + len(self._mean) * (1 + len(_NEIGHBOURS))  # the number of features before h
        self._size = size = self._linear + WIDTHS[-1]  # and of all features
        table, adjacent = self._table(examples)
        missed = self._learn_features(table, check)

        # The share of the targets' texture that a linear fit misses.
        self.unexplained = float(_texture(missed.T, adjacent) / (_texture(table[size:], adjacent) + _TINY_SUM))
        # Residuals are correlated along a row. Fitting to what is new in each pixel is generalised least squares.
        lagged = np.sum(missed[1:] * missed[:-1] * adjacent[1:, None])
        self._carry = np.float32(np.clip(lagged / (np.sum(missed[adjacent] ** 2) + _TINY_SUM), 0, _MOST_CARRY))

        gram = self._gram(table, adjacent) / table.shape[1]
        ridge_pixels = np.where(np.arange(size) < self._spectrum.stop, _SPECTRUM_RIDGE_PIXELS, _RIDGE_PIXELS)
        self._ridge = np.diag(ridge_pixels * np.diag(gram) + _LEAST_RIDGE)
        self._prior = gram * _PRIOR_PIXELS / (1 - self._carry)
        self._overall = np.linalg.solve(gram[:, :size] + self._ridge / table.shape[1], gram[:, size:])
        trends = [self._trend(each, each.known, check) for each in examples[:_COVARIANCE_EXAMPLES]]
        self._covariance = Covariance.fitted([trend.residuals for trend in trends])

    def predict(
        self, guides: np.ndarray, targets: np.ndarray, known: np.ndarray, wanted: np.ndarray, check: Callable[[], None]
    ) -> Prediction:
        trend = self._trend(Example(guides, targets, known), dilate(wanted, MARGIN), check)
        kriged = krige(trend.residuals, ~np.isnan(trend.residuals[0]), wanted, check, self._covariance)
        return Prediction(trend.values + kriged, trend.residuals)

    def _table(self, examples: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
        """A table of known pixels from squares all over the examples, and whether each follows the one before it."""
        squares = []
        for example in examples:
            padded = self._padded(example.guides)
            for area in Window.whole(example.known.shape).split(STEP):
                if example.known[area.index].any():
                    squares.append((example, padded, area))
        pixels = sum(np.count_nonzero(example.known) for example in examples)
        tables, adjacent = [], []
        for index in thin(np.arange(len(squares)), max(1, len(squares) * _EXAMPLES // pixels)):
            example, padded, area = squares[index]
            at = np.flatnonzero(example.known[area.index])
            tables.append(self._features(padded, example.targets, area).take(at, axis=1))
            adjacent.append(_adjacent(at))
        return np.hstack(tables), np.concatenate(adjacent)

    def _learn_features(self, table: np.ndarray, check: Callable[[], None]) -> np.ndarray:
        """Trains the network on what a linear fit misses, which it returns, and fills the table's hidden units."""
        linear, targets, pixels = table[: self._linear], table[self._size :], table.shape[1]
        gram = product(linear, linear.T).astype(float)
        fit = np.linalg.solve(gram + np.diag(_FIRST_RIDGE * np.diag(gram) + _LEAST_FIRST_RIDGE), linear @ targets.T)
        missed = targets.T - linear.T @ fit.astype(np.float32)
        # The network sees the spectrum whitened, so that faint differences between bands count, and texture faintly.
        to_inputs = np.diag(_TEXTURE_WEIGHT / (np.sqrt(np.diag(gram) / pixels) + _LEAST_TEXTURE)).astype(np.float32)
        variances, axes = np.linalg.eigh(gram[self._spectrum, self._spectrum] / pixels)
        variances = np.maximum(variances, _FAINTEST_AXIS * variances[-1]) + _LEAST_AXIS
        to_inputs[self._spectrum, self._spectrum] = axes / np.sqrt(variances)
        network = Network(product(linear.T, to_inputs), missed / (missed.std() + _TINY_SPREAD), None, check)
        self._hidden = network.hidden_layer(to_inputs)
        table[self._linear : self._size] = self._hidden(linear)
        return missed

    def _padded(self, guides: np.ndarray) -> np.ndarray:
        return np.pad(guides - self._mean, ((0, 0), (_RADIUS, _RADIUS), (_RADIUS, _RADIUS)), "reflect")

    def _gram(self, table: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
        """(feature, feature and target): the products of what is new in each pixel, given the one before it."""
        news = np.zeros(table.shape, np.float32)
        news.reshape(-1)[1:] = table.reshape(-1)[:-1]
        news *= adjacent * -self._carry
        news += table
        return product(news, news.T)[: self._size].astype(float)

    def _features(self, padded: np.ndarray, targets: np.ndarray, area: Window) -> np.ndarray:
        """The table of an area, with the rows of h left to fill."""
        table = np.empty((self._size + len(targets), *area.shape), np.float32)
        table[0] = 1
        table[self._size :] = targets[area.index]
        spectrum, *differences = table[1 : self._linear].reshape(-1, len(padded), *area.shape)
        centre = area.moved(_RADIUS, _RADIUS)
        spectrum[...] = padded[centre.index]
        for difference, (down, right) in zip(differences, _NEIGHBOURS):
            np.subtract(padded[centre.moved(down, right).index], spectrum, out=difference)
        return table.reshape(len(table), -1)

    def _trend(self, example: Example, needed: np.ndarray, check: Callable[[], None]) -> Prediction:
        """The blended local regressions; NaN in squares with no `needed` pixel. Each part is made on first need."""
        padded, size = self._padded(example.guides), self._size
        areas = {_Node(area.top // STEP, area.left // STEP): area for area in Window.whole(needed.shape).split(STEP)}
        tables: dict[_Node, np.ndarray] = {}
        grams: dict[_Node, np.ndarray] = {}
        fits: dict[_Node, np.ndarray] = {}

        def gram_of(square: _Node) -> np.ndarray:
            if square not in grams:
                table = tables[square] = self._features(padded, example.targets, areas[square])
                table[self._linear : size] = self._hidden(table[: self._linear])
                at = np.flatnonzero(example.known[areas[square].index])
                grams[square] = self._gram(table.take(at, axis=1), _adjacent(at))
            return grams[square]

        def fit_at(node: _Node) -> np.ndarray:
            if node not in fits:
                quarters = [each for each in _corners(_Node(node.row - 1, node.column - 1)) if each in areas]
                gram = sum(map(gram_of, quarters), self._prior)
                change = np.linalg.solve(gram[:, :size] + self._ridge, gram[:, size:] - gram[:, :size] @ self._overall)
                fits[node] = (self._overall + change).astype(np.float32)
            return fits[node]

        trend = np.full(example.targets.shape, np.nan, np.float32)
        for square, area in areas.items():
            if needed[area.index].any():
                check()
                corner_fits = np.hstack([fit_at(node) for node in _corners(square)])
                by_corner = product(corner_fits.T, tables.pop(square)[:size])
                trend[area.index] = _blended(by_corner.reshape(2, 2, len(trend), *area.shape))
            tables.pop(_Node(square.row - 1, square.column), None)
        return Prediction(trend, np.where(example.known, example.targets - trend, np.nan))


def _corners(square: _Node) -> list[_Node]:
    return [_Node(square.row + down, square.column + right) for down, right in itertools.product((0, 1), repeat=2)]


def _blended(by_corner: np.ndarray) -> np.ndarray:
    """Bilinear, from (top or bottom, left or right, target, row, column)."""
    rows, columns = by_corner.shape[-2:]
    ramp = (np.arange(STEP, dtype=np.float32) + 0.5) / STEP
    left, right = by_corner.swapaxes(0, 1)
    top, bottom = left + ramp[:columns] * (right - left)
    return top + ramp[:rows, None] * (bottom - top)


def _adjacent(pixels: np.ndarray) -> np.ndarray:
    """Whether each flat index follows the one before it. The first does not."""
    return np.diff(pixels, prepend=-2) == 1


def _texture(table: np.ndarray, adjacent: np.ndarray) -> float:
    """The sum of squared steps between adjacent pixels."""
    return np.sum(np.diff(table)[:, adjacent[1:]] ** 2)
