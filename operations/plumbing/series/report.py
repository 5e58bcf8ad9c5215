"""What was filled in a series: band by band, date by date, and in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ....core.errors import listing
from ....rasters.source import file_name
from ..declaration import Report
from ..reporting.summaries import condensed, error_range, left_lines, screening_lines
from ..writing.estimate_output import screening_totals, totals
from .members import Series
from .outputs import SeriesOutput

_NOTHING_TO_FILL = "Nothing to fill: no pixel is nodata or masked. Set the clouds option, or give masks."


def series_report(series: Series, outputs: Sequence[SeriesOutput], method: str, why_left: str) -> Report:
    """`bands` and `outputs` keep the order of the arguments. `dates` is in order of time."""
    bands, dates, clouded = [], {}, set()
    for number, output in enumerate(outputs, 1):
        own, steps = output.writer.band_reports(method, why_left), output.bands // series.depth
        for band, good in zip(own, output.writer.counts.good):
            band |= {"date": number if len(outputs) > 1 else band["band"], "input": output.source}
            if band["found"] and not good and output.source:
                clouded.add(band["date"])
            if band["left"] and not good:
                band["why_left"] = (
                    why_left
                    if band["repaired"]
                    else "the date is wholly clouded, and the whole-dates option is not set"
                )
        for step in np.unique(steps).tolist():
            dates[step, number] = _date_report(
                series.written_date(step), output, own, output.places[steps == step], output.bands[steps == step]
            )
        bands += own
    report: Report = {
        "outputs": [str(output.paths.output) for output in outputs],
        **totals(bands),
        **screening_totals(bands),
    }
    report |= {"wholly_clouded": sorted(clouded), "dates_from": series.dates_from, "bands": bands}
    report["dates"] = [dates[step] for step in sorted(dates)]
    report["masks"] = [each for member in series.members for each in member.source.mask_report]
    if periods := series.timeline.periods:
        used = sum(np.isin(steps, series.timeline.steps).sum() for steps in periods)
        lines = [f"Wrote the median of {used} filled dates" + f" in {len(periods)} periods" * (len(periods) > 1) + "."]
        if empty := len(series.timeline.calendar):
            lines.append(f"Periods with no date, which were estimated from the dates round them: {empty}.")
        summary = [*lines, *condensed(left_lines(bands), 2), *mask_lines(series, report["masks"])]
    elif report["found"]:
        filled = {step for (step, _), each in dates.items() if each["repaired"]}
        summary = _summary(report, method, series.depth, f"{len(filled)} of {len({step for step, _ in dates})} dates")
        summary += mask_lines(series, report["masks"])
    elif len(series.timeline.calendar):
        summary = ["Nothing to fill: every date of the calendar was seen, with no pixel masked."]
    else:
        summary = ["Nothing to fill: the masks mark no pixel." if report["masks"] else _NOTHING_TO_FILL]
    cloudiest = sorted(
        (each for each in report["dates"] if each["missed_cloud"]), key=lambda each: -each["missed_share"]
    )
    where = listing([f"{_name(each)} ({each['missed_share']:.1%})" for each in cloudiest])
    return report | {"summary": summary + screening_lines(bands, f", on {where}")}


def _date_report(
    date: str | None, output: SeriesOutput, bands: Sequence[Report], own: np.ndarray, variables: np.ndarray
) -> Report:
    layers = [bands[index] for index in own]
    counts = totals(layers) | screening_totals(layers)
    inside = counts["found"] + output.writer.counts.good[own].sum()
    return {
        "date": date,
        "input": output.source,
        "band": int(own[0]) + 1,
        "bands": (own[np.argsort(variables)] + 1).tolist(),
        "output": str(output.paths.output),
        "uncertainty": output.paths.uncertainty and str(output.paths.uncertainty),
        "changed": output.paths.changed and str(output.paths.changed),
        "cloud_share": counts["found"] / inside if inside else 0.0,
        "missed_share": counts["missed_cloud"] / inside if inside else 0.0,
        **counts,
    }


def _summary(report: Report, method: str, depth: int, where: str) -> list[str]:
    dates, bands = report["dates"], report["bands"]
    counted = "pixels" if depth == 1 else f"values in {depth} bands"
    errors = error_range(bands)
    lines = [
        f"Filled {report['repaired']:,} of {report['found']:,} {counted} on {where} "
        f"by {method}{errors and f'{errors} in stored units'}."
    ]
    notes: Counter[str] = Counter()
    for band in bands:
        notes.update(band["notes"])
    if notes := +notes:
        lines.append("Of these, " + "; ".join(f"{count:,} {note}" for note, count in notes.items()) + ".")
    if report["dates_from"]:
        lines.append(f"The dates run from {dates[0]['date']} to {dates[-1]['date']}, going by {report['dates_from']}.")
    lines += condensed(left_lines(bands), 2)
    whole = [each for each in dates if each["input"] and each["cloud_share"] == 1]
    if empty := [each for each in whole if not each["repaired"]]:
        lines.append(f"Wholly clouded, and left empty unless whole-dates is set: {_named(empty)}.")
    if estimated := [each for each in whole if each["repaired"]]:
        lines.append(f"Wholly clouded, and estimated from other dates alone: {_named(estimated)}.")
    return lines


def mask_lines(series: Series, masks: Sequence[Report]) -> list[str]:
    if not masks and any(member.source.image.has_quality for member in series.members):
        return ["The inputs have quality layers, which were not used; set the clouds option to use them."]
    readings = Counter(each["reading"] for each in masks)
    return condensed([f"{count} mask{'s' * (count > 1)} read as {text}." for text, count in readings.items()], 2)


def _named(dates: Sequence[Report]) -> str:
    return listing([_name(each) for each in dates])


def _name(date: Report) -> str:
    return date["date"] or f"{file_name(date['input'])} band {date['band']}"
