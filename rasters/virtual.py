"""The files behind a virtual raster, at any depth. GDAL's own list stops at the first, and leaves out subdatasets."""

from __future__ import annotations

import html
import os
import re
from pathlib import Path
from typing import Any

from ..core.addresses import is_address
from ._gdal import try_open
from .source import file_in

_SOURCE = re.compile(r"<(SourceFilename|SourceDataset)\b([^>]*)>([^<]+)</\1>")
_SELF_CONTAINED = (".tif", ".tiff", ".jp2")  # not worth opening, in a mosaic of thousands


def files_behind(dataset: Any) -> list[str]:
    files: dict[str, None] = {}
    opened: set[str] = set()
    waiting = [dataset]
    while waiting:
        dataset = waiting.pop()
        files.update(dict.fromkeys(dataset.GetFileList() or ()))
        for source in set(_sources(dataset)) - opened:
            opened.add(source)
            files[source] = None
            if not (is_address(source) or source.lower().endswith(_SELF_CONTAINED)):
                waiting += filter(None, [try_open(source)])
    return list(files)


def _sources(dataset: Any) -> list[str]:
    if dataset.GetDriver().ShortName != "VRT":
        return []
    folder, sources = Path(dataset.GetDescription()).parent, []
    for _, attributes, text in _SOURCE.findall("".join(dataset.GetMetadata_List("xml:VRT") or ())):
        name = file_in(html.unescape(text))
        if 'relativeToVRT="1"' in attributes:
            name = str(folder / name)
        # Resolved, rasters that name each other are opened once.
        sources.append(os.path.realpath(name) if os.path.isfile(name) else name)  # noqa: PTH113 (any text may come)
    return sources
