"""From whatever the user names to an open Raster, or to the reason why not."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from osgeo import gdal

from ..core.clouds.quality_layers import scheme_named
from ..core.errors import ScanMendError
from ._gdal import guarded, read_start, try_open
from .drivers import require_reader
from .file_raster import FileRaster
from .handle import open_dataset
from .raster import Raster, Stack
from .sensors import landsat, modis, sentinel2
from .sensors.metadata import mtl_beside, quality_beside, sentinel2_metadata_beside
from .source import BandFiles, archive_of, as_source, file_in, gdal_path, is_archive, listing, short_name

MOST_PIXELS_A_SIDE = 200_000
MOST_BANDS = 2_000
_COORDINATES = re.compile(r"lon|lat|longitude|latitude", re.IGNORECASE)


def open_raster(source: str, subdataset: str | None = None, *, classes: bool = False) -> Raster:
    """`subdataset` names layers of a container, or bands of Sentinel-2. `classes` allows a palette."""
    if isinstance(source, BandFiles):
        raster = _open_band_files(source, subdataset)
    else:
        path = gdal_path(source)
        product = landsat.open_scene(path) or sentinel2.open_product(path, subdataset)
        raster = product or _open_with_gdal(source, subdataset, classes)
    check_limits(raster)
    if crs := as_source(source).crs:
        raster.profile = replace(raster.profile, grid=raster.profile.grid.in_crs(crs))
    return raster


def check_limits(raster: Raster) -> None:
    bands, rows, columns = raster.shape
    if max(rows, columns) > MOST_PIXELS_A_SIDE:
        raise ScanMendError(
            f"{raster.name} is {columns:,}×{rows:,} pixels, and the limit is {MOST_PIXELS_A_SIDE:,} a side; "
            "cut it into tiles first."
        )
    if bands > MOST_BANDS:
        raise ScanMendError(f"{raster.name} has {bands:,} bands, and the limit is {MOST_BANDS:,}; split it first.")


def _open_band_files(source: BandFiles, subdataset: str | None) -> Raster:
    name, paths = str(source), [path.replace("\\", "/") for path in source.files.values()]
    metadata = list(filter(None, [sentinel2_metadata_beside(paths[0])]))
    raster = landsat.open_files(name, paths, mtl_beside(paths[0]))
    raster = raster or sentinel2.open_files(name, paths + metadata, subdataset)
    if raster is None:
        raster = Stack(name, [_open_with_gdal(path, None, classes=False) for path in source.files.values()])
        bands = tuple(replace(band, name=label) for band, label in zip(raster.profile.bands, source.files))
        raster.profile = replace(raster.profile, bands=bands)
    raster.quality = raster.quality or next(filter(None, map(quality_beside, paths)), None)
    return raster


def _open_with_gdal(source: str, subdataset: str | None, classes: bool) -> Raster:
    path = gdal_path(source)
    dataset = open_dataset(path)
    if dataset is None:
        raise _why_unreadable(source, path)
    with guarded(f"{source} cannot be read", "check that the file is whole"):
        if not subdataset and (granule := modis.open_granule(path, dataset)):
            return granule
        if not dataset.RasterCount or (subdataset and not _is_only_variable(dataset, subdataset)):
            chosen = _chosen_subdatasets(source, dataset, subdataset)
            parts = [open_raster(name, classes=classes) for name in chosen]
            raster = parts[0] if len(parts) == 1 else Stack(source, parts)
            raster.files += dataset.GetFileList() or []
            others = (name for name, _ in dataset.GetSubDatasets() if name not in chosen)
            raster.quality = next((name for name in others if scheme_named(short_name(name))), None)
            return raster
        if dataset.GetRasterBand(1).GetColorInterpretation() == gdal.GCI_PaletteIndex and not classes:
            raise ScanMendError(
                f"{source} has a colour palette, so its values are classes, which this cannot work on; use the "
                "measured bands, or expand it with 'gdal_translate -expand rgb'."
            )
        exported = modis.ExportedGranule.recognises(dataset)
        raster = modis.ExportedGranule(source, dataset) if exported else FileRaster(source, dataset)
    raster.files.append(file_in(source))
    return raster


def _is_only_variable(dataset: Any, wanted: str) -> bool:
    """GDAL opens a file with one variable as that variable, and lists no subdatasets."""
    if dataset.GetSubDatasets():
        return False
    name = dataset.GetRasterBand(1).GetMetadataItem("NETCDF_VARNAME")
    if name and name != wanted.strip().rpartition("/")[2]:
        raise ScanMendError(f"{dataset.GetDescription()} has no subdataset {wanted!r}; its only one is {name}.")
    return bool(name) or dataset.GetDriver().ShortName.startswith("HDF")  # these do not tell the name


def _chosen_subdatasets(source: str, dataset: Any, wanted: str | None) -> Sequence[str]:
    names = [name for name, _ in dataset.GetSubDatasets()]
    labelled = {name.rpartition(":")[2].strip('/"'): name for name in names}
    if dataset.GetDriver().ShortName == "HDF4":  # plain HDF4 names end in a number
        labelled.update((text.split()[1], name) for name, text in dataset.GetSubDatasets() if "HDF4_SDS" in name)
        labelled = {label: name for label, name in labelled.items() if not label.isdigit()}
    if not names:
        raise ScanMendError(f"{source} has no {'subdatasets' if wanted else 'bands'}; check that it is the right file.")
    if not wanted and (len(names) == 1 or all(re.fullmatch(r"Band\d+", label) for label in labelled)):
        return names
    measured = [name for label, name in labelled.items() if not _COORDINATES.fullmatch(label)]
    if not wanted and len(measured) == 1:
        return measured
    choices = [each.strip() for each in (wanted or "").split(",")]
    if not all(each in labelled for each in choices):
        cause = f"has no subdataset {wanted!r}" if wanted else "holds several rasters"
        raise ScanMendError(
            f"{source} {cause}; give the subdataset option one or more of {', '.join(labelled)}, "
            f"or give a full name such as {names[0]}."
        )
    return [labelled[each] for each in choices]


def _why_unreadable(source: str, path: str) -> ScanMendError:
    if (file := file_in(path)) != path:
        if try_open(file) is not None:
            return ScanMendError(f"{source} names no subdataset of that file; give the file alone to see its list.")
        path = file
    require_reader(source, path)
    if contents := listing(path, deep=path != source):
        listed = ", ".join(sorted(name for name in contents if name not in (".", ".."))[:8]) or "nothing"
        remedy = "download it again if it is cut short, or name" if is_archive(path) else "name"
        return ScanMendError(
            f"{source} is not a raster or a known product; {remedy} one file in it (it holds {listed})."
        )
    if is_archive(path) and not listing(archive_of(path)):
        return ScanMendError(f"{source} is damaged or cut short: its archive cannot be listed; download it again.")
    if gdal.VSIStatL(path) is None:
        return ScanMendError(f"{source} does not exist; check the path.")
    if not read_start(path, 1):
        return ScanMendError(f"{source} is empty or cannot be read; check its size and permissions.")
    return ScanMendError(f"{source} is not a raster that GDAL can read, or is cut short; check it with gdalinfo.")
