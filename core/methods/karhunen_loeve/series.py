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

_MOST_VALUES = 6_000_000
_SUBSPACE = 64  # a long series is first reduced to this many components, to keep one basis for each date affordable
_NEARLY_CLEAR = 0.02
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
    centring = (np.eye(len(gram)) - mean)[members] if factor is None else None
    if centring is not None:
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
        if np.sum((images - earlier) ** 2) < 1e-6 * images.var() * hidden.sum():
            break
    return matrices, images


def _date_means(images: np.ndarray) -> np.ndarray:
    """The first approximation: the mean brightness of each date's visible part."""
    seen = ~np.isnan(images)
    return (np.nansum(images, axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]


def cross_validated_rank(images: np.ndarray, members: np.ndarray, rounds: int, check: Callable[[], None]) -> int:
    """Lays the clouds of one part of each date over another part, and raises the rank while that error falls."""
    images = images[:, thin(np.arange(images.shape[1]), max(1_000_000 // len(images), 2000))]
    cloudy = np.isnan(images)
    tested = np.roll(cloudy, images.shape[1] // 3, axis=1)
    if cloudy.mean() < _NEARLY_CLEAR:  # strips stand in for the clouds that a clear series lacks
        tested |= np.add.outer(0.618 * np.arange(len(images)), np.linspace(0, 12, images.shape[1])) % 1 < 0.15
    tested &= ~cloudy & (cloudy.mean(axis=1, keepdims=True) < 0.7)
    tested[np.arange(len(images)) % 2 == 0] &= len(images) < 12
    # The test must not spoil a basis that real clouds do not.
    whole = np.where(cloudy, _date_means(images), images) if cloudy[members].mean() < _NEARLY_CLEAR else None
    errors: dict[int, float] = {}
    for rank in (each for each in RANKS if each < members.sum()):
        if whole is not None:
            filled = product(reconstruction(whole, tested | cloudy, members, rank, check), whole)
        else:
            filled = iterate(np.where(tested, np.nan, images), members, rank, min(rounds, 3), check)[1]
        errors[rank] = float(np.sum((filled - images)[tested] ** 2))
        if len(errors) > 2 and min(list(errors.values())[-2:]) > 0.995 * min(list(errors.values())[:-2]):
            break
    return min(errors, key=errors.__getitem__)


class ProtasovSeries(Estimator):
    why_left = WHY_LEFT

    def __init__(self, problem: Problem, depth: int, options: BasisOptions) -> None:
        super().__init__(problem, options)
        bands, rows, columns = problem.scene.shape
        sample = lattice(problem.scene, _MOST_VALUES // bands, problem.job)[0][0].astype(float)
        self._means = _date_means(sample).reshape(-1, depth, 1, 1)
        images = sample.reshape(bands // depth, -1)
        self._dates = np.flatnonzero(~np.isnan(images).all(axis=1))
        seen = ~np.isnan(images).all(axis=0)
        # Taking off each band's mean changes no equation, and keeps the Gram matrix well conditioned.
        self._level = self._means[self._dates].mean(axis=0) if len(self._dates) else np.zeros((depth, 1, 1))
        images = (sample.reshape(-1, depth, sample.shape[1]) - self._level[..., 0]).reshape(images.shape)[self._dates][
            :, seen
        ]
        self._start = _date_means(images)
        clear = options.basis_from == "clear"
        self._members = ~np.isnan(images).any(axis=1) if clear else np.ones(len(images), bool)
        if self._members.sum() < 3 - clear:
            found, remedy = (
                ("are free of cloud", "set basis-from to all") if clear else ("have any clear pixel", "add dates")
            )
            raise ScanMendError(f"Only {self._members.sum()} dates {found}, which is too few for a basis; {remedy}.")
        rounds = 1 if clear else options.rounds
        self.rank = min(options.rank, self._members.sum() - 1) or cross_validated_rank(
            images, self._members, rounds, problem.job.check
        )
        self.rounds, filled = iterate(images, self._members, self.rank, rounds, problem.job.check)
        self._basis = np.vstack(
            basis_weights(filled @ filled.T * rows * columns / sample.shape[1], self._members, self.rank)
        )
        self.basis_size = len(self._basis) - 1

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
    """Fills images from a basis made earlier, which is a scene of the mean and the functions."""

    why_left = "the date is wholly clouded, or the basis has no value there"

    def __init__(self, problem: Problem, depth: int, basis: Scene, rank: int) -> None:
        super().__init__(problem, None)
        self._basis, self._depth, self.rank = basis, depth, min(rank or basis.shape[0], basis.shape[0] // depth - 1)
        self.cell = cell_size(problem.scene.shape[0] + basis.shape[0])

        def integrals(window: Window) -> np.ndarray:
            """For each date, I − A and b side by side (7)."""
            functions = self._functions(window)
            anomalies = problem.scene.read(window).floats(float).reshape(-1, functions.shape[1]) - functions[0]
            visible = (np.vstack([functions[1:], each])[:, ~np.isnan(each)] for each in anomalies)
            return np.array([each[:-1] @ each.T for each in visible])

        sums = np.zeros((problem.scene.shape[0] // depth, self.rank, self.rank + 1))
        problem.job.stream(integrals, Window.whole(basis.shape).split(self.cell), sums.__iadd__)
        solved = [
            np.linalg.lstsq(each[:, :-1], each[:, -1], rcond=1e-6)[0] if each.any() else np.full(self.rank, np.nan)
            for each in sums
        ]
        self._weights = np.column_stack([np.ones(len(sums)), solved])

    def _functions(self, window: Window) -> np.ndarray:
        return self._basis.read(window).floats(float)[: (self.rank + 1) * self._depth].reshape(self.rank + 1, -1)

    def estimate(self, block: Block, area: Window) -> Estimate:
        return Estimate((self._weights @ self._functions(area)).reshape(block.values.shape))
