"""What a form needs to know of an input before any run."""

from __future__ import annotations

from collections.abc import Sequence

from ....core.engine.jobs import Job
from ....rasters.sensors.folders import gather
from ..workspace import Workspace


def band_names(sources: Sequence[str], subdataset: str | None = None) -> list[str]:
    """Of a raster or product, and of any more that are stacked on it."""
    with Workspace(Job()) as workspace:
        rasters = [workspace.open(sources[0], subdataset), *map(workspace.open, sources[1:])]
        return [band.name for raster in rasters for band in raster.profile.bands]


def rasters_in(folder: str) -> list[str]:
    """What a command would take from the folder: its products or rasters, and their quality layers."""
    found = gather([folder])
    return [*found.data, *found.layers]
