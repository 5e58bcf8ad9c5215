"""Finds stretches of rows that are empty, constant or copied. Columns are the rows of the transposed band.

These faults need no model, and they are taken out before one is fitted. Lines are judged in segments. What nature
makes is ragged: a fault keeps to the same lines for a long way, and has ordinary lines right beside it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...learning.safeguard import clearly_helps
from ...numerics.gaps import distances_to_good
from .evidence import mean

SEGMENT = 16
_THICKEST = 48  # lines lost together: a little more than the 40 of a MODIS scan
_FEWEST_SEGMENTS = 3
_FEWEST_SATURATED = 8  # segments; a bright road can saturate for a while
_STRAIGHT_SHARE = 0.6  # of a stretch's segments
_STRAIGHT_ENOUGH = 5  # segments, since an empty stretch may run on under a cloud, where its sides cannot be seen
_ELONGATION = 6  # a dropped stretch is so many times as long as thick; a stouter one is a void
_MOST_CONSTANTS = 64  # values that are tried in one band and cell
_OTHER_LEVEL = 5  # typical steps, by which flat ground must differ from a constant line to count as its side
_FEWEST_CHANGES = 30  # along a copied stretch, and in one pixel of four, or the lines may be equal by chance
_REHEARSAL_LINES = 24  # to each side
_REHEARSAL_PARTS = 8  # stretches


@dataclass(frozen=True)
class Run:
    kind: str  # dropped, constant, duplicated, noisy, weak or bad
    line: int
    start: int
    stop: int
    witnessed: bool = True


def segments(array: np.ndarray, length: int = SEGMENT) -> np.ndarray:
    """(line, column) to (line, segment, column). A remainder at the end is left out."""
    count = array.shape[1] // length
    return array[:, : count * length].reshape(len(array), count, length)


def segment_sums(array: np.ndarray, length: int = SEGMENT) -> np.ndarray:
    return np.einsum("ijk->ij", segments(array.view(np.uint8) if array.dtype == bool else array, length))


@dataclass(frozen=True)
class Stretches:
    """Runs of segments. Arrays are (run,)."""

    lines: np.ndarray
    firsts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, flags: np.ndarray, least: int) -> Stretches:
        """Those of at least `least` flagged segments, or of all that a line has."""
        lines, edges = np.nonzero(np.diff(flags, prepend=False, append=False))
        found = cls(lines[::2], edges[::2], edges[1::2])
        return found.where(found.lengths >= min(least, flags.shape[1]))

    def __iter__(self) -> Iterator[tuple[int, int, int]]:
        return zip(self.lines.tolist(), self.firsts.tolist(), self.ends.tolist())

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.firsts

    def where(self, chosen: np.ndarray) -> Stretches:
        return Stretches(self.lines[chosen], self.firsts[chosen], self.ends[chosen])

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum of (line, segment) values over each run."""
        sums = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
        return sums[self.lines, self.ends] - sums[self.lines, self.firsts]

    def runs(self, kind: str, holds: np.ndarray) -> list[Run]:
        """In pixels, and stretched for as long as the (line, column) mask `holds`."""
        runs = []
        for line, first, end in self:
            before, after = (
                np.flatnonzero(~holds[line, : first * SEGMENT]),
                np.flatnonzero(~holds[line, end * SEGMENT :]),
            )
            start = int(before[-1]) + 1 if len(before) else 0
            stop = end * SEGMENT + int(after[0]) if len(after) else holds.shape[1]
            runs.append(Run(kind, line, start, stop))
        return runs


def erase(image: np.ndarray, runs: Iterable[Run], value: float = np.nan) -> None:
    for run in runs:
        image[run.line, run.start : run.stop] = value


def _straight(inside: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The thickness at the segments of a thin, level band that has `clear` ones or the edge on both sides; else 0."""
    rim = (1, 1), (0, 0)
    up, down = (each[1:-1] for each in distances_to_good(np.pad(clear, rim, constant_values=True), np.pad(inside, rim)))
    thin = inside & (up + down <= min(_THICKEST + 1, len(inside)))
    level = (up[:, 1:] == up[:, :-1]) & (down[:, 1:] == down[:, :-1]) & thin[:, 1:] & thin[:, :-1]
    return (np.pad(level, ((0, 0), (0, 1))) | np.pad(level, ((0, 0), (1, 0)))) * (up + down - 1)


def dropped(bad: np.ndarray) -> list[Run]:
    counts = segment_sums(bad)
    empty = counts == SEGMENT
    if not empty.any():
        return []
    found = Stretches.of(empty, _FEWEST_SEGMENTS)
    thickness = _straight(empty, counts <= SEGMENT / 8)
    straight = found.totals(thickness > 0)
    long = found.lengths * SEGMENT * straight >= _ELONGATION * found.totals(thickness)
    long |= found.lengths == empty.shape[1]
    found = found.where(long & (straight >= np.minimum(_STRAIGHT_SHARE * found.lengths, _STRAIGHT_ENOUGH)))
    return found.runs("dropped", bad)


def constant(image: np.ndarray) -> list[Run]:
    same = np.empty_like(image, bool)
    np.equal(image[:, 1:], image[:, :-1], out=same[:, 1:])
    same[:, ::SEGMENT] = True  # a segment's first pixel is not compared with the segment before
    repeats = segment_sums(same)
    flat = repeats == SEGMENT
    if not flat.any() or not len((found := Stretches.of(flat, _FEWEST_SEGMENTS)).lines):
        return []
    level = segments(image)[..., 0]
    means = segment_sums(image) / SEGMENT
    roughness = segment_sums(np.abs(np.diff(image, prepend=image[:, :1]))) / SEGMENT
    other_level = _OTHER_LEVEL * np.median(roughness[roughness > 0]) if (roughness > 0).any() else np.inf
    runs = []
    for value in np.unique(level[found.lines, found.firsts])[:_MOST_CONSTANTS]:
        inside, equal = flat & (level == value), image == value
        shared = segment_sums(equal)
        lively = (repeats <= SEGMENT / 2) & (shared <= SEGMENT / 4)
        # Calm water beside the line is as flat as the line, so it counts only if it has quite another value.
        apart = (np.abs(means - value) > other_level) & (shared == 0)
        own = Stretches.of(inside, _FEWEST_SATURATED if value == np.nanmax(image) else _FEWEST_SEGMENTS)
        straight = own.totals(_straight(inside, lively | apart) > 0) > _STRAIGHT_SHARE * own.lengths
        stuck = _rehearsed(image, own.where(straight).runs("constant", equal), value)
        # A value that the ground has too may be a class, as that of a road is. At the edge it may be a pole.
        foreign = 2 * sum(run.stop - run.start for run in stuck) > np.count_nonzero(equal)
        runs += [replace(run, witnessed=bool(foreign) and 0 < run.line < len(image) - 1) for run in stuck]
    return runs


def duplicated(image: np.ndarray) -> list[Run]:
    """The second of two equal lines, unless it is flat enough to be equal by chance."""
    copied = np.zeros_like(image, bool)
    np.equal(image[1:], image[:-1], out=copied[1:])
    whole = segment_sums(copied) == SEGMENT
    if not whole.any():
        return []
    found = Stretches.of(whole, _FEWEST_SEGMENTS)
    lines = np.unique(found.lines)
    changes = np.zeros(whole.shape, int)
    changes[lines] = segment_sums(np.diff(image[lines], prepend=image[lines, :1]) != 0)
    varied = found.totals(changes) > np.maximum(_FEWEST_CHANGES, found.lengths * SEGMENT / 4)
    return [replace(run, witnessed=False) for run in _rehearsed(image, found.where(varied).runs("duplicated", copied))]


def _rehearsed(image: np.ndarray, runs: list[Run], value: float | None = None) -> list[Run]:
    """The safeguard: on the sound lines nearby, interpolation must be clearly nearer the truth than the fault is.

    The fault is a constant `value`, or else a copy of the line before. Runs with the same ends are judged together.
    """
    if not runs:
        return []
    alike: dict[tuple[int, int], list[Run]] = defaultdict(list)
    for run in runs:
        alike[run.start, run.stop].append(run)
    sound_lines = np.setdiff1d(np.arange(len(image)), [run.line for run in runs])
    kept = []
    for (start, stop), group in alike.items():
        middle = np.searchsorted(sound_lines, group[len(group) // 2].line)
        lines = sound_lines[max(middle - _REHEARSAL_LINES, 0) : middle + _REHEARSAL_LINES]
        sound = segments(image[lines, start:stop].astype(float), max((stop - start) // _REHEARSAL_PARTS, 1))
        above, truth, below = sound[:-2], sound[1:-1], sound[2:]
        keeping = np.abs(truth - (above if value is None else value))
        replacing = np.abs(truth - (above + below) / 2)
        if clearly_helps(mean(keeping, 2).ravel(), mean(replacing, 2).ravel()):
            kept += group
    return kept
