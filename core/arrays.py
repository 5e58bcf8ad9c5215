"""The public functions on arrays. Arrays are (band, row, column), and a mask is True where a pixel is bad."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .assessment.simulation import Damage, SimulationOptions
from .clouds.pair import screened_by_references
from .engine.calendar import CalendarOptions, Timeline, given_days
from .engine.estimating import DistanceOptions, Estimate, Estimator, Problem, repair_scene
from .engine.holes import with_small_holes_only
from .engine.jobs import Job
from .engine.options import build
from .engine.scene import ArrayScene
from .engine.windows import Window
from .errors import ScanMendError
from .lines.stripes import StripeOptions, make_destriper
from .methods import METHODS
from .numerics.blas import single_threaded_blas
from .quantity import Quantity, QuantityEstimator
from .quantity.classes import ClassFiller
from .series import SeriesOptions, check_series, make_filler


@single_threaded_blas()
def repair(
    values: np.ndarray,
    mask: np.ndarray | None = None,
    *,
    method: str = "auto",
    outside: np.ndarray | None = None,
    references: Sequence[np.ndarray] = (),
    training: np.ndarray | None = None,
    limits: tuple[float, float] | None = None,
    classes: bool = False,
    screen: bool = False,
    max_hole: int = 0,
    **options: Any,
) -> Estimate:
    """Estimates the pixels that are masked or NaN, neither filling nor learning from those `outside`.

    The result's `values` are floats, NaN where no estimate was made. With the auto method its `sigma` holds their
    standard errors. `references` have the same rows and columns. Estimates stay within `limits`, and values beyond
    them are outside. With `classes`, estimates are values that the band already has. With `screen`, the clouds that
    the mask missed are replaced too. A hole of over `max_hole` pixels is left. `options` are the method's, as in
    `scanmend.repair`.
    """
    if method not in METHODS:
        raise ScanMendError(f"There is no method {method!r} for arrays; choose one of {', '.join(METHODS)}.")
    limits = _checked_limits(limits)
    scene, chosen = _within(ArrayScene(values, mask, outside), limits), METHODS[method]
    others = [ArrayScene(each) for each in references]
    for name, given in (("reference", bool(others)), ("training", training is not None)):
        if given and name not in chosen.extras:
            raise ScanMendError(f"The {method} method cannot use a {name} array; leave it out.")
    if any(each.shape[1:] != scene.shape[1:] for each in others):
        raise ScanMendError(f"A reference must have the same rows and columns as the values, {scene.shape[1:]}.")
    depth = scene.shape[0]
    settings: object = build(chosen.options, options)
    problem = Problem(scene, range(depth), Job(), others, None if training is None else ArrayScene(training))
    if classes:
        _require_auto(method)
        _refuse_screening(screen)
        reach = build(DistanceOptions, options).max_distance
        return repair_scene(with_small_holes_only(problem, max_hole, partial(ClassFiller, depth=depth, reach=reach)))
    quantity = Quantity(depth, [limits] * depth, may_rescale=method == "auto")
    make = partial(QuantityEstimator, make=lambda each: chosen.estimator(each, settings), quantity=quantity)
    screened = partial(screened_by_references, make=make, replaces=screen)
    return repair_scene(with_small_holes_only(problem, max_hole, screened))


@single_threaded_blas()
def fill_series(
    values: np.ndarray,
    mask: np.ndarray | None = None,
    *,
    outside: np.ndarray | None = None,
    dates: Sequence[Any] | None = None,
    every: int = 0,
    limits: tuple[float, float] | None = None,
    classes: bool = False,
    **options: Any,
) -> Estimate:
    """Fills a (date, row, column) or (date, band, row, column) series. The result is as for `repair`, in that shape.

    `dates` are dates, or texts such as '2020-01-31', in any order. With `every`, the result has a date every so many
    days from the earliest on, in place of those given.
    """
    shape = np.shape(values)
    if len(shape) not in (3, 4):
        raise ScanMendError(f"Received an array shaped {shape}; pass (date, row, column) or (date, band, row, column).")
    depth, limits = shape[1] if len(shape) == 4 else 1, _checked_limits(limits)
    calendar = build(CalendarOptions, {"dates": None if dates is None else list(dates), "every": every})
    settings = build(SeriesOptions, {**options, "whole_dates": True} if calendar.every else options)
    check_series(settings, shape[0])
    timeline = Timeline.of(given_days(calendar.dates, shape[0]) if calendar.dates else None, shape[0], calendar.every)
    given = ArrayScene(np.reshape(values, (-1, *shape[-2:])), _flattened(mask, shape), _flattened(outside, shape))
    scene = _in_time(_within(given, limits), timeline, depth)
    problem = Problem(scene, range(scene.shape[0]), Job())

    def make(problem: Problem) -> Estimator:
        if classes:
            _require_auto(settings.method)
            if settings.draw:
                raise ScanMendError("Classes cannot be drawn at random; leave out the draw option.")
            return ClassFiller(problem, depth, settings.max_distance, settings.whole_dates)
        quantity = Quantity(depth, [limits] * depth, may_rescale=settings.method == "auto")
        return make_filler(problem, depth, settings, timeline.days, quantity)

    result = repair_scene(with_small_holes_only(problem, settings.max_hole, make))
    steps = timeline.calendar if calendar.every else timeline.steps
    result = result.part(_bands_at(steps, depth), Window.whole(shape).index)
    result.values = result.values.reshape(-1, *shape[1:])
    if result.sigma is not None:
        result.sigma = result.sigma.reshape(-1, *shape[1:])
    if result.suspicion is not None:
        result.suspicion = result.suspicion.reshape(-1, *shape[1:])
    return result


@single_threaded_blas()
def destripe(values: np.ndarray, mask: np.ndarray | None = None, **options: Any) -> np.ndarray:
    """The values as floats without their stripes. Masked pixels stay out of the statistics, and unchanged."""
    scene = ArrayScene(values, mask)
    destriper = make_destriper(scene, range(scene.shape[0]), build(StripeOptions, options), Job())
    return scene.block.values - destriper.stripes(scene.block)


def simulate(values: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """The values as floats with damage, NaN where lost, and the mask of the damaged pixels."""
    scene = ArrayScene(values)
    return Damage(scene, build(SimulationOptions, options)).apply(scene.block)


def _checked_limits(limits: tuple[float, float] | None) -> tuple[float, float]:
    if limits is None:
        return -np.inf, np.inf
    if np.shape(limits) != (2,) or not limits[0] < limits[1]:
        raise ScanMendError(f"Received the limits {limits!r}; pass the least value and then the greatest.")
    return limits


def _require_auto(method: str) -> None:
    if method != "auto":
        raise ScanMendError(f"The {method} method cannot fill classes; leave the method out.")


def _refuse_screening(screen: bool) -> None:
    if screen:
        raise ScanMendError("Classes cannot be screened for missed clouds; leave out the screen option.")


def _within(scene: ArrayScene, limits: tuple[float, float]) -> ArrayScene:
    block = scene.block
    codes = block.good & ((block.values < limits[0]) | (block.values > limits[1]))
    return ArrayScene(block.values, block.bad, block.outside | codes) if codes.any() else scene


def _flattened(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray | None:
    """A mask of a (date, band, row, column) series, which may lack the bands, as (date × band, row, column)."""
    if mask is None or len(shape) == 3:
        return mask
    try:
        return np.broadcast_to(np.expand_dims(mask, 1) if np.ndim(mask) == 3 else mask, shape).reshape(-1, *shape[2:])
    except ValueError:
        raise ScanMendError(
            f"Received a mask shaped {np.shape(mask)}; pass one shaped {shape}, or without bands."
        ) from None


def _bands_at(steps: np.ndarray, depth: int) -> list[int]:
    return np.add.outer(steps * depth, np.arange(depth)).ravel().tolist()


def _in_time(scene: ArrayScene, timeline: Timeline, depth: int) -> ArrayScene:
    """The dates in order, with wholly bad ones between them where the calendar has more."""
    bands, block = _bands_at(timeline.steps, depth), scene.block
    if bands == list(range(len(timeline) * depth)):
        return scene
    shape = (len(timeline) * depth, *block.window.shape)
    values, bad = np.zeros(shape, block.values.dtype), np.ones(shape, bool)
    outside = np.tile(block.outside.reshape(-1, depth, *shape[1:]).all(axis=0), (len(timeline), 1, 1))
    values[bands], bad[bands], outside[bands] = block.values, block.bad, block.outside
    return ArrayScene(values, bad, outside)
