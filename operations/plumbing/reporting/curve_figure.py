"""The curves of fields as a figure: a panel for each field, on shared axes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ....core.engine.calendar import iso_date, parse_day
from ....core.series.indices import INDICES
from ..series.field_curves import Curves
from .drawing import BLACK, GREY, PALE, Dot, Drawing, Line, Mark, Ribbon, Text, shortened, width_of
from .pictures import Colour
from .plots import Axis

MOST_PANELS = 12
COVERING = 1.96  # standard errors
MOSTLY = 0.5  # of a field is estimated, for a hollow dot
_WIDTH, _LEFT, _RIGHT, _BETWEEN = 720, 58, 14, 16  # points
_LINE, _TITLE, _BELOW = 16, 20, 22
_PANEL_HEIGHTS = {1: 250, 2: 140}  # by the number of columns
_MARGIN = 0.06  # of the range of values
_TICK_ROOM = 58
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_MANY_DATES = 80  # then dots are smaller
# Okabe and Ito's colours, for colour-blind readers
_COLOURS = ((0, 114, 178), (0, 158, 115), (213, 94, 0), (204, 121, 167), (230, 159, 0), (86, 180, 233), BLACK, GREY)
_NATURAL = {"blue": 0, "green": 1, "red": 2, "nir": 3, "nir08": 3}


def days_of(curves: Curves) -> np.ndarray:
    """Dates that are not known are counted."""
    return np.array([parse_day(date) if date else number for number, date in enumerate(curves.dates, 1)], float)


def axes_of(curves: Curves, fields: list[int], width: int, height: int) -> tuple[Axis, Axis]:
    days, reach = days_of(curves), COVERING * np.nan_to_num(curves.errors[fields])
    ends = np.array([curves.means[fields] - reach, curves.means[fields] + reach])
    low, high = (np.nanmin(ends), np.nanmax(ends)) if np.isfinite(ends).any() else (0, 1)
    room, pad = _MARGIN * (high - low) or abs(high) / 10 or 1, max(np.ptp(days) / 50, 0.5)
    names = [name.upper() if name in INDICES else name for name in curves.quantities]
    title = names[0] if len(names) == 1 else "Field mean"
    return Axis("", days[0] - pad, days[-1] + pad, width), Axis(title, low - room, high + room, height)


def date_ticks(axis: Axis, is_dated: bool) -> dict[float, str]:
    """Years, months or days, whichever fit."""
    if not is_dated:
        return {tick: f"{tick:g}" for tick in axis.ticks() if tick % 1 == 0}
    least = (axis.high - axis.low) * _TICK_ROOM / axis.length  # days from tick to tick
    days = np.arange(math.ceil(axis.low), axis.high)
    dates = [tuple(map(int, iso_date(day).split("-"))) for day in days]
    if least <= 14:
        step = next(each for each in (1, 2, 7, 14) if each >= least)
        ticks = [(day, f"{date[2]} {_MONTHS[date[1] - 1]}", date[0]) for day, date in list(zip(days, dates))[::step]]
    else:
        step = next(each for each in (1, 2, 3, 6, 12, 24, 60, 120, 2400) if 30 * each >= least)
        firsts = [
            (day, date) for day, date in zip(days, dates) if date[2] == 1 and (12 * date[0] + date[1] - 1) % step == 0
        ]
        ticks = [(day, _MONTHS[date[1] - 1] * (step < 12), date[0]) for day, date in firsts]
    years = [None, *(year for *_, year in ticks)]
    return {day: f"{text} {year}".strip() if year != last else text for (day, text, year), last in zip(ticks, years)}


def colours_of(quantities: list[str]) -> list[Colour]:
    natural = [_NATURAL.get(each) for each in quantities]
    spare = iter([each for each in range(len(_COLOURS)) if each not in natural] * len(quantities))
    return [_COLOURS[next(spare) if each is None else each] for each in natural]


def curve_figure(curves: Curves) -> Drawing:
    fields = np.flatnonzero(~np.isnan(curves.means).all(axis=(1, 2))).tolist()[:MOST_PANELS] or [0]
    columns = 1 if len(fields) == 1 else 2
    width = (_WIDTH - _LEFT - _RIGHT - (columns - 1) * _BETWEEN) // columns
    x, y = axes_of(curves, fields, width, _PANEL_HEIGHTS[columns])
    marks, top = _legend(curves, _WIDTH)
    for number, field in enumerate(fields):
        row, column = divmod(number, columns)
        corner = _LEFT + column * (width + _BETWEEN), top + _TITLE + row * (_TITLE + y.length + _BELOW)
        marks.append(Text(corner[0], corner[1] - 6, shortened(curves.labels[field], width, 11), size=11))
        marks += panel(curves, field, x, y, corner, with_values=not column)
    return Drawing(_WIDTH, corner[1] + y.length + _BELOW + 4, marks)


def fitted_curve(curves: Curves, width: int, height: int) -> tuple[Drawing, np.ndarray]:
    """The first field at this size, and how far across each date lies."""
    marks, top = _legend(curves, width)
    x, y = axes_of(curves, [0], width - _LEFT - _RIGHT, round(height - top - _TITLE - _BELOW))
    marks.append(Text(_LEFT, top + _TITLE - 6, shortened(curves.labels[0], x.length, 11), size=11))
    marks += panel(curves, 0, x, y, (_LEFT, top + _TITLE), with_values=True)
    return Drawing(width, height, marks), _LEFT + x.place(days_of(curves))


def _legend(curves: Curves, width: float) -> tuple[list[Mark], float]:
    """And its height."""
    colours = colours_of(list(curves.quantities))
    own = colours[0] if len(colours) == 1 else GREY
    entries = [("measured", own), ("mostly estimated", own), ("95% interval", own)]
    entries += list(zip(curves.quantities, colours)) * (len(colours) > 1)
    marks: list[Mark] = []
    left, baseline = float(_LEFT), _LINE
    for number, (text, colour) in enumerate(entries):
        text = shortened(text, width / 2)
        if left + width_of(text) + 20 > width:
            left, baseline = _LEFT, baseline + _LINE
        ends, level = np.array([left, left + 14]), np.full(2, baseline - 3.5)
        keys: list[Mark] = [Dot(left + 9, level[0], colour, hollow) for hollow in (False, True)]
        keys += [Ribbon(ends, level - 4.5, level + 4.5, colour), Line(ends, level, colour, 2)]
        marks += [keys[min(number, len(keys) - 1)], Text(left + 18, baseline, text)]
        left += width_of(text) + 34
    return marks, baseline + 6


def panel(
    curves: Curves, field: int, x: Axis, y: Axis, corner: tuple[float, float], with_values: bool
) -> Iterator[Mark]:
    left, bottom = corner[0], corner[1] + y.length
    edges = np.array([left, left + x.length])
    for tick in y.ticks():
        level = bottom - y.place(tick)
        yield Line(edges, np.full(2, level), PALE)
        if with_values:
            yield Text(left - 5, level + 3.5, f"{tick + 0:.6g}".replace("-", "−"), "end")
    if with_values:
        yield Text(left - 44, bottom - y.length / 2, shortened(y.title, y.length, 11), size=11, upright=True)
    yield Line(edges, np.full(2, bottom))
    for day, text in date_ticks(x, all(curves.dates)).items():
        yield Line(np.full(2, left + x.place(day)), np.array([bottom, bottom + 3]))
        yield Text(left + x.place(day), bottom + 14, text, "middle")
    across, radius = left + x.place(days_of(curves)), 1.4 if len(curves.dates) > _MANY_DATES else 2.4
    for number, colour in enumerate(colours_of(list(curves.quantities))):
        means, errors, shares = (each[field, :, number] for each in (curves.means, curves.errors, curves.estimated))
        down, reach = bottom - y.place(means), y.place(y.low + COVERING * np.nan_to_num(errors))
        for (run,) in ndimage.find_objects(ndimage.label(~np.isnan(means))[0]):
            ends = np.r_[run.start, run, run.stop - 1]  # so that a lone date has a band too
            places = across[ends] + np.r_[-radius, np.zeros(len(ends) - 2), radius]
            yield Ribbon(places, (down - reach)[ends], (down + reach)[ends], colour)
            yield Line(across[run], down[run], colour, 1.2)
        for date in np.flatnonzero(~np.isnan(means)):
            yield Dot(across[date], down[date], colour, bool(shares[date] > MOSTLY), radius)
