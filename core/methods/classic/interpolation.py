"""Methods A to F of Haindl and Šimberová's comparison, after Bernstein and others. B is also NASA's baseline.

The papers treat one lost row. Here each works across the gap in whichever direction is shorter, at any width.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...engine.options import Kind, band_indices, option
from ...engine.scene import Block
from ...engine.windows import Window
from ...learning.predictors import choose_predictors
from ...numerics.gaps import Crossing, across_gaps, dilate

_PARABOLA = np.array([-3, 12, 17, 12, -3]) / 35  # gives the centre of the least-squares parabola through five values
_CORNER_REACH = 2  # pixels from good data: as far as the crossing of two lost lines reaches, and no wide hole


@dataclass(frozen=True)
class TemplateBandOptions:
    template: int = option(
        Kind.INTEGER,
        "Template",
        "The band that a template or cubic method follows; 0 takes the best correlated.",
        0,
        minimum=0,
    )


@dataclass(frozen=True)
class TemplateOptions(TemplateBandOptions, DistanceOptions):
    pass


def template_band(options: TemplateBandOptions, block: Block, band: int) -> int | None:
    if options.template:
        return band_indices([options.template], len(block.values))[0]
    return next(iter(choose_predictors(block, band, 1)), None)


def copy_neighbour(crossing: Crossing, values: np.ndarray) -> np.ndarray:
    """A: the nearer line, or the one before if both are as near."""
    before, after = crossing.ends(values)
    return np.where(crossing.up <= crossing.down, before, after)


def six_neighbours(crossing: Crossing, values: np.ndarray) -> np.ndarray:
    """C: linear between the means of three pixels on each side."""
    sides = np.array([crossing.ends(values, shift) for shift in (-1, 0, 1)])  # (shift, side, pixel)
    counts = np.count_nonzero(~np.isnan(sides), axis=0)
    before, after = np.nansum(sides, axis=0) / np.where(counts, counts, np.nan)
    return crossing.between(before, after)


def scaled_template(values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """The template, given the mean and spread of the damaged band where both are good."""
    both = ~np.isnan(values) & ~np.isnan(template)
    if not both.any():
        return np.full_like(values, np.nan)
    own, other = values[both], template[both]
    gain = own.std() / other.std() if other.std() else 0
    sign = -1 if np.dot(own - own.mean(), other - other.mean()) < 0 else 1
    return own.mean() + sign * gain * (template - other.mean())


def plain_template(crossing: Crossing, values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """D: the scaled template as it is."""
    return crossing.own(template)


def adjusted_template(crossing: Crossing, values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """E: D, plus its error on the lines before and after."""
    return crossing.own(template) + crossing.linear(values - template)


def quadratic_template(crossing: Crossing, values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """F: the centre of a least-squares parabola through five pixels across the gap, with D for the bad ones."""
    filled = np.where(np.isnan(values), template, values)
    five = np.array([crossing.own(filled, step) for step in range(-2, 3)])
    return _PARABOLA @ np.where(np.isnan(five), crossing.own(filled), five)


class _Across(Estimator):
    """Applies a `rule` to the good pixels that end each gap, u pixels before the bad one and d pixels after it.

        B: ŷ = y(−u) + (y(d) − y(−u)) · u / (u + d)

    A rule takes (row, column) images and gives a value for each bad pixel. Estimates are (band, row, column).
    """

    def __init__(self, rule: Callable[..., np.ndarray], problem: Problem, options: DistanceOptions) -> None:
        super().__init__(problem, options)
        self._rule, self._reach, self.halo = rule, options.max_distance, options.max_distance + 1

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate = Estimate.blank(block.crop(area))
        for band in self.damaged_bands(block, area):
            values, *others = self._images(block, band)
            values = across_gaps(self._rule, block.good[band], block.bad[band], self._reach, values, *others)
            # Where a lost row meets a lost column, the way across starts from the pixels just filled.
            corners = block.bad[band] & np.isnan(values) & dilate(block.good[band], _CORNER_REACH)
            if corners.any():
                values = across_gaps(self._rule, ~np.isnan(values), corners, self._reach, values, *others)
            estimate.values[band] = values[area.within(block.window)]
        return estimate

    def _images(self, block: Block, band: int) -> list[np.ndarray]:
        return list(block.select([band]).floats(float))


class _Template(_Across):
    """Gives the rule another band x too, scaled to the damaged band y.

    D: t = mean(y) ± std(y) / std(x) · (x − mean(x)), with the sign of their correlation
    E: ŷ = t + B(y − t)
    """

    why_left = "the template band has no data there, or no good pixel lies within the max-distance option"

    def __init__(self, rule: Callable[..., np.ndarray], problem: Problem, options: TemplateOptions) -> None:
        super().__init__(rule, problem, options)
        problem.require_other_bands("template")
        self._options = options

    def _images(self, block: Block, band: int) -> list[np.ndarray]:
        other = template_band(self._options, block, band)
        values, template = block.select([band, band if other is None else other]).floats(float)
        return [values, scaled_template(values, template)]


METHODS = (
    *(
        Method(name, help, DistanceOptions, partial(_Across, rule), "classic")
        for name, help, rule in (
            ("linear", "Interpolation across the gap (B).", Crossing.linear),
            ("copy", "The nearest line (A).", copy_neighbour),
            ("six-neighbours", "The three pixels on each side (C).", six_neighbours),
        )
    ),
    *(
        Method(name, help, TemplateOptions, partial(_Template, rule), "classic")
        for name, help, rule in (
            ("template", "Another band, rescaled (D).", plain_template),
            ("template-adjusted", "That, corrected from both sides (E).", adjusted_template),
            ("template-quadratic", "That, smoothed by a parabola (F).", quadratic_template),
        )
    ),
)
