"""A GDAL dataset that one thread uses at a time, and that can be let go of and opened again."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core.errors import ScanMendError
from ._gdal import guarded, try_open
from .source import absolute

# Else GDAL turns the codes beyond a netCDF variable's valid range into nodata, and they would be filled.
_OPTIONS = ("HONOUR_VALID_RANGE=NO",)
_USUAL_FILE_LIMIT = 1024  # where the system does not tell its own
_SHARE_FOR_INPUTS = 0.4  # the rest is for the outputs of a series, and for the host
_held: weakref.WeakSet[Handle] = weakref.WeakSet()


def open_dataset(path: str) -> Any:
    """The dataset, or None."""
    return try_open(path, options=_OPTIONS)


def _most_held() -> float:
    limit = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else 0
    return _SHARE_FOR_INPUTS * (limit if limit > 0 else _USUAL_FILE_LIMIT)


class Handle:
    """A hundred products are a thousand files. Those beyond what the system allows are opened anew for each use."""

    def __init__(self, name: str, path: str, dataset: Any = None) -> None:
        """`name` is for messages. `dataset` is `path`, if it is already open."""
        self._name, self._path, self._lock = name, absolute(path), threading.Lock()
        self._dataset = None
        if dataset is not None:
            self._hold(dataset)

    def __reduce__(self) -> tuple:
        return Handle, (self._name, self._path)

    def _hold(self, dataset: Any) -> None:
        if len(_held) < _most_held():
            self._dataset = dataset
            _held.add(self)

    @contextmanager
    def use(self) -> Iterator[Any]:
        with self._lock:
            dataset = self._dataset
            if dataset is None:
                if (dataset := open_dataset(self._path)) is None:
                    raise ScanMendError(f"{self._path} can no longer be opened; check that it is still there.")
                self._hold(dataset)
            with guarded(f"{self._name} is damaged or cut short", "download or export it again"):
                yield dataset

    def close(self) -> None:
        with self._lock:
            self._dataset = None
            _held.discard(self)
