"""Cuts a kriging task into small tiles, and chooses the known pixels from which each is estimated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.gaps import dilate

TILE = 16  # larger tiles need larger systems, and smaller ones more of them
MARGIN = 12  # round a tile; it reaches across the widest gap of Landsat 7, 14 pixels, from all but its very edge
SIDE = TILE + 2 * MARGIN  # of a tile's window. A "place" is an index into that window, flattened.
_INNER = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
_SOURCES = 76  # for a tile that has to pay for its own system; the cost grows with the cube
_SHARED_SOURCES = 240  # for a pattern that recurs: two full rows on each side of several lost lines
_SHARING_TILES = 8  # a pattern must recur this often to pay for the larger system
_ENTRIES = 300_000  # covariances formed at once, few enough to stay in the processor's cache
_FAR_RINGS = (3, 3, 4)  # widths of the outer rings of sources; with the two inner ones they fill the margin


@dataclass(frozen=True)
class Listing:
    """Places for each pattern, padded to one length. Arrays are (pattern, place)."""

    places: np.ndarray
    real: np.ndarray  # False in the padding

    @classmethod
    def of(cls, chosen: np.ndarray) -> Listing:
        """From (pattern, row, column) masks, none of them empty."""
        patterns, places = np.divmod(np.flatnonzero(chosen), SIDE**2)
        counts = np.bincount(patterns)
        real = np.arange(counts.max()) < counts[:, None]
        last_places = places[np.cumsum(counts) - 1]
        listed = np.repeat(last_places[:, None], real.shape[1], axis=1)
        listed[real] = places
        return cls(listed, real)


@dataclass(frozen=True)
class Batch:
    """Patterns of gaps that are solved together. The tiles that show one pattern share its system."""

    origins: np.ndarray  # (pattern, tile): the flat index in the image of each window's first pixel
    sources: Listing
    targets: Listing


def batches(known: np.ndarray, wanted: np.ndarray) -> Iterator[Batch]:
    """All tiles that hold a `wanted` pixel. Both masks are (row, column)."""
    missing = _windows(wanted)[_INNER]
    tile_rows, tile_columns = np.nonzero(missing.any(axis=(2, 3)))
    if not len(tile_rows):
        return
    present, missing = _windows(known)[tile_rows, tile_columns], missing[tile_rows, tile_columns]
    keys = np.hstack([_packed(present), _packed(missing)])
    _, first, pattern_of, members = np.unique(
        keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    origins = (tile_rows * TILE - MARGIN) * known.shape[1] + tile_columns * TILE - MARGIN
    origins = origins[np.argsort(pattern_of.ravel(), kind="stable")]
    starts = np.cumsum(members) - members  # of each pattern's tiles in `origins`

    targets = np.zeros((len(first), SIDE, SIDE), bool)
    targets[_INNER] = missing[first]
    rim = _windows(known & dilate(~known))[tile_rows[first], tile_columns[first]]
    room = np.where(members < _SHARING_TILES, _SOURCES, _SHARED_SOURCES)
    sources = _nearest(targets, present[first], rim, room)
    for patterns in _alike(members, _counts(sources).astype(int)):
        tiles = starts[patterns, None] + np.arange(members[patterns[0]])
        yield Batch(origins[tiles], Listing.of(sources[patterns]), Listing.of(targets[patterns]))


def _windows(mask: np.ndarray) -> np.ndarray:
    """(tile row, tile column, row, column); False beyond the edge."""
    rows, columns = mask.shape
    padded = np.pad(mask, ((MARGIN, MARGIN + -rows % TILE), (MARGIN, MARGIN + -columns % TILE)))
    return sliding_window_view(padded, (SIDE, SIDE))[::TILE, ::TILE]


def _packed(masks: np.ndarray) -> np.ndarray:
    return np.packbits(masks.reshape(len(masks), -1), axis=1)


def _counts(masks: np.ndarray) -> np.ndarray:
    return masks.reshape(len(masks), -1).view(np.uint8).sum(axis=1, dtype=np.uint16)


def _alike(members: np.ndarray, sources: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of patterns with equally many tiles and about equally many sources, so that little is padding."""
    for repeats in np.unique(members):
        waiting = np.flatnonzero(members == repeats)
        waiting = waiting[np.argsort(-sources[waiting], kind="stable")]
        while len(waiting):
            most = sources[waiting[0]]
            size = max(1, _ENTRIES // (most * (most + TILE**2 // 2)))
            yield waiting[:size]
            waiting = waiting[size:]


def _nearest(targets: np.ndarray, present: np.ndarray, rim: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Rings of known pixels round the targets, while there is room. The rim of a gap screens what lies behind it."""
    alternate = np.add.outer(np.arange(SIDE), np.arange(SIDE)) % 2 == 0
    reached = dilate(targets)
    sources = present & reached

    def add_if_room(ring: np.ndarray) -> None:
        more = sources | ring
        fits = (_counts(more) <= room) | ~sources.any(axis=(1, 2))
        sources[fits] = more[fits]

    reached = dilate(reached)
    add_if_room(reached & present & (rim | alternate))
    add_if_room(reached & present)
    far = rim & alternate
    for width in _FAR_RINGS:
        reached = dilate(reached, width)
        add_if_room(reached & far)
    lonely = ~sources.any(axis=(1, 2))
    sources[lonely] = rim[lonely]
    return sources


_ROW, _COLUMN = np.divmod(np.arange(SIDE**2, dtype=np.float32), SIDE)
_FROM = np.column_stack([_ROW, _COLUMN, _ROW**2 + _COLUMN**2, np.ones_like(_ROW)])
_TO = np.column_stack([-2 * _ROW, -2 * _COLUMN, np.ones_like(_ROW), _ROW**2 + _COLUMN**2])


def distances(first: Listing, second: Listing) -> np.ndarray:
    """(pattern, first, second). |a − b|² = |a|² − 2a·b + |b|² is one matrix product, and exact for small integers."""
    squares = _FROM.take(first.places, axis=0) @ _TO.take(second.places, axis=0).swapaxes(1, 2)
    return np.sqrt(squares, out=squares)
