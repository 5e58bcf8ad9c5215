"""Kriging in small tiles, each from the known pixels that border its gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..numerics.gaps import dilate, enlarge, halve
from .kriging_tiles import SIDE, Batch, batches, distances

DEEP = 8  # farther than this from a known pixel, a coarser grid takes over; a tile's margin must exceed it
_SILL = 4 * SIDE  # the linear variogram as a covariance, sill − d, is positive definite well within this distance
_LAGS = np.array([1, 2, 3, 5, 8])  # at which a covariance is fitted: the distances that kriging mostly spans
_REACHES = np.geomspace(0.25, 32, 15)  # candidates, from hardly any correlation to that across a whole tile
_NUGGETS = np.geomspace(0.01, 30, 15)  # candidates, from hardly any noise to hardly anything else
_TINY = 1e-30  # guards a division by the variance of residuals that are all 0


@dataclass(frozen=True)
class Covariance:
    """1 / (1 + d / reach) at distance d, with a nugget on top at 0.

    Without a reach it is the linear variogram, which suits the plain image of almost any landscape.
    """

    reach: float | None = None
    nugget: float = 0.01  # just enough to keep the system well conditioned in single precision

    @classmethod
    def fitted(cls, residuals: Sequence[np.ndarray]) -> Covariance:
        """The best match to the correlation along rows of (band, row, column) arrays that are NaN where unknown."""

        def moment(lag: int) -> float:
            products = np.concatenate([(each[..., lag:] * each[..., : -lag or None]).ravel() for each in residuals])
            return np.nansum(products) / max(np.count_nonzero(~np.isnan(products)), 1)

        correlations = np.array([moment(lag) for lag in _LAGS]) / max(moment(0), _TINY)

        def misfit(candidate: Covariance) -> float:
            modelled = candidate.at(_LAGS) / (1 + candidate.nugget)
            return np.sum((modelled - correlations) ** 2 / _LAGS)

        return min((cls(reach, nugget) for reach, nugget in product(_REACHES, _NUGGETS)), key=misfit)

    def at(self, distances: np.ndarray) -> np.ndarray:
        return _SILL - distances if self.reach is None else float(self.reach) / (distances + float(self.reach))

    def halved(self) -> Covariance:
        """The same, on a grid of pixels twice as large."""
        return Covariance(self.reach and self.reach / 2, self.nugget)


def krige(
    values: np.ndarray,
    known: np.ndarray,
    wanted: np.ndarray,
    check: Callable[[], None],
    covariance: Covariance | None = None,
) -> np.ndarray:
    """A copy of (band, row, column) `values` with the `wanted` pixels estimated from the `known` ones.

    Both masks are (row, column). For the targets t of a tile and the sources s round them, in every band,

        x[t] = m + C(t, s) · (C(s, s) + nugget · I)⁻¹ · (x[s] − m)

    The level m is 0 for a covariance with a reach. For the linear variogram it hardly matters, and is the first
    source's value. Pixels deep in a gap are kriged on a coarser grid first, and then serve as sources.
    """
    covariance = covariance or Covariance()
    result = np.array(values, np.float32, order="C")
    if not known.any():
        result[:, wanted] = 0
        return result
    deep = wanted & ~dilate(known, DEEP)
    if deep.any():
        counts = halve(known.astype(np.float32))
        coarse = halve(np.where(known, result, 0)) / np.maximum(counts, 1)
        coarse = krige(coarse, counts > 0, dilate(halve(wanted)) & (counts == 0), check, covariance.halved())
        np.copyto(result, enlarge(coarse, result.shape), where=deep)
    offsets = np.add.outer(np.arange(SIDE) * known.shape[1], np.arange(SIDE)).ravel()
    for batch in batches(known | deep, wanted & ~deep):
        check()
        _krige_batch(result.reshape(len(result), -1), offsets, batch, covariance)
    return result


def _krige_batch(image: np.ndarray, offsets: np.ndarray, batch: Batch, covariance: Covariance) -> None:
    """Fills the targets in a (band, pixel) image. `offsets` lead from a window's origin to each of its places."""
    sources, targets = batch.sources, batch.targets
    system = covariance.at(distances(sources, sources))
    system[~sources.real] = 0  # padding stands apart, and gets no weight
    diagonals = np.einsum("pii->pi", system)
    diagonals += np.where(sources.real, np.float32(covariance.nugget), 1)

    source_pixels = batch.origins[:, None] + offsets[sources.places][..., None]  # (pattern, source, tile)
    data = np.moveaxis(image[:, source_pixels], 0, 2)  # (pattern, source, band, tile)
    data = data.reshape(*sources.places.shape, -1) * sources.real[..., None]
    level = data[:, :1] if covariance.reach is None else np.float32(0)
    weights = _solve(system, (data - level) * sources.real[..., None])

    estimates = (covariance.at(distances(targets, sources)) @ weights + level)[targets.real]
    target_pixels = (batch.origins[:, None] + offsets[targets.places][..., None])[targets.real]
    image[:, target_pixels] = estimates.reshape(len(target_pixels), len(image), -1).swapaxes(0, 1)


def _solve(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    """numpy.linalg.solve, which works in double precision. Where numpy's own routine allows single, it is quicker."""
    try:
        return _solve_in_single_precision(systems, right)
    except (AttributeError, TypeError, ValueError):  # the routine is private, so any numpy may move or change it
        return np.linalg.solve(systems, right)


def _solve_in_single_precision(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg._umath_linalg.solve(systems, right, signature="ff->f")  # type: ignore[attr-defined]
