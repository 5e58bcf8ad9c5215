"""The rows of one open raster: what its bands seem to be, and what a table says instead."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...core.addresses import without_secrets
from ...core.errors import ScanMendError
from ..catalog import DATA, IGNORE, QUALITY, Catalog, Image, Row
from ..profile import Band
from ..raster import Raster, Stack
from ..source import BandFiles, file_in, short_name
from . import landsat, modis, sentinel2, stac
from .dates import file_and_folder
from .metadata import product_profile
from .names import are_flags, layer_in, provider_of, rank

_OVERRIDABLE = ("day", "quantity", "role", "scale", "offset", "nodata", "mask_type", "image")
_SECOND = 1 / 86_400  # in days; a table holds no finer time
_SENTINEL_2_SCALING = 1e-4, -0.1


def files_of_bands(source: str, raster: Raster) -> list[str]:
    if not (isinstance(source, BandFiles) and isinstance(raster, Stack)):
        return [source] * raster.shape[0]
    if source.literal:
        return [path for path, part in zip(source.files.values(), raster.parts) for _ in part.profile.bands]
    by_name = {short_name(path).upper(): path for path in source.files.values()}
    return [by_name[short_name(part.name).upper()] for part in raster.parts for _ in part.profile.bands]


def guessed_rows(source: str, raster: Raster, days: Sequence[float] | None) -> list[Row]:
    """They have no quantities yet, since those depend on the other images."""
    files = files_of_bands(source, raster)
    bands = (product_profile(raster) if raster.shape[0] == 1 else raster.profile).bands
    names = raster.variables if len(set(raster.variables)) > 1 else [band.name for band in bands]
    rows = []
    for index, (file, place, role) in enumerate(zip(files, _places(source, raster), _roles(names))):
        scale, offset = _scaling(file, bands[index], raster) if role == DATA else (None, None)
        layer = layer_in(names[index])
        mask_type = layer.mask_types[0] if role == QUALITY and layer and len(layer.mask_types) == 1 else ""
        rows.append(Row(file, place, days[index] if days else None, "", role, scale, offset, mask_type=mask_type))
    return rows


def _places(source: str, raster: Raster) -> list[str]:
    """What the band column says of each band."""
    if isinstance(source, BandFiles):
        return [""] * raster.shape[0]
    if not any(raster.variables):
        return [str(number) for number in range(1, raster.shape[0] + 1)]
    totals, seen, places = Counter(raster.variables), Counter[str](), []
    for variable in raster.variables:
        seen[variable] += 1
        places.append(f"{variable} {seen[variable]}" if totals[variable] > 1 else variable)
    return places


def _roles(names: Sequence[str]) -> list[str]:
    """The best cloud layer is used, and other flags are copied. A raster of nothing but flags is data."""
    flags = [are_flags(name) for name in names]
    if all(flags):
        return [DATA] * len(names)
    ranks = [rank(layer.mask_types) if (layer := layer_in(name)) else None for name in names]
    best = min((each for each in ranks if each is not None), default=-1)
    return [QUALITY if own == best else IGNORE if flag else DATA for own, flag in zip(ranks, flags)]


def _scaling(file: str, band: Band, raster: Raster) -> tuple[float | None, float | None]:
    if band.scale == modis.DIVISOR and modis.LAND_PRODUCT.match(short_name(file_in(file))):
        return 1 / band.scale, band.offset
    if (band.scale, band.offset) != (1, 0):
        return band.scale, band.offset
    if raster.profile.dtype.kind == "f":  # no longer the counts that were delivered
        return None, None
    if raster.profile.dtype == "uint16" and re.search(r"_02_(T[12]_)?SR_B\d$", short_name(file)):
        return landsat.LEVEL_2_REFLECTANCE
    provider = provider_of(*file_and_folder(file))
    return (provider.scale, 0) if provider and provider.scale else (None, None)


def overridden(image: Image, stated: Mapping[str, Sequence[Row]]) -> Image:
    """A file that a table lists band by band has its other bands ignored."""
    rows, described = list(image.rows), image.raster.profile.bands
    names = [
        {row.band, row.band.rpartition(" ")[0], band.name, str(number)}
        for number, (row, band) in enumerate(zip(rows, described), 1)
    ]
    for file in dict.fromkeys(row.file for row in rows if row.file in stated):
        own = [band for band, row in enumerate(rows) if row.file == file]
        told: dict[int, Row] = {}
        for row in sorted(stated[file], key=lambda row: bool(row.band)):  # the whole file first
            is_whole = not row.band or (row.band == "1" and len(own) == 1)
            bands = own if is_whole else [band for band in own if row.band in names[band]]
            if not bands:
                raise ScanMendError(
                    f"{row.origin} names the band {row.band}, which {without_secrets(file)} does not have; "
                    f"give a number from 1 to {len(own)}."
                )
            for band in bands:
                if band in told and bool(told[band].band) == bool(row.band) and told[band] != row:
                    raise ScanMendError(f"{row.origin} names a band of {short_name(file)} a second time; keep one row.")
                told[band], rows[band] = row, _overridden(rows[band], row, is_whole and len(own) > 1)
        for band in set(own) - told.keys():
            rows[band] = replace(rows[band], role=IGNORE)
    return replace(image, rows=rows)


def _overridden(guess: Row, stated: Row, is_general: bool) -> Row:
    """A row for a whole file leaves its bands as the file describes them, so flags stay flags."""
    cells = {name: getattr(stated, name) for name in _OVERRIDABLE if getattr(stated, name) not in (None, "")}
    if is_general and guess.role != DATA:
        cells = {name: value for name, value in cells.items() if name == "day"}
    if guess.day is not None and stated.day is not None and abs(guess.day - stated.day) < _SECOND:
        del cells["day"]
    return replace(guess, **cells, origin=stated.origin)


def with_rows_applied(image: Image, catalog: Catalog) -> Image:
    """Its raster has the rows' scale, offset and nodata from now on."""
    raster, rows = image.raster, list(image.rows)
    claims_offset = all(row.origin == stac.ORIGIN and (row.scale, row.offset) == _SENTINEL_2_SCALING for row in rows)
    if claims_offset and sentinel2.is_too_dark_for_the_offset(raster):
        rows = [replace(row, offset=0.0) for row in rows]
        warning = "Some items are too dark for the offset that they state, so it was taken to be subtracted already."
        catalog.warnings += [warning] * (warning not in catalog.warnings)
    bands = []
    for index, (row, band) in enumerate(zip(rows, raster.profile.bands)):
        if row.nodata is not None:
            raster.reserve_in(index, row.nodata)
            band = replace(band, nodata=raster.storage[index].blank if band.nodata is None else band.nodata)
        bands.append(
            replace(band, scale=row.scale or band.scale, offset=band.offset if row.offset is None else row.offset)
        )
    raster.profile = replace(raster.profile, bands=tuple(bands))
    return replace(image, rows=rows)
