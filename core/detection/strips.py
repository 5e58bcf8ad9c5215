"""Finds lines and blocks of wrong values, of any thickness and at any tilt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .edges import THIN, Jumps, Strip, candidate_strips
from .residuals import Evidence, gather, median
from .section import Section, cross_section

_PATIENCE = 6  # sound strips in a row, after which fainter ones are not tried; twice as many once a fault is found
_SHORTEST = 24  # pixels: eight stretches of three for the safeguard
_SAME_SLOPE = 0.015  # the error of the slope of a short line
_UNIFORM = 0.8  # of a block's rows must look like those at its edge


@dataclass(frozen=True)
class Fault:
    band: int  # in the group
    strip: Strip
    kind: str  # weak, noisy or bad


def find_strips(evidence: Evidence, band: int) -> list[Fault]:
    """The faulty strips that this band shows within 45° of the rows. They are discarded from the evidence."""
    faults: list[Fault] = []

    def condemned(strip: Strip) -> bool:
        found = _faults(evidence, band, strip, _parallel(strip, faults))
        for fault in found:
            evidence.discard(fault.band, fault.strip.mask(evidence.images.shape[1:]))
        faults.extend(found)
        return bool(found)

    spared: list[Strip] = []  # before any fault had shown the scan's direction
    sound = 0
    for strip in candidate_strips(Jumps.of(evidence, band), evidence.images[band]):
        if condemned(strip):
            sound = 0
            continue
        if not faults:
            spared.append(strip)
        sound += 1
        if sound >= _PATIENCE * (2 if faults else 1):
            break
    for strip in spared:
        if _parallel(strip, faults):
            condemned(strip)
    return faults


def _parallel(strip: Strip, faults: Sequence[Fault]) -> bool:
    """Whether it is a line along the tilted scans, as other faults have shown them."""
    slopes = [fault.strip.top.slope for fault in faults if fault.strip.top.slope]
    return strip.thickness <= THIN and any(abs(slope - strip.top.slope) < _SAME_SLOPE for slope in slopes)


def _faults(evidence: Evidence, band: int, strip: Strip, parallel: bool) -> list[Fault]:
    if strip.top.stop - strip.top.start < _SHORTEST:
        return []
    pixels = cross_section(evidence.images, band, strip)
    section = Section(evidence, band, strip, pixels)
    if not (kind := section.verdict(parallel)):
        return []
    if strip.thickness > THIN:
        alike = _rows_like_core(evidence.images[band], strip, section)
        if not strip.closed:
            return [Fault(band, _cut(strip, alike, strip.upward), kind)]
        if alike.mean() < _UNIFORM and not _wrong_within(evidence, band, strip, section):
            # Two faulty lines, with sound ground between them.
            return [Fault(band, _cut(strip, alike, False), kind), Fault(band, _cut(strip, alike[::-1], True), kind)]
    faults = [Fault(band, strip, kind)]
    if not section.alone:  # what has spoilt one band here may be less plain in the others
        others = (Section(evidence, other, strip, pixels) for other in range(len(pixels)) if other != band)
        faults += [Fault(each.band, strip, kind) for each in others if each.foreign and not each.follows_ground]
    return faults


def _rows_like_core(image: np.ndarray, strip: Strip, section: Section) -> np.ndarray:
    """For each row of a block, from the edge that was seen: is it more like that edge's core than like the ground?"""

    def look(rows: np.ndarray) -> np.ndarray:
        return np.array([median(rows), median(np.abs(np.diff(rows)))]).T

    side = int(strip.upward)
    first, end = strip.bounds()
    depths = np.arange(round(strip.thickness))[:, None]
    rows = look(gather(image, end - 1 - depths if strip.upward else first + depths, strip.top.columns))
    to_core, to_ground = (np.abs(rows - look(each[side])).sum(axis=1) for each in (section.core, section.ground))
    return ~(to_ground < to_core)


def _cut(strip: Strip, alike: np.ndarray, upward: bool) -> Strip:
    """The strip from its top, or `upward` from its bottom, as far as its rows are alike."""
    if alike[1:].all():
        return strip
    depth = float(np.argmin(alike[1:]) + 1)
    origin = strip.top.origin + (strip.thickness - depth) * upward
    return Strip(replace(strip.top, origin=origin), depth)


def _wrong_within(evidence: Evidence, band: int, strip: Strip, section: Section) -> bool:
    """Whether the middle of a block, too, has lost touch with the other bands."""
    third = strip.thickness // 3
    middle = Strip(replace(strip.top, origin=strip.top.origin + third), strip.thickness - 2 * third)
    return (
        section.alone
        and not Section(evidence, band, middle, cross_section(evidence.images, band, middle)).follows_bands
    )
