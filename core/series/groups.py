"""One model for a group of variables: the mixture for each pixel, and fields from coarse to fine round it.

A field is solved once on the survey's lattice, which reaches across the widest cloud. Each tile starts from that
solution, and so needs only a few iterations of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..engine.windows import Window
from ..numerics.gaps import box_sum, enlarge, smooth_fill
from ..numerics.sampling import thin
from .field import Field, Stencil, Steps, StepSample
from .kinds import kind_centres, nearness
from .mixture import Check, Expectation, Mixture, expect, first_covariance, fitted, improved, sorted_moments, together
from .seasons import Calendar, typical_gap
from .survey import Survey

_MOST_VARIABLES = 100  # in one model; the work for a pixel grows as the cube of its hidden values
_PART_DATES, _CONTEXT_DATES = 56, 4  # a longer series is cut into parts, each of which sees a little of the next
_KIND_VARIABLES, _MOST_KINDS = 200, 16  # kinds × variables: the fewer the dates, the more the kinds matter
_START_VARIABLES, _MOST_STARTS = 30, 3  # and the more their chance starts do, so several fits are averaged
_FIT_VALUES, _FEWEST_FIT_PIXELS = 150_000, 6000  # for the mixture
_FIT_STEPS = 10_000  # for each stencil; more gained nothing on real series
_ROUNDS, _STEP_ROUNDS = 2, 5  # of EM at a time; the steps of a final model gain from more
_KIND_ROUNDS_VARIABLES, _MOST_MORE_ROUNDS = 30, 6  # a mixture of few variables can afford so many times more
# Before any data, a band's dates correlate by a lasting share, and by one that fades over a few gaps.
_LASTING, _FADING, _FADING_GAPS = 0.5, 0.4, 3
# Plain steps, longer ones that average the rim's noise, and curvature, which continues a slope of haze.
_STEP = Stencil(1, (1, -1), 1.0)
_LATTICE_STENCILS = (_STEP, Stencil(4, (1, -1), 0.15), Stencil(2, (1, -2, 1), 0.5))
_TILE_KAPPA, _TILE_ITERATIONS = 0.05, 4  # a tile only mends what lies between the points of the level above
_LEEWAY, _LEEWAY_AT_RIM = 2, 8  # the mixture's standard errors by which a field may move it; this costs no accuracy
_MIDDLE_SPACING, _MIDDLE_ITERATIONS = 4, 12  # a tile is first solved at this spacing, if the lattice is wider


@dataclass(frozen=True)
class Reach:
    """How far the fields carry a date's own departure."""

    kappa: float
    iterations: int  # on the lattice


# Haze and weather reach far, and the changes of farmland end at the next hedge. Each κ was best on such a real series.
FAR, NEAR = Reach(0.005, 60), Reach(0.3, 12)


@dataclass(frozen=True)
class Group:
    variables: np.ndarray  # of the survey
    own: np.ndarray  # (variable,); False for those that are only context, and that another group fills
    prior: np.ndarray  # (variable, variable) correlations
    same_date: np.ndarray  # (variable, variable)


def make_groups(variables: np.ndarray, survey: Survey, calendar: Calendar) -> list[Group]:
    """All bands together if they fit in one model; else a few bands at a time; else one band, in parts."""
    dates, layers = np.divmod(survey.bands, calendar.depth)
    days = calendar.days_of(survey.bands)
    gap = typical_gap(days[variables])

    def group(members: np.ndarray, own: np.ndarray) -> Group:
        apart = np.abs(np.subtract.outer(days[members], days[members])) / gap
        prior = np.equal.outer(layers[members], layers[members]) * (_LASTING + _FADING * np.exp(-apart / _FADING_GAPS))
        np.fill_diagonal(prior, 1)
        return Group(members, np.isin(members, own), prior, np.equal.outer(dates[members], dates[members]))

    present, counts = np.unique(layers[variables], return_counts=True)
    together = max(_MOST_VARIABLES // counts.max(), 1)
    groups = []
    for chosen in np.array_split(present, -(-len(present) // together)):
        members = variables[np.isin(layers[variables], chosen)]
        parts = 1 if len(members) <= _MOST_VARIABLES else -(-len(members) // _PART_DATES)
        for part in np.array_split(np.arange(len(members)), parts):
            groups.append(
                group(members[max(part[0] - _CONTEXT_DATES, 0) : part[-1] + 1 + _CONTEXT_DATES], members[part])
            )
    return groups


@dataclass(frozen=True)
class Solution:
    """Standardised (variable, row, column) arrays."""

    hidden: np.ndarray
    expected: np.ndarray  # by the mixture, and as seen where not hidden
    variance: np.ndarray  # of that
    change: np.ndarray  # what the fields add; 0 where not hidden
    distance: np.ndarray  # in pixels, to the variable's nearest good one


def _solution(expected: Expectation, change: np.ndarray, hidden: np.ndarray, distance: np.ndarray) -> Solution:
    """A field may not overrule a mixture that is sure, or it would carry the land's change into a river."""
    limit = np.sqrt(expected.variance)
    limit *= _LEEWAY + _LEEWAY_AT_RIM / np.maximum(distance, 1)
    return Solution(hidden, expected.values, expected.variance, np.maximum(np.minimum(change, limit), -limit), distance)


def _distances(hidden: np.ndarray) -> np.ndarray:
    """In king's moves. A variable with no good pixel is as far from one as the image is long."""
    distance = np.full(hidden.shape, max(hidden.shape[1:]), np.float32)
    for index, mask in enumerate(hidden):
        if index and np.array_equal(mask, hidden[index - 1]):
            distance[index] = distance[index - 1]
        elif not mask.all():
            distance[index] = ndimage.distance_transform_cdt(mask)
    return distance


def _continued(change: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """A change smoothed a little, and carried on beyond the pixels that it was solved for."""
    means = box_sum(change) / np.maximum(box_sum(solved.astype(np.float32)), 1)
    return smooth_fill(np.where(solved, means, np.float32(np.nan)))


def _first_mixtures(sample: np.ndarray, prior: np.ndarray, check: Check) -> list[Mixture]:
    single = Mixture(np.ones(1), np.zeros((1, len(prior))), first_covariance(sample, prior)[None])
    filled = expect(improved(single, sample, prior, _ROUNDS, check), sample, check).values
    kinds, mixtures = int(np.clip(_KIND_VARIABLES // len(prior), 1, _MOST_KINDS)), []
    for seed in range(int(np.clip(_START_VARIABLES // len(prior), 1, _MOST_STARTS))):
        labels = nearness(kind_centres(filled, kinds, seed), filled).argmax(axis=0)
        mixtures.append(fitted(sorted_moments(filled, labels, kinds), prior))
    return mixtures


def _informative(steps: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of the columns that are not all NaN."""
    return thin(np.flatnonzero(~np.isnan(steps).all(axis=0)), most)


def _step_sample(stencil: Stencil, values: np.ndarray, expected: np.ndarray) -> StepSample:
    places = stencil.places(values.shape)
    places = places[~np.isnan(values).all(axis=0).ravel()[places].any(axis=1)]
    points = places[thin(np.arange(len(places)), _FIT_STEPS)].T
    seen, guessed = values.reshape(len(values), -1), expected.reshape(len(values), -1)
    steps = sum(coefficient * seen[:, point] for coefficient, point in zip(stencil.coefficients, points))
    return StepSample(np.asarray(steps), guessed[:, points].mean(axis=1))


class GroupModel:
    def __init__(
        self,
        group: Group,
        survey: Survey,
        ground: np.ndarray,
        check: Check,
        withheld: np.ndarray | None = None,
        earlier: GroupModel | None = None,
        reach: Reach | None = FAR,
    ) -> None:
        """Learns from the lattice without its `withheld` values, going on from an `earlier` model if there is one.

        With no `reach` there are no fields.
        """
        self.group, self._survey, self._check = group, survey, check
        values, self._ground = survey.values[group.variables], ground
        if withheld is not None:
            values[withheld] = np.nan
        # A first model that no other will go on from needs as many rounds as the two together.
        rounds = _ROUNDS if earlier or withheld is not None else 2 * _ROUNDS
        flat = values.reshape(len(values), -1)
        sample = flat[:, _informative(flat, max(_FIT_VALUES // len(flat), _FEWEST_FIT_PIXELS))]
        # Many kinds would stay where the trial's clouds had left them, so those start afresh.
        resumed = earlier is not None and len(earlier._mixtures) == 1
        starts = earlier._mixtures if earlier and resumed else _first_mixtures(sample, group.prior, check)
        more = int(np.clip(_KIND_ROUNDS_VARIABLES // len(flat), 1, _MOST_MORE_ROUNDS))
        self._mixtures: list[Mixture] = [improved(each, sample, group.prior, rounds * more, check) for each in starts]
        self.mixture = together(self._mixtures)
        self.pooled = self.mixture.pooled()
        expectation, hidden = self._expect(values), np.isnan(values)
        self._distance = survey.spacing * _distances(hidden)
        self.lattice = Solution(hidden, expectation.values, expectation.variance, np.zeros_like(values), self._distance)

        self._steps: dict[Stencil | None, Steps] = {}  # under None, those between true neighbours
        self.reach: Reach | None = None
        if reach:
            for key, steps in self._step_samples(values, expectation.values).items():
                start = earlier._steps.get(key) if earlier else None
                start = start or Steps.first(key or _STEP, steps, group.prior)
                self._steps[key] = start.improved(
                    steps, group.prior, _ROUNDS if withheld is not None else _STEP_ROUNDS, check
                )
            self.relax(reach)

    def keep_only_for_tiles(self) -> None:
        """Drops all that `solve` does not need, since a long series has hundreds of models."""
        self._steps = {key: steps for key, steps in self._steps.items() if key in (_STEP, None)}
        del self.lattice

    def relax(self, reach: Reach) -> None:
        """Solves the field on the lattice."""
        known, field = self.lattice, self._field(_LATTICE_STENCILS, reach.kappa, reach.iterations)
        change = field.relax(known.expected, known.hidden, self._ground, self._check)
        self.lattice = _solution(Expectation(known.expected, known.variance), change, known.hidden, known.distance)
        self.reach = reach
        if self._survey.spacing > 1:
            self._wide_change = _continued(self.lattice.change, known.hidden & self._ground)

    def _step_samples(self, values: np.ndarray, expected: np.ndarray) -> dict[Stencil | None, StepSample]:
        """For those stencils that fit on the lattice."""
        samples: dict[Stencil | None, StepSample] = {
            stencil: _step_sample(stencil, values, expected) for stencil in _LATTICE_STENCILS
        }
        if self._survey.spacing > 1:
            steps = (self._survey.beside[self.group.variables] - values).reshape(len(values), -1)
            chosen = _informative(steps, _FIT_STEPS)
            samples[None] = StepSample(steps[:, chosen], expected.reshape(steps.shape)[:, chosen])
        return {key: sample for key, sample in samples.items() if sample.steps.size}

    def _field(self, keys: tuple[Stencil | None, ...], kappa: float, iterations: int) -> Field:
        steps = [self._steps[key] for key in keys if key in self._steps]
        return Field(steps, (kappa * self.pooled.precisions[0]).astype(np.float32), self.group.same_date, iterations)

    def _expect(self, values: np.ndarray) -> Expectation:
        """The mixture's means and variances. A pixel that no date shows starts from its neighbours instead."""
        expectation = expect(self.mixture, values.reshape(len(values), -1), self._check)
        expected, unseen = expectation.values.reshape(values.shape), np.isnan(values).all(axis=0)
        if unseen.any() and not unseen.all():
            expected = smooth_fill(np.where(unseen, np.float32(np.nan), expected))
        return Expectation(expected, expectation.variance.reshape(values.shape))

    def solve(self, values: np.ndarray, window: Window, ground: np.ndarray, halo: int) -> Solution:
        """For the group's `values` in a tile and its halo, when the lattice is coarser than the pixels."""
        hidden, expectation = np.isnan(values), self._expect(values)
        change = np.zeros_like(values)
        if self.reach:
            kappa = max(self.reach.kappa, _TILE_KAPPA)
            change += self._survey.interpolated(self._wide_change, window) * hidden
            if self._survey.spacing > _MIDDLE_SPACING and min(window.shape) > 1:
                change += self._middle_change(expectation.values + change, hidden, ground, kappa) * hidden
            field = self._field((None,), kappa, _TILE_ITERATIONS)
            change += field.relax(expectation.values + change, hidden, ground, self._check)
        near = _distances(hidden)
        far = np.maximum(self._survey.interpolated(self._distance, window) - self._survey.spacing / 2, halo)
        return _solution(expectation, change, hidden, np.where(near <= halo, near, far))

    def _middle_change(self, anchor: np.ndarray, hidden: np.ndarray, ground: np.ndarray, kappa: float) -> np.ndarray:
        points = np.s_[..., 1::_MIDDLE_SPACING, 1::_MIDDLE_SPACING]
        field = self._field((_STEP,), kappa, _MIDDLE_ITERATIONS)
        change = field.relax(anchor[points], hidden[points], ground[points], self._check)
        change = np.pad(_continued(change, hidden[points] & ground[points]), ((0, 0), (0, 1), (0, 1)), "edge")
        return enlarge(enlarge(change, (2 * change.shape[1], 2 * change.shape[2])), hidden.shape)
