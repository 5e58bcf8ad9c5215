"""How an input is named: a path, which may run through an archive and carry what a QGIS layer says of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

Ranges = Sequence[Sequence[tuple[float, float]]]  # for each band, values from and to
_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}


class Source(str):
    """A path, with the settings of a QGIS layer, which override the file's own."""

    nodata: Ranges = ()  # more values that mean "missing"
    use_nodata: Sequence[bool] = ()  # for each band, whether the file's nodata value counts; by default it does
    crs: str = ""  # as WKT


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
