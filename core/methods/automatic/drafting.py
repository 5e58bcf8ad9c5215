"""The first estimate of every bad pixel of a block, each by the route that suits what is known round it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...engine.estimating import Problem
from ...engine.jobs import Memo
from ...engine.scene import Block
from ...engine.windows import Window
from ...learning.predictors import available_predictors
from ...numerics.gaps import dilate, halve, smooth_fill
from ...stats.kriging import DEEP, LINEAR, krige_narrow
from .coupling import couple
from .draft import Draft, Route, Units
from .guides import LEAST_SHARED, Guides, Pair, find_samples, fit_guides, is_large, mostly_good, training_pixels
from .references import References
from .voids import WideVoids

MOST_GUIDED_BANDS = 12  # in one block; each costs a network, and coupling does as well when there are many bands
_HEAVY_LOSS = 0.2  # of a block; among more damaged bands than that, only those that lost this much are regressed
_FEW_SPECKS = 0.01  # of a block
_RIM = 16  # round an area with voids, pixels are drafted too: kriging's margin, and the correction's window
_FRINGE = 2  # this near to a void, a regression's window is not whole
_FEWEST_GOOD = 16  # pixels of a band that has lost most of a block; fewer give neither its level nor its spread
_STRANGEST = 20**2  # the novelty beyond which a regression is a guess: twenty spreads from all that it has seen


class Drafter:
    def __init__(self, problem: Problem, damaged: Sequence[Block], reach: int) -> None:
        self.problem, self.units = problem, _units(problem, damaged)
        self._references = References(problem, self.units)
        self.wide = WideVoids(problem, self.units, reach)
        self._memo, self._check = Memo(), problem.job.check

    def draft(
        self,
        block: Block,
        area: Window,
        fill_voids: bool = True,
        referenced: bool = True,
        hidden: np.ndarray | None = None,
    ) -> Draft:
        """Estimates are complete within `area`. A void is a pixel that is good in no band.

        In a trial, `hidden` is the (row, column) mask of the pixels whose errors count.
        """
        wanted = np.zeros(block.bad.shape, bool)
        wanted[list(self.problem.bands)] = block.bad[list(self.problem.bands)]
        inside = np.zeros(block.window.shape, bool)
        inside[area.within(block.window)] = True
        known = block.good.any(axis=0)
        voids = wanted.any(axis=0) & ~known & fill_voids
        if (voids & inside).any():
            inside = dilate(inside, _RIM)
        voids &= inside
        draft = Draft(block, self.units.standardise(block), known)
        alive = block.good.any(axis=(1, 2))
        draft.values[~alive] = 0
        credible = np.array([_shows_enough(good, bad) for good, bad in zip(block.good, block.bad)])
        if (~block.good & known)[alive].any() or (wanted & known).any():
            regressed = self._fill_from_other_bands(draft, wanted & (known & inside), alive)
            draft.routes[Route.COUPLED][~credible] = False
            credible[regressed] = True
        if voids.any():
            draft.routes[Route.SPATIAL] = wanted & voids
            draft.routes[Route.SPATIAL][~credible] = False
            self._fill_voids(draft, wanted, voids, credible if referenced else None, hidden)
        return draft

    def _fill_voids(
        self,
        draft: Draft,
        wanted: np.ndarray,
        voids: np.ndarray,
        credible: np.ndarray | None,
        hidden: np.ndarray | None,
    ) -> None:
        """References serve the `credible` bands, if any are given."""
        wide = draft.settled = self.wide.among(draft.known, voids)
        krige_narrow(draft.values, draft.known, voids & ~wide, self._check, LINEAR)
        if wide.any():
            draft.values[:, wide] = smooth_fill(np.where(draft.known, draft.values, np.nan))[:, wide]
        waiting = wide if hidden is None else wide & hidden
        if credible is not None and self.problem.references:
            modelled = self.wide.fill_from_second_model(draft, waiting) if waiting.any() else waiting
            if (rest := voids & ~(wide if modelled.any() else modelled)).any():
                self._references.improve(draft, wanted, rest, credible, hidden)
            waiting = waiting & ~modelled
        self.wide.fill(draft, waiting & draft.routes[Route.SPATIAL].any(axis=0))

    def _fill_from_other_bands(self, draft: Draft, wanted: np.ndarray, alive: np.ndarray) -> list[int]:
        """By regression where it can be, else by coupling. Returns the bands that regression served."""
        good, plans = draft.block.good, self._plans(draft, wanted)
        guided = np.zeros(wanted.shape, bool)
        for band, plan in plans.items():
            guided[band] = wanted[band] & mostly_good(good[plan.bands])

        holed = set(np.flatnonzero((~good & draft.known).any(axis=(1, 2)) & alive).tolist())
        guides_are_holed = any(holed.intersection(plan.bands) for plan in plans.values())
        if guides_are_holed or not holed.issubset(plans) or (wanted & ~guided).any():
            draft.values = smooth_fill(draft.values) if plans else _roughly_filled(draft, self._check)
            couple(draft.values, good, self._check)
        elif not draft.known.all():
            draft.values = smooth_fill(draft.values)

        draft.routes = {Route.GUIDED: guided, Route.COUPLED: wanted & ~guided}
        draft.residuals[Route.GUIDED] = {}
        for band, plan in plans.items():
            known = training_pixels(good[band], good[plan.bands])
            guides, target = draft.values[plan.bands], draft.values[[band]]
            prediction = plan.model.predict(guides, target, known, guided[band], self._check)
            np.copyto(draft.values[band], prediction.values[0], where=guided[band])
            draft.residuals[Route.GUIDED][band] = prediction.residuals[0]
            draft.optimism[band] = plan.model.optimism
            self._weigh_far_pixels(draft, band, plan)
        return list(plans)

    def _weigh_far_pixels(self, draft: Draft, band: int, plan: Guides) -> None:
        """Far from a band's good pixels, nothing checks a regression. On strange ground it is doubted, or left out."""
        guided = draft.routes[Route.GUIDED][band]
        far = guided & ~dilate(draft.block.good[band], DEEP)
        if far.any():
            novelty = plan.model.features.novelty(draft.values[plan.bands][:, guided])
            draft.doubts[band] = np.zeros(far.shape, np.float32)
            draft.doubts[band][guided] = plan.model.doubt * (1 + novelty)
            guided[guided.copy()] = (novelty <= _STRANGEST) | ~far[guided]

    def _plans(self, draft: Draft, wanted: np.ndarray) -> dict[int, Guides]:
        """The bands to regress, the most damaged first, each with its guides."""
        counts = np.array([np.count_nonzero(band) for band in wanted])
        many = np.count_nonzero(counts) > MOST_GUIDED_BANDS
        candidates = np.flatnonzero(counts > (_HEAVY_LOSS * draft.known.size if many else 0))
        candidates = candidates[np.argsort(-counts[candidates], kind="stable")]
        fringe = dilate(~draft.known, _FRINGE)
        plans = {}
        for band in candidates[:MOST_GUIDED_BANDS].tolist():
            if np.count_nonzero(wanted[band] & fringe) > counts[band] / 2:
                continue
            if is_large(self.problem) and _is_speckled(wanted[band]):
                continue
            if not (available := tuple(available_predictors(draft.block, band))):
                continue
            if plan := self._memo.get((band, available), partial(self._fit_band, band, list(available))):
                plans[band] = plan
            else:
                draft.unguided.append(band)
        return plans

    def _fit_band(self, band: int, available: list[int]) -> Guides | None:
        def overlaps(block: Block) -> bool:
            return (block.good[band] & block.good[available].any(axis=0)).mean() > LEAST_SHARED

        samples = map(self.units.standardise, find_samples(self.problem, overlaps))
        guides = fit_guides([Pair(values[available], values[[band]]) for values in samples], self._check)
        return guides and replace(guides, bands=[available[each] for each in guides.bands])


def _units(problem: Problem, samples: Sequence[Block]) -> Units:
    """A band with few good pixels may have none in the samples, and is then looked for elsewhere."""
    units = Units(samples)
    unseen = [band for band in problem.bands if not units.seen[band]]
    if unseen and (more := find_samples(problem, lambda block: block.good[unseen].any())):
        return Units([*samples, *more])
    return units


def _is_speckled(lost: np.ndarray) -> bool:
    """Whether few pixels are lost, mostly alone. Coupling then errs up to half more, for a tenth of the cost."""
    count = np.count_nonzero(lost)
    if count > _FEW_SPECKS * lost.size:
        return False
    touching = np.count_nonzero(lost[1:] & lost[:-1]) + np.count_nonzero(lost[:, 1:] & lost[:, :-1])
    return touching < count / 2


def _shows_enough(good: np.ndarray, bad: np.ndarray) -> bool:
    count = np.count_nonzero(good)
    return count >= _FEWEST_GOOD or count > np.count_nonzero(bad)


def _roughly_filled(draft: Draft, check: Callable[[], None]) -> np.ndarray:
    """A start for coupling: each hole that other bands cover takes a smooth fill of half the resolution."""
    for values in draft.values:
        check()
        missing = np.isnan(values)
        rows, columns = np.divmod(np.flatnonzero(missing & draft.known), values.shape[1])
        if len(rows):
            counts = halve((~missing).view(np.uint8))
            coarse = halve(np.where(missing, 0, values)) / np.where(counts, counts, np.float32(np.nan))
            values[rows, columns] = smooth_fill(coarse[None])[0, rows >> 1, columns >> 1]
    return draft.values
