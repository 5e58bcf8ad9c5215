"""Learns from trials what the draft gets wrong in pixels that every band has lost, and takes it off.

Kriging knows only distances. This step learns the raster's own sharpness, the links between its bands, its edges,
and how far a reference deserves to be followed. Each part is kept only if it helps on pixels that it has not seen.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..sampling import thin
from .drafting import Draft, Route
from .network import Network

_UP, _SIDEWAYS = 5, 2  # the window is tall, because damage runs along rows
_COMPONENTS = 8
_FEWEST = 600
_CHUNK = 2048
_WORTHWHILE = 0.99  # the share of the squared error that a step must get below


@dataclass(frozen=True)
class Trial:
    draft: Draft
    truth: np.ndarray
    hidden: np.ndarray  # (band, row, column)

    @property
    def held_out(self) -> np.ndarray:
        """A fifth of the scene, in squares, that only ever serves to test."""
        window = self.draft.block.window
        return (window.rows[:, None] // 24 + 2 * (window.columns // 24)) % 5 == 0


class _View:
    """A draft in principal components, ready to give the features of any of its pixels."""

    def __init__(self, draft: Draft, to_components: np.ndarray) -> None:
        self._pull = None if draft.pull is None else _components(draft.pull, to_components)
        image = np.nan_to_num(_components(draft.values, to_components), copy=False)
        padded = np.pad(image, ((_UP, _UP), (_SIDEWAYS, _SIDEWAYS), (0, 0)), "reflect")
        self._count = image.shape[2]
        size = (2 * _UP + 1, (2 * _SIDEWAYS + 1) * self._count)
        self._windows = sliding_window_view(padded.reshape(len(padded), -1), size)[:, :: self._count]

    def features(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Differences from the draft's own value, that value, and the contrast round it."""
        windows = self._windows[rows, columns]
        centre = windows[:, _UP, _SIDEWAYS * self._count : (_SIDEWAYS + 1) * self._count].copy()
        windows -= np.tile(centre, 2 * _SIDEWAYS + 1)[:, None]
        if self._pull is not None:  # the centre's own difference is always 0, so its place is free
            windows[:, _UP, _SIDEWAYS * self._count : (_SIDEWAYS + 1) * self._count] = self._pull[rows, columns]
        linear = windows.reshape(len(rows), -1)
        near = _near(linear)
        return linear, centre, np.sqrt(np.einsum("ij,ij->i", near, near) / near.shape[1] + 0.01)[:, None]


class Corrector:
    def __init__(self, trials: Sequence[Trial], check: Callable[[], None]) -> None:
        self._check = check
        self._linear: dict[int, np.ndarray] = {}
        self._shares = np.zeros(64, np.float32)  # of the network's output, for each kind of place
        picks = [
            np.nonzero(trial.hidden.any(axis=0) & ~trial.draft.known & ~np.isnan(trial.draft.values[0]))
            for trial in trials
        ]
        if sum(len(rows) for rows, _ in picks) < 2 * _FEWEST:
            return
        self._to_components, self._from_components = _basis(trials)
        parts = []
        for trial, (rows, columns) in zip(trials, picks):
            if len(rows):
                errors = np.nan_to_num(trial.truth[:, rows, columns] - trial.draft.values[:, rows, columns])
                features = _View(trial.draft, self._to_components).features(rows, columns)
                parts.append(
                    (
                        *features,
                        errors.T @ self._to_components,
                        _kinds(trial.draft, rows, columns),
                        trial.held_out[rows, columns],
                    )
                )
        linear, centre, contrast, errors, kinds, test = map(np.concatenate, zip(*parts))
        del parts
        self._spread = 3 * centre.std(axis=0) + 1e-6
        first = np.zeros_like(errors)
        for kind in np.unique(kinds).tolist():
            check()
            at = np.flatnonzero(kinds == kind)
            weights = contrast[at] ** -0.25
            if (fit := _validated_fit(linear[at] * weights, errors[at] * weights, test[at])) is not None:
                self._linear[kind], first[at] = fit, linear[at] @ fit
        inputs, missed = self._inputs(linear, centre, contrast, first, kinds), errors - first
        del linear
        if np.count_nonzero(~test) < _FEWEST or not test.any():
            return
        self._scale = (missed / contrast).std() + 1e-12
        self._network = Network(inputs[~test], (missed / contrast / self._scale)[~test], contrast[~test], check)
        offered = self._network(inputs[test]) * contrast[test] * self._scale
        agreement, size, total = (
            np.bincount(kinds[test], (a * b).sum(axis=1), 64)
            for a, b in ((offered, missed[test]), (offered, offered), (missed[test],) * 2)
        )
        shares = np.clip(agreement / (size + 1e-20), 0, 1)
        helps = total - 2 * shares * agreement + shares**2 * size < _WORTHWHILE * total
        self._shares[:] = shares * (helps & (np.bincount(kinds[test], minlength=64) > _FEWEST / 5))

    def _inputs(
        self, linear: np.ndarray, centre: np.ndarray, contrast: np.ndarray, first: np.ndarray, kinds: np.ndarray
    ) -> np.ndarray:
        place = np.column_stack([1 / (1 + kinds % 4), 1 / (1 + kinds // 4 % 4), kinds // 16 % 2, kinds // 32])
        return np.hstack(
            [
                _near(linear) * (0.4 / contrast),
                first * (3 / contrast),
                np.log(contrast),
                centre / self._spread,
                place.astype(np.float32),
            ]
        )

    def correct(self, draft: Draft, pixels: np.ndarray) -> None:
        if not (self._linear or self._shares.any()):
            return
        rows, columns = np.nonzero(pixels)
        kinds, view = _kinds(draft, rows, columns), _View(draft, self._to_components)
        for kind in {*self._linear, *np.flatnonzero(self._shares).tolist()}:
            members = np.flatnonzero(kinds == kind)
            for start in range(0, len(members), _CHUNK):
                self._check()
                at = members[start : start + _CHUNK]
                linear, centre, contrast = view.features(rows[at], columns[at])
                change = linear @ self._linear[kind] if kind in self._linear else np.zeros_like(centre)
                if self._shares[kind]:
                    inputs = self._inputs(linear, centre, contrast, change, kinds[at])
                    change += self._network(inputs) * contrast * (self._scale * self._shares[kind])
                draft.values[:, rows[at], columns[at]] += (change @ self._from_components).T


def _near(linear: np.ndarray) -> np.ndarray:
    """The middle five rows of the window."""
    width = linear.shape[1] // (2 * _UP + 1)
    return linear[:, (_UP - 2) * width : (_UP + 3) * width]


def _components(values: np.ndarray, to_components: np.ndarray) -> np.ndarray:
    return (values.reshape(len(values), -1).T @ to_components).reshape(*values.shape[1:], -1)


def _kinds(draft: Draft, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From 0 to 63: the gap above and below (four sizes each), whether it is narrow, and whether a reference served."""
    known = np.pad(draft.known, 3).ravel()
    width = draft.known.shape[1] + 6
    at = (rows + 3) * width + columns + 3

    def gap(step: int) -> np.ndarray:
        return np.where(known[at + step], 0, np.where(known[at + 2 * step], 1, np.where(known[at + 3 * step], 2, 3)))

    narrow = (known[at - 1] | known[at - 2]) & (known[at + 1] | known[at + 2])
    referenced = draft.routes[Route.REFERENCED].any(axis=0)[rows, columns] if draft.pull is not None else 0
    return gap(-width) + 4 * gap(width) + 16 * narrow + 32 * referenced


def _basis(trials: Sequence[Trial]) -> tuple[np.ndarray, np.ndarray]:
    """To and from the leading components of the steps between pixels, half whitened."""
    steps = np.hstack([np.diff(trial.truth[:, ::5]).reshape(len(trial.truth), -1) for trial in trials[:12]])
    steps = np.nan_to_num(steps[:, thin(np.flatnonzero(~np.isnan(steps).all(axis=0)), 20_000)]).astype(float)
    variances, axes = (each[..., -_COMPONENTS:] for each in np.linalg.eigh(steps @ steps.T / max(steps.shape[1], 1)))
    spreads = np.sqrt(np.maximum(variances, 1e-4 * variances[-1]) + 1e-12)
    scales = np.sqrt(spreads * spreads.mean())
    return (axes / scales).astype(np.float32), (axes * scales).T.astype(np.float32)


def _validated_fit(features: np.ndarray, errors: np.ndarray, test: np.ndarray) -> np.ndarray | None:
    """Ridge regression with the penalty that does best on the test pixels; None if none clearly helps."""
    if np.count_nonzero(~test) < _FEWEST or np.count_nonzero(test) < _FEWEST / 5:
        return None
    training = features[~test]
    gram, products = (training.T @ training).astype(float), training.T @ errors[~test]
    fits = [
        np.linalg.solve(gram + np.diag(penalty * np.diag(gram) + 1e-6), products).astype(np.float32)
        for penalty in (1e-4, 3e-3, 0.1, 2)
    ]
    left = [np.sum((errors[test] - features[test] @ fit) ** 2) for fit in fits]
    return fits[int(np.argmin(left))] if min(left) < _WORTHWHILE * np.sum(errors[test] ** 2) else None
