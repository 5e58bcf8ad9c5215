"""Outputs are written in a hidden folder beside their destination, and moved into place only when all are whole."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import ScanMendError

_SIDECARS = (".aux.xml", ".ovr", ".msk")  # an earlier file's would describe the wrong pixels
_RAW_SUFFIXES = ("", ".dat", ".bsq", ".bil", ".bip", ".bin", ".envi", ".img", ".raw", ".flt")  # go with a .hdr
_SHARING_VIOLATION = 32  # Windows' error for a file that a program holds open
_IN_ARCHIVE = re.compile(r"(?:[/\\]vsi\w+[/\\])*(.*?\.(?:zip|tar|tgz|tar\.gz))(?:[/\\].*)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Change:
    """What happens to one path at the end of a run."""

    path: Path
    new: Path | None  # none if the file is only removed
    spare: Path  # where the earlier file waits until every change is made

    def make(self) -> None:
        if self.new is None:
            with suppress(FileNotFoundError):  # another run may have removed it
                self.path.replace(self.spare)
            return
        if self.path.is_file():
            try:
                os.link(self.path, self.spare)  # so that not even a kill leaves the path empty
            except OSError:
                self.path.replace(self.spare)
        self.new.replace(self.path)

    def undo(self) -> None:
        """Also when it was made only in part."""
        arrived = self.new is not None and not self.new.exists()
        if self.spare.exists() and (arrived or not self.path.exists()):
            self.spare.replace(self.path)
        elif arrived:
            self.path.unlink()


class Staging:
    def __init__(self) -> None:
        self._hidden: dict[Path, Path] = {}  # one for each destination folder
        self._folders: dict[Path, Path] = {}  # of each output: that one for the first, and one inside it for the rest
        self._owners: dict[Path, Path] = {}  # the output that each sidecar belongs to
        self._made_folders: list[Path] = []
        self._inputs: set[Hashable] = set()  # the identities of the files that no output may replace
        self._spared: set[Path] = set()  # hidden folders with an earlier file that could not be put back

    def folder(self, path: str) -> Path:
        """A destination folder, made now if need be, and removed again if nothing is put in it."""
        folder = Path(path)
        if folder.exists() and not folder.is_dir():
            raise ScanMendError(f"{path} is a file; name a folder for the outputs.")
        self._made_folders[:0] = [each for each in (folder, *folder.parents) if not each.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _unwritable(path, error) from None
        return folder

    def stage(self, path: str | Path) -> Path:
        """Where to write the file that will become `path`. Files written beside it move with it."""
        target = _resolved(Path(path))
        if target in self._folders or target in self._owners:
            raise ScanMendError(f"Two outputs are both named {path}; give each its own name.")
        if target.exists() and not target.is_file():
            raise ScanMendError(f"{path} is a folder or a device; name a file to write.")
        if not target.parent.is_dir():
            raise ScanMendError(f"The folder of {path} does not exist; create it, or choose another.")
        self._refuse_inputs(target.with_name(target.name + suffix) for suffix in ("", *_SIDECARS))
        # Not mkdtemp: on Windows it retries a refusal almost for ever, and its files can stay private to their owner.
        if hidden := self._hidden.get(target.parent):
            folder = hidden / f"{len(self._folders)}.partial"
        else:
            folder = target.with_name(f".{target.name[:40]}.{secrets.token_hex(5)}.partial")
        try:
            folder.mkdir()
        except OSError as error:
            raise _unwritable(path, error) from None
        self._hidden.setdefault(target.parent, folder)
        self._folders[target] = folder
        return folder / target.name

    def claim(self, path: str | Path, name: str) -> None:
        """Reserves a sidecar of an output. One that is named after the stem alone could be another file's."""
        target = _resolved(Path(path))
        sidecar = target.with_name(name)
        if sidecar in self._folders or self._owners.setdefault(sidecar, target) != target:
            raise ScanMendError(f"Two outputs would both write {sidecar}; give them names that differ before the dot.")
        self._refuse_inputs([sidecar])
        if name.startswith(target.name) or not sidecar.exists():
            return
        siblings = {target.with_suffix(suffix) for suffix in _RAW_SUFFIXES} - {target, sidecar}
        if not target.exists() or (sidecar.suffix == ".hdr" and any(each.is_file() for each in siblings)):
            raise ScanMendError(f"{path} would replace {sidecar}, which belongs to another file; choose another name.")

    def protect(self, inputs: Iterable[str]) -> None:
        """From now on refuses to replace these inputs, under whatever name or link they are reached."""
        names = set(inputs)
        archives = [match[1] for name in names if (match := _IN_ARCHIVE.fullmatch(name))]
        self._inputs |= {_identity(Path(name)) for name in (*names, *archives)} - {None}
        self._refuse_inputs((*self._folders, *(change.path for change in self._changes())))

    def _refuse_inputs(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if _identity(path) in self._inputs:
                raise ScanMendError(f"{path} is an input, and inputs are never overwritten; choose another name.")

    def commit(self) -> None:
        """Makes every change, or none."""
        for target, folder in self._folders.items():
            for name in {file.name for file in _files_in(folder)} - {target.name}:
                self.claim(target, name)
        changes = self._changes()
        for change in changes:
            refuse_if_held(change.path)
            if change.new:
                with change.new.open("rb+") as written:
                    os.fsync(written.fileno())
        for count, change in enumerate(changes, 1):
            try:
                change.make()
            except BaseException as error:
                self._undo(changes[:count])
                if isinstance(error, OSError):
                    raise _irreplaceable(change.path, error) from None
                raise

    def _changes(self) -> list[_Change]:
        changes: dict[Path, _Change] = {}
        # The first output staged is the main one. It comes last, so its presence vouches for the others.
        for target, folder in reversed(self._folders.items()):
            written = {file.name: file for file in _files_in(folder)}
            sidecars = (target.name + suffix for suffix in _SIDECARS)
            names = {*written, *(name for name in sidecars if target.with_name(name).is_file())}
            for name in sorted(names, key=lambda name: (name == target.name, name)):
                path = target.with_name(name)
                changes[path] = _Change(path, written.get(name), folder / f"{len(changes)}-{name[-60:]}.earlier")
        return list(changes.values())

    def _undo(self, changes: list[_Change]) -> None:
        failed = []
        for change in reversed(changes):
            try:
                change.undo()
            except OSError:
                failed.append(change)
                self._spared.add(change.spare.parent)
        if failed:
            raise ScanMendError(
                f"{failed[0].path} was changed by a run that then failed, and cannot be put back; "
                f"any earlier file is kept as {failed[0].spare}."
            )

    def clean(self) -> None:
        kept = self._spared | {each.parent for each in self._spared}
        for folder in (each for each in self._folders.values() if each not in kept):
            shutil.rmtree(folder, ignore_errors=True)
        for folder in self._made_folders:
            with suppress(OSError):  # it is not empty
                folder.rmdir()


def _files_in(folder: Path) -> list[Path]:
    return [each for each in folder.iterdir() if each.is_file()]


def refuse_if_held(path: Path) -> None:
    """Windows cannot replace a file that QGIS has open. Renaming it to its own name finds that out, harmlessly."""
    try:
        path.rename(path)
    except OSError as error:
        if getattr(error, "winerror", None) == _SHARING_VIOLATION:
            raise _irreplaceable(path, error) from None


def _irreplaceable(path: Path, error: OSError) -> ScanMendError:
    in_use = isinstance(error, PermissionError)
    cause = "it is open in QGIS or another program, or is read-only" if in_use else error.strerror
    remedy = "remove its layer from the project" if in_use else "check the drive"
    return ScanMendError(
        f"{path} cannot be replaced ({cause}), so nothing was changed; {remedy}, or choose another name."
    )


def _unwritable(path: str | Path, error: OSError) -> ScanMendError:
    return ScanMendError(f"{path} cannot be written ({error.strerror}); choose another folder.")


def _resolved(path: Path) -> Path:
    try:
        return path.resolve()
    except OSError:  # Windows cannot resolve paths on some virtual drives
        return path.absolute()


def _identity(path: Path) -> Hashable:
    """What is the same for all names of one file; None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not status.st_ino:  # WebDAV and SSHFS drives number no file
        return os.path.normcase(_resolved(path))
    return status.st_dev, status.st_ino
