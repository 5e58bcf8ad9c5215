"""Calls GDAL without changing its process-wide settings, whichever way another plugin has left them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ..core.addresses import without_secrets
from ..core.errors import ScanMendError

# We cope with either choice, and it is the host's to make.
warnings.filterwarnings("ignore", r"Neither \w+\.UseExceptions", FutureWarning)

_NETWORK_SETTINGS = {  # unless the user has their own; times are in seconds
    "GDAL_HTTP_MAX_RETRY": "2",
    "GDAL_HTTP_RETRY_DELAY": "1",
    "GDAL_HTTP_CONNECTTIMEOUT": "15",
    "GDAL_HTTP_LOW_SPEED_TIME": "30",
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
}
_CUT_SHORT_WARNING = "Premature end of JPEG"  # libjpeg goes on, and makes the rest grey


class GdalFailure(ScanMendError):
    cause = ""  # in GDAL's words


@contextmanager
def settings(values: Mapping[str, str]) -> Iterator[None]:
    """For this thread only. The oldest bindings cannot do that, and then go without."""
    names = values if hasattr(gdal, "SetThreadLocalConfigOption") else ()
    earlier = {name: gdal.GetThreadLocalConfigOption(name, None) for name in names}
    for name in earlier:
        gdal.SetThreadLocalConfigOption(name, values[name])
    try:
        yield
    finally:
        for name, value in earlier.items():
            gdal.SetThreadLocalConfigOption(name, value)


def _network_settings() -> AbstractContextManager[None]:
    return settings({name: value for name, value in _NETWORK_SETTINGS.items() if gdal.GetConfigOption(name) is None})


@contextmanager
def guarded(failure: str, remedy: str) -> Iterator[None]:
    """Turns any GDAL failure on this thread into one sentence, and keeps GDAL's chatter off the terminal."""
    causes: list[str] = []

    def collect(level: int, number: int, message: str) -> None:
        if level >= gdal.CE_Failure or _CUT_SHORT_WARNING in message:
            causes.append(message)

    gdal.PushErrorHandler(collect)
    try:
        with _network_settings(), ExitStack() as stack:
            if hasattr(gdal, "ExceptionMgr"):  # per thread, from GDAL 3.7
                stack.enter_context(gdal.ExceptionMgr(useExceptions=False))
            yield
    except RuntimeError as error:
        causes.append(str(error))
    except (AttributeError, TypeError, ValueError):  # the failed call returned None
        if not causes:
            raise
    finally:
        gdal.PopErrorHandler()
    if causes:
        cause = " ".join(causes[0].split()).rstrip(".")
        failed = GdalFailure(f"{failure} ({cause}); {remedy}.")
        failed.cause = without_secrets(cause)
        raise failed


def try_open(name: str, flags: int = gdal.OF_RASTER, options: tuple[str, ...] = ()) -> Any:
    """The dataset, or None. Drivers also report errors that they recover from, so only the result counts."""
    dataset = None
    try:
        with guarded("", ""):
            dataset = gdal.OpenEx(name, flags, open_options=list(options))
    except ScanMendError:
        pass
    return dataset


def type_code(dtype: np.dtype | type) -> int:
    return gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(dtype).type)


def in_memory(values: np.ndarray) -> Any:
    """A dataset holding a copy of a (band, row, column) array."""
    bands, rows, columns = values.shape
    dataset = gdal.GetDriverByName("MEM").Create("", columns, rows, bands, type_code(values.dtype))
    for index, band in enumerate(values, 1):
        dataset.GetRasterBand(index).WriteArray(band)
    return dataset


def read_start(path: str, size: int) -> bytes:
    """The first bytes of a file, also inside an archive; none if it cannot be read."""
    try:
        with guarded("", ""):
            handle = gdal.VSIFOpenL(path, "rb")
            if handle is None:
                return b""
            start = gdal.VSIFReadL(1, size, handle)
            gdal.VSIFCloseL(handle)
    except ScanMendError:
        return b""
    return bytes(start or b"")
