"""inspect: say what is wrong with each band, and which tool mends it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.detection import DiagnosedScene, Diagnosis, diagnose
from ..core.engine.jobs import Job
from ..core.engine.options import Kind, option
from ..core.engine.windows import Window, cell_size
from ..core.quantity import ClassOptions
from ..core.stripes import STRIPE_KINDS, Destriper, StripeOptions, make_destriper
from .destripe import stripe_findings
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.reading.inputs import DamageOptions, InputOptions, RasterScene, open_with_fill
from .plumbing.reporting.findings import advice, damage_findings, finding, in_words, other_findings
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data

# Processing stores a choice by its index, so only ever append.
SWITCHES = {
    "dropped-lines": "Dropped lines and dead detectors",
    "slc-off": "SLC-off wedges",
    "dropouts": "Lost pixels and scratches",
    "bad-lines": "Lines of wrong values",
    "bad-blocks": "Blocks of wrong values",
    "hot-pixels": "Hot and cold pixels",
    "stripes": "Stripes",
    "offset-lines": "Single offset lines",
    "banding": "Module banding",
}
_SLC_FAILURE = "2003-05-31"
_DETECTION_SHARE = 0.6  # of an examination's time; the rest is the search for stripes
_MASK_SHARE = 0.2  # of inspect's time, if it writes the mask
_MOST_LINES = 10  # of findings in inspect's summary


@dataclass(frozen=True)
class SkipOptions:
    skip: tuple[str, ...] = option(
        Kind.CHOICES,
        "Skip",
        "Kinds of damage to neither report nor mend. Skip hot-pixels if single bright pixels are what you study.",
        choices=tuple(SWITCHES),
        advanced=True,
    )


@dataclass(frozen=True)
class InspectOptions(SkipOptions, ClassOptions, InputOptions):
    mask: str | None = option(Kind.NEW_RASTER, "Damage mask", "A raster that is 1 wherever a pixel needs repair.")


@dataclass(frozen=True)
class _SearchOptions(SkipOptions, ClassOptions, DamageOptions):
    """Those of the other operations' options that bear on the search."""


def find_damage(source: RasterScene, options: DamageOptions, job: Job) -> Diagnosis:
    """`options` may have those of SkipOptions and ClassOptions too. The user's detectors replace those found."""
    classes = getattr(options, "classes", False) or source.profile.is_palette
    tags = source.profile.tags
    slc_off = tags.get("SPACECRAFT_ID") == "LANDSAT_7" and tags.get("DATE_ACQUIRED", "") > _SLC_FAILURE
    diagnosis = diagnose(source, job, getattr(options, "skip", ()), classes, source.marked, slc_off)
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
    fill: float | None

    @classmethod
    def of(cls, source: RasterScene, options: DamageOptions, fill: float | None, job: Job) -> Examination:
        diagnosis = find_damage(source, options, job.part(0, _DETECTION_SHARE))
        scene = DiagnosedScene(source, diagnosis, marked=source.marked)
        measured = [band for band in source.bands if band not in diagnosis.class_bands + diagnosis.noise_bands]
        skip = getattr(options, "skip", ()) if measured else STRIPE_KINDS
        hints = StripeOptions(options.period, options.direction)
        destriper = make_destriper(scene, measured, hints, job.part(_DETECTION_SHARE, 1), cautious=True, skip=skip)
        return cls(source, diagnosis, scene, destriper, fill)

    def findings(self, band: int) -> list[Report]:
        """A finding with no tool is one that restore leaves."""
        if band in self.source.class_bands:
            return [finding("mask-band", "the mask, which is kept as it is")]
        if not self.diagnosis.counts[band, "good"]:
            return [finding("empty-band", "no good pixel at all; regression with a training raster can estimate it")]
        stripes = [
            each | {"switch": each["kind"] if each["kind"] in SWITCHES else "stripes"}
            for each in stripe_findings(self.destriper, band)
        ]
        damage = damage_findings(self.diagnosis, band, self.source.raster.area)
        return damage + stripes + other_findings(self.diagnosis, band)

    def in_words(self, bands: Sequence[Report], most: int = _MOST_LINES) -> list[str]:
        """At most `most` lines. `bands` are reports with findings."""
        values = " and ".join(f"{each:g}" for each in self.source.fills)
        subject = f"The values {values} are" if len(self.source.fills) > 1 else f"The value {values} is"
        lines = [f"{subject} fill that the file does not declare."] if values else []
        return lines + in_words(bands, most - len(lines))


def skipped_lines(options: SkipOptions) -> list[str]:
    return [f"Skipped, as asked: {', '.join(options.skip)}."] if options.skip else []


def _inspect(options: InspectOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace, classes=True)
    mask = workspace.create(options.mask, source.profile.companion(np.uint8)) if options.mask else None
    job, share = workspace.job, 1 - _MASK_SHARE if mask else 1
    search = _SearchOptions(skip=options.skip, classes=options.classes)
    examination = Examination.of(source, search, fill, job.part(0, share))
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
    return report | {"summary": [*examination.in_words(bands), *skipped_lines(options), words]}


INSPECT = Operation(
    "inspect",
    "Inspect for damage",
    MAIN,
    "Diagnoses each band in plain words, and names the tool to use. It finds dead and noisy detectors; dropped, "
    "constant, duplicated, weak and noisy lines; lines and blocks of wrong values at any tilt; hot pixels; dropouts; "
    "stripes and banding; SLC-off wedges; bands of noise; undeclared fill; and the collar.",
    ("diagnose", "detect", "quality", "dead detector", "stripe", "slc-off", "hot pixel"),
    InspectOptions,
    _inspect,
    {"damaged_bands": "Damaged bands"},
)
