"""Reports in words."""

from __future__ import annotations

from .declaration import Report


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
