"""Kriging across wide gaps, in which like ground informs like: a river takes its residual from the river."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..engine.windows import Window
from ..numerics.blas import product

REACH = 56  # pixels round a tile in which its sources lie; with the tile's overlap it fits the smallest halo
_TILE = 32  # wide, so that a system serves a thousand pixels
_OVERLAP = 4  # on each side, over which neighbouring tiles fade into one another
_SOURCES = 400  # the system then costs about as much as its targets do
_NEAR, _THINNING = 6, 2.5  # sources thin out as (distance + 6)^−2.5: the near rim is dense, and far ground sampled
# The covariance, as it did best on real pairs of dates. The result hardly changes if any of these is doubled.
_HALVING_DISTANCE = 8.0
_RANGE = 4.0 * REACH  # it tapers to 0 here
_SHARED = 0.25  # the part that all kinds of ground have in common, such as the atmosphere
_NUGGET = 0.1
_DITHER = (0.7548776662, 0.5698402910)  # steps down and right of a sequence that spreads evenly in the plane


def krige_by_likeness(
    residuals: np.ndarray, looks: np.ndarray, wanted: np.ndarray, window: Window, check: Callable[[], None]
) -> np.ndarray:
    """Estimates of (band, row, column) `residuals`, which are NaN where unknown, at the `wanted` pixels; else 0.

    `looks`, (feature, row, column), say what kind of ground each pixel is, with a total variance of about 1. For
    pixels at distance d whose looks differ by Δ, the covariance is

        C = (1 − d / range)² · 8 / (8 + d) · (¼ + ¾ / (1 + |Δ|²))

    Tiles and sources are tied to the scene through the arrays' `window`, so that neighbouring blocks agree.
    """
    result, known = np.zeros(residuals.shape, np.float32), ~np.isnan(residuals[0])
    if not known.any():
        return result
    dither = (window.rows[:, None] * _DITHER[0] + window.columns * _DITHER[1]) % 1
    # The rim screens what lies behind it, so pixels farther from any gap are less likely to be chosen.
    costs = np.where(known, dither * ndimage.distance_transform_cdt(known), np.inf)
    for tile in window.grown(_OVERLAP).cells(_TILE):
        area, surroundings = tile.grown(_OVERLAP) & window, tile.grown(_OVERLAP + REACH) & window
        rows, columns = np.nonzero(wanted[area.within(window)])
        if not len(rows):
            continue
        check()
        sources = _sources(costs[surroundings.within(window)], surroundings, area)
        if not sources.size:
            continue
        targets = np.array([rows + area.top, columns + area.left])
        origin, corner = np.array([[window.top], [window.left]]), np.array([[tile.top], [tile.left]])
        at_sources, at_targets = (slice(None), *(sources - origin)), (slice(None), *(targets - origin))
        places = np.hstack([sources, targets]) - corner
        covariances = _covariances(places, np.hstack([looks[at_sources], looks[at_targets]]), sources.shape[1])
        among, across = np.split(covariances, [sources.shape[1]])
        weights = np.linalg.solve(among + _NUGGET * np.eye(len(among)), residuals[at_sources].T)
        result[at_targets] += product(across, weights.astype(np.float32)).T * _fade(targets - corner).prod(axis=0)
    return result


def _sources(costs: np.ndarray, surroundings: Window, area: Window) -> np.ndarray:
    """(row or column, source): the cheapest known pixels round an area."""
    down = np.maximum(np.maximum(area.top - surroundings.rows, surroundings.rows - area.bottom), 0)
    right = np.maximum(np.maximum(area.left - surroundings.columns, surroundings.columns - area.right), 0)
    rows, columns = np.nonzero(costs < np.inf)
    if len(rows) > _SOURCES:
        scores = costs[rows, columns] * (np.hypot(down[rows], right[columns]) + _NEAR) ** _THINNING
        cheapest = np.argpartition(scores, _SOURCES)[:_SOURCES]
        rows, columns = rows[cheapest], columns[cheapest]
    return np.array([rows + surroundings.top, columns + surroundings.left])


def _covariances(places: np.ndarray, looks: np.ndarray, sources: int) -> np.ndarray:
    """(pixel, source), for pixels of which the first are the sources."""
    distances = np.sqrt(_squared_distances(places, sources))
    covariances = np.square(1 - distances / _RANGE)
    covariances *= _HALVING_DISTANCE / (_HALVING_DISTANCE + distances)
    covariances *= _SHARED + (1 - _SHARED) / (1 + _squared_distances(looks, sources))
    return covariances


def _squared_distances(points: np.ndarray, first: int) -> np.ndarray:
    """From each of the (coordinate, point) points to the first ones: |a|² − 2a·b + |b|² as one product."""
    points = points.astype(np.float32)
    squares, ones = np.square(points).sum(axis=0), np.ones(points.shape[1], np.float32)
    return np.abs(product(np.vstack([points, squares, ones]).T, np.vstack([-2 * points, ones, squares])[:, :first]))


def _fade(offsets: np.ndarray) -> np.ndarray:
    """The weight of a tile at offsets from its corner. Those of overlapping tiles add up to 1."""
    inward = np.minimum(offsets + 0.5, _TILE - 0.5 - offsets)
    return np.clip(0.5 + inward / (2 * _OVERLAP), 0, 1).astype(np.float32)
