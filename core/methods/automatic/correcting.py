"""Learns from trials what the draft gets wrong in pixels that every band has lost, and takes it off.

Kriging knows only distances. This step learns the raster's own sharpness, the links between its bands, its edges,
and how far a reference deserves to be followed. Each part is kept only if it helps on pixels that it has not seen.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...engine.jobs import Job
from ...learning.network import Network
from ...numerics.blas import product
from .draft import Draft, Trial
from .surroundings import KINDS, Basis, Chunk, Filter, Place, Surroundings

_FEWEST_TRAINING = 600  # pixels of one kind: about twice the features of a six-band window
_FEWEST_HELD_OUT = 120  # a fifth of that
_WORTHWHILE = 0.99  # the share of the squared error that a step must get below
_WORTH_ITS_TIME = 0.95  # the same for the network in a large raster, where it doubles the time of the whole repair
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


class _Group(NamedTuple):
    kind: int
    held_out: bool


@dataclass(frozen=True)
class _Moments:
    """The Gram matrix of the features followed by the errors, over some pixels."""

    gram: Any = 0.0
    pixels: int = 0

    def __add__(self, other: _Moments) -> _Moments:
        return _Moments(self.gram + other.gram, self.pixels + other.pixels)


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

    def __init__(self, trials: Sequence[Trial], job: Job, large: bool) -> None:
        self._job, self._network_bar = job, _WORTH_ITS_TIME if large else _WORTHWHILE
        self._linear: dict[int, Filter] = {}
        self._shares = np.zeros(KINDS, np.float32)
        if sum(np.count_nonzero(trial.correctable) for trial in trials) >= 2 * _FEWEST_TRAINING:
            self._basis = Basis.fitted(trials)
            self._centre_spread = _CENTRE_SPREADS * np.linalg.norm(self._basis.to_components, axis=0)
            self._fit_linear(trials)
            self._fit_network(trials)

    def correct(self, draft: Draft, pixels: np.ndarray) -> None:
        if not (kinds := sorted({*self._linear, *np.flatnonzero(self._shares).tolist()})):
            return
        places, changes = [], []
        for chunk in Surroundings(draft, self._basis).chunks(pixels, kinds):
            change = self._linear_change(chunk)
            if share := self._shares[chunk.kind]:
                self._job.check()
                change += self._network(self._inputs(chunk, change)) * chunk.contrast * (self._scale * share)
            places.append(chunk.pixels)
            changes.append(change)
        if places:
            at, by_band = np.concatenate(places), product(self._basis.to_bands.T, np.concatenate(changes).T)
            for band, change in zip(draft.values, by_band):
                band.reshape(-1)[at] += change

    def _examples(self, trial: Trial) -> Iterator[_Example]:
        """They are too many to keep."""
        surroundings = Surroundings(trial.draft, self._basis)
        for held_out in (False, True):
            for chunk in surroundings.chunks(trial.correctable & (trial.held_out == held_out)):
                errors = trial.errors(slice(None), chunk.pixels)
                errors[np.isnan(errors)] = 0
                yield _Example(chunk, errors.T @ self._basis.to_components, held_out)

    def _fit_linear(self, trials: Sequence[Trial]) -> None:
        totals: dict[_Group, _Moments] = defaultdict(_Moments)

        def measure(trial: Trial) -> dict[_Group, _Moments]:
            moments: dict[_Group, _Moments] = defaultdict(_Moments)
            for chunk, errors, held_out in self._examples(trial):
                table = np.hstack([chunk.features(), errors]) * chunk.contrast**_CONTRAST_POWER
                moments[_Group(chunk.kind, held_out)] += _Moments(product(table.T, table), len(table))
            return moments

        def add(moments: dict[_Group, _Moments]) -> None:
            for group, each in moments.items():
                totals[group] += _Moments(each.gram.astype(float), each.pixels)

        def fit(kind: int) -> np.ndarray | None:
            training, test = totals.get(_Group(kind, False)), totals.get(_Group(kind, True))
            if not training or not test or training.pixels < _FEWEST_TRAINING or test.pixels < _FEWEST_HELD_OUT:
                return None
            return _validated_fit(training.gram, test.gram, len(self._basis.to_bands))

        self._job.stream(measure, trials, add)
        fits = self._job.map(fit, range(KINDS))
        self._linear = {kind: Filter(weights) for kind, weights in enumerate(fits) if weights is not None}

    def _fit_network(self, trials: Sequence[Trial]) -> None:
        training: list[_Lesson] = []
        testing: list[_Lesson] = []

        def prepare(trial: Trial) -> list[tuple[bool, _Lesson]]:
            return [(example.held_out, self._lesson(example)) for example in self._examples(trial)]

        def sort(lessons: list[tuple[bool, _Lesson]]) -> None:
            for held_out, lesson in lessons:
                (testing if held_out else training).append(lesson)

        self._job.stream(prepare, trials, sort)
        if not training or not testing:
            return
        lesson = _Lesson.joined(training)
        training.clear()
        targets = lesson.missed / lesson.contrast
        self._scale = targets.std() + _TINY_SPREAD
        self._network = Network(lesson.inputs, targets / self._scale, lesson.contrast, self._job.check)
        self._shares[:] = self._validated_shares(_Lesson.joined(testing))

    def _lesson(self, example: _Example) -> _Lesson:
        chunk, linear = example.chunk, self._linear_change(example.chunk)
        kinds = np.full(len(linear), chunk.kind)
        return _Lesson(self._inputs(chunk, linear), example.errors - linear, chunk.contrast, kinds)

    def _validated_shares(self, test: _Lesson) -> np.ndarray:
        """For each kind, the share of the network's output that fits the held-out pixels best, if it clearly helps."""

        def sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.bincount(test.kinds, (first * second).sum(axis=1), KINDS)

        offered = self._network(test.inputs) * test.contrast * self._scale
        agreement, size, before = sums(offered, test.missed), sums(offered, offered), sums(test.missed, test.missed)
        shares = np.clip(agreement / (size + _TINY_SUM), 0, 1)
        after = before - 2 * shares * agreement + shares**2 * size
        tested = np.bincount(test.kinds, minlength=KINDS) > _FEWEST_HELD_OUT
        return shares * (tested & (after < self._network_bar * before))

    def _linear_change(self, chunk: Chunk) -> np.ndarray:
        fit = self._linear.get(chunk.kind)
        return np.zeros(chunk.centre.shape, np.float32) if fit is None else fit(chunk)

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
