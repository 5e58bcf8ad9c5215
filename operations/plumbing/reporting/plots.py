"""Plots with axes, as SVG inside a web page."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .pictures import ColourScale, png_address

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # Okabe and Ito's, for colour-blind readers
_LEFT, _TOP, _BELOW, _RIGHT = 64, 10, 42, 24  # margins, with room for the numbers and titles
_LEGEND = 130  # its width
_FEWEST_TICKS, _MOST_TICKS, _TICK_ROOM = 2, 7, 22
_ERROR_BINS = 45
_DENSITY_BINS = 96
_LATTICE_TOLERANCE = 0.05  # of a step, for whole numbers that were scaled in single precision
_DENSITY_COLOURS = ((255, 255, 255), (107, 174, 214), (8, 48, 107))  # ColorBrewer's Blues


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    length: int  # on the page
    step: float = 0  # between ticks; 0 chooses

    def place(self, value: Any) -> Any:
        return self.length * (value - self.low) / (self.high - self.low)

    def ticks(self, room: float = _TICK_ROOM) -> list[float]:
        """Round numbers at least `room` apart, or closer if there would be too few to read the scale by."""
        if self.step:
            return self._multiples(self.step)
        least = (self.high - self.low) / min(_MOST_TICKS, self.length / room)
        power = 10 ** math.floor(math.log10(least))
        steps = [factor * power for factor in (10, 5, 2, 1, 0.5, 0.2, 0.1)]
        roomy = min(step for step in steps if step >= least)
        choices = [self._multiples(step) for step in steps if step <= roomy]
        return next((ticks for ticks in choices if len(ticks) >= _FEWEST_TICKS), choices[-1])

    def _multiples(self, step: float) -> list[float]:
        return [index * step for index in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def _framed(x: Axis, y: Axis, content: Sequence[str], legend: bool = False) -> str:
    """`content` is drawn with its origin at the top left of the frame."""
    parts = [*content, f'<path d="M0 0V{y.length}H{x.length}" fill="none" stroke="#666"/>']
    for tick in x.ticks():
        at = round(x.place(tick), 1)
        parts.append(f'<path d="M{at} {y.length}v4" stroke="#666"/>')
        parts.append(f'<text x="{at}" y="{y.length + 17}" text-anchor="middle">{tick:.7g}</text>')
    for tick in y.ticks():
        at = round(y.length - y.place(tick), 1)
        parts.append(f'<path d="M0 {at}h-4" stroke="#666"/>')
        parts.append(f'<text x="-7" y="{at + 4}" text-anchor="end">{tick:.7g}</text>')
    parts.append(f'<text x="{x.length / 2}" y="{y.length + 35}" text-anchor="middle">{html.escape(x.title)}</text>')
    turned = f'transform="rotate(-90)" x="{-y.length / 2}" y="{12 - _LEFT}"'
    parts.append(f'<text {turned} text-anchor="middle">{html.escape(y.title)}</text>')
    size = f'width="{_LEFT + x.length + (_LEGEND if legend else _RIGHT)}" height="{_TOP + y.length + _BELOW}"'
    return f'<svg {size} role="img"><g transform="translate({_LEFT} {_TOP})">{"".join(parts)}</g></svg>'


def step_of(values: np.ndarray) -> float:
    """The spacing of the lattice that all values lie on, such as 1 for whole numbers; 0 if they lie on none."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    if not len(gaps):
        return 0
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.quantile(np.abs(steps - steps.round()), 0.9) < _LATTICE_TOLERANCE else 0


def error_edges(reach: float, step: float) -> np.ndarray:
    """Bins from -reach to reach, one centred on 0. On a lattice each takes as many levels, or they would zigzag."""
    width = 2 * reach / _ERROR_BINS
    if step:
        width = step * (2 * math.ceil((width / step - 1) / 2) + 1)
    each_side = max(math.ceil(reach / width - 0.5), 2)
    return (np.arange(-each_side, each_side + 2) - 0.5) * width


def histograms(samples: Mapping[str, np.ndarray], edges: np.ndarray, title: str, tick_step: float = 0) -> str:
    """A curve for each sample. The one called truth is black."""
    known = {name: each[np.isfinite(each)] for name, each in samples.items()}
    shares = {name: 100 * np.histogram(each, edges)[0] / max(len(each), 1) for name, each in known.items()}
    x = Axis(title, edges[0], edges[-1], 360, tick_step)
    y = Axis("per cent of pixels", 0, 1.05 * max(each.max() for each in shares.values()) or 1, 190)
    centres, parts = (edges[1:] + edges[:-1]) / 2, []
    for index, (name, share) in enumerate(shares.items()):
        colour = "#000" if name == "truth" else _COLOURS[index % len(_COLOURS)]
        points = " ".join(f"{x.place(at):.1f},{y.length - y.place(value):.1f}" for at, value in zip(centres, share))
        parts.append(f'<polyline fill="none" stroke="{colour}" stroke-width="2" points="{points}"/>')
        parts.append(f'<text x="{x.length + 10}" y="{10 + 18 * index}" fill="{colour}">{html.escape(name)}</text>')
    return _framed(x, y, parts, legend=True)


def density(name: str, truth: np.ndarray, estimate: np.ndarray, low: float, high: float) -> str:
    """Estimates against the truth, darker where more pixels fall. Perfect ones lie on the diagonal."""
    edges = np.linspace(low, high, _DENSITY_BINS + 1)
    if step := step_of(truth):
        width = step * math.ceil((high - low) / step / _DENSITY_BINS)
        first = np.nanmin(truth) + step * (math.floor((low - np.nanmin(truth)) / step) - 0.5)
        edges = np.arange(first, high + width, width)
    known = np.isfinite(truth) & np.isfinite(estimate)
    counts = np.log1p(np.histogram2d(estimate[known], truth[known], len(edges) - 1, [edges[[0, -1]]] * 2)[0][::-1])
    painted = ColourScale(0, counts.max() or 1, _DENSITY_COLOURS).paint(counts)
    side = 190
    parts = [
        f'<image width="{side}" height="{side}" xlink:href="{png_address(painted)}"/>',
        f'<path d="M0 {side}L{side} 0" stroke="#d55e00" stroke-dasharray="4"/>',
    ]
    return _framed(Axis("truth", edges[0], edges[-1], side), Axis(name, edges[0], edges[-1], side), parts)
