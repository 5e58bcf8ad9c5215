"""How a reference relates to the raster, and the reference in the raster's own bands and units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.estimating import Problem
from ..engine.scene import Block, ChosenBands, Scene
from ..engine.windows import Window
from ..methods.automatic.guides import find_samples, wide_gaps
from ..numerics.blas import product
from ..numerics.gaps import dilate
from ..numerics.sampling import thin

_MOST_PIXELS, _FEWEST_PER_TERM = 20_000, 100
_CLEAREST = 0.25  # the quantile of the relative differences that stands for ground under the least haze
_AGREEING, _NEAR_DAYS = 0.15, 62  # within either, a reference shows the ground as it is on the raster's date
_OTHER_UNITS, _EXPLAINED = 0.6, 0.8  # haze that made so large a difference would leave a regression less to explain
_DARKER, _BRIGHTER = 4, 8  # times the reference: no shadow or cloud goes further, so the units must differ
_TRIMMINGS, _KEPT = 3, 0.7  # rounds of the regression, and the share of the pixels that each one keeps
_UNKNOWN_CHANGE = 0.5  # of a band's spread: the standard error of a copy
_THINNING = 3  # a real cloud differs this many times more from the ground in its heart than at its mask's edge


@dataclass(frozen=True)
class Likeness:
    scene: Scene  # the reference, in the raster's bands and units
    difference: float  # relative; infinite if it had to be converted
    is_near: bool
    sigma: np.ndarray  # (band,): of `scene` as an estimate of the raster


def likeness_of(problem: Problem, reference: Scene, days_apart: float) -> Likeness | None:
    """None if the reference would have to be converted, and too few pixels tell how."""

    def overlaps(block: Block) -> object:
        return block.good.any() and (block.good.any(axis=0) & reference.read(block.window).good.any(axis=0)).any()

    blocks = find_samples(problem, overlaps)
    blocks = blocks or find_samples(problem, lambda block: reference.read(block.window).good.any())
    if not blocks:
        return None
    others = [reference.read(block.window) for block in blocks]
    bands, sources = _live_bands(blocks), _live_bands(others)
    if reference.shape[0] == problem.scene.shape[0] and len(both := np.intersect1d(bands, sources)):
        bands = sources = both
    own, other = _pixels(blocks)[bands], _pixels(others)[sources]
    spread = np.ma.masked_invalid(other).std(axis=1).filled(0)
    shared = thin(np.flatnonzero(~np.isnan(own.sum(axis=0) + other.sum(axis=0))), _MOST_PIXELS)
    own, other = own[:, shared], other[:, shared]

    def likeness(coefficients: np.ndarray, difference: float, is_near: bool, errors: np.ndarray) -> Likeness:
        sigma = np.zeros(problem.scene.shape[0])
        sigma[bands] = errors
        return Likeness(_Converted(reference, sources, coefficients, bands, len(sigma)), difference, is_near, sigma)

    same_type = blocks[0].values.dtype == others[0].values.dtype
    comparable = len(own) == len(other) and (_alike_in_size(own, other) if len(shared) else same_type)
    difference = np.quantile(_relative_differences(own, other), _CLEAREST) if comparable and len(shared) else np.inf
    if difference > _OTHER_UNITS and len(shared) >= _FEWEST_PER_TERM * (len(other) + 1):
        coefficients, explained = _trimmed_regression(own, other)
        if explained > _EXPLAINED or not comparable:
            return likeness(coefficients, np.inf, False, own.std(axis=1))
    if not comparable:
        return None
    is_near = difference < _AGREEING or days_apart <= _NEAR_DAYS
    return likeness(np.eye(len(own), len(own) + 1), difference, is_near, _UNKNOWN_CHANGE * spread)


def _live_bands(blocks: list[Block]) -> np.ndarray:
    """Without a band that is the mask, or that is mostly lost. If all is masked, those that are to be repaired."""
    counts = np.sum([block.good.sum(axis=(1, 2)) for block in blocks], axis=0)
    if not counts.any():
        counts = np.sum([block.bad.sum(axis=(1, 2)) for block in blocks], axis=0)
    return np.flatnonzero(counts >= counts.max() / 2)


def masks_real_clouds(problem: Problem, reference: Scene) -> bool:
    """Whether what lies under the masks thins out toward their edges. Nodata does not, and nor does clear ground."""
    hearts, edges = [np.empty(0)], [np.empty(0)]
    for block in find_samples(problem, lambda block: wide_gaps(block).any()):
        other = reference.read(block.window)
        bands = _live_bands([other]).tolist()
        block, other = block.select(bands), other.select(bands)
        hidden = wide_gaps(block) & other.good.all(axis=0) & np.isfinite(block.values).all(axis=0)
        if hidden.any():
            hearts.append(_relative_differences(block.values[:, hidden], other.values[:, hidden]))
            edges.append(hearts[-1][dilate(block.good.any(axis=0))[hidden]])
    heart, edge = np.concatenate(hearts), np.concatenate(edges)
    return bool(len(edge) and np.quantile(heart, 1 - _CLEAREST) > _THINNING * np.median(edge) + _AGREEING)


def _pixels(blocks: list[Block]) -> np.ndarray:
    return np.hstack([block.floats(float).reshape(len(block.values), -1) for block in blocks])


def _alike_in_size(own: np.ndarray, other: np.ndarray) -> bool:
    size, other_size = (np.quantile(np.abs(each).mean(axis=0), _CLEAREST) for each in (own, other))
    return bool(other_size / _DARKER <= size <= other_size * _BRIGHTER)


def _relative_differences(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(pixel,), in each band's mean size."""
    sizes = np.abs(other).mean(axis=1, keepdims=True, dtype=float) + np.finfo(np.float32).tiny
    return np.abs(own / sizes - other / sizes).mean(axis=0)


def _trimmed_regression(own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, float]:
    """(band, term) coefficients, the constant last, and the share that they explain on the pixels that fit best."""
    terms = np.vstack([other, np.ones(other.shape[1])])
    spreads = np.where(np.ptp(own, axis=1) > 0, own.std(axis=1), np.inf)[:, None]  # a constant band has no say
    kept = np.ones(own.shape[1], bool)
    for _ in range(_TRIMMINGS):
        coefficients = np.linalg.lstsq(terms[:, kept].T, own[:, kept].T, rcond=None)[0].T
        errors = np.square((own - coefficients @ terms) / spreads).mean(axis=0)
        kept = errors <= np.quantile(errors, _KEPT)
    variance = (own[:, kept] / spreads).var(axis=1).mean()
    return coefficients, 1 - errors[kept].mean() / variance if variance else 0.0


class _Converted:
    """The `sources` bands of a reference, turned into the `bands` of a scene of this depth. The others are outside."""

    def __init__(
        self, reference: Scene, sources: np.ndarray, coefficients: np.ndarray, bands: np.ndarray, depth: int
    ) -> None:
        self._reference, self._coefficients, self._bands = ChosenBands(reference, sources), coefficients, bands
        self.shape = (depth, *reference.shape[1:])

    def read(self, window: Window) -> Block:
        block = self._reference.read(window)
        shape, whole = (self.shape[0], *block.window.shape), block.good.all(axis=0)
        given = np.where(whole, block.values, 0).reshape(len(block.values), -1).astype(float)
        values, outside = np.zeros(shape), np.ones(shape, bool)
        converted = product(self._coefficients[:, :-1], given) + self._coefficients[:, -1:]
        values[self._bands], outside[self._bands] = converted.reshape(-1, *whole.shape), ~whole
        return Block(values, np.zeros(shape, bool), outside, block.window)
