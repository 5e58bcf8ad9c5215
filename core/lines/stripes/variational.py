"""Bouali and Ladjal, "Toward Optimal Destriping of MODIS Data Using a Unidirectional Variational Model".

With stripes s along the rows of an image f, it minimises  ‖∂ₓs‖₁ + λ‖∂ᵧ(f − s)‖₁ + μ‖s‖²/2.
The last term is ours. Without it the scene's own profile across the stripes would count as a stripe.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import cell_size
from ..direction import Direction
from .destriper import Finding, OneWayDestriper

_HALO = 64
_ITERATIONS = 80
_ANCHOR = 0.04  # μ over λ, for steps of size 1


def variational_stripes(image: np.ndarray, smoothing: float, check: Callable[[], None] = lambda: None) -> np.ndarray:
    """The stripes of one band, which is NaN where unknown, by the alternating direction method of multipliers."""
    steps = np.diff(image, axis=0)
    known = ~np.isnan(steps)
    if not (unit := float(np.abs(steps[known]).mean()) if known.any() else 0):
        return np.zeros(image.shape)
    steps = np.nan_to_num(steps / unit).astype(np.float32)
    along_penalty, across_penalty = 30.0, 2 * smoothing
    down, across = (
        4 * np.sin(np.pi * np.arange(length, dtype=np.float32) / (2 * length)) ** 2 for length in image.shape
    )
    spectrum = along_penalty * across + across_penalty * down[:, None] + _ANCHOR * smoothing
    across_limit = np.where(known, np.float32(smoothing / across_penalty), np.float32(0))
    stripes = np.zeros(image.shape, np.float32)
    along_dual, across_dual = np.zeros_like(stripes[:, 1:]), np.zeros_like(steps)
    for _ in range(_ITERATIONS):
        check()
        # Soft thresholding leaves x − clip(x), and the new dual variable is clip(x).
        along, left = np.diff(stripes, axis=1) + along_dual, steps - np.diff(stripes, axis=0) + across_dual
        along_dual, across_dual = (
            np.clip(along, -1 / along_penalty, 1 / along_penalty),
            np.clip(left, -across_limit, across_limit),
        )
        right = along_penalty * np.diff(np.pad(2 * along_dual - along, ((0, 0), (1, 1))), axis=1)
        right += across_penalty * np.diff(np.pad(left - 2 * across_dual - steps, ((1, 1), (0, 0))), axis=0)
        stripes = fft.idctn(fft.dctn(right) / spectrum)
    return stripes * unit


class VariationalDestriper(OneWayDestriper):
    def __init__(self, scene: Scene, direction: Direction, bands: Sequence[int], smoothing: float, job: Job) -> None:
        super().__init__(scene, direction)
        self.findings = {band: [Finding(direction, aperiodic=True, varying=True)] for band in bands}
        self._smoothing, self._job, self.cell = smoothing, job, cell_size(scene.shape[0])

    def _stripes(self, block: Block) -> np.ndarray:
        stripes = np.zeros(block.values.shape)
        for cell in block.window.cells(self.cell):
            around, part = self._scene.read(cell.grown(_HALO)), cell & block.window
            # Each column slides by whole pixels until tilted stripes lie level; no value is resampled.
            rows = np.broadcast_to(
                self.direction.lines(around.window, around.window) // self.direction.bins, around.window.shape
            )
            place = rows - rows.min(), np.arange(rows.shape[1])
            for band in self.findings:
                level = np.full((place[0].max() + 1, rows.shape[1]), np.nan)
                level[place] = around.select([band]).floats(float)[0]
                found = variational_stripes(level, self._smoothing, self._job.check)[place]
                stripes[band][part.within(block.window)] = found[part.within(around.window)]
        return stripes
