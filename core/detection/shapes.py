"""Sorts the empty pixels of a band by shape: a sensor loses slivers and specks, and people mask blobs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..numerics.gaps import dilate

_BLOB = 33  # a square this wide fits in no SLC-off gap


class Pieces:
    """The connected pieces of a mask. Arrays are indexed by label, and 0 is the background."""

    def __init__(self, mask: np.ndarray) -> None:
        self.labels, count = ndimage.label(mask, np.ones((3, 3)))
        rows, columns = np.nonzero(mask)
        labels = self.labels[rows, columns]
        self.area = np.bincount(labels, minlength=count + 1)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(labels, values, count + 1) / np.maximum(self.area, 1)

        y, x = rows - mean(rows)[labels], columns - mean(columns)[labels]
        yy, xx, xy = mean(y * y), mean(x * x), mean(x * y)
        difference = np.hypot(xx - yy, 2 * xy)
        # The sides of the rectangle with the same second moments.
        self.length, self.width = (np.sqrt(6 * np.maximum(xx + yy + sign * difference, 0) + 1) for sign in (1, -1))
        self.angle = np.degrees(np.arctan2(-2 * xy, xx - yy) / 2)
        self.slivers = (
            (self.length >= 24) & (self.length > 6 * self.width) & (self.area > 0.4 * self.length * self.width)
        )
        self.specks = (self.area > 0) & (self.area <= 3)
        # Scratches that cross are one piece, which is long but fills little of its rectangle.
        inner = np.bincount(self.labels[~dilate(~mask)], minlength=count + 1)
        self.threads = (self.length >= 16) & (inner < 0.02 * self.area)


def without_blobs(mask: np.ndarray, side: int) -> np.ndarray:
    """The mask less every part that a square of about this side fits in, and a little round those parts."""
    cores = ~dilate(np.pad(~mask, 1, constant_values=True), side // 2)[1:-1, 1:-1]  # the edge ends a gap too
    return mask & ~dilate(cores, side // 2 + 3) if cores.any() else mask


@dataclass(frozen=True)
class Survey:
    """What kinds of sensor damage the empty pixels of a whole raster show."""

    wedge_angle: float | None = None  # degrees anticlockwise from the rows
    wedge_width: float = 0
    dusty: bool = False  # specks and scratches are damage, not the crumbs of a cloud mask

    @classmethod
    def of(cls, masks: Sequence[np.ndarray]) -> Survey:
        """From samples of the empty pixels that are not whole lines."""
        pieces = [Pieces(without_blobs(mask, _BLOB)) for mask in masks if mask.any()]
        if not pieces:
            return cls(dusty=True)
        area, angle, width, slivers, specks, threads = (
            np.concatenate([getattr(each, name) for each in pieces])
            for name in ("area", "angle", "width", "slivers", "specks", "threads")
        )
        crumbs = ~threads & ~slivers & ~specks & (area < 200) & (width > 2)
        dusty = bool(np.count_nonzero(specks | threads) >= 10 * np.count_nonzero(crumbs))
        slivers = slivers & (np.abs((angle + 45) % 90 - 45) > 0.5)  # level ones are the ends of lost lines
        parallel = [slivers & (np.abs((angle - each + 90) % 180 - 90) < 2) for each in angle[slivers][:200]]
        wedges = max(parallel, key=lambda each: area[each].sum(), default=slivers)
        if wedges.sum() < 3 or area[wedges].sum() < 0.2 * area.sum():
            return cls(dusty=dusty)
        return cls(float(angle[wedges][np.argmax(area[wedges])]), float(width[wedges].max()), dusty)

    def sensor_damage(self, empty: np.ndarray, border: np.ndarray) -> dict[str, np.ndarray]:
        """Masks by kind. `border` marks where a piece may have been cut short: the raster's edge and the collar."""
        wedged = self.wedge_angle is not None
        pieces = Pieces(without_blobs(empty, int(1.3 * self.wedge_width) + 4) if wedged else empty)
        kinds = {
            "scratches": (pieces.threads | (pieces.width < 1.5) & (pieces.area > 3)) & self.dusty,
            "specks": pieces.specks & self.dusty,
        }
        if wedged:
            cut = np.isin(np.arange(len(pieces.area)), pieces.labels[border])
            # Towards the middle of a scene a wedge thins out into dashes.
            gaps = (pieces.length > 2.5 * pieces.width) | (pieces.width < 2.5) | cut
            kinds = {"wedges": gaps & (pieces.area > 0)}
        return {kind: chosen[pieces.labels] for kind, chosen in kinds.items() if chosen.any()}
