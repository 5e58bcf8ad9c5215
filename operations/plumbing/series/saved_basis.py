"""A Karhunen–Loève basis as a raster: the mean and then each function, with as many bands as a date has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ....core.engine.estimating import Estimator, Problem
from ....core.engine.windows import Window, cell_size
from ....core.errors import ScanMendError
from ....core.methods.karhunen_loeve.series import SavedBasisSeries
from ....rasters.aligning import AlignedScene
from ....rasters.profile import Grid
from ....rasters.raster import Raster
from ..workspace import Workspace
from .members import Series

BASIS_VERSION = 1
_VERSION_TAG, _DEPTH_TAG = "SCANMEND_BASIS_VERSION", "SCANMEND_BASIS_BANDS"


def open_basis(raster: Raster, series: Series, grid: Grid, problem: Problem, rank: int) -> Estimator:
    tags = raster.profile.tags
    if not (tags.get(_VERSION_TAG, "").isdigit() and tags.get(_DEPTH_TAG, "").isdigit()):
        raise ScanMendError(f"{raster.name} is not a saved basis; make one with the save-basis option.")
    if int(tags[_VERSION_TAG]) > BASIS_VERSION:
        raise ScanMendError(
            f"{raster.name} is a basis of format {tags[_VERSION_TAG]}, from a newer ScanMend; upgrade to use it."
        )
    depth = int(tags[_DEPTH_TAG])
    is_one_image = len(series.members) == 1 and depth == series.band_count
    if not raster.profile.grid.matches(grid) or not (depth == series.depth or is_one_image):
        raise ScanMendError(
            f"The basis {raster.name} is for {depth} bands on {raster.profile.grid}; give images like those."
        )
    return SavedBasisSeries(problem, depth, AlignedScene(raster, grid), rank)


def save_basis(filler: Any, series: Series, grid: Grid, path: str, workspace: Workspace) -> None:
    """`filler` is the kl method's."""
    functions = ["mean", *(f"function {number}" for number in range(1, filler.basis_size + 1))]
    names = [f"{function}, band {band + 1}" for function in functions for band in range(series.depth)]
    profile = replace(series.model.source.profile.companion(np.float32, np.nan, names), grid=grid)
    profile = profile.tagged(**{_VERSION_TAG: str(BASIS_VERSION), _DEPTH_TAG: str(series.depth)})
    scene = filler.problem.scene
    output = workspace.create(path, profile, scene.shape[0])
    workspace.job.quiet().stream(
        lambda window: (window, filler.basis(scene.read(window)).reshape(-1, *window.shape)),
        Window.whole(scene.shape).split(cell_size(scene.shape[0])),
        lambda done: output.write(*done),
    )
