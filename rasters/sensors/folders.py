"""The dates among what a pattern such as downloads/* takes in: products, loose bands, and files that are neither."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...core.clouds.quality_layers import name_before_ending
from ...core.errors import ScanMendError
from .._gdal import try_open
from ..opening import open_raster
from ..source import BandFiles, files_in, gdal_path, is_archive, product_title
from . import sentinel2

# A file with one of these that does not open is a damaged date, not a stray.
_DATA_ENDINGS = re.compile(
    r"(\.(tiff?|jp2|img|vrt|dat|bsq|bil|bip|nc4?|hdf[45]?|h[45]|he5|fits?|zip|tar|tgz|gz)|MTL\.txt)$", re.IGNORECASE
)
_PICTURES = (".jpg", ".jpeg", ".png")
_SPECTRUM = ("coastal", "blue", "green", "red", "rededge", "nir", "swir", "vv", "vh", "hh", "hv")
_BAND = re.compile(
    rf"(?P<before>|.*?[-_. ])(?:S[RT]_)?(?P<label>(?:B|band_?)\d\d?A?(?:_VCID_\d)?|(?:{'|'.join(_SPECTRUM)})\d*)"
    r"(?:_[126]0m)?(?P<after>|[-_. ].*)",
    re.IGNORECASE,
)
_PRODUCT = re.compile(r"L[CEOTM]\d\d_L[12]|L[CEOTM]\d{14}|HLS\.|T\d\d[A-Z]{3}_\d{8}|S2[A-D]_")
_MOST_DEPTH = 4  # of folders, such as sensor/year/month/product


@dataclass
class Downloads:
    dates: list[str] = field(default_factory=list)  # in the order given
    strays: list[str] = field(default_factory=list)  # not rasters of the series
    copies: list[str] = field(default_factory=list)  # archives that are there unpacked too


def gather(paths: Sequence[str], depth: int = 0) -> Downloads:
    """A folder that is no product stands for its contents, unless it holds several dates and lies among single ones."""
    found, kept = Downloads(), _without_scene_parts(_with_bands_joined(paths))
    joined = [path for path in kept if isinstance(path, BandFiles)]
    if not depth and len(joined) == 1 and not _PRODUCT.match(Path(joined[0]).name):
        kept = _without_scene_parts(paths)  # ndvi_band1, ndvi_band2 and so on are the dates of a stack that was split
    folders = {path: _contents(path, depth) for path in kept if _is_plain_folder(path)}
    strays = {path for path in kept if path not in folders and _is_stray(path)}
    strays |= _unplaced_pictures([path for path in kept if path not in strays])
    only_collections = all(path in strays or (path in folders and len(folders[path].dates) != 1) for path in kept)
    unpacked = {_title(path) for path in kept if _is_unpacked(path) and (path not in folders or folders[path].dates)}
    for path in kept:
        inner = folders.get(path)
        if inner and inner.dates and (only_collections or len(inner.dates) == 1):
            found.dates += inner.dates
            found.strays += inner.strays
            found.copies += inner.copies
        elif inner or path in strays:
            found.strays.append(path)
        elif _is_whole_archive(path) and _title(path) in unpacked:
            found.copies.append(path)
        else:
            found.dates.append(path)
    return found


def is_product_folder(path: str) -> bool:
    """Going by its metadata or its bare band files, which no folder of results has."""
    marks = re.compile(r".*MTL\.txt|MTD_MSIL..\.xml|GRANULE|B\d\d\.\w+|.*\.Fmask\.tif", re.IGNORECASE)
    return Path(path).is_dir() and any(map(marks.fullmatch, files_in(path)))


def _is_plain_folder(path: str) -> bool:
    if isinstance(path, BandFiles) or not os.path.isdir(path):  # noqa: PTH112 (Path raises for impossible names)
        return False
    try:
        open_raster(path, classes=True).close()
    except ScanMendError:  # a damaged product must say so, and a container may only lack its subdataset
        return not any(map(sentinel2.METADATA_FILE.fullmatch, files_in(path))) and try_open(path) is None
    return False


def _contents(folder: str, depth: int) -> Downloads:
    names = files_in(folder) if depth < _MOST_DEPTH else []
    return gather(without_sidecars([str(Path(folder, name)) for name in names]), depth + 1)


def without_sidecars(paths: Sequence[str]) -> list[str]:
    """A pattern such as downloads/* also takes in the files that GDAL and QGIS leave beside a raster."""
    endings = (".aux.xml", ".ovr", ".msk", ".hdr", ".prj", ".tfw", ".qml", ".md5")
    return [path for path in paths if not path.lower().endswith(endings)] or list(paths)


def _is_file(path: str) -> bool:
    return not isinstance(path, BandFiles) and os.path.isfile(path)  # noqa: PTH113 (as for folders)


def _is_stray(path: str) -> bool:
    name = Path(path).name
    if _DATA_ENDINGS.search(name) or sentinel2.METADATA_FILE.fullmatch(name) or name == "manifest.safe":
        return False
    return _is_file(path) and try_open(path) is None


def _unplaced_pictures(paths: Sequence[str]) -> set[str]:
    """Thumbnails, unless the series is one of pictures."""
    pictures = [path for path in paths if path.lower().endswith(_PICTURES) and _is_file(path)]
    if len(pictures) == len(paths):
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


def _with_bands_joined(paths: Sequence[str]) -> list[str]:
    """Files whose names differ only in a band become one date, in the place of the first of them."""
    families: dict[tuple[Path, str], dict[str, str]] = {}
    for path in paths:
        if _DATA_ENDINGS.search(path) and (match := _BAND.fullmatch(Path(path).stem)) and _is_file(path):
            scene = f"{match['before'][:-1]}{match['after']}".strip("-_. ")
            family = families.setdefault((Path(path).parent, scene), {})
            family.setdefault(match["label"], path)
    joined: dict[str, str] = {}
    for (folder, scene), files in families.items():
        if len(files) > 1 and _has_one_band(next(iter(files.values()))):
            in_order = {label: files[label] for label in sorted(files, key=_band_order)}
            joined |= dict.fromkeys(files.values(), BandFiles.of(str(folder / scene), in_order))
    first_of = {id(date): path for path, date in reversed(joined.items())}
    return [joined.get(path, path) for path in paths if path not in joined or first_of[id(joined[path])] == path]


def _has_one_band(path: str) -> bool:
    dataset = try_open(path)
    return dataset is None or dataset.RasterCount == 1


def _band_order(label: str) -> tuple[int, int, str]:
    word, number = re.split(r"[\d_]", label.lower())[0], re.search(r"\d+", label)
    return _SPECTRUM.index(word) if word in _SPECTRUM else -1, int(number[0]) if number else 0, label


def _without_scene_parts(paths: Sequence[str]) -> list[str]:
    """Without the quality layers, metadata and other files that belong to a date which is among them."""
    listed = {_title(path) for path in paths if _is_mtl(path)}
    paths = [path for path in paths if not (isinstance(path, BandFiles) and Path(path) in listed)]
    joined = {Path(path) for path in paths if isinstance(path, BandFiles)}
    scenes = listed | {scene for scene in joined if _PRODUCT.match(scene.name) or scene.is_dir()}
    measured = [Path(path) for path in paths if name_before_ending(Path(path).stem) is None]
    owners = {start for path in measured for start in _beginnings(path)}

    def is_part(path: str) -> bool:
        if not _is_file(path) or _is_mtl(path) or _is_whole_archive(path):
            return False
        file, before = Path(path), name_before_ending(Path(path).stem)
        is_its_mask = before is not None and file.parent / before.rstrip("-_. ") in owners
        return is_its_mask or not scenes.isdisjoint(_beginnings(file))

    return [path for path in paths if not is_part(path)]


def _beginnings(path: Path) -> list[Path]:
    """The path, cut before each separator in its name, and its folder."""
    cuts = [match.start() for match in re.finditer(r"^|[-_. ]|$", path.name)]
    return [path.parent / path.name[:cut] for cut in cuts]
