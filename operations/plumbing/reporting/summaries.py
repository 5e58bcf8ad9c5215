"""Reports in words."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ....core.engine.options import format_indices
from .report import Report

MOST_LINES = 8  # for one list, which leaves a summary room for its opening and its advice within a dozen lines


def condensed(lines: Sequence[str], most: int = MOST_LINES) -> list[str]:
    """At most `most` lines. Put those that matter most first: the last ones give way to a count."""
    if len(lines) <= most:
        return list(lines)
    return [*lines[: most - 1], f"… and {len(lines) - most + 1:,} more, which the JSON report lists."]


def band_lines(bands: Sequence[Report], text_of: Callable[[Report], str], most: int = MOST_LINES) -> list[str]:
    """'Bands 1-3: text.' for each set of bands that read alike, condensed. A band with no text is left out."""
    alike: dict[str, list[Report]] = {}
    for band in bands:
        if text := text_of(band):
            alike.setdefault(text, []).append(band)
    return condensed([f"{bands_title(members)}: {text}." for text, members in alike.items()], most)


def repair_lines(bands: Sequence[Report], most: int = MOST_LINES) -> list[str]:
    """What was repaired: a line for each damaged band if they are few, and else their totals."""
    damaged = [band for band in bands if band["found"]]
    if len(damaged) <= most:
        return [describe(band) for band in damaged]
    repaired, found = (sum(band[key] for band in damaged) for key in ("repaired", "found"))
    total = f"{len(damaged):,} bands: repaired {repaired:,} of {found:,} pixels by {damaged[0]['method']}"
    return [total + error_range(damaged) + ".", *condensed(left_lines(damaged), most - 1)]


def error_range(bands: Sequence[Report]) -> str:
    errors = [band["expected_rmse"] for band in bands if band.get("expected_rmse") is not None]
    if not errors:
        return ""
    ends = dict.fromkeys(three_digits(each) for each in (min(errors), max(errors)))
    return f", expected RMSE {' to '.join(ends)}"


def left_lines(bands: Sequence[Report]) -> list[str]:
    """A line for each reason why pixels were left."""
    left: dict[str, int] = {}
    for band in bands:
        if band["left"]:
            left[band["why_left"]] = left.get(band["why_left"], 0) + band["left"]
    return [f"Left {count:,} because {reason}." for reason, count in left.items()]


def screening_lines(bands: Sequence[Report], where: str = "") -> list[str]:
    """What screening found besides the masked pixels. `where` tells on which dates."""
    keys = ("found", "masked", "missed_cloud", "undecided")
    found, masked, missed, undecided = (sum(band[key] for band in bands) for key in keys)
    lines = []
    if found > masked:
        lines.append(f"{masked:,} values were masked or nodata, and screening found {missed:,} more{where}.")
    elif missed:
        lines.append(
            f"{missed:,} unmasked values look like cloud, haze or shadow{where}. "
            "They stay as they are; set the screen option to replace them."
        )
    if undecided:
        lines.append(
            f"{undecided:,} values have changed, and no later date tells whether that is cloud or the ground; "
            "they were kept."
        )
    return lines


def describe(band: Report, subject: str = "") -> str:
    """One band's report in words."""
    text = (
        f"{subject or band_title(band)}: repaired {band['repaired']:,} of {band['found']:,} pixels by {band['method']}"
    )
    if band.get("expected_rmse") is not None:
        text += f", expected RMSE {three_digits(band['expected_rmse'])}"
    if band.get("interpolation_rmse") is not None:
        text += f" (plain interpolation: {three_digits(band['interpolation_rmse'])})"
    if band["left"]:
        text += f"; left {band['left']:,} because {band['why_left']}"
    return text + "".join(f"; {count:,} {note}" for note, count in band["notes"].items()) + "."


def three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def band_title(band: Report) -> str:
    title = f"Band {band['band']}"
    return title if band.get("name", "") in ("", title) else f"{title} ({band['name']})"


def bands_title(bands: Sequence[Report]) -> str:
    return band_title(bands[0]) if len(bands) == 1 else f"Bands {format_indices(band['band'] for band in bands)}"
