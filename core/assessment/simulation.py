"""Seeded damage for clean rasters. Any window of it can be made alone, and comes out the same.

A kind of damage is a pattern (where it falls) and an effect (what it does there). To add one, append a recipe.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engine.options import Kind, band_indices, option
from ..engine.scene import Block, Scene, TransposedScene
from ..errors import ScanMendError
from ..lines.stripes import DetectorOptions
from . import damage_effects as effects
from . import damage_patterns as patterns
from .damage_plan import Plan

AQUA_BAND_6 = (1, 3, 4, 5, 9, 11, 12, 13, 14, 15, 16, 17, 18, 19)  # dead or noisy, as rows modulo 20
_AQUA_PERIOD = 20
_AQUA_BAND = 6  # counted from 1
_USUAL_PERIOD = 10  # that of MODIS at 1 km
_NOISY_SHARE = 0.15  # of the detectors, where the amount is the size of the noise


@dataclass(frozen=True)
class _Recipe:
    label: str
    amount: float  # by default
    pattern: Callable[[Plan], patterns.Pattern]
    effect: Callable[[Plan], effects.Effect] = effects.loss
    one_band: bool = False  # by default
    along_columns: bool = False  # by default, as a pushbroom draws them


# Processing stores a choice by its index, so only ever append.
_RECIPES = {
    "aqua-band6": _Recipe("Aqua's band 6", 0.7, patterns.detectors, one_band=True),
    "dead-detectors": _Recipe("Dead detectors", 0.2, patterns.detectors, one_band=True),
    "noisy-detectors": _Recipe("Noisy detectors", 0.5, patterns.detectors, effects.added_noise, one_band=True),
    "dropped-lines": _Recipe("Dropped lines", 0.04, patterns.lines),
    "detector-stripes": _Recipe("Detector stripes", 0.15, patterns.everywhere, effects.detector_responses),
    "column-stripes": _Recipe("Column stripes", 0.15, patterns.everywhere, effects.line_responses, along_columns=True),
    "slc-off": _Recipe("SLC-off wedges", 0.22, patterns.wedges),
    "pixels": _Recipe("Lost pixels", 0.01, patterns.pixels),
    "scratches": _Recipe("Scratches", 0.01, patterns.scratches),
    "clouds": _Recipe("Masked clouds", 0.105, patterns.clouds),
    "dropouts": _Recipe("Dense dropouts", 0.08, patterns.dropouts),
    "hot-pixels": _Recipe("Hot and cold pixels", 0.002, patterns.pixels_of_each_band, effects.spikes),
    "salt-and-pepper": _Recipe("Salt and pepper", 0.01, patterns.pixels_of_each_band, effects.extremes),
    "bad-blocks": _Recipe("Blocks of wrong values", 0.02, patterns.blocks, effects.garbage, one_band=True),
    "tilted-lines": _Recipe("Tilted bad lines", 0.02, patterns.tilted_lines, effects.scrambled, one_band=True),
    "noise-band": _Recipe("A band of noise", 1.0, patterns.everywhere, effects.drowned, one_band=True),
    "offset-lines": _Recipe("Single offset lines", 1.0, patterns.few_lines, effects.line_offsets, along_columns=True),
    "banding": _Recipe("Module banding", 0.25, patterns.everywhere, effects.module_offsets, along_columns=True),
    "varying-stripes": _Recipe("Varying stripes", 0.2, patterns.everywhere, effects.varying_offsets),
    "broken-stripes": _Recipe("Broken stripes", 0.8, patterns.stretches, effects.line_offsets),
    "crossed-stripes": _Recipe("Stripes both ways", 0.15, patterns.everywhere, effects.crossed_responses),
    "ripple": _Recipe("Ripple", 0.1, patterns.everywhere, effects.ripple),
}
KINDS = tuple(_RECIPES)
LABELS = {kind: recipe.label for kind, recipe in _RECIPES.items()}
LOSSES = tuple(kind for kind, recipe in _RECIPES.items() if recipe.effect is effects.loss)
USUAL_AMOUNTS = {kind: recipe.amount for kind, recipe in _RECIPES.items() if kind != "aqua-band6"}  # that one is fixed


@dataclass(frozen=True)
class ShapeOptions:
    amount: float | None = option(
        Kind.NUMBER,
        "Amount",
        "The share of pixels spoilt, or the size of stripes and noise over the band's spread. Each kind has a default.",
        minimum=0,
        maximum=1,
    )
    partial: bool = option(Kind.FLAG, "Partial", "Spoil only a stretch of each line.", advanced=True)
    angle: float = option(
        Kind.NUMBER,
        "Angle",
        "The tilt of SLC-off wedges, tilted lines and ripple in degrees, anticlockwise.",
        -9.0,
        minimum=-60,
        maximum=60,
        advanced=True,
    )


@dataclass(frozen=True)
class SimulationOptions(ShapeOptions, DetectorOptions):
    damage: str = option(Kind.CHOICE, "Damage", "The kind of damage.", KINDS[0], choices=KINDS)
    bands: tuple[int, ...] = option(
        Kind.BANDS,
        "Bands",
        "The bands to damage. By default all; for detectors, blocks, tilted lines and noise, band 6 or the last.",
    )
    seed: int = option(Kind.INTEGER, "Seed", "The same seed gives the same damage.", 0, minimum=0)
    detectors: tuple[int, ...] = option(
        Kind.INDICES, "Detectors", "The dead or noisy detectors, counted from 0. By default they are drawn at random."
    )


class Damage:
    """The damage that the options describe, ready to be laid on any block of the scene."""

    def __init__(self, scene: Scene, options: SimulationOptions) -> None:
        recipe, count = _RECIPES[options.damage], scene.shape[0]
        self.kind = options.damage
        self.loses = self.kind in LOSSES
        self.by_detector = recipe.pattern is patterns.detectors
        usual_bands = [min(_AQUA_BAND, count)] if recipe.one_band else []
        self.bands = band_indices(options.bands or usual_bands, count)
        self.period = _AQUA_PERIOD if self.kind == "aqua-band6" else options.period or _USUAL_PERIOD
        self._turned = options.direction == "columns" or (recipe.along_columns and options.direction == "auto")

        amount = recipe.amount if options.amount is None else options.amount
        rng = np.random.default_rng(options.seed)
        self.detectors = _chosen_detectors(options, self.period, amount, rng)
        shape = (TransposedScene(scene) if self._turned else scene).shape
        plan = Plan(
            scene, shape, amount, self.period, self.detectors, options.partial, options.angle, options.seed, rng
        )
        self._pattern = recipe.pattern(plan)
        self._effect = recipe.effect(plan)

    def apply(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The damaged values as floats, NaN where lost or not good, and the mask of the damage."""
        block = block.transposed() if self._turned else block
        values = block.floats(float)
        mask = np.zeros(values.shape, bool)
        for band in self.bands:
            mask[band] = self._pattern(block.window, band) & block.good[band]
            np.copyto(values[band], self._effect(values[band], block.window, band), where=mask[band])
        return (values.swapaxes(1, 2), mask.swapaxes(1, 2)) if self._turned else (values, mask)


def _chosen_detectors(options: SimulationOptions, period: int, amount: float, rng: np.random.Generator) -> list[int]:
    share = amount if options.damage == "dead-detectors" else _NOISY_SHARE
    drawn = sorted(rng.permutation(period)[: max(1, round(share * period))].tolist())
    detectors = list(AQUA_BAND_6 if options.damage == "aqua-band6" else options.detectors or drawn)
    if max(detectors) >= period:
        raise ScanMendError(f"Detector {max(detectors)} needs a period above it; set the period option.")
    return detectors
