"""Learns from trials what the draft gets wrong in pixels that every band has lost, and takes it off.

Kriging knows only distances. This step learns the raster's own sharpness, the links between its bands, its edges,
and how far a reference deserves to be followed. Each part is kept only if it helps on pixels that it has not seen.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...learning.network import Network
from ...numerics.blas import product
from ...numerics.sampling import thin
from .drafting import Draft

_UP, _SIDEWAYS = 5, 2  # the window is tall, because damage runs along rows
_COMPONENTS = 8
_FEWEST = 600
_CHUNK = 1024
_KINDS = 64
_WORTHWHILE = 0.99  # the share of the squared error that a step must get below


@dataclass(frozen=True)
class Trial:
    draft: Draft
    truth: np.ndarray
    hidden: np.ndarray  # (band, row, column)

    @cached_property
    def voids(self) -> np.ndarray:
        return self.hidden.any(axis=0) & ~self.draft.known & ~np.isnan(self.draft.values[0])

    @cached_property
    def held_out(self) -> np.ndarray:
        """A fifth of the scene, in squares, that only ever serves to test."""
        window = self.draft.block.window
        return (window.rows[:, None] // 24 + 2 * (window.columns // 24)) % 5 == 0


class _View:
    """A draft in principal components, which gives the features of its pixels in chunks of one kind of place."""

    def __init__(self, draft: Draft, to_components: np.ndarray) -> None:
        self._draft, self._count = draft, to_components.shape[1]
        self._pull = None if draft.pull is None else _components(draft.pull, to_components)
        image = _components(draft.values, to_components)
        image[np.isnan(image)] = 0
        padded = np.pad(image, ((_UP, _UP), (_SIDEWAYS, _SIDEWAYS), (0, 0)), "reflect")
        size = (2 * _UP + 1, (2 * _SIDEWAYS + 1) * self._count)
        self._windows = sliding_window_view(padded.reshape(len(padded), -1), size)[:, :: self._count]

    def chunks(self, pixels: np.ndarray, wanted: Iterable[int] = range(_KINDS)) -> Iterator[_Chunk]:
        rows, columns = np.divmod(np.flatnonzero(pixels), pixels.shape[1])
        kinds, middle = (
            _kinds(self._draft, rows, columns),
            np.s_[:, _UP, _SIDEWAYS * self._count : (_SIDEWAYS + 1) * self._count],
        )
        for kind in wanted:
            members = np.flatnonzero(kinds == kind)
            for at in (members[start : start + _CHUNK] for start in range(0, len(members), _CHUNK)):
                windows = self._windows[rows[at], columns[at]]
                centre = windows[middle].copy()
                windows -= np.tile(centre, 2 * _SIDEWAYS + 1)[:, None]
                if self._pull is not None:  # the centre's own difference is always 0, so its place is free
                    windows[middle] = self._pull[rows[at], columns[at]]
                yield _Chunk(kind, rows[at], columns[at], windows.reshape(len(at), -1), centre)


@dataclass(frozen=True)
class _Chunk:
    kind: int
    rows: np.ndarray
    columns: np.ndarray
    window: np.ndarray  # (pixel, feature): differences from the draft's own value
    centre: np.ndarray  # that value

    @property
    def near(self) -> np.ndarray:
        """The middle five rows of the window."""
        width = self.window.shape[1] // (2 * _UP + 1)
        return self.window[:, (_UP - 2) * width : (_UP + 3) * width]

    @cached_property
    def contrast(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.near, self.near) / self.near.shape[1] + 0.01)[:, None]


class Corrector:
    def __init__(self, trials: Sequence[Trial], check: Callable[[], None]) -> None:
        self._check = check
        self._linear: dict[int, np.ndarray] = {}
        self._shares = np.zeros(_KINDS, np.float32)  # of the network's output, for each kind of place
        if sum(np.count_nonzero(trial.voids) for trial in trials) >= 2 * _FEWEST:
            self._to_components, self._from_components = _basis(trials)
            self._fit_linear(trials)
            self._fit_network(trials)

    def _examples(self, trials: Sequence[Trial]) -> Iterator[tuple[_Chunk, np.ndarray, bool]]:
        """Features, the draft's errors, and whether they are held out. They are too many to keep."""
        for trial in trials:
            self._check()
            view = _View(trial.draft, self._to_components)
            for test in (False, True):
                for chunk in view.chunks(trial.voids & (trial.held_out == test)):
                    errors = (
                        trial.truth[:, chunk.rows, chunk.columns] - trial.draft.values[:, chunk.rows, chunk.columns]
                    )
                    yield chunk, np.nan_to_num(errors).T @ self._to_components, test

    def _fit_linear(self, trials: Sequence[Trial]) -> None:
        grams: dict[tuple[int, bool], np.ndarray] = {}
        counts: Counter[tuple[int, bool]] = Counter()
        for chunk, errors, test in self._examples(trials):
            table = np.hstack([chunk.window, errors]) * chunk.contrast**-0.25
            grams[chunk.kind, test] = grams.get((chunk.kind, test), 0.0) + product(table.T, table).astype(float)
            counts[chunk.kind, test] += len(table)
        for kind in range(_KINDS):
            if counts[kind, False] >= _FEWEST and counts[kind, True] >= _FEWEST / 5:
                self._check()
                if (
                    fit := _validated_fit(grams[kind, False], grams[kind, True], len(self._from_components))
                ) is not None:
                    self._linear[kind] = fit

    def _fit_network(self, trials: Sequence[Trial]) -> None:
        self._spread = 3 * np.linalg.norm(self._to_components, axis=0)
        parts: dict[bool, list[tuple[np.ndarray, ...]]] = {False: [], True: []}
        for chunk, errors, test in self._examples(trials):
            first = self._linear_change(chunk)
            parts[test].append(
                (self._inputs(chunk, first), errors - first, chunk.contrast, np.full(len(errors), chunk.kind))
            )
        if not all(parts.values()):
            return
        inputs, missed, contrast, _ = map(np.concatenate, zip(*parts.pop(False)))
        self._scale = (missed / contrast).std() + 1e-12
        self._network = Network(inputs, missed / contrast / self._scale, contrast, self._check)
        inputs, missed, contrast, kinds = map(np.concatenate, zip(*parts[True]))
        offered = self._network(inputs) * contrast * self._scale
        agreement, size, total = (
            np.bincount(kinds, (a * b).sum(axis=1), _KINDS)
            for a, b in ((offered, missed), (offered, offered), (missed, missed))
        )
        shares = np.clip(agreement / (size + 1e-20), 0, 1)
        helps = total - 2 * shares * agreement + shares**2 * size < _WORTHWHILE * total
        self._shares[:] = shares * (helps & (np.bincount(kinds, minlength=_KINDS) > _FEWEST / 5))

    def _linear_change(self, chunk: _Chunk) -> np.ndarray:
        fit = self._linear.get(chunk.kind)
        return np.zeros_like(chunk.centre) if fit is None else product(chunk.window, fit)

    def _inputs(self, chunk: _Chunk, first: np.ndarray) -> np.ndarray:
        kind, contrast, width = chunk.kind, chunk.contrast, chunk.near.shape[1]
        place = np.tile([1 / (1 + kind % 4), 1 / (1 + kind // 4 % 4), kind // 16 % 2, kind // 32], (len(first), 1))
        rest = np.hstack([first * (3 / contrast), np.log(contrast), chunk.centre / self._spread, place])
        inputs = np.empty((len(first), width + rest.shape[1]), np.float32)
        np.multiply(chunk.near, 0.4 / contrast, out=inputs[:, :width])
        inputs[:, width:] = rest
        return inputs

    def correct(self, draft: Draft, pixels: np.ndarray) -> None:
        if not (kinds := sorted({*self._linear, *np.flatnonzero(self._shares).tolist()})):
            return
        for chunk in _View(draft, self._to_components).chunks(pixels, kinds):
            self._check()
            change = self._linear_change(chunk)
            if share := self._shares[chunk.kind]:
                change += self._network(self._inputs(chunk, change)) * chunk.contrast * (self._scale * share)
            draft.values[:, chunk.rows, chunk.columns] += (change @ self._from_components).T


def _components(values: np.ndarray, to_components: np.ndarray) -> np.ndarray:
    return product(values.reshape(len(values), -1).T, to_components).reshape(*values.shape[1:], -1)


def _kinds(draft: Draft, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From 0 to 63: the gap above and below (four sizes each), whether it is narrow, and whether a reference fits."""
    known = np.pad(draft.known, 3).ravel()
    width = draft.known.shape[1] + 6
    at = (rows + 3) * width + columns + 3

    def gap(step: int) -> np.ndarray:
        return np.where(known[at + step], 0, np.where(known[at + 2 * step], 1, np.where(known[at + 3 * step], 2, 3)))

    narrow = (known[at - 1] | known[at - 2]) & (known[at + 1] | known[at + 2])
    explained = 0 if draft.explained is None else draft.explained[rows, columns]
    return gap(-width) + 4 * gap(width) + 16 * narrow + 32 * explained


def _basis(trials: Sequence[Trial]) -> tuple[np.ndarray, np.ndarray]:
    """To and from the leading components of the steps between pixels, half whitened."""
    steps = np.hstack([np.diff(trial.truth[:, ::5]).reshape(len(trial.truth), -1) for trial in trials[:12]])
    steps = np.nan_to_num(steps[:, thin(np.flatnonzero(~np.isnan(steps).all(axis=0)), 20_000)]).astype(float)
    variances, axes = (each[..., -_COMPONENTS:] for each in np.linalg.eigh(steps @ steps.T / max(steps.shape[1], 1)))
    spreads = np.sqrt(np.maximum(variances, 1e-4 * variances[-1]) + 1e-12)
    scales = np.sqrt(spreads * spreads.mean())
    return (axes / scales).astype(np.float32), (axes * scales).T.astype(np.float32)


def _validated_fit(training: np.ndarray, test: np.ndarray, outputs: int) -> np.ndarray | None:
    """Ridge regression with the penalty that does best on the test pixels; None if none clearly helps.

    Both are Gram matrices of the features followed by the errors.
    """
    gram, products = training[:-outputs, :-outputs], training[:-outputs, -outputs:]
    fits = [
        np.linalg.solve(gram + np.diag(penalty * np.diag(gram) + 1e-6), products) for penalty in (1e-4, 3e-3, 0.1, 2)
    ]
    left = [np.sum(residual * (test @ residual)) for residual in (np.vstack([-fit, np.eye(outputs)]) for fit in fits)]
    return (
        fits[int(np.argmin(left))].astype(np.float32)
        if min(left) < _WORTHWHILE * np.trace(test[-outputs:, -outputs:])
        else None
    )
