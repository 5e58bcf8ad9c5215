"""Gets full speed from BLAS inside another program's process, and leaves it as it was."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

_NAMES = ("openblas_{}_num_threads", "openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads64_")
_lock = threading.Lock()
_earlier: list[int] = []  # one entry for each run in progress; the first is the host's own setting


@cache
def _library() -> ctypes.CDLL:
    """Looks symbols up in the libraries that numpy is linked to."""
    return ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)


@cache
def _controls() -> tuple[Any, Any]:
    """The getter and setter of the BLAS that numpy is linked to. Other libraries are left to themselves."""
    library = _library()
    for name in _NAMES:
        if hasattr(library, name.format("set")):
            return getattr(library, name.format("get")), getattr(library, name.format("set"))
    return lambda: 1, lambda count: None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Our own threads already use every core."""
    get_threads, set_threads = _controls()
    with _lock:
        _earlier.append(get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _lock:
            set_threads(_earlier.pop())


@cache
def _shadowed() -> bool:
    """QGIS on Linux links GSL, whose plain CBLAS then takes numpy's matrix products, at a tenth of the speed."""
    try:
        taken, own = (ctypes.cast(each.cblas_sgemm, ctypes.c_void_p).value for each in (ctypes.CDLL(None), _library()))
    except (AttributeError, OSError, TypeError):
        return False
    return taken != own


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`first @ second` for large matrices of floats."""
    return direct_product(first, second) if _shadowed() and first.size and second.size else first @ second


def direct_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    dtype = np.result_type(first, second)
    first, second = (
        each if each.flags.forc else each.copy() for each in (np.asarray(first, dtype), np.asarray(second, dtype))
    )
    (rows, inner), (same, columns) = first.shape, second.shape
    if inner != same:
        raise ValueError(f"cannot multiply {first.shape} by {second.shape}")
    result = np.empty((rows, columns), dtype)
    gemm, number = {"f": (_library().cblas_sgemm, ctypes.c_float), "d": (_library().cblas_dgemm, ctypes.c_double)}[
        dtype.char
    ]
    row_major, plain, transposed = 101, 111, 112
    turns = (plain if each.flags.c_contiguous else transposed for each in (first, second))
    a, b, c = (
        (ctypes.c_void_p(each.ctypes.data), each.shape[each.flags.c_contiguous]) for each in (first, second, result)
    )
    gemm(row_major, *turns, rows, columns, inner, number(1), *a, *b, number(0), *c)
    return result
