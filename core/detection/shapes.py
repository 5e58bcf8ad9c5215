"""Sorts the empty pixels of a band by shape: a sensor loses slivers and specks, and people mask blobs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..numerics.gaps import dilate

_BLOB = 33  # a square this wide fits in no SLC-off gap
_WIDEST_GAP = 14  # pixels of 30 m, at the edge of a Landsat 7 scene
_BLOB_RIM = 3  # pixels round such squares that belong to the blob
_SLIVER_LENGTH = 24
_SLIVER_ELONGATION = 6
_SLIVER_FILL = 0.4  # of the rectangle with its moments; a wedge fills 0.5 or more
_SPECK_AREA = 3
_THREAD_LENGTH = 16
_THREAD_INTERIOR = 0.02  # the share of its pixels with no good neighbour
_HAIR_WIDTH = 1.5
_CRUMB_AREA = 200  # a cloud mask leaves many compact pieces smaller than this
_CRUMB_WIDTH = 2
_DUST_PER_CRUMB = 10
_POROUS = 0.6  # edges for each empty pixel, in the direction with fewer: 0.8 if 60% are lost at random; masks have 0.3
_LEAST_DROPOUT_SHARE = 0.1  # of lost pixels in clumps, from which all are called dropouts
_SOLID = 9  # among dense dropouts, a full square of this side is not chance
_LEVEL = 0.5  # degrees; level slivers are the ends of lost lines
_PARALLEL = 2  # degrees
_MOST_ANGLES = 200  # slivers whose angle is tried
_FEWEST_WEDGES = 3
_LEAST_WEDGE_SHARE = 0.2  # of the empty pixels
_WIDER = 1.3, 4  # a factor and a margin for wedges that are wider than those of the samples
_DASH = 2.5  # the elongation, or else the width, of the dashes that a wedge thins out into


class Pieces:
    """The connected pieces of a mask. Arrays are indexed by label, and 0 is the background."""

    def __init__(self, mask: np.ndarray) -> None:
        self._mask = mask
        self.labels, count = ndimage.label(mask, np.ones((3, 3)))
        # Moments are summed over the runs along rows, which are far fewer than the pixels.
        rows, edges = np.divmod(np.flatnonzero(np.diff(mask, prepend=False, append=False)), mask.shape[1] + 1)
        rows, starts, lengths = rows[::2], edges[::2], edges[1::2] - edges[::2]
        labels, middles = self.labels[rows, starts], starts + (lengths - 1) / 2
        self.area = np.bincount(labels, lengths, count + 1)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(labels, lengths * values, count + 1) / np.maximum(self.area, 1)

        y, x = rows - mean(rows)[labels], middles - mean(middles)[labels]
        yy, xx, xy = mean(y * y), mean(x * x + (lengths**2 - 1) / 12), mean(x * y)
        difference = np.hypot(xx - yy, 2 * xy)
        # The sides of the rectangle with the same second moments.
        self.length = np.sqrt(6 * (xx + yy + difference) + 1)
        self.width = np.sqrt(6 * np.maximum(xx + yy - difference, 0) + 1)
        self.angle = np.degrees(np.arctan2(-2 * xy, xx - yy) / 2)

    @property
    def slivers(self) -> np.ndarray:
        long = (self.length >= _SLIVER_LENGTH) & (self.length > _SLIVER_ELONGATION * self.width)
        return long & (self.area > _SLIVER_FILL * self.length * self.width)

    @property
    def specks(self) -> np.ndarray:
        return (self.area > 0) & (self.area <= _SPECK_AREA)

    @cached_property
    def threads(self) -> np.ndarray:
        """Scratches that cross are one piece, which is long but has no interior."""
        interior = np.bincount(self.labels[~dilate(~self._mask)], minlength=len(self.area))
        return (self.length >= _THREAD_LENGTH) & (interior < _THREAD_INTERIOR * self.area)

    @property
    def crumbs(self) -> np.ndarray:
        compact = ~self.threads & ~self.slivers & ~self.specks
        return compact & (self.area < _CRUMB_AREA) & (self.width > _CRUMB_WIDTH)

    def mask(self, chosen: np.ndarray) -> np.ndarray:
        """The pixels of the `chosen` pieces."""
        if chosen[1:].all():
            return self._mask
        return np.concatenate([[False], chosen[1:]])[self.labels]


def without_blobs(mask: np.ndarray, side: int) -> np.ndarray:
    """The mask less every part that a square of about this side fits in, and a little round those parts."""
    cores = ~dilate(np.pad(~mask, 1, constant_values=True), side // 2)[1:-1, 1:-1]  # the edge ends a gap too
    return mask & ~dilate(cores, side // 2 + _BLOB_RIM) if cores.any() else mask


@dataclass(frozen=True)
class Survey:
    """What kinds of sensor damage the empty pixels of a whole raster show."""

    wedge_angle: float | None = None  # degrees anticlockwise from the rows
    wedge_width: float = 0
    dusty: bool = False  # specks and scratches are damage, not the crumbs of a cloud mask
    porous: bool = False  # pixels are lost one by one, but so densely that they run together

    @classmethod
    def of(cls, masks: Sequence[np.ndarray], slc_off: bool = False) -> Survey:
        """From samples of the empty pixels that are not whole lines. `slc_off` says that there must be wedges."""
        masks = [without_blobs(mask, _BLOB) for mask in masks if mask.any()]
        if not masks:
            return cls(dusty=True)
        pieces = [Pieces(mask) for mask in masks]
        dust = sum(np.count_nonzero(each.specks | each.threads) for each in pieces)
        dusty = dust >= _DUST_PER_CRUMB * sum(np.count_nonzero(each.crumbs) for each in pieces)

        area = np.concatenate([each.area for each in pieces])
        angle = np.concatenate([each.angle for each in pieces])
        width = np.concatenate([each.width for each in pieces])
        tilted = np.concatenate([each.slivers for each in pieces]) & (np.abs((angle + 45) % 90 - 45) > _LEVEL)
        parallel = [
            tilted & (np.abs((angle - each + 90) % 180 - 90) < _PARALLEL) for each in angle[tilted][:_MOST_ANGLES]
        ]
        wedges = max(parallel, key=lambda each: area[each].sum(), default=tilted)
        if wedges.sum() >= _FEWEST_WEDGES and area[wedges].sum() >= _LEAST_WEDGE_SHARE * area.sum():
            return cls(float(angle[wedges][np.argmax(area[wedges])]), float(width[wedges].max()), dusty)
        if slc_off and area.any():  # too little of them is in view
            return cls(float(angle[np.argmax(area)]), _WIDEST_GAP, dusty)

        edges = min(sum(np.count_nonzero(np.diff(mask, axis=axis)) for mask in masks) for axis in (0, 1))
        return cls(dusty=dusty, porous=bool(edges > _POROUS * area.sum()))

    def sensor_damage(self, empty: np.ndarray, outside: np.ndarray) -> dict[str, np.ndarray]:
        """Masks by kind: wedges, or else scratches, specks and dropouts."""
        if self.wedge_angle is not None:
            return {"wedges": self._wedges(empty, outside)}
        kinds: dict[str, np.ndarray] = {}
        if self.dusty:
            pieces = Pieces(empty)
            scratches = pieces.threads | ((pieces.width < _HAIR_WIDTH) & ~pieces.specks)
            kinds = {"scratches": pieces.mask(scratches), "specks": pieces.mask(pieces.specks)}
        if self.porous:
            lost = without_blobs(empty, _SOLID)
            rest = lost & ~kinds["scratches"] & ~kinds["specks"] if kinds else lost
            if np.count_nonzero(rest) > _LEAST_DROPOUT_SHARE * np.count_nonzero(lost):
                return {"dropouts": lost}
            kinds["specks"] = kinds.get("specks", False) | rest
        return kinds

    def _wedges(self, empty: np.ndarray, outside: np.ndarray) -> np.ndarray:
        factor, margin = _WIDER
        pieces = Pieces(without_blobs(empty, int(factor * self.wedge_width) + margin))
        gaps = (pieces.length > _DASH * pieces.width) | (pieces.width < _DASH)
        if not gaps.all():  # a piece may have been cut short by the raster's edge or by the collar
            border = dilate(np.pad(outside, 1, constant_values=True))[1:-1, 1:-1]
            gaps[pieces.labels[border]] = True
        return pieces.mask(gaps)
