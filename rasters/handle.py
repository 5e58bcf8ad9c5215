"""A GDAL dataset that one thread uses at a time, and that can be let go of and opened again."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from osgeo import gdal

from ..core.addresses import is_address
from ..core.errors import ScanMendError
from ._gdal import GdalFailure, guarded, try_open
from .remote import Unreachable, forget
from .source import absolute

# Else GDAL turns the codes beyond a netCDF variable's valid range into nodata, and they would be filled.
_OPTIONS = ("HONOUR_VALID_RANGE=NO",)
_USUAL_FILE_LIMIT = 1024  # where the system does not tell its own
_SHARE_FOR_INPUTS = 0.4  # the rest is for the outputs of a series, and for the host
_held: weakref.WeakSet[Handle] = weakref.WeakSet()


def open_dataset(path: str) -> Any:
    """The dataset, or None. An address that cannot be reached is an error, since only GDAL knows why."""
    if not is_address(path):
        return try_open(path, options=_OPTIONS)
    dataset = None
    try:
        with guarded("", ""):
            dataset = gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=list(_OPTIONS))
    except GdalFailure as failure:
        if dataset is None:
            forget(path)
            raise Unreachable.of(path, failure.cause) from None
    return dataset


def _most_held() -> float:
    limit = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else 0
    return _SHARE_FOR_INPUTS * (limit if limit > 0 else _USUAL_FILE_LIMIT)


class Handle:
    """A hundred products are a thousand files. Those beyond what the system allows are opened anew for each use."""

    def __init__(
        self,
        name: str,
        path: str,
        dataset: Any = None,
        files: Sequence[str] = (),
        opener: Callable[[str], Any] = open_dataset,
    ) -> None:
        """`name` is for messages. `dataset` is `path`, if it is already open, and `files` are all it reads."""
        self._name, self._path, self._lock, self._opener = name, absolute(path), threading.Lock(), opener
        self._addresses = [each for each in (path, *files) if is_address(each)]
        self._dataset = None
        if dataset is not None:
            self._hold(dataset)

    def __reduce__(self) -> tuple:
        return Handle, (self._name, self._path, None, self._addresses, self._opener)

    def _hold(self, dataset: Any) -> None:
        if len(_held) < _most_held():
            self._dataset = dataset
            _held.add(self)

    @contextmanager
    def use(self) -> Iterator[Any]:
        with self._lock:
            dataset = self._dataset
            if dataset is None:
                if (dataset := self._opener(self._path)) is None:
                    raise ScanMendError(f"{self._path} can no longer be opened; check that it is still there.")
                self._hold(dataset)
            try:
                with guarded(f"{self._name} is damaged or cut short", "download or export it again"):
                    yield dataset
            except GdalFailure as failure:
                if not self._addresses:
                    raise
                self.close()
                for address in self._addresses:
                    forget(address)
                raise Unreachable.of(self._name, failure.cause) from None

    def close(self) -> None:
        # A thread that a stalled server holds keeps its own reference, and must not be waited for.
        with nullcontext() if self._addresses else self._lock:
            self._dataset = None
            _held.discard(self)
