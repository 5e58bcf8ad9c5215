"""A diagnosis in words. Each finding has a kind, a sentence, the tool that mends it, and the switch that skips it."""

from __future__ import annotations

from collections.abc import Sequence

from ....core.engine.options import format_indices
from ....core.engine.windows import Window
from ....core.lines.faults import SWITCH_OF, Diagnosis, FaultyLines, FaultyPixels
from .report import Report
from .summaries import band_lines, bands_title, condensed

_MOST_LISTED = 20  # lines that a sentence names
_PIXELS = {
    "slc-off": "SLC-off or similar wedges at {angle:.0f}°, {pixels:,} pixels",
    "tilted-lines": "tilted lines of wrong values at {angle:.0f}°, {pixels:,} pixels",
    "scratches": "{pixels:,} pixels in scratches or tilted lines",
    "specks": "{pixels:,} pixels lost here and there",
    "dropouts": "{pixels:,} pixels lost in dense dropouts",
    "bad-blocks": "{pixels:,} pixels in blocks of wrong values",
    "hot-pixels": "{pixels:,} hot or cold pixels",
    "clipped": "{pixels:,} pixels that stripes pushed to the end of the range",
}
_HINTS = {
    "faint-stripes": "To remove the faint stripes, use destripe.",
    "masked": "To fill the masked pixels, use repair with a reference, or fill-series.",
    "noise-band": "Leave the bands of noise out of your analysis.",
}
_TOPICS = {
    "empty-band": "no good pixel at all",
    "noise-band": "nearly all noise",
    "masked": "voids or masked areas",
    "clipped": "pixels that stripes clipped",
    "marked": "pixels marked as bad",
    "hot-pixels": "hot or cold pixels",
    "slc-off": "SLC-off wedges",
}


def finding(
    kind: str,
    text: str,
    tool: str | None = None,
    switch: str | None = None,
    suspected: bool = False,
    place: Window | None = None,
    **details: object,
) -> Report:
    """`place` is a pixel at which it can be seen."""
    text += " (suspected)" * suspected
    seen_at = place and {"row": place.top, "column": place.left}
    return {
        "kind": kind,
        **details,
        "text": text,
        "tool": tool,
        "switch": switch,
        "suspected": suspected,
        "place": seen_at,
    }


def damage_findings(diagnosis: Diagnosis, band: int, area: Window) -> list[Report]:
    """What repair can mend. Lines are numbered as in the raster that `area` was cut from."""
    found = []
    for lines in diagnosis.lines[band]:
        found += _line_findings(lines.moved(area), "repair" if diagnosis.mends(lines) else None, area)
    for pixels in diagnosis.found[band]:
        found.append(_pixel_finding(pixels, "repair" if diagnosis.mends(pixels) else None, area))
    if marked := diagnosis.counts[band, "marked"]:
        text = f"{marked:,} pixels that a mask or the sensor's flags mark as bad"
        found.append(finding("marked", text, "repair", pixels=marked))
    return found


def _pixel_finding(faults: FaultyPixels, tool: str | None, area: Window) -> Report:
    words = _PIXELS[faults.kind].format(pixels=faults.pixels, angle=faults.angle)
    text = words if faults.pixels > 1 else words.replace("pixels", "pixel")
    details = {"pixels": faults.pixels} | ({} if faults.angle is None else {"angle": round(faults.angle, 1)})
    place = faults.place.moved(area.top, area.left)
    return finding(faults.kind, text, tool, SWITCH_OF[faults.kind], faults.suspected, place, **details)


def other_findings(diagnosis: Diagnosis, band: int) -> list[Report]:
    """What restore leaves."""
    found = []
    if band in diagnosis.noise_bands:
        found.append(finding("noise-band", "nearly all noise, with no scene to restore"))
    if pixels := diagnosis.counts[band, "masked"]:
        text = f"{pixels:,} empty pixels that look like voids or masked areas, not sensor damage"
        found.append(finding("masked", text, pixels=pixels))
    if pixels := diagnosis.counts[band, "outside"]:
        found.append(finding("collar", f"{pixels:,} pixels that are collar, unobserved or saturated", pixels=pixels))
    return found


def _line_findings(faults: FaultyLines, tool: str | None, area: Window) -> list[Report]:
    found, switch, direction = [], SWITCH_OF[faults.kind], faults.direction
    if faults.period:
        state = "dead" if faults.kind in ("dropped", "constant") else faults.kind
        text = f"{state} detectors {format_indices(faults.detectors)} of {faults.period}, along {direction}"
        pattern = {"period": faults.period, "detectors": faults.detectors, "direction": direction}
        found.append(finding(f"{state}-detectors", text, tool, switch, False, _place(faults, area), **pattern))
    others = faults.without_detectors()
    if others.whole or others.partial:
        parts = [_shortened(others.whole)] if others.whole else []
        if others.partial:
            parts.append(f"{_shortened(sorted({run.line for run in others.partial}))} in part")
        stretches = [{"line": run.line, "start": run.start, "stop": run.stop} for run in others.partial]
        text = f"{faults.kind} {direction} {' and '.join(parts)}"
        places = {"lines": others.whole, "partial": stretches, "direction": direction}
        found.append(
            finding(f"{faults.kind}-lines", text, tool, switch, faults.suspected, _place(others, area), **places)
        )
    return found


def _place(faults: FaultyLines, area: Window) -> Window | None:
    """The middle of the first line."""
    across = faults.direction == "columns"
    if faults.whole:
        line, middle = faults.whole[0], (area.top + area.bottom if across else area.left + area.right) // 2
    else:
        line, middle = faults.partial[0].line, (faults.partial[0].start + faults.partial[0].stop) // 2
    pixel = Window(line, middle, line + 1, middle + 1)
    return pixel.transposed() if across else pixel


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
        return "; ".join(each["text"] for each in own(band)) or (
            "nothing found" if suspected_bands(bands) else "no damage found"
        )

    lines = band_lines(bands, text_of, len(bands))
    if len(lines) + len(closing) > most:
        kinds: dict[str, dict[int, Report]] = {}
        pairs = [(each, band) for band in bands for each in own(band)]
        for each, band in sorted(pairs, key=lambda pair: not pair[0]["tool"]):
            topic = _TOPICS.get(each["kind"], each["kind"].replace("-", " ")) + " (suspected)" * each["suspected"]
            kinds.setdefault(topic, {})[band["band"]] = band
        lines = [f"{bands_title(list(members.values()))}: {topic}." for topic, members in kinds.items()]
    return condensed(lines, most - len(closing)) + closing


def advice(bands: Sequence[Report]) -> tuple[str | None, str]:
    """The one tool to run, and that in words."""
    findings = [each for band in bands for each in band["findings"]]
    if tools := {each["tool"] for each in findings} - {None}:
        other = {"repair": "repair with the detect option", "destripe": "destripe"}
        return "restore", f"Use restore, or {' and then '.join(other[tool] for tool in sorted(tools))}."
    hints = [hint for kind, hint in _HINTS.items() if any(each["kind"] == kind for each in findings)]
    if hints or suspected_bands(bands):
        return None, " ".join(["No clear sensor damage was found.", *hints])
    return None, "No damage was found, so there is nothing to do."


def is_left_as_suspected(finding: Report) -> bool:
    return bool(finding["suspected"] and not finding["tool"])


def suspected_bands(bands: Sequence[Report]) -> int:
    """How many have suspected damage that is left."""
    return sum(any(map(is_left_as_suspected, band["findings"])) for band in bands)


def suspicion_lines(bands: Sequence[Report]) -> list[str]:
    """What to pass, to have that mended."""
    switches = sorted({each["switch"] for band in bands for each in band["findings"] if is_left_as_suspected(each)})
    if not switches:
        return []
    destriped = any(
        suspected_bands([band]) and any(each["tool"] == "destripe" for each in band["findings"]) for band in bands
    )
    fate = "not mended, though removing the stripes of its band may change it" if destriped else "left as it is"
    return [
        f"Suspected damage may be real ground, so it is {fate}. "
        f"Look at it, and to mend it too, set the also option (--also {','.join(switches)})."
    ]
