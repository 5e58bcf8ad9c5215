"""The first estimate of every bad pixel of a block, each by the route that suits what is known round it."""

from __future__ import annotations

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...engine.estimating import Problem
from ...engine.jobs import Memo
from ...engine.scene import Block
from ...engine.windows import Window, cell_size
from ...learning.kriging import krige
from ...learning.local_regression import GuideModel
from ...learning.predictors import MOST_PREDICTORS, available_predictors, forward_selection
from ...numerics.gaps import dilate, enlarge, half_sums, local_means, smooth_fill
from ...numerics.sampling import search_blocks, thin
from .coupling import couple

_MOST_GUIDED_BANDS = 12  # in one block; each costs a network, and coupling does as well when there are many bands
_FEWEST_EXAMPLES = 300


class Route(enum.Enum):
    GUIDED = "from other bands by regression"
    COUPLED = "from other bands and neighbours"
    SPATIAL = "from neighbours"
    REFERENCED = "from references and neighbours"


@dataclass
class Draft:
    """Standardised values without holes. `routes` holds, for each route, the (band, row, column) pixels it filled."""

    block: Block
    values: np.ndarray
    known: np.ndarray  # where any band is good
    routes: dict[Route, np.ndarray] = field(default_factory=dict)
    residuals: dict[Route, np.ndarray] = field(default_factory=dict)  # of a route's regression, NaN where unknown
    explained: np.ndarray | None = None  # where a reference accounts for much of the texture
    pull: np.ndarray | None = None  # what kriging alone would have given, less what the references gave


class Units:
    """Each band's mean and spread, so that single precision and one set of constants serve any data."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        samples = np.hstack([block.floats(float).reshape(len(block.values), -1)[:, ::7] for block in blocks])
        values = np.ma.masked_invalid(samples)
        self.seen = values.count(axis=1) > 0
        self.mean = values.mean(axis=1).filled(0)[:, None, None]
        spread = values.std(axis=1).filled(0)[:, None, None]
        self.spread = np.where(spread > 0, spread, 1)

    def standardise(self, block: Block) -> np.ndarray:
        values = block.floats()
        values -= self.mean.astype(values.dtype)
        values /= self.spread.astype(values.dtype)
        return np.clip(values, -1e6, 1e6, out=values).astype(np.float32, copy=False)

    def restore(self, band: int, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return values.astype(dtype) * self.spread[band].item() + self.mean[band].item()


@dataclass(frozen=True)
class _Guides:
    bands: list[int]
    model: GuideModel
    units: Units


class Drafter:
    def __init__(self, problem: Problem, damaged: Sequence[Block]) -> None:
        self.problem, self.units = problem, Units(damaged)
        self._memo, self._check = Memo(), problem.job.check

    def search(self, wanted: Callable[[Block], object]) -> list[Block]:
        return search_blocks(self.problem.scene, wanted, sample_size(self.problem), 12, self.problem.job)

    def draft(self, block: Block, area: Window, fill_voids: bool = True, referenced: bool = True) -> Draft:
        """Estimates are complete within `area`. A void is a pixel that is good in no band."""
        wanted = np.zeros(block.bad.shape, bool)
        wanted[list(self.problem.bands)] = block.bad[list(self.problem.bands)]
        inside = np.zeros(block.window.shape, bool)
        inside[area.within(block.window)] = True
        known = block.good.any(axis=0)
        voids = wanted.any(axis=0) & ~known & fill_voids
        inside = dilate(inside, 16) if (voids & inside).any() else inside  # the rim of a void must be whole
        draft = Draft(block, self.units.standardise(block), known)
        alive = block.good.any(axis=(1, 2))
        draft.values[~alive] = 0
        if (~block.good & known)[alive].any() or (wanted & known).any():
            alive |= self._fill_partial(draft, wanted & known & inside, alive)
        if (voids & inside).any():
            voids &= inside
            draft.values = krige(draft.values, known, voids, self._check)
            draft.routes[Route.SPATIAL] = wanted & voids & alive[:, None, None]
            if referenced:
                self._use_references(draft, wanted & voids, voids, alive)
        return draft

    def _fill_partial(self, draft: Draft, wanted: np.ndarray, alive: np.ndarray) -> np.ndarray:
        """Returns the bands that regression served."""
        block, counts = draft.block, np.array([np.count_nonzero(band) for band in wanted])
        beside_void = dilate(~draft.known, 2)
        guided = np.zeros(wanted.shape, bool)
        plans: dict[int, _Guides] = {}
        many = np.count_nonzero(counts) > _MOST_GUIDED_BANDS
        candidates = np.flatnonzero(counts > (0.05 * draft.known.size if many else 0))
        for band in candidates[np.argsort(-counts[candidates], kind="stable")][:_MOST_GUIDED_BANDS].tolist():
            # The ragged fringe of a gap in all bands has no whole windows to regress on.
            if np.count_nonzero(wanted[band] & beside_void) > counts[band] / 2:
                continue
            available = tuple(available_predictors(block, band))
            if available and (plan := self._memo.get((band, available), partial(self._band_guides, band, available))):
                plans[band] = plan
                guided[band] = wanted[band] & (block.good[plan.bands].sum(axis=0, dtype=np.uint8) > len(plan.bands) / 2)
        holed = np.flatnonzero((~block.good & draft.known).any(axis=(1, 2)) & alive)
        only_guided = all(each in plans for each in holed) and not (wanted & ~guided).any()
        if not only_guided or any(each in plan.bands for plan in plans.values() for each in holed):
            draft.values = smooth_fill(draft.values)
            couple(draft.values, block.good, self._check)
        elif not draft.known.all():
            draft.values = smooth_fill(draft.values)
        draft.routes = {Route.GUIDED: guided, Route.COUPLED: wanted & ~guided & alive[:, None, None]}
        if plans:
            draft.residuals[Route.GUIDED] = np.full(wanted.shape, np.nan, np.float32)
        for band, plan in plans.items():
            known = _training_pixels(block.good[band], block.good[plan.bands])
            estimate, draft.residuals[Route.GUIDED][band] = plan.model.predict(
                draft.values[plan.bands], draft.values[[band]], known, guided[band], self._check
            )
            np.copyto(draft.values[band], estimate[0], where=guided[band])
        return np.isin(np.arange(len(alive)), list(plans))

    def _band_guides(self, band: int, available: tuple[int, ...]) -> _Guides | None:
        blocks = self.search(lambda block: (block.good[band] & block.good[list(available)].any(axis=0)).mean() > 0.02)
        pairs = [(values[list(available)], values[[band]]) for values in map(self.units.standardise, blocks)]
        guides = self._fit_guides(pairs, self.units)
        return guides and replace(guides, bands=[available[each] for each in guides.bands])

    def _reference_guides(self, index: int) -> _Guides | None:
        reference = self.problem.references[index]
        blocks = self.search(
            lambda block: (block.good.any(axis=0) & reference.read(block.window).good.any(axis=0)).mean() > 0.02
        )
        if not blocks:
            return None
        others = [reference.read(block.window) for block in blocks]
        units = Units(others)
        return self._fit_guides(
            [(units.standardise(other), self.units.standardise(own)) for other, own in zip(others, blocks)], units
        )

    def _fit_guides(self, pairs: Sequence[tuple[np.ndarray, np.ndarray]], units: Units) -> _Guides | None:
        """From (guides, targets) that are NaN where not good; None if they share too few pixels."""
        if not pairs:
            return None
        picks = [thin(np.flatnonzero(~np.isnan(targets).all(axis=0)), 1000) for _, targets in pairs]
        spectra, targets = (
            np.hstack([pair[part].reshape(len(pair[part]), -1)[:, at] for pair, at in zip(pairs, picks)])
            for part in (0, 1)
        )
        usable = np.flatnonzero(~np.isnan(spectra).all(axis=1))
        chosen = usable[forward_selection(spectra[usable], targets, MOST_PREDICTORS)].tolist()
        examples = [
            (
                smooth_fill(guides[chosen]),
                smooth_fill(own),
                _training_pixels(~np.isnan(own).all(axis=0), ~np.isnan(guides[chosen])),
            )
            for guides, own in pairs
        ]
        if not chosen or sum(np.count_nonzero(known) for _, _, known in examples) < _FEWEST_EXAMPLES:
            return None
        return _Guides(chosen, GuideModel(examples, self._check), units)

    def _use_references(self, draft: Draft, wanted: np.ndarray, voids: np.ndarray, alive: np.ndarray) -> None:
        offers = [self._from_reference(index, draft, voids) for index in range(len(self.problem.references))]
        if not any(offers):
            return
        estimates, unexplained, residuals = zip(*filter(None, offers))
        weights = np.power(unexplained, -3)
        total = weights.sum(axis=0)
        referenced = total > 0
        draft.explained = np.min(unexplained, axis=0) < 0.7
        blend = sum(estimate * weight for estimate, weight in zip(estimates, weights)) / np.where(referenced, total, 1)
        draft.pull = np.where(referenced, draft.values - blend, 0)
        draft.values = np.where(referenced, blend, draft.values)
        draft.routes[Route.SPATIAL] &= ~referenced
        # Deep in a wide cloud a block has no good pixel, and the scene's model serves alone.
        draft.routes[Route.REFERENCED] = wanted & referenced & (alive | self.units.seen)[:, None, None]
        draft.residuals[Route.REFERENCED] = np.fmin.reduce(np.abs(residuals))

    def _from_reference(self, index: int, draft: Draft, voids: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """A reference's estimates, the share of the texture that it leaves unexplained, and its residuals."""
        if not (guides := self._memo.get(index, partial(self._reference_guides, index))):
            return None
        other = self.problem.references[index].read(draft.block.window)
        good = other.good[guides.bands]
        covered = voids & (good.sum(axis=0) > len(good) / 2)
        if not covered.any():
            return None
        values, known = smooth_fill(guides.units.standardise(other)[guides.bands]), _training_pixels(draft.known, good)
        estimate, residuals = guides.model.predict(values, draft.values, known, covered, self._check)
        # Kriging takes out smooth residuals, so only rough ones count. With no good pixel near, the scene decides.
        left, whole = _roughness(residuals), _roughness(np.where(np.isnan(residuals), np.nan, draft.values))
        unexplained = np.clip((left + 1e-6 * guides.model.unexplained) / (whole + 1e-6), 1e-3, 1e3)
        return np.where(covered, estimate, 0), np.where(covered, unexplained, np.inf), residuals


def _roughness(values: np.ndarray) -> np.ndarray:
    """The mean squared step along rows, over about 50 pixels round each pixel."""
    steps = np.full(values.shape[1:], np.nan, np.float32)
    steps[:, 2:] = np.square(values[..., 2:] - values[..., :-2]).mean(axis=0)
    return enlarge(local_means(*half_sums(steps), 3)[1], steps.shape)


def sample_size(problem: Problem) -> int:
    bands = problem.scene.shape[0]
    return cell_size(bands, 256 if bands <= 30 else 128)


def _training_pixels(target: np.ndarray, guides: np.ndarray) -> np.ndarray:
    """Where the target and all guides are good, or most guides if that leaves too little."""
    strict = target & guides.all(axis=0)
    if 4 * np.count_nonzero(strict) >= np.count_nonzero(target):
        return strict
    return target & (guides.sum(axis=0) > len(guides) / 2)
