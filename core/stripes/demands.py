"""How plain stripes must be before they are removed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

# Visibility is the step between stripes over the steps along them on the smoother ground.
VISIBLE = 0.1
CLEAR = 0.35  # above the faint stripes that most sensors have
CLEAR_LINE = 1.0  # for one line or one edge, which the eye finds less easily than a pattern
_LEAST_UNEXPLAINED = 0.15  # however alike the bands are, fainter stripes are not worth changing every pixel for


@dataclass(frozen=True)
class Demands:
    bands: Sequence[int]  # those that may change
    cautious: bool = False  # act only on what anyone would see
    skip: Collection[str] = ()  # kinds to leave

    def wanted(self, kind: str, count: int) -> np.ndarray:
        """(band,): where this kind may be removed."""
        return np.isin(np.arange(count), self.bands) & (kind not in self.skip)

    def met(self, kind: str, visibility: np.ndarray, clear: float, unexplained: np.ndarray | float = 1) -> np.ndarray:
        """(band,): where to act. What is `clear` in one band is also removed from those where it is just visible.

        Unless one is cautious, it is enough to be visible in the `unexplained` share of a band, as in a band ratio.
        """
        wanted = self.wanted(kind, len(visibility))
        if not self.cautious:
            return wanted & (visibility > VISIBLE * np.maximum(unexplained, _LEAST_UNEXPLAINED))
        return wanted & (visibility > VISIBLE) & np.any(wanted & (visibility > clear))
