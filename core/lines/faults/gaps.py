"""Tells a sensor's losses from a mask, by asking which plain model predicts the empty pixels.

lines:    a gap goes on in one direction, and keeps its width
chance:   a lost pixel says no more of its neighbours than of pixels a little farther off
patches:  it says much of its neighbours in every direction, as in a masked cloud, a lake or a void
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...engine.scene import Block
from ...numerics.gaps import dilate, distances_to_good
from ..direction import Direction
from ..tilt import find_tilt

_WIDEST_WEDGE = 30  # pixels; Landsat 7's gaps reach 14, and 28 in the panchromatic band
_USUAL_WEDGE = 14
_ALONG = 20  # pixels, after which a gap is looked for again
_ASIDE = 5  # rows, where it would be only by chance
_LEAST_STRAIGHT = 0.2  # the share of the gaps that go on so; in masks it is below 0.05
_ENOUGH = 100  # columns of such gaps, or half of a narrow raster's
_WIDEST_SHARE = 0.99  # of the straight crossings give the wedges' width; a patch may be straight by chance
_WIDER = 1.3, 4  # a factor and a margin for wedges that are wider than those of the samples
_DASH = 4  # times its thickness: the least length of a piece of a wedge; a disc has 2.5
_THIN = 2  # pixels: the thickness of a scratch, or of the dashes that a wedge thins out into
_SHORTEST_SCRATCH = 16
_MOST_INTERIOR = 0.02  # the share of its pixels with no good neighbour
_SOLID = 9  # a full square of this side is not chance
_RIM = 3  # pixels round such squares that belong to their patch
_FARTHER = 4  # pixels
_MOST_CLUMPED = 0.15  # by which a neighbour of a pixel lost by chance is more likely lost than one farther off
_EXTREME = 0.12  # the share of a band's values that count as its lowest or highest
_JUMP = 3  # times the mean step between neighbours, which few steps in an image exceed
_FEWEST_FOR_BIAS = 30
_DENSE = 0.25  # the share of the pixels round a lost one that are lost too, from which they are called dropouts


@dataclass(frozen=True)
class GapModel:
    """What kinds of sensor damage the empty pixels of a whole raster show."""

    wedges: Direction | None = None
    wedge_width: float = 0
    scattered: bool = True  # specks and scratches are damage, not the crumbs of a mask
    declared: bool = True  # the file itself calls the pixels empty

    @classmethod
    def of(cls, samples: Sequence[Block], slc_off: bool = False) -> GapModel:
        """From samples of one band each, without its dropped lines. `slc_off` says that there must be wedges."""
        masks = [each.bad[0] for each in samples if each.bad.any()]
        if not masks:
            return cls()
        narrow = [_without_patches(mask, _WIDEST_WEDGE + 1) for mask in masks]
        for turned in (False, True):
            views = [mask.T if turned else mask for mask in narrow]
            slope = find_tilt([np.diff(view.astype(np.float32), axis=0) for view in views]).slope
            if not slope:
                continue
            widths, by_chance = (
                np.concatenate([_straight_widths(view, slope, aside) for view in views]) for aside in (0, _ASIDE)
            )
            straight = np.count_nonzero(widths) - np.count_nonzero(by_chance)
            if straight > max(_LEAST_STRAIGHT * len(widths), min(views[0].shape[1] / 2, _ENOUGH)):
                return cls(Direction(turned, slope), float(np.quantile(widths[widths > 0], _WIDEST_SHARE)))
        if slc_off:  # too little of them is in view
            return cls(Direction(), _USUAL_WEDGE)
        return cls(scattered=_lost_by_chance(masks) and not any(map(_follows_the_values, samples)))

    def sensor_damage(self, empty: np.ndarray, outside: np.ndarray) -> dict[str, np.ndarray]:
        """Masks by kind: wedges, or else scratches, specks and dropouts."""
        if self.wedges:
            return {"slc-off": self._wedges(empty, outside)}
        if not self.scattered:
            return {}
        lost = _without_patches(empty, _SOLID) & ~dilate(outside, _RIM)  # bands end raggedly at a collar
        if lost.any() and ndimage.uniform_filter(lost.astype(np.float32), _SOLID)[lost].mean() > _DENSE:
            return {"dropouts": lost}
        pieces = _Pieces(lost)
        scratches = pieces.mask(pieces.scratches)
        return {"scratches": scratches, "specks": lost & ~scratches}

    def _wedges(self, empty: np.ndarray, outside: np.ndarray) -> np.ndarray:
        factor, margin = _WIDER
        pieces = _Pieces(_without_patches(empty, int(factor * self.wedge_width) + margin))
        gaps = (pieces.length > _DASH * pieces.thickness) | (pieces.thickness < _THIN)
        if not gaps.all():  # a piece may have been cut short by the raster's edge or by the collar
            border = dilate(np.pad(outside, 1, constant_values=True))[1:-1, 1:-1]
            gaps[pieces.labels[border]] = True
        return pieces.mask(gaps)


class _Pieces:
    """The connected pieces of a mask. Arrays are indexed by label, and 0 is the background."""

    def __init__(self, mask: np.ndarray) -> None:
        self._mask = mask
        self.labels, count = ndimage.label(mask, np.ones((3, 3)))
        self.area = np.bincount(self.labels[mask], minlength=count + 1)
        boxes = ndimage.find_objects(self.labels)
        self.length = np.array([1, *(np.hypot(rows.stop - rows.start, run.stop - run.start) for rows, run in boxes)])
        self.thickness = self.area / self.length

    @property
    def scratches(self) -> np.ndarray:
        """Those that cross are one piece, which is long but has hardly any interior."""
        interior = np.bincount(self.labels[~dilate(~self._mask)], minlength=len(self.area))
        return (self.length >= _SHORTEST_SCRATCH) & (interior < _MOST_INTERIOR * self.area)

    def mask(self, chosen: np.ndarray) -> np.ndarray:
        """The pixels of the `chosen` pieces."""
        return self._mask if chosen[1:].all() else self._mask & chosen[self.labels]


def _without_patches(mask: np.ndarray, side: int) -> np.ndarray:
    """The mask less every part that a square of about this side fits in, and a little round those parts."""
    cores = ~dilate(np.pad(~mask, 1, constant_values=True), side // 2)[1:-1, 1:-1]  # the edge ends a gap too
    return mask & ~dilate(cores, side // 2 + _RIM) if cores.any() else mask


def _straight_widths(mask: np.ndarray, slope: float, aside: int) -> np.ndarray:
    """For each crossing of a gap: its width if both its sides go on along the slope, so many rows `aside`; else 0."""
    tops, bottoms = mask[1:] & ~mask[:-1], mask[:-1] & ~mask[1:]
    rows, columns = np.nonzero(tops)
    widths = distances_to_good(~mask, mask)[1][rows + 1, columns]
    closed = (widths <= _WIDEST_WEDGE) & (columns + _ALONG < mask.shape[1])
    rows, columns, widths = rows[closed], columns[closed], widths[closed]
    straight = np.ones(len(rows), bool)
    for sides, starts in ((tops, rows), (bottoms, rows + widths)):
        near = ndimage.maximum_filter1d(sides, 3, axis=0)
        for along in (_ALONG // 2, _ALONG):
            straight &= near[np.clip(starts + aside + round(slope * along), 0, len(near) - 1), columns + along]
    return widths * straight


def _lost_by_chance(masks: Sequence[np.ndarray]) -> bool:
    """Patches and scratches aside."""
    lost, together = 0, np.zeros((2, 2))
    for mask in masks:
        pieces = _Pieces(_without_patches(mask, _SOLID))
        rest = pieces.mask(~pieces.scratches)
        lost += np.count_nonzero(pieces.labels)
        for axis, view in enumerate((rest, rest.T)):
            together[axis] += [np.count_nonzero(view[lag:] & view[:-lag]) for lag in (1, _FARTHER)]
    return bool(np.min(together[:, 0] - together[:, 1]) <= _MOST_CLUMPED * lost)


def _follows_the_values(sample: Block) -> bool:
    """Whether pixels are empty where the band is lowest or highest, or where it may really have the nodata value."""
    values, good, lost = sample.floats(float)[0], sample.good[0], _without_patches(sample.bad[0], _SOLID)
    beside = values[dilate(lost) & good]
    steps = np.abs(np.diff(values))
    if len(beside) < _FEWEST_FOR_BIAS or np.isnan(steps).all():
        return False
    middle, everywhere = np.median(beside), values[good]
    extreme = max(np.mean(everywhere < middle), np.mean(everywhere > middle)) > 1 - _EXTREME
    return bool(extreme or abs(middle - float(sample.values[0][lost][0])) < _JUMP * np.nanmean(steps))
