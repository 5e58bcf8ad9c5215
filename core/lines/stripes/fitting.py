"""From measured steps to stripes that keep their strength along the lines. Each model fits what the last one left."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...engine.jobs import Job
from ...learning.predictors import by_pattern
from ..residual import shows_alone, unexplained
from .banding import fit_banding
from .dense import fit_dense
from .detectors import fit_detectors
from .evidence import MOST_CONTRAST_STEP, vetted_shares
from .profiles import TINY, Profile
from .response import Response
from .sparse import fit_sparse
from .steps import GAIN, OFFSET, SEGMENTS, TERMS, Steps

_MANY_DEAD = 0.25  # of the lines; then a line has no neighbours to be told from
_JOINT_BANDS = 12  # fitted together where the cost grows with the cube of their number
_LEAST_GAIN = 0.1  # the share of the held-out residual that the offsets of all lines must explain
_AMPLE = 0.2  # of the usual pixels in a segment; with fewer it is no witness for a single line or edge
_LEAST_LONE_GAIN = 0.1  # the scene alone changes the contrast of a single line by less
_FAINT_GAINS, _WILD_GAINS = 0.08, 0.2  # their standard deviation; detectors that work differ by a few per cent
_SHORTEST_LINE = 24  # pixels
SHORTEST_LONE_LINE = 128  # pixels; in less, a road or a shore can pass for one line or one edge
_SHORT_LINE = 48  # the two halves of a shorter line cross the same fields, and agree somewhat without any stripe
_LEAST_GAIN_IF_SHORT = 0.4


@dataclass(frozen=True)
class Fit:
    detectors: np.ndarray  # these four are (term, band, line)
    banding: np.ndarray
    sparse: np.ndarray
    dense: np.ndarray
    lines_witnessed: np.ndarray  # (1, band, line): whether the other bands speak against a sparse offset
    banding_witnessed: np.ndarray  # (band,)
    periods: np.ndarray  # (band,): 0 where there is none
    unexplained: np.ndarray  # (band,): the share of the scene's steps that the other bands do not explain
    lengths: np.ndarray  # (band,): the pixels that were seen of a usual line

    @classmethod
    def joined(cls, fits: Sequence[Fit]) -> Fit:
        """Those of several sets of bands, as one."""
        columns = zip(*(vars(fit).values() for fit in fits))
        return cls(*(np.concatenate(each, axis=1 if each[0].ndim > 1 else 0) for each in columns))


def fit_stripes(steps: Steps, period: float, least: np.ndarray, response: Response, job: Job) -> Fit:
    """The `period` is found for each band if it is 0. Single lines are sought where a step exceeds a band's `least`."""
    bands, count = steps.bridged.shape
    detectors, banding, sparse, dense = np.zeros((4, TERMS, bands, count), np.float32)
    periods, left, lengths = np.zeros(bands), np.ones(bands), np.zeros(bands)
    lines_witnessed, banding_witnessed = np.zeros((1, bands, count), bool), np.zeros(bands, bool)
    pixels = steps.pixels.sum(axis=0)
    seen = pixels > 0

    def fit_band(band: int) -> None:
        lengths[band] = np.median(pixels[band, seen[band]]) * steps.bins
        periods[band], detectors[:, band] = fit_detectors(steps.select([band]), period)

    job.quiet().map(fit_band, np.flatnonzero(seen.any(axis=1)).tolist())
    steps = steps.less(detectors)

    usable = (lengths >= _SHORTEST_LINE) & (steps.bridged.mean(axis=1) < _MANY_DEAD)
    for present, group in by_pattern(seen & usable[:, None]):
        if present.any():
            job.check()
            own = steps.select(group)
            left[group], features = unexplained(own.offsets().noise), response.select(group.tolist()).features
            banding[OFFSET, group], banding_witnessed[group] = _fit_banding(own, features, job.check)
            sparse[:, group], dense[:, group] = _fit_lines(own, banding[:, group], least[group], job.check)
            lines_witnessed[0, group] = _witnessed(own, sparse[:, group], features)

    sparse *= ~steps.bridged
    live = np.pad(seen, ((0, 0), (0, steps.bins)), "edge") & ~steps.bridged
    for each in (detectors, banding, dense):  # the average line stays as it is
        each -= (each * live).sum(axis=2, keepdims=True) / np.maximum(live.sum(axis=1, keepdims=True), 1)
    return Fit(detectors, banding, sparse, dense, lines_witnessed, banding_witnessed, periods, left, lengths)


def _witnessed(steps: Steps, sparse: np.ndarray, features: np.ndarray) -> np.ndarray:
    """(band, line): whether the other bands show nothing of the line. Touching lines share their verdict."""
    if not sparse.any():
        return np.zeros(sparse.shape[1:], bool)
    left = np.pad(steps.less(sparse).offsets().pooled, ((0, 0), (steps.bins, steps.bins)))
    contrasts = sparse.sum(axis=0) + (left[:, : -steps.bins] - left[:, steps.bins :]) / 2
    alone, witnessed = shows_alone(contrasts, features), np.zeros(contrasts.shape, bool)
    for band, offset in enumerate(sparse.any(axis=0)):
        near = ndimage.label(ndimage.maximum_filter1d(offset, steps.bins))[0]
        for (lines,) in ndimage.find_objects(near):
            witnessed[band, lines] = np.average(alone[lines], weights=contrasts[band, lines] ** 2 + TINY) > 0.5
    return witnessed


def _length(steps: Steps) -> float:
    """The pixels that were seen of a usual line."""
    return float(np.median(steps.pixels.sum(axis=0)[steps.pixels.any(axis=0)]) * steps.bins)


def _batches(steps: Steps) -> list[np.ndarray]:
    """The bands in which single lines and edges are sought together. A short one is not told from a road or a shore."""
    bands = len(steps.bridged)
    return [] if _length(steps) < _SHORT_LINE else np.array_split(np.arange(bands), -(-bands // _JOINT_BANDS))


def _ample(steps: Steps) -> Steps:
    return steps.within(steps.pixels >= _AMPLE * np.median(steps.pixels[steps.pixels > 0]))


def _fit_banding(steps: Steps, features: np.ndarray, check: Callable[[], None]) -> tuple[np.ndarray, np.ndarray]:
    """(band, line) offsets, and whether each band's have a witness."""
    found, witnessed = np.zeros(steps.bridged.shape), np.zeros(len(steps.bridged), bool)
    offsets = _ample(steps).avoiding(steps.bridged).offsets().whole_rows()
    contrasts = steps.gains(1).whole_rows()
    rows = (np.arange(found.shape[1]) + 0.5) / steps.bins - 0.5
    for batch in _batches(steps) if _length(steps) >= SHORTEST_LONE_LINE else ():
        check()
        banding = fit_banding(offsets.select(batch), contrasts.pooled[batch], features[np.ix_(batch, batch)])
        found[batch] = [np.interp(rows, np.arange(len(each)), each) for each in banding.offsets]
        witnessed[batch] = banding.witnessed
    return found, witnessed


def _fit_lines(
    steps: Steps, banding: np.ndarray, least: np.ndarray, check: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The sparse and the dense stripes of bands that have the same lines."""
    steps = steps.less(banding)
    ramps = np.diff(banding[OFFSET], append=banding[OFFSET, :, -1:]).any(axis=0)
    edges = ndimage.maximum_filter1d(ramps, 2 * steps.bins + 1)  # their fit is never exact
    sparse, dense = np.zeros((2, TERMS, *steps.bridged.shape), np.float32)
    least_gain = _LEAST_GAIN_IF_SHORT if _length(steps) < _SHORT_LINE else _LEAST_GAIN

    def lone_lines(profile: Profile, least: np.ndarray) -> np.ndarray:
        found = np.zeros(steps.bridged.shape)
        for batch, index in itertools.product(_batches(steps), range(steps.bins)):
            found[batch, index :: steps.bins] = fit_sparse(profile.select(batch).bin(index), least[batch], check)
        return found * ~edges

    contrasts = steps.gains(1)
    check()
    sparse[GAIN] = lone_lines(_ample(steps).gains(SEGMENTS), np.maximum(least, _LEAST_LONE_GAIN))
    sparse[GAIN] *= np.abs(sparse[GAIN]) > _LEAST_LONE_GAIN
    check()
    dense[GAIN] = _dense_gains(steps.less(sparse), least_gain)

    check()
    steps = steps.less(sparse + dense)
    sparse[OFFSET] = lone_lines(_ample(steps).offsets(), least)
    offsets = steps.offsets().less(sparse[OFFSET])
    check()
    if (shares := vetted_shares(fit_dense, offsets, least_gain)).any():
        dense[OFFSET] = shares * fit_dense(offsets)
    if sparse.any():
        for index in range(steps.bins):
            own = sparse[..., index :: steps.bins]
            own *= _keep_their_detail(own.any(axis=0), contrasts.bin(index))
    return sparse, dense


def _dense_gains(steps: Steps, least_gain: float) -> np.ndarray:
    """(band, line). Faint gains are hard to prove and can do little harm, so offsets on all lines vouch for them."""
    shares = vetted_shares(fit_dense, steps.gains(2), 0)
    in_cube = len(shares) > _JOINT_BANDS  # there the other bands bring out any real gain, so it must prove itself
    vouched = 0 if in_cube else vetted_shares(fit_dense, steps.offsets(), least_gain).max()
    if not (vouched or shares.any()):
        return np.zeros(steps.bridged.shape)
    gains = fit_dense(steps.gains(1))
    sizes = gains.std(axis=1, keepdims=True)
    return gains * np.where(sizes < _FAINT_GAINS, np.maximum(shares, vouched), shares * (sizes < _WILD_GAINS))


def _keep_their_detail(striped: np.ndarray, contrasts: Profile) -> np.ndarray:
    """(band, line). Lines that do not follow the ground beside them are a road, or noise; no offset would mend them."""
    abrupt = np.pad(np.abs(contrasts.pooled) > MOST_CONTRAST_STEP, ((0, 0), (1, 1)))
    groups = ndimage.label(striped, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])[0]
    return ~np.isin(groups, groups[abrupt[:, 1:] | abrupt[:, :-1]])
