"""Expands patterns such as *.tif, which cmd.exe, Python and Processing pass on as they are."""

from __future__ import annotations

import glob
import os
from dataclasses import replace
from typing import Any

from ....core.engine.options import INPUT_KINDS, Kind, declared
from ....core.errors import ScanMendError
from ....rasters.sensors.folders import without_sidecars
from ....rasters.source import require_utf8


def matching(pattern: str) -> list[str]:
    """The paths that match, or the text itself if it is a path or matches nothing."""
    if os.path.exists(pattern) or not set(pattern) & set("*?["):  # noqa: PTH110 (Path.exists raises on Windows for *)
        return [pattern]
    return without_sidecars(sorted(glob.glob(pattern, recursive=True))) or [pattern]  # noqa: PTH207


def with_patterns_expanded(options: Any) -> Any:
    expanded: dict[str, Any] = {}
    for name, each in declared(options).items():
        value = getattr(options, name)
        if each.kind in INPUT_KINDS and value:
            for path in value if each.kind is Kind.RASTERS else [value]:
                require_utf8(path)
        if each.kind is Kind.RASTERS:
            expanded[name] = tuple(without_sidecars([path for pattern in value for path in matching(pattern)]))
        elif each.kind in (Kind.RASTER, Kind.LAYER, Kind.FILE) and value:
            expanded[name], *others = matching(value)
            if others:
                raise ScanMendError(f"{value} matches {len(others) + 1} files; name one, or use batch for them all.")
    return replace(options, **expanded)
