"""The shared libraries that this process has already loaded. Nothing new is ever loaded."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

_MOST_MODULES = 4096  # QGIS on Windows loads a few hundred
_LONGEST_PATH = 32_768  # on Windows


def numpy_library() -> ctypes.CDLL | None:
    """A handle that finds the symbols of numpy's own BLAS, except on Windows.

    No public call gives one, so this is None on any numpy that has moved its private module.
    """
    try:
        return ctypes.CDLL(import_module("numpy.linalg._umath_linalg").__file__)
    except (ImportError, AttributeError, OSError):
        return None


def loaded_libraries(*words: str) -> list[ctypes.CDLL]:
    """The loaded libraries whose file names hold any of `words`."""
    found = []
    for path in dict.fromkeys(_loaded_paths()):
        if any(word in Path(path).name.lower() for word in words):
            with suppress(OSError):
                found.append(ctypes.CDLL(path))
    return found


def _loaded_paths() -> list[str]:
    lister = {"win32": _paths_on_windows, "darwin": _paths_on_macos}.get(sys.platform, _paths_on_linux)
    try:
        return lister()
    except (AttributeError, OSError):
        return []


def _paths_on_linux() -> list[str]:
    lines = Path("/proc/self/maps").read_text(errors="replace").splitlines()
    return [line[line.index("/") :] for line in lines if "/" in line]


def _paths_on_macos() -> list[str]:
    system = ctypes.CDLL(None)
    system._dyld_get_image_name.restype = ctypes.c_char_p
    names = [system._dyld_get_image_name(index) for index in range(system._dyld_image_count())]
    return [name.decode(errors="replace") for name in names if name]


def _paths_on_windows() -> list[str]:
    kernel = ctypes.CDLL("kernel32")  # a handle of our own, so that no type set here reaches other plugins
    kernel.GetCurrentProcess.restype = ctypes.c_void_p
    process = ctypes.c_void_p(kernel.GetCurrentProcess())
    modules, needed = (ctypes.c_void_p * _MOST_MODULES)(), ctypes.c_ulong()
    kernel.K32EnumProcessModules(process, modules, ctypes.sizeof(modules), ctypes.byref(needed))
    name, paths = ctypes.create_unicode_buffer(_LONGEST_PATH), []
    for module in filter(None, modules):
        if kernel.GetModuleFileNameW(ctypes.c_void_p(module), name, _LONGEST_PATH):
            paths.append(name.value)
    return paths
