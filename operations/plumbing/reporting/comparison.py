"""What a trial of repair methods found, and its table and words. The command and the dialog both show this."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.assessment.close_up import close_up
from ....core.assessment.ranking import Standing
from ....core.assessment.simulation import LABELS, LOSSES
from ....core.engine.windows import Window
from ....core.errors import ScanMendError
from .html_and_csv import figure_text
from .report import Report

OWN = "own"  # the raster's own pattern of damage, as against a simulated kind
_DIGITS, _MOST_DECIMALS = 4, 7


@dataclass(frozen=True)
class Result:
    """What one method made of the damage, as it would be stored."""

    values: np.ndarray
    changed: np.ndarray
    sigma: np.ndarray | None = None
    report: Report | None = None  # of restore, where it had to find the damage


@dataclass(frozen=True)
class Comparison:
    """Arrays are (band, row, column) in stored units, NaN where empty, and are those of the first repeat."""

    name: str  # of the raster
    band_names: Sequence[str]
    window: Window  # the tested area, in the whole raster
    damage: str
    amount: float | None  # None if this damage has none to choose
    seed: int
    truth: np.ndarray
    damaged: np.ndarray
    hidden: np.ndarray  # the pixels that were damaged, and are scored
    results: Mapping[str, Result] = field(default_factory=dict)
    standings: Sequence[Standing] = ()  # best first
    refusals: Mapping[str, str] = field(default_factory=dict)  # why each of the other methods does not apply
    settings: Mapping[str, str] = field(default_factory=dict)  # each method's, where they are not the defaults
    repeats: int = 1

    @property
    def loses_pixels(self) -> bool:
        return self.damage in (OWN, *LOSSES)

    @property
    def most_damaged_band(self) -> int:
        return int(np.argmax(self.hidden.sum(axis=(1, 2))))

    def close_up(self, band: int) -> Window:
        """In the whole raster."""
        return close_up(self.truth[band], self.hidden[band]).moved(self.window.top, self.window.left)

    def require_damage_in(self, band: int, view: Window) -> None:
        view &= self.window
        if view.empty or not self.hidden[band][view.within(self.window)].any():
            raise ScanMendError(
                f"Band {band + 1} has no damage in the part that the figure would show; choose a damaged band, "
                f"or another part within {place(self.window)}."
            )

    @property
    def origin(self) -> str:
        """That the damage is not real, and what it is."""
        if self.damage == OWN:
            return f"Simulated damage: the raster's own pattern, moved onto intact pixels (seed {self.seed})"
        amount = "" if self.amount is None else f"amount {self.amount:g}, "
        return f"Simulated damage: {LABELS[self.damage]} ({amount}seed {self.seed})"

    @property
    def spread_note(self) -> str:
        if self.repeats == 1:
            return ""
        return f"Scores are the mean ± the standard deviation of {self.repeats} repeats."

    def ranking(self) -> list[Report]:
        """A row for each method that applies."""
        rows = []
        for rank, each in enumerate(self.standings, 1):
            spreads = {f"{name}_spread": value for name, value in each.spreads.items()}
            settings = self.settings.get(each.method, "")
            rows.append({"rank": rank, "method": each.method, **each.means, **spreads, "settings": settings})
        return rows

    def table(self) -> list[Report]:
        """The ranking, and then the other methods with their reasons. Each row says what it was tested with."""
        test = {"damage": self.damage, "amount": self.amount, "seed": self.seed, "repeats": self.repeats}
        rows = [{**row, **test, "not_applicable": ""} for row in self.ranking()]
        blank: dict[str, Any] = dict.fromkeys(rows[0] if rows else ())
        return rows + [{**blank, "method": name, **test, "not_applicable": why} for name, why in self.refusals.items()]

    def refusal_lines(self, titles: Mapping[str, str] | None = None) -> list[str]:
        """One for each reason. `titles` are what to call the methods."""
        alike: dict[str, list[str]] = {}
        for method, why in self.refusals.items():
            alike.setdefault(why, []).append(titles[method] if titles else method)
        return [
            f"{', '.join(names)} {'do' if len(names) > 1 else 'does'} not apply. {why}" for why, names in alike.items()
        ]


def with_spread(standing: Standing, score: str) -> str:
    """Such as '4.127 ± 0.052', with as many decimals in both."""
    mean, spread = standing.means[score], standing.spreads.get(score, np.nan)
    if not np.isfinite(spread):
        return figure_text(mean)
    decimals = _DIGITS - 1 - math.floor(math.log10(max(abs(mean), spread) or 1))
    if not 0 <= decimals <= _MOST_DECIMALS:
        return f"{figure_text(mean)} ± {spread:.2g}"
    return f"{mean:.{decimals}f} ± {spread:.{decimals}f}"


def place(window: Window) -> str:
    return f"rows {window.top}–{window.bottom - 1} and columns {window.left}–{window.right - 1}"
