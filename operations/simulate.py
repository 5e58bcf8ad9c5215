"""simulate: damage a clean raster, to test a method against the truth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.assessment.simulation import Damage, SimulationOptions
from ..core.engine.jobs import Job
from ..core.engine.options import Kind, format_indices, option
from ..core.engine.windows import Window
from .plumbing.declaration import ASSESS, Operation, Report
from .plumbing.reading.inputs import RasterOptions, RasterScene, open_scene
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data

_LARGEST_EXACT = 2**53  # GDAL holds nodata as a double
_SPARE_CANDIDATES = 9  # at the top of the type's range


@dataclass(frozen=True)
class SimulateOptions(SimulationOptions, RasterOptions):
    undeclared: bool = option(Kind.FLAG, "Undeclared", "Write lost pixels as 0, and declare no nodata.", advanced=True)
    mask: str | None = option(Kind.NEW_RASTER, "True mask", "A raster that is 1 wherever a pixel was damaged.")


@dataclass(frozen=True)
class _Damaged:
    """One window of the output. Counts are (band,)."""

    window: Window
    values: np.ndarray
    mask: np.ndarray
    good: np.ndarray
    moved: np.ndarray  # off the new nodata value


def _spare_value(source: RasterScene, windows: list[Window], job: Job) -> float:
    """A nodata value for a raster without one: NaN, or the value near an end of its type that it uses least."""
    if source.profile.dtype.kind == "f":
        return np.nan
    limits = np.iinfo(source.profile.dtype)
    highest = min(limits.max, _LARGEST_EXACT)
    candidates = [limits.min, *range(highest, highest - _SPARE_CANDIDATES, -1)]

    def count(window: Window) -> list[int]:
        values = source.raster.read(window).values
        return [np.count_nonzero(values == each) for each in candidates]

    return candidates[int(np.argmin(np.sum(job.map(count, windows), axis=0)))]


def _simulate(options: SimulateOptions, workspace: Workspace) -> Report:
    source, job = open_scene(options, workspace), workspace.job
    damage, windows = Damage(source, options), options.blocks(source.shape)
    profile, storage = source.profile, source.storage
    declare = damage.loses and not options.undeclared and any(band.nodata is None for band in profile.bands)
    if declare:
        spare = _spare_value(source, windows, job.quiet())
        profile = replace(
            profile, bands=tuple(replace(band, nodata=spare) if band.nodata is None else band for band in profile.bands)
        )
        storage = [
            replace(each, reserved=(spare, *each.reserved)) if band.nodata is None else each
            for each, band in zip(storage, source.profile.bands)
        ]
    output = workspace.create(options.output, profile)
    true_mask = workspace.create(options.mask, profile.companion(np.uint8)) if options.mask else None
    spoilt, good, moved = np.zeros((3, source.shape[0]), int)

    def work(window: Window) -> _Damaged:
        block = source.read(window)
        (damaged, mask), values = damage.apply(block), block.values.copy()
        clashes = np.zeros(mask.shape, bool)
        for band, each in enumerate(storage):
            if declare:
                clashes[band] = block.good[band] & ~mask[band] & (values[band] == each.blank)
            stored = clashes[band] if damage.loses else mask[band]
            values[band][stored] = each.store(damaged[band][stored])
            if damage.loses:
                values[band][mask[band]] = 0 if options.undeclared else each.blank
        return _Damaged(window, values, mask, block.good.sum(axis=(1, 2)), clashes.sum(axis=(1, 2)))

    def take(done: _Damaged) -> None:
        output.write(done.window, done.values, source.opacity(done.window))
        if true_mask:
            true_mask.write(done.window, done.mask)
        spoilt[:] += done.mask.sum(axis=(1, 2))
        good[:] += done.good
        moved[:] += done.moved

    job.stream(work, windows, take)
    require_data(options.input, good.sum())
    if moved.any():
        workspace.warn(
            f"The raster uses every value, so {moved.sum():,} pixels were moved one step off the new nodata."
        )
    where = f"band{'s' * (len(damage.bands) > 1)} {format_indices(each + 1 for each in damage.bands)}"
    summary = f"{damage.kind}: damaged {spoilt.sum():,} pixels in {where}"
    summary += f", detectors {format_indices(damage.detectors)} of {damage.period}." if damage.by_detector else "."
    bands = [{"band": band + 1, "damaged": count} for band, count in enumerate(spoilt)]
    report = {"input": options.input, "output": options.output, "damage": damage.kind, "damaged": spoilt.sum()}
    detectors = damage.detectors if damage.by_detector else None
    return report | {"detectors": detectors, "bands": bands, "summary": [summary]}


SIMULATE = Operation(
    "simulate",
    "Simulate damage",
    ASSESS,
    "Gives a clean raster seeded damage, and can write the true mask. Repair the result and compare it with the "
    "original to see how well a method does on your own imagery.",
    ("test", "synthetic", "aqua", "slc-off", "stripe", "cloud"),
    SimulateOptions,
    _simulate,
    {"damaged": "Pixels damaged"},
)
