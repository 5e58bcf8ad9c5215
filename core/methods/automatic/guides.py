"""Chooses the bands, of this raster or of a reference, that guide a regression, and fits it to samples of the scene."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...engine.estimating import Problem
from ...engine.scene import Block
from ...engine.windows import cell_size
from ...learning.guide_features import Example
from ...learning.local_regression import GuideModel
from ...learning.predictors import MOST_PREDICTORS, forward_selection
from ...numerics.gaps import smooth_fill
from ...numerics.sampling import search_blocks, thin
from ...stats.kriging import wide_parts

LEAST_SHARED = 0.02  # of a sample block, where guides and targets are both good; less is not worth its reading
_SAMPLE_BLOCKS = 12  # spread over the scene, so that they meet its main kinds of ground
_SAMPLE_SIDE = 256  # four local fits each way
CUBE_BANDS, _CUBE_SAMPLE_SIDE = 30, 96  # with more bands than this, smaller samples keep the memory down
_SELECTION_PIXELS = 1000  # from each block, for the choice of guides
_FEWEST_EXAMPLES = 300  # about twice the number of features
_LEAST_COMPLETE = 0.25  # of the target's pixels must have all guides, or those with most guides are used too
_LARGE_RASTER = 4_000_000  # pixels; up to here, learning takes longer than applying all that was learnt


def is_large(problem: Problem) -> bool:
    """Whether a step must be worth its cost for each pixel."""
    return problem.scene.shape[1] * problem.scene.shape[2] > _LARGE_RASTER


def find_samples(problem: Problem, wanted: Callable[[Block], object]) -> list[Block]:
    """Blocks from all over the scene that are `wanted`."""
    bands = problem.scene.shape[0]
    side = cell_size(bands, _SAMPLE_SIDE if bands <= CUBE_BANDS else _CUBE_SAMPLE_SIDE)
    return search_blocks(problem.scene, wanted, side, _SAMPLE_BLOCKS, problem.job)


def wide_gaps(block: Block) -> np.ndarray:
    """(row, column): the voids that are too wide to be lost lines or the wedges of Landsat 7."""
    known = block.good.any(axis=0)
    return wide_parts(known, block.bad.any(axis=0) & ~known)


@dataclass(frozen=True)
class Pair:
    """One sample block: standardised (band, row, column) values, NaN where not good."""

    candidates: np.ndarray
    targets: np.ndarray

    def example(self, chosen: list[int]) -> Example:
        guides = self.candidates[chosen]
        known = training_pixels(~np.isnan(self.targets).all(axis=0), ~np.isnan(guides))
        return Example(smooth_fill(guides), smooth_fill(self.targets), known)


@dataclass(frozen=True)
class Guides:
    bands: list[int]
    model: GuideModel


def fit_guides(pairs: Sequence[Pair], check: Callable[[], None]) -> Guides | None:
    """The most useful of the candidates, and their model. None unless held-out pixels show that it helps."""
    if not pairs or not (chosen := _most_useful(pairs)):
        return None
    examples = [pair.example(chosen) for pair in pairs]
    if sum(np.count_nonzero(example.known) for example in examples) < _FEWEST_EXAMPLES:
        return None
    model = GuideModel(examples, check)
    return Guides(chosen, model) if model.helps else None


def _most_useful(pairs: Sequence[Pair]) -> list[int]:
    candidates, targets = [], []
    for pair in pairs:
        pixels = thin(np.flatnonzero(~np.isnan(pair.targets).all(axis=0)), _SELECTION_PIXELS)
        candidates.append(pair.candidates.reshape(len(pair.candidates), -1)[:, pixels])
        targets.append(pair.targets.reshape(len(pair.targets), -1)[:, pixels])
    spectra = np.hstack(candidates)
    usable = np.flatnonzero(~np.isnan(spectra).all(axis=1))
    return usable[forward_selection(spectra[usable], np.hstack(targets), MOST_PREDICTORS)].tolist()


def training_pixels(target: np.ndarray, guides: np.ndarray) -> np.ndarray:
    """Where the target and all guides are good, or most guides if that leaves too little."""
    complete = target & guides.all(axis=0)
    if np.count_nonzero(complete) >= _LEAST_COMPLETE * np.count_nonzero(target):
        return complete
    return target & mostly_good(guides)


def mostly_good(guides: np.ndarray) -> np.ndarray:
    """Where more than half of the (guide, row, column) masks are True."""
    return guides.sum(axis=0, dtype=np.uint8) > len(guides) / 2
