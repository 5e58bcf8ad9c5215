"""The public functions on arrays. Arrays are (band, row, column), and a mask is True where a pixel is bad."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .assessment.simulation import Damage, SimulationOptions
from .engine.estimating import Estimate, Problem, repair_scene
from .engine.jobs import Job
from .engine.options import build
from .engine.scene import ArrayScene
from .errors import ScanMendError
from .methods import METHODS
from .numerics.blas import single_threaded_blas
from .series import SeriesOptions, make_filler
from .stripes import StripeOptions, make_destriper


@single_threaded_blas()
def repair(
    values: np.ndarray,
    mask: np.ndarray | None = None,
    *,
    method: str = "auto",
    outside: np.ndarray | None = None,
    references: Sequence[np.ndarray] = (),
    training: np.ndarray | None = None,
    **options: Any,
) -> Estimate:
    """Estimates the pixels that are masked or NaN, neither filling nor learning from those `outside`.

    The result's `values` are floats, NaN where no estimate was made. With the auto method its `sigma` holds their
    standard errors. `references` have the same rows and columns. `options` are the method's, as in `scanmend.repair`.
    """
    if method not in METHODS:
        raise ScanMendError(f"There is no method {method!r} for arrays; choose one of {', '.join(METHODS)}.")
    scene, chosen = ArrayScene(values, mask, outside), METHODS[method]
    others = [ArrayScene(each) for each in references]
    for name, given in (("reference", bool(others)), ("training", training is not None)):
        if given and name not in chosen.extras:
            raise ScanMendError(f"The {method} method cannot use a {name} array; leave it out.")
    if any(each.shape[1:] != scene.shape[1:] for each in others):
        raise ScanMendError(f"A reference must have the same rows and columns as the values, {scene.shape[1:]}.")
    problem = Problem(scene, range(scene.shape[0]), Job(), others, None if training is None else ArrayScene(training))
    return repair_scene(chosen.estimator(problem, build(chosen.options, options)))


@single_threaded_blas()
def fill_series(values: np.ndarray, mask: np.ndarray | None = None, **options: Any) -> Estimate:
    """Fills a (date, row, column) or (date, band, row, column) series. The result is as for `repair`, in that shape."""
    shape = np.shape(values)
    if len(shape) not in (3, 4):
        raise ScanMendError(f"Received an array shaped {shape}; pass (date, row, column) or (date, band, row, column).")
    if mask is not None and len(shape) == 4:
        mask = np.broadcast_to(mask[:, None] if np.ndim(mask) == 3 else mask, shape).reshape(-1, *shape[2:])
    scene = ArrayScene(values.reshape(-1, *shape[-2:]), mask)
    filler = make_filler(
        Problem(scene, range(scene.shape[0]), Job()), scene.shape[0] // shape[0], build(SeriesOptions, options)
    )
    result = repair_scene(filler)
    result.values = result.values.reshape(shape)
    if result.sigma is not None:
        result.sigma = result.sigma.reshape(shape)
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
