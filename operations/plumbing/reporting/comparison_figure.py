"""The figure of a trial: the truth and its damage, and below them a row for each method, on shared scales."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ....core.assessment.metrics import PairSums, gradient
from ....core.assessment.ranking import Standing
from ....core.engine.windows import Window
from .comparison import Comparison, place, with_spread
from .drawing import BLACK, GREY, PALE, WHITE, Drawing, Line, Picture, Text, shortened, width_of, wrapped
from .html_and_csv import figure_text
from .pictures import PINK, VIRIDIS, ColourScale, size_of
from .plots import Axis
from .summaries import band_title

_PANEL = 172  # points; a PNG then has a pixel for each of the 512 that a trial has at most
_MARGIN, _GAP = 14, 10
_WIDTH = 2 * _MARGIN + 4 * _PANEL + 3 * _GAP
_LINE, _SMALL, _HEADING = 13, 9, 11  # the step from line to line, and two sizes of letters
_CAPTION = 16  # the room above a panel
_BAR, _BAR_STEPS, _BAR_INSET = 8, 128, 10  # the inset keeps the numbers of neighbouring bars apart
_BAR_ROOM = 46
_STEEPEST = 99  # the percentile of gradients that ends their scale


def comparison_figure(
    comparison: Comparison,
    band: int,
    view: Window,
    titles: Mapping[str, str] | None = None,
    methods: Sequence[str] = (),
) -> Drawing:
    """One band within `view`, a window of the whole raster. `titles` are what to call the `methods`, by default all."""
    comparison.require_damage_in(band, view)
    view &= comparison.window
    part = view.within(comparison.window)
    standings = [each for each in comparison.standings if not methods or each.method in methods]
    whole = {each.method: comparison.results[each.method].values[band].astype(float) for each in standings}
    truth, hidden = comparison.truth[band][part].astype(float), comparison.hidden[band][part]
    errors = {method: image[part] - truth for method, image in whole.items()}
    # Gradients are taken before cutting, so that those at the edge are true.
    true_slopes = np.abs(gradient(comparison.truth[band].astype(float)))[part]
    value_scale = ColourScale.stretched(truth)
    error_scale = ColourScale.signed(np.array([error[hidden] for error in errors.values()]))
    slope_scale = ColourScale(0, size_of(true_slopes, _STEEPEST), VIRIDIS)

    sheet = _Sheet(view.shape)
    subject = band_title({"band": band + 1, "name": comparison.band_names[band]})
    sheet.write(comparison.origin, _HEADING)
    sheet.write(f"{comparison.name}, {subject[0].lower()}{subject[1:]}, {place(view)}")
    sheet.skip(_GAP / 2)
    sheet.row(
        {
            "Damaged": value_scale.paint(comparison.damaged[band][part]),
            "Truth": value_scale.paint(truth),
            "Mask (damage in black)": np.where(hidden[..., None], BLACK, WHITE).astype(np.uint8),
            "Gradient magnitude of the truth": slope_scale.paint(true_slopes),
        }
    )
    for rank, standing in enumerate(standings, 1):
        image = whole[standing.method]
        here = PairSums.of(truth[hidden], image[part][hidden]).scores()["rmse"]
        title = titles[standing.method] if titles else standing.method
        panels = {
            "Result": value_scale.paint(image[part]),
            "Error": error_scale.paint(errors[standing.method]),
            "Gradient magnitude": slope_scale.paint(np.abs(gradient(image))[part]),
        }
        sheet.row(panels, title, _facts(comparison, standing, here), captioned=rank == 1)
    sheet.scales({"Stored value": value_scale, "Result − truth": error_scale, "Change per pixel": slope_scale})
    for note in (*_notes(comparison), *comparison.refusal_lines(titles)):
        sheet.write(note, _SMALL)
    return sheet.drawing()


def _facts(comparison: Comparison, standing: Standing, rmse_here: float) -> list[str]:
    facts = [
        comparison.settings.get(standing.method, ""),
        f"RMSE {with_spread(standing, 'rmse')}",
        f"SSIM {with_spread(standing, 'ssim')}",
        f"RMSE in this picture {figure_text(rmse_here)}",
    ]
    if unfilled := standing.means["unfilled"]:
        facts.append(f"{unfilled:,} pixels left empty")
    return [fact for fact in facts if fact]


def _notes(comparison: Comparison) -> list[str]:
    notes = [f"RMSE and SSIM are of the damaged pixels of all bands in {place(comparison.window)}. Best first."]
    if not comparison.loses_pixels:
        notes.append("The mask was not given: restore had to find the damage.")
    if comparison.spread_note:
        notes.append(f"{comparison.spread_note} The pictures show the first.")
    return notes


class _Sheet:
    """Four columns, filled from the top down."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._drawing = Drawing(_WIDTH, 0)
        self._marks = self._drawing.marks
        self._top: float = _MARGIN
        self._height, self._width = (_PANEL * length / max(shape) for length in shape)

    def drawing(self) -> Drawing:
        self._drawing.height = round(self._top + _MARGIN)
        return self._drawing

    def skip(self, points: float) -> None:
        self._top += points

    def write(self, text: str, size: float = 10) -> None:
        for line in wrapped(text, _WIDTH - 2 * _MARGIN, size):
            self._marks.append(Text(_MARGIN, self._top + size, line, size=size))
            self._top += _LINE + size - _SMALL

    def row(
        self, panels: Mapping[str, np.ndarray], title: str = "", facts: Sequence[str] = (), captioned: bool = True
    ) -> None:
        """The panels stand at the right. With three of them, the first column holds the title and the facts."""
        self._top += _CAPTION * captioned
        for column, (caption, painted) in enumerate(panels.items(), 4 - len(panels)):
            self._framed(_left(column), self._top, self._width, self._height, painted)
            if captioned:
                self._marks.append(Text(_left(column), self._top - 4, shortened(caption, _PANEL)))
        lines = [(line, _HEADING) for line in wrapped(title, _PANEL, _HEADING)]
        lines += [(line, _SMALL) for fact in facts for line in wrapped(fact, _PANEL, _SMALL)]
        for number, (line, size) in enumerate(lines, 1):
            self._marks.append(Text(_MARGIN, self._top + number * _LINE, line, size=size))
        self._top += max(self._height, len(lines) * _LINE) + _GAP

    def scales(self, scales: Mapping[str, ColourScale]) -> None:
        """A colour bar under each column of the methods, and the colour of empty pixels before them."""
        top, length = self._top, _PANEL - 2 * _BAR_INSET
        self._framed(_MARGIN, top, _BAR, _BAR, np.array([[PINK]], np.uint8))
        self._marks.append(Text(_MARGIN + 2 * _BAR, top + _BAR, "No value", size=_SMALL))
        for column, (title, scale) in enumerate(scales.items(), 1):
            left, axis = _left(column) + _BAR_INSET, Axis(title, scale.low, scale.high, length)
            self._framed(left, top, length, _BAR, scale.paint(np.linspace(scale.low, scale.high, _BAR_STEPS)[None]))
            widest = max(width_of(f"{tick:.7g}", _SMALL) for tick in axis.ticks())
            for tick in axis.ticks(widest + _GAP):
                x = left + axis.place(tick)
                self._marks.append(Line(np.array([x, x]), top + _BAR + np.array([0, 3])))
                self._marks.append(Text(x, top + _BAR + _LINE, f"{tick:.7g}", "middle", _SMALL))
            self._marks.append(Text(left + length / 2, top + _BAR + 2 * _LINE, title, "middle", _SMALL, GREY))
        self._top += _BAR_ROOM

    def _framed(self, left: float, top: float, width: float, height: float, painted: np.ndarray) -> None:
        across, down = left + width * np.array([0, 1, 1, 0, 0]), top + height * np.array([0, 0, 1, 1, 0])
        self._marks += [Line(across, down, PALE, 1.5), Picture(left, top, width, height, painted)]


def _left(column: int) -> float:
    return _MARGIN + column * (_PANEL + _GAP)
