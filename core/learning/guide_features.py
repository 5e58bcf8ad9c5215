"""The features from which guides predict a pixel, laid out in tables.

A *table* is (row, pixel). Its rows are the features, and then the targets.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.sampling import thin
from .network import WIDTHS, Network

STEP = 64  # the side of the squares of which tables are made
_RADIUS = 2  # of the diamond of neighbours: it spans the blur and the misregistration between bands
_PADDING = (0, 0), (_RADIUS, _RADIUS), (_RADIUS, _RADIUS)
_NEAREST = [(0, 0), (-1, 0), (0, -1), (0, 1), (1, 0)]  # the network sees only these, which halves its cost
_DIAMOND = [*_NEAREST, (-1, -1), (-1, 1), (1, -1), (1, 1), (-2, 0), (0, -2), (0, 2), (2, 0)]
_EXAMPLES = 100_000  # pixels for the scene's model; the network's training sees each of them six times
_RIDGE, _LEAST_RIDGE = 1e-4, 1e-6  # relative and absolute: they only keep a linear fit regular
_TEXTURE_WEIGHT = 0.2  # of a neighbour among the network's inputs, so that texture does not drown the spectrum
_LEAST_TEXTURE = 1e-4  # a standardised spread below this is rounding error, and is not magnified
_FAINTEST_AXIS, _LEAST_AXIS = 1e-4, 1e-8  # relative and absolute variance, below which whitening would raise noise
_TINY_SPREAD = 1e-12  # guards a division where the linear fit is exact


class Example(NamedTuple):
    """A block to learn from."""

    guides: np.ndarray  # (guide, row, column), without holes
    targets: np.ndarray  # (target, row, column)
    known: np.ndarray  # (row, column): where both are measured


class Sampled(NamedTuple):
    table: np.ndarray
    adjacent: np.ndarray  # (pixel,): whether each pixel follows the one before it in its row


class Selection:
    """Some pixels of a square, from its (row, column) mask."""

    def __init__(self, mask: np.ndarray) -> None:
        self.width, self.lines = mask.shape[1], np.flatnonzero(mask.any(axis=1))
        self.pixels = np.flatnonzero(mask)
        are_whole = len(self.pixels) == len(self.lines) * self.width
        self.within_lines = None if are_whole else np.flatnonzero(mask[self.lines])

    @cached_property
    def adjacent(self) -> np.ndarray:
        adjacent = np.zeros(len(self.pixels), bool)
        adjacent[1:] = self.pixels[1:] == self.pixels[:-1] + 1
        return adjacent


class Tables:
    """Gives the table of any pixels of a square of one example, with the rows of h left to fill."""

    def __init__(self, example: Example, mean: np.ndarray, features: int) -> None:
        guides, targets, (rows, columns) = len(example.guides), len(example.targets), example.known.shape
        planes = np.empty((1 + guides + targets, rows + 2 * _RADIUS, columns + 2 * _RADIUS), np.float32)
        planes[0] = 1
        np.subtract(np.pad(example.guides, _PADDING, "reflect"), mean[..., None], out=planes[1:-targets])
        planes[-targets:, _RADIUS:-_RADIUS, _RADIUS:-_RADIUS] = example.targets
        self._flat, self._line = planes.reshape(-1), planes.shape[2]
        origins = planes[0].size * np.arange(len(planes)) + _RADIUS * (self._line + 1)
        shifts = [down * self._line + right for down, right in _DIAMOND]
        self._neighbours = slice(1, 1 + len(shifts) * guides)
        self._origins = np.full(features + targets, origins[0])  # of each row of a table; h starts as ones
        self._origins[self._neighbours] = np.add.outer(shifts, origins[1:-targets]).ravel()
        self._origins[features:] = origins[-targets:]

    def of(self, area: Window, chosen: Selection) -> np.ndarray:
        # A line of a square is one run of memory. As opaque items, numpy copies them all in one quick call.
        run = self._flat[: chosen.width].view(f"V{chosen.width * self._flat.itemsize}")
        runs = as_strided(run, (len(self._flat) - chosen.width + 1,), self._flat.strides, writeable=False)
        starts = (area.top + chosen.lines) * self._line + area.left
        table = runs[self._origins[:, None] + starts].view(np.float32)
        if chosen.within_lines is not None:
            table = table.take(chosen.within_lines, axis=1)
        layers = table[self._neighbours].reshape(len(_DIAMOND), -1)
        layers[1:] -= layers[0]
        return table


class GuideFeatures:
    """f(p) = (1, g(p), g(q) − g(p) for 12 neighbours q, h), from guides g of (guide, row, column).

    h is the last hidden layer of a network that sees g(p) and its four nearest differences.
    """

    def __init__(self, examples: Sequence[Example]) -> None:
        spectra = np.hstack([each.guides[:, each.known] for each in examples])
        spectra = spectra[:, thin(np.arange(spectra.shape[1]), _EXAMPLES)]
        self._mean = spectra.mean(axis=1, keepdims=True)
        self._whitening = whitening(spectra - self._mean)
        self.spectrum = slice(1, 1 + len(spectra))
        self._seen = 1 + len(spectra) * len(_NEAREST)  # the number of features that the network sees
        self.linear = 1 + len(spectra) * len(_DIAMOND)  # of those before h
        self.size = self.linear + WIDTHS[-1]  # and of all

    def novelty(self, guides: np.ndarray) -> np.ndarray:
        """For (guide, pixel): the mean square of the whitened spectrum, which is 1 on average in the examples."""
        return np.square(product(self._whitening, guides - self._mean)).mean(axis=0)

    def tables(self, example: Example) -> Tables:
        return Tables(example, self._mean, self.size)

    def fill_hidden(self, table: np.ndarray) -> None:
        self._hidden(table[: self._seen], table[self.linear : self.size])

    def sample(self, examples: Sequence[Example]) -> Sampled:
        """Known pixels from squares all over the examples, with the rows of h left to fill."""
        squares = []
        for example in examples:
            tables = self.tables(example)
            for area in Window.whole(example.known.shape).split(STEP):
                if example.known[area.index].any():
                    squares.append((tables, area, example.known[area.index]))
        pixels = sum(np.count_nonzero(example.known) for example in examples)
        parts = []
        for index in thin(np.arange(len(squares)), max(1, len(squares) * _EXAMPLES // pixels)):
            tables, area, known = squares[index]
            chosen = Selection(known)
            parts.append(Sampled(tables.of(area, chosen), chosen.adjacent))
        return Sampled(np.hstack([part.table for part in parts]), np.concatenate([part.adjacent for part in parts]))

    def learn(self, table: np.ndarray, check: Callable[[], None]) -> np.ndarray:
        """Trains the network on what a linear fit misses, which it returns as (pixel, target), and fills in h."""
        linear, targets = table[: self.linear], table[self.size :]
        gram = product(linear, linear.T).astype(float)
        fit = np.linalg.solve(gram + np.diag(_RIDGE * np.diag(gram) + _LEAST_RIDGE), product(linear, targets.T))
        missed = targets.T - product(linear.T, fit.astype(np.float32))
        # The network sees the spectrum whitened, so that faint differences between bands count, and texture faintly.
        spreads = np.sqrt(np.diag(gram)[: self._seen] / table.shape[1])
        to_inputs = np.diag(_TEXTURE_WEIGHT / (spreads + _LEAST_TEXTURE)).astype(np.float32)
        to_inputs[self.spectrum, self.spectrum] = self._whitening.T
        inputs = product(table[: self._seen].T, to_inputs)
        self._hidden = Network(inputs, missed / (missed.std() + _TINY_SPREAD), None, check).hidden_layer(to_inputs)
        self.fill_hidden(table)
        return missed


def whitening(centred: np.ndarray) -> np.ndarray:
    """The matrix that takes (variable, pixel) values to uncorrelated ones of variance 1."""
    centred = centred.astype(float)
    variances, axes = np.linalg.eigh(product(centred, centred.T) / centred.shape[1])
    variances = np.maximum(variances, _FAINTEST_AXIS * variances[-1]) + _LEAST_AXIS
    return (axes / np.sqrt(variances)).T.astype(np.float32)


def gram_of_news(sampled: Sampled, carry: float) -> np.ndarray:
    """The Gram matrix of what is new in each pixel: its rows, less `carry` times those of the pixel before it."""
    news = np.empty(sampled.table.shape, np.float32)
    news.reshape(-1)[1:] = sampled.table.reshape(-1)[:-1]
    news[:, :1] = 0
    news *= sampled.adjacent * np.float32(-carry)
    news += sampled.table
    return product(news, news.T).astype(float)


def held_out_error(grams: np.ndarray, features: int, targets: int, ridge: float) -> float:
    """The summed squared error of cross-validation, from the Gram matrix of each fold's table.

    The first `features` rows, of which the very first is the constant, predict the last `targets` rows.
    """
    rows = np.r_[:features, -targets:0]
    grams = grams[:, rows[:, None], rows]
    error = 0.0
    for test in grams:
        training = grams.sum(axis=0) - test
        penalty = ridge * np.diag(training)[:features] * (np.arange(features) > 0) + _LEAST_RIDGE
        fit = np.linalg.solve(training[:features, :features] + np.diag(penalty), training[:features, features:])
        to_residuals = np.vstack([-fit, np.eye(targets)])
        error += np.sum(to_residuals * (test @ to_residuals))
    return max(error, 0)
