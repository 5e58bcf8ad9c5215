"""Tells ground that chance has clouded on every date from ground that is not there, such as land in a sea product.

The clouds of different dates have edges of their own, so just beside a patch that they all happen to cover, only one
date or so is clear. Beside a coast, the dates all come into view at once.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..engine.jobs import Job
from ..engine.scene import Scene
from ..engine.windows import READ_VALUES, Window
from ..nodata.collar import Collar
from .survey import Survey

_FEW_PIXELS = 16  # a patch no larger has too short a rim to judge, and is filled
_SHARP_SHARE = 0.5  # of the way from one clear date to the usual number: a rim that goes further is no chance
_SHARP_DATES = 2.0  # nor is one that shows this many, however long the series


class Unseen:
    def __init__(self, scene: Scene, dates: np.ndarray, survey: Survey, reach: int, job: Job) -> None:
        """`scene` holds the survey's variables, and `dates` gives the date of each."""
        self._scene, self._reach, self._job = scene, reach, job
        self._date_starts = np.unique(dates, return_index=True)[1]
        counts = self._dates_seen(~np.isnan(survey.values))
        usual = counts.sum() / max(np.count_nonzero(counts), 1)
        self._sharp = min(1 + _SHARP_SHARE * max(usual - 1, 0), _SHARP_DATES)
        self._collar = Collar(lambda window: self._counts(window) == 0, scene.shape, job)

    def _dates_seen(self, good: np.ndarray) -> np.ndarray:
        counts = np.zeros(good.shape[1:], np.uint16)
        for date in np.split(good, self._date_starts[1:]):
            counts += date.any(axis=0)
        return counts

    def _counts(self, window: Window) -> np.ndarray:
        parts = []
        for strip in window.strips(self._scene.shape[0], READ_VALUES):
            self._job.check()
            parts.append(self._dates_seen(self._scene.read(strip).good))
        return np.vstack(parts)

    def by_chance(self, window: Window, unseen: np.ndarray) -> np.ndarray:
        """Those of the `unseen` pixels of `window` that are to be filled from their neighbours."""
        if not unseen.any():
            return unseen
        around = window.grown(self._reach) & Window.whole(self._scene.shape)
        counts = self._counts(around)
        if not counts.any():
            return np.zeros_like(unseen)
        patches, last = ndimage.label(counts == 0)
        rims = np.where(
            counts > 0, ndimage.grey_dilation(patches, footprint=ndimage.generate_binary_structure(2, 1)), 0
        )
        lengths = np.bincount(rims.ravel(), minlength=last + 1)
        gradual = np.bincount(rims.ravel(), counts.ravel(), last + 1) <= self._sharp * lengths
        small = np.bincount(patches.ravel()) <= _FEW_PIXELS
        chance, inner = gradual | small, window.within(around)
        chance[patches[inner][self._collar.mask(window, unseen)]] = False
        near = ndimage.distance_transform_edt(counts == 0)[inner] <= self._reach
        return unseen & chance[patches[inner]] & near
