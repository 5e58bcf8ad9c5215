"""destripe: remove stripes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.engine.options import Kind, option
from ..core.engine.windows import Window
from ..core.lines.stripes import DestripedScene, Destriper, StripeOptions, make_destriper
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.reading.inputs import DamageOptions, RasterOptions, open_with_fill
from .plumbing.reporting.findings import in_words, is_left_as_suspected, suspected_bands, suspicion_lines
from .plumbing.reporting.run_page import RunPageOptions
from .plumbing.reporting.stripes import stripe_details, stripe_findings, stripe_name, strongest_stripes
from .plumbing.reporting.summaries import MOST_LINES, band_lines, band_title, condensed, three_digits
from .plumbing.selecting import AlsoOptions
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data


@dataclass(frozen=True)
class DestripeOptions(AlsoOptions, RunPageOptions, StripeOptions, DamageOptions, RasterOptions):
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


def _destripe(options: DestripeOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace)
    if fill is not None:
        workspace.warn(f"The value {fill:g} looks like undeclared fill, so it was ignored and left as it is.")
    output = workspace.create(options.output, source.profile)
    workspace.show(source.raster, options.output)
    removed = workspace.create(options.stripes, source.profile.companion(np.float32)) if options.stripes else None
    changed = workspace.create(options.changed, source.profile.companion(np.uint8)) if options.changed else None
    destriper = make_destriper(source, source.bands, options, workspace.job.part(0, 0.5), selection=options.selection)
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
    bands: list[Report] = [
        {"band": band + 1, "name": each.name, "method": options.method}
        | _band_report(destriper, band, total, source.raster.area)
        for band, each in enumerate(source.profile.bands)
    ]
    summary = _summary([bands[each] for each in source.bands])
    if doubts := suspicion_lines(bands):
        left = [
            band | {"findings": [each for each in band["findings"] if is_left_as_suspected(each)]} for band in bands
        ]
        summary += in_words([band for band in left if band["findings"]], MOST_LINES) + doubts
    if total.bad.any():
        summary.append("The raster has empty pixels. If those are the stripes that you see, use repair.")
    report = {"input": options.input, "output": options.output, "method": options.method, "bands": bands}
    return report | {
        "pixels_changed": int(total.changed.sum()),
        "suspected_bands": suspected_bands(bands),
        "summary": summary,
    }


def _band_report(destriper: Destriper, band: int, tally: _Tally, area: Window) -> Report:
    """`stripes` is the strongest kind, with the strength of all that was subtracted; `removed` lists every kind."""
    strength = float(np.sqrt(tally.squares[band] / max(tally.good[band], 1)))
    strongest = strongest_stripes(destriper, band, area)
    return {
        "changed": int(tally.changed[band]),
        "stripes": strongest and strongest | {"strength": strength},
        "removed": [stripe_details(finding, area) for finding in destriper.findings.get(band, [])],
        "findings": stripe_findings(destriper, band, area),
    }


def _summary(bands: Sequence[Report]) -> list[str]:
    if not any(band["stripes"] for band in bands):
        return [f"No {'certain ' * bool(suspected_bands(bands))}stripes were found, so nothing was changed."]
    if not (changed := [band for band in bands if band["changed"]]):
        return ["The stripes are smaller than the raster's whole numbers can hold, so nothing was changed."]
    if len(changed) <= MOST_LINES:
        return band_lines(bands, _what_was_removed, MOST_LINES + 2)
    kinds = Counter(name for band in changed for name in {stripe_name(each, listing=False) for each in band["removed"]})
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
    names = " and ".join(stripe_name(each) for each in band["removed"])
    return f"removed {names}, strength {three_digits(band['stripes']['strength'])}"


DESTRIPE = Operation(
    "destripe",
    "Remove stripes",
    MAIN,
    "Removes stripes along rows, along columns or tilted, with or without a period, also where they vary or break "
    "off; single offset lines; wide banding; and the ripple of an elevation model. With no options it finds them "
    "itself, and leaves a band without stripes as it is. A few lines or one edge that no other band disputes are "
    "only suspected. Bad pixels stay out of the statistics. For black gaps, use repair.",
    ("stripe", "banding", "ripple", "detector", "histogram matching", "moment matching", "modis", "pushbroom"),
    DestripeOptions,
    _destripe,
    {"pixels_changed": "Pixels changed"},
)
