"""What a mask holds, for someone who is about to choose among its classes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.clouds.quality_layers import Reading, Scheme
from ....core.engine.jobs import Job
from ....rasters.catalog import Image
from ....rasters.sensors.reading import image_of
from ..workspace import Workspace
from .catalog_table import open_catalog
from .layers import Layer
from .masks import quality_layers, with_mask_types

_MOST_CLASSES = 16  # a plain mask with more values than this is a continuous image


@dataclass(frozen=True)
class PresentClass:
    name: str
    code: Any  # a value, a range or a bit, as the description's `option` takes it
    share: float  # of the observed pixels in a sample
    bad: bool  # by default


@dataclass(frozen=True)
class MaskDescription:
    source: str
    band: int  # from 1; 0 if the whole file is the mask
    type: str  # as the mask_type option takes it
    title: str
    grow: int  # by default, in the mask's own pixels
    option: str  # mask_values or mask_bits
    classes: tuple[PresentClass, ...]  # those in the sample, and all that are bad by default


def describe_mask(source: str, *, mask_band: int = 0, mask_type: str = "auto") -> MaskDescription:
    """For a mask raster, or for one band of any raster."""
    with Workspace(Job()) as workspace:
        layer = Layer.open(source, mask_band, None, workspace, mask_type)
        return _described(layer, mask_band, layer.scheme(mask_type, workspace))


def describe_clouds(source: str, *, subdataset: str | None = None) -> MaskDescription | None:
    """For the layer that the clouds option would use on this input; None if there is none."""
    with Workspace(Job()) as workspace:
        return _own_layer(image_of(workspace.open(source, subdataset, classes=True), search=True), workspace)


def describe_quality(inputs: Sequence[str], subdataset: str | None, most: int, job: Job) -> list[MaskDescription]:
    """Likewise for at most so many of the images of a catalog."""
    with Workspace(job) as workspace:
        images = with_mask_types(open_catalog(inputs, workspace, subdataset).images, workspace)
        described = [_own_layer(image, workspace) for image in images[:: math.ceil(len(images) / most)]]
        return [each for each in described if each]


def _own_layer(image: Image, workspace: Workspace) -> MaskDescription | None:
    for layer, rows in quality_layers(image, workspace):
        band = layer.bands[0] + 1 if layer.raster is image.raster else 0
        return _described(layer, band, layer.scheme(rows[0].mask_type or "auto", workspace, trusted=True))
    return None


def _described(layer: Layer, band: int, scheme: Scheme) -> MaskDescription:
    values = layer.sample()
    values = values[values != scheme.fill]
    classes = _named_classes(values, scheme) if scheme.classes else _plain_classes(values, layer)
    option = "mask_bits" if scheme.packed and scheme.classes else "mask_values"
    return MaskDescription(layer.raster.name, band, scheme.name, scheme.title, scheme.grow, option, tuple(classes))


def _named_classes(values: np.ndarray, scheme: Scheme) -> list[PresentClass]:
    classes = []
    for each in scheme.classes:
        codes: Any = (each.code,)
        reading = Reading(scheme, bits=codes) if scheme.packed else Reading(scheme, values=codes)
        count = np.count_nonzero(reading.marks(values, np.ones(values.shape, bool)))
        if count or each.cloudy:  # the sample may have missed a small cloud
            classes.append(PresentClass(each.name, each.code, count / max(len(values), 1), each.cloudy))
    return classes


def _plain_classes(values: np.ndarray, layer: Layer) -> list[PresentClass]:
    codes, counts = np.unique(values, return_counts=True)
    if len(codes) > _MOST_CLASSES:
        return []
    names = dict(enumerate(layer.raster.profile.bands[layer.bands[0]].categories))
    return [
        PresentClass(names.get(code) or f"value {code:g}", code, count / len(values), code != 0)
        for code, count in zip(codes.tolist(), counts.tolist())
    ]
