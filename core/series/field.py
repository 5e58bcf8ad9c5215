"""What its neighbours say about a clouded pixel.

With x the values of a pixel on all dates and m what the mixture expects of them, the clouded values minimise

    Σ (D x)ᵀ Sₖ (D x)  +  κ Σ (x − m)ᵀ Q (x − m)

where D is a step between near pixels, such as xₚ − x_q, and Sₖ is the precision of such steps on that kind of ground.
The first sum copies edges and texture from the other dates, and carries a date's own departure inward from the cloud's
rim, so there is no seam. The second lets that departure fade over about 1 / √κ pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.blas import product
from ..numerics.solving import conjugate_gradients
from .kinds import kind_centres, nearness
from .mixture import Check, Mixture, Moments, first_covariance, fitted, moments

_KINDS = 6  # of ground; more were no better on real series
_POOLED_STEPS = 12.0  # for each variable: the weight of all kinds' steps against one kind's own


@dataclass(frozen=True)
class Stencil:
    """A difference between pixels in a line, down or across."""

    lag: int  # pixels from one to the next
    coefficients: tuple[int, ...]
    weight: float  # of these differences in the sum

    def places(self, shape: tuple[int, ...]) -> np.ndarray:
        """(place, point): the flat indices of the stencil's points, wherever it fits in an image."""
        index = np.arange(shape[-2] * shape[-1], dtype=np.int32).reshape(shape[-2:])
        offsets = self.lag * np.arange(len(self.coefficients), dtype=np.int32)
        down = index[: -offsets[-1]].reshape(-1, 1) + offsets * np.int32(shape[-1])
        across = index[:, : -offsets[-1]].reshape(-1, 1) + offsets
        return np.vstack([down, across])


@dataclass(frozen=True)
class StepSample:
    """Arrays of (variable, place)."""

    steps: np.ndarray  # NaN under cloud
    ground: np.ndarray  # a first guess at the mean of the stencil's points


@dataclass(frozen=True)
class Steps:
    """How the dates vary together in a stencil's differences."""

    stencil: Stencil
    centres: np.ndarray  # (kind, variable); a step's kind is the centre nearest the mean of its points
    model: Mixture  # with means of 0

    @classmethod
    def first(cls, stencil: Stencil, sample: StepSample, prior: np.ndarray) -> Steps:
        covariances = np.repeat(first_covariance(sample.steps, prior)[None], _KINDS, axis=0)
        model = Mixture(np.full(_KINDS, 1 / _KINDS), np.zeros((_KINDS, len(prior))), covariances)
        return cls(stencil, kind_centres(sample.ground, _KINDS, seed=stencil.lag), model)

    def improved(self, sample: StepSample, prior: np.ndarray, rounds: int, check: Check) -> Steps:
        """After some rounds of EM."""
        labels, model = nearness(self.centres, sample.ground).argmax(axis=0), self.model
        for _ in range(rounds):
            sums = [moments(model.only(kind), sample.steps[:, labels == kind], check) for kind in range(_KINDS)]
            pixels = np.concatenate([each.pixels for each in sums])
            products = np.concatenate([each.products for each in sums])
            model = fitted(Moments(pixels, model.means, products), prior, _POOLED_STEPS)
        return Steps(self.stencil, self.centres, model)

    @cached_property
    def precisions(self) -> np.ndarray:
        """S times the stencil's weight: (kind, variable, variable)."""
        return (self.stencil.weight * np.linalg.inv(self.model.covariances)).astype(np.float32)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """(variable, variable): how firmly its steps hold one pixel, on average ground."""
        return 2 * np.sum(np.square(self.stencil.coefficients)) * np.tensordot(self.model.shares, self.precisions, 1)


class _Links:
    """The steps of one stencil that have something to solve for, sorted by kind."""

    def __init__(self, steps: Steps, values: np.ndarray, clouded: np.ndarray, ground: np.ndarray) -> None:
        points = steps.stencil.places(ground.shape).T
        points = points[:, clouded[points].any(axis=0) & ground.ravel()[points].all(axis=0)]
        scores = np.ascontiguousarray(nearness(steps.centres, values).T)
        labels = scores.take(points, axis=0).sum(axis=0).argmax(axis=1).astype(np.uint8)
        places = points.T[np.argsort(labels, kind="stable")]
        coefficients = np.tile(np.array(steps.stencil.coefficients, np.float32), len(places))
        starts = np.arange(0, places.size + 1, len(points), dtype=np.int32)
        self._differences = sparse.csr_matrix((coefficients, places.ravel(), starts), (len(places), ground.size))
        self._sums = self._differences.T.tocsr()
        self._cuts = np.cumsum(np.bincount(labels, minlength=len(steps.centres)))[:-1]
        self._precisions = steps.precisions

    def force(self, x: np.ndarray) -> np.ndarray:
        """Half the gradient of these steps' sum, for (pixel, variable) values."""
        steps = self._differences @ x
        for own, precision in zip(np.split(steps, self._cuts), self._precisions):
            own[:] = product(own, precision)
        return self._sums @ steps


@dataclass(frozen=True)
class Field:
    steps: Sequence[Steps]
    anchoring: np.ndarray  # κ Q: (variable, variable)
    same_date: np.ndarray  # (variable, variable)
    iterations: int

    def relax(self, anchor: np.ndarray, hidden: np.ndarray, ground: np.ndarray, check: Check) -> np.ndarray:
        """x − m for (variable, row, column) values m. Only `ground`, which is (row, column), has neighbours."""
        values = anchor.reshape(len(anchor), -1)
        unknown = (hidden & ground).reshape(values.shape)
        links = [_Links(steps, values, unknown.any(axis=0), ground) for steps in self.steps]
        mask = np.ascontiguousarray(unknown.T).astype(np.float32)
        # The bands of one date are clouded together and alike, so they are undone together.
        diagonal = self.anchoring + sum(steps.stiffness for steps in self.steps)
        inverse = np.linalg.inv(diagonal * self.same_date).astype(np.float32)

        def force(change: np.ndarray) -> np.ndarray:
            total = product(change, self.anchoring)
            for each in links:
                total += each.force(change)
            total *= mask
            return total

        def precondition(residual: np.ndarray) -> np.ndarray:
            scaled = product(residual, inverse)
            scaled *= mask
            return scaled

        start = np.ascontiguousarray(values.T)
        pull = -mask * sum(each.force(start) for each in links)
        change = conjugate_gradients(force, pull, precondition, self.iterations, check)
        return np.ascontiguousarray(change.T).reshape(anchor.shape)
