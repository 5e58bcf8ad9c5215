"""Fills wide voids by a kriging that is fitted to the raster: smooth ground is continued, and rough ground averaged.

Another model of the same ground lends its shape. Only the difference from it is kriged, so the fill joins the rim.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...engine.estimating import Problem
from ...engine.jobs import Memo
from ...engine.scene import Block
from ...engine.windows import Window
from ...numerics.gaps import dilate, smooth_fill
from ...stats.choosing import Choice, choose
from ...stats.covariance import Covariance
from ...stats.kriging import DEEP, LINEAR, wide_parts
from ...stats.wide_tiles import REACH, krige_wide
from .draft import Draft, Route, Units
from .guides import find_samples

_SMOOTH_POWER = 1.5  # from here on, the linear variogram creases even a small void
_SMALL_DEPTH = 2  # pixels
_USUAL_DEPTH = 0.9  # the quantile of the voids' depths for which the covariance is chosen
_BLURS = (1, 2, 4)  # pixels; with these copies of a second model, regression can sharpen it or calm its noise
_SAME_GROUND = 0.8  # the least correlation with a second model
_INTACT = 0.1  # of a sample


class WideVoids:
    def __init__(self, problem: Problem, units: Units, reach: int) -> None:
        self._problem, self._units, self._memo = problem, units, Memo()
        self.reach = max(reach, REACH)

    def among(self, known: np.ndarray, voids: np.ndarray) -> np.ndarray:
        """(row, column): the `voids` that are its business."""
        single = self._problem.scene.shape[0] == 1
        if single and (small := wide_parts(known, voids, _SMALL_DEPTH)).any() and (self._models() or self._is_smooth()):
            return small
        return wide_parts(known, voids, DEEP)

    def _is_smooth(self) -> bool:
        covariance = self._covariance()
        return covariance.power > _SMOOTH_POWER or covariance.reach > 0

    def fill_from_second_model(self, draft: Draft, wanted: np.ndarray) -> np.ndarray:
        """Returns the pixels that it has filled."""
        window, done = draft.block.window, np.zeros(wanted.shape, bool)
        for index, choice in self._models():
            other = self._problem.references[index].read(window)
            if not (wanted & ~done & other.good[0]).any():
                continue
            shape = np.tensordot(choice.slopes, self._guides(other), 1)[None]
            # A void that the model covers only in part is still filled as one, or it would have a scarp.
            labels = ndimage.label(wanted & ~done)[0]
            own = np.isin(labels, np.unique(labels[other.good[0] & (labels > 0)]))
            difference = draft.values - shape
            kriged = self._krige(difference, draft.known, own, window, choice.covariance)
            draft.values[:, own] = shape[:, own] + kriged
            draft.routes[Route.MODELLED] = draft.routes.get(Route.MODELLED, False) | (
                draft.routes[Route.SPATIAL] & own & other.good
            )
            draft.routes[Route.SPATIAL] &= ~draft.routes[Route.MODELLED]
            done |= own
        return done

    def fill(self, draft: Draft, wanted: np.ndarray) -> None:
        if wanted.any():
            draft.values[:, wanted] = self._krige(
                draft.values, draft.known, wanted, draft.block.window, self._covariance()
            )

    def _krige(
        self, values: np.ndarray, known: np.ndarray, wanted: np.ndarray, window: Window, covariance: Covariance
    ) -> np.ndarray:
        return krige_wide(values, known, wanted, window, covariance, self._problem.job.check, reach=self.reach)

    def _samples(self) -> tuple[list[Block], float]:
        """Blocks with voids, and how deep those are."""

        def voids_in(block: Block) -> np.ndarray:
            return block.bad.any(axis=0) & ~block.good.any(axis=0)

        def find() -> tuple[list[Block], float]:
            blocks = find_samples(self._problem, lambda block: voids_in(block).any() and block.good.mean() > _INTACT)
            depths = [ndimage.distance_transform_edt(~block.good.any(axis=0))[voids_in(block)] for block in blocks]
            return blocks, float(np.quantile(np.concatenate(depths), _USUAL_DEPTH)) if blocks else 0

        return self._memo.get("samples", find)

    def _covariance(self) -> Covariance:
        def fit() -> Covariance:
            blocks, depth = self._samples()
            images = [self._units.standardise(block) for block in blocks]
            alive = np.any([block.good.mean(axis=(1, 2)) > block.good.any(axis=0).mean() / 2 for block in blocks], 0)
            choice = (
                blocks and alive.any() and choose([each[alive] for each in images], depth, 0, self._problem.job.check)
            )
            return choice.covariance if choice else LINEAR

        return self._memo.get("covariance", fit)

    def _models(self) -> list[tuple[int, Choice]]:
        """The references that are models of the same ground, in the user's order."""

        def fit() -> list[tuple[int, Choice]]:
            single = [index for index, each in enumerate(self._problem.references) if each.shape[0] == 1]
            fits = [(index, self._fit_model(index)) for index in single if self._problem.scene.shape[0] == 1]
            return [(index, choice) for index, choice in fits if choice]

        return self._memo.get("models", fit)

    def _fit_model(self, index: int) -> Choice | None:
        (blocks, depth), samples = self._samples(), []
        for block in blocks:
            other = self._problem.references[index].read(block.window)
            samples.append(
                np.vstack([self._units.standardise(block), np.where(other.good, self._guides(other), np.nan)])
            )
        pairs = np.hstack([np.zeros((2, 0)), *(each[:2].reshape(2, -1) for each in samples)])
        pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
        if not (pairs.size and np.ptp(pairs, axis=1).all() and np.corrcoef(pairs)[0, 1] > _SAME_GROUND):
            return None
        return choose(samples, depth, len(samples[0]) - 1, self._problem.job.check)

    def _guides(self, other: Block) -> np.ndarray:
        """(guide, row, column): a second model in the raster's own units, its detail at each blur, and its slopes."""
        image = self._units.standardise(other).astype(float)
        holes = np.isnan(image[0])
        if holes.any():
            near = holes & dilate(~holes, self.reach)
            image = smooth_fill(image)
            image[:, near] = self._krige(image, ~holes, near, other.window, self._covariance())
        details = [image[0] - ndimage.gaussian_filter(image[0], blur, mode="nearest") for blur in _BLURS]
        slopes = [ndimage.gaussian_filter(image[0], 1, order, mode="nearest") for order in ((0, 1), (1, 0))]
        return np.array([image[0], *details, *slopes])
