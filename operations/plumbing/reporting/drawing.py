"""A figure for a paper, drawn once and saved as SVG or PNG. Places are in points from the top left."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy import ndimage

from ...._installation import RESOURCES
from ....core.errors import ScanMendError
from ....rasters.glyphs import Font, read_font
from .pictures import Colour, png_address, png_bytes

BLACK, GREY, PALE, WHITE = (30, 30, 30), (110, 110, 110), (228, 228, 228), (255, 255, 255)
_ZOOM = 3  # pixels to a point in a PNG, which gives a page's width at about 300 dpi
_ANCHORS = {"start": 0, "middle": 0.5, "end": 1}


@cache
def font() -> Font:
    return read_font(str(RESOURCES / "glyphs.png"))


def require_figure_format(path: str) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg"):
        raise ScanMendError(f"The figure {path} must end in .png or .svg; rename it.")


class _Canvas:
    def __init__(self, width: float, height: float) -> None:
        self.pixels = np.full((round(height * _ZOOM), round(width * _ZOOM), 3), 255, np.float32)

    def grid(self, x: np.ndarray, y: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """The places of the pixels round these points, as a row of x and a column of y."""
        ends = [(int((each.min() - margin) * _ZOOM), int((each.max() + margin) * _ZOOM) + 2) for each in (x, y)]
        across, down = ((np.arange(*each) + 0.5) / _ZOOM for each in ends)
        return across[None], down[:, None]

    def paint(self, left: float, top: float, cover: np.ndarray, colour: Colour | np.ndarray) -> None:
        rows, columns = (np.arange(length) + int(start * _ZOOM // 1) for length, start in zip(cover.shape, (top, left)))
        kept = np.ix_(*((each >= 0) & (each < length) for each, length in zip((rows, columns), self.pixels.shape)))
        at = rows[kept[0]], columns[kept[1]]
        share, colours = cover[kept].clip(0, 1)[..., None], np.broadcast_to(colour, (*cover.shape, 3))[kept]
        self.pixels[at] += share * (colours - self.pixels[at])

    def within(self, x: np.ndarray, y: np.ndarray, depth: np.ndarray, colour: Colour, opacity: float = 1) -> None:
        """Paints the pixels of a grid by how deep they lie in a shape, in points."""
        self.paint(x.flat[0], y.flat[0], opacity * (depth * _ZOOM + 0.5).clip(0, 1), colour)


class Mark(Protocol):
    def svg(self) -> str: ...

    def paint(self, canvas: _Canvas) -> None: ...


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y))


@dataclass(frozen=True)
class Line:
    x: np.ndarray
    y: np.ndarray
    colour: Colour = GREY
    width: float = 0.7

    def svg(self) -> str:
        stroke = f'stroke="rgb{self.colour}" stroke-width="{self.width}" stroke-linejoin="round"'
        return f'<polyline points="{_points(self.x, self.y)}" fill="none" {stroke}/>'

    def paint(self, canvas: _Canvas) -> None:
        places = self.x + 1j * self.y
        for start, end in zip(places, places[1:]):
            x, y = canvas.grid(np.real([start, end]), np.imag([start, end]), self.width)
            offsets, step = x + 1j * y - start, (end - start) or 1e-6
            apart = np.abs(offsets - (offsets / step).real.clip(0, 1) * step)
            canvas.within(x, y, self.width / 2 - apart, self.colour)


@dataclass(frozen=True)
class Ribbon:
    """The area between two curves, over rising x."""

    x: np.ndarray
    top: np.ndarray
    bottom: np.ndarray
    colour: Colour
    opacity: float = 0.22

    def svg(self) -> str:
        outline = _points(np.r_[self.x, self.x[::-1]], np.r_[self.top, self.bottom[::-1]])
        return f'<polygon points="{outline}" fill="rgb{self.colour}" fill-opacity="{self.opacity}"/>'

    def paint(self, canvas: _Canvas) -> None:
        x, y = canvas.grid(self.x, np.r_[self.top, self.bottom], 0)
        top, bottom = (np.interp(x, self.x, each) for each in (self.top, self.bottom))
        canvas.within(x, y, np.minimum(y - top, bottom - y), self.colour, self.opacity)


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    colour: Colour
    hollow: bool = False
    radius: float = 2.4

    def svg(self) -> str:
        fill = f'fill="rgb{WHITE if self.hollow else self.colour}" stroke="rgb{self.colour}"'
        return f'<circle cx="{self.x:.1f}" cy="{self.y:.1f}" r="{self.radius}" {fill}/>'

    def paint(self, canvas: _Canvas) -> None:
        x, y = canvas.grid(np.array([self.x]), np.array([self.y]), self.radius + 1)
        depth = self.radius - np.hypot(x - self.x, y - self.y)
        canvas.within(x, y, depth + 0.5, self.colour)
        canvas.within(x, y, depth - 0.5, WHITE if self.hollow else self.colour)


@dataclass(frozen=True)
class Text:
    x: float
    y: float  # of its baseline
    text: str
    anchor: str = "start"
    size: float = 10
    colour: Colour = BLACK
    upright: bool = False  # it then reads upward, and is centred on y

    def svg(self) -> str:
        turn = f' transform="rotate(-90 {self.x:.1f} {self.y:.1f})"' * self.upright
        style = (
            f'text-anchor="{"middle" if self.upright else self.anchor}" font-size="{self.size}" fill="rgb{self.colour}"'
        )
        text = html.escape(re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", self.text))  # XML allows none of those
        return f'<text x="{self.x:.1f}" y="{self.y:.1f}" {style}{turn}>{text}</text>'

    def paint(self, canvas: _Canvas) -> None:
        scale = self.size / font().size
        ink = ndimage.zoom(font().ink(self.text), scale * _ZOOM, order=1)
        rise, width = font().baseline * scale, ink.shape[1] / _ZOOM
        if self.upright:
            canvas.paint(self.x - rise, self.y - width / 2, np.rot90(ink), self.colour)
        else:
            canvas.paint(self.x - _ANCHORS[self.anchor] * width, self.y - rise, ink, self.colour)


@dataclass(frozen=True)
class Picture:
    """Pixels as sharp squares: smoothing would hide what a figure of a raster is to show."""

    x: float
    y: float
    width: float
    height: float
    painted: np.ndarray  # bytes shaped (row, column, 3)

    def svg(self) -> str:
        box = f'x="{self.x:.1f}" y="{self.y:.1f}" width="{self.width:.1f}" height="{self.height:.1f}"'
        sharp = 'preserveAspectRatio="none" image-rendering="optimizeSpeed" style="image-rendering:pixelated"'
        # Some programs smooth whatever they are told, which does less harm to pixels that are large already.
        times = max(int(min(self.width / self.painted.shape[1], self.height / self.painted.shape[0]) * _ZOOM), 1)
        enlarged = self.painted.repeat(times, axis=0).repeat(times, axis=1)
        return f'<image {box} {sharp} xlink:href="{png_address(enlarged)}"/>'

    def paint(self, canvas: _Canvas) -> None:
        rows = _nearest(self.painted.shape[0], self.height)
        columns = _nearest(self.painted.shape[1], self.width)
        canvas.paint(self.x, self.y, np.ones((len(rows), len(columns))), self.painted[np.ix_(rows, columns)])


def _nearest(pixels: int, points: float) -> np.ndarray:
    """For each pixel of the canvas along a side, the picture's pixel that it shows."""
    count = max(round(points * _ZOOM), 1)
    return ((np.arange(count) + 0.5) * pixels / count).astype(int)


def width_of(text: str, size: float = 10) -> float:
    return font().ink(text).shape[1] * size / font().size


def shortened(text: str, width: float, size: float = 10) -> str:
    while len(text) > 1 and width_of(text, size) > width:
        text = text[: min(len(text) - 2, round(width))] + "…"
    return text


def wrapped(text: str, width: float, size: float = 10) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and width_of(f"{lines[-1]} {word}", size) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(shortened(word, width, size))
    return lines


@dataclass
class Drawing:
    width: float
    height: float
    marks: list[Mark] = field(default_factory=list)

    def svg(self) -> str:
        size = f'width="{self.width:g}" height="{self.height:g}" viewBox="0 0 {self.width:g} {self.height:g}"'
        spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
        head = f'<svg {spaces} {size} font-family="DejaVu Sans, Arial, sans-serif">'
        paper = f'<rect width="{self.width:g}" height="{self.height:g}" fill="white"/>'  # Qt misreads 100%
        return "\n".join([head, paper, *(mark.svg() for mark in self.marks), "</svg>"])

    def painted(self) -> np.ndarray:
        canvas = _Canvas(self.width, self.height)
        for mark in self.marks:
            mark.paint(canvas)
        return canvas.pixels.round().astype(np.uint8)

    def save(self, path: Path, extension: str) -> None:
        path.write_bytes(self.svg().encode() if extension.lower() == ".svg" else png_bytes(self.painted()))
