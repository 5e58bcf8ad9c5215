"""A Landsat scene, named by its MTL file, its folder or its archive."""

from __future__ import annotations

import math
import posixpath
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from osgeo import gdal

from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from .._gdal import read_start
from ..file_raster import open_part
from ..profile import Band
from ..raster import EMPTY, Pixels, Raster, Stack
from ..source import files_in, folder_of, is_archive

_KEPT_TAGS = (
    *("SPACECRAFT_ID", "SENSOR_ID", "PROCESSING_LEVEL"),
    *("DATE_ACQUIRED", "ACQUISITION_DATE", "SUN_ELEVATION", "SUN_AZIMUTH"),
)
_BAND_FILE = re.compile(r"FILE_NAME_BAND_(?!QUALITY)(\w+)|BAND(\d+)_FILE_NAME")  # since 2012, and before
_NAMED_BAND = re.compile(r"L([CEOTM])(\d\d)_(L[12][A-Z]{2})_\d{6}_(\d{4})(\d\d)(\d\d)_\w+?_B(\d\w*)\.TIFF?")
_QUALITY_FILES = ("FILE_NAME_QUALITY_L1_PIXEL", "FILE_NAME_BAND_QUALITY")  # in Collection 2, and before
_TM = {"1": "blue", "2": "green", "3": "red", "4": "nir08", "5": "swir16", "7": "swir22", "8": "pan"}
_TM |= dict.fromkeys(("6", "61", "6_VCID_1", "ST_B6"), "lwir11")  # a scene has only one of these
_OLI = {"1": "coastal", "2": "blue", "3": "green", "4": "red", "5": "nir08", "6": "swir16", "7": "swir22", "8": "pan"}
_OLI |= {"9": "cirrus", "10": "lwir11", "ST_B10": "lwir11", "11": "lwir12"}
_COMMON_NAMES = {"TM": _TM, "ETM": _TM, "ETM+": _TM, "OLI": _OLI, "OLI_TIRS": _OLI}


def read_mtl(path: str) -> dict[str, str]:
    """Keys and values. Level 2 files repeat keys for their Level 1 source, so the first one counts."""
    start = read_start(path, 1 << 20)
    encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = start.decode(encoding, "replace").replace("\0", "")
    fields: dict[str, str] = {}
    for key, _, value in (line.partition("=") for line in text.splitlines()):
        fields.setdefault(key.strip(), value.strip().strip('"'))
    return fields


def number_in(fields: dict[str, str], key: str) -> float | None:
    try:
        number = float(fields[key].replace(",", ".").replace("−", "-"))
    except (KeyError, ValueError):
        return None
    return number if math.isfinite(number) else None


def scene_tags(fields: dict[str, str]) -> dict[str, str]:
    tags = {key: fields[key] for key in _KEPT_TAGS if key in fields}
    return {"DATE_ACQUIRED": tags["ACQUISITION_DATE"], **tags} if "ACQUISITION_DATE" in tags else tags


def listed_bands(fields: dict[str, str]) -> dict[str, str]:
    """Each band's label, and its file's name in capitals."""
    listed = {
        match[1] or match[2]: name.upper() for key, name in fields.items() if (match := _BAND_FILE.fullmatch(key))
    }
    level_2 = {label: name for label, name in listed.items() if "_L2S" in name}
    return level_2 or listed  # the other keys of a Level 2 scene name the files that it was made from


def described(band: Band, fields: dict[str, str], label: str) -> Band:
    """The band with its name, and with the scale and offset that the MTL file gives it."""
    common_name = _COMMON_NAMES.get(fields.get("SENSOR_ID", ""), {}).get(label)
    band = replace(band, name=f"B{label.removeprefix('ST_B')}").known_as(common_name)
    for quantity, unit in (("REFLECTANCE", "reflectance"), ("TEMPERATURE", "K"), ("RADIANCE", "W/m2/sr/um")):
        scale, offset = (number_in(fields, f"{quantity}_{term}_BAND_{label}") for term in ("MULT", "ADD"))
        if scale is not None and offset is not None:
            return replace(band, scale=scale or 1.0, offset=offset, unit=unit)
    return band


def open_files(name: str, paths: Sequence[str], mtl: str | None) -> Raster | None:
    """The scene that these band files of one folder make, if they make one. Their names stand in for a missing MTL."""
    files = [posixpath.basename(path).upper() for path in paths]
    if mtl:
        listed = read_mtl(mtl)
        fields = {key: text for key, text in listed.items() if not _BAND_FILE.fullmatch(key) or text.upper() in files}
        return _Scene(name, fields, folder_of(mtl), [mtl]) if listed_bands(fields) else None
    matches = [match for file in files if (match := _NAMED_BAND.fullmatch(file))]
    if len(matches) < len(files):
        return None
    letter, satellite, level, year, month, day, _ = matches[0].groups()
    sensor = "MSS" if letter == "M" else "ETM" if letter == "E" else "TM" if int(satellite) < 8 else "OLI_TIRS"
    fields = {"SPACECRAFT_ID": f"LANDSAT_{int(satellite)}", "SENSOR_ID": sensor, "PROCESSING_LEVEL": level}
    fields |= {f"FILE_NAME_BAND_{match[7]}": match[0] for match in matches}
    return _Scene(name, {**fields, "DATE_ACQUIRED": f"{year}-{month}-{day}"}, folder_of(paths[0]), [])


def open_scene(path: str) -> Raster | None:
    if path.upper().endswith("MTL.TXT"):
        return _listed_in(path) if gdal.VSIStatL(path) else None
    found = [name for name in files_in(path, deep=is_archive(path)) if name.upper().endswith("MTL.TXT")]
    if len(found) > 1:
        raise ScanMendError(f"{path} holds {len(found)} Landsat scenes; name one MTL file, such as {found[0]}.")
    return _listed_in(posixpath.join(path, found[0])) if found else None


def _listed_in(mtl: str) -> Raster:
    return _Scene(mtl, read_mtl(mtl), folder_of(mtl), [mtl])


class _Scene(Stack):
    def __init__(self, title: str, fields: dict[str, str], folder: str, metadata: Sequence[str]) -> None:
        present = {name.upper(): posixpath.join(folder, name) for name in files_in(folder)}
        masks = present.get("GAP_MASK", posixpath.join(folder, "gap_mask"))
        present |= {name.upper(): posixpath.join(masks, name) for name in files_in(masks)}
        listed = listed_bands(fields)
        bands = {label: open_part(present[name], 0) for label, name in listed.items() if name in present}
        if not bands:
            raise ScanMendError(f"None of the band files that {title} lists is beside it; keep the scene together.")
        usual = Counter(band.shape for band in bands.values()).most_common(1)[0][0]
        labels = [label for label, band in bands.items() if band.shape == usual]
        super().__init__(title, [bands[label] for label in labels])

        self._gap_masks = {}
        for index, label in enumerate(labels):
            stem = re.sub(r"_(B\w+)\.TIF$", r"_GM_\1.TIF", listed[label])
            if (found := present.get(stem) or present.get(stem + ".GZ")) and stem != listed[label]:
                mask = open_part(f"/vsigzip/{found}" if found.upper().endswith(".GZ") else found)
                if mask.shape != usual:
                    raise ScanMendError(f"The gap mask {found} is not the size of its band; remove or replace it.")
                self._gap_masks[index] = mask
        named = tuple(described(band, fields, label) for band, label in zip(self.profile.bands, labels))
        self.profile = replace(self.profile, bands=named).tagged(**scene_tags(fields))
        self.quality = next(filter(None, (present.get(fields.get(key, "").upper()) for key in _QUALITY_FILES)), None)
        self.files += [*metadata, *(file for mask in self._gap_masks.values() for file in mask.files)]
        for left_out, why in (
            (bands.keys() - labels, "has another resolution; process that file by itself"),
            (listed.keys() - bands.keys(), "has no file beside the MTL file"),
        ):
            self.notes += [f"Landsat band {label} was left out: it {why}." for label in sorted(left_out)]

    def _read(self, window: Window) -> Pixels:
        pixels = super()._read(window)
        for index, mask in self._gap_masks.items():
            pixels.flags[index][mask.read(window).values[0] == 0] = EMPTY
        return pixels

    def close(self) -> None:
        super().close()
        for mask in self._gap_masks.values():
            mask.close()
