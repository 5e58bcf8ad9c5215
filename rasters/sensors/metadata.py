"""What lies beside the file of one band: its product's metadata and quality layer."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from ...core.clouds.quality_layers import name_before_ending
from .._gdal import read_start
from ..profile import Profile
from ..raster import Raster, Stack
from ..source import files_in, folder_of, gdal_path, listing, short_name
from . import landsat, sentinel2

_RASTER_EXTENSIONS = (".tif", ".tiff", ".jp2", ".img", ".vrt", ".dat", ".bsq")
_LANDSAT_BAND = r"(_S[RT])?_B(AND)?\d+\w*$"


def mtl_beside(source: str) -> str | None:
    """The MTL file named after this file, or after the scene that it is a band of."""
    folder, stem = folder_of(gdal_path(source)), short_name(source)
    stems = (stem, re.sub(_LANDSAT_BAND, "", stem, flags=re.IGNORECASE))
    paths = (posixpath.join(folder, f"{each}_MTL.{ending}") for each in stems for ending in ("txt", "TXT"))
    return next((path for path in paths if read_start(path, 1)), None)


def _product_root(path: str) -> str:
    return path.rpartition("/GRANULE/")[0] or folder_of(path)


def sentinel2_metadata_beside(source: str) -> str | None:
    root = _product_root(gdal_path(source).replace("\\", "/"))
    names = sorted(filter(sentinel2.METADATA_FILE.fullmatch, listing(root)))
    return posixpath.join(root, names[0]) if names else None


def quality_beside(source: str) -> str | None:
    """The quality layer whose name begins as this file's does, or that of the SAFE product that it lies in."""
    path = gdal_path(source).replace("\\", "/")
    if granule := re.match(r"(.*/|)IMG_DATA/", path):
        folder = granule[1] or "."
        return sentinel2.cloud_file([posixpath.join(folder, name) for name in files_in(folder, deep=True)])
    folder, own = folder_of(path), short_name(path)
    layers = _quality_layers(tuple(listing(folder)))
    # A bare SCL.tif belongs to a bare B04.tif, and not to whatever else shares the folder.
    ends = [match.start() for match in re.finditer(r"[\W_]|$", own)][::-1]
    beginnings = [own[:end] for end in ends if end] + [""] * bool(re.fullmatch(r"B\d+A?(_\d0m)?", own))
    names = (name for each in beginnings for name in layers.get(each, ()) if posixpath.splitext(name)[0] != own)
    return next((posixpath.join(folder, name) for name in names), None)


@lru_cache(maxsize=1)  # every date of a long series asks about the same folder
def _quality_layers(names: tuple[str, ...]) -> Mapping[str, list[str]]:
    """Those among a folder's files, by what their names begin with."""
    layers: dict[str, list[str]] = {}
    for name in sorted(names):
        stem, extension = posixpath.splitext(name)
        prefix = name_before_ending(stem)
        if prefix is not None and extension.lower() in _RASTER_EXTENSIONS and not name.startswith("."):
            layers.setdefault(prefix[:-1], []).append(name)
    return layers


def product_tags(raster: Raster) -> Mapping[str, str]:
    """The raster's tags, and its product's date, sensor and level where it is one band's file."""
    if "DATE_ACQUIRED" in raster.profile.tags:
        return raster.profile.tags
    if facts := _sentinel2_facts(raster):
        return {**facts.tags, **raster.profile.tags}
    return {**(_as_landsat(raster, None) or raster.profile).tags, **raster.profile.tags}


def product_profile(raster: Raster, mtl: str | None = None) -> Profile:
    """The profile of a band's file, or of a stack of them, with what their product's metadata add to it.

    That is the date, sensor and level as tags, and the name, scale and offset of bands that have no scale.
    """
    parts = raster.parts if type(raster) is Stack else [raster]
    profiles = [_as_landsat(part, mtl) or _as_sentinel2(part) or part.profile for part in parts]
    known = [band for profile in profiles for band in profile.bands]
    bands = [
        replace(own, name=band.name or own.name, scale=band.scale, offset=band.offset, unit=band.unit)
        if own.scale == 1
        else own
        for own, band in zip(raster.profile.bands, known)
    ]
    return replace(raster.profile, bands=tuple(bands)).tagged(**{**profiles[0].tags, **raster.profile.tags})


def landsat_common_name(raster: Raster) -> str | None:
    """What the file of one Landsat band measures, if its MTL file is beside it."""
    profile = _as_landsat(raster, None)
    return profile.bands[0].metadata.get("COMMON_NAME") if profile else None


def _as_landsat(raster: Raster, mtl: str | None) -> Profile | None:
    own, stem = raster.profile, short_name(raster.name).upper()
    if not (mtl := mtl or mtl_beside(raster.name)):
        level = re.match(r"L[CEOTM]\d\d_(L[12][A-Z]{2})_", stem)
        return own.tagged(PROCESSING_LEVEL=level[1]) if level else None
    fields = landsat.read_mtl(mtl)
    labels = [label for label, name in landsat.listed_bands(fields).items() if short_name(name) == stem]
    labels = labels or re.findall(r"(?:^|_)B(?:AND)?(\d+(?:_VCID_\d)?)$", stem)
    if labels and len(own.bands) == 1 and own.dtype.kind == "u":  # any other type is no longer the counts delivered
        own = replace(own, bands=(landsat.described(own.bands[0], fields, labels[0]),))
    return own.tagged(**landsat.scene_tags(fields))


def _as_sentinel2(raster: Raster) -> Profile | None:
    if not (facts := _sentinel2_facts(raster)):
        return None
    labels = re.findall(r"B\d[\dA]", short_name(raster.name))[-1:]
    return replace(raster.profile, bands=facts.described(raster, labels)).tagged(**facts.tags)


def _sentinel2_facts(raster: Raster) -> sentinel2.Facts | None:
    path = gdal_path(raster.name).replace("\\", "/")
    match = sentinel2.BAND_FILE.fullmatch(posixpath.basename(path))
    if not match or raster.shape[0] != 1 or posixpath.basename(path).startswith("HLS."):
        return None
    metadata = sentinel2_metadata_beside(path)
    title = f"{posixpath.basename(path)} {posixpath.basename(_product_root(path))}"
    if not (metadata or re.search(r"S2[A-D]_|T\d\d[A-Z]{3}_", title)):
        return None
    return sentinel2.Facts.of(metadata, title)
