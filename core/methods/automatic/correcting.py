"""Learns from trials what the draft gets wrong in pixels that every band has lost, and takes it off.

Kriging knows only distances. This step learns the raster's own sharpness, the links between its bands, its edges,
and how far a reference deserves to be followed. Each part is kept only if it helps on pixels that it has not seen.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...learning.network import Network
from ...numerics.blas import product
from .draft import Draft, Trial
from .surroundings import KINDS, Basis, Chunk, Place, Surroundings

_FEWEST_TRAINING = 600  # pixels of one kind: about twice the features of a six-band window
_FEWEST_HELD_OUT = 120  # a fifth of that
_WORTHWHILE = 0.99  # the share of the squared error that a step must get below
_PENALTIES = (1e-4, 3e-3, 0.1, 2)  # relative ridges to choose from, from hardly any to nearly no correction
_LEAST_RIDGE = 1e-6  # keeps the system regular where a feature is always 0
_CONTRAST_POWER = -0.25  # weights a pixel's row, so that a few sharp edges do not decide the linear fit
# These bring the network's inputs to a spread of about 1; the window's many features get less.
_WINDOW_GAIN, _LINEAR_GAIN, _CENTRE_SPREADS = 0.4, 3, 3
_TINY_SPREAD, _TINY_SUM = 1e-12, 1e-20  # guard divisions where the draft is exact


class _Example(NamedTuple):
    chunk: Chunk
    errors: np.ndarray  # (pixel, component): of the draft
    held_out: bool


@dataclass
class _Moments:
    """The Gram matrix of the features followed by the errors, over some pixels."""

    gram: Any = 0.0
    pixels: int = 0

    def add(self, table: np.ndarray) -> None:
        self.gram = self.gram + product(table.T, table).astype(float)
        self.pixels += len(table)


class _Lesson(NamedTuple):
    """Pixels for the network, one in each row."""

    inputs: np.ndarray
    missed: np.ndarray  # by the linear correction
    contrast: np.ndarray
    kinds: np.ndarray

    @classmethod
    def joined(cls, lessons: Sequence[_Lesson]) -> _Lesson:
        return cls(*map(np.concatenate, zip(*lessons)))


class Corrector:
    """The change to a void pixel in a place of kind k, in principal components:

        Δ = w · A[k] + share[k] · c · network(w / c, …)

    w, (feature,), is the draft's 11×5 window less its centre, and c is the window's contrast. A[k] is (feature,
    component), from ridge regression. A[k] and share[k] are 0 unless they help on the trials' held-out pixels.
    """

    def __init__(self, trials: Sequence[Trial], check: Callable[[], None]) -> None:
        self._check = check
        self._linear: dict[int, np.ndarray] = {}
        self._shares = np.zeros(KINDS, np.float32)
        if sum(np.count_nonzero(trial.voids) for trial in trials) >= 2 * _FEWEST_TRAINING:
            self._basis = Basis.fitted(trials)
            self._centre_spread = _CENTRE_SPREADS * np.linalg.norm(self._basis.to_components, axis=0)
            self._fit_linear(trials)
            self._fit_network(trials)

    def correct(self, draft: Draft, pixels: np.ndarray) -> None:
        if not (kinds := sorted({*self._linear, *np.flatnonzero(self._shares).tolist()})):
            return
        for chunk in Surroundings(draft, self._basis).chunks(pixels, kinds):
            self._check()
            change = self._linear_change(chunk)
            if share := self._shares[chunk.kind]:
                change += self._network(self._inputs(chunk, change)) * chunk.contrast * (self._scale * share)
            draft.values[:, chunk.rows, chunk.columns] += (change @ self._basis.to_bands).T

    def _examples(self, trials: Sequence[Trial]) -> Iterator[_Example]:
        """They are too many to keep."""
        for trial in trials:
            self._check()
            surroundings = Surroundings(trial.draft, self._basis)
            for held_out in (False, True):
                for chunk in surroundings.chunks(trial.voids & (trial.held_out == held_out)):
                    errors = np.nan_to_num(trial.errors(slice(None), chunk.rows, chunk.columns))
                    yield _Example(chunk, errors.T @ self._basis.to_components, held_out)

    def _fit_linear(self, trials: Sequence[Trial]) -> None:
        training: dict[int, _Moments] = defaultdict(_Moments)
        testing: dict[int, _Moments] = defaultdict(_Moments)
        for chunk, errors, held_out in self._examples(trials):
            moments = testing if held_out else training
            moments[chunk.kind].add(np.hstack([chunk.window, errors]) * chunk.contrast**_CONTRAST_POWER)
        for kind in range(KINDS):
            if training[kind].pixels >= _FEWEST_TRAINING and testing[kind].pixels >= _FEWEST_HELD_OUT:
                self._check()
                fit = _validated_fit(training[kind].gram, testing[kind].gram, len(self._basis.to_bands))
                if fit is not None:
                    self._linear[kind] = fit

    def _fit_network(self, trials: Sequence[Trial]) -> None:
        training: list[_Lesson] = []
        testing: list[_Lesson] = []
        for chunk, errors, held_out in self._examples(trials):
            linear = self._linear_change(chunk)
            kinds = np.full(len(errors), chunk.kind)
            lessons = testing if held_out else training
            lessons.append(_Lesson(self._inputs(chunk, linear), errors - linear, chunk.contrast, kinds))
        if not training or not testing:
            return
        lesson = _Lesson.joined(training)
        training.clear()
        targets = lesson.missed / lesson.contrast
        self._scale = targets.std() + _TINY_SPREAD
        self._network = Network(lesson.inputs, targets / self._scale, lesson.contrast, self._check)
        self._shares[:] = self._validated_shares(_Lesson.joined(testing))

    def _validated_shares(self, test: _Lesson) -> np.ndarray:
        """For each kind, the share of the network's output that fits the held-out pixels best, if it clearly helps."""

        def sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.bincount(test.kinds, (first * second).sum(axis=1), KINDS)

        offered = self._network(test.inputs) * test.contrast * self._scale
        agreement, size, before = sums(offered, test.missed), sums(offered, offered), sums(test.missed, test.missed)
        shares = np.clip(agreement / (size + _TINY_SUM), 0, 1)
        after = before - 2 * shares * agreement + shares**2 * size
        tested = np.bincount(test.kinds, minlength=KINDS) > _FEWEST_HELD_OUT
        return shares * (tested & (after < _WORTHWHILE * before))

    def _linear_change(self, chunk: Chunk) -> np.ndarray:
        fit = self._linear.get(chunk.kind)
        return np.zeros_like(chunk.centre) if fit is None else product(chunk.window, fit)

    def _inputs(self, chunk: Chunk, linear: np.ndarray) -> np.ndarray:
        """(pixel, input): the near window, the linear change, the contrast, the pixel's own value and its place."""
        contrast, width, place = chunk.contrast, chunk.near.shape[1], Place.of(chunk.kind)
        places = np.tile(
            [1 / (1 + place.above), 1 / (1 + place.below), place.narrow, place.explained], (len(linear), 1)
        )
        centre = chunk.centre / self._centre_spread
        rest = np.hstack([linear * (_LINEAR_GAIN / contrast), np.log(contrast), centre, places])
        inputs = np.empty((len(linear), width + rest.shape[1]), np.float32)
        np.multiply(chunk.near, _WINDOW_GAIN / contrast, out=inputs[:, :width])
        inputs[:, width:] = rest
        return inputs


def _validated_fit(training: np.ndarray, test: np.ndarray, outputs: int) -> np.ndarray | None:
    """Ridge regression with the penalty that does best on the test pixels; None if none clearly helps.

    Both are Gram matrices of the features followed by the errors.
    """
    gram, products = training[:-outputs, :-outputs], training[:-outputs, -outputs:]
    best, least = None, _WORTHWHILE * np.trace(test[-outputs:, -outputs:])
    for penalty in _PENALTIES:
        fit = np.linalg.solve(gram + np.diag(penalty * np.diag(gram) + _LEAST_RIDGE), products)
        to_residuals = np.vstack([-fit, np.eye(outputs)])
        left = np.sum(to_residuals * (test @ to_residuals))
        if left < least:
            best, least = fit.astype(np.float32), left
    return best
