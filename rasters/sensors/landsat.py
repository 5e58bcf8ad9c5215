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
from .provider import Provider, numbered

_KEPT_TAGS = (
    *("SPACECRAFT_ID", "SENSOR_ID", "PROCESSING_LEVEL"),
    *("DATE_ACQUIRED", "ACQUISITION_DATE", "SUN_ELEVATION", "SUN_AZIMUTH"),
)
_BAND_FILE = re.compile(r"FILE_NAME_BAND_(?!QUALITY)(\w+)|BAND(\d+)_FILE_NAME")  # since 2012, and before
_NAMED_BAND = re.compile(r"L([CEOTM])(\d\d)_(L[12][A-Z]{2})_\d{6}_(\d{4})(\d\d)(\d\d)(?:_\w+?)?_B(\d\w*)\.TIFF?")
_QUALITY_FILES = ("FILE_NAME_QUALITY_L1_PIXEL", "FILE_NAME_BAND_QUALITY")  # in Collection 2, and before
TM = numbered("1 2 3 4 5 7 8", "blue green red nir08 swir16 swir22 pan")
TM |= dict.fromkeys(("6", "61", "6_VCID_1"), "lwir11")  # a scene has only one of these
OLI = numbered("1 2 3 4 5 6 7 8 9 10 11", "coastal blue green red nir08 swir16 swir22 pan cirrus lwir11 lwir12")
_COMMON_NAMES = {"TM": TM, "ETM": TM, "ETM+": TM, "OLI": OLI, "OLI_TIRS": OLI}
_LAYERS = {"QA_PIXEL": ("qa-pixel",), "BQA": ("bqa",), "pixel_qa": ("pixel-qa",)}
_EXTRAS = "ST_(?:ATRAN|CDIST|[DUT]RAD|EMIS|EMSD)|SR_ATMOS_OPACITY|[SV][AZ]A|GM_B\\w+"
_START = "(?<![A-Za-z0-9])"
PROVIDERS = (
    Provider(rf"{_START}(L[COT]0?[89]|L[89](?!\d)|(?i:landsat[-_ ]?[89]))", OLI, _LAYERS, _EXTRAS),
    Provider(rf"{_START}(L[TE]0?[457]|L[57](?!\d)|(?i:landsat[-_ ]?[457]))", TM, _LAYERS, _EXTRAS),
    Provider(rf"{_START}LM0?[1-3]", numbered("4 5 6 7", "green red nir08 nir09"), _LAYERS),
    Provider(rf"{_START}LM0?[45]", numbered("1 2 3 4", "green red nir08 nir09"), _LAYERS),
)
LEVEL_2_REFLECTANCE = 2.75e-5, -0.2  # the scale and offset of SR_B1 to SR_B7, in every scene of Collection 2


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
    common_name = _COMMON_NAMES.get(fields.get("SENSOR_ID", ""), {}).get(label.removeprefix("ST_B"))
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
        self.layers = [*filter(None, (present.get(fields.get(key, "").upper()) for key in _QUALITY_FILES))]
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
