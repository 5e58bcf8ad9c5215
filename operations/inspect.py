"""inspect: say what is wrong with each band, and which tool mends it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.engine.jobs import Job
from ..core.engine.options import Kind, option
from ..core.engine.windows import Window, cell_size
from ..core.lines.faults import DiagnosedScene, Diagnosis, diagnose
from ..core.lines.selection import Selection
from ..core.lines.stripes import Destriper, StripeOptions, make_destriper
from ..core.lines.stripes.clipped import clipped_by_stripes
from ..core.quantity import ClassOptions
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.reading.inputs import DamageOptions, InputOptions, RasterScene, open_with_fill
from .plumbing.reporting.findings import (
    advice,
    damage_findings,
    finding,
    in_words,
    other_findings,
    suspected_bands,
    suspicion_lines,
)
from .plumbing.reporting.stripes import stripe_findings
from .plumbing.selecting import SkipOptions
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data

_SLC_FAILURE = "2003-05-31"
_DETECTION_SHARE = 0.6  # of an examination's time; the rest is the search for stripes
_MASK_SHARE = 0.2  # of inspect's time, if it writes the mask
_MOST_LINES = 10  # of findings in inspect's summary


@dataclass(frozen=True)
class InspectOptions(SkipOptions, ClassOptions, InputOptions):
    mask: str | None = option(Kind.NEW_RASTER, "Damage mask", "A raster that is 1 wherever a pixel needs repair.")


def find_damage(
    source: RasterScene, options: DamageOptions, selection: Selection, classes: bool, job: Job
) -> Diagnosis:
    """The user's detectors replace those found."""
    tags = source.profile.tags
    slc_off = tags.get("SPACECRAFT_ID") == "LANDSAT_7" and tags.get("DATE_ACQUIRED", "") > _SLC_FAILURE
    classes |= source.profile.is_palette
    diagnosis = diagnose(
        source, job, selection, classes, source.marked, slc_off, source.surroundings(), not source.fills
    )
    for band in source.line_bands if options.detectors else ():
        diagnosis.lines[band] = [
            each if each.kind == "dropped" else each.without_detectors() for each in diagnosis.lines[band]
        ]
    return diagnosis


@dataclass(frozen=True)
class Examination:
    source: RasterScene
    diagnosis: Diagnosis
    scene: DiagnosedScene
    destriper: Destriper

    @classmethod
    def of(
        cls, source: RasterScene, options: DamageOptions, selection: Selection, classes: bool, job: Job
    ) -> Examination:
        diagnosis = find_damage(source, options, selection, classes, job.part(0, _DETECTION_SHARE))
        scene = DiagnosedScene(source, diagnosis, marked=source.marked)
        measured = [band for band in source.bands if band not in diagnosis.class_bands + diagnosis.noise_bands]
        hints = StripeOptions(options.period, options.direction)
        destriper = Destriper()
        if measured:
            destriper = make_destriper(scene, measured, hints, job.part(_DETECTION_SHARE, 1), True, selection)
        if destriper.findings and source.profile.dtype.kind != "f" and "stripes" not in selection.skip:
            diagnosis = diagnosis.adding("clipped", _clipped(scene, destriper, job))
        return cls(source, diagnosis, DiagnosedScene(source, diagnosis, marked=source.marked), destriper)

    def findings(self, band: int) -> list[Report]:
        """A finding with no tool is one that restore leaves."""
        if band in self.source.class_bands:
            return [finding("mask-band", "the mask, which is kept as it is")]
        if not self.diagnosis.counts[band, "good"]:
            return [finding("empty-band", "no good pixel at all; regression with a training raster can estimate it")]
        stripes = stripe_findings(self.destriper, band, self.source.raster.area)
        damage = damage_findings(self.diagnosis, band, self.source.raster.area)
        return damage + stripes + other_findings(self.diagnosis, band)

    def in_words(self, bands: Sequence[Report], most: int = _MOST_LINES) -> list[str]:
        """At most `most` lines. `bands` are reports with findings."""
        values = " and ".join(f"{each:g}" for each in self.source.fills)
        subject = f"The values {values} are" if len(self.source.fills) > 1 else f"The value {values} is"
        lines = [f"{subject} fill that the file does not declare."] if values else []
        return lines + in_words(bands, most - len(lines))


def _clipped(scene: DiagnosedScene, destriper: Destriper, job: Job) -> Iterator[tuple[Window, np.ndarray]]:
    for window in Window.whole(scene.shape).split(destriper.cell or cell_size(scene.shape[0])):
        job.check()
        yield window, clipped_by_stripes(scene, destriper, window)


def skipped_lines(options: SkipOptions) -> list[str]:
    return [f"Skipped, as asked: {', '.join(options.skip)}."] if options.skip else []


def _inspect(options: InspectOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace, classes=True)
    mask = workspace.create(options.mask, source.profile.companion(np.uint8)) if options.mask else None
    job, share = workspace.job, 1 - _MASK_SHARE if mask else 1
    examination = Examination.of(source, DamageOptions(), options.selection, options.classes, job.part(0, share))
    require_data(options.input, sum(examination.diagnosis.counts[band, "good"] for band in source.bands))
    if mask:
        windows = Window.whole(source.shape).split(cell_size(source.shape[0]))
        job.part(share, 1).stream(examination.scene.read, windows, lambda block: mask.write(block.window, block.bad))
    bands: list[Report] = [
        {"band": band + 1, "name": source.profile.bands[band].name, "findings": examination.findings(band)}
        for band in source.bands
    ]
    tool, words = advice(bands)
    damaged = sum(any(each["tool"] for each in band["findings"]) for band in bands)
    report = {"input": options.input, "fill_value": fill, "damaged_bands": damaged, "tool": tool, "bands": bands}
    summary = [*examination.in_words(bands), *skipped_lines(options), words, *suspicion_lines(bands)]
    return report | {"suspected_bands": suspected_bands(bands), "summary": summary}


INSPECT = Operation(
    "inspect",
    "Inspect for damage",
    MAIN,
    "Diagnoses each band in plain words, and names the tool to use. It finds dead and noisy detectors; dropped, "
    "constant, duplicated, weak and noisy lines; lines and blocks of wrong values at any tilt; hot pixels; dropouts; "
    "stripes and banding; SLC-off wedges; bands of noise; undeclared fill; and the collar. What could also be "
    "real, such as a boat or a road, is listed as suspected.",
    ("diagnose", "detect", "quality", "dead detector", "stripe", "slc-off", "hot pixel"),
    InspectOptions,
    _inspect,
    {"damaged_bands": "Damaged bands", "suspected_bands": "Bands with suspected damage"},
)
