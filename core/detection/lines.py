"""Finds damaged stretches of rows in one band. Columns are the rows of the transposed band.

Lines are judged in segments. What nature makes is ragged: a fault keeps to the same lines for a long way, and has
ordinary lines right beside it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..numerics.gaps import distances_to_good

SEGMENT = 16
THICKEST = 48  # lines lost together
_NOISY = 1.9  # times the roughness of the quieter lines nearby
_NEARBY = 10
_LAG = 3


@dataclass(frozen=True)
class Run:
    kind: str  # dropped, constant, duplicated, noisy or weak
    line: int
    start: int
    stop: int


def _segments(array: np.ndarray) -> np.ndarray:
    count = array.shape[1] // SEGMENT
    return array[:, : count * SEGMENT].reshape(len(array), count, SEGMENT)


def _sums(array: np.ndarray) -> np.ndarray:
    return _segments(array.astype(np.float32, copy=False)) @ np.ones(SEGMENT, np.float32)


def _stretches(flags: np.ndarray, least: int) -> list[tuple[int, int, int]]:
    """Line, first and end of each run of at least `least` flagged segments, or of all the line has."""
    lines, edges = np.nonzero(np.diff(flags, prepend=False, append=False))
    long = edges[1::2] - edges[::2] >= min(least, flags.shape[1])
    return list(zip(lines[::2][long].tolist(), edges[::2][long].tolist(), edges[1::2][long].tolist()))


def _widened(holds: np.ndarray, first: int, end: int) -> tuple[int, int]:
    """The segments' span in pixels, stretched for as long as the line's fault `holds`."""
    before, after = np.flatnonzero(~holds[: first * SEGMENT]), np.flatnonzero(~holds[end * SEGMENT :])
    return (before[-1] + 1 if len(before) else 0), (end * SEGMENT + after[0] if len(after) else len(holds))


def _straight(inside: np.ndarray, clear: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The segments in a thin band with `clear` ones or the edge on both sides, and the lines of those sides."""
    up, down = (
        each[1:-1]
        for each in distances_to_good(
            np.pad(clear, ((1, 1), (0, 0)), constant_values=True), np.pad(inside, ((1, 1), (0, 0)))
        )
    )
    lines = np.arange(len(inside))[:, None]
    thin = inside & (up + down <= min(THICKEST + 1, len(inside)))
    level = (up[:, 1:] == up[:, :-1]) & (down[:, 1:] == down[:, :-1]) & thin[:, 1:] & thin[:, :-1]
    above, below = np.where(thin, lines - up, 0), np.where(thin, lines + down, 0)
    above, below = np.where(above < 0, below, above), np.where(below >= len(inside), above, below)
    return np.pad(level, ((0, 0), (0, 1))) | np.pad(level, ((0, 0), (1, 0))), above, below


def dropped(bad: np.ndarray) -> list[Run]:
    counts = _sums(bad)
    if not (counts == SEGMENT).any():
        return []
    straight = _straight(counts == SEGMENT, counts <= SEGMENT / 8)[0]
    # A stretch may run on under a cloud, where its sides cannot be seen.
    shown = [
        each
        for each in _stretches(counts == SEGMENT, 3)
        if straight[each[0], each[1] : each[2]].sum() >= min(0.6 * (each[2] - each[1]), 5)
    ]
    return [Run("dropped", line, *_widened(bad[line], first, end)) for line, first, end in shown]


def constant(image: np.ndarray) -> list[Run]:
    same = np.pad(image[:, 1:] == image[:, :-1], ((0, 0), (1, 0)), "edge")
    repeats = _sums(same)
    flat = (repeats == SEGMENT) | ((repeats == SEGMENT - 1) & ~same[:, ::SEGMENT][:, : repeats.shape[1]])
    if not _stretches(flat, 3):
        return []
    level, runs = _segments(image)[..., 1], []
    means, roughness = _sums(image) / SEGMENT, _sums(np.abs(np.diff(image, prepend=image[:, :1]))) / SEGMENT
    steps = roughness[roughness > 0]
    floor = np.median(steps) if len(steps) else np.inf
    for value in np.unique([level[line, first] for line, first, _ in _stretches(flat, 3)])[:64]:
        inside = flat & (level == value)
        # Calm water beside the line is as flat as the line, so it counts only if it has quite another value.
        lively = ~flat & (repeats <= SEGMENT / 2) & (_sums(image == value) <= SEGMENT / 4)
        straight = _straight(
            inside,
            lively
            | (np.abs(means - value) > 5 * floor) & (_sums(image == value) == 0)
            | flat & ~inside & (np.abs(level - value) > 5 * floor),
        )[0]
        least = 8 if value == np.nanmax(image) else 3  # a bright road can saturate for a while
        for line, first, end in _stretches(inside, least):
            if straight[line, first:end].mean() > 0.6:
                runs.append(Run("constant", line, *_widened(image[line] == value, first, end)))
    return runs


def duplicated(image: np.ndarray) -> list[Run]:
    """The second of two equal lines, unless it is flat enough to be equal by chance."""
    copied = np.pad(image[1:] == image[:-1], ((1, 0), (0, 0)))
    stretches = _stretches(_sums(copied) == SEGMENT, 3)
    return [
        Run("duplicated", line, *_widened(copied[line], first, end))
        for line, first, end in stretches
        if np.count_nonzero(np.diff(image[line, first * SEGMENT : end * SEGMENT]))
        > max(30, (end - first) * SEGMENT / 4)
    ]


def noise_ratios(image: np.ndarray) -> np.ndarray:
    """The log of each segment's roughness over that of the quieter lines on its rougher side; NaN if unknown."""
    roughness = _sums(np.abs(np.pad(np.diff(image, 2), ((0, 0), (1, 1)), "edge")))
    if not (roughness > 0).any():
        return np.full(roughness.shape, np.nan)
    roughness += 0.25 * np.median(roughness[roughness > 0])
    padded = np.pad(roughness, ((_NEARBY, _NEARBY), (0, 0)), constant_values=np.nan)
    nearby = np.sort(np.lib.stride_tricks.sliding_window_view(padded, _NEARBY, axis=0), axis=2)
    quiet = np.fmax(nearby[..., 0], nearby[..., 2])
    return np.log(roughness / np.fmax(quiet[: len(image)], quiet[_NEARBY + 1 :]))


def noisy(image: np.ndarray, ratios: np.ndarray) -> list[Run]:
    """Parts of lines that are much rougher than their surroundings. Whole lines are judged over the whole raster."""
    loud = ndimage.median_filter(np.nan_to_num(ratios), (1, 5)) > np.log(1.6 * _NOISY)
    return [
        Run("noisy", line, max(first - 1, 0) * SEGMENT, min((end + 1) * SEGMENT, image.shape[1]))
        for line, first, end in _stretches(loud, 8)
    ]


def line_sums(image: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """(sum, line), to be added over the blocks that a line crosses and then given to `whole_lines`."""
    seen = ~np.isnan(image)
    values = np.where(seen, image - (np.nanmean(image) if seen.any() else 0), 0)
    count = seen.sum(axis=1)
    values -= seen * (values.sum(axis=1) / np.maximum(count, 1)).astype(values.dtype)[:, None]
    lagged = [np.einsum("ij,ij->i", values, np.roll(values, lag, axis=0), dtype=float) for lag in (0, _LAG, -_LAG)]
    above, below = np.roll(image, _LAG, axis=0), np.roll(image, -_LAG, axis=0)
    darker = np.count_nonzero(image < np.minimum(above, below), axis=1)
    loud = (ratios > np.log(1.4)).sum(axis=1)
    return np.array([count, *lagged, darker, (~np.isnan(ratios)).sum(axis=1), np.nansum(ratios, axis=1), loud])


def whole_lines(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which lines are noisy, which are weak, and each line's mean log noise ratio (NaN if it is too short to tell).

    A weak line is darker, and follows the scene at about half its contrast or less. A road along a line has less
    contrast too, but does not follow the lines beside it.
    """
    count, power, with_above, with_below, darker, segments, ratios, loud = sums
    loudness = np.where(segments >= max(4, min(segments.max() / 2, 12)), ratios / np.maximum(segments, 1), np.nan)
    spread = np.where(count >= 64, np.sqrt(power / np.maximum(count, 1)), 0)
    sides = ndimage.median_filter(spread, 5, mode="constant")
    weak = (spread > 0) & (spread < 0.6 * np.minimum(np.roll(sides, 3), np.roll(sides, -3))) & (darker > 0.8 * count)
    weak[:_LAG] = weak[-_LAG:] = False
    follows = np.minimum(
        *(
            each / np.sqrt(power * np.roll(power, lag) + 1e-300)
            for each, lag in ((with_above, _LAG), (with_below, -_LAG))
        )
    )
    return (loudness > np.log(_NOISY)) & (loud >= 0.7 * segments), weak & (follows > 0.35), loudness


def periodic(faulty: np.ndarray, visible: np.ndarray, longest: int = 80) -> tuple[int, list[int]]:
    """The period and the detectors that explain most of the `faulty` lines; 0 and none if there is no such pattern."""
    best: tuple[int, list[int]] = (0, [])
    if faulty.sum() < 3:
        return best
    explained, lines = max(2.0, 0.5 * faulty.sum()), np.arange(len(faulty))
    for period in range(2, min(longest, int(visible.sum()) // 3) + 1):
        hits, chances = (np.bincount(lines % period, each, period) for each in (faulty & visible, visible))
        failed = (hits >= 3) & (hits >= 0.85 * chances)
        if not failed.all() and hits[failed].sum() > 1.03 * explained:
            best, explained = (period, np.flatnonzero(failed).tolist()), hits[failed].sum()
    return best


def noisy_detectors(loudness: np.ndarray, longest: int = 80) -> np.ndarray:
    """The lines of detectors that are only a little rough each time, but are so in every scan."""
    period, detectors = periodic(loudness > np.log(1.45), ~np.isnan(loudness), longest)
    return np.isin(np.arange(len(loudness)) % max(period, 1), detectors)
