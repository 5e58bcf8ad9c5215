"""What the correction sees of a pixel: the kind of place that it lies in, and a window of the draft round it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...numerics.blas import product
from ...numerics.sampling import thin
from .draft import Draft, Trial

_UP, _SIDEWAYS = 5, 2  # the window is tall, because damage runs along rows
_ROWS, _COLUMNS = 2 * _UP + 1, 2 * _SIDEWAYS + 1
_NEAR_UP = 2  # the network sees only this many rows up and down, which more than halves its cost
_CHUNK = 1024  # pixels whose windows stay in the processor's cache
_LEAST_CONTRAST = 0.01  # a mean square, in components; flatter windows are not magnified further
_COMPONENTS = 8  # all of a multispectral sensor's, and nearly all the texture of a cube
_BASIS_TRIALS, _BASIS_ROW_STEP, _BASIS_PIXELS = 12, 5, 20_000  # a sample that gives correlations to about ±0.01
_FAINTEST_AXIS, _LEAST_AXIS = 1e-4, 1e-12  # relative and absolute variance, below which whitening would raise noise
_GAP_SIZES = 4  # 0, 1, 2, or more void pixels: beyond that, kriging's errors look alike
KINDS = _GAP_SIZES**2 * 2 * 2


class Place(NamedTuple):
    """The kind of place that a void pixel lies in. Each kind has a correction of its own."""

    above: int  # void pixels between it and the next known one
    below: int
    narrow: int  # 1 if known pixels lie within two columns on both sides
    explained: int  # 1 if a reference fits nearby

    @classmethod
    def of(cls, kind: int) -> Place:
        kind, above = divmod(kind, _GAP_SIZES)
        kind, below = divmod(kind, _GAP_SIZES)
        explained, narrow = divmod(kind, 2)
        return cls(above, below, narrow, explained)


def _kinds(draft: Draft, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The number of each pixel's `Place`."""
    reach = _GAP_SIZES - 1
    known = np.pad(draft.known, reach).ravel()
    width = draft.known.shape[1] + 2 * reach
    at = (rows + reach) * width + columns + reach

    def gap(step: int) -> np.ndarray:
        size = np.full(len(at), reach)
        for voids in reversed(range(reach)):
            size[known[at + (voids + 1) * step]] = voids
        return size

    narrow = (known[at - 1] | known[at - 2]) & (known[at + 1] | known[at + 2])
    explained = 0 if draft.explained is None else draft.explained[rows, columns]
    return gap(-width) + _GAP_SIZES * (gap(width) + _GAP_SIZES * (narrow + 2 * explained))


@dataclass(frozen=True)
class Basis:
    """The leading principal components of the steps between pixels, half whitened."""

    to_components: np.ndarray  # (band, component)
    to_bands: np.ndarray  # (component, band)

    @classmethod
    def fitted(cls, trials: Sequence[Trial]) -> Basis:
        images = [np.diff(trial.truth[:, ::_BASIS_ROW_STEP]) for trial in trials[:_BASIS_TRIALS]]
        steps = np.hstack([image.reshape(len(image), -1) for image in images])
        measured = thin(np.flatnonzero(~np.isnan(steps).all(axis=0)), _BASIS_PIXELS)
        steps = np.nan_to_num(steps[:, measured]).astype(float)
        variances, axes = np.linalg.eigh(steps @ steps.T / max(len(measured), 1))
        variances, axes = variances[-_COMPONENTS:], axes[:, -_COMPONENTS:]
        spreads = np.sqrt(np.maximum(variances, _FAINTEST_AXIS * variances[-1]) + _LEAST_AXIS)
        scales = np.sqrt(spreads * spreads.mean())
        return cls((axes / scales).astype(np.float32), (axes * scales).T.astype(np.float32))

    def image(self, values: np.ndarray) -> np.ndarray:
        """(row, column, component), from (band, row, column)."""
        return product(values.reshape(len(values), -1).T, self.to_components).reshape(*values.shape[1:], -1)


@dataclass(frozen=True)
class Chunk:
    """Pixels in one kind of place."""

    kind: int
    rows: np.ndarray
    columns: np.ndarray
    window: np.ndarray  # (pixel, feature): differences from the draft's own value
    centre: np.ndarray  # (pixel, component): that value

    @property
    def near(self) -> np.ndarray:
        """The middle rows of the window."""
        width = self.window.shape[1] // _ROWS
        return self.window[:, (_UP - _NEAR_UP) * width : (_UP + _NEAR_UP + 1) * width]

    @cached_property
    def contrast(self) -> np.ndarray:
        """(pixel, 1): the root mean square of those rows."""
        return np.sqrt(np.einsum("ij,ij->i", self.near, self.near) / self.near.shape[1] + _LEAST_CONTRAST)[:, None]


class Surroundings:
    """A draft in principal components, which gives the features of its pixels in chunks."""

    def __init__(self, draft: Draft, basis: Basis) -> None:
        self._draft, count = draft, len(basis.to_bands)
        self._pull = None if draft.pull is None else basis.image(draft.pull)
        image = basis.image(draft.values)
        image[np.isnan(image)] = 0
        padded = np.pad(image, ((_UP, _UP), (_SIDEWAYS, _SIDEWAYS), (0, 0)), "reflect")
        self._windows = sliding_window_view(padded.reshape(len(padded), -1), (_ROWS, _COLUMNS * count))[:, ::count]
        self._middle = np.s_[:, _UP, _SIDEWAYS * count : (_SIDEWAYS + 1) * count]

    def chunks(self, pixels: np.ndarray, wanted: Iterable[int] = range(KINDS)) -> Iterator[Chunk]:
        """The `pixels`, a (row, column) mask, that lie in the `wanted` kinds of place."""
        rows, columns = np.divmod(np.flatnonzero(pixels), pixels.shape[1])
        kinds = _kinds(self._draft, rows, columns)
        for kind in wanted:
            members = np.flatnonzero(kinds == kind)
            for start in range(0, len(members), _CHUNK):
                at = members[start : start + _CHUNK]
                yield self._chunk(kind, rows[at], columns[at])

    def _chunk(self, kind: int, rows: np.ndarray, columns: np.ndarray) -> Chunk:
        windows = self._windows[rows, columns]
        centre = windows[self._middle].copy()
        windows -= np.tile(centre, _COLUMNS)[:, None]
        if self._pull is not None:  # the centre's own difference is always 0, so its place is free
            windows[self._middle] = self._pull[rows, columns]
        return Chunk(kind, rows, columns, windows.reshape(len(rows), -1), centre)
