"""What simulated damage does to the values that it falls on. Each function makes an Effect from a plan."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..engine.windows import Window
from .damage_plan import Plan

Effect = Callable[[np.ndarray, Window, int], np.ndarray]  # a band's (row, column) values, their window, the band

_RESPONSE_TERMS = np.array([1, 0.3, 0.05])  # the sizes of a detector's errors of offset, gain and curvature
_BEND_POWER = 1.5
_BEND_LIMIT = 4  # spreads from the mean, beyond which the response bends no further
_SPIKE_SIZE = 3, 8  # spreads
_GARBAGE_LEVEL = 0.05  # of the band's mean: a lost packet decodes to nearly nothing
_SCRAMBLED_SIZE = 1.5  # spreads
_SIGNAL_IN_NOISE = 0.05  # what is left of the scene in a band of noise
_MODULE_WIDTH = 48, 96  # lines
_WAVELENGTH = 150, 600  # pixels, over which a varying stripe swells and fades
_WAVES = 4  # summed for each varying stripe
_RIPPLE_WAVELENGTH = 6, 12  # pixels


def loss(plan: Plan) -> Effect:
    return lambda values, window, band: np.full(values.shape, np.nan)


def added_noise(plan: Plan) -> Effect:
    size = plan.amount * plan.levels.spread
    return lambda values, window, band: values + size[band] * plan.normal(window, band)


def spikes(plan: Plan) -> Effect:
    """Hot and cold in equal numbers."""
    spread, (least, most) = plan.levels.spread, _SPIKE_SIZE

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        draw = 2 * plan.uniform(window, _second_stream(plan, band)) - 1
        return values + spread[band] * np.copysign(least + (most - least) * np.abs(draw), draw)

    return effect


def extremes(plan: Plan) -> Effect:
    """Salt and pepper: the band's highest and lowest values."""
    levels = plan.levels

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        salt = plan.uniform(window, _second_stream(plan, band)) < 0.5
        return np.where(salt, levels.highest[band], levels.lowest[band])

    return effect


def garbage(plan: Plan) -> Effect:
    level = _GARBAGE_LEVEL * plan.levels.mean
    return lambda values, window, band: level[band] * plan.uniform(window, band)


def scrambled(plan: Plan) -> Effect:
    levels = plan.levels

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        return levels.mean[band] + _SCRAMBLED_SIZE * levels.spread[band] * plan.normal(window, band)

    return effect


def drowned(plan: Plan) -> Effect:
    levels = plan.levels

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        signal = _SIGNAL_IN_NOISE * (values - levels.mean[band])
        return levels.mean[band] + signal + plan.amount * levels.spread[band] * plan.normal(window, band)

    return effect


def detector_responses(plan: Plan) -> Effect:
    return _responses(plan, plan.period)


def line_responses(plan: Plan) -> Effect:
    return _responses(plan, plan.shape[1])


def crossed_responses(plan: Plan) -> Effect:
    """Detector stripes along the rows, and stripes with no period along the columns."""
    along_rows, along_columns = _responses(plan, plan.period), _responses(plan, plan.shape[2])

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        return along_columns(along_rows(values, window, band).T, window.transposed(), band).T

    return effect


def line_offsets(plan: Plan) -> Effect:
    """From half the amount to all of it, up or down."""
    lines = plan.shape[:2]
    return _offsets(plan, plan.rng.choice([-1, 1], lines) * plan.rng.uniform(0.5, 1, lines))


def module_offsets(plan: Plan) -> Effect:
    bands, rows, _ = plan.shape
    width = plan.rng.integers(*_MODULE_WIDTH)
    module = (np.arange(rows) + plan.rng.integers(width)) // width
    offsets = plan.rng.normal(size=(bands, module.max() + 1))[:, module]
    return _offsets(plan, offsets - offsets.mean(axis=1, keepdims=True))


def varying_offsets(plan: Plan) -> Effect:
    """Each line's offset is a sum of a few long waves."""
    size = plan.amount * plan.levels.spread * np.sqrt(2 / _WAVES)
    frequencies = 2 * np.pi / plan.rng.uniform(*_WAVELENGTH, (_WAVES, *plan.shape[:2], 1))
    phases = plan.rng.uniform(0, 2 * np.pi, frequencies.shape)

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        waves = np.cos(frequencies[:, band, window.rows] * window.columns + phases[:, band, window.rows])
        return values + size[band] * waves.sum(axis=0)

    return effect


def ripple(plan: Plan) -> Effect:
    """One plane wave, whose crests are tilted by the plan's angle."""
    size = plan.amount * plan.levels.spread * np.sqrt(2)
    frequency, tilt = 2 * np.pi / plan.rng.uniform(*_RIPPLE_WAVELENGTH), np.radians(plan.angle)

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        across = np.cos(tilt) * window.rows[:, None] + np.sin(tilt) * window.columns
        return values + size[band] * np.cos(frequency * across)

    return effect


def _second_stream(plan: Plan, band: int) -> int:
    """Random numbers that are independent of those that chose the band's pixels."""
    return plan.shape[0] + band


def _offsets(plan: Plan, offsets: np.ndarray) -> Effect:
    """`offsets` are (band, line), in units of the amount."""
    size = plan.amount * plan.levels.spread
    return lambda values, window, band: values + size[band] * offsets[band, window.rows, None]


def _responses(plan: Plan, period: int) -> Effect:
    """With z the value in spreads from the mean, a line's error is spread · (offset + gain · z + bend · |z|^1.5).

    The terms repeat after `period` lines, and the average line is true.
    """
    levels = plan.levels
    terms = plan.rng.normal(size=(len(_RESPONSE_TERMS), plan.shape[0], period))
    terms = (terms - terms.mean(axis=2, keepdims=True)) * plan.amount * _RESPONSE_TERMS[:, None, None]

    def effect(values: np.ndarray, window: Window, band: int) -> np.ndarray:
        offset, gain, bend = terms[:, band][:, window.rows % period, None]
        spread = levels.spread[band]
        standard = (values - levels.mean[band]) / np.where(spread, spread, 1)
        curve = np.minimum(np.abs(standard), _BEND_LIMIT) ** _BEND_POWER
        return values + spread * (offset + gain * standard + bend * curve)

    return effect
