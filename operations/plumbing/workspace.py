"""The files of one run. Inputs are closed at the end, and outputs appear together or not at all."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ...core.addresses import is_address, without_secrets
from ...core.engine.jobs import Job
from ...core.engine.windows import cell_size
from ...core.errors import ScanMendError
from ...rasters.opening import open_raster
from ...rasters.profile import Profile
from ...rasters.raster import Raster
from ...rasters.remote import patiently
from ...rasters.source import file_in, product_title, require_utf8
from ...rasters.staging import Staging, refuse_if_held
from ...rasters.writing import RasterWriter
from .reporting.plain import plain

HISTORY_TAG = "SCANMEND_HISTORY"


@dataclass(frozen=True)
class Result:
    """A main output, and what the page about a run shows it with."""

    source: Raster | None  # none for a date that was not observed
    output: str | Path
    uncertainty: str | Path | None


class Workspace(ExitStack):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job
        self.warnings: list[str] = []
        self.record: dict[str, Any] = {}
        self.results: list[Result] = []
        self.page_parts: list[str] = []  # HTML that shows the results better than one band before and after
        self.inputs: list[str] = []
        self._unfinished: dict[str, RasterWriter] = {}
        self._staged: dict[str, Path] = {}
        self._staging = Staging()
        self.callback(self._staging.clean)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def protect(self, *files: str) -> None:
        """Declares inputs, which no output may replace."""
        self.inputs += files
        self._staging.protect(files)

    def open(self, source: str, subdataset: str | None = None, *, classes: bool = False) -> Raster:
        self.job.check()
        require_utf8(source)
        opening = partial(open_raster, source, subdataset, classes=classes)
        raster = patiently(opening, self.job) if is_address(source) else opening()
        if any(map(is_address, (source, *raster.files))):
            raster.remote_job = self.job
        self.callback(raster.close)
        self.protect(source, *raster.files)
        for note in raster.notes:
            self.warn(note)
        return raster

    def folder(self, path: str) -> Path:
        return self._staging.folder(path)

    def file(self, path: str | Path) -> Path:
        """Where to write an output that is not a raster."""
        self.job.check()
        self._staged[str(path)] = staged = self._staging.stage(path)
        refuse_if_held(Path(path))  # now, rather than when the work is done
        return staged

    def create(self, path: str | Path, profile: Profile, bands: int = 0) -> RasterWriter:
        """`bands` is how many are processed at once, if more than the profile has. Tiles must not exceed a block."""
        require_utf8(str(Path(path).absolute()))
        history = [self.record]
        with suppress(ValueError, TypeError):
            history[:0] = json.loads(profile.tags.get(HISTORY_TAG, "[]"))
        writer = RasterWriter(
            str(path),
            self.file(path),
            profile.tagged(**{HISTORY_TAG: json.dumps(plain(history))}),
            self.job,
            cell_size(bands or profile.shape[0], 256),
        )
        self.callback(writer.close)
        for name in writer.sidecars:
            self._staging.claim(path, name)
        for note in writer.notes:
            self.warn(note)
        self._unfinished[str(path)] = writer
        return writer

    def show(self, source: Raster | None, output: str | Path, uncertainty: str | Path | None = None) -> None:
        """Offers created rasters to the page about the run. `source` is what `output` was before."""
        self.results.append(Result(source, output, uncertainty))

    @contextmanager
    def reading(self, path: str | Path) -> Iterator[Raster]:
        """A created raster, which can no longer be written to. It is closed again, as Windows moves no open file."""
        self._finish(str(path))
        with closing(open_raster(str(self._staged[str(path)]), classes=True)) as raster:
            yield raster

    def _finish(self, path: str) -> None:
        try:
            if writer := self._unfinished.pop(path, None):
                writer.finish()
        finally:
            self.job.check()  # a conversion that was cancelled reports a failure of its own

    def commit(self) -> None:
        for path in list(self._unfinished):
            self._finish(path)
        self._staging.protect(self.inputs)
        self._staging.commit()


def _variable(subdataset: str) -> str:
    return re.split("[:/]", subdataset)[-1].strip('"')


def output_names(inputs: Sequence[str], folder: Path, extension: str = ".tif") -> list[Path]:
    """One output in `folder` for each input, named after it. Inputs of one name get their own folder's name too."""
    public = map(without_secrets, inputs)
    paths = [Path(each if file_in(each) == each else f"{file_in(each)}_{_variable(each)}.x") for each in public]
    names = [product_title(path.name) for path in paths]
    counts = Counter(names)
    names = [f"{path.resolve().parent.name}_{name}" if counts[name] > 1 else name for name, path in zip(names, paths)]
    for name, count in Counter(names).items():
        if count > 1:
            raise ScanMendError(
                f"{count} inputs would all be written as {name}{extension}; rename them, or give each once."
            )
    return [folder / (name + extension) for name in names]
