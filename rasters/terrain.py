"""Whether a raster looks like an elevation model. It decides how the dialog shows it, and never a value."""

from __future__ import annotations

import re

import numpy as np

from ..core.engine.windows import spread_windows
from .profile import spatial_reference
from .raster import VALID, Raster

_NAMED = re.compile(
    r"(?<![a-z])(dem|dtm|dsm|dgm|mnt)(?![a-z])|elev|height|altitude|terrain|topo|bathy|srtm|gdem|nasadem|gebco|aw3d"
    r"|\.(hgt|dt[012])$",
    re.IGNORECASE,
)
_LENGTH = re.compile(r"m|met(er|re)s?|ft|foot|feet", re.IGNORECASE)
_HEIGHTS = -11_000, 9_000  # metres, on Earth
_LEAST_RELIEF = 10  # metres; an index or a reflectance spans less
_SHORT_LAG, _LONG_LAG = 2, 8
_CONTINUING = 2.3  # a slope goes on, so steps grow with the lag: 4 times on a plane, and under 2 times in imagery
_SAMPLE_SIDE, _SAMPLES = 256, 4


def is_terrain(raster: Raster) -> bool:
    if raster.shape[0] > 1 or raster.profile.is_palette:
        return False
    band, crs = raster.profile.bands[0], raster.profile.grid.crs
    if band.unit:
        return bool(_LENGTH.fullmatch(band.unit))
    file_name = re.split(r"[/\\]", raster.name)[-1]
    if _NAMED.search(band.name) or _NAMED.search(file_name) or (crs and spatial_reference(crs).IsCompound()):
        return True
    return raster.profile.dtype.kind != "u" and _slopes_continue(raster)


def _slopes_continue(raster: Raster) -> bool:
    parts = map(raster.read, spread_windows(raster.shape, _SAMPLE_SIDE, _SAMPLES))
    images = [np.where(part.flags[0] == VALID, part.values[0], np.nan).astype(float) for part in parts]

    def usual_step(lag: int) -> float:
        steps = np.concatenate([(each[lag:] - each[:-lag]).ravel() for image in images for each in (image, image.T)])
        return np.nansum(np.abs(steps)) / max(np.count_nonzero(~np.isnan(steps)), 1)

    if usual_step(_LONG_LAG) <= _CONTINUING * usual_step(_SHORT_LAG):
        return False
    heights = np.concatenate([image[~np.isnan(image)] for image in images])
    return bool(_HEIGHTS[0] < heights.min() < heights.max() - _LEAST_RELIEF and heights.max() < _HEIGHTS[1])
