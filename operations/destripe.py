"""destripe: remove stripes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.engine.options import Kind, option
from ..core.engine.windows import Window
from ..core.stripes import DestripedScene, Destriper, StripeOptions, make_destriper
from .plumbing.declaration import MAIN, Operation, Report
from .plumbing.estimate_output import require_data
from .plumbing.inputs import DamageOptions, RasterOptions, RasterScene, open_with_fill
from .plumbing.summaries import band_title, three_digits
from .plumbing.workspace import Workspace


@dataclass(frozen=True)
class DestripeOptions(StripeOptions, DamageOptions, RasterOptions):
    stripes: str | None = option(Kind.NEW_RASTER, "Removed stripes", "A raster of what was subtracted.")
    changed: str | None = option(Kind.NEW_RASTER, "Changed pixels", "A raster that is 1 wherever a value changed.")


def stripe_report(destriper: Destriper, band: int, strength: float | None = None) -> Report | None:
    if not (finding := destriper.findings.get(band) or destriper.faint.get(band)):
        return None
    return {
        "direction": destriper.layout.direction,
        "angle": round(destriper.layout.angle, 3),
        "period": (int(finding.period) if finding.period % 1 == 0 else finding.period) or None,
        "aperiodic": finding.aperiodic,
        "strength": finding.strength if strength is None else strength,
    }


def stripe_findings(destriper: Destriper, band: int) -> list[Report]:
    """What inspect says of a band's stripes."""
    if not (stripes := stripe_report(destriper, band)):
        return []
    if band in destriper.faint:
        return [{"kind": "faint-stripes", **stripes, "text": f"faint {describe_stripes(stripes)}", "tool": None}]
    return [{"kind": "stripes", **stripes, "text": describe_stripes(stripes), "tool": "destripe"}]


def describe_stripes(stripes: Report) -> str:
    way = f"at {stripes['angle']:.1f}°" if stripes["angle"] % 90 else f"along {stripes['direction']}"
    rhythm = f"period {stripes['period']:g}" if stripes["period"] else "no period"
    return f"stripes {way}, {rhythm}, strength {three_digits(stripes['strength'])}"


def _destripe(options: DestripeOptions, workspace: Workspace) -> Report:
    source, fill = open_with_fill(options, workspace)
    if fill is not None:
        workspace.warn(f"The value {fill:g} looks like undeclared fill, so it was ignored and left as it is.")
    output = workspace.create(options.output, source.profile)
    removed = workspace.create(options.stripes, source.profile.companion(np.float32)) if options.stripes else None
    changed = workspace.create(options.changed, source.profile.companion(np.uint8)) if options.changed else None
    destriper = make_destriper(source, source.bands, options, workspace.job.part(0, 0.5))
    scene, sums = DestripedScene(source, destriper, source.storage), np.zeros((4, source.shape[0]))

    def work(window: Window) -> tuple[Window, np.ndarray, np.ndarray, np.ndarray]:
        block = source.read(window)
        clean = scene.clean(block)
        stripes = np.nan_to_num(block.floats() - clean.floats())
        counts = [each.sum(axis=(1, 2), dtype=float) for each in (block.good, block.bad, stripes != 0, stripes**2)]
        return window, clean.values, stripes, np.array(counts)

    def take(done: tuple[Window, np.ndarray, np.ndarray, np.ndarray]) -> None:
        window, values, stripes, counts = done
        output.write(window, values, source.opacity(window))
        if removed:
            removed.write(window, stripes)
        if changed:
            changed.write(window, stripes != 0)
        sums[...] += counts

    workspace.job.part(0.5, 1).stream(work, options.blocks(source.shape, destriper.cell), take)
    require_data(options.input, sums[0].sum())
    bands = [
        {"band": band + 1, "name": source.profile.bands[band].name, "changed": int(count), "method": options.method}
        | {"stripes": stripe_report(destriper, band, np.sqrt(squares / max(good, 1)))}
        for band, (good, _, count, squares) in enumerate(sums.T)
    ]
    report = {"input": options.input, "output": options.output, "method": options.method, "bands": bands}
    return report | {"pixels_changed": int(sums[2].sum()), "summary": _summary(source, bands, sums[1].any())}


def _summary(source: RasterScene, bands: Sequence[Report], has_gaps: bool) -> list[str]:
    lines = [
        f"{band_title(band)}: "
        + (f"removed {describe_stripes(band['stripes'])}." if band["stripes"] else "no stripes.")
        for band in (bands[each] for each in source.bands)
    ]
    if not any(band["stripes"] for band in bands):
        lines = ["No stripes were found, so nothing was changed."]
    return lines + ["The raster has empty pixels. If those are the stripes that you see, use repair."] * bool(has_gaps)


DESTRIPE = Operation(
    "destripe",
    "Remove stripes",
    MAIN,
    "Removes the stripes that unequal detectors leave: along rows, along columns or tilted, with or without a "
    "period. With no options it finds them itself, keeps each band's mean, and leaves a band without stripes as it "
    "is. Bad pixels stay out of the statistics. For black gaps, use repair.",
    ("stripe", "banding", "detector", "histogram matching", "moment matching", "modis", "pushbroom"),
    DestripeOptions,
    _destripe,
    {"pixels_changed": "Pixels changed"},
)
