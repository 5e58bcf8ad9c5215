"""Stripes in reports and in words."""

from __future__ import annotations

from ....core.engine.windows import Window
from ....core.lines.stripes import Destriper, Finding
from ....core.lines.stripes.destriper import BANDING, OFFSET_LINES, RIPPLE, STRIPES
from .findings import finding as as_finding
from .report import Report
from .summaries import three_digits

_MOST_NAMED = 8  # offset lines in a sentence


def stripe_findings(destriper: Destriper, band: int, area: Window) -> list[Report]:
    """One for each kind and direction. Lines are numbered as in the raster that `area` was cut from."""
    found = []
    for tool, findings in (("destripe", destriper.findings), (None, destriper.left)):
        for each in findings.get(band, []):
            details = stripe_details(each, area)
            text = f"{stripe_name(details)}, strength {three_digits(each.strength or 0)}"
            kind = details.pop("kind")
            switch = kind if kind in (OFFSET_LINES, BANDING) else STRIPES
            if not (tool or each.suspected):
                kind, text = "faint-stripes", f"faint {text}"
            place = each.place and each.place.moved(area.top, area.left)
            found.append(as_finding(kind, text, tool, switch, each.suspected, place, **details))
    return found


def strongest_stripes(destriper: Destriper, band: int, area: Window) -> Report | None:
    findings = destriper.findings.get(band) or [each for each in destriper.left.get(band, []) if not each.suspected]
    if not findings:
        return None
    strongest = stripe_details(max(findings, key=lambda finding: finding.strength or 0), area)
    return {key: value for key, value in strongest.items() if key != "kind"}


def stripe_details(finding: Finding, area: Window) -> Report:
    report = {
        "kind": finding.kind,
        "direction": finding.direction.axis,
        "angle": round(finding.direction.angle, 3),
        "period": (int(finding.period) if finding.period % 1 == 0 else finding.period) or None,
        "aperiodic": finding.aperiodic,
        "varying": finding.varying,
        "strength": finding.strength,
    }
    first = area.left if finding.direction.turned else area.top
    return report | ({"lines": [line + first for line in finding.lines]} if finding.lines else {})


def stripe_name(stripes: Report, listing: bool = True) -> str:
    """Without `listing` it names no lines, so that many bands read alike."""
    way = f"at {stripes['angle']:.1f}°" if stripes["angle"] % 90 else f"along {stripes['direction']}"
    lines = stripes.get("lines", []) if listing else []
    if stripes.get("kind") == OFFSET_LINES:
        named = ", ".join(map(str, lines[:_MOST_NAMED]))
        more = f" and {len(lines) - _MOST_NAMED} more" if len(lines) > _MOST_NAMED else ""
        return (
            f"offset lines {way}" if stripes["angle"] % 90 else f"offset {stripes['direction']} {named}{more}".strip()
        )
    if stripes.get("kind") == BANDING:
        return f"banding {way}" + (f", in {len(lines) + 1} parts" if lines else "")
    if stripes.get("kind") == RIPPLE:
        return f"a ripple {way}, wavelength {stripes['period']:g}"
    if stripes["varying"]:
        return f"varying stripes {way}"
    return f"stripes {way}, " + (f"period {stripes['period']:g}" if stripes["period"] else "no period")
