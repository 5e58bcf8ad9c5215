"""The detectors behind faulty lines."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..period import FEWEST_SCANS, find_period

_FAILED_SHARE = 0.85  # of the scans in which a detector is seen


@dataclass(frozen=True)
class Detectors:
    period: int = 0  # 0 if there is no pattern
    failed: list[int] = field(default_factory=list)

    def drew(self, lines: np.ndarray) -> np.ndarray:
        return np.isin(lines % max(self.period, 1), self.failed)

    @classmethod
    def of(cls, faulty: np.ndarray, visible: np.ndarray) -> Detectors:
        """Those that drew the `faulty` lines. Both masks are (line,)."""
        hit = np.flatnonzero(faulty & visible)
        if len(hit) < FEWEST_SCANS or not (period := int(find_period(faulty * 1.0, visible * 1.0))):
            return cls()
        hits, chances = (np.bincount(each % period, minlength=period) for each in (hit, np.flatnonzero(visible)))
        failed = np.flatnonzero((hits >= FEWEST_SCANS) & (hits >= _FAILED_SHARE * chances)).tolist()
        return cls(period, failed) if failed else cls()
