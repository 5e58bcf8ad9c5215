"""Chooses the covariance for wide gaps by cross-validation: round holes are cut into intact ground, and filled.

Every hole has the same shape, so one kriging system serves all of them, and a candidate costs one product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from ..engine.windows import Window
from ..numerics import blas
from ..numerics.sampling import thin
from .covariance import Covariance, kriging_weights
from .wide_tiles import between, choose_sources, source_costs

_POWERS = 0.1, 0.4, 0.7, 1, 1.3, 1.6, 1.9, 2.2, 2.5, 2.9
_REACHES, _NUGGETS, _ELONGATIONS = (0, 1.5, 3), (0.001, 0.3, 3), (1, 1.3, 1.7, 2.3)
_STRIKE_LAG = 6  # pixels
_WIDEST = 20  # the radius of a hole; wider ones fit too seldom
_NARROWEST = 2
_SMALL = 4  # the radius of the second hole, which tells how the ground goes on at the rim
_SOURCES, _TARGETS = 160, 60
_PLACES_TRIED, _MOST_PLACES, _FEWEST_PLACES = 3000, 400, 30
_MOST_BANDS = 6
_RIDGE = 1e-3  # of the guides' variances


@dataclass(frozen=True)
class Choice:
    covariance: Covariance
    slopes: np.ndarray  # (guide,): the guides' part is taken off before kriging, and put back after it


@dataclass(frozen=True)
class _Holes:
    places: np.ndarray  # (source + target, 2), from the middle of a hole
    sources: int
    values: np.ndarray  # (layer, hole, source + target)

    def errors(self, covariance: Covariance) -> np.ndarray:
        """(layer, hole × target)"""
        count = self.sources
        covariances = between(covariance, self.places, count, int(np.ptp(self.places)))
        drift = covariance.drift(self.places)
        of_sources = kriging_weights(covariances[:count], covariance.nugget, drift[:count], np.eye(count))
        weights = np.hstack([covariances, drift])[count:] @ of_sources
        holes = self.values.reshape(-1, len(self.places))
        return (holes[:, count:] - blas.product(holes[:, :count], weights.T)).reshape(len(self.values), -1)


def choose(samples: Sequence[np.ndarray], radius: float, guides: int, check: Callable[[], None]) -> Choice | None:
    """For gaps of about this `radius`. None if there is too little intact ground.

    `samples` are (layer, row, column), NaN where unknown: the bands, and then so many `guides` to the first band.
    """
    if not guides:
        samples = [each[thin(np.arange(len(each)), _MOST_BANDS)] for each in samples]
    trials = [holes for each in {min(round(radius), _WIDEST), _SMALL} if (holes := _cut(samples, each))]
    if not trials:
        return None

    @cache
    def tried(covariance: Covariance) -> tuple[float, Choice]:
        check()
        errors = [holes.errors(covariance) for holes in trials]
        slopes = _slopes(errors, guides)
        left = [each[0] - slopes @ each[1:] if guides else each for each in errors]
        score = sum(np.mean(np.log(np.mean(each**2, axis=-1) + np.finfo(float).tiny)) for each in left)
        return score, Choice(covariance, slopes)

    def best_of(candidates: Iterable[Covariance]) -> Covariance:
        return min(candidates, key=lambda each: tried(each)[0])

    strike = _strike(samples)
    best = best_of(Covariance(power, reach, _NUGGETS[0], strike) for power, reach in product(_POWERS, _REACHES))
    for name, values in {"elongation": _ELONGATIONS, "nugget": _NUGGETS, "power": _POWERS}.items():
        best = best_of(replace(best, **{name: each}) for each in values)
    return tried(best)[1]


def _strike(samples: Sequence[np.ndarray]) -> float:
    """The direction in which the first layer bends least, in radians from the rows."""
    lag, total = _STRIKE_LAG, 0j
    for down, right in ((0, lag), (lag, 0), (lag, lag), (lag, -lag)):
        if down and right:
            down, right = round(down / np.sqrt(2)), round(right / np.sqrt(2))
        bends = []
        for image in (each[0] for each in samples):
            inner = Window(lag, lag, image.shape[0] - lag, image.shape[1] - lag)
            if not inner.empty:
                before, after = (image[inner.moved(way * down, way * right).index] for way in (-1, 1))
                bends.append(np.square(before + after - 2 * image[inner.index]).ravel() / (down**2 + right**2))
        known = np.concatenate([np.zeros(1), *bends])
        total -= np.nanmean(known) * np.exp(2j * np.arctan2(down, right))
    return float(np.angle(total) / 2)


def _slopes(errors: Sequence[np.ndarray], guides: int) -> np.ndarray:
    """Those by which the guides' kriging errors best predict the band's."""
    if not guides:
        return np.zeros(0)
    gram = np.sum([each @ each.T / (each[0] @ each[0] + np.finfo(float).tiny) for each in errors], axis=0)
    among = gram[1:, 1:] + _RIDGE * np.diag(np.diag(gram)[1:])
    return np.linalg.lstsq(among, gram[1:, 0], rcond=None)[0]


def _cut(samples: Sequence[np.ndarray], radius: int) -> _Holes | None:
    """Holes of this radius, or of the largest smaller one for which there is room."""
    while radius >= _NARROWEST:
        places, sources = _shape(radius)
        values = np.concatenate([_placed(sample, places, _PLACES_TRIED // len(samples)) for sample in samples], axis=1)
        if values.shape[1] >= _FEWEST_PLACES:
            kept = values[:, thin(np.arange(values.shape[1]), _MOST_PLACES)]
            return _Holes(places, sources, np.ascontiguousarray(kept, float))
        radius = 2 * radius // 3
    return None


def _shape(radius: int) -> tuple[np.ndarray, int]:
    square = Window(0, 0, 1, 1).grown(radius + radius // 2 + _NARROWEST)
    hole = np.hypot(square.rows[:, None], square.columns) <= radius
    sources = choose_sources(source_costs(~hole, square), square, square, _SOURCES)
    targets = np.argwhere(hole) + square.top
    return np.vstack([sources, targets[thin(np.arange(len(targets)), _TARGETS)]]), len(sources)


def _placed(sample: np.ndarray, places: np.ndarray, tries: int) -> np.ndarray:
    """(layer, hole, place), wherever all are known."""
    margin = np.abs(places).max()
    room = np.array(sample.shape[1:]) - 2 * margin
    if (room <= 0).any():
        return np.zeros((len(sample), 0, len(places)))
    middles = np.transpose(np.divmod(thin(np.arange(room.prod()), tries), room[1])) + margin
    rows, columns = np.moveaxis(middles[:, None] + places, 2, 0)
    intact = (~np.isnan(sample).any(axis=0))[rows, columns].all(axis=1)
    return sample[:, rows[intact], columns[intact]]
