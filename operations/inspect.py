"""inspect: say what is wrong with each band, and which tool mends it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.detection import DiagnosedScene, Diagnosis, FaultyLines, diagnose
from ..core.engine.jobs import Job
from ..core.engine.options import Kind, format_indices, option
from ..core.engine.windows import Window, cell_size
from ..core.stripes import Destriper, StripeOptions, make_destriper
from .destripe import describe_stripes, stripe_report
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.estimate_output import require_data
from .plumbing.inputs import DamageOptions, InputOptions, RasterScene, open_with_fill
from .plumbing.summaries import band_title
from .plumbing.workspace import Workspace

_SHAPES = {"scratches": "in scratches or tilted lines", "specks": "lost here and there"}
_HINTS = {
    "faint-stripes": "To remove the faint stripes, use destripe.",
    "masked": "To fill the masked pixels, use repair with a reference, or fill-series.",
}


@dataclass(frozen=True)
class InspectOptions(InputOptions):
    mask: str | None = option(Kind.NEW_RASTER, "Damage mask", "A raster that is 1 wherever a pixel needs repair.")


def find_damage(source: RasterScene, options: DamageOptions, job: Job) -> Diagnosis:
    """A list of detectors from the user replaces the one that was found."""
    diagnosis = diagnose(source, job)
    for band in source.line_bands if options.detectors else ():
        diagnosis.lines[band] = [
            each if each.kind == "dropped" else each.without_detectors() for each in diagnosis.lines[band]
        ]
    return diagnosis


@dataclass(frozen=True)
class Examination:
    diagnosis: Diagnosis
    scene: DiagnosedScene
    destriper: Destriper
    fill: float | None

    @classmethod
    def of(cls, source: RasterScene, options: DamageOptions, fill: float | None, job: Job) -> Examination:
        diagnosis = find_damage(source, options, job.part(0, 0.6))
        scene, hints = (
            DiagnosedScene(source, diagnosis, marked=source.marked),
            StripeOptions(options.period, options.direction),
        )
        return cls(diagnosis, scene, make_destriper(scene, source.bands, hints, job.part(0.6, 1), cautious=True), fill)

    def findings(self, band: int) -> list[Report]:
        """Each has a kind, a sentence, and the tool that mends it; no tool means that restore leaves it."""
        counts, survey = self.diagnosis.counts, self.diagnosis.survey
        if not counts[band, "good"]:
            return [
                {
                    "kind": "empty-band",
                    "text": "no good pixel at all; regression with a training raster can estimate it",
                    "tool": None,
                }
            ]
        found = [finding for faults in self.diagnosis.lines[band] for finding in _line_findings(faults)]
        if pixels := counts[band, "wedges"]:
            text = f"SLC-off or similar wedges at {survey.wedge_angle:.0f}°, {pixels:,} pixels"
            found.append(
                {"kind": "slc-off", "angle": survey.wedge_angle, "pixels": pixels, "text": text, "tool": "repair"}
            )
        found += [
            {
                "kind": kind,
                "pixels": counts[band, kind],
                "text": f"{counts[band, kind]:,} pixels {words}",
                "tool": "repair",
            }
            for kind, words in _SHAPES.items()
            if counts[band, kind]
        ]
        stripes = stripe_report(self.destriper, band)
        if stripes and band in self.destriper.faint:
            found.append(
                {"kind": "faint-stripes", **stripes, "text": f"faint {describe_stripes(stripes)}", "tool": None}
            )
        elif stripes:
            found.append({"kind": "stripes", **stripes, "text": describe_stripes(stripes), "tool": "destripe"})
        if pixels := counts[band, "masked"]:
            text = f"{pixels:,} empty pixels that look like masked cloud or land, not sensor damage"
            found.append({"kind": "masked", "pixels": pixels, "text": text, "tool": None})
        if pixels := counts[band, "outside"]:
            found.append(
                {
                    "kind": "collar",
                    "pixels": pixels,
                    "text": f"{pixels:,} pixels of collar or unobserved",
                    "tool": None,
                }
            )
        return found

    def in_words(self, bands: Sequence[Report]) -> list[str]:
        """`bands` are reports with findings. Bands that read alike share a line."""
        alike: dict[str, list[Report]] = {}
        everywhere = [
            each
            for each in bands[0]["findings"]
            if each["kind"] == "collar" and all(each in band["findings"] for band in bands)
        ]
        for band in bands:
            alike.setdefault(
                "; ".join(each["text"] for each in band["findings"] if each not in everywhere) or "no damage found", []
            ).append(band)
        lines = [f"The value {self.fill:g} is fill that the file does not declare."] if self.fill is not None else []
        for text, members in alike.items():
            numbers = format_indices(each["band"] for each in members)
            lines.append(f"{band_title(members[0]) if len(members) == 1 else f'Bands {numbers}'}: {text}.")
        return lines + [f"{each['text']}, which are left alone." for each in everywhere]


def _line_findings(faults: FaultyLines) -> list[Report]:
    common, found = {"direction": faults.direction, "tool": "repair"}, []
    others = faults.without_detectors()
    whole, partial = others.whole, others.partial
    if faults.period:
        state = "dead" if faults.kind in ("dropped", "constant") else faults.kind
        text = f"{state} detectors {format_indices(faults.detectors)} of {faults.period}, along {faults.direction}"
        found.append(
            {
                "kind": f"{state}-detectors",
                "period": faults.period,
                "detectors": faults.detectors,
                "text": text,
                **common,
            }
        )
    if whole or partial:
        parts = [_shortened(whole)] * bool(whole) + [
            f"{_shortened(sorted({run.line for run in partial}))} in part"
        ] * bool(partial)
        stretches = [{"line": run.line, "start": run.start, "stop": run.stop} for run in partial]
        text = f"{faults.kind} {faults.direction} {' and '.join(parts)}"
        found.append({"kind": f"{faults.kind}-lines", "lines": whole, "partial": stretches, "text": text, **common})
    return found


def _shortened(lines: Sequence[int]) -> str:
    return format_indices(lines[:20]).replace(",", ", ") + f" and {len(lines) - 20} more" * (len(lines) > 20)


def advice(bands: Sequence[Report]) -> tuple[str | None, str]:
    """The one tool to run, and that in words."""
    findings = [finding for band in bands for finding in band["findings"]]
    tools = {finding["tool"] for finding in findings} - {None}
    if tools:
        other = {"repair": "repair with the detect option", "destripe": "destripe"}
        return "restore", f"Use restore, or {' and then '.join(other[tool] for tool in sorted(tools))}."
    if hints := [hint for kind, hint in _HINTS.items() if any(finding["kind"] == kind for finding in findings)]:
        return None, " ".join(["No clear sensor damage was found.", *hints])
    return None, "No damage was found, so there is nothing to do."


def _inspect(options: InspectOptions, workspace: Workspace) -> Report:
    (source, fill), job = open_with_fill(options, workspace), workspace.job
    mask = workspace.create(options.mask, source.profile.companion(np.uint8)) if options.mask else None
    examination = Examination.of(source, DamageOptions(), fill, job.part(0, 0.8 if mask else 1))
    require_data(options.input, sum(examination.diagnosis.counts[band, "good"] for band in source.bands))
    if mask:
        windows = Window.whole(source.shape).split(cell_size(source.shape[0]))
        job.part(0.8, 1).stream(examination.scene.read, windows, lambda block: mask.write(block.window, block.bad))
    bands: list[Report] = [
        {"band": band + 1, "name": source.profile.bands[band].name, "findings": examination.findings(band)}
        for band in source.bands
    ]
    tool, words = advice(bands)
    damaged = sum(any(finding["tool"] for finding in band["findings"]) for band in bands)
    report = {"input": options.input, "fill_value": fill, "damaged_bands": damaged, "tool": tool, "bands": bands}
    return report | {"summary": [*examination.in_words(bands), words]}


INSPECT = Operation(
    "inspect",
    "Inspect for damage",
    MAIN,
    "Diagnoses each band in plain words, and names the tool to use. It finds dead and noisy detectors; dropped, "
    "constant, duplicated, weak and noisy lines; stripes; SLC-off wedges; undeclared fill; and the collar.",
    ("diagnose", "detect", "quality", "dead detector", "stripe", "slc-off"),
    InspectOptions,
    _inspect,
    {"damaged_bands": "Damaged bands"},
)
