"""Arrays as pictures inside a web page."""

from __future__ import annotations

import base64
import html
import struct
import zlib
from dataclasses import dataclass

import numpy as np

Colour = tuple[int, int, int]
GREYS = ((0, 0, 0), (255, 255, 255))
SIGNED = ((33, 102, 172), (247, 247, 247), (178, 24, 43))  # ColorBrewer's RdBu
HEAT = ((255, 255, 204), (253, 141, 60), (128, 0, 38))  # ColorBrewer's YlOrRd
ERROR_COLOURS = tuple("#{:02x}{:02x}{:02x}".format(*colour) for colour in HEAT)  # for the dialog and the map too
VIRIDIS = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37))
PINK, GREEN, SLATE = (255, 120, 200), (0, 158, 115), (140, 150, 160)  # none lies on those ramps


@dataclass(frozen=True)
class ColourScale:
    low: float
    high: float
    colours: tuple[Colour, ...] = GREYS

    @classmethod
    def stretched(cls, image: np.ndarray) -> ColourScale:
        known = image[np.isfinite(image)]
        low, high = np.percentile(known, [1, 99]) if len(known) else (0, 1)
        return cls(float(low), float(high if high > low else low + max(abs(low), 1)))

    @classmethod
    def signed(cls, differences: np.ndarray) -> ColourScale:
        reach = size_of(differences, 98)
        return cls(-reach, reach, SIGNED)

    def paint(self, image: np.ndarray, missing: Colour = PINK) -> np.ndarray:
        """Bytes shaped (row, column, 3). NaN gets the colour `missing`."""
        stops = np.linspace(self.low, self.high, len(self.colours))
        channels = [np.interp(np.nan_to_num(image), stops, channel) for channel in zip(*self.colours)]
        painted = np.stack(channels, axis=-1).round().astype(np.uint8)
        painted[np.isnan(image)] = missing
        return painted


def size_of(values: np.ndarray, percentile: float) -> float:
    """A magnitude that most values stay within. It is never 0, so that it can end a scale."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.percentile(sizes, percentile) or sizes.max() or 1) if len(sizes) else 1.0


def png_address(painted: np.ndarray) -> str:
    return "data:image/png;base64," + base64.b64encode(png_bytes(painted)).decode()


def png_bytes(painted: np.ndarray) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows, columns, _ = painted.shape
    header = struct.pack(">IIBBBBB", columns, rows, 8, 2, 0, 0, 0)  # eight bits for each of three colours
    lines = np.pad(painted.reshape(rows, -1), ((0, 0), (1, 0)))  # each starts with its filter: none
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(lines.tobytes())) + chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + chunks


def figure(caption: str, painted: np.ndarray, legend: str = "") -> str:
    """`legend` is HTML."""
    caption = html.escape(caption)
    return (
        f'<figure><figcaption>{caption}</figcaption><img alt="{caption}" src="{png_address(painted)}">{legend}</figure>'
    )


def colour_bar(scale: ColourScale) -> str:
    colours = ",".join(f"rgb{colour}" for colour in scale.colours)
    ends = "".join(f"<span>{short_number(end)}</span>" for end in np.linspace(scale.low, scale.high, 3))
    return f'<div class="bar" style="background:linear-gradient(90deg,{colours})"></div><div class="ends">{ends}</div>'


def swatch(colour: Colour, meaning: str) -> str:
    return f'<div class="key"><i style="background:rgb{colour}"></i> {html.escape(meaning)}</div>'


def short_number(value: float) -> str:
    return f"{float(f'{value:.4g}') + 0:g}"
