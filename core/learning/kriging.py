"""Kriging in small tiles, each from the known pixels that border its gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..numerics.gaps import dilate, halve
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
    result = np.array(values, np.float32, order="C")
    krige_in_place(result, known, wanted, check, covariance or Covariance())
    return result


def krige_in_place(
    values: np.ndarray, known: np.ndarray, wanted: np.ndarray, check: Callable[[], None], covariance: Covariance
) -> None:
    """As `krige`, for contiguous values in single precision."""
    if not known.any():
        values[:, wanted] = 0
        return
    deep = wanted & ~dilate(known, DEEP)
    if deep.any():
        _krige_coarsely(values, known, deep, check, covariance)
    offsets = np.add.outer(np.arange(SIDE) * known.shape[1], np.arange(SIDE)).ravel()
    for batch in batches(known | deep, wanted & ~deep):
        check()
        _krige_batch(values.reshape(len(values), -1), offsets, batch, covariance)


def _krige_coarsely(
    values: np.ndarray, known: np.ndarray, deep: np.ndarray, check: Callable[[], None], covariance: Covariance
) -> None:
    """Fills the `deep` pixels from a grid of half the resolution."""
    counts = halve(known.view(np.uint8))
    coarse = halve(np.where(known, values, 0)) / np.maximum(counts, 1)
    needed = dilate(halve(deep))  # all that the bilinear enlargement reads
    krige_in_place(coarse, counts > 0, needed & (counts == 0), check, covariance.halved())
    rows, columns = np.divmod(np.flatnonzero(deep), deep.shape[1])
    values[:, rows, columns] = _enlarged_at(coarse, rows, columns)


def _enlarged_at(coarse: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`enlarge(coarse, …)[:, rows, columns]`, without the work for other pixels."""
    height, width = coarse.shape[1:]
    table = coarse.reshape(len(coarse), -1)
    near_column, far_column = _coarse_neighbours(columns, width)
    near, far = (
        0.75 * table.take(row * width + near_column, axis=1) + 0.25 * table.take(row * width + far_column, axis=1)
        for row in _coarse_neighbours(rows, height)
    )
    return 0.75 * near + 0.25 * far


def _coarse_neighbours(fine: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The coarse pixel that holds each fine one, and the next nearest."""
    holder = fine >> 1
    return holder, np.clip(holder + 2 * (fine & 1) - 1, 0, length - 1)


def _krige_batch(image: np.ndarray, offsets: np.ndarray, batch: Batch, covariance: Covariance) -> None:
    """Fills the targets in a (band, pixel) image. `offsets` lead from a window's origin to each of its places."""
    sources, targets = batch.sources, batch.targets
    system = covariance.at(distances(sources, sources))
    system[~sources.real] = 0  # padding stands apart, and gets no weight
    diagonals = np.einsum("pii->pi", system)
    diagonals += np.where(sources.real, np.float32(covariance.nugget), 1)

    source_pixels = batch.origins[:, None] + offsets[sources.places][..., None]  # (pattern, source, tile)
    data = np.moveaxis(image.take(source_pixels, axis=1), 0, 2)  # (pattern, source, band, tile)
    data = data.reshape(*sources.places.shape, -1) * sources.real[..., None]
    level = data[:, :1] if covariance.reach is None else np.float32(0)
    weights = _solve(system, (data - level) * sources.real[..., None])

    estimates = (covariance.at(distances(targets, sources)) @ weights + level)[targets.real]
    target_pixels = (batch.origins[:, None] + offsets[targets.places][..., None])[targets.real]
    by_band = estimates.reshape(len(target_pixels), len(image), -1).swapaxes(0, 1)
    for band, own in zip(image, by_band):
        band[target_pixels.ravel()] = own.ravel()


def _solve(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    """numpy.linalg.solve, which works in double precision. Where numpy's own routine allows single, it is quicker."""
    try:
        return _solve_in_single_precision(systems, right)
    except (AttributeError, TypeError, ValueError):  # the routine is private, so any numpy may move or change it
        return np.linalg.solve(systems, right)


def _solve_in_single_precision(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg._umath_linalg.solve(systems, right, signature="ff->f")  # type: ignore[attr-defined]
