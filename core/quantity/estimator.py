"""Runs any estimator on the scale that suits the quantity, and keeps its estimates within bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.estimating import Estimate, Estimator, Problem, Wrapper
from ..engine.options import Kind, option
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from .bounds import Bounds, evident_bounds
from .logarithm import LogScale, LogScene
from .survey import survey

_LOGARITHMIC = "The values spread by factors, so they were estimated on a logarithmic scale."
_LIKE_CLASSES = (
    "The raster looks like a map of classes, and estimates may fall between them. If it is one, set the classes option."
)


@dataclass(frozen=True)
class ClassOptions:
    classes: bool = option(
        Kind.FLAG,
        "Classes",
        "The values are categories, so gaps get classes that exist. A raster with a palette needs no such word.",
        advanced=True,
    )


@dataclass(frozen=True)
class Quantity:
    """What is stated of a scene's values."""

    depth: int  # variables; in a series, band b holds variable b modulo this
    limits: Sequence[tuple[float, float]] = ()  # for each variable, in stored units; infinite where not stated
    may_rescale: bool = True  # the published methods work on the values as they are


class QuantityEstimator(Wrapper):
    def __init__(self, problem: Problem, make: Callable[[Problem], Estimator], quantity: Quantity) -> None:
        """`make` sets up the estimator that does the work."""
        self._quantity, samples = quantity, survey(problem.scene, quantity.depth, problem.job)
        self._scaling = problem.scaling or [(1.0, 0.0)] * quantity.depth
        self._seen = [sample.values for sample in samples]
        if problem.training is not None and problem.training.shape[0] == quantity.depth:
            trained_on = survey(problem.training, quantity.depth, problem.job)
            self._seen = [np.concatenate([own, other.values]) for own, other in zip(self._seen, trained_on)]
        self._bounds = [self._bounds_of(variable, values) for variable, values in enumerate(self._seen)]
        self._scale = LogScale.if_fitting(samples, problem.scene.shape[0]) if quantity.may_rescale else None
        if self._scale is None:
            super().__init__(problem, make(problem))
        else:
            references = [_on_fitting_scale(each, problem) for each in problem.references]
            logs = replace(problem, scene=LogScene(problem.scene, self._scale), references=references, wants_sigma=True)
            super().__init__(problem, make(logs))
            self.remarks = [*self.remarks, _LOGARITHMIC]
        if all(each.looks_like_classes for each in samples):
            self.warnings = [*self.warnings, _LIKE_CLASSES]

    def estimate(self, block: Block, area: Window) -> Estimate:
        if self._scale is None:
            estimate = self.inner.estimate(block, area)
        else:
            estimate = self._scale.back(self.inner.estimate(self._scale.forward(block), area), block.values.dtype)
        for band in self.damaged_bands(block, area):
            self._confine(estimate.values[band], band % self._quantity.depth, block)
        return estimate

    def _bounds_of(self, variable: int, values: np.ndarray) -> Bounds:
        bounds = evident_bounds(values, *self._scaling[variable])
        return bounds.unless_given(self._quantity.limits[variable]) if self._quantity.limits else bounds

    def _confine(self, values: np.ndarray, variable: int, block: Block) -> None:
        bounds = self._bounds[variable]
        if not (np.fmin.reduce(values, axis=None) < bounds.low or np.fmax.reduce(values, axis=None) > bounds.high):
            return
        # The sample may have missed what this block shows.
        bands = slice(variable, None, self._quantity.depth)
        seen = np.concatenate([self._seen[variable], block.values[bands][block.good[bands]]])
        bounds = self._bounds_of(variable, seen)
        np.clip(values, bounds.low, bounds.high, out=values)


def _on_fitting_scale(reference: Scene, problem: Problem) -> Scene:
    bands = reference.shape[0]
    scale = LogScale.if_fitting(survey(reference, bands, problem.job), bands)
    return reference if scale is None else LogScene(reference, scale)
