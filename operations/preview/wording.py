"""An operation's report in the few plain lines that the dialog has room for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..plumbing.declaration import Report
from ..plumbing.reporting.findings import in_words
from ..plumbing.reporting.summaries import bands_title, left_lines, screening_lines
from .records import Preview
from .trial import true_error

_MOST_FINDINGS = 4
_LONGEST_TITLE = 40  # letters; a longer list of bands would push the outcome over one line
_NO_NEWS = ("collar", "marked", "mask-band")  # findings that the picture shows, or that the user set


def number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


def findings_in(report: Report | None) -> list[Report]:
    """Of all bands, each with its band's number."""
    bands = report["bands"] if report else []
    return [{**finding, "band": band["band"]} for band in bands for finding in band.get("findings", ())]


def stripes_in(preview: Preview, band: int) -> Report | None:
    """The stripes that are removed from a band, if they run along rows or columns."""
    if not preview.report or len(preview.frames) > 1:
        return None
    report = preview.report["bands"][band]
    found = [report.get("stripes"), *(each for each in report.get("findings", ()) if each["tool"] == "destripe")]
    return next((each for each in found if each and each.get("direction") in ("rows", "columns")), None)


def outcome(report: Report) -> str:
    """What changes, in one sentence without a tense, so that it suits a preview and a finished run."""
    if dates := report.get("dates"):
        filled = sum(bool(date["repaired"]) for date in dates)
        deeds = [f"{report['repaired']:,} values filled on {filled} of {len(dates)} dates"] if filled else []
    else:
        deeds = [*_repairs(report["bands"]), *_destriping(report["bands"])]
    if deeds:
        return "; ".join(deeds) + "."
    return "nothing could be filled." if report.get("found") else "nothing to change."


def _repairs(bands: Sequence[Report]) -> list[str]:
    repaired = [band for band in bands if band.get("repaired")]
    counts = {band["repaired"] for band in repaired}
    if not counts:
        return []
    pixels = f"{max(counts):,} pixel{'s' if max(counts) > 1 else ''}"
    return [f"{'up to ' if len(counts) > 1 else ''}{pixels} repaired in {_named(repaired)}"]


def _destriping(bands: Sequence[Report]) -> list[str]:
    destriped = [band for band in bands if band.get("destriped") or band.get("changed")]
    return [f"stripes removed from {_named(destriped)}"] if destriped else []


def _named(bands: Sequence[Report]) -> str:
    title = bands_title(bands)
    return (
        title[0].lower() + title[1:] if len(title) <= _LONGEST_TITLE else f"{len(bands)} band{'s' * (len(bands) > 1)}"
    )


def details(report: Report) -> list[str]:
    """What was found, what was left and why, and any warnings."""
    telling = [
        {**band, "findings": findings}
        for band in report["bands"]
        if (findings := [each for each in band.get("findings", ()) if each["kind"] not in _NO_NEWS])
    ]
    found = in_words(telling, _MOST_FINDINGS) if telling else []
    repaired = [band for band in report["bands"] if "left" in band]
    return [*found, *left_lines(repaired), *screening_lines(repaired), *report["warnings"]]


def accuracy(preview: Preview, index: int, band: int) -> str:
    """How far off one band of one frame is expected to be, or in a trial how far off it is."""
    frame = preview.frames[index]
    if frame.after is None:
        return ""
    if frame.truth is not None:
        damaged = frame.damaged[band]
        before, after = (true_error(each[band], frame.truth[band], damaged) for each in (frame.before, frame.after))
        if after is None:
            return ""
        untreated = "" if before is None else f", against ±{_rounded(before)} before"
        return f"True error in band {band + 1}: ±{_rounded(after)}{untreated} (RMSE where it was damaged)."
    if frame.sigma is None or not (estimated := frame.sigma[band] > 0).any():
        return ""
    own = preview.report["bands"][band] if preview.report and len(preview.frames) == 1 else {}
    if own.get("expected_rmse"):
        expected = own["expected_rmse"] * frame.scales[band]
    else:
        expected = float(np.sqrt(np.mean(frame.sigma[band][estimated].astype(float) ** 2)))
    text = f"Expected error in band {band + 1}: ±{_rounded(expected)} (RMSE)"
    if own.get("interpolation_rmse"):
        text += f", against ±{_rounded(own['interpolation_rmse'] * frame.scales[band])} for plain interpolation"
    return text + "."


def _rounded(value: float) -> str:
    return number(float(f"{value:.3g}"))
