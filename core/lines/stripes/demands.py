"""How plain stripes must be before they are removed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..direction import Direction
from ..selection import Selection

# Visibility is the step between stripes over the steps along them on the smoother ground.
VISIBLE = 0.1
CLEAR = 0.35  # above the faint stripes that most sensors have
CLEAR_IF_TILTED = 0.6  # most pushbroom scenes show tilted streaks over calm water
CLEAR_LINE = 1.0  # for one line or one edge, which the eye finds less easily than a pattern
_PARALLEL = 1.0  # degrees
_LEAST_UNEXPLAINED = 0.15  # however alike the bands are, fainter stripes are not worth changing every pixel for


def clear_without_period(direction: Direction) -> float:
    return CLEAR_IF_TILTED if direction.slope else CLEAR


@dataclass(frozen=True)
class Demands:
    bands: Sequence[int]  # those that may change
    cautious: bool = False  # act only on what anyone would see
    footprint: Sequence[Direction] = ()  # the directions of its edges
    selection: Selection = field(default_factory=Selection)

    def may_suspect(self, direction: Direction) -> bool:
        """A tilted line without a witness is a road, unless it runs as the sensor's lines are known to."""
        return not direction.slope or any(abs(each.angle - direction.angle) < _PARALLEL for each in self.footprint)

    def wanted(self, kind: str, count: int) -> np.ndarray:
        """(band,): where this kind may be removed."""
        return np.isin(np.arange(count), self.bands) & (kind not in self.selection.skip)

    def met(self, kind: str, visibility: np.ndarray, clear: float, unexplained: np.ndarray | float = 1) -> np.ndarray:
        """(band,): where to act. What is `clear` in one band is also removed from those where it is just visible.

        Unless one is cautious, it is enough to be visible in the `unexplained` share of a band, as in a band ratio.
        """
        wanted = self.wanted(kind, len(visibility))
        if not self.cautious:
            return wanted & (visibility > VISIBLE * np.maximum(unexplained, _LEAST_UNEXPLAINED))
        return wanted & (visibility > VISIBLE) & np.any(wanted & (visibility > clear))
