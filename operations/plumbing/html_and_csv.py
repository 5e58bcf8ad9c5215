"""The CSV table and the self-contained HTML page that compare and evaluate write."""

from __future__ import annotations

import base64
import csv
import html
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.assessment.metrics import gradient
from ...core.engine.options import Kind, option
from .declaration import Report

LABELS = {
    "pixels": "Pixels compared",
    "unfilled": "Pixels left empty",
    "rmse": "RMSE",
    "mae": "MAE",
    "bias": "Bias",
    "correlation": "Correlation",
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "relative_error": "Relative error (%)",
    "gradient_error": "Gradient-magnitude RMSE",
}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # Okabe and Ito's, for colour-blind readers
_STYLE = """body{font:15px system-ui,sans-serif;margin:2em auto;max-width:76em;padding:0 1em;color:#222;background:#fff}
table{font-size:14px;border-collapse:collapse}td,th{padding:.25em .5em;border-bottom:1px solid #ccc;text-align:right}
figure{display:inline-block;margin:0 .6em .6em 0}img{width:14.2em;image-rendering:pixelated}svg{font-size:12px}"""


@dataclass(frozen=True)
class DocumentOptions:
    html: str | None = option(Kind.NEW_FILE, "HTML report", "A self-contained page with pictures.", extension="html")
    csv: str | None = option(Kind.NEW_FILE, "CSV table", "The figures as a table.", extension="csv")


def write_csv(path: Path, rows: Sequence[Report]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, str):  # a spreadsheet would run these as a formula
            return "'" + value if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return value if value is not None and np.isfinite(value) else ""

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(rows[0]), *([cell(value) for value in row.values()] for row in rows)])


def write_html(
    path: Path,
    title: str,
    notes: Sequence[str],
    rows: Sequence[Report],
    truth: np.ndarray,
    results: Mapping[str, np.ndarray],
    chosen: np.ndarray,
) -> None:
    """`truth` and `results` are one band of one area, and `chosen` marks the pixels that were scored."""
    head = "".join(f"<th>{html.escape(LABELS.get(key, key.capitalize()))}</th>" for key in rows[0])
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(figure_text(value))}</td>" for value in row.values()) + "</tr>"
        for row in rows
    )
    parts = [
        f"<h1>{html.escape(title)}</h1>",
        *(f"<p>{html.escape(note)}</p>" for note in notes),
        f"<table><tr>{head}</tr>{body}</table>",
    ]
    if (chosen := chosen & ~np.isnan(truth)).any():
        parts += _pictures(truth, results, chosen)
    page = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>'
    path.write_text(
        "\n".join([page, f"<style>{_STYLE}</style>", *parts, "</html>"]), encoding="utf-8", errors="replace"
    )


def figure_text(value: Any) -> str:
    if isinstance(value, (float, np.floating)):
        return f"{value:.4g}" if np.isfinite(value) else "–"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _pictures(truth: np.ndarray, results: Mapping[str, np.ndarray], chosen: np.ndarray) -> list[str]:
    images = {"truth": truth, **results}
    slopes = {name: gradient(image) for name, image in images.items()}
    low, high = np.nanpercentile(truth, [1, 99])
    steep = max(_size(slope, 98) for slope in slopes.values())
    errors = {name: (image - truth)[chosen] for name, image in results.items()}
    reach = max(_size(each, 95) for each in errors.values()) or 1
    angles = {name: np.degrees(np.angle(slopes[name][chosen & (slopes[name] != 0)])) for name in (*results, "truth")}
    return [
        "<h2>Results</h2>",
        *(_figure(name, image, low, high) for name, image in images.items()),
        "<h2>Gradient magnitudes</h2>",
        *(_figure(name, np.abs(slope), 0, steep) for name, slope in slopes.items()),
        "<h2>Error histogram</h2>",
        _histograms(errors, -reach, reach, "estimate − truth"),
        "<h2>Gradient-angle histogram</h2>",
        _histograms(angles, -180, 180, "degrees"),
        "<h2>Truth against estimate</h2>",
        f"<p>Truth runs to the right and the estimate upward, from {low:.4g} to {high:.4g}.</p>",
        *(_figure(name, *_density(truth[chosen], image[chosen], low, high)) for name, image in results.items()),
    ]


def _size(values: np.ndarray, percentile: float) -> float:
    known = np.abs(values[~np.isnan(values)])
    return float(np.percentile(known, percentile)) if len(known) else 0


def _density(truth: np.ndarray, estimate: np.ndarray, low: float, high: float) -> tuple[np.ndarray, float, float]:
    counts = np.log1p(np.histogram2d(estimate, truth, 96, [(low, high + (high == low))] * 2)[0][::-1])
    counts[np.fliplr(np.eye(96, dtype=bool)) & (counts == 0)] = 0.2 * counts.max()
    return -counts, -counts.max(), 0


def _figure(caption: str, image: np.ndarray, low: float, high: float) -> str:
    grey = np.clip(np.nan_to_num((image - low) / (high - low or 1)) * 255, 0, 255).astype(np.uint8)

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", grey.shape[1], len(grey), 8, 0, 0, 0, 0)
    pixels = zlib.compress(np.pad(grey, ((0, 0), (1, 0))).tobytes())
    png = base64.b64encode(
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    ).decode()
    caption = html.escape(caption)
    return f'<figure><img alt="{caption}" src="data:image/png;base64,{png}"><figcaption>{caption}</figcaption></figure>'


def _histograms(samples: Mapping[str, np.ndarray], low: float, high: float, unit: str) -> str:
    known = {name: each[~np.isnan(each)] for name, each in samples.items()}
    shares = {name: np.histogram(each, 45, (low, high))[0] / max(len(each), 1) for name, each in known.items()}
    top, parts = max(each.max() for each in shares.values()) or 1, []
    for index, (name, share) in enumerate(shares.items()):
        colour = "#000" if name == "truth" else COLOURS[index % len(COLOURS)]
        points = " ".join(
            f"{50 + 500 * (at + 0.5) / len(share):.0f},{210 - 200 * value / top:.0f}" for at, value in enumerate(share)
        )
        parts.append(f'<polyline fill="none" stroke="{colour}" stroke-width="2" points="{points}"/>')
        parts.append(f'<text x="560" y="{20 + 18 * index}" fill="{colour}">{html.escape(name)}</text>')
    labels = [
        (50, 226, f"{low:.4g}"),
        (300, 226, f"0 ({unit})"),
        (550, 226, f"{high:.4g}"),
        (25, 16, f"{top:.1%}"),
        (38, 210, "0"),
    ]
    parts += [f'<text x="{x}" y="{y}" text-anchor="middle">{text}</text>' for x, y, text in labels]
    parts.append('<path d="M50 10V210H550" fill="none" stroke="#888"/>')
    return f'<svg width="720" height="235" role="img">{"".join(parts)}</svg>'
