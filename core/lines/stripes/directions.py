"""Which way stripes run, judged from a few samples of the scene and from the edges of its footprint."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import cell_size
from ...numerics.gaps import box_sum
from ...numerics.sampling import search_blocks, thin
from ..direction import Direction
from ..residual import step_covariance, whitener
from ..tilt import find_tilt
from .profiles import TINY

_SAMPLES = 3
_LEAST_GOOD = 0.1  # the share of a sample's pixels that must hold data, if any such sample exists
_MOST_BANDS = 8  # more hardly sharpen the direction
_FLAT = 0.05  # of the mean step: keeps flat ground from being amplified without bound
_LARGEST_STEP = 2  # times those round it; larger ones are edges in the scene
_AROUND = 9  # the weight of a pixel's surroundings along each axis, in two passes of a 3×3 box


def sample(scene: Scene, job: Job) -> list[Block]:
    size = cell_size(scene.shape[0])
    found = search_blocks(scene, lambda block: block.good.any(axis=0).mean() > _LEAST_GOOD, size, _SAMPLES, job)
    return found or search_blocks(scene, lambda block: block.good.any(), size, _SAMPLES, job)


def rank_directions(
    blocks: Sequence[Block], bands: Sequence[int], job: Job, hints: Sequence[Direction] = ()
) -> list[Direction]:
    """Rows, columns and any tilt from each, from that in which the steps across the lines last best."""
    images = [block.select(thin(np.array(bands), _MOST_BANDS).tolist()).floats() for block in blocks]
    images = [_whitened(each) for each in images if min(each.shape[1:]) > 2]
    scores: dict[Direction, float] = {}
    for turned in (False, True):
        job.check()
        maps = [each for image in images for each in _even_steps(image.swapaxes(1, 2) if turned else image)]
        tilt = find_tilt(maps, [each.slope for each in hints if each.turned == turned])
        scores[Direction(turned)] = tilt.level_score
        if tilt.slope:
            scores[Direction(turned, tilt.slope)] = tilt.score
    return sorted(scores, key=lambda direction: -scores[direction])


def _whitened(images: np.ndarray) -> np.ndarray:
    """Mixtures of the bands whose steps are independent. In most of them the scene has all but cancelled."""
    counts = np.count_nonzero(~np.isnan(images), axis=(1, 2))
    images = images[counts >= counts.max() / 2]
    images = images / (np.abs(np.nan_to_num(images)).max(axis=(1, 2), keepdims=True) + TINY)
    return np.tensordot(whitener(step_covariance(images)).astype(images.dtype), images, 1).astype(np.float32)


def _even_steps(images: np.ndarray) -> np.ndarray:
    """Steps down the columns, in units of the steps round them, so that smooth ground speaks as loudly as rough."""
    steps = np.diff(images, axis=1)
    steps[np.isnan(steps)] = 0
    sizes = np.abs(steps).mean(axis=0)
    around = box_sum(box_sum(sizes)) / _AROUND**2 + _FLAT * sizes.mean() + TINY
    return np.clip(steps / around, -_LARGEST_STEP, _LARGEST_STEP)
