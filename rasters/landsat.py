"""A Landsat scene, named by its MTL file, its folder or its archive."""

from __future__ import annotations

import posixpath
import re
from collections import Counter
from dataclasses import replace

from osgeo import gdal

from ..core.engine.windows import Window
from ..core.errors import ScanMendError
from ._gdal import read_start, try_open
from .raster import EMPTY, FileRaster, Pixels, Raster, Stack

_KEPT_TAGS = ("SPACECRAFT_ID", "SENSOR_ID", "DATE_ACQUIRED", "ACQUISITION_DATE", "SUN_ELEVATION", "SUN_AZIMUTH")
_BAND_FILE = re.compile(r"FILE_NAME_BAND_(?!QUALITY)(\w+)|BAND(\d+)_FILE_NAME")  # since 2012, and before


def read_mtl(path: str) -> dict[str, str]:
    """Keys and values. Level 2 files repeat keys for their Level 1 source, so the first one counts."""
    start = read_start(path, 1 << 20)
    encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = start.decode(encoding, "replace").replace("\0", "")
    fields: dict[str, str] = {}
    for key, _, value in (line.partition("=") for line in text.splitlines()):
        fields.setdefault(key.strip(), value.strip().strip('"'))
    return fields


def open_scene(path: str) -> Raster | None:
    if path.upper().endswith("MTL.TXT"):
        return _Scene(path) if gdal.VSIStatL(path) else None
    names = gdal.ReadDirRecursive(path) if path.startswith(("/vsitar/", "/vsizip/")) else gdal.ReadDir(path)
    found = [name for name in names or () if name.upper().endswith("MTL.TXT")]
    if len(found) > 1:
        raise ScanMendError(f"{path} holds {len(found)} Landsat scenes; name one MTL file, such as {found[0]}.")
    return _Scene(posixpath.join(path, found[0])) if found else None


class _Scene(Stack):
    def __init__(self, mtl: str) -> None:
        fields = read_mtl(mtl)
        folder = posixpath.dirname(mtl.replace("\\", "/")) or "."
        present = {name.upper(): posixpath.join(folder, name) for name in gdal.ReadDir(folder) or ()}
        masks = present.get("GAP_MASK", posixpath.join(folder, "gap_mask"))
        present |= {name.upper(): posixpath.join(masks, name) for name in gdal.ReadDir(masks) or ()}
        listed: dict[str, str] = {}
        for key, name in fields.items():
            if match := _BAND_FILE.fullmatch(key):
                listed[match[1] or match[2]] = name.upper()
        if "ST_B6" in listed or "ST_B10" in listed:  # the other thermal keys name Level 1 files
            listed = {label: name for label, name in listed.items() if "_L2" in name}
        bands = {label: _open_file(present[name], 0) for label, name in listed.items() if name in present}
        if not bands:
            raise ScanMendError(f"None of the band files that {mtl} lists is beside it; keep the scene together.")
        usual = Counter(band.shape for band in bands.values()).most_common(1)[0][0]
        labels = [label for label, band in bands.items() if band.shape == usual]
        super().__init__(mtl, [bands[label] for label in labels])

        self._gap_masks = {}
        for index, label in enumerate(labels):
            stem = re.sub(r"_(B\w+)\.TIF$", r"_GM_\1.TIF", listed[label])
            if (found := present.get(stem) or present.get(stem + ".GZ")) and stem != listed[label]:
                mask = _open_file(f"/vsigzip/{found}" if found.upper().endswith(".GZ") else found)
                if mask.shape != usual:
                    raise ScanMendError(f"The gap mask {found} is not the size of its band; remove or replace it.")
                self._gap_masks[index] = mask
        described = [
            replace(band, name=f"B{label.removeprefix('ST_B')}", **_calibration(fields, label))
            for band, label in zip(self.profile.bands, labels)
        ]
        tags = {key: fields[key] for key in _KEPT_TAGS if key in fields}
        self.profile = replace(self.profile, bands=tuple(described)).tagged(**tags)
        self.files += [mtl, *(file for mask in self._gap_masks.values() for file in mask.files)]
        for left_out, why in (
            (bands.keys() - labels, "has another resolution; process that file by itself"),
            (listed.keys() - bands.keys(), "has no file beside the MTL file"),
        ):
            self.notes += [f"Landsat band {label} was left out: it {why}." for label in sorted(left_out)]

    def read(self, window: Window) -> Pixels:
        pixels = super().read(window)
        for index, mask in self._gap_masks.items():
            pixels.flags[index][mask.read(window).values[0] == 0] = EMPTY
        return pixels

    def close(self) -> None:
        super().close()
        for mask in self._gap_masks.values():
            mask.close()


def _open_file(path: str, fill: float | None = None) -> Raster:
    dataset = try_open(path)
    if dataset is None:
        raise ScanMendError(f"{path} is damaged or cut short; download the scene again.")
    return FileRaster(path, dataset, fill=fill)


def _calibration(fields: dict[str, str], label: str) -> dict:
    for quantity, unit in (("REFLECTANCE", "reflectance"), ("TEMPERATURE", "K"), ("RADIANCE", "W/m2/sr/um")):
        try:
            scale, offset = (float(fields[f"{quantity}_{term}_BAND_{label}"]) for term in ("MULT", "ADD"))
        except (KeyError, ValueError):
            continue
        return {"scale": scale or 1.0, "offset": offset, "unit": unit}
    return {}
