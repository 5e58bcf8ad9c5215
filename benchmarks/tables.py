"""Puts a benchmark's table into the docs page that has a place marked for it, and prints it."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def publish(name, heading, rows):
    cells = [
        [
            f"{each:.3g}"
            if isinstance(each, float) and abs(each) < 1000
            else f"{each:.0f}"
            if isinstance(each, float)
            else str(each)
            for each in row
        ]
        for row in rows
    ]
    table = "\n".join("| " + " | ".join(row) + " |" for row in (heading, ["---"] * len(heading), *cells))
    print(f"{name}\n{table}\n", flush=True)
    place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text, count = place.subn(lambda match: f"{match[1]}{table}\n{match[2]}", page.read_text(encoding="utf-8"))
        if count:
            page.write_text(text, encoding="utf-8")
