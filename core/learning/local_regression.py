"""Predicts bands from guides, which are other bands or another date: local regression, then kriging of what is left."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.gaps import dilate
from ..numerics.solving import solve_positive
from ..stats.covariance import Covariance
from ..stats.kriging import krige
from ..stats.narrow_tiles import MARGIN
from .guide_features import STEP, Example, GuideFeatures, Sampled, Selection, gram_of_news, held_out_error

_COVARIANCE_EXAMPLES = 2  # blocks, which are plenty for the covariance's two parameters
_PRIOR_PIXELS = 200  # the weight of the whole scene in a local fit, in independent pixels
_RIDGE_PIXELS = 30  # holds each local coefficient of texture to the scene's, as this many pixels would
_SPECTRUM_RIDGE_PIXELS = 1e-2  # the intercept and the spectrum are left free, to follow the ground
_LEAST_RIDGE = 1e-5  # keeps a local system regular where a feature is constant
_MOST_CARRY = 0.9  # at 1, only steps would be fitted, and the intercept would be lost
_TINY_SUM = 1e-20  # guards divisions where the fit is exact
_FOLDS = 4  # to test a regression, the sample is cut into runs, and each fold holds out every fourth
_RUNS = 32  # few and long, so that a run's neighbours in the other folds tell little about it
_TESTED_RIDGES = (1e-3, 0.03, 1)  # relative; a regression helps if it does so with any of them
_HELPFUL = 0.99  # the share of the held-out squared error that it must get below
_HELPFUL_ELSEWHERE = 0.8  # or of the variance on other ground, where chance is larger because levels are smooth
_CORNERS = 4
_RAMP = (np.arange(STEP, dtype=np.float32) + 0.5) / STEP
_PIECE = 2048  # pixels predicted at once; BLAS takes a slower way with larger tables
_KEPT_MASKS = 4  # lost lines give all squares of a row the same few masks


class Prediction(NamedTuple):
    """Arrays of (target, row, column)."""

    values: np.ndarray  # valid at the wanted pixels
    residuals: np.ndarray  # of the regression, at the known pixels near them; NaN elsewhere


class _Node(NamedTuple):
    """A corner of the grid of local fits, or the square below and right of it, counted in steps."""

    row: int
    column: int


class _Blending(Selection):
    @cached_property
    def weights(self) -> np.ndarray:
        """(corner, pixel): the bilinear weights of the square's corners."""
        down, right = (_RAMP[each] for each in np.divmod(self.pixels, self.width))
        return np.array([(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right])


class _Part(NamedTuple):
    """Some pixels of a square, with their table."""

    chosen: _Blending
    table: np.ndarray


class GuideModel:
    """The targets y, (target, row, column), from guides, (guide, row, column). At each pixel p,

        y(p) = β(p)ᵀ · f(p) + r(p)

    f are the `GuideFeatures`. β, (feature, target), is fitted to the four squares round each node of a grid, held
    towards the scene's own β, and blended bilinearly. The residual r is kriged from the known pixels nearby.

    `helps` says whether the guides proved useful on held-out pixels, for the levels or for the texture.
    `doubt` × (1 + novelty) is the squared error to expect far from any known pixel. `unexplained` is the share of the
    texture that a linear fit misses. `optimism` is the squared error on new pixels over that on the pixels that it
    was fitted to, by Akaike's rule.
    """

    def __init__(self, examples: Sequence[Example], check: Callable[[], None]) -> None:
        examples = [Example(*each) for each in examples]
        self.features = features = GuideFeatures(examples)
        table, adjacent = sample = features.sample(examples)
        size, pixels = features.size, table.shape[1]
        missed = features.learn(table, check)
        self.doubt = self._error_on_other_ground(table)
        self.helps = self.doubt < _HELPFUL_ELSEWHERE * table[size:].var(axis=1).mean() or self._tells_texture(sample)
        self.optimism = 1 + 2 * size / pixels
        self.unexplained = float(_texture(missed.T, adjacent) / (_texture(table[size:], adjacent) + _TINY_SUM))

        # Residuals are correlated along a row. Fitting to what is new in each pixel is generalised least squares.
        lagged = np.sum(missed[1:] * missed[:-1] * adjacent[1:, None])
        self._carry = float(np.clip(lagged / (np.sum(missed[adjacent] ** 2) + _TINY_SUM), 0, _MOST_CARRY))
        gram = gram_of_news(sample, self._carry)[:size] / pixels
        ridge_pixels = np.where(np.arange(size) < features.spectrum.stop, _SPECTRUM_RIDGE_PIXELS, _RIDGE_PIXELS)
        ridge = np.diag(ridge_pixels * np.diag(gram) + _LEAST_RIDGE)
        overall = np.linalg.solve(gram[:, :size] + ridge / pixels, gram[:, size:])
        self._prior = gram * _PRIOR_PIXELS / (1 - self._carry) + np.hstack([ridge, ridge @ overall])

        some = examples[:_COVARIANCE_EXAMPLES]
        trends = [self.trend(each, np.zeros_like(each.known), each.known, check) for each in some]
        self._covariance = Covariance.of_residuals([trend.residuals for trend in trends])

    def _tells_texture(self, sample: Sampled) -> bool:
        """Whether a linear fit tells more about pixels that it has not seen than the pixel before each does."""
        grams = np.zeros((_FOLDS, len(sample.table), len(sample.table)))
        runs = zip(np.array_split(sample.table, _RUNS, axis=1), np.array_split(sample.adjacent, _RUNS))
        for index, (table, adjacent) in enumerate(runs):
            grams[index % _FOLDS] += gram_of_news(Sampled(table, adjacent), _MOST_CARRY)
        targets = len(sample.table) - self.features.size
        without = held_out_error(grams, 1, targets, ridge=0)
        errors = [held_out_error(grams, self.features.linear, targets, ridge) for ridge in _TESTED_RIDGES]
        return min(errors) < _HELPFUL * without

    def _error_on_other_ground(self, table: np.ndarray) -> float:
        """Of a regression on the spectrum alone, when each half of the sample predicts the other."""
        features, targets = self.features.spectrum.stop, table[self.features.size :]
        plain = np.vstack([table[:features], targets]).astype(float)
        grams = np.array([product(half, half.T) for half in np.array_split(plain, 2, axis=1)])
        return held_out_error(grams, features, len(targets), min(_TESTED_RIDGES)) / targets.size

    def predict(
        self, guides: np.ndarray, targets: np.ndarray, known: np.ndarray, wanted: np.ndarray, check: Callable[[], None]
    ) -> Prediction:
        trend = self.trend(Example(guides, targets, known), wanted, dilate(wanted, MARGIN), check)
        return self.with_kriged_residuals(trend, wanted, check)

    def with_kriged_residuals(self, trend: Prediction, wanted: np.ndarray, check: Callable[[], None]) -> Prediction:
        kriged = krige(trend.residuals, ~np.isnan(trend.residuals[0]), wanted, check, self._covariance)
        return Prediction(np.add(trend.values, kriged, out=kriged), trend.residuals)

    def trend(self, example: Example, wanted: np.ndarray, needed: np.ndarray, check: Callable[[], None]) -> Prediction:
        """βᵀ·f at the `wanted` pixels, and at the known ones among those `needed`, which include the wanted.

        Each part is made on first need. Only the tables of known pixels are kept, until their square is predicted.
        """
        tables, size, unknown = self.features.tables(example), self.features.size, wanted & ~example.known
        areas = {_Node(area.top // STEP, area.left // STEP): area for area in Window.whole(needed.shape).split(STEP)}
        due = {square for square, area in areas.items() if needed[area.index].any()}
        kept: dict[_Node, _Part] = {}
        grams: dict[_Node, np.ndarray] = {}
        fits: dict[_Node, np.ndarray] = {}

        @lru_cache(_KEPT_MASKS)
        def select(mask: bytes, width: int) -> _Blending:
            return _Blending(np.frombuffer(mask, bool).reshape(-1, width))

        def part_of(area: Window, mask: np.ndarray) -> _Part:
            chosen = select(mask[area.index].tobytes(), area.shape[1])
            table = tables.of(area, chosen)
            self.features.fill_hidden(table)
            return _Part(chosen, table)

        def gram_of(square: _Node) -> np.ndarray:
            if square not in grams:
                part = part_of(areas[square], example.known)
                grams[square] = gram_of_news(Sampled(part.table, part.chosen.adjacent), self._carry)[:size]
                if square in due:
                    kept[square] = part
            return grams[square]

        def fit_at(node: _Node) -> np.ndarray:
            if node not in fits:
                quarters = [each for each in _corners(_Node(node.row - 1, node.column - 1)) if each in areas]
                gram = sum(map(gram_of, quarters), self._prior)
                fits[node] = solve_positive(gram[:, :size], gram[:, size:]).T.astype(np.float32)
            return fits[node]

        trend = np.full(example.targets.shape, np.nan, np.float32)
        for square in sorted(due):
            check()
            area, corner_fits = areas[square], np.concatenate([fit_at(node) for node in _corners(square)])
            trend[area.index] = _blended(corner_fits, [kept.pop(square), part_of(area, unknown)], area)
        return Prediction(trend, np.where(example.known, example.targets - trend, np.nan))


def _corners(square: _Node) -> list[_Node]:
    row, column = square
    return [square, _Node(row, column + 1), _Node(row + 1, column), _Node(row + 1, column + 1)]


def _blended(corner_fits: np.ndarray, parts: Sequence[_Part], area: Window) -> np.ndarray:
    """(target, row, column), from (corner and target, feature) fits. Pixels in none of the parts are NaN."""
    blended = np.full((len(corner_fits) // _CORNERS, math.prod(area.shape)), np.nan, np.float32)
    for chosen, table in parts:
        for start in range(0, table.shape[1], _PIECE):
            piece = slice(start, start + _PIECE)
            by_corner = product(corner_fits, table[: corner_fits.shape[1], piece]).reshape(_CORNERS, len(blended), -1)
            blended[:, chosen.pixels[piece]] = np.einsum("ktp,kp->tp", by_corner, chosen.weights[:, piece])
    return blended.reshape(-1, *area.shape)


def _texture(table: np.ndarray, adjacent: np.ndarray) -> float:
    """The sum of squared steps between adjacent pixels."""
    return np.sum(np.diff(table)[:, adjacent[1:]] ** 2)
