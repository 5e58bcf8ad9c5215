"""The rasters among what a folder or a pattern takes in, and which of them are the bands of one date."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...core.addresses import is_address, without_secrets
from ...core.errors import ScanMendError
from .._gdal import try_open
from ..opening import open_raster
from ..source import BandFiles, files_in, gdal_path, is_archive, product_title, short_name
from . import sentinel2, stac
from .names import band_in, band_order, extra_in, is_mask_folder, layer_in

# A file with one of these that does not open is a damaged date, not a stray.
RASTER_ENDINGS = r"\.(tiff?|jp2|img|vrt|dat|bsq|bil|bip|nc4?|hdf[45]?|h[45]|he5|fits?)"
_DATA_ENDINGS = re.compile(rf"({RASTER_ENDINGS}|\.(zip|tar|tgz|gz)|MTL\.txt)$", re.IGNORECASE)
_PICTURES = (".jpg", ".jpeg", ".png")
_SIDECARS = (".aux.xml", ".aux.json", ".ovr", ".msk", ".hdr", ".prj", ".tfw", ".qml", ".md5")
_PRODUCT = re.compile(r"L[CEOTM]\d\d_(L[12]|[A-Z]{2}_)|L[CEOTM]\d{14}|HLS\.|T\d\d[A-Z]{3}_\d{8}|S2[A-D]_|SENTINEL2")
_EVERYDAY_WORD = re.compile("quality|flags?", re.IGNORECASE)
_PERIOD = re.compile(r"\d+(?:[-_.]\d+)*")  # the name of a year's, month's or day's folder
_MOST_DEPTH = 4  # of folders, such as sensor/year/month/product


@dataclass
class Contents:
    """Each list is in the order given."""

    data: list[str] = field(default_factory=list)
    layers: list[str] = field(default_factory=list)  # named like masks or other flags, or in a folder of masks
    strays: list[str] = field(default_factory=list)  # not rasters of the series
    copies: list[str] = field(default_factory=list)  # archives that are there unpacked too

    def take(self, other: Contents) -> None:
        for name, files in vars(other).items():
            getattr(self, name).extend(files)


def gather(paths: Sequence[str], depth: int = 0) -> Contents:
    """A folder that is no product stands for its contents, unless it holds several dates and lies among single ones.

    That of a year or a month is part of the series, however many it holds.
    """
    found, kept = Contents(), _without_scene_parts(paths)
    folders = {path: _contents(path, depth) for path in kept if _is_plain_folder(path)}
    strays = {path for path in kept if path not in folders and _is_stray(path)}
    strays |= _unplaced_pictures([path for path in kept if path not in strays])
    layers = {path for path in kept if path not in folders and is_layer(path)} - strays
    dates = {path: len(with_bands_joined(inner.data)) for path, inner in folders.items()}
    has_single_dates = any(dates.get(path, 1) == 1 for path in kept if path not in strays and path not in layers)
    unpacked = {_title(path) for path in with_bands_joined(kept) if _is_unpacked(path) and dates.get(path, 1)}
    for path in kept:
        inner = folders.get(path)
        is_aside = has_single_dates and dates.get(path, 1) > 1 and not _PERIOD.fullmatch(Path(path).name)
        if inner and (inner.data or inner.layers) and not is_aside:
            found.take(inner)
        elif inner or path in strays:
            found.strays.append(path)
        elif _is_whole_archive(path) and _title(path) in unpacked:
            found.copies.append(path)
        else:
            (found.layers if path in layers else found.data).append(path)
    return found


def is_layer(path: str) -> bool:
    name = short_name(path)
    return bool(layer_in(name) or extra_in(name) or in_mask_folder(path))


def likeness_to_a_mask(path: str) -> tuple[bool, ...]:
    """For comparing files: the signs of a mask, the strongest first."""
    name = short_name(path)
    layer = layer_in(name)
    is_evident = bool(layer and (layer.mask_types or not layer.after))
    return in_mask_folder(path), is_evident, bool(layer), bool(extra_in(name))


def may_be_data(path: str) -> bool:
    """Whether only an everyday word, as in air_quality, makes it a layer."""
    name = short_name(path)
    extra = extra_in(name)
    return bool(extra and _EVERYDAY_WORD.fullmatch(extra.label) and not layer_in(name))


def in_mask_folder(path: str) -> bool:
    return is_mask_folder(Path(without_secrets(path)).parent.name)


def is_product_folder(path: str) -> bool:
    """Going by its metadata or its bare band files, which no folder of results has."""
    marks = re.compile(r".*MTL\.txt|MTD_MSIL..\.xml|GRANULE|B\d\d\.\w+|.*\.Fmask\.tif", re.IGNORECASE)
    return Path(path).is_dir() and any(map(marks.fullmatch, files_in(path)))


def holds_only_items(path: str) -> bool:
    """Whether it is a folder of JSON files, with no raster in or below it."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path raises for impossible names)
        return False
    names = files_in(path, deep=True)
    return any(name.lower().endswith(stac.ENDINGS) for name in names) and not any(map(_DATA_ENDINGS.search, names))


def is_product_name(name: str) -> bool:
    return bool(_PRODUCT.match(Path(name).name))


def _is_plain_folder(path: str) -> bool:
    if not os.path.isdir(path):  # noqa: PTH112 (Path raises for impossible names)
        return False
    try:
        open_raster(path, classes=True).close()
    except ScanMendError:  # a damaged product must say so, and a container may only lack its subdataset
        return not any(map(sentinel2.METADATA_FILE.fullmatch, files_in(path))) and try_open(path) is None
    return False


def _contents(folder: str, depth: int) -> Contents:
    names = files_in(folder) if depth < _MOST_DEPTH else []
    return gather(without_sidecars([str(Path(folder, name)) for name in names]), depth + 1)


def without_sidecars(paths: Sequence[str]) -> list[str]:
    """A pattern such as downloads/* also takes in the files that GDAL and QGIS leave beside a raster."""
    return [path for path in paths if not path.lower().endswith(_SIDECARS)] or list(paths)


def _is_file(path: str) -> bool:
    return not isinstance(path, BandFiles) and os.path.isfile(path)  # noqa: PTH113 (as for folders)


def _is_stray(path: str) -> bool:
    name = Path(path).name
    if _DATA_ENDINGS.search(name) or sentinel2.METADATA_FILE.fullmatch(name) or name == "manifest.safe":
        return False
    # GDAL would take a table for a grid of points, and fetch what a STAC item names.
    return _is_file(path) and (name.lower().endswith((".csv", *stac.ENDINGS)) or try_open(path) is None)


def _unplaced_pictures(paths: Sequence[str]) -> set[str]:
    """Thumbnails, unless the series is one of pictures."""
    pictures = [path for path in paths if path.lower().endswith(_PICTURES) and _is_file(path)]
    if len(pictures) == len([path for path in paths if _is_file(path)]) and not any(map(_is_unpacked, paths)):
        return set()
    return {path for path in pictures if not ((data := try_open(path)) and data.GetGeoTransform(can_return_null=True))}


def _title(path: str) -> Path:
    return Path(path).parent / product_title(Path(path).name)


def _is_whole_archive(path: str) -> bool:
    return _is_file(path) and is_archive(gdal_path(path))


def _is_unpacked(path: str) -> bool:
    return isinstance(path, BandFiles) or _is_mtl(path) or os.path.isdir(path)  # noqa: PTH112


def _is_mtl(path: str) -> bool:
    return path.upper().endswith("_MTL.TXT")


def with_bands_joined(paths: Sequence[str], apart: Callable[[str], Hashable] = lambda path: None) -> list[str]:
    """Files whose names differ only in a band become one date, in the place of the first, unless `apart` differs."""
    families: dict[tuple[str, Hashable], dict[str, str]] = {}
    for path in paths:
        public = Path(without_secrets(path))
        if (band := band_in(public.stem)) and re.search(f"(?i){RASTER_ENDINGS}$", public.name):
            families.setdefault((str(public.parent / band.scene), apart(path)), {}).setdefault(band.label, path)
    joined: dict[str, str] = {}
    for (name, _), files in families.items():
        if len(files) > 1 and _has_one_band(next(iter(files.values()))):
            in_order = {label: files[label] for label in sorted(files, key=band_order)}
            joined |= dict.fromkeys(files.values(), BandFiles.of(name, in_order))
    first_of = {id(date): path for path, date in reversed(joined.items())}
    return [joined.get(path, path) for path in paths if path not in joined or first_of[id(joined[path])] == path]


def _has_one_band(path: str) -> bool:
    dataset = None if is_address(path) else try_open(path)
    return dataset is None or dataset.RasterCount == 1


def _without_scene_parts(paths: Sequence[str]) -> list[str]:
    """Without the metadata and other files of a product that is among them. A product finds its own quality layer."""
    listed = {_title(path) for path in paths if _is_mtl(path)}
    dates = with_bands_joined([path for path in paths if not extra_in(short_name(path))])
    families = [each for each in dates if isinstance(each, BandFiles) and Path(each) not in listed]
    scenes = listed | {Path(each) for each in families if is_product_name(each) or Path(each).is_dir()}
    bands = {path for family in families for path in family.files.values()}

    def is_part(path: str) -> bool:
        if not _is_file(path) or _is_mtl(path) or _is_whole_archive(path) or path in bands:
            return False
        owners = scenes.intersection(beginnings(Path(path)))
        return bool(owners & listed or (owners and not layer_in(short_name(path))))

    return [path for path in paths if not is_part(path)]


def beginnings(path: Path) -> list[Path]:
    """Its folder, and the path cut before each separator in its name."""
    cuts = [match.start() for match in re.finditer(r"^|[-_. ]|$", path.name)]
    return [path.parent / path.name[:cut] for cut in cuts]
