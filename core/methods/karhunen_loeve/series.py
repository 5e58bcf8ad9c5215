"""Protasov's method on a series, whose dates are the realisations.

Every basis function is a weighted sum of the dates, so the whole reconstruction comes down to one dates-by-dates
matrix for each round. The integrals behind those matrices are taken over a lattice of pixels that fits in memory.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.estimating import Estimate, Estimator, Problem
from ...engine.options import Kind, option
from ...engine.scene import Block, Scene
from ...engine.windows import Window, cell_size
from ...errors import ScanMendError
from ...numerics.blas import product
from ...numerics.sampling import lattice, thin
from .basis import RANKS, RankOptions, coefficients, leading_axes

_MOST_VALUES = 6_000_000  # in the lattice, so that a few copies fit in memory
_SUBSPACE = 64  # a long series is first reduced to this many components, to keep one basis for each date affordable
_NEARLY_CLEAR = 0.02  # a series with less cloud has too little to test a rank with
_SETTLED = 1e-6  # the rounds stop when the mean squared change is this share of the variance
_TEST_VALUES, _FEWEST_TEST_ELEMENTS = 1_000_000, 2000  # keep the test of one rank well under a second
_TEST_ROUNDS = 3  # Protasov's iteration has all but settled by then
_STRIPS, _STRIP_SHARE = 12, 0.15  # of stand-in clouds on each date, and what they cover
_STRIP_SHIFT = 0.618  # from date to date: the golden ratio, so that strips seldom coincide
_TOO_CLOUDY = 0.7  # a date with more cloud cannot spare pixels for the test
_LONG_SERIES = 12  # dates; from here on, every other date is left whole in the test
_NO_GAIN = 0.995  # the search stops when two more ranks leave this share of the error
_SINGULAR = 1e-6  # a function with less of its energy in sight gets no weight
WHY_LEFT = "the date is wholly clouded, or the pixel is seen on no date"


@dataclass(frozen=True)
class BasisOptions(RankOptions):
    basis_from: str = option(
        Kind.CHOICE,
        "Basis from",
        "For kl: all dates, each left out of its own basis, or only the dates without cloud.",
        "all",
        choices=("all", "clear"),
        advanced=True,
    )
    rounds: int = option(
        Kind.INTEGER,
        "Rounds",
        "For kl: the most rounds of rebuilding the basis.",
        5,
        minimum=1,
        maximum=50,
        advanced=True,
    )


def basis_weights(
    gram: np.ndarray, members: np.ndarray, rank: int, factor: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the dates in the mean of the `members`, and in each function of their KL basis.

    `gram` holds the products of the dates with one another, and `factor` is a thin root of it if it is large.
    """
    mean = members / members.sum()
    if factor is None:
        centring = (np.eye(len(gram)) - mean)[members]
        variances, axes = leading_axes(centring @ gram @ centring.T, rank)
        return mean, axes @ centring / np.sqrt(variances)[:, None]
    centred = (factor - mean @ factor) * members[:, None]
    variances, axes = leading_axes(centred.T @ centred, rank)
    return mean, axes @ centred.T / variances[:, None]


def reconstruction(
    images: np.ndarray, hidden: np.ndarray, members: np.ndarray, rank: int, check: Callable[[], None]
) -> np.ndarray:
    """One round: row i weights the dates into date i's reconstruction (5). Arrays are (date, element)."""
    gram, factor, matrix = product(images, images.T), None, np.eye(len(images))
    if len(images) > _SUBSPACE:
        variances, axes = leading_axes(gram, max(_SUBSPACE, 2 * rank))
        factor = axes.T * np.sqrt(variances)
    for date in np.flatnonzero(~hidden.all(axis=1)):
        check()
        mean, weights = basis_weights(gram, members & (np.arange(len(images)) != date), rank, factor)
        functions = product(np.vstack([mean, weights]), images)
        matrix[date] = mean + coefficients(functions[1:], images[date] - functions[0], hidden[date]) @ weights
    return matrix


def iterate(
    images: np.ndarray, members: np.ndarray, rank: int, rounds: int, check: Callable[[], None]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each round's matrix, and the filled images, from (date, element) images that are NaN under cloud."""
    hidden, matrices = np.isnan(images), []
    images = np.where(hidden, _date_means(images), images)
    for _ in range(rounds):
        matrices.append(reconstruction(images, hidden, members, rank, check))
        earlier, images = images, np.where(hidden, product(matrices[-1], images), images)
        if np.sum((images - earlier) ** 2) < _SETTLED * images.var() * hidden.sum():
            break
    return matrices, images


def _date_means(images: np.ndarray) -> np.ndarray:
    """The first approximation: the mean brightness of each date's visible part."""
    seen = ~np.isnan(images)
    return (np.nansum(images, axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]


def _test_clouds(cloudy: np.ndarray) -> np.ndarray:
    """(date, element) values to hide: the clouds of one part of each date, laid over another part."""
    dates, elements = cloudy.shape
    tested = np.roll(cloudy, elements // 3, axis=1)
    if cloudy.mean() < _NEARLY_CLEAR:  # strips stand in for the clouds that a clear series lacks
        phase = np.add.outer(_STRIP_SHIFT * np.arange(dates), np.linspace(0, _STRIPS, elements))
        tested |= phase % 1 < _STRIP_SHARE
    tested &= ~cloudy & (cloudy.mean(axis=1, keepdims=True) < _TOO_CLOUDY)
    if dates >= _LONG_SERIES:
        tested[::2] = False
    return tested


def cross_validated_rank(images: np.ndarray, members: np.ndarray, rounds: int, check: Callable[[], None]) -> int:
    """Raises the rank while the error under test clouds falls."""
    elements = max(_TEST_VALUES // len(images), _FEWEST_TEST_ELEMENTS)
    images = images[:, thin(np.arange(images.shape[1]), elements)]
    cloudy = np.isnan(images)
    tested = _test_clouds(cloudy)
    # The test must not spoil a basis that real clouds do not.
    whole = np.where(cloudy, _date_means(images), images) if cloudy[members].mean() < _NEARLY_CLEAR else None
    errors: list[float] = []
    for rank in (each for each in RANKS if each < members.sum()):
        if whole is not None:
            filled = product(reconstruction(whole, tested | cloudy, members, rank, check), whole)
        else:
            _, filled = iterate(np.where(tested, np.nan, images), members, rank, min(rounds, _TEST_ROUNDS), check)
        errors.append(float(np.sum((filled - images)[tested] ** 2)))
        if len(errors) > 2 and min(errors[-2:]) > _NO_GAIN * min(errors[:-2]):
            break
    return RANKS[int(np.argmin(errors))]


def _basis_members(images: np.ndarray, only_clear: bool) -> np.ndarray:
    """Which of the (date, element) images the basis is made from."""
    if only_clear:
        members, fewest = ~np.isnan(images).any(axis=1), 2
        found, remedy = "are free of cloud", "set basis-from to all"
    else:
        members, fewest = np.ones(len(images), bool), 3  # one more, since each is left out of its own basis
        found, remedy = "have any clear pixel", "add dates"
    if members.sum() < fewest:
        raise ScanMendError(f"Only {members.sum()} dates {found}, which is too few for a basis; {remedy}.")
    return members


class ProtasovSeries(Estimator):
    """Under cloud, a date is  f = μ + Σₖ xₖ φₖ  (5), with x fitted to its visible part (7).

    μ and φ are the mean and the Karhunen–Loève basis of the other dates, as the round before filled them.
    The scene is (date × band, row, column), and a date's bands together are one realisation.
    """

    why_left = WHY_LEFT

    def __init__(self, problem: Problem, depth: int, options: BasisOptions) -> None:
        super().__init__(problem, options)
        bands, rows, columns = problem.scene.shape
        values, _ = lattice(problem.scene, _MOST_VALUES // bands, problem.job)
        sample = values[0].astype(float)
        images = self._centred_images(sample, depth)
        self._start = _date_means(images)

        only_clear, check = options.basis_from == "clear", problem.job.check
        self._members = _basis_members(images, only_clear)
        rounds = 1 if only_clear else options.rounds
        self.rank = min(options.rank, self._members.sum() - 1)
        if not self.rank:
            self.rank = cross_validated_rank(images, self._members, rounds, check)
        self.rounds, filled = iterate(images, self._members, self.rank, rounds, check)
        gram = filled @ filled.T * rows * columns / sample.shape[1]
        self._basis = np.vstack(basis_weights(gram, self._members, self.rank))
        self.basis_size = len(self._basis) - 1

    def _centred_images(self, sample: np.ndarray, depth: int) -> np.ndarray:
        """(date, element) from a (date × band, pixel) sample, without the dates and elements that show nothing."""
        dates = len(sample) // depth
        hidden = np.isnan(sample).reshape(dates, -1)
        self._dates = np.flatnonzero(~hidden.all(axis=1))
        # Taking off each band's mean changes no equation, and keeps the Gram matrix well conditioned.
        means = _date_means(sample).reshape(dates, depth, 1, 1)
        self._level = means[self._dates].mean(axis=0) if len(self._dates) else np.zeros((depth, 1, 1))
        centred = sample.reshape(dates, depth, -1) - self._level[..., 0]
        return centred.reshape(dates, -1)[self._dates][:, ~hidden.all(axis=0)]

    def _filled(self, block: Block) -> np.ndarray:
        """(date, band, row, column) less the level, for the dates that show anything; NaN where no date does."""
        values = block.floats(float).reshape(-1, len(self._level), *block.window.shape)[self._dates] - self._level
        hidden = np.isnan(values)
        values = np.where(hidden, self._start[..., None, None], values)
        for matrix in self.rounds:
            values = np.where(hidden, product(matrix, values.reshape(len(values), -1)).reshape(values.shape), values)
        return np.where(hidden[self._members].all(axis=0), np.nan, values)

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate = Estimate.blank(block)
        estimate.values.reshape(-1, len(self._level), *area.shape)[self._dates] = self._filled(block) + self._level
        return estimate

    def basis(self, block: Block) -> np.ndarray:
        """(function, band, row, column): the mean first, then the basis."""
        functions = np.tensordot(self._basis, self._filled(block), 1)
        functions[0] += self._level
        return functions


class SavedBasisSeries(Estimator):
    """Fills images as  f = μ + Σₖ xₖ φₖ  (5) from a basis made earlier, which is a scene of μ and then each φₖ."""

    why_left = "the date is wholly clouded, or the basis has no value there"

    def __init__(self, problem: Problem, depth: int, basis: Scene, rank: int) -> None:
        super().__init__(problem, None)
        self._basis, self._depth = basis, depth
        functions = basis.shape[0] // depth - 1
        self.rank = min(rank, functions) if rank else functions
        self.cell = cell_size(problem.scene.shape[0] + basis.shape[0])

        dates = problem.scene.shape[0] // depth
        systems = np.zeros((dates, self.rank, self.rank + 1))
        problem.job.stream(self._integrals, Window.whole(basis.shape).split(self.cell), systems.__iadd__)
        self._weights = np.full((dates, self.rank + 1), np.nan)
        self._weights[:, 0] = 1
        for date, system in enumerate(systems):
            if system.any():
                self._weights[date, 1:] = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=_SINGULAR)[0]

    def _integrals(self, window: Window) -> np.ndarray:
        """For each date, this window's part of I − A and b, side by side (7)."""
        functions = self._functions(window)
        mean, basis = functions[0], functions[1:]
        systems = []
        for anomaly in self.problem.scene.read(window).floats(float).reshape(-1, len(mean)) - mean:
            visible = np.vstack([basis, anomaly])[:, ~np.isnan(anomaly)]
            systems.append(visible[:-1] @ visible.T)
        return np.array(systems)

    def _functions(self, window: Window) -> np.ndarray:
        return self._basis.read(window).floats(float)[: (self.rank + 1) * self._depth].reshape(self.rank + 1, -1)

    def estimate(self, block: Block, area: Window) -> Estimate:
        return Estimate((self._weights @ self._functions(area)).reshape(block.values.shape))
