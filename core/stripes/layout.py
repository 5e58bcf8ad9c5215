"""Which way stripes run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from ..engine.jobs import Job
from ..engine.scene import Block, Scene, TransposedScene
from ..engine.windows import Window, cell_size
from ..numerics.gaps import box_sum
from ..numerics.sampling import search_blocks, thin


@dataclass(frozen=True)
class Layout:
    """Stripes run along the rows of the scene, once it is `turned`, and descend `slope` rows for each column."""

    turned: bool = False
    slope: float = 0.0

    @classmethod
    def at(cls, angle: float) -> Layout:
        """From degrees anticlockwise from the rows, as the image is displayed."""
        angle = (angle + 45) % 180 - 45
        turned = angle > 45
        return cls(turned, round(-math.tan(math.radians(90 - angle if turned else angle)), 12) + 0.0)

    @property
    def angle(self) -> float:
        tilt = -math.degrees(math.atan(self.slope))
        return (90 - tilt if self.turned else tilt) + 0.0

    @property
    def direction(self) -> str:
        return "columns" if self.turned else "rows"

    @property
    def bins(self) -> int:
        """Lines for each row. A tilted stripe is placed to a quarter of a pixel, so nothing needs resampling."""
        return 4 if self.slope else 1

    def view(self, scene: Scene) -> Scene:
        return TransposedScene(scene) if self.turned else scene

    def lines(self, window: Window, panel: Window) -> np.ndarray:
        """The line of each pixel, counted from 0 within the panel. Without tilt it is one column wide."""
        if not self.slope:
            return window.rows[:, None]
        drop = self.slope * (window.columns - panel.left) - max(self.slope * panel.shape[1], 0)
        return window.rows[:, None] * self.bins + np.floor(-drop * self.bins).astype(int)

    def line_count(self, panel: Window) -> int:
        return (panel.bottom + math.ceil(abs(self.slope) * panel.shape[1])) * self.bins + bool(self.slope)


def sum_by_line(lines: np.ndarray, table: np.ndarray) -> np.ndarray:
    """(line, quantity) sums of a (pixel, quantity) table, given each pixel's line."""
    return sparse.csc_matrix((np.ones(len(lines), np.float32), lines, np.arange(len(lines) + 1))) @ table


def sample(scene: Scene, job: Job) -> list[Block]:
    size = min(cell_size(scene.shape[0]), 512)
    found = search_blocks(scene, lambda block: block.good.any(axis=0).mean() > 0.1, size, 3, job)
    return found or search_blocks(scene, lambda block: block.good.any(), size, 3, job)


def find_layout(blocks: Sequence[Block], bands: Sequence[int], tilted: bool, job: Job) -> Layout:
    """The direction in which the steps across lines add up most strongly. A tilt must clearly beat the axes."""
    chosen = thin(np.array(bands), 8).tolist()
    scores: dict[Layout, float] = {}
    for turned in (False, True):
        job.check()
        steps = [_signs((block.transposed() if turned else block).select(chosen).floats()) for block in blocks]
        steps = [each for each in steps if min(each.shape[1:]) > 1]
        scores[Layout(turned)] = _coherence(steps, 0)
        if tilted and steps and min(steps[0].shape[1:]) >= 64:
            slope, width = _coarse_slope(steps), steps[0].shape[2]
            for spacing in (0.6 / width, 0.12 / width, 0.025 / width):
                job.check()
                slope = max(slope + spacing * np.arange(-4, 5), key=lambda each: _coherence(steps, each))
            if abs(slope) * width > 1.5:
                scores[Layout(turned, float(slope))] = _coherence(steps, slope) / 1.3
    return max(scores, key=scores.__getitem__)


def _signs(values: np.ndarray) -> np.ndarray:
    """Steps down the columns, in units of the steps round them, so that smooth ground speaks as loudly as rough."""
    steps = np.nan_to_num(np.diff(values, axis=1))
    steps /= np.abs(steps).mean(axis=(1, 2), keepdims=True) + 1e-30 if steps.size else 1
    signs = np.clip(steps / (box_sum(box_sum(np.abs(steps))) / 81 + 0.05), -2, 2)
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(signs, 0, 2), np.float32), 2, 0)  # a pixel's bands together


def _coherence(steps: Sequence[np.ndarray], slope: float) -> float:
    """The energy of the sums along lines, over what independent pixels would give."""
    layout, explained, total = Layout(False, slope), 0.0, 1e-30
    for bands in steps:
        window = Window.whole(bands.shape)
        lines = np.broadcast_to(layout.lines(window, window), window.shape).ravel()
        counts = np.maximum(np.bincount(lines), 1)
        table, energy = np.moveaxis(bands, 0, 2).reshape(len(lines), -1), float(np.einsum("brc,brc->", bands, bands))
        sums = sum_by_line(lines, table)
        explained += np.sum(np.square(sums, dtype=float) / counts[:, None]) - energy * len(counts) / len(lines)
        total += energy
    return explained / total


def _coarse_slope(steps: Sequence[np.ndarray]) -> float:
    """Stripes of slope s put their power on the ray k_column = −s · k_row of the spectrum."""
    rows, columns = (max(each.shape[axis] for each in steps) for axis in (1, 2))
    power = sum(
        np.abs(fft.fft(fft.rfft(band, rows, axis=0), 2 * columns, axis=1)) ** 2 for each in steps for band in each
    )
    down = np.arange(rows // 40 + 1, rows // 2 + 1)
    slopes = np.linspace(-1, 1, 2 * columns + 1)
    across = np.rint(-slopes[:, None] * down / rows * 2 * columns).astype(int) % (2 * columns)
    return float(slopes[np.argmax(np.asarray(power)[down, across].sum(axis=1))])
