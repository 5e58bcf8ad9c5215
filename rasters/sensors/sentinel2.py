"""A Sentinel-2 product of Level 1C or 2A: a SAFE folder or zip, or a folder with one file for each band."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from osgeo import ogr

from ...core.engine.storage import Storage
from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from .._gdal import guarded, read_start
from ..file_raster import open_part
from ..polygons import Polygons
from ..profile import Band, Grid, Profile, crs_wkt
from ..raster import SATURATED, Pixels, Raster, Stack
from ..source import files_in, folder_of, gdal_path, is_archive
from . import landsat
from .provider import Provider

# In the order of the metadata's band_id, with each band's own pixel size in metres.
_BANDS = {"B01": 60, "B02": 10, "B03": 10, "B04": 10, "B05": 20, "B06": 20, "B07": 20, "B08": 10, "B8A": 20}
_BANDS |= {"B09": 60, "B10": 60, "B11": 20, "B12": 20}
_SPECTRUM = "coastal blue green red rededge1 rededge2 rededge3 nir nir08 nir09 cirrus swir16 swir22"
MSI = dict(zip((band[1:].lstrip("0") for band in _BANDS), _SPECTRUM.split()))
_LAYERS = {
    "SCL(?:_[126]0m)?": ("scl",),
    "MSK_(?:CLASSI|CLOUDS)_B00": ("msk-classi",),
    r"(?:MSK_CLDPRB|CLP|s2cloudless)(?:_[126]0m)?|(?:cloud[-_ ]?prob[a-z]*|probability)$": ("probability",),
    "QA60": ("qa60",),
}
_EXTRAS = r"MSK_\w+|(?:AOT|WVP|TCI)_[126]0m|(?:AOT|WVP|TCI|PVI)$"
_MARK = (
    r"(?<![A-Za-z0-9])(S2[A-D]?(?![A-Za-z0-9])|T\d\d[C-X][A-Z]{2}(?![A-Za-z0-9])|B8A|SCL|QA60)|MSIL|(?i:sentinel-?2)"
)
PROVIDERS = (Provider(_MARK, MSI, _LAYERS, _EXTRAS),)
BAND_FILE = re.compile(rf"(?!MSK_)(?:.*[_.])?({'|'.join(_BANDS)})(?:_([126]0)m)?\.(?i:jp2|tiff?)")
METADATA_FILE = re.compile(r"MTD_MSIL(1C|2A)\.xml|product_metadata\.xml", re.IGNORECASE)
_NESTED = re.compile(r"GRANULE|IMG_DATA|R[126]0m")
_TELLTALE = re.compile(r"S2[A-D]_|MSIL|T\d\d[A-Z]{3}|SCL|B8A|B08|(?i:sentinel)")  # other sensors have a B01 too
_CLOUD_FILES = (r"SCL(_[12]0m)?\.\w+", r"SCL_60m\.\w+", r"MSK_CLASSI_B00\.\w+", r"MSK_CLOUDS_B00\.gml", r"Fmask\.tif")
OUTLINES = "MSK_CLOUDS_B00.gml"
_QUANTIFICATION, _OFFSET, _SATURATED = 10000.0, -1000.0, 65535
_FIRST_BASELINE_WITH_OFFSET, _ITS_FIRST_DAY = "04.00", "2022-01-25"
_DARK_SHARE, _TOO_DARK = 0.005, 700  # with the offset this is a reflectance of -0.03, which so many pixels never have


@dataclass(frozen=True)
class Facts:
    """What a product's metadata say, or else its name."""

    tags: dict[str, str]
    quantification: float = _QUANTIFICATION
    offsets: dict[str, float] | None = None  # by band, in stored units; None if nothing tells them

    @classmethod
    def of(cls, metadata: str | None, name: str) -> Facts:
        text = read_start(metadata, 1 << 22).decode("utf-8", "replace") if metadata else ""

        def first(*searches: tuple[str, str]) -> str:
            return next((match[1] for pattern, where in searches if (match := re.search(pattern, where))), "")

        day = first((r"START_TIME>([\d-]{10})", text), (r"(?<!\d)(20[1-9]\d-?[01]\d-?[0-3]\d)(?!\d)", name))
        baseline = first((r"PROCESSING_BASELINE>(\d\d\.\d\d)", text), (r"_N(\d{4})_", name))
        level = first((r"PROCESSING_LEVEL>Level-(1C|2A)", text), (r"L(1C|2A)", name), (r"(SCL)", name))
        unit = first((r"SPACECRAFT_NAME>Sentinel-(2[A-D])", text), (r"S(2[A-D])_", name))
        tags = {
            "SPACECRAFT_ID": f"Sentinel-{unit or 2}",
            "SENSOR_ID": "MSI",
            "DATE_ACQUIRED": re.sub(r"^(\d{4})-?(\d\d)-?", r"\1-\2-", day),
            "PROCESSING_LEVEL": level and f"L{level.replace('SCL', '2A')}",
            "PROCESSING_BASELINE": re.sub(r"^(\d\d)\.?", r"\1.", baseline),
        }
        facts = cls({key: value for key, value in tags.items() if value})
        if quantification := first((r"<(?:\w*BOA_)?QUANTIFICATION_VALUE[^>]*>([1-9]\d*)", text)):
            listed = dict(re.findall(r'_ADD_OFFSET band_id="(\d+)">(-?\d+)', text))
            offsets = {band: float(listed.get(str(index), 0)) for index, band in enumerate(_BANDS)}
            return replace(facts, quantification=float(quantification), offsets=offsets)
        if baseline:
            shifted = tags["PROCESSING_BASELINE"] >= _FIRST_BASELINE_WITH_OFFSET
            return replace(facts, offsets=dict.fromkeys(_BANDS, _OFFSET if shifted else 0.0))
        return facts

    def described(self, raster: Raster, labels: Sequence[str]) -> tuple[Band, ...]:
        """The raster's bands, named and scaled. Files that have a scale of their own, or are not counts, keep it."""
        bands = [replace(band, name=label) for band, label in zip(raster.profile.bands, labels)]
        if raster.profile.dtype.kind == "f" or any(band.scale != 1 for band in bands):
            return tuple(bands)
        offsets = self.offsets or dict.fromkeys(_BANDS, self._likely_offset(raster))
        scale = 1 / self.quantification
        return tuple(
            replace(band, scale=scale, offset=offsets[band.name] * scale, unit="reflectance") for band in bands
        )

    def _likely_offset(self, raster: Raster) -> float:
        """Old dates have been reprocessed with it, and some catalogues take it out, so the date does not settle it."""
        if is_too_dark_for_the_offset(raster):
            return 0.0
        offset = _OFFSET if self.tags.get("DATE_ACQUIRED", "") >= _ITS_FIRST_DAY else 0.0
        raster.notes.append(
            f"Nothing in {raster.name} gives its processing baseline, so its offset was taken to be {offset:g}; "
            "put the product's MTD_MSIL file beside the bands to be sure."
        )
        return offset


def scaling_of_baseline(baseline: str) -> dict[str, float]:
    """The scale and offset that a baseline such as 05.00 implies, or nothing for other text."""
    if not re.fullmatch(r"\d\d\.\d\d", baseline):
        return {}
    offset = _OFFSET if baseline >= _FIRST_BASELINE_WITH_OFFSET else 0.0
    return {"scale": 1 / _QUANTIFICATION, "offset": offset / _QUANTIFICATION}


def is_too_dark_for_the_offset(raster: Raster) -> bool:
    return any(np.mean((band < _TOO_DARK) & (band > 0)) > _DARK_SHARE for band in raster.sample() if len(band))


@dataclass(frozen=True)
class _BandFile:
    label: str
    metres: int
    path: str


def open_product(path: str, wanted: str | None) -> Raster | None:
    """`wanted` is a pixel size such as '20m', or bands such as 'B04,B08'. None if `path` is no such product."""
    if METADATA_FILE.fullmatch(name := posixpath.basename(path.replace("\\", "/"))) or name == "manifest.safe":
        path = folder_of(path)
    names = files_in(path)
    unzipped = len(names) == 1 and names[0].endswith(".SAFE")  # Windows unzips into one more folder
    if is_archive(path) or unzipped or any(map(_NESTED.fullmatch, names)):
        names = files_in(path, deep=True)
    return open_files(path, [posixpath.join(path, name) for name in names], wanted)


def open_files(path: str, paths: Sequence[str], wanted: str | None) -> Raster | None:
    """The product called `path` that these files make, if they make one."""
    files = [
        _BandFile(match[1], int(match[2] or _BANDS[match[1]]), each)
        for each in paths
        if (match := BAND_FILE.fullmatch(posixpath.basename(each)))
    ]
    metadata = next((each for each in paths if METADATA_FILE.fullmatch(posixpath.basename(each))), None)
    if metadata and not files:
        raise ScanMendError(f"{path} has Sentinel-2 metadata but no band files; download the whole product.")
    names = (each.removeprefix(path) if each.startswith(f"{path}/") else posixpath.basename(each) for each in paths)
    title = " ".join([posixpath.basename(path.replace("\\", "/").rstrip("/")), *names])
    if all(each.label in ("B10", "B11") for each in files) or not (metadata or _TELLTALE.search(title)):
        return None
    prefixes = {posixpath.basename(each.path).rpartition(each.label)[0] for each in files}
    if len(prefixes) > 1 or len({(each.label, each.metres) for each in files}) < len(files):
        raise ScanMendError(f"{path} holds the bands of several products; name one product, each in its own folder.")
    harmonised = posixpath.basename(files[0].path).startswith("HLS.")  # NASA's HLS has every band at 30 m
    if harmonised:
        files = [replace(each, metres=30) for each in files]
    product = _Product(path, _chosen(path, files, wanted), None if harmonised else Facts.of(metadata, title))
    product.files += [metadata] if metadata else []
    product.layers = [*filter(None, [cloud_file(paths)])]
    return product


def cloud_file(paths: Sequence[str]) -> str | None:
    """The best cloud layer among a product's files."""
    return next((path for ending in _CLOUD_FILES for path in paths if re.search(rf"[/_.]{ending}$", path)), None)


def _chosen(path: str, files: list[_BandFile], wanted: str | None) -> list[_BandFile]:
    files = sorted(files, key=lambda each: list(_BANDS).index(each.label))
    by_size = {
        metres: [each for each in files if each.metres == metres] for metres in sorted({each.metres for each in files})
    }
    words = [re.sub(r"^B(\d)$", r"B0\1", each.strip().upper()) for each in wanted.split(",")] if wanted else []
    for metres, offered in by_size.items():
        if not words or words in ([f"{metres}M"], [f"{metres} M"], [str(metres)]):
            return offered
        labelled = {each.label: each for each in offered}
        if labelled.keys() >= set(words):
            return [labelled[word] for word in words]
    sizes = "; ".join(f"{metres}m ({','.join(each.label for each in bands)})" for metres, bands in by_size.items())
    raise ScanMendError(f"{path} has no subdataset {wanted!r}; give one of these sizes, or bands of one size: {sizes}.")


class _Product(Stack):
    def __init__(self, path: str, files: Sequence[_BandFile], facts: Facts | None) -> None:
        parts = [open_part(each.path, 0) for each in files]
        for part in parts:
            if part.shape[0] != 1:
                raise ScanMendError(f"{part.name} has {part.shape[0]} bands, not one; name that file by itself.")
        super().__init__(path, parts)
        labels = [each.label for each in files]
        named = [replace(band, name=label) for band, label in zip(self.profile.bands, labels)]
        bands = facts.described(self, labels) if facts else named
        spectrum = landsat.OLI if "HLS.L30" in files[0].path else MSI
        known = tuple(band.known_as(spectrum.get(band.name[1:].lstrip("0"))) for band in bands)
        self.variables = labels
        self.profile = replace(self.profile, bands=known).tagged(**(facts.tags if facts else {}))
        if self.profile.dtype == np.uint16:
            self.storage = [replace(each, valid=(0, _SATURATED - 1)) for each in self.storage]

    def _read(self, window: Window) -> Pixels:
        pixels = super()._read(window)
        if self.profile.dtype == np.uint16:
            pixels.flags[pixels.values == _SATURATED] = SATURATED
        return pixels


class CloudOutlines(Raster):
    """MSK_CLOUDS, the outlines that came before MSK_CLASSI, as that layer's bits on `grid`.

    OGR is not asked to open it, because it would write a schema file into the product.
    """

    def __init__(self, path: str, grid: Grid) -> None:
        super().__init__(path, Profile(grid, np.dtype(np.uint8), (Band(),)), [path], [Storage(np.dtype(np.uint8))])
        text = read_start(path, 1 << 28).decode("utf-8", "replace")
        if not re.search(r"</eop:Mask>\s*$|<eop:Mask[^<]*/>\s*$", text):
            raise ScanMendError(f"{path} is missing, damaged or cut short; download the product again.")
        features = re.findall(r"(OPAQUE|CIRRUS)</eop:maskType>.*?(<gml:Polygon.*?</gml:Polygon>)", text, re.DOTALL)
        code = re.search(r'srsName="[^"]*EPSG[^"]*:(\d+)"', text)
        crs = crs_wkt(f"EPSG:{code[1]}", "download the product again") if code else ""
        with guarded(f"{path} is damaged", "download the product again"):
            shapes = [(kind, ogr.CreateGeometryFromGML(outline)) for kind, outline in features]
        self._kinds = [
            Polygons(path, [shape for kind, shape in shapes if kind == wanted], crs, grid)
            for wanted in ("OPAQUE", "CIRRUS")
        ]

    def _read(self, window: Window) -> Pixels:
        values = np.packbits(np.concatenate([each.read(window) for each in self._kinds]), axis=0, bitorder="little")
        return Pixels(values, np.zeros(values.shape, np.uint8))


def cloud_file_of_band(source: str) -> list[str]:
    """That of the SAFE product in which one band's file lies, if it does."""
    if not (granule := re.match(r"(.*/|)IMG_DATA/", gdal_path(source).replace("\\", "/"))):
        return []
    folder = granule[1] or "."
    return [*filter(None, [cloud_file([posixpath.join(folder, name) for name in files_in(folder, deep=True)])])]
