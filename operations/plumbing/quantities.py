"""Sets up an estimator for the kind of values that a raster holds: measurements within bounds, or classes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...core.clouds.pair import screened_by_references
from ...core.engine.estimating import Estimator, Problem
from ...core.engine.holes import with_small_holes_only
from ...core.errors import ScanMendError
from ...core.quantity import ClassOptions, Quantity, QuantityEstimator
from ...core.quantity.classes import ClassFiller
from ...rasters.profile import Profile
from .reading.inputs import RasterScene
from .workspace import Workspace


def holds_classes(options: ClassOptions, profile: Profile) -> bool:
    """Whether the values are categories, and if so, that no option asks for what only measurements have."""
    if not (options.classes or profile.is_palette):
        return False
    asked = {"method": getattr(options, "method", "auto") != "auto"}
    asked |= {name: bool(getattr(options, name, None)) for name in ("uncertainty", "screen", "draw")}
    for name in (name for name, given in asked.items() if given):
        why = "are classes" if options.classes else "have a colour palette, so they are classes"
        raise ScanMendError(f"The values {why}, to which the {name} option does not apply; leave it out.")
    return True


def estimator_for(
    source: RasterScene,
    problem: Problem,
    make: Callable[[Problem], Estimator],
    options: Any,
    workspace: Workspace,
) -> Estimator:
    """For one raster. `options` are those of repair or restore, and `make` sets up their method."""
    if holds_classes(options, source.profile):
        classes = partial(ClassFiller, depth=source.shape[0], reach=options.max_distance)
        return with_small_holes_only(problem, options.max_hole, classes)
    limits = [storage.valid for storage in source.storage]
    quantity = Quantity(source.shape[0], limits, may_rescale=getattr(options, "method", "auto") == "auto")
    problem = replace(problem, wants_sigma=bool(options.uncertainty))
    measuring = partial(QuantityEstimator, make=make, quantity=quantity)
    screened = partial(screened_by_references, make=measuring, replaces=options.screen)
    return with_warnings_given(with_small_holes_only(problem, options.max_hole, screened), workspace)


def with_warnings_given(estimator: Estimator, workspace: Workspace) -> Estimator:
    for warning in estimator.warnings:
        workspace.warn(warning)
    return estimator
