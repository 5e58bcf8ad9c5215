"""Measures the step from each line to the next, where the scene itself is smooth enough to show it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window, cell_size
from ..numerics.gaps import FAR, box_sum, distances_to_good
from .layout import Layout, sum_by_line

TERMS = 3  # offset, gain and curvature
SEGMENTS = 8  # along each line: a stripe is the same in all of them, and the scene is not
_WIDEST_SEGMENT = 192
_FLOOR = 0.1  # of the usual roughness: no pixel is trusted without bound
_ROBUST = 1.0  # how much a step's own size counts against it, once the stripes are mostly gone


class Response:
    """Each band's usual range and roughness."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        images = [block.floats(float) for block in blocks]
        values = np.ma.masked_invalid(np.hstack([image.reshape(len(image), -1) for image in images]))
        self.mean = values.mean(axis=1).filled(0)[:, None, None]
        spread = values.std(axis=1).filled(0)
        self.spread = np.where(spread > 0, spread, 1)[:, None, None]
        # Values piled up at either end of the range are clipped: they show no stripe, and need no correction.
        ends = np.array([values.min(axis=1).filled(np.nan), values.max(axis=1).filled(np.nan)])
        piled = (values.data == ends[:, :, None]).sum(axis=2) > np.maximum(5e-4 * values.count(axis=1), 20)
        self._clipped = np.where(piled, ends, np.nan)[:, :, None, None]
        local = np.hstack([_stretch_means(np.abs(np.diff(self.standardise(block)))) for block in blocks])
        quantiles = np.array(
            [np.quantile(each[each > 0], (0.25, 0.6)) if (each > 0).any() else (1, 1) for each in local]
        )
        # Steps along the lines: on the smoother ground, and on ordinary ground.
        self.smooth, self.roughness = quantiles[:, 0], quantiles[:, 1, None, None].astype(np.float32)

    def standardise(self, block: Block) -> np.ndarray:
        values = block.floats()
        values[(values == self._clipped[0]) | (values == self._clipped[1])] = np.nan
        return ((values - self.mean.astype(values.dtype)) / self.spread.astype(values.dtype)).astype(np.float32)

    def weights(self, values: np.ndarray, robust: bool) -> np.ndarray:
        """For each step down: the inverse of the roughness along the lines, which stripes do not add to.

        All bands share the weights, so that the scene's part in their steps stays alike and can be cancelled.
        """
        along = _mean_square(np.diff(values) / self.roughness)
        along = np.pad(along[1:] + along[:-1], ((0, 0), (0, 1)), "edge" if along.size else "constant")
        variance = box_sum(box_sum(along)) / 162 + _FLOOR
        return 1 / (variance + _ROBUST * _mean_square(np.diff(values, axis=1) / self.roughness) if robust else variance)


def _stretch_means(values: np.ndarray) -> np.ndarray:
    """(band, stretch): means over 32 pixels of a line at a time; 0 where most are unknown."""
    starts, seen = np.arange(0, values.shape[2], 32), ~np.isnan(values)
    totals, counts = (np.add.reduceat(each, starts, 2, float) for each in (np.where(seen, values, 0), seen))
    return (totals / np.maximum(counts, 1) * (counts >= 12)).reshape(len(values), -1)


def response_terms(values: np.ndarray) -> np.ndarray:
    """(term, band, row, column). The curvature levels off, so that rare extremes are not thrown further out."""
    return np.stack([0 * values + 1, values, 10 * np.tanh(values * values / 10)])


def _mean_square(values: np.ndarray) -> np.ndarray:
    """Over the bands that have a value; where none has, the roughness is taken to be ordinary."""
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0, dtype=np.float32)
    return np.where(counts > 0, np.where(seen, values * values, 0).sum(axis=0) / np.maximum(counts, 1), np.float32(1))


@dataclass(frozen=True)
class Steps:
    """The normal equations for the change in each term from a line to the one a row below."""

    products: np.ndarray  # (term, segment, band, line): Σ weight · term · step
    gram: np.ndarray  # (term, term, segment, band, line): Σ weight · term · term
    bridged: np.ndarray  # (band, line): dead lines, which the chain of steps was carried across

    def less(self, parameters: np.ndarray, bins: int) -> Steps:
        """What remains once these (term, band, line) stripes are taken off."""
        change = parameters[..., bins:] - parameters[..., :-bins]
        return replace(self, products=self.products - np.einsum("stkbl,tbl->skbl", self.gram, change))

    def select(self, bands: np.ndarray) -> Steps:
        return Steps(self.products[..., bands, :], self.gram[..., bands, :], self.bridged[bands])

    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean step and its weight, each (segment, band, line)."""
        return self.products[0] / np.maximum(self.gram[0, 0], 1e-20), self.gram[0, 0]

    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for the slope of the step against the value, whatever each line's mean step."""
        (weight, first), (_, second) = self.gram[:2, :2].astype(float)
        level, step = (each.sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-20) for each in (first, self.products[0]))
        spread = np.maximum(second - 2 * level * first + level**2 * weight, 1e-6 * weight)
        return (self.products[1] - level * self.products[0] - step * (first - level * weight)) / np.maximum(
            spread, 1e-20
        ), spread


def stripe_values(parameters: np.ndarray, lines: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The stripes in standardised (band, row, column) values, from (term, band, line) parameters."""
    own = parameters[:, :, lines]
    # The terms are functions of the true value, which a first subtraction comes close to.
    return (own * response_terms((values - own[0]) / np.maximum(1 + own[1], 0.2))).sum(axis=0)


def _dead_lines(block: Block) -> np.ndarray:
    """(band, line): wholly bad between lines that are mostly good, which the ragged edge of a cloud is not."""
    dead, sound = block.bad.all(axis=2).T, block.good.mean(axis=2).T > 0.7
    return (dead & (np.maximum(*distances_to_good(sound, dead)) < FAR)).T


def measure(
    scene: Scene, layout: Layout, panel: Window, response: Response, known: np.ndarray | None, job: Job
) -> Steps:
    """The steps in a panel. Stripes already `known` are taken off first, so that outliers can be told from them."""
    count, bands, bins = layout.line_count(panel), scene.shape[0], layout.bins
    totals = np.zeros((TERMS, TERMS + 1, SEGMENTS, bands, count - bins), np.float32)
    bridged = np.zeros((bands, count), bool)
    edges = np.linspace(panel.left, panel.right, SEGMENTS + 1).astype(int).tolist()
    height = cell_size(bands) ** 2 // 1024
    pieces = [
        (segment, Window(top, left, top + height + 1, min(right, left + _WIDEST_SEGMENT)) & panel)
        for top in range(0, panel.bottom - 1, height)
        for segment, (left, right) in enumerate(zip(edges, edges[1:]))
        if right > left
    ]

    def work(piece: tuple[int, Window]) -> tuple[int, int, np.ndarray, np.ndarray]:
        segment, window = piece
        block = scene.read(window)
        values, lines = response.standardise(block), layout.lines(window, panel)
        first = int(lines.min())
        if known is not None:
            values -= stripe_values(known, lines, values)
        # A dead line repeats the last good one, so that the chain of steps is not broken.
        dead = _dead_lines(block) & (not layout.slope)
        latest = np.maximum.accumulate(np.where(dead, 0, np.arange(dead.shape[1])), axis=1)
        if dead.any():
            values = np.take_along_axis(values, latest[..., None], 1)
        steps = np.diff(values, axis=1)
        factors = np.nan_to_num(np.concatenate([response_terms(values[:, 1:] - steps / 2), steps[None]]), copy=False)
        weighted = factors[:TERMS] * response.weights(values, known is not None)
        if dead.any():
            weighted /= np.maximum(np.diff(latest), 1)[..., None]  # a step across dead lines spans more of the scene
        if layout.slope:
            table = (weighted[:, None] * factors).reshape(-1, lines[:-1].size).T
            sums = sum_by_line((lines[:-1] - first).ravel(), table).T.reshape(TERMS, TERMS + 1, bands, -1)
        else:
            sums = (weighted.transpose(1, 2, 0, 3) @ factors.transpose(1, 2, 3, 0)).transpose(2, 3, 0, 1)
        if known is not None:
            taken = known[..., first : first + sums.shape[-1] + bins]
            taken = np.take_along_axis(taken, latest[None], 2) if dead.any() else taken
            sums[:, TERMS] += (sums[:, :TERMS] * (taken[..., bins:] - taken[..., :-bins])).sum(axis=1)
        return segment, first, sums, dead

    def take(done: tuple[int, int, np.ndarray, np.ndarray]) -> None:
        segment, first, sums, dead = done
        totals[:, :, segment, :, first : first + sums.shape[-1]] += sums
        bridged[:, first : first + dead.shape[1]] |= dead

    job.stream(work, pieces, take)
    return Steps(totals[:, TERMS], totals[:, :TERMS], bridged)
