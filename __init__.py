"""ScanMend restores damaged satellite rasters.

Each name in ``__all__`` takes files and options and returns a report; ``scanmend.core`` does the same on arrays.
Every other module is internal.
"""

import functools
import sys
from typing import Any

__all__ = [
    "Cancelled",
    "ScanMendError",
    "batch",
    "catalog",
    "compare",
    "coregister",
    "curves",
    "dehaze",
    "destripe",
    "evaluate",
    "fill_series",
    "inspect",
    "normalize_sun",
    "rectify",
    "repair",
    "restore",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a missing scipy or GDAL can be explained."""
    from importlib import import_module

    if name == "core":
        return import_module(".core", __name__)
    if name == "__version__":
        return import_module("._installation", __name__).version()
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if problem := import_module("._installation", __name__).missing_requirement():
        raise ImportError(problem)
    found = import_module(".operations", __name__).PUBLIC[name]
    return found if isinstance(found, type) else _taking_layers(found)


@functools.cache
def _taking_layers(function: Any) -> Any:
    """Wherever QGIS is running, a layer may stand for a path."""

    @functools.wraps(function)
    def call(*arguments: Any, **values: Any) -> Any:
        if not sys.modules.get("qgis.core"):
            return function(*arguments, **values)
        from .processing_provider.console import plain_argument

        named = {name: plain_argument(value, name) for name, value in values.items()}
        return function(*map(plain_argument, arguments), **named)

    return call


def __dir__() -> list[str]:
    return [*__all__, "core"]


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import ScanMendPlugin

    return ScanMendPlugin(iface)
