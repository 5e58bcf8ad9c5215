"""An operation's report in the few plain lines that the dialog has room for."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..plumbing.declaration import Report
from ..plumbing.reporting.findings import in_words
from ..plumbing.reporting.summaries import bands_title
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
        deeds = [f"{_pixels(report, 'repaired')} filled on {filled} of {len(dates)} dates"] if filled else []
    else:
        deeds = [*_repairs(report["bands"]), *_destriping(report["bands"])]
    if deeds:
        return "; ".join(deeds) + "."
    return "nothing could be filled." if report.get("found") else "nothing to change."


def _pixels(report: Report, key: str, bands: Sequence[Report] = ()) -> str:
    """With their share. One raster counts its worst band, and a series the mean of its bands."""
    bands = bands or report["bands"]
    if dates := report.get("dates"):
        count, inside = (sum(band[name] for band in own) for name, own in ((key, bands), ("inside", report["bands"])))
        share, count = count / max(inside, 1), math.ceil(count / max(len(date["bands"]) for date in dates))
    else:
        worst = max(bands, key=lambda band: band[key])
        share, count = worst[key] / max(worst["inside"], 1), worst[key]
    percent = f"{share:.0%}" if share >= 0.1 else f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    return f"{count:,} pixel{'s' * (count > 1)} ({percent})"


def _repairs(bands: Sequence[Report]) -> list[str]:
    repaired = [band for band in bands if band.get("repaired")]
    if not repaired:
        return []
    about = "up to " * (len({band["repaired"] for band in repaired}) > 1)
    return [f"{about}{_pixels({'bands': repaired}, 'repaired')} repaired in {_named(repaired)}"]


def _left_and_screened(report: Report) -> list[str]:
    bands = [{**band, "screened": band["found"] - band["masked"]} for band in report["bands"] if "left" in band]
    report, lines = {**report, "bands": bands}, []
    for reason in dict.fromkeys(band["why_left"] for band in bands if band["left"]):
        own = [band for band in bands if band["why_left"] == reason]
        lines.append(f"{_pixels(report, 'left', own)} stay empty because {reason}.")
    if any(band["screened"] for band in bands):
        lines.append(f"Screening found {_pixels(report, 'screened')} of cloud, haze or shadow that no mask marks.")
    elif any(band["missed_cloud"] for band in bands):
        lines.append(
            f"{_pixels(report, 'missed_cloud')} look like unmarked cloud; set the screen option to replace them."
        )
    if any(band["undecided"] for band in bands):
        lines.append(
            f"{_pixels(report, 'undecided')} changed, and no later date tells if that is cloud; they are kept."
        )
    return lines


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
    return [*found, *_left_and_screened(report), *report["warnings"]]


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
    subject = preview.layout.quantities[band] if preview.layout.quantities else f"band {band + 1}"
    text = f"Expected error in {subject}: ±{_rounded(expected)} (RMSE)"
    if own.get("interpolation_rmse"):
        text += f", against ±{_rounded(own['interpolation_rmse'] * frame.scales[band])} for plain interpolation"
    return text + "."


def _rounded(value: float) -> str:
    return number(float(f"{value:.3g}"))
