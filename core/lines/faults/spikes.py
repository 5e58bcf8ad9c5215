"""Hot, cold and salt-and-pepper pixels, alone or in small clusters.

A boat, a roof or a fire stands out just as a faulty pixel does. But optics blur it into its neighbours, other bands
see it too, and it keeps to its kind of ground. One point seldom shows that, so a band's points are judged together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
from scipy import spatial

from ...engine.windows import Window
from ...learning.safeguard import CHANCE, clearly_helps
from ...numerics.sampling import thin
from .evidence import Evidence, gather, mean, median

_SIDES = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
_NEIGHBOURS = np.array([*_SIDES, (-1, -1), (-1, 1), (1, -1), (1, 1)])
_REACH = 2  # pixels from a point to the ground round it
_SQUARE = np.argwhere(np.ones((2 * _REACH + 1, 2 * _REACH + 1))) - _REACH
_RING = _SQUARE[np.abs(_SQUARE).max(axis=1) == _REACH]
_FEWEST_IN_RING = 7  # as beside the raster's edge
_UNEVEN_SHARE = 0.75  # of the ring lies within its unevenness; the rest may be faulty too
_EVENNESS = 0.03  # added to that, for the rounding of flat ground
_CHUNK = 20_000  # pixels examined at once
_MOST_KEPT = 64  # points of each cell that go before the safeguard

# Heights are in units of contrast, and isolation is the height over the ring's unevenness.
_LOWEST = 1.2
_LIKELY_ISOLATION = 2.5
_CLEAR_ISOLATION, _CLEAR_IF_SINGLE = 8, 5  # other bands even out the ring
_GLARING_HEIGHT, _GLARING_ISOLATION = 8, 25
_ECHO = 0.5  # of its height: the most that a clear point shows in another band
_IN_CLUSTER = 0.12  # of a point's height, from which on a neighbour is faulty too
_SAME_HIT = 0.5  # and from which on it tells nothing of the optics

_FEWEST = 5  # clear points, for a band to be judged as a whole
_LEAST_CLEAR_SHARE = 0.03  # of all peaks; in sound multispectral scenes it is below 0.01
_EVENLY = 0.55  # of the distance between nearest neighbours that chance gives (Clark and Evans)
_EVENLY_IF_SUSPECTED, _CHANCE_IF_SUSPECTED = 0.35, 0.1
_CHANCE_DISTANCE = 0.47  # its median at a density of 1
_SHARPEST_SPILL, _USUAL_SPILL = 0.12, 0.25  # the share of its height that optics give to the sides of a point
_STARK = 16  # the median isolation of points in sound rasters is 6 to 10
_SPILL_IF_STARK = 0.4  # such points are suspected even if compression or the camera has spread them a little
_BOTH_WAYS = 0.25  # of the points are cold, and as many hot; a point can add much light, but take away little


class Kind(Enum):
    PINNED = auto()  # at a value of salt or pepper
    LIKELY = auto()  # any other that stands out; the plainly isolated ones speak for all
    GLARING = auto()  # those that are faulty by themselves


@dataclass
class Population:
    """The clearest points of one kind in one band. The lists are samples."""

    count: int = 0
    spills: list[float] = field(default_factory=list)
    spacings: list[float] = field(default_factory=list)  # to the nearest other, over what chance would give
    cold: list[bool] = field(default_factory=list)
    disputed: list[bool] = field(default_factory=list)  # by the other bands
    isolations: list[float] = field(default_factory=list)

    def add(self, other: Population) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)

    def scattered(self, evenly: float = _EVENLY) -> bool:
        """Faults fall anywhere, whatever the ground."""
        return self.count >= _FEWEST and (not self.spacings or bool(np.median(self.spacings) > evenly))


@dataclass
class Census:
    """A band's points, in one cell or in all."""

    peaks: int = 0
    populations: dict[Kind, Population] = field(default_factory=lambda: {kind: Population() for kind in Kind})

    def add(self, other: Census) -> None:
        self.peaks += other.peaks
        for kind, population in self.populations.items():
            population.add(other.populations[kind])

    def verdicts(self) -> dict[Kind, bool]:
        """The kinds of points that are faults, and whether each has a witness."""
        pinned, clear, glaring = (self.populations[kind] for kind in Kind)
        salted = pinned.scattered() and _unblurred(pinned.spills, _SHARPEST_SPILL)
        many = clear.scattered(_EVENLY_IF_SUSPECTED) and clear.count >= _LEAST_CLEAR_SHARE * self.peaks
        if many and clear.scattered() and np.mean(clear.disputed) > 0.5:
            both_ways = _BOTH_WAYS < np.mean(clear.cold) < 1 - _BOTH_WAYS
            if both_ways or _unblurred(clear.spills, _SHARPEST_SPILL):
                return {Kind.PINNED: True, Kind.LIKELY: True}
        stark = many and np.median(clear.isolations) > _STARK
        if many and _unblurred(clear.spills, _SPILL_IF_STARK if stark else _USUAL_SPILL, _CHANCE_IF_SUSPECTED):
            return {Kind.PINNED: salted, Kind.LIKELY: False}
        return {Kind.GLARING: all(glaring.disputed)} | ({Kind.PINNED: True} if salted else {})


def _unblurred(spills: np.ndarray | list[float], of_optics: float, chance: float = CHANCE) -> bool:
    """The safeguard: the sides of the points are clearly better predicted without them than through the optics."""
    held_out = np.clip(spills, -of_optics, 2 * of_optics)
    return clearly_helps((held_out - of_optics) ** 2, held_out**2, chance=chance)


@dataclass(frozen=True)
class _Points:
    """Peaks of one band. Arrays are (point, ...)."""

    places: np.ndarray
    height: np.ndarray  # above the ring
    excess: np.ndarray  # as much of that as the other bands leave unexplained
    unevenness: np.ndarray
    lone: np.ndarray  # nothing on the ring is nearly as high, as it would be on a line
    echo: np.ndarray  # the greatest height in another band
    disputed: np.ndarray
    sides: np.ndarray  # their unexplained heights, as shares of the point's

    @classmethod
    def at(cls, evidence: Evidence, band: int, places: np.ndarray) -> _Points:
        ring = _around(evidence.images, places, _RING)
        ground = median(ring)
        heights = evidence.images[:, places[:, 0], places[:, 1]] - ground
        unexplained = evidence.residual(heights, band)
        uneven = np.sort(np.abs(evidence.residual(ring - ground[..., None], band)))
        seen = np.count_nonzero(~np.isnan(uneven), axis=1)
        unevenness = uneven[np.arange(len(places)), (_UNEVEN_SHARE * seen).astype(int)] + _EVENNESS
        excess = np.minimum(np.abs(heights[band]), unexplained * np.sign(heights[band])) * (seen >= _FEWEST_IN_RING)
        echo = np.abs(np.nan_to_num(np.delete(heights, band, axis=0))).max(axis=0, initial=0)
        sides = evidence.residual(_around(evidence.images, places, _SIDES) - ground[..., None], band)
        sides /= np.where(unexplained, unexplained, np.nan)[:, None]
        signed = (ring[band] - ground[band, :, None]) * np.sign(heights[band, :, None])
        lone = ~(signed > _SAME_HIT * np.abs(heights[band, :, None])).any(axis=1)
        return cls(places, heights[band], excess, unevenness, lone, echo, evidence.disagree(heights), sides)

    @property
    def spills(self) -> np.ndarray:
        return mean(np.where(self.sides < _SAME_HIT, self.sides, np.nan), 1)

    @property
    def isolation(self) -> np.ndarray:
        return self.excess / self.unevenness

    def population(self, chosen: np.ndarray, pixels: int) -> Population:
        places = self.places[chosen]
        kept = thin(np.flatnonzero(chosen), _MOST_KEPT)
        spacings = np.zeros(0)
        if len(places) > 1:
            distances = spatial.cKDTree(places).query(self.places[kept], 2)[0][:, 1]
            spacings = distances * np.sqrt(len(places) / pixels) / _CHANCE_DISTANCE
        samples = self.spills[kept], spacings, self.height[kept] < 0, self.disputed[kept], self.isolation[kept]
        return Population(len(places), *(each.tolist() for each in samples))


def find_spikes(
    evidence: Evidence, band: int, inner: Window, ends: Sequence[float]
) -> tuple[Census, dict[Kind, np.ndarray]]:
    """The census of the `inner` window, and a mask of each kind. `ends` are the values at which the band may clip."""
    image = evidence.images[band]
    places = _peaks(image)
    parts = [_Points.at(evidence, band, each) for each in np.array_split(places, len(places) // _CHUNK + 1)]
    points = _Points(*map(np.concatenate, zip(*(vars(each).values() for each in parts))))
    isolation = points.isolation
    pinned = _pinned(image, places, ends) & (np.abs(points.height) > _LOWEST)
    likely = (points.excess > _LOWEST) & (isolation > _LIKELY_ISOLATION) & ~pinned & ~_saturated(image, places)
    isolated = likely & (isolation > (_CLEAR_IF_SINGLE if evidence.single else _CLEAR_ISOLATION))
    clear = isolated & points.lone & (points.echo < _ECHO * np.abs(points.height))
    glaring = clear & (points.excess > _GLARING_HEIGHT) & (isolation > _GLARING_ISOLATION)
    for index in np.flatnonzero(glaring):  # each must pass the safeguard by itself, with its four sides
        glaring[index] = _unblurred(points.sides[index], _SHARPEST_SPILL)

    inside = ((places >= (inner.top, inner.left)) & (places < (inner.bottom, inner.right))).all(axis=1)
    pixels = np.count_nonzero(~np.isnan(image[inner.index]))
    samples = zip(Kind, (pinned, clear, glaring))
    census = Census(
        np.count_nonzero(inside), {kind: points.population(each & inside, pixels) for kind, each in samples}
    )

    masks = {kind: np.zeros(image.shape, bool) for kind in Kind}
    masks[Kind.GLARING][tuple(places[glaring].T)] = True
    if pinned.any():
        masks[Kind.PINNED] = np.isin(image, image[tuple(places[pinned].T)]) & _stands_out(image, fewest=2)
    if clear.any():
        if evidence.single:  # many real points stand out as far, so each has to show that it is sharp
            likely &= isolated | (points.spills < _SHARPEST_SPILL)
        masks[Kind.LIKELY][tuple(_with_clusters(evidence, band, places[likely]).T)] = True
        masks[Kind.LIKELY] &= ~masks[Kind.PINNED]
    return census, masks


def _saturated(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(point,): at the band's highest value or amid it, if that comes in clumps as a cloud's does."""
    highest = image == (np.nanmax(image) if len(places) else np.nan)
    if np.count_nonzero(highest[1:] & highest[:-1]) < len(_SQUARE):
        return np.zeros(len(places), bool)
    return highest[tuple(places.T)] | (mean(_around(highest, places, _RING) * 1.0, 1) > 0.5)


def _around(images: np.ndarray, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(..., point, offset)"""
    return gather(images, places[:, :1] + offsets[:, 0], places[:, 1:] + offsets[:, 1])


def _stands_out(image: np.ndarray, fewest: int) -> np.ndarray:
    """The cheap screen: pixels that are far above or far below the ground in so many of the four directions."""
    above, below = np.zeros((2, *image.shape), np.uint8)
    for view, over, under in ((image, above, below), (image.T, above.T, below.T)):
        steps = view[_REACH:] - view[:-_REACH]
        rising, falling = steps > _LOWEST, steps < -_LOWEST
        over[_REACH:] += rising
        over[:-_REACH] += falling
        under[_REACH:] += falling
        under[:-_REACH] += rising
    return (above >= fewest) | (below >= fewest)


def _peaks(image: np.ndarray) -> np.ndarray:
    """(point, 2): pixels that stand out, and farther than their neighbours. Of equal ones, the first."""
    places = np.transpose(np.divmod(np.flatnonzero(_stands_out(image, fewest=3)), image.shape[1]))
    values = image[tuple(places.T)][:, None]
    signs = np.sign(values - median(_around(image, places, _REACH * _SIDES))[:, None])
    beyond = signs * (_around(image, places, _NEIGHBOURS) - values)
    earlier = _NEIGHBOURS @ (3, 1) < 0
    return places[~((beyond > 0) | ((beyond == 0) & earlier)).any(axis=1)]


def _pinned(image: np.ndarray, places: np.ndarray, ends: Sequence[float]) -> np.ndarray:
    """(point,): at an end of the type or at both of the band's, if that value is mostly in points and not in clumps."""
    values = image[tuple(places.T)]
    extremes = (np.nanmin(image), np.nanmax(image)) if len(values) else ()
    repeated = [each for each in extremes if np.count_nonzero(values == each) > 1]
    scattered = [each for each in repeated if 3 * np.count_nonzero(values == each) > np.count_nonzero(image == each)]
    return np.isin(values, [each for each in scattered if each in ends or len(scattered) == 2])


def _with_clusters(evidence: Evidence, band: int, places: np.ndarray) -> np.ndarray:
    """(pixel, 2): the points, and the pixels beside them that the same hit has raised."""
    square = _around(evidence.images, places, _SQUARE)
    on_ring, centre = np.abs(_SQUARE).max(axis=1) == _REACH, len(_SQUARE) // 2
    square -= median(square[..., on_ring])[..., None]
    unexplained = evidence.residual(square, band)
    signs = np.sign(unexplained[:, centre, None])
    raised = np.minimum(unexplained * signs, square[band] * signs)
    least = np.maximum(_IN_CLUSTER * raised[:, centre], _CLEAR_IF_SINGLE * median(np.abs(unexplained[:, on_ring])))
    plainly = _SAME_HIT * raised[:, centre]
    faulty = raised > (plainly if evidence.single else np.minimum(least, plainly))[:, None]
    # The ring is reached only through a faulty neighbour.
    towards = np.sign(_SQUARE) @ (2 * _REACH + 1, 1) + centre
    faulty &= faulty[:, towards]
    return (places[:, None] + _SQUARE)[faulty]
