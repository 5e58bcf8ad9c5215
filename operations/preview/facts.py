"""What can be told of an input at a glance, and the task that it suggests."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.clouds.quality_layers import PLAIN
from ...core.engine.jobs import Job
from ...core.engine.options import build
from ...core.errors import ScanMendError
from ...rasters.sensors.names import layer_in
from ...rasters.source import short_name
from ...rasters.terrain import is_terrain
from ..fill_series import list_dates
from ..plumbing.reading.inputs import InputOptions, open_input
from ..plumbing.reading.mask_description import MaskDescription, describe_clouds, describe_mask
from ..plumbing.workspace import Workspace
from .frames import layout_of
from .measures import harm
from .records import Layout, Preview
from .wording import findings_in

_CLOUDY = 0.01  # a smaller share of cloud is not what the user came for
_MUCH_DAMAGE = 0.05  # of a band, which outweighs clouds: more than a few lines, and less than gaps or stripes


@dataclass(frozen=True)
class Facts:
    band_names: tuple[str, ...] = ()
    own_clouds: MaskDescription | None = None  # the quality layer that comes with it
    mask_band: MaskDescription | None = None  # or its last band, where the file is named after a quality layer
    dated_bands: bool = False  # its bands are the dates of a series
    terrain: bool = False  # it looks like an elevation model
    layout: Layout | None = None

    @property
    def cloudy(self) -> bool:
        return any(each.bad and each.share >= _CLOUDY for each in self.own_clouds.classes) if self.own_clouds else False


def examine(values: Mapping[str, Any], job: Job) -> Facts:
    """An input that does not open has no facts; its preview will say why."""
    with suppress(ScanMendError), Workspace(job) as workspace:
        options = build(InputOptions, values)
        raster = open_input(options, workspace, classes=True)
        names = tuple(band.name for band in raster.profile.bands)
        own_clouds = describe_clouds(options.input)
        mask_band = None if own_clouds or options.stack else _last_band_as_mask(options.input, len(names))
        dated_bands = not options.stack and _has_dated_bands(options.input)
        return Facts(names, own_clouds, mask_band, dated_bands, is_terrain(raster), layout_of(raster.profile, 0))
    return Facts()


def _last_band_as_mask(source: str, bands: int) -> MaskDescription | None:
    if bands < 2 or not layer_in(short_name(source)):
        return None
    description = describe_mask(source, mask_band=bands)
    return None if description.type == PLAIN.name else description


def _has_dated_bands(source: str) -> bool:
    with suppress(ScanMendError):
        dates = list_dates({"input": [source]})
        return len(dates) > 1 and all(each["date"] for each in dates)
    return False


def overview(values: Mapping[str, Any], size: int, job: Job) -> np.ndarray:
    """The first band, reduced to at most `size` pixels a side."""
    with Workspace(job) as workspace:
        raster = open_input(build(InputOptions, values), workspace, classes=True)
        zoom = min(size / max(raster.shape[1:]), 1)
        rows, columns = (max(round(length * zoom), 1) for length in raster.shape[1:])
        image = raster.thumbnail((rows, columns))
        return np.where(np.isin(image, raster.storage[0].reserved), np.nan, image)


def suggested_task(facts: Facts, restored: Preview) -> str:
    """From the preview of restore: 'restore' if that mends much, and else what the findings point to."""
    kinds = {finding["kind"] for finding in findings_in(restored.report)}
    mended = harm(restored.frames).max() / math.prod(restored.window.shape)
    if mended < _MUCH_DAMAGE and (facts.cloudy or "masked" in kinds):
        return "gaps" if facts.terrain else "clouds"
    return "stripes" if not mended and "faint-stripes" in kinds else "restore"
