"""The cubic fits to one other band that Gladkova and Bouali compare against: Wang's global and Rakwatin's local."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from ...engine.estimating import Estimate, Estimator, Method, Problem
from ...engine.jobs import Memo
from ...engine.options import Kind, option
from ...engine.scene import Block
from ...engine.windows import Window, cell_size
from ...errors import ScanMendError
from ...numerics.sampling import search_blocks, thin
from .interpolation import TemplateBandOptions, template_band

WANG = Polynomial([0.012396, 1.7948, -1.9458, 1.6032])  # MODIS band 6 from band 7 over snow: Bouali's equation (1)
_DEGREE = 3
_TERMS = _DEGREE + 1
_LEAST_PAIRS = 2 * _TERMS  # in a window; with fewer the cubic follows their noise
_RIDGE = (1e-14, 1e-9, 1e-9, 1e-9)  # for each power: solves a window of few distinct values, and spares its level
_BRIGHTEST = 2  # reflectance; snow under a low sun passes 1, but not this
_SAMPLE_BLOCKS, _SAMPLE_PAIRS = 16, 500_000  # for the global fit: from all over the scene, and ample for four terms


@dataclass(frozen=True)
class GlobalCubicOptions(TemplateBandOptions):
    published: bool = option(
        Kind.FLAG, "Published", "Use Wang's coefficients for snow, on the reflectance of the template.", advanced=True
    )


@dataclass(frozen=True)
class LocalCubicOptions(TemplateBandOptions):
    fit_window: int = option(
        Kind.INTEGER, "Fit window", "The side of the local cubic's window.", 31, minimum=5, maximum=301, advanced=True
    )


def local_cubic(values: np.ndarray, template: np.ndarray, wanted: np.ndarray, side: int) -> np.ndarray:
    """At each wanted pixel, a cubic in `template` fitted to the pairs in the window round it.

    Images are (row, column), NaN where unknown. The result has one value for each wanted pixel.
    """
    pairs = ~np.isnan(values) & ~np.isnan(template)
    if not pairs.any():
        return np.full(np.count_nonzero(wanted), np.nan)

    def window_means(images: list[np.ndarray]) -> np.ndarray:
        """(wanted pixel, image)"""
        return np.transpose([ndimage.uniform_filter(each, side, mode="constant")[wanted] for each in images])

    standard = (template - template[pairs].mean()) / (template[pairs].std() or 1)
    x, y = np.where(pairs, standard, 0), np.where(pairs, values, 0)
    powers = [pairs * 1.0]
    for _ in range(2 * _DEGREE):
        powers.append(powers[-1] * x)
    # The normal equations: Σⱼ mean(xⁱ⁺ʲ) · cⱼ = mean(y · xⁱ).
    moments = window_means(powers)
    system = moments[:, np.add.outer(range(_TERMS), range(_TERMS))] + np.diag(_RIDGE)
    right = window_means([y * power for power in powers[:_TERMS]])
    enough = np.rint(moments[:, 0] * side**2) >= _LEAST_PAIRS
    system[~enough] = np.eye(_TERMS)
    coefficients = np.linalg.solve(system, right[..., None])[..., 0]
    # A cubic runs wild beyond the data that it was fitted to, so it is held level there.
    low = ndimage.minimum_filter(np.where(pairs, x, np.inf), side)[wanted]
    high = ndimage.maximum_filter(np.where(pairs, x, -np.inf), side)[wanted]
    at = np.where(enough, np.clip(standard[wanted], low, high), np.nan)
    return np.polynomial.polynomial.polyval(at, coefficients.T, tensor=False)


class _Cubic(Estimator):
    """Predicts a band y from one template band x. Blocks and estimates are (band, row, column).

    ŷ = c₀ + c₁·x + c₂·x² + c₃·x³
    """

    why_left = "the template band has no data there, or there are too few good pixels to fit"

    def __init__(self, problem: Problem, options: TemplateBandOptions) -> None:
        super().__init__(problem, options)
        problem.require_other_bands("cubic")
        self._options = options

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate = Estimate.blank(block)
        for band in self.damaged_bands(block, area):
            if (other := self._template(block, band)) is not None:
                values, template = block.select([band, other]).floats(float)
                estimate.values[band][block.bad[band]] = self._predict(values, template, block.bad[band], band, other)
        return Estimate(estimate.values[area.within(block.window)])

    def _template(self, block: Block, band: int) -> int | None:
        return template_band(self._options, block, band)

    def _predict(self, values: np.ndarray, template: np.ndarray, bad: np.ndarray, band: int, other: int) -> np.ndarray:
        raise NotImplementedError


class _Local(_Cubic):
    """Rakwatin's: c minimises Σ (ŷ − y)² over the good pixels of a window round each bad one."""

    def __init__(self, problem: Problem, options: LocalCubicOptions) -> None:
        super().__init__(problem, options)
        self.halo = options.fit_window // 2

    def _predict(self, values: np.ndarray, template: np.ndarray, bad: np.ndarray, band: int, other: int) -> np.ndarray:
        return local_cubic(values, template, bad, 2 * self.halo + 1)


class _Global(_Cubic):
    """Wang's: c minimises Σ (ŷ − y)² over a sample of the whole scene, or is as he published it."""

    def __init__(self, problem: Problem, options: GlobalCubicOptions) -> None:
        super().__init__(problem, options)
        if options.published and not options.template:
            raise ScanMendError("Wang's coefficients apply to MODIS band 7; give its number as the template option.")
        self._published, self._memo = options.published, Memo()
        self._search = partial(search_blocks, problem.scene, size=cell_size(problem.scene.shape[0]), job=problem.job)

    def _template(self, block: Block, band: int) -> int | None:
        def for_the_scene() -> int | None:
            found = self._search(lambda each: (each.bad[band] & each.good.any(axis=0)).any(), count=1)
            return template_band(self._options, found[0], band) if found else None

        return self._memo.get(band, for_the_scene)

    def _predict(self, values: np.ndarray, template: np.ndarray, bad: np.ndarray, band: int, other: int) -> np.ndarray:
        if not self._published:
            return self._memo.get((band, other), partial(self._fit, band, other))(template[bad])
        scaling = self.problem.scaling or [(1, 0)] * self.problem.scene.shape[0]
        scale, offset = scaling[band]
        other_scale, other_offset = scaling[other]
        reflectance = template[bad] * other_scale + other_offset
        if np.count_nonzero(reflectance > _BRIGHTEST) > len(reflectance) / 2:
            raise ScanMendError(
                f"Band {other + 1} is not reflectance from 0 to 1; set its scale, or leave published off."
            )
        return (WANG(reflectance) - offset) / scale

    def _fit(self, band: int, other: int) -> Polynomial:
        blocks = self._search(lambda each: each.good[[band, other]].all(axis=0).any(), count=_SAMPLE_BLOCKS)
        if not blocks:
            return Polynomial([np.nan])
        pairs = np.hstack([each.values[[band, other]][:, each.good[[band, other]].all(axis=0)] for each in blocks])
        y, x = pairs[:, thin(np.arange(pairs.shape[1]), _SAMPLE_PAIRS)].astype(float)
        degree = min(_DEGREE, len(np.unique(x)) - 1)
        return Polynomial.fit(x, y, degree) if degree else Polynomial([y.mean()])


METHODS = (
    Method("global-cubic", "Wang's one cubic in another band.", GlobalCubicOptions, _Global, "classic"),
    Method("local-cubic", "Rakwatin's cubic in a sliding window.", LocalCubicOptions, _Local, "classic"),
)
