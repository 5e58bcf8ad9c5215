"""Finds lines and blocks of wrong values, of any thickness and at any tilt."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .edges import Jumps, Strip, slopes_of
from .evidence import Evidence
from .outline import SHORTEST, outline
from .section import Section, cross_section

_PATIENCE = 6  # sound strips in a row, after which a band's fainter ones are not tried
_SHORTEST_ALONE = 48  # pixels, unless it is parallel to a fault that has a witness
_PARALLEL = 0.03  # the difference in slope


@dataclass(frozen=True)
class Fault:
    band: int  # in the group
    strip: Strip
    kind: str  # weak, noisy or bad
    witnessed: bool


def find_strips(evidence: Evidence, hints: Sequence[float], check: Callable[[], None]) -> list[Fault]:
    """The faulty strips within 45° of the rows, which are discarded from the evidence. `hints` are likely slopes."""
    jumps = []
    for band in range(len(evidence.images)):
        check()
        jumps.append(Jumps.of(evidence, band))
    seeds: list[tuple[int, Strip]] = []
    for slope in slopes_of(jumps, evidence.images.shape[1:], hints):
        # A fault spoils the residuals of all bands, so the clearest go first.
        found = [(size, band, seed) for band, own in enumerate(jumps) for size, seed in own.seeds(slope)]
        seeds += [(band, seed) for _, band, seed in sorted(found, key=lambda each: -each[0])]
    search = _Search(evidence, hints, check)
    search.follow(seeds)
    if search.faults:  # one may have hidden its neighbour
        search.follow(seeds)
    return search.faults


class _Search:
    def __init__(self, evidence: Evidence, hints: Sequence[float], check: Callable[[], None]) -> None:
        self._evidence, self._hints, self._check = evidence, hints, check
        self.faults: list[Fault] = []

    def follow(self, seeds: Sequence[tuple[int, Strip]]) -> None:
        tried = [(fault.band, fault.strip) for fault in self.faults]
        sound: Counter[tuple[int, float]] = Counter()
        for band, seed in seeds:
            if sound[band, seed.slope] >= _PATIENCE or any(its == band and each.holds(seed) for its, each in tried):
                continue
            self._check()
            sound[band, seed.slope] += 1
            if strip := outline(self._evidence, band, seed):
                tried.append((band, strip))
                for fault in self._judged(band, strip):
                    self._evidence.discard(fault.band, fault.strip.mask(self._evidence.images.shape[1:]))
                    tried.append((fault.band, strip))
                    self.faults.append(fault)
                    sound[band, seed.slope] = 0

    def _judged(self, band: int, strip: Strip) -> list[Fault]:
        parallel = any(each.witnessed and each.strip.slope == strip.slope for each in self.faults)
        if strip.stop - strip.start < (SHORTEST if parallel else _SHORTEST_ALONE):
            return []
        pixels = cross_section(self._evidence.images, band, strip)
        section = Section(self._evidence, band, strip, pixels)
        if not section.fault:
            return []
        if section.alone:
            return [Fault(band, section.spoilt, section.fault, True)]
        witnessed = section.scrambled
        if not (witnessed or section.suspect(any(abs(hint - strip.slope) < _PARALLEL for hint in self._hints))):
            return []
        sections = [Section(self._evidence, each, strip, pixels) for each in range(len(pixels))]
        spoilt = [each for each in sections if each.band == band or (each.stands_out and each.fault)]
        return [Fault(each.band, each.spoilt, each.fault, witnessed) for each in spoilt]
