"""How an input is named: a path, which may run through an archive and carry what a QGIS layer says of it."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path, PurePosixPath, PureWindowsPath

from osgeo import gdal

from ..core.addresses import without_secrets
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
    literal: bool  # they are just these files in this order, and no product

    @classmethod
    def of(cls, name: str, files: Mapping[str, str], *, literal: bool = False) -> BandFiles:
        source = cls(name)
        source.files, source.literal = files, literal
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


def archive_of(path: str) -> str:
    """GDAL's name for the archive that a path of GDAL's runs through."""
    endings = "|".join(map(re.escape, _ARCHIVES))
    return re.sub(rf"(?i)({endings})/.*", r"\1", path)


def file_in(name: str) -> str:
    """The file of a subdataset such as NETCDF:"file":variable; any other name as it is, even if it has quotes."""
    match = re.fullmatch(r'(?:\w\w+:)+"(.+)"(?::.*)?|(?i:NETCDF|HDF5):((?:\w:)?[^:"]+):.+', name)
    return match[1] or match[2] if match else name


def require_utf8(name: str) -> None:
    """GDAL's Python bindings take no other names."""
    try:
        absolute(name).encode("utf-8")
    except UnicodeEncodeError:
        shown = os.fsencode(absolute(name)).decode("utf-8", "replace")
        raise ScanMendError(f"The name {shown} is not in UTF-8, so GDAL cannot use it; rename it.") from None


def short_name(source: str) -> str:
    """A variable's name, or a file's without its folder and extension."""
    source = without_secrets(source)
    if file_in(source) != source or re.fullmatch(r"(?i:NETCDF|HDF5):.+:[^:]+", source):
        return source.rpartition(":")[2].lstrip("/")
    return PurePosixPath(source.replace("\\", "/")).stem


def file_name(source: str) -> str:
    """For a message, in which the rest of an address would no longer be known to hold a secret."""
    return PureWindowsPath(without_secrets(source)).name  # which knows both kinds of slash


def product_title(name: str) -> str:
    """The name of a product's folder, archive or file, without what tells those apart."""
    return re.sub(r"(_MTL)?(\.SAFE|\.tar)?(\.[A-Za-z]\w*|\.\d[A-Za-z]\w*)?$", "", name, count=1) or name


def files_in(folder: str, *, deep: bool = False) -> list[str]:
    """Sorted names, relative to a folder or an archive as GDAL names it, without the hidden copies of macOS."""
    return sorted(filterfalse(_HIDDEN.search, listing(folder, deep=deep)))


def listing(folder: str, *, deep: bool = False) -> list[str]:
    """All the names, in no order."""
    with suppress(ScanMendError), guarded("", ""):
        names = gdal.ReadDirRecursive(folder) if deep else gdal.ReadDir(folder)
        return [os.fsdecode(name) for name in names or ()]  # a name that is not UTF-8 comes as bytes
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
        if gdal_path(name) != name and not is_archive(name):
            return str(Path(name).absolute())
    if match := re.fullmatch(r'(\w[^"]*")(.+)(".*)', name):
        return match[1] + absolute(match[2]) + match[3]
    match = re.fullmatch(r"(\w\w+:)([^:]+)(:.*)", name)
    return f'{match[1]}"{absolute(match[2])}"{match[3]}' if match and absolute(match[2]) != match[2] else name
