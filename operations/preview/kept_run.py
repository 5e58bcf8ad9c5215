"""The files that a preview wrote for a whole series, which a run with the same options need only copy."""

from __future__ import annotations

import glob
import json
import os
import shutil
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from ...core.engine.jobs import Job
from ...core.errors import ScanMendError
from ...rasters.sensors.folders import is_product_folder
from ..plumbing.declaration import Report
from ..plumbing.workspace import Workspace

_RASTERS = ("output", "uncertainty", "changed")


def _stamps(files: Sequence[str]) -> list[tuple[int, int] | None]:
    found = [Path(each).stat() if os.path.exists(each) else None for each in files]  # noqa: PTH110 (any name may come)
    return [each and (each.st_size, each.st_mtime_ns) for each in found]


class KeptRun:
    """Its folder lasts as long as it does."""

    def __init__(self, inputs: Sequence[str], names: Sequence[str], *, in_folders: bool) -> None:
        """`inputs` are all the files that the run reads, and `names` are the options that it writes."""
        folder = mkdtemp(prefix="scanmend-preview-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.files = {name: str(Path(folder, name if in_folders else f"{name}.tif")) for name in names}
        self.report: Report = {}
        self._inputs, self._stamps, self._in_folders = inputs, _stamps(inputs), in_folders

    def serves(self, values: Mapping[str, Any]) -> bool:
        """Whether it has all the outputs that these values ask for, from inputs that are still as they were."""
        wanted = {name: values[name] for name in (*_RASTERS, "html", "report") if values.get(name)}
        is_geotiff = self._in_folders or all(path.endswith(".tif") for path in wanted.values())
        is_fresh = _stamps(self._inputs) == self._stamps and not is_product_folder(values["output"])
        return wanted.keys() <= self.files.keys() and is_geotiff and is_fresh

    def deliver(self, values: Mapping[str, Any], job: Job) -> Report:
        text = json.dumps(self.report)
        try:
            with Workspace(job) as workspace:
                workspace.protect(*self._inputs)
                for name, source in self.files.items():
                    if values.get(name):
                        self._copy(Path(source), values[name], workspace)
                        text = text.replace(json.dumps(source)[1:-1], json.dumps(values[name])[1:-1])
                workspace.commit()
        except OSError as error:
            raise ScanMendError(f"{values['output']} failed ({error.strerror}); check the free space.") from error
        report = json.loads(text)
        for date in report["dates"]:
            date |= {name: None for name in _RASTERS if not values.get(name)}
        return report

    def _copy(self, source: Path, target: str, workspace: Workspace) -> None:
        for raster in sorted(source.glob("*.tif")) if self._in_folders else [source]:
            staged = workspace.file(workspace.folder(target) / raster.name if self._in_folders else target)
            for file in raster.parent.glob(f"{glob.escape(raster.name)}*"):  # with its sidecars
                shutil.copyfile(file, f"{staged}{file.name.removeprefix(raster.name)}")
