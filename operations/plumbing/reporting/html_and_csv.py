"""Tables as CSV, and self-contained HTML pages."""

from __future__ import annotations

import csv
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....core.engine.options import Kind, option

Row = Mapping[str, Any]
_STYLE = """body{font:15px sans-serif;margin:1em auto;max-width:78em;padding:0 1em;color:#222;background:#fff}
h1{font-size:1.5em;overflow-wrap:anywhere}h2{font-size:1.15em;margin:1.1em 0 .4em}p{margin:.3em 0}.warning{color:#a40}
table{font-size:14px;border-collapse:collapse}td,th{padding:.25em .5em;border-bottom:1px solid #ccc;text-align:right}
.row{display:flex}figure{flex:1 1 0;min-width:0;max-width:24em;margin:0 .7em .6em 0}
img{display:block;width:100%;max-height:26em;object-fit:contain;object-position:left;margin:.2em 0}
img,image{image-rendering:pixelated}svg,.ends,.key{font-size:12px}.bar{height:.6em;border:1px solid #ccc}
.ends{display:flex;justify-content:space-between}.key i{display:inline-block;width:.9em;height:.9em}
.sheet{display:grid;grid-template-columns:repeat(auto-fill,minmax(7.5em,1fr));font-size:13px}
*{print-color-adjust:exact}"""


@dataclass(frozen=True)
class PageOptions:
    html: str | None = option(Kind.NEW_FILE, "HTML report", "A self-contained page with pictures.", extension="html")


@dataclass(frozen=True)
class DocumentOptions(PageOptions):
    csv: str | None = option(Kind.NEW_FILE, "CSV table", "The figures as a table.", extension="csv")


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, str):  # a spreadsheet would run these as a formula
            return "'" + value if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return value if value is not None and math.isfinite(value) else ""

    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if not number:
                writer.writerow(row)
            writer.writerow(map(cell, row.values()))


def write_html(path: Path, title: str, parts: Sequence[str]) -> None:
    """`parts` are HTML, as the functions below give it."""
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>'
    page = [head, f"<style>{_STYLE}</style>", f"<h1>{html.escape(title)}</h1>", *parts, "</html>"]
    path.write_text("\n".join(page), encoding="utf-8", errors="replace")


def heading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>"


def paragraphs(lines: Sequence[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{html.escape(line)}</p>' for line in lines)


def side_by_side(figures: Sequence[str]) -> str:
    return f'<div class="row">{"".join(figures)}</div>'


def table(rows: Sequence[Row], labels: Mapping[str, str]) -> str:
    head = "".join(f"<th>{html.escape(labels.get(key, key.capitalize()))}</th>" for key in rows[0])
    lines = ("".join(f"<td>{html.escape(figure_text(value))}</td>" for value in row.values()) for row in rows)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def figure_text(value: Any) -> str:
    if isinstance(value, (float, np.floating)):
        return f"{value:.4g}" if np.isfinite(value) else "–"
    if isinstance(value, (int, np.integer)):
        return f"{value:,}"
    return "–" if value is None else str(value)
