"""Predicts bands from guides, which are other bands or another date: local regression, then kriging of what is left."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.gaps import dilate
from ..numerics.sampling import thin
from .kriging import Covariance, krige
from .network import WIDTHS, Network

STEP = 64  # each fit covers two steps each way, and the fits are blended bilinearly
_NEIGHBOURS = [
    (row, column) for row, column in itertools.product(range(-2, 3), repeat=2) if 0 < abs(row) + abs(column) <= 2
]
_EXAMPLES = 100_000
_PRIOR_PIXELS = 200  # the weight of the whole scene in a local fit, in independent pixels
_RIDGE_PIXELS = 30
_TEXTURE_WEIGHT = 0.2

Example = tuple[np.ndarray, np.ndarray, np.ndarray]  # guides without holes, targets, and where both are known


class GuideModel:
    """What holds across the scene: non-linear features of the guides, a first fit, and the residuals' covariance."""

    def __init__(self, examples: Sequence[Example], check: Callable[[], None]) -> None:
        self._mean = np.hstack([guides[:, known] for guides, _, known in examples]).mean(axis=1)[:, None, None]
        self._linear = len(self._mean) * (1 + len(_NEIGHBOURS)) + 1
        self._size = size = self._linear + WIDTHS[-1]
        table, adjacent = self._table(examples)
        missed = self._learn_features(table, check)
        left, whole = (np.sum(np.diff(each)[:, adjacent[1:]] ** 2) for each in (missed.T, table[size:]))
        self.unexplained = float(left / (whole + 1e-20))  # the share of the targets' texture that a linear fit misses
        # Residuals are correlated along a row. Fitting to what is new in each pixel is generalised least squares.
        following = np.sum(missed[1:] * missed[:-1] * adjacent[1:, None]) / (np.sum(missed[adjacent] ** 2) + 1e-20)
        self._carry = np.float32(np.clip(following, 0, 0.9))
        gram = self._gram(table, adjacent) / table.shape[1]
        ridge = _RIDGE_PIXELS * np.diag(gram) + 1e-5
        ridge[: len(self._mean) + 1] = 1e-2 * np.diag(gram)[: len(self._mean) + 1] + 1e-5
        self._ridge, self._prior = np.diag(ridge), gram * _PRIOR_PIXELS / (1 - self._carry)
        self._overall = np.linalg.solve(gram[:, :size] + self._ridge / table.shape[1], gram[:, size:])
        self._covariance = Covariance.fitted([self._trend(*example, example[2], check)[1] for example in examples[:2]])

    def _table(self, examples: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
        """Features and targets of known pixels, and whether each pixel follows the one before it in its row."""
        areas = [
            (index, area) for index, each in enumerate(examples) for area in Window.whole(each[2].shape).split(STEP)
        ]
        counts = np.array([np.count_nonzero(examples[index][2][area.index]) for index, area in areas])
        useful = np.flatnonzero(counts)
        padded = [self._padded(guides) for guides, _, _ in examples]
        tables, adjacent = [], []
        for each in thin(useful, max(1, len(useful) * _EXAMPLES // counts.sum())):
            index, area = areas[each]
            _, targets, known = examples[index]
            at = np.flatnonzero(known[area.index])
            tables.append(self._features(padded[index], targets, area).take(at, axis=1))
            adjacent.append(np.diff(at, prepend=-2) == 1)
        return np.hstack(tables), np.concatenate(adjacent)

    def _learn_features(self, table: np.ndarray, check: Callable[[], None]) -> np.ndarray:
        """Trains the network on what a linear fit misses, which it returns, and fills the table's hidden units."""
        linear, spectrum = table[: self._linear], slice(1, len(self._mean) + 1)
        gram = product(linear, linear.T).astype(float)
        fit = np.linalg.solve(gram + np.diag(1e-4 * np.diag(gram) + 1e-6), linear @ table[self._size :].T)
        missed = table[self._size :].T - linear.T @ fit.astype(np.float32)
        # The network sees the spectrum whitened, so that faint differences between bands count, and texture faintly.
        variances, axes = np.linalg.eigh(gram[spectrum, spectrum] / table.shape[1])
        to_inputs = np.diag(_TEXTURE_WEIGHT / (np.sqrt(np.diag(gram) / table.shape[1]) + 1e-4)).astype(np.float32)
        to_inputs[spectrum, spectrum] = axes / np.sqrt(np.maximum(variances, 1e-4 * variances[-1]) + 1e-8)
        network = Network(product(linear.T, to_inputs), missed / (missed.std() + 1e-12), None, check)
        self._hidden = network.hidden_layer(to_inputs)
        table[self._linear : self._size] = self._hidden(linear)
        return missed

    def _padded(self, guides: np.ndarray) -> np.ndarray:
        return np.pad(guides - self._mean, ((0, 0), (2, 2), (2, 2)), "reflect")

    def _gram(self, table: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
        flat, steps = table.reshape(-1), np.zeros(table.shape, np.float32)
        steps.reshape(-1)[1:] = flat[:-1]
        steps *= adjacent * -self._carry
        steps += table
        return product(steps, steps.T)[: self._size].astype(float)

    def _features(self, padded: np.ndarray, targets: np.ndarray, area: Window) -> np.ndarray:
        """(row, pixel): 1, the spectrum, each neighbour's difference from it, room for hidden units, the targets."""
        rows, columns = area.shape
        table = np.empty((self._size + len(targets), rows, columns), np.float32)
        table[0], table[self._size :] = 1, targets[area.index]
        layers = table[1 : self._linear].reshape(-1, len(padded), rows, columns)
        around = padded[:, area.top : area.bottom + 4, area.left : area.right + 4]
        layers[0] = around[:, 2:-2, 2:-2]
        for layer, (row, column) in zip(layers[1:], _NEIGHBOURS):
            np.subtract(around[:, 2 + row : 2 + row + rows, 2 + column : 2 + column + columns], layers[0], out=layer)
        return table.reshape(len(table), -1)

    def _trend(
        self, guides: np.ndarray, targets: np.ndarray, known: np.ndarray, needed: np.ndarray, check: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The blended local regressions and their residuals at known pixels; NaN far from the `needed` pixels."""
        padded, size = self._padded(guides), self._size
        areas = {(area.top // STEP, area.left // STEP): area for area in Window.whole(known.shape).split(STEP)}
        tables: dict[tuple[int, int], np.ndarray] = {}
        grams: dict[tuple[int, int], np.ndarray] = {}
        fits: dict[tuple[int, int], np.ndarray] = {}

        def gram_of(key: tuple[int, int]) -> np.ndarray:
            if key not in grams:
                table = tables[key] = self._features(padded, targets, areas[key])
                table[self._linear : size] = self._hidden(table[: self._linear])
                at = np.flatnonzero(known[areas[key].index])
                grams[key] = self._gram(table.take(at, axis=1), np.diff(at, prepend=-2) == 1)
            return grams[key]

        def fit_at(node: tuple[int, int]) -> np.ndarray:
            if node not in fits:
                quarters = itertools.product((node[0] - 1, node[0]), (node[1] - 1, node[1]))
                gram = sum((gram_of(each) for each in quarters if each in areas), self._prior)
                change = np.linalg.solve(gram[:, :size] + self._ridge, gram[:, size:] - gram[:, :size] @ self._overall)
                fits[node] = (self._overall + change).astype(np.float32)
            return fits[node]

        trend = np.full(targets.shape, np.nan, np.float32)
        ramp = (np.arange(STEP, dtype=np.float32) + 0.5) / STEP
        for (row, column), area in areas.items():
            if needed[area.index].any():
                check()
                corners = np.hstack([fit_at(node) for node in itertools.product((row, row + 1), (column, column + 1))])
                parts = product(corners.T, tables.pop((row, column))[:size]).reshape(2, 2, len(targets), *area.shape)
                across = parts[:, 0] + ramp[: area.shape[1]] * (parts[:, 1] - parts[:, 0])
                trend[area.index] = across[0] + ramp[: area.shape[0], None] * (across[1] - across[0])
            tables.pop((row - 1, column), None)
        return trend, np.where(known, targets - trend, np.nan)

    def predict(
        self, guides: np.ndarray, targets: np.ndarray, known: np.ndarray, wanted: np.ndarray, check: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimates at the `wanted` pixels, and the regression's residuals at the `known` ones near them, else NaN."""
        trend, residuals = self._trend(guides, targets, known, dilate(wanted, 12), check)
        return trend + krige(residuals, ~np.isnan(residuals[0]), wanted, check, self._covariance), residuals
