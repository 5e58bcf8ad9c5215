"""The warp that most of a band's tiles agree on, with no more terms than tiles held out of the fit bear out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..learning.safeguard import FEWEST_PARTS, clearly_helps
from .matching import Match
from .warps import Warp

_PROPOSALS = 100  # random minimal sets: enough to hit one of three good tiles where only four in ten are good
_ROUNDS = 5  # of refitting to the tiles that agree
_SCATTERS = 3  # times the median miss of the agreeing tiles: 3.5 standard deviations of a round Gaussian
_TIGHTEST, _LOOSEST = 0.3, 1.0  # pixels: the tolerance stays between a sound tile's error and a visible fringe
_WORST = 3.0  # pixels at which a held-out error is capped, so that no chance match decides
_LEAST_GAIN = 0.3  # of that error, for each step from no move to shear; shadows and stray cloud buy less
_LEAST_EFFECT = 0.15  # pixels that they must change at some tile, because bands differ by that much in content
_LEAST_BREADTH = 0.1  # of the tiles' spread along their long axis; a narrower strip cannot show shear


@dataclass(frozen=True)
class _Model:
    stretches: np.ndarray  # (term, 2, 2): the warp's stretch is a weighted sum of these

    @property
    def tiles_needed(self) -> int:
        return 1 + len(self.stretches) // 2


_SHIFT = _Model(np.zeros((0, 2, 2)))
_SIMILARITY = _Model(np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]]], float))  # scale and rotation
_AFFINE = _Model(np.eye(4).reshape(4, 2, 2))


@dataclass(frozen=True)
class Tiles:
    places: np.ndarray  # (tile, 2)
    shifts: np.ndarray  # (tile, 2)
    brightness: np.ndarray  # (tile,)
    unshifted: np.ndarray  # (tile,)

    @classmethod
    def of(cls, matches: Sequence[Match]) -> Tiles:
        places = np.reshape([match.place for match in matches], (-1, 2))
        shifts = np.reshape([match.shift for match in matches], (-1, 2))
        brightness = np.array([match.brightness for match in matches])
        return cls(places, shifts, brightness, np.array([match.unshifted for match in matches]))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, chosen: np.ndarray) -> Tiles:
        return Tiles(self.places[chosen], self.shifts[chosen], self.brightness[chosen], self.unshifted[chosen])

    def misses(self, warp: Warp) -> np.ndarray:
        """How many pixels out of register each tile is once the warp is undone."""
        return np.linalg.norm(self.shifts - warp.shift_at(self.places), axis=1)


@dataclass(frozen=True)
class Consensus:
    warp: Warp
    agree: np.ndarray  # (tile,)
    helps: bool  # clearly, on tiles that it was not fitted to


def find_consensus(tiles: Tiles, centre: np.ndarray) -> Consensus | None:
    """A shift; or with rotation and scale; or with shear too. Each must clearly beat the simpler ones.

        shift of a tile = warp.shift + warp.stretch · (place − centre) + noise, or else it is an outlier

    None if there are too few tiles that agree.
    """
    if len(tiles) < FEWEST_PARTS:
        return None
    warp, errors = _fit(_SHIFT, tiles, centre), _held_out_errors(_SHIFT, tiles, centre)
    for model in _richer_models(tiles):
        rival, rival_errors = _fit(model, tiles, centre), _held_out_errors(model, tiles, centre)
        effect = np.linalg.norm(rival.shift_at(tiles.places) - warp.shift_at(tiles.places), axis=1).max()
        if effect > _LEAST_EFFECT and _beats(rival_errors, errors):
            warp, errors = rival, rival_errors
    agree = _agreeing(tiles.misses(warp))
    if np.count_nonzero(agree) < FEWEST_PARTS:
        return None
    return Consensus(warp, agree, _beats(errors, tiles.misses(Warp())))


def _beats(errors: np.ndarray, other_errors: np.ndarray) -> bool:
    """Tiles that neither warp explains, such as cloud, say nothing for one or the other."""
    either = np.minimum(errors, other_errors) < _LOOSEST
    before, after = (np.minimum(each[either], _WORST) for each in (other_errors, errors))
    return clearly_helps(before, after, least_gain=_LEAST_GAIN)


def _richer_models(tiles: Tiles) -> list[_Model]:
    narrow, long = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(tiles.places.T))))
    models = [_SIMILARITY, _AFFINE] if narrow > _LEAST_BREADTH * long else [_SIMILARITY]
    return [model for model in models if len(tiles) >= FEWEST_PARTS * model.tiles_needed]


def _held_out_errors(model: _Model, tiles: Tiles, centre: np.ndarray) -> np.ndarray:
    """Each tile's miss when its quarter of the tiles is left out of the fit."""
    down, right = (tiles.places - tiles.places.mean(axis=0)).T
    errors = np.empty(len(tiles))
    for quarter in np.array_split(np.argsort(np.arctan2(down, right)), FEWEST_PARTS):
        others = np.delete(np.arange(len(tiles)), quarter)
        errors[quarter] = tiles[quarter].misses(_fit(model, tiles[others], centre))
    return errors


def _fit(model: _Model, tiles: Tiles, centre: np.ndarray) -> Warp:
    """Random sample consensus, then least squares on the tiles that agree."""
    middle = tiles.places.mean(axis=0)
    stretching = np.einsum("kij,tj->tik", model.stretches, tiles.places - middle)
    design = np.concatenate([np.broadcast_to(np.eye(2), (len(tiles), 2, 2)), stretching], axis=2)  # (tile, 2, term)

    def solve(chosen: np.ndarray) -> np.ndarray:
        """(set, term) from (set, tile) indices."""
        inverses = np.linalg.pinv(design[chosen].reshape(len(chosen), -1, design.shape[2]))
        return np.einsum("skn,sn->sk", inverses, tiles.shifts[chosen].reshape(len(chosen), -1))

    def misses(terms: np.ndarray) -> np.ndarray:
        """(set, tile)"""
        return np.linalg.norm(np.einsum("tik,sk->sti", design, terms) - tiles.shifts, axis=2)

    proposals = solve(np.random.default_rng(0).integers(len(tiles), size=(_PROPOSALS, model.tiles_needed)))
    terms = proposals[[np.argmin(np.minimum(misses(proposals), _LOOSEST).sum(axis=1))]]
    for _ in range(_ROUNDS):
        agree = np.flatnonzero(_agreeing(misses(terms)[0]))
        if len(agree) >= model.tiles_needed:
            terms = solve(agree[None])
    shift, weights = np.split(terms[0], [2])
    stretch = np.einsum("k,kij->ij", weights, model.stretches)
    return Warp(centre, shift + stretch @ (centre - middle), stretch)


def _agreeing(misses: np.ndarray) -> np.ndarray:
    near = misses[misses < _LOOSEST]
    scatter = np.median(near) if len(near) else 0
    return misses < np.clip(_SCATTERS * scatter, _TIGHTEST, _LOOSEST)
