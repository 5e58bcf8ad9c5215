"""Fills a class map with classes that it already has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..engine.estimating import Estimate, Estimator, Problem
from ..engine.scene import Block
from ..engine.windows import Window, cell_size
from ..errors import ScanMendError
from ..learning.calibration import distance_to
from ..numerics.gaps import smooth_fill

_MOST_CLASSES = 256  # in one block; as many as a palette holds
_NEAREST_DATES = 8
_ABSENT_NEARBY = 0.02  # the weight of a class that is in the block, but not round the gap
_UNSEEN_PAIR = 0.5  # pixels added to every pair of classes, so that none is impossible
_FEWEST_SHARED = 20  # pixels that a guide must share with the band


@dataclass(frozen=True)
class _Guide:
    """Another date's or a reference's classes, and how they go with those of the band to fill."""

    labels: np.ndarray  # (row, column), −1 where it has none
    likelihood: np.ndarray  # (own class, guide's class): P(guide's class | own class)
    accuracy: float  # of the own class that is likeliest for each of the guide's


class ClassFiller(Estimator):
    """Gives each bad pixel the class c that maximises  n(c) · P(g | c).

    n(c) is the share of class c round the gap, carried smoothly into it. g is the pixel's class in the most telling
    guide that has one there, and P(g | c) is counted where both are good. Without a guide that factor is 1.
    """

    why_left = "no class lies within the max-distance option"

    def __init__(self, problem: Problem, depth: int, reach: int, whole_dates: bool = False) -> None:
        super().__init__(problem, None)
        self._depth, self._whole_dates, self.halo = depth, whole_dates, reach
        self.cell = cell_size(problem.scene.shape[0], 256)

    def estimate(self, block: Block, area: Window) -> Estimate:
        result = Estimate.blank(block.crop(area))
        references = [each.read(block.window) for each in self.problem.references]
        for band in self.damaged_bands(block, area):
            others = [(block.values[each], block.good[each]) for each in self._nearest_dates(band, len(block.values))]
            if block.good[band].any():
                others += [pair for each in references for pair in zip(each.values, each.good)]
                filled = self._fill(block.values[band], block.good[band], block.bad[band], others)
            else:
                filled = _first_seen(others if self._whole_dates else [], block.window.shape)
            result.values[band] = filled[area.within(block.window)]
        return result

    def _nearest_dates(self, band: int, count: int) -> list[int]:
        same_variable = [each for each in range(band % self._depth, count, self._depth) if each != band]
        return sorted(same_variable, key=lambda each: abs(each - band))

    def _fill(
        self, values: np.ndarray, good: np.ndarray, bad: np.ndarray, others: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        classes, labels = _labelled(values, good)
        if len(classes) > _MOST_CLASSES:
            raise ScanMendError(
                f"The raster has more than {_MOST_CLASSES} values in one block, so they are hardly classes; "
                "leave out the classes option."
            )
        likelihood, guided = np.ones((len(classes), np.count_nonzero(bad)), np.float32), np.zeros(bad.shape, bool)
        for guide in sorted(_guides(labels, len(classes), bad, others), key=lambda each: -each.accuracy):
            takes = bad & ~guided & (guide.labels >= 0)
            likelihood[:, takes[bad]] = guide.likelihood[:, guide.labels[takes]]
            guided |= takes
        for index in range(len(classes)):
            self.problem.job.check()
            share = smooth_fill(np.where(good, labels == index, np.nan).astype(np.float32)[None])[0]
            likelihood[index] *= share[bad] + _ABSENT_NEARBY
        filled = np.full(values.shape, np.nan)
        filled[bad] = classes[np.argmax(likelihood, axis=0)]
        return np.where(guided | (distance_to(good, bad) <= self.halo), filled, np.nan)


def _labelled(values: np.ndarray, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes present, and each pixel's place among them, or −1."""
    labels = np.full(values.shape, -1)
    classes, labels[good] = np.unique(values[good], return_inverse=True)
    return classes, labels


def _guides(
    labels: np.ndarray, count: int, bad: np.ndarray, others: list[tuple[np.ndarray, np.ndarray]]
) -> Iterator[_Guide]:
    helpful = [(values, good) for values, good in others if (good & bad).any()]
    for values, good in helpful[:_NEAREST_DATES]:
        classes, theirs = _labelled(values, good)
        shared = good & (labels >= 0)
        if len(classes) > _MOST_CLASSES or np.count_nonzero(shared) < _FEWEST_SHARED:
            continue
        pairs = np.zeros((count, len(classes)))
        np.add.at(pairs, (labels[shared], theirs[shared]), 1)
        smoothed = pairs + _UNSEEN_PAIR
        yield _Guide(theirs, smoothed / smoothed.sum(axis=1, keepdims=True), pairs.max(axis=0).sum() / pairs.sum())


def _first_seen(others: list[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int]) -> np.ndarray:
    filled = np.full(shape, np.nan)
    for values, good in others:
        np.copyto(filled, values, where=good & np.isnan(filled))
    return filled
