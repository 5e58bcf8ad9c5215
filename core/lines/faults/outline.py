"""Grows a short edge into the strip that it bounds.

Of the edge's two sides, the stranger is the strip and the other is the ground. The strip goes on, along and across,
for as long as its pixels differ from that ground as they do at the edge.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .edges import NEVER_EXPLAINED, Strip
from .evidence import Evidence, gather, mean

SHORTEST = 24  # columns
_REACHES = 8, 36, 128  # rows that are looked at, one after the other
_MOST_PROBES, _PROBE_LENGTH = 12_000, 16  # pixels in which that is done, in stretches of so many
_NEAR_END = 8  # pixels; a line of noise may show no difference in its last few
_ALIKE = 0.5  # of the difference at the edge
_FAINTEST = 0.12  # of it will do where the ground is calm, as a dark block is fainter over darker ground
_ABOVE_GROUND, _NEARBY = 5, 15  # times the ground's own differences, over so many columns
_SPARSEST = 0.35  # the share of columns with such a difference at which a strip is taken to end
_UNSEEN = 0.1  # how much a column counts where its pixels are missing
_BLURRED_EDGE = 3  # rows from the ground, within which a resampled strip has its full strength
_ROUNDS = 2


def outline(evidence: Evidence, band: int, seed: Strip) -> Strip | None:
    """None if it fades into the ground, or has no end."""
    strip = replace(seed, stop=min(seed.stop, evidence.images.shape[2]))
    outward = 1.25 if seed.slope else 0.5  # rows to ground that a resampled edge has not touched
    above, below = (_strangeness(evidence, band, strip, seed.top, way, outward) for way in (-1, 1))
    if np.isnan(above + below):
        return None
    way = 1 if below > above else -1
    ground = seed.top - way * outward
    reaches: tuple[float, ...] = _REACHES
    for done in range(_ROUNDS + 1):
        if not (depths := _depths(evidence, band, strip, ground, way, reaches)):
            return None
        top, bottom = sorted(ground + way * each for each in depths)
        strip = replace(strip, top=top, bottom=bottom)
        if done == _ROUNDS:
            break
        longer = _extended(evidence, band, strip, ground, way * min(sum(depths) / 2, depths[0] + outward))
        if longer == strip or longer.stop - longer.start < SHORTEST:
            return longer
        strip, reaches = longer, (depths[1] + _REACHES[0], _REACHES[-1])
    return strip


def _strangeness(evidence: Evidence, band: int, strip: Strip, edge: float, way: int, outward: float) -> float:
    """How far one side of the edge is from what is usual in the band, given the other bands."""
    heights = edge + way * np.array([[0.5], [outward]])
    pixels = gather(evidence.images, strip.rows(heights), strip.columns)
    level = np.abs(pixels[band]) + np.abs(evidence.residual(pixels, band))
    roughness = mean(np.abs(np.diff(pixels[band])), 1) - evidence.usual_steps[band]
    return float(np.fmax(*(mean(level, 1) + np.abs(roughness))))


def _differences(
    evidence: Evidence, band: int, rows: np.ndarray, ground: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """From the `ground` rows, as far as both the band and its residual show them."""
    differences = gather(evidence.images, rows, columns) - gather(evidence.images, ground, columns)[:, None]
    own, unexplained = differences[band], evidence.residual(differences, band)
    return np.sign(own) * np.clip(unexplained * np.sign(own), NEVER_EXPLAINED * np.abs(own), np.abs(own))


def _depths(
    evidence: Evidence, band: int, strip: Strip, ground: float, way: int, reaches: Sequence[float]
) -> tuple[float, float] | None:
    """The distances from the ground at which the strip begins and ends. The end of the image may end it."""
    step = 0.25 if strip.slope else 1.0
    for reach in reaches:
        depths = np.arange(0, reach, step)
        most = max(_MOST_PROBES // len(depths), _PROBE_LENGTH)
        probes = np.arange(len(strip.columns)) // _PROBE_LENGTH % (1 + len(strip.columns) // most) == 0
        rows = strip.rows(ground + way * depths[:, None])[:, probes]
        differences = _differences(evidence, band, rows, rows[0], strip.columns[probes])
        looks = np.array([mean(differences, 1), mean(np.abs(differences), 1), mean(np.abs(np.diff(differences)), 1)])
        core = int(np.argmax(np.nan_to_num(looks[1, depths <= (_BLURRED_EDGE if strip.slope else 1)])))
        distances = np.linalg.norm(looks - looks[:, [core]], axis=0) / (np.linalg.norm(looks[:, core]) or np.nan)
        if not core or np.isnan(distances[core]):
            return None
        apart = np.flatnonzero(~(distances < _ALIKE))
        if apart[-1] > core:
            return float(depths[apart[apart < core][-1]] + step / 2), float(depths[apart[apart > core][0]] - step / 2)
    return None


def _extended(evidence: Evidence, band: int, strip: Strip, ground: float, depth: float) -> Strip:
    """The stretch through the strip's middle in which large differences most exceed their sparsest share."""
    whole = replace(strip, start=0, stop=evidence.images.shape[2])
    rows = whole.rows(ground + np.array([[depth], [-depth]]))
    sizes, of_ground = np.abs(_differences(evidence, band, rows, whole.rows(ground), whole.columns))
    usual = mean(sizes[strip.start : strip.stop])
    nearby = ndimage.uniform_filter1d(np.nan_to_num(of_ground), _NEARBY)
    large = sizes > np.clip(_ABOVE_GROUND * nearby, _FAINTEST * usual, _ALIKE * usual)
    score = np.concatenate([[0], np.cumsum(large - _SPARSEST * np.where(np.isnan(sizes), _UNSEEN, 1))])
    middle = (strip.start + strip.stop) // 2
    start, stop = int(np.argmin(score[: middle + 1])), middle + 1 + int(np.argmax(score[middle + 1 :]))
    return replace(strip, start=start * (start > _NEAR_END), stop=stop if stop < whole.stop - _NEAR_END else whole.stop)
