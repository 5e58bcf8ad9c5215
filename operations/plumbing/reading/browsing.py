"""What a form needs to know of an input before any run."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from ....core.engine.jobs import Job
from ....core.errors import ScanMendError
from ..workspace import Workspace

_PRODUCT = re.compile(r"(\.zip|\.tar|\.tar\.gz|\.tgz|_MTL\.txt)$", re.IGNORECASE)
_RASTER = re.compile(r"\.(tiff?|jp2|img|nc|hdf|vrt)$", re.IGNORECASE)


def band_names(sources: Sequence[str], subdataset: str | None = None) -> list[str]:
    """Of a raster or product, and of any more that are stacked on it."""
    with Workspace(Job()) as workspace:
        rasters = [workspace.open(sources[0], subdataset), *map(workspace.open, sources[1:])]
        return [band.name for raster in rasters for band in raster.profile.bands]


def rasters_in(folder: str) -> list[str]:
    """The folder itself if it is one product; else the products in it; else its rasters."""
    if _opens(folder):
        return [folder]
    entries = sorted(path for path in Path(folder).iterdir() if not path.name.startswith("."))
    products = [path for path in entries if _PRODUCT.search(path.name) or (path.is_dir() and _opens(str(path)))]
    return [str(path) for path in products or (path for path in entries if _RASTER.search(path.name))]


def _opens(source: str) -> bool:
    try:
        band_names([source])
    except ScanMendError:
        return False
    return True
