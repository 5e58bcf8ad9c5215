"""A diagnosis in words. Each finding has a kind, a sentence, the tool that mends it, and the switch that skips it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....core.detection import Diagnosis, FaultyLines
from ....core.detection.diagnosis import SWITCH_OF
from ....core.engine.options import format_indices
from ....core.engine.windows import Window
from ..declaration import Report
from .summaries import band_lines, bands_title, condensed

_MOST_LISTED = 20  # lines that a sentence names
_MENDED_PIXELS = {
    "scratches": "pixels in scratches or tilted lines",
    "specks": "pixels lost here and there",
    "dropouts": "pixels lost in dense dropouts",
    "bad-blocks": "pixels in blocks of wrong values",
    "hot-pixels": "hot or cold pixels",
}
_HINTS = {
    "faint-stripes": "To remove the faint stripes, use destripe.",
    "masked": "To fill the masked pixels, use repair with a reference, or fill-series.",
    "noise-band": "Leave the bands of noise out of your analysis.",
}
_TOPICS = {
    "empty-band": "no good pixel at all",
    "noise-band": "nearly all noise",
    "masked": "masked cloud or land",
    "marked": "pixels marked as bad",
    "hot-pixels": "hot or cold pixels",
    "slc-off": "SLC-off wedges",
}


def finding(kind: str, text: str, tool: str | None = None, switch: str | None = None, **details: object) -> Report:
    return {"kind": kind, **details, "text": text, "tool": tool, "switch": switch}


def damage_findings(diagnosis: Diagnosis, band: int, area: Window) -> list[Report]:
    """What repair can mend. Lines are numbered as in the raster that `area` was cut from."""
    found = [each for faults in diagnosis.lines[band] for each in _line_findings(faults.moved(area))]
    if pixels := diagnosis.counts[band, "wedges"]:
        angle = diagnosis.survey.wedge_angle
        text = f"SLC-off or similar wedges at {angle:.0f}°, {pixels:,} pixels"
        found.append(finding("slc-off", text, "repair", SWITCH_OF["wedges"], angle=angle, pixels=pixels))
    if pixels := diagnosis.counts[band, "tilted-lines"]:
        angle = round(float(np.sort(diagnosis.angles[band])[len(diagnosis.angles[band]) // 2]), 1)
        text = f"tilted lines of wrong values at {angle:.0f}°, {pixels:,} pixels"
        found.append(finding("tilted-lines", text, "repair", SWITCH_OF["tilted-lines"], angle=angle, pixels=pixels))
    for kind, words in _MENDED_PIXELS.items():
        if pixels := diagnosis.counts[band, kind]:
            text = f"{pixels:,} {words if pixels > 1 else words.replace('pixels', 'pixel')}"
            found.append(finding(kind, text, "repair", SWITCH_OF[kind], pixels=pixels))
    if pixels := diagnosis.counts[band, "marked"]:
        text = f"{pixels:,} pixels that a mask or the sensor's flags mark as bad"
        found.append(finding("marked", text, "repair", pixels=pixels))
    return found


def other_findings(diagnosis: Diagnosis, band: int) -> list[Report]:
    """What restore leaves."""
    found = []
    if band in diagnosis.noise_bands:
        found.append(finding("noise-band", "nearly all noise, with no scene to restore"))
    if pixels := diagnosis.counts[band, "masked"]:
        text = f"{pixels:,} empty pixels that look like masked cloud or land, not sensor damage"
        found.append(finding("masked", text, pixels=pixels))
    if pixels := diagnosis.counts[band, "outside"]:
        found.append(finding("collar", f"{pixels:,} pixels that are collar, unobserved or saturated", pixels=pixels))
    return found


def _line_findings(faults: FaultyLines) -> list[Report]:
    found, switch, direction = [], SWITCH_OF[faults.kind], faults.direction
    if faults.period:
        state = "dead" if faults.kind in ("dropped", "constant") else faults.kind
        text = f"{state} detectors {format_indices(faults.detectors)} of {faults.period}, along {direction}"
        pattern = {"period": faults.period, "detectors": faults.detectors, "direction": direction}
        found.append(finding(f"{state}-detectors", text, "repair", switch, **pattern))
    others = faults.without_detectors()
    if others.whole or others.partial:
        parts = [_shortened(others.whole)] if others.whole else []
        if others.partial:
            parts.append(f"{_shortened(sorted({run.line for run in others.partial}))} in part")
        stretches = [{"line": run.line, "start": run.start, "stop": run.stop} for run in others.partial]
        text = f"{faults.kind} {direction} {' and '.join(parts)}"
        places = {"lines": others.whole, "partial": stretches, "direction": direction}
        found.append(finding(f"{faults.kind}-lines", text, "repair", switch, **places))
    return found


def _shortened(lines: Sequence[int]) -> str:
    listed = format_indices(lines[:_MOST_LISTED]).replace(",", ", ")
    return f"{listed} and {len(lines) - _MOST_LISTED} more" if len(lines) > _MOST_LISTED else listed


def in_words(bands: Sequence[Report], most: int) -> list[str]:
    """At most `most` lines on reports with findings: band by band if they fit, and else kind by kind."""
    collars = [each for each in bands[0]["findings"] if each["kind"] == "collar"]
    shared = [each for each in collars if all(each in band["findings"] for band in bands)]
    closing = [f"{each['text']}, which are left alone." for each in shared]

    def own(band: Report) -> list[Report]:
        return [each for each in band["findings"] if each not in shared]

    def text_of(band: Report) -> str:
        return "; ".join(each["text"] for each in own(band)) or "no damage found"

    lines = band_lines(bands, text_of, len(bands))
    if len(lines) + len(closing) > most:
        kinds: dict[str, dict[int, Report]] = {}
        pairs = [(each, band) for band in bands for each in own(band)]
        for each, band in sorted(pairs, key=lambda pair: not pair[0]["tool"]):
            kinds.setdefault(each["kind"], {})[band["band"]] = band
        lines = [
            f"{bands_title(list(members.values()))}: {_TOPICS.get(kind, kind.replace('-', ' '))}."
            for kind, members in kinds.items()
        ]
    return condensed(lines, most - len(closing)) + closing


def advice(bands: Sequence[Report]) -> tuple[str | None, str]:
    """The one tool to run, and that in words."""
    findings = [each for band in bands for each in band["findings"]]
    if tools := {each["tool"] for each in findings} - {None}:
        other = {"repair": "repair with the detect option", "destripe": "destripe"}
        return "restore", f"Use restore, or {' and then '.join(other[tool] for tool in sorted(tools))}."
    if hints := [hint for kind, hint in _HINTS.items() if any(each["kind"] == kind for each in findings)]:
        return None, " ".join(["No clear sensor damage was found.", *hints])
    return None, "No damage was found, so there is nothing to do."
