"""How an input is named: a path, which may run through an archive and carry what a QGIS layer says of it."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path, PurePosixPath

from osgeo import gdal

from ..core.errors import ScanMendError
from ._gdal import guarded

Ranges = Sequence[Sequence[tuple[float, float]]]  # for each band, values from and to
_HIDDEN = re.compile(r"(^|/)(\.[^/]|\.$|__MACOSX)")
_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}


class Source(str):
    """A path, with the settings of a QGIS layer, which override the file's own."""

    nodata: Ranges = ()  # more values that mean "missing"
    use_nodata: Sequence[bool] = ()  # for each band, whether the file's nodata value counts; by default it does
    crs: str = ""  # as WKT


class BandFiles(Source):
    """The name of a date whose bands came as loose files."""

    files: Mapping[str, str]  # by the band's label, in order

    @classmethod
    def of(cls, name: str, files: Mapping[str, str]) -> BandFiles:
        source = cls(name)
        source.files = files
        return source


def as_source(name: str) -> Source:
    return name if isinstance(name, Source) else Source(name)


def gdal_path(source: str) -> str:
    """GDAL's name for an archive, or for a path that runs through one; any other path as it is."""
    for extension, prefix in _ARCHIVES.items():
        # A Path on Windows turns every slash round, even those of a /vsi prefix.
        match = re.match(rf"([/\\]vsi(?:zip|tar)[/\\])?(.+{re.escape(extension)})([/\\].*)?$", source, re.IGNORECASE)
        if match and Path(match[2]).is_file():
            return prefix + match[2] + (match[3] or "").replace("\\", "/").rstrip("/")
    return source


def short_name(source: str) -> str:
    """A variable's name, or a file's without its folder and extension."""
    if '":' in source or re.fullmatch(r"(?i:NETCDF|HDF5):.+:[^:]+", source):
        return source.rpartition(":")[2].lstrip("/")
    return PurePosixPath(source.replace("\\", "/")).stem


def product_title(name: str) -> str:
    """The name of a product's folder, archive or file, without what tells those apart."""
    return re.sub(r"(_MTL)?(\.SAFE|\.tar)?(\.[A-Za-z]\w*|\.\d[A-Za-z]\w*)?$", "", name, count=1) or name


def files_in(folder: str, *, deep: bool = False) -> list[str]:
    """Sorted names, relative to a folder or an archive as GDAL names it, without the hidden copies of macOS."""
    return sorted(filterfalse(_HIDDEN.search, listing(folder, deep=deep)))


def listing(folder: str, *, deep: bool = False) -> list[str]:
    """All the names, in no order."""
    with suppress(ScanMendError), guarded("", ""):
        return (gdal.ReadDirRecursive(folder) if deep else gdal.ReadDir(folder)) or []
    return []


def is_archive(path: str) -> bool:
    return path.startswith(tuple(_ARCHIVES.values()))


def folder_of(path: str) -> str:
    return posixpath.dirname(path.replace("\\", "/")) or "."


def absolute(name: str) -> str:
    """A name that GDAL finds from any working folder, also if it is a subdataset's or runs through an archive."""
    if match := re.fullmatch(r"((?:/vsi(?:zip|tar|gzip)/)+)([^{].*)", name):
        return match[1] + (match[2] if Path(match[2]).is_absolute() else f"{Path.cwd()}/{match[2]}")
    with suppress(OSError):  # a name need not be a possible path
        if Path(name).exists():
            return str(Path(name).absolute())
    if match := re.fullmatch(r'(\w[^"]*")(.+)(".*)', name):
        return match[1] + absolute(match[2]) + match[3]
    match = re.fullmatch(r"(\w\w+:)([^:]+)(:.*)", name)
    return f'{match[1]}"{absolute(match[2])}"{match[3]}' if match and absolute(match[2]) != match[2] else name
