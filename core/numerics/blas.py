"""Gets full speed from BLAS inside another program's process, and leaves it as it was.

Both jobs reach past numpy into its libraries. Wherever that fails, numpy's public calls do the work.
"""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .libraries import loaded_libraries, numpy_library

_LIBRARY_NAMES = ("blas", "mkl_rt", "blis")
_CONTROL_NAMES = (  # the getter and the setter of the thread count
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("openblas_get_num_threads64_", "openblas_set_num_threads64_"),
    ("scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("scipy_openblas_get_num_threads64_", "scipy_openblas_set_num_threads64_"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
    ("flexiblas_get_num_threads", "flexiblas_set_num_threads"),
    ("bli_thread_get_num_threads", "bli_thread_set_num_threads"),
)
_ROW_MAJOR, _PLAIN, _TRANSPOSED = 101, 111, 112  # CBLAS's enumerations
_PROBE_SIDE = 600  # a product that any threaded BLAS shares out, and that takes a few milliseconds
_PROBE_SECONDS = 0.05  # several ticks of Windows' clock
_OTHER_THREADS_SHARE = 0.25  # of this thread's time; a BLAS with two threads gives about 1

_lock = threading.Lock()
_earlier: list[list[int]] = []  # one entry for each run in progress; the first holds the host's own settings


@dataclass(frozen=True)
class ThreadControl:
    get: Callable[[], int]
    set: Callable[[int], object]


@cache
def thread_controls() -> list[ThreadControl]:
    """One for each loaded BLAS whose threads can be limited. Windows finds a symbol only in the DLL that has it."""
    controls = {}
    for library in filter(None, [numpy_library(), *loaded_libraries(*_LIBRARY_NAMES)]):
        for getter, setter in _CONTROL_NAMES:
            if hasattr(library, getter) and hasattr(library, setter):
                controls[_address(library[setter])] = ThreadControl(library[getter], library[setter])
    return list(controls.values())


def blas_takes_the_cores() -> bool:
    """Whether BLAS runs threads of its own that cannot be limited. Ours would then only get in their way."""
    return not thread_controls() and _uses_threads()


@cache
def _uses_threads() -> bool:
    matrix = np.ones((_PROBE_SIDE, _PROBE_SIDE))
    process, thread = time.process_time(), time.thread_time()
    while (own := time.thread_time() - thread) < _PROBE_SECONDS:
        product(matrix, matrix.copy())
    return time.process_time() - process - own > _OTHER_THREADS_SHARE * own


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Our own threads already use every core."""
    controls = thread_controls()
    with _lock:
        _earlier.append([control.get() for control in controls])
        for control in controls:
            control.set(1)
    try:
        yield
    finally:
        with _lock:
            for control, count in zip(controls, _earlier.pop()):
                control.set(count)


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`first @ second` for large matrices of floats. `second` may be a stack of them."""
    library = _shadowed_library()
    if library is None or not (first.size and second.size):
        return first @ second
    if second.ndim == 2:
        return direct_product(library, first, second)
    side_by_side = direct_product(library, first, second.swapaxes(0, 1).reshape(second.shape[1], -1))
    return side_by_side.reshape(len(first), len(second), -1).swapaxes(0, 1)


def as_stacks(matrix: np.ndarray, width: int) -> list[np.ndarray]:
    """Views of its columns as (piece, row, column): pieces of this width, and then any that are left."""
    whole = matrix.shape[1] // width * width
    pieces = matrix[:, :whole].reshape(len(matrix), whole // width, width).swapaxes(0, 1)
    return [each for each in (pieces, matrix[None, :, whole:]) if each.size]


@cache
def _shadowed_library() -> ctypes.CDLL | None:
    """numpy's own BLAS, if another has taken its place.

    QGIS on Linux links GSL, whose plain CBLAS then takes numpy's matrix products, at a tenth of the speed.
    """
    own = numpy_library()
    try:
        return own if own and _address(own.cblas_sgemm) != _address(ctypes.CDLL(None).cblas_sgemm) else None
    except (AttributeError, OSError, TypeError):
        return None


def _address(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value


def direct_product(library: ctypes.CDLL, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if first.shape[1] != second.shape[0]:
        raise ValueError(f"cannot multiply {first.shape} by {second.shape}")
    dtype = np.result_type(first, second)
    first, second = _contiguous(first, dtype), _contiguous(second, dtype)
    result = np.empty((first.shape[0], second.shape[1]), dtype)
    gemm = {"f": library.cblas_sgemm, "d": library.cblas_dgemm}[dtype.char]
    number = ctypes.c_float if dtype.char == "f" else ctypes.c_double
    gemm(
        _ROW_MAJOR,
        _PLAIN if first.flags.c_contiguous else _TRANSPOSED,
        _PLAIN if second.flags.c_contiguous else _TRANSPOSED,
        *result.shape,
        first.shape[1],
        number(1),
        *_pointer_and_stride(first),
        *_pointer_and_stride(second),
        number(0),
        *_pointer_and_stride(result),
    )
    return result


def _contiguous(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """In either order, since BLAS transposes for free."""
    matrix = np.asarray(matrix, dtype)
    return matrix if matrix.flags.forc else matrix.copy()


def _pointer_and_stride(matrix: np.ndarray) -> tuple[ctypes.c_void_p, int]:
    return ctypes.c_void_p(matrix.ctypes.data), matrix.shape[1 if matrix.flags.c_contiguous else 0]
