"""Which way stripes run, judged from a few samples of the scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window, cell_size
from ..numerics.gaps import box_sum
from ..numerics.sampling import search_blocks, thin
from .layout import Layout, sum_by_line
from .profiles import TINY

_SAMPLES = 3
_LEAST_GOOD = 0.1  # the share of a sample's pixels that must hold data, if any such sample exists
_MOST_BANDS = 8  # more hardly sharpen the direction
_SMALLEST_SIDE = 64  # of a sample in which a tilt is sought
_SLOWEST_WAVE = 40  # lines; the scene drowns slower ones
_DRIFTS = (0.6, 0.12, 0.025)  # pixels across a sample: the spacings of ever finer searches for the slope
_LEAST_DRIFT = 1.5  # pixels across a sample; less is no tilt
_LEAST_COHERENCE = 0.002  # of a tilt that is worth refining; stripes that are just visible give about this
_TILT_HANDICAP = 1.3  # the best of many slopes wins by chance
_FLAT = 0.05  # of the mean step: keeps flat ground from being amplified without bound
_LARGEST_STEP = 2  # times those round it; larger ones are edges in the scene


def sample(scene: Scene, job: Job) -> list[Block]:
    size = cell_size(scene.shape[0])
    found = search_blocks(scene, lambda block: block.good.any(axis=0).mean() > _LEAST_GOOD, size, _SAMPLES, job)
    return found or search_blocks(scene, lambda block: block.good.any(), size, _SAMPLES, job)


def rank_layouts(blocks: Sequence[Block], bands: Sequence[int], tilted: bool, job: Job) -> list[Layout]:
    """Rows, columns and any likely tilts, from that in which the steps across the lines add up most strongly."""
    chosen = thin(np.array(bands), _MOST_BANDS).tolist()
    scores: dict[Layout, float] = {}
    for axis in (Layout(False), Layout(True)):
        job.check()
        samples = [_Sample.of(block.select(chosen)) for block in axis.turn(blocks) if min(block.window.shape) > 2]
        scores[axis] = _coherence(samples, 0)
        if tilted and samples and min(samples[0].window.shape) >= _SMALLEST_SIDE and (slope := _slope(samples, job)):
            scores[Layout(axis.turned, slope)] = _coherence(samples, slope) / _TILT_HANDICAP
    return sorted(scores, key=lambda layout: -scores[layout])


@dataclass(frozen=True)
class _Sample:
    """Steps down the columns, in units of the steps round them, so that smooth ground speaks as loudly as rough."""

    steps: np.ndarray  # (row, column, band)
    energy: float
    window: Window

    @classmethod
    def of(cls, block: Block) -> _Sample:
        steps = np.diff(block.floats(), axis=1)
        steps[np.isnan(steps)] = 0
        steps /= np.abs(steps).mean(axis=(1, 2), keepdims=True) + TINY
        around = box_sum(box_sum(np.abs(steps))) / 9**2
        steps = np.clip(steps / (around + _FLAT), -_LARGEST_STEP, _LARGEST_STEP)
        table = np.ascontiguousarray(np.moveaxis(steps, 0, 2), np.float32)
        return cls(table, float(np.square(table).sum(dtype=float)), Window.whole(steps.shape))


def _coherence(samples: Sequence[_Sample], slope: float) -> float:
    """The share of the steps' energy that is in their means along lines, beyond what independent pixels would give."""
    explained = 0.0
    for each in samples:
        lines = np.broadcast_to(Layout(False, slope).lines(each.window, each.window), each.window.shape).ravel()
        counts = np.maximum(np.bincount(lines), 1)
        sums = sum_by_line(lines, each.steps.reshape(len(lines), -1), len(counts))
        explained += np.sum(np.square(sums, dtype=float) / counts[:, None]) - each.energy * len(counts) / len(lines)
    return explained / (sum(each.energy for each in samples) + TINY)


def _slope(samples: Sequence[_Sample], job: Job) -> float:
    """That of the greatest coherence; 0 if it is level or hardly coherent."""
    slope, width = _coarse_slope(samples), samples[0].window.shape[1]
    if not slope or _coherence(samples, slope) < _LEAST_COHERENCE:
        return 0
    for drift in _DRIFTS:
        job.check()
        slope = max(slope + drift / width * np.arange(-4, 5), key=lambda each: _coherence(samples, each))
    return float(slope) if abs(slope) * width > _LEAST_DRIFT else 0


def _coarse_slope(samples: Sequence[_Sample]) -> float:
    """Stripes of slope s put their power on the ray k_column = −s · k_row of the spectrum."""
    rows, columns = (fft.next_fast_len(max(each.window.shape[axis] for each in samples)) for axis in (0, 1))
    power = np.zeros((rows // 2 + 1, 2 * columns))
    for each in samples:
        for band in np.moveaxis(each.steps, 2, 0):
            power += np.abs(fft.fft(fft.rfft(band, rows, axis=0), 2 * columns, axis=1)) ** 2
    down = np.arange(rows // _SLOWEST_WAVE + 1, rows // 2 + 1)
    slopes = np.arange(-columns, columns + 1) / columns
    across = np.rint(-slopes[:, None] * down / rows * 2 * columns).astype(int) % (2 * columns)
    return float(slopes[np.argmax(power[down, across].sum(axis=1))])
