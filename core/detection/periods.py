"""Finds the detectors behind faulty lines."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

_LONGEST = 80  # two scans of MODIS at 250 m
_FEWEST_SCANS = 3
_FAILED_SHARE = 0.85  # of the scans in which a detector is seen
_LEAST_EXPLAINED = 0.5  # of the faulty lines
_BETTER = 1.03  # times as many lines, that a longer period must explain


@dataclass(frozen=True)
class Detectors:
    period: int = 0  # 0 if there is no pattern
    failed: list[int] = field(default_factory=list)

    def drew(self, lines: np.ndarray) -> np.ndarray:
        return np.isin(lines % max(self.period, 1), self.failed)

    @classmethod
    def of(cls, faulty: np.ndarray, visible: np.ndarray) -> Detectors:
        """Those that explain most of the `faulty` lines. Both masks are (line,)."""
        best, seen, hit = cls(), np.flatnonzero(visible), np.flatnonzero(faulty & visible)
        if len(hit) < _FEWEST_SCANS:
            return best
        explained = _LEAST_EXPLAINED * faulty.sum()
        for period in range(2, min(_LONGEST, len(seen) // _FEWEST_SCANS) + 1):
            hits = np.bincount(hit % period, minlength=period)
            if hits.max() < _FEWEST_SCANS:
                continue
            chances = np.bincount(seen % period, minlength=period)
            failed = (hits >= _FEWEST_SCANS) & (hits >= _FAILED_SHARE * chances)
            if not failed.all() and hits[failed].sum() > _BETTER * explained:
                best, explained = cls(period, np.flatnonzero(failed).tolist()), hits[failed].sum()
        return best
