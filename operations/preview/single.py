"""Previews restore, repair or destripe on one raster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core.engine.jobs import Job
from ...core.engine.options import build
from ...core.errors import ScanMendError
from ..destripe import DESTRIPE
from ..plumbing.reading.inputs import open_scene
from ..plumbing.workspace import Workspace
from ..repair import REPAIR, options_for
from ..restore import RESTORE
from .area import choose_area, largest_side
from .frames import input_frame, layout_of, read_results, scratch_folder
from .records import Layout, Preview, Request, Show

_OPERATIONS = {each.name: each for each in (RESTORE, REPAIR, DESTRIPE)}


def gives_uncertainty(operation: str, values: Mapping[str, Any], layout: Layout | None) -> bool:
    if values.get("classes") or (layout and layout.is_palette):
        return False
    method = values.get("method", "auto")
    if operation == "repair":
        return "uncertainty" in options_for(method)
    return operation != "destripe" and method == "auto"


def output_names(operation: str, values: Mapping[str, Any], layout: Layout) -> list[str]:
    return ["output", "changed", *(["uncertainty"] if gives_uncertainty(operation, values, layout) else [])]


def read_input(request: Request, job: Job, at_most: int | None = None) -> Preview:
    """The area to preview, as it is now. `at_most` limits its side."""
    options: Any = build(_OPERATIONS[request.operation].options_type, {**request.values, "output": "-"})
    with Workspace(job.quiet()) as workspace:
        source = open_scene(options, workspace, classes=True)
        largest = largest_side(source.shape)
        largest = min(largest, at_most or largest)
        area = choose_area(source.raster, request, largest, job)
        return Preview(layout_of(source.profile, largest), area, [input_frame(source.raster, source.read(area))])


def require_data_in(preview: Preview) -> None:
    if preview.partial and all((frame.marked | frame.outside).all() for frame in preview.frames):
        raise ScanMendError("There is no good pixel in this area; click another in the small map.")


def run_on(preview: Preview, operation: str, values: Mapping[str, Any], folder: Path, job: Job) -> Preview:
    """`preview` with the results of the real operation, which writes into `folder`."""
    files = {name: str(folder / f"{name}.tif") for name in output_names(operation, values, preview.layout)}
    report = _OPERATIONS[operation].run({**values, **files}, job)
    return replace(preview, frames=[read_results(files, preview.frames[0], job)], report=report)


def preview_raster(request: Request, job: Job, show: Show) -> None:
    """Calls `show` with the input at once, and again with the result."""
    preview = read_input(request, job)
    show(preview)
    require_data_in(preview)
    values = {**request.values, **preview.extent_option}
    with scratch_folder() as folder:
        show(run_on(preview, request.operation, values, folder, job))
