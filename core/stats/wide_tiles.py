"""Kriging across wide gaps, in tiles that fade into each other. Each draws on the near rim and on a sample beyond."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..engine.windows import Window
from .covariance import Covariance, kriging_weights

REACH = 56  # pixels round a tile in which its sources lie, unless more are asked for
_TILE = 40  # wide, so that a system serves many pixels
_OVERLAP = 6  # on each side, over which neighbouring tiles fade into one another
_DEEP_OVERLAP = _TILE // 2  # far from known ground two tiles differ most, and fade over their whole width
BEYOND_REACH = _TILE + _OVERLAP + _DEEP_OVERLAP  # with this much more round two blocks, they agree where they meet
SOURCES = 400  # the system then costs about as much as its targets do
_NEAR, _THINNING = 6, 2.5  # sources thin out as (distance + 6)^−2.5: the near rim is dense, and far ground sampled
_SHARED = 0.25  # the part of the covariance that all kinds of ground have in common, such as the atmosphere
_DITHER = (0.7548776662, 0.5698402910)  # steps down and right of a sequence that spreads evenly in the plane


def krige_wide(
    values: np.ndarray,
    known: np.ndarray,
    wanted: np.ndarray,
    window: Window,
    covariance: Covariance,
    check: Callable[[], None],
    looks: np.ndarray | None = None,
    reach: int = REACH,
) -> np.ndarray:
    """(band, pixel) estimates of (band, row, column) `values` at the `wanted` pixels; 0 with no `known` one in reach.

    `looks`, (feature, row, column), say what kind of ground each pixel is, with a total variance of about 1. Where
    two differ by Δ, the covariance is multiplied by ¼ + ¾ / (1 + |Δ|²), so a river draws on the river.
    Tiles and sources are tied to the scene through the arrays' `window`, so that neighbouring blocks agree.
    """
    numbers = np.cumsum(wanted).reshape(wanted.shape) - 1
    result = np.zeros((len(values), np.count_nonzero(wanted)))
    shares, costs = np.zeros(result.shape[1]), source_costs(known, window)
    corner = np.array([window.top, window.left])
    overlaps = np.zeros(known.shape, np.float32)
    overlaps[wanted] = _OVERLAP if covariance.is_stationary else _overlaps(known)[wanted]
    for tile in window.grown(_DEEP_OVERLAP).cells(_TILE):
        area, surroundings = tile.grown(_DEEP_OVERLAP) & window, tile.grown(_OVERLAP + reach) & window
        targets = np.argwhere(wanted[area.within(window)]) + ((area.top, area.left) - corner)
        share = _fade(targets + corner - (tile.top, tile.left), overlaps[tuple(targets.T)])
        targets, share = targets[share > 0], share[share > 0]
        if not len(targets):
            continue
        check()
        gap = Window(*(targets.min(axis=0) + corner).tolist(), *(targets.max(axis=0) + corner + 1).tolist())
        sources = choose_sources(costs[surroundings.within(window)], surroundings, gap) - corner
        if not len(sources):
            continue
        pixels = np.vstack([sources, targets])
        places = pixels + corner - (tile.top, tile.left)
        covariances = between(covariance, places, len(sources), BEYOND_REACH + 2 * reach)
        if looks is not None:
            unlike = _squared_distances(looks[(slice(None), *pixels.T)].T, len(sources))
            covariances *= _SHARED + (1 - _SHARED) / (1 + unlike)
        (among, across), drift = np.split(covariances, [len(sources)]), covariance.drift(places)
        weights = kriging_weights(among, covariance.nugget, drift[: len(sources)], values[(slice(None), *sources.T)].T)
        estimates = across @ weights[: len(sources)] + drift[len(sources) :] @ weights[len(sources) :]
        at = numbers[tuple(targets.T)]
        result[:, at] += estimates.T * share
        shares[at] += share
    return result / np.where(shares, shares, 1)


def source_costs(known: np.ndarray, window: Window) -> np.ndarray:
    """(row, column). The rim screens what lies behind it, so pixels farther from any gap are less likely to serve."""
    dither = (window.rows[:, None] * _DITHER[0] + window.columns * _DITHER[1]) % 1
    return np.where(known, dither * ndimage.distance_transform_cdt(known).astype(np.float32) ** 2, np.inf)


def choose_sources(costs: np.ndarray, surroundings: Window, gap: Window, most: int = SOURCES) -> np.ndarray:
    """(source, 2): the cheapest known pixels round a gap."""
    down = np.maximum(np.maximum(gap.top - surroundings.rows, surroundings.rows - gap.bottom + 1), 0)
    right = np.maximum(np.maximum(gap.left - surroundings.columns, surroundings.columns - gap.right + 1), 0)
    rows, columns = np.nonzero(costs < np.inf)
    if len(rows) > most:
        scores = costs[rows, columns] * (np.hypot(down[rows], right[columns]) + _NEAR) ** _THINNING
        cheapest = np.argpartition(scores, most)[:most]
        rows, columns = rows[cheapest], columns[cheapest]
    return np.column_stack([rows + surroundings.top, columns + surroundings.left])


def between(covariance: Covariance, places: np.ndarray, first: int, farthest: int) -> np.ndarray:
    """From each of the (place, 2) places to the first ones, which are at most `farthest` rows or columns apart."""
    table, numbers = _by_offset(covariance, farthest), places @ (2 * farthest + 1, 1)
    return table.take(numbers[:, None] + (len(table) // 2 - numbers[:first]))


@lru_cache(4)
def _by_offset(covariance: Covariance, farthest: int) -> np.ndarray:
    offsets = np.arange(-farthest, farthest + 1)
    return covariance.at_offsets(offsets[:, None], offsets).ravel()


def _squared_distances(points: np.ndarray, first: int) -> np.ndarray:
    """From each of the (point, coordinate) points to the first ones."""
    points = points.astype(np.float32)
    squares, ones = np.square(points).sum(axis=1), np.ones(len(points), np.float32)
    return np.abs(np.column_stack([points, squares, ones]) @ np.column_stack([-2 * points, ones, squares])[:first].T)


def _overlaps(known: np.ndarray) -> np.ndarray:
    """(row, column): they grow smoothly with the distance from known ground."""
    depth = np.clip((ndimage.distance_transform_edt(~known) - _OVERLAP) / _DEEP_OVERLAP, 0, 1)
    return _OVERLAP + (_DEEP_OVERLAP - _OVERLAP) * ndimage.gaussian_filter(depth, _OVERLAP / 2)


def _fade(offsets: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """The weight of a tile at (pixel, 2) offsets from its corner. It has no kink, which a hillshade would show."""
    inward = np.minimum(offsets + 0.5, _TILE - 0.5 - offsets)
    return np.prod(np.sin(np.pi / 2 * np.clip(0.5 + inward / (2 * overlaps[:, None]), 0, 1)) ** 2, axis=1)
