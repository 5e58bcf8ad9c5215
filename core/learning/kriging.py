"""Kriging in small tiles, each from the known pixels that border its gaps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.gaps import dilate, enlarge, halve

DEEP = 8  # farther than this from a known pixel, a coarser grid takes over
_TILE, _MARGIN = 16, 12
_SIDE = _TILE + 2 * _MARGIN
_SOURCES = 76  # for a tile that has to pay for its own system; the cost grows with the cube
_SHARED_SOURCES = 240
_ENTRIES = 300_000  # covariances formed at once, few enough to stay in the processor's cache


@dataclass(frozen=True)
class Covariance:
    """1 / (1 + d / reach) at distance d, with a nugget on top at 0.

    Without a reach it is the linear variogram, which suits the plain image of almost any landscape.
    """

    reach: float | None = None
    nugget: float = 0.01

    @classmethod
    def fitted(cls, residuals: Sequence[np.ndarray]) -> Covariance:
        """The best match to the correlation along rows of (band, row, column) arrays that are NaN where unknown."""
        lags = np.array([1, 2, 3, 5, 8])

        def moment(lag: int) -> float:
            products = np.concatenate([(each[..., lag:] * each[..., : -lag or None]).ravel() for each in residuals])
            return np.nansum(products) / max(np.count_nonzero(~np.isnan(products)), 1)

        correlations = np.array([moment(lag) for lag in lags]) / max(moment(0), 1e-30)
        candidates = [cls(*each) for each in product(np.geomspace(0.25, 32, 15), np.geomspace(0.01, 30, 15))]
        return min(candidates, key=lambda each: np.sum((each.at(lags) / (1 + each.nugget) - correlations) ** 2 / lags))

    def at(self, distances: np.ndarray) -> np.ndarray:
        return 4 * _SIDE - distances if self.reach is None else float(self.reach) / (distances + float(self.reach))


def krige(
    values: np.ndarray,
    known: np.ndarray,
    wanted: np.ndarray,
    check: Callable[[], None],
    covariance: Covariance | None = None,
) -> np.ndarray:
    """A copy of (band, row, column) `values` with the `wanted` pixels estimated from the `known` ones."""
    covariance = covariance or Covariance()
    result = np.array(values, np.float32, order="C")
    if not known.any():
        result[:, wanted] = 0
        return result
    deep = wanted & ~dilate(known, DEEP)
    if deep.any():
        counts = halve(known.astype(np.float32))
        coarse = halve(np.where(known, result, 0)) / np.maximum(counts, 1)
        wider = Covariance(covariance.reach and covariance.reach / 2, covariance.nugget)
        coarse = krige(coarse, counts > 0, dilate(halve(wanted)) & (counts == 0), check, wider)
        np.copyto(result, enlarge(coarse, result.shape), where=deep)
    flat = result.reshape(len(result), -1)
    steps = np.add.outer(np.arange(_SIDE) * known.shape[1], np.arange(_SIDE)).ravel()
    for origins, (sources, real), (targets, asked) in _batches(known | deep, wanted & ~deep):
        check()
        system = covariance.at(_distances(sources, sources))
        system[~real] = 0  # padding stands apart, and gets no weight
        np.einsum("pii->pi", system)[...] += np.where(real, np.float32(covariance.nugget), 1)
        data = flat[:, origins[:, None] + steps[sources][..., None]].transpose(
            1, 2, 0, 3
        )  # pattern, source, band, tile
        data = data.reshape(*sources.shape, -1) * real[..., None]
        level = data[:, :1] if covariance.reach is None else np.float32(0)
        weights = _solve(system, (data - level) * real[..., None])
        estimates = (covariance.at(_distances(targets, sources)) @ weights + level)[asked]
        places = (origins[:, None] + steps[targets][..., None])[asked]
        flat[:, places] = estimates.reshape(len(places), len(flat), -1).swapaxes(0, 1)
    return result


def _solve(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    """numpy.linalg.solve converts to double precision first, which takes twice as long."""
    return np.linalg._umath_linalg.solve(systems, right, signature="ff->f")  # type: ignore[attr-defined]


Listing = tuple[np.ndarray, np.ndarray]  # places in a tile's window, padded to one length, and which are real


def _batches(known: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, Listing, Listing]]:
    """Tiles with the same pattern of gaps share one system. Gives (pattern, tile) origins, sources and targets."""
    rows, columns = known.shape
    padding = ((_MARGIN, _MARGIN + -rows % _TILE), (_MARGIN, _MARGIN + -columns % _TILE))
    present, rim, missing = (
        sliding_window_view(np.pad(mask, padding), (_SIDE, _SIDE))[::_TILE, ::_TILE]
        for mask in (known, known & dilate(~known), wanted)
    )
    inner = np.s_[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    tiles = np.array(np.nonzero(missing[inner].any(axis=(2, 3))))
    if not tiles.size:
        return
    origins = (tiles[0] * _TILE - _MARGIN) * columns + tiles[1] * _TILE - _MARGIN
    keys = np.hstack(
        [np.packbits(each[tuple(tiles)].reshape(len(origins), -1), axis=1) for each in (present, missing[inner])]
    )
    _, first, inverse, members = np.unique(
        keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    origins, starts, patterns = (
        origins[np.argsort(inverse.ravel(), kind="stable")],
        np.cumsum(members) - members,
        tuple(tiles[:, first]),
    )
    targets = np.zeros((len(first), _SIDE, _SIDE), bool)
    targets[inner] = missing[inner][patterns]
    sources = _nearest(targets, present[patterns], rim[patterns], np.where(members < 8, _SOURCES, _SHARED_SOURCES))
    counts = np.count_nonzero(sources.reshape(len(first), -1), axis=1)
    for repeats in np.unique(members):
        order = np.flatnonzero(members == repeats)
        order = order[np.argsort(-counts[order], kind="stable")]
        while len(order):
            batch, order = np.split(
                order, [max(1, _ENTRIES // (counts[order[0]] * (counts[order[0]] + _TILE**2 // 2)))]
            )
            yield origins[starts[batch, None] + np.arange(repeats)], _listed(sources[batch]), _listed(targets[batch])


def _nearest(targets: np.ndarray, present: np.ndarray, rim: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Rings of known pixels round the targets, while there is room. The rim of a gap screens what lies behind it."""
    alternate = np.add.outer(np.arange(_SIDE), np.arange(_SIDE)) % 2 == 0
    reached, far = dilate(targets), rim & alternate
    sources = present & reached
    for steps, eligible in ((1, present & (rim | alternate)), (0, present), (3, far), (3, far), (4, far)):
        reached = dilate(reached, steps)
        more = sources | (eligible & reached)
        fits = (more.reshape(len(more), -1).view(np.uint8).sum(axis=1, dtype=np.uint16) <= room) | ~sources.any(
            axis=(1, 2)
        )
        sources[fits] = more[fits]
    lonely = ~sources.any(axis=(1, 2))
    sources[lonely] = rim[lonely]
    return sources


def _listed(chosen: np.ndarray) -> Listing:
    patterns, places = np.divmod(np.flatnonzero(chosen), _SIDE**2)
    counts = np.bincount(patterns)
    real = np.arange(counts.max()) < counts[:, None]
    listed = np.repeat(places[np.cumsum(counts) - 1, None], real.shape[1], axis=1)
    listed[real] = places
    return listed, real


_ROW, _COLUMN = np.divmod(np.arange(_SIDE**2, dtype=np.float32), _SIDE)
_FROM = np.column_stack([_ROW, _COLUMN, _ROW**2 + _COLUMN**2, np.ones_like(_ROW)])
_TO = np.column_stack([-2 * _ROW, -2 * _COLUMN, np.ones_like(_ROW), _ROW**2 + _COLUMN**2])


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|a − b|² = |a|² − 2a·b + |b|² as one matrix product, which is exact for these small whole numbers."""
    squares = _FROM.take(first, axis=0) @ _TO.take(second, axis=0).swapaxes(1, 2)
    return np.sqrt(squares, out=squares)
