"""What the correction sees of a pixel: the kind of place that it lies in, and a window of the draft round it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...engine.windows import Window
from ...numerics.blas import product
from ...numerics.sampling import thin
from .draft import Draft, Trial

_UP, _SIDEWAYS = 5, 2  # the window is tall, because damage runs along rows
_ROWS, _COLUMNS = 2 * _UP + 1, 2 * _SIDEWAYS + 1
_NEAR_UP = 2  # the network sees only this many rows up and down, which more than halves its cost
_CHUNK = 500  # pixels whose windows stay in the processor's cache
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


def _kinds(draft: Draft) -> np.ndarray:
    """(row, column): the number of each pixel's `Place`."""
    reach, area = _GAP_SIZES - 1, Window.whole(draft.known.shape)
    padded = np.pad(~draft.known, reach, constant_values=True).view(np.uint8)

    def void(down: int, right: int) -> np.ndarray:
        return padded[area.moved(reach + down, reach + right).index]

    def gap(direction: int) -> np.ndarray:
        size = np.zeros(area.shape, np.uint8)
        for steps in range(reach, 0, -1):
            size = (size + 1) * void(direction * steps, 0)
        return size

    narrow = 1 - (void(0, -1) & void(0, -2) | void(0, 1) & void(0, 2))
    explained = 0 if draft.explained is None else draft.explained.view(np.uint8)
    return gap(-1) + _GAP_SIZES * (gap(1) + _GAP_SIZES * (narrow + 2 * explained))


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
    """Pixels in one kind of place.

    Their *features* are the window's differences from its centre. The centre's own difference is always 0, so the
    pull of the references takes its place.
    """

    kind: int
    pixels: np.ndarray  # flat indices
    window: np.ndarray  # (pixel, row, column, component): the draft round each pixel
    pull: np.ndarray | None  # (pixel, component)

    @property
    def centre(self) -> np.ndarray:
        return self.window[:, _UP, _SIDEWAYS]

    def features(self, up: int = _UP) -> np.ndarray:
        """(pixel, feature), from this many rows up and down."""
        rows = self.window[:, _UP - up : _UP + up + 1]
        steps = rows.reshape(len(rows), 2 * up + 1, -1) - np.tile(self.centre, _COLUMNS)[:, None]
        if self.pull is not None:
            steps.reshape(rows.shape)[:, up, _SIDEWAYS] = self.pull
        return steps.reshape(len(rows), -1)

    @cached_property
    def near(self) -> np.ndarray:
        return self.features(_NEAR_UP)

    @cached_property
    def contrast(self) -> np.ndarray:
        """(pixel, 1): the root mean square of the near features."""
        return np.sqrt(np.einsum("ij,ij->i", self.near, self.near) / self.near.shape[1] + _LEAST_CONTRAST)[:, None]


class Filter:
    """`chunk.features() @ weights`, rearranged so that the differences need not be formed."""

    def __init__(self, weights: np.ndarray) -> None:
        by_place = weights.reshape(_ROWS, _COLUMNS, -1, weights.shape[1]).astype(float)
        self._of_pull = by_place[_UP, _SIDEWAYS].astype(np.float32)
        by_place[_UP, _SIDEWAYS] -= by_place.sum(axis=(0, 1))
        self._of_window = by_place.reshape(weights.shape).astype(np.float32)

    def __call__(self, chunk: Chunk) -> np.ndarray:
        result = product(chunk.window.reshape(len(chunk.pixels), -1), self._of_window)
        return result if chunk.pull is None else result + product(chunk.pull, self._of_pull)


class Surroundings:
    """A draft in principal components, which gives the windows of its pixels in chunks."""

    def __init__(self, draft: Draft, basis: Basis) -> None:
        self._kinds, self._count = _kinds(draft).ravel(), len(basis.to_bands)
        self._pull = None if draft.pull is None else basis.image(draft.pull).reshape(-1, self._count)
        image = basis.image(draft.values)
        image[np.isnan(image)] = 0
        padded = np.pad(image, ((_UP, _UP), (_SIDEWAYS, _SIDEWAYS), (0, 0)), "reflect")
        # A row of a window is one run of memory. As one opaque item, numpy copies it twice as fast.
        run = padded.reshape(-1)[: _COLUMNS * self._count]
        starts = (len(image) - 1) * padded.shape[1] + image.shape[1]
        self._runs = as_strided(run.view(f"V{run.nbytes}"), (starts, _ROWS), padded.strides[1::-1], writeable=False)

    def chunks(self, pixels: np.ndarray, wanted: Iterable[int] = range(KINDS)) -> Iterator[Chunk]:
        """The `pixels`, a (row, column) mask, that lie in the `wanted` kinds of place."""
        chosen = np.flatnonzero(pixels)
        kinds = self._kinds[chosen]
        for kind in wanted:
            members = chosen[kinds == kind]
            starts = members + members // pixels.shape[1] * (2 * _SIDEWAYS)
            for first in range(0, len(members), _CHUNK):
                part = slice(first, first + _CHUNK)
                window = self._runs[starts[part]].view(np.float32).reshape(-1, _ROWS, _COLUMNS, self._count)
                pull = None if self._pull is None else self._pull[members[part]]
                yield Chunk(kind, members[part], window, pull)
