"""Cuts a kriging task into small tiles, and chooses the known pixels from which each is estimated.

The masks of many windows are held as *bits*: (window, row) integers, in which bit c stands for column c.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.gaps import dilate

TILE = 16  # larger tiles need larger systems, and smaller ones more of them
MARGIN = 12  # round a tile; it reaches across the widest gap of Landsat 7, 14 pixels, from all but its very edge
SIDE = TILE + 2 * MARGIN  # of a tile's window. A "place" is an index into that window, flattened.
_SOURCES = 76  # for a tile that has to pay for its own system; the cost grows with the cube
_SHARED_SOURCES = 240  # for a pattern that recurs: two full rows on each side of several lost lines
_SHARING_TILES = 8  # a pattern must recur this often to pay for the larger system
_ENTRIES = 300_000  # covariances formed at once, few enough to stay in the processor's cache
_OUTER_RING = 3  # the width of the third ring of sources, in which every other pixel of the rim serves
_BITS = np.dtype("<u8")
_ONE = np.uint64(1)
_WHOLE = np.full(SIDE, 2**SIDE - 1, _BITS)
_INNER = np.pad(np.full(TILE, (2**TILE - 1) << MARGIN, _BITS), MARGIN)
_ALTERNATE = np.resize(np.array([int("01" * (SIDE // 2), 2), int("10" * (SIDE // 2), 2)], _BITS), SIDE)
_BITS_IN_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)


@dataclass(frozen=True)
class Listing:
    """Places for each pattern, padded to one length. Arrays are (pattern, place)."""

    places: np.ndarray
    real: np.ndarray  # False in the padding

    @classmethod
    def of(cls, chosen: np.ndarray) -> Listing:
        """From the bits of each pattern, none of them empty."""
        mask = np.unpackbits(_bytes(chosen), bitorder="little").view(bool)
        patterns, places = np.divmod(np.flatnonzero(mask), SIDE**2)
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
    missing = _windows(wanted) & _INNER
    tiles = np.nonzero(missing.any(axis=2))
    tile_rows, tile_columns = tiles
    if not len(tile_rows):
        return
    present, missing = _windows(known)[tiles], missing[tiles]
    keys = np.hstack([present, missing[:, MARGIN:-MARGIN]])
    _, first, pattern_of, members = np.unique(
        keys.view(f"V{keys[0].nbytes}").ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    origins = (tile_rows * TILE - MARGIN) * known.shape[1] + tile_columns * TILE - MARGIN
    origins = origins[np.argsort(pattern_of.ravel(), kind="stable")]
    starts = np.cumsum(members) - members  # of each pattern's tiles in `origins`

    targets = missing[first]
    rim = _windows(known & dilate(~known))[tile_rows[first], tile_columns[first]]
    room = np.where(members < _SHARING_TILES, _SOURCES, _SHARED_SOURCES)
    sources = _nearest(targets, present[first], rim, room)
    for patterns in _alike(members, _counts(sources)):
        own_tiles = starts[patterns, None] + np.arange(members[patterns[0]])
        yield Batch(origins[own_tiles], Listing.of(sources[patterns]), Listing.of(targets[patterns]))


def _windows(mask: np.ndarray) -> np.ndarray:
    """The bits of every tile's window, as (tile row, tile column, row); 0 beyond the edge."""
    rows, columns = mask.shape
    spare = 8 * _BITS.itemsize - SIDE
    padded = np.pad(mask, ((MARGIN, MARGIN + -rows % TILE), (MARGIN, MARGIN + -columns % TILE + spare)))
    packed = np.packbits(padded, axis=1, bitorder="little")
    strips = sliding_window_view(packed, _BITS.itemsize, axis=1)[:, :: TILE // 8].copy().view(_BITS)[..., 0]
    return sliding_window_view(strips, SIDE, axis=0)[::TILE] & _WHOLE


def _bytes(bits: np.ndarray) -> np.ndarray:
    """(window, row, byte), without the bytes that lie beyond a window."""
    return np.ascontiguousarray(bits).view(np.uint8).reshape(*bits.shape, -1)[..., : SIDE // 8]


def _counts(bits: np.ndarray) -> np.ndarray:
    return _BITS_IN_BYTE.take(_bytes(bits)).sum(axis=(1, 2), dtype=np.int32)


def _grown(bits: np.ndarray, steps: int = 1) -> np.ndarray:
    for _ in range(steps):
        wider = bits | bits << _ONE | bits >> _ONE
        bits = wider.copy()
        bits[:, 1:] |= wider[:, :-1]
        bits[:, :-1] |= wider[:, 1:]
    return bits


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


def _facing(start: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The known pixels in `start`, and the first that its others meet along their rows and columns."""
    unknown, upright, level = ~present, start.copy(), start.copy()
    for _ in range(MARGIN - 1):
        moving = upright & unknown
        upright[:, 1:] |= moving[:, :-1]
        upright[:, :-1] |= moving[:, 1:]
        moving = level & unknown
        level |= moving << _ONE | moving >> _ONE
    return (upright | level) & present


def _nearest(targets: np.ndarray, present: np.ndarray, rim: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Both sides of each gap, and then rings round the targets while there is room. The rim screens what is behind it.

    Two tiles that share a gap must each see its far side, or they meet in a seam.
    """
    reached = _grown(targets)
    sources = _facing(reached, present)

    def add_if_room(ring: np.ndarray) -> None:
        more = sources | ring
        fits = (_counts(more) <= room) | ~sources.any(axis=1)
        sources[fits] = more[fits]

    reached = _grown(reached)
    add_if_room(reached & present & (rim | _ALTERNATE))
    add_if_room(reached & present)
    add_if_room(_grown(reached, _OUTER_RING) & rim & _ALTERNATE)
    lonely = ~sources.any(axis=1)
    sources[lonely] = rim[lonely]
    return sources


_ROW, _COLUMN = np.divmod(np.arange(SIDE**2, dtype=np.float32), SIDE)
_FROM = np.column_stack([_ROW, _COLUMN, _ROW**2 + _COLUMN**2, np.ones_like(_ROW)])
_TO = np.column_stack([-2 * _ROW, -2 * _COLUMN, np.ones_like(_ROW), _ROW**2 + _COLUMN**2])


def distances(first: Listing, second: Listing) -> np.ndarray:
    """(pattern, first, second). |a − b|² = |a|² − 2a·b + |b|² is one matrix product, and exact for small integers."""
    squares = _FROM.take(first.places, axis=0) @ _TO.take(second.places, axis=0).swapaxes(1, 2)
    return np.sqrt(squares, out=squares)
