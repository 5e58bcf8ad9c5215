"""destripe: remove stripes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.engine.options import Kind, option
from ..core.engine.windows import Window
from ..core.stripes import DestripedScene, Destriper, Finding, StripeOptions, make_destriper
from ..core.stripes.destriper import BANDING, OFFSET_LINES, RIPPLE
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.reading.inputs import DamageOptions, RasterOptions, open_with_fill
from .plumbing.reporting.run_page import RunPageOptions
from .plumbing.reporting.summaries import MOST_LINES, band_lines, band_title, condensed, three_digits
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data

_MOST_NAMED = 8  # offset lines in a sentence


@dataclass(frozen=True)
class DestripeOptions(RunPageOptions, StripeOptions, DamageOptions, RasterOptions):
    stripes: str | None = option(Kind.NEW_RASTER, "Removed stripes", "A raster of what was subtracted.")
    changed: str | None = option(Kind.NEW_RASTER, "Changed pixels", "A raster that is 1 wherever a value changed.")


@dataclass(frozen=True)
class _Tally:
    """Each is (band,)."""

    good: np.ndarray
    bad: np.ndarray
    changed: np.ndarray
    squares: np.ndarray  # of what was subtracted

    def __add__(self, other: _Tally) -> _Tally:
        return _Tally(
            self.good + other.good, self.bad + other.bad, self.changed + other.changed, self.squares + other.squares
        )


@dataclass(frozen=True)
class _Cleaned:
    window: Window
    values: np.ndarray
    stripes: np.ndarray
    tally: _Tally


def stripe_findings(destriper: Destriper, band: int) -> list[Report]:
    """What inspect says of a band's stripes: one report for each kind and direction."""
    reports = [_report(finding) for finding in destriper.findings.get(band, [])]
    faint = [_report(finding) for finding in destriper.faint.get(band, [])]
    return [each | {"text": describe_stripes(each), "tool": "destripe"} for each in reports] + [
        each | {"kind": "faint-stripes", "text": f"faint {describe_stripes(each)}", "tool": None} for each in faint
    ]


def stripe_report(destriper: Destriper, band: int) -> Report | None:
    """The strongest of a band's stripes."""
    findings = destriper.findings.get(band) or destriper.faint.get(band)
    if not findings:
        return None
    strongest = _report(max(findings, key=lambda finding: finding.strength or 0))
    return {key: value for key, value in strongest.items() if key != "kind"}


def _report(finding: Finding) -> Report:
    report = {
        "kind": finding.kind,
        "direction": finding.layout.direction,
        "angle": round(finding.layout.angle, 3),
        "period": (int(finding.period) if finding.period % 1 == 0 else finding.period) or None,
        "aperiodic": finding.aperiodic,
        "varying": finding.varying,
        "strength": finding.strength,
    }
    return report | ({"lines": list(finding.lines)} if finding.lines else {})


def describe_stripes(stripes: Report) -> str:
    return f"{_name(stripes)}, strength {three_digits(stripes['strength'])}"


def _name(stripes: Report, listing: bool = True) -> str:
    """Without `listing` it names no lines, so that many bands read alike."""
    way = f"at {stripes['angle']:.1f}°" if stripes["angle"] % 90 else f"along {stripes['direction']}"
    lines = stripes.get("lines", []) if listing else []
    if stripes.get("kind") == OFFSET_LINES:
        named = ", ".join(map(str, lines[:_MOST_NAMED]))
        more = f" and {len(lines) - _MOST_NAMED} more" if len(lines) > _MOST_NAMED else ""
        return f"offset {stripes['direction']} {named}{more}".strip()
    if stripes.get("kind") == BANDING:
        return f"banding {way}" + (f", in {len(lines) + 1} parts" if lines else "")
    if stripes.get("kind") == RIPPLE:
        return f"a ripple {way}, wavelength {stripes['period']:g}"
    if stripes["varying"]:
        return f"varying stripes {way}"
    return f"stripes {way}, " + (f"period {stripes['period']:g}" if stripes["period"] else "no period")


def _destripe(options: DestripeOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace)
    if fill is not None:
        workspace.warn(f"The value {fill:g} looks like undeclared fill, so it was ignored and left as it is.")
    output = workspace.create(options.output, source.profile)
    workspace.show(source.raster, options.output)
    removed = workspace.create(options.stripes, source.profile.companion(np.float32)) if options.stripes else None
    changed = workspace.create(options.changed, source.profile.companion(np.uint8)) if options.changed else None
    destriper = make_destriper(source, source.bands, options, workspace.job.part(0, 0.5))
    scene, total = DestripedScene(source, destriper, source.storage), _Tally(*np.zeros((4, source.shape[0])))

    def work(window: Window) -> _Cleaned:
        block = source.read(window)
        clean = scene.clean(block)
        stripes = np.nan_to_num(block.floats() - clean.floats())
        counted = (block.good, block.bad, stripes != 0, np.square(stripes, dtype=float))
        return _Cleaned(window, clean.values, stripes, _Tally(*(each.sum(axis=(1, 2)) for each in counted)))

    def take(done: _Cleaned) -> None:
        nonlocal total
        output.write(done.window, done.values, source.opacity(done.window))
        if removed:
            removed.write(done.window, done.stripes)
        if changed:
            changed.write(done.window, done.stripes != 0)
        total += done.tally

    workspace.job.part(0.5, 1).stream(work, options.blocks(source.shape, destriper.cell), take)
    require_data(options.input, total.good.sum())
    bands = [
        {"band": band + 1, "name": each.name, "method": options.method} | _band_report(destriper, band, total)
        for band, each in enumerate(source.profile.bands)
    ]
    summary = _summary([bands[each] for each in source.bands])
    if total.bad.any():
        summary.append("The raster has empty pixels. If those are the stripes that you see, use repair.")
    report = {"input": options.input, "output": options.output, "method": options.method, "bands": bands}
    return report | {"pixels_changed": int(total.changed.sum()), "summary": summary}


def _band_report(destriper: Destriper, band: int, tally: _Tally) -> Report:
    """`stripes` is the strongest kind, with the strength of all that was subtracted; `removed` lists every kind."""
    strength = float(np.sqrt(tally.squares[band] / max(tally.good[band], 1)))
    strongest = stripe_report(destriper, band)
    return {
        "changed": int(tally.changed[band]),
        "stripes": strongest and strongest | {"strength": strength},
        "removed": [_report(finding) for finding in destriper.findings.get(band, [])],
    }


def _summary(bands: Sequence[Report]) -> list[str]:
    if not any(band["stripes"] for band in bands):
        return ["No stripes were found, so nothing was changed."]
    if not (changed := [band for band in bands if band["changed"]]):
        return ["The stripes are smaller than the raster's whole numbers can hold, so nothing was changed."]
    if len(changed) <= MOST_LINES:
        return band_lines(bands, _what_was_removed, MOST_LINES + 2)
    kinds = Counter(name for band in changed for name in {_name(each, listing=False) for each in band["removed"]})
    commonest = sorted(kinds, key=lambda name: (-kinds[name], name))
    worst = max(changed, key=lambda band: band["stripes"]["strength"])
    return [
        f"Changed {len(changed)} of {len(bands)} bands. {band_title(worst)} changed most, "
        f"with strength {three_digits(worst['stripes']['strength'])}.",
        *condensed([f"Removed {name}, from {kinds[name]} band{'s' * (kinds[name] > 1)}." for name in commonest]),
    ]


def _what_was_removed(band: Report) -> str:
    if not band["changed"]:
        return "stripes too small for its whole numbers to hold" if band["stripes"] else "no stripes"
    names = " and ".join(_name(each) for each in band["removed"])
    return f"removed {names}, strength {three_digits(band['stripes']['strength'])}"


DESTRIPE = Operation(
    "destripe",
    "Remove stripes",
    MAIN,
    "Removes stripes along rows, along columns or tilted, with or without a period, also where they vary or break "
    "off; single offset lines; wide banding; and the ripple of an elevation model. With no options it finds them "
    "itself, and leaves a band without stripes as it is. Bad pixels stay out of the statistics. For black gaps, use "
    "repair.",
    ("stripe", "banding", "ripple", "detector", "histogram matching", "moment matching", "modis", "pushbroom"),
    DestripeOptions,
    _destripe,
    {"pixels_changed": "Pixels changed"},
)
