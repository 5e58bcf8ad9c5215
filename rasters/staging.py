"""Outputs are written in a hidden folder beside their destination, and moved into place only when all are whole."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..core.errors import ScanMendError

_SIDECARS = (".aux.xml", ".ovr", ".msk")  # an earlier file's would describe the wrong pixels


class Staging:
    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}
        self._made_folders: list[Path] = []

    def folder(self, path: str) -> Path:
        """A destination folder, made now if need be, and removed again if nothing is put in it."""
        folder = Path(path)
        if folder.exists() and not folder.is_dir():
            raise ScanMendError(f"{path} is a file; name a folder for the outputs.")
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            self._made_folders.append(folder)
        return folder

    def stage(self, path: str | Path) -> Path:
        """Where to write the file that will become `path`. Files written beside it move with it."""
        target = Path(path).resolve()
        if target in self._folders:
            raise ScanMendError(f"Two outputs are both named {path}; give each its own name.")
        if target.exists() and not target.is_file():
            raise ScanMendError(f"{path} is a folder or a device; name a file to write.")
        if not target.parent.is_dir():
            raise ScanMendError(f"The folder of {path} does not exist; create it, or choose another.")
        try:
            folder = tempfile.mkdtemp(".partial", f".{target.name[:40]}.", target.parent)
        except OSError as error:
            raise ScanMendError(f"{path} cannot be written ({error.strerror}); choose another folder.") from None
        self._folders[target] = Path(folder)
        return Path(folder) / target.name

    def protect(self, inputs: Iterable[str]) -> None:
        """Refuses to replace an input, under whatever name or link it is reached."""
        archives = (re.sub(r"^(/vsi\w+/)+(.*?\.(zip|tar|tgz|tar\.gz))/.*", r"\2", each) for each in inputs)
        identities = {_identity(Path(each)) for each in archives} - {None}
        for target, folder in self._folders.items():
            for path in (target, *(target.with_name(file.name) for file in folder.iterdir())):
                if _identity(path) in identities:
                    raise ScanMendError(f"{path} is an input, and inputs are never overwritten; choose another name.")

    def commit(self) -> None:
        for folder in self._folders.values():
            for file in folder.iterdir():
                with file.open("rb+") as written:
                    os.fsync(written.fileno())
        # The first output staged is the main one. It comes last, so its presence vouches for the others.
        for target, folder in reversed(self._folders.items()):
            for suffix in _SIDECARS:
                target.with_name(target.name + suffix).unlink(missing_ok=True)
            for file in sorted(folder.iterdir(), key=lambda file: file.name == target.name):
                file.replace(target.with_name(file.name))

    def clean(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)
        for folder in self._made_folders:
            if not any(folder.iterdir()):
                folder.rmdir()


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
