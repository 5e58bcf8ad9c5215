"""Finds how each band of a scene lies against a reference band, and whether that can be trusted.

Bands are seen moments apart and from slightly different angles, so clouds lie differently in each even where the
ground is in register. Clouds are brighter than the ground, which is how their tiles are told from its.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Scene
from ..engine.windows import Window
from ..numerics.sampling import thin
from .consensus import Consensus, Tiles, find_consensus
from .matching import LEAST_SEEN, MARGIN, PATCH, Match, Reference
from .warps import Warp, bounds, corners

_TILE_SIDES = {4 * PATCH: 8, 3 * PATCH: 6, 2 * PATCH: 3}  # each side, and how many must fit across the raster
_MOST_TILES = 100  # they fix a warp ten times as finely as one does
_FEWER_TILES, _MANY_BANDS = 50, 16  # a cube gets half as many, for speed
_DENSER = 8  # times as many tiles are tried while most fall on empty pixels
_LEAST_AGREEING = 0.3  # share of the matched tiles; chance matches scatter, and never gather so many
_DARKER = 0.25  # quantile of the agreeing tiles' brightness, below which a tile may be the ground between clouds
_GROUND = 0.15  # share of the tiles, from which dark ones that agree among themselves are followed
_GLIMPSE, _FEWEST_GLIMPSES = 0.03, 2  # share and number of dark tiles already in register that forbid a move
_PARALLAX_RATIO = 5  # bands see a cloud up to this many times as long apart as others do
_PARALLEL = 0.25  # radians; a cloud's shifts in all bands lie along one line, as the sensor and the wind go one way
_PLAINLY_APART = 0.5  # pixels between the dark tiles and the rest, from which the warp may be the clouds'
_MOST_OF_THE_TILES = 0.9  # the quantile of their misses that is reported as the misfit
_IN_REGISTER = 1.0  # pixels of misfit; a band that is left with more shows fringes, and is not called corrected


class Doubt(enum.Enum):
    UNMATCHED = "unmatched"  # too few tiles match alike
    SCATTERED = "scattered"  # no one warp suits them
    CLOUD = "cloud"  # the bright ones are shifted, and the dark ones are not


@dataclass(frozen=True)
class Registration:
    """What is known of one band. Misfits are in pixels, of the tiles that are not cloud."""

    tiles: int  # that matched
    warp: Warp | None = None  # None if there is a doubt
    doubt: Doubt | None = None
    move: bool = False
    misfit_before: float | None = None
    misfit: float | None = None  # that is left, whether the band moves or not
    cloudy_tiles: int = 0
    dark_tiles_differ: bool = False  # too few to follow, so the warp may be that of cloud
    parallax: np.ndarray | None = None  # what cloud seems shifted by, if that is the doubt

    @property
    def in_register(self) -> bool:
        return self.misfit is not None and self.misfit <= _IN_REGISTER and not self.dark_tiles_differ


def choose_tiles(scene: Scene, reference: int, job: Job) -> list[Window]:
    """Tiles spread over the part of the scene that the reference band shows."""
    bands, rows, columns = scene.shape
    side = next((side for side, across in _TILE_SIDES.items() if min(rows, columns) >= across * side), PATCH)
    wanted = tried = _MOST_TILES if bands <= _MANY_BANDS else _FEWER_TILES

    def shown(tile: Window) -> bool:
        return scene.read(tile).good[reference].mean() >= LEAST_SEEN

    while True:
        lattice = _lattice(rows, columns, side, tried)
        tiles = [tile for tile, usable in zip(lattice, job.quiet().map(shown, lattice)) if usable]
        if len(tiles) >= wanted / 3 or tried >= (rows // side) * (columns // side):
            return [tiles[index] for index in thin(np.arange(len(tiles)), wanted)]
        tried *= _DENSER


def _lattice(rows: int, columns: int, side: int, count: int) -> list[Window]:
    """About `count` whole tiles, evenly spread and without overlap."""
    down = min(rows // side, max(round(math.sqrt(count * rows / columns)), 1), count)
    across = min(columns // side, math.ceil(count / max(down, 1)))
    tops = [int((index + 0.5) * rows / down - side / 2) for index in range(down)]
    lefts = [int((index + 0.5) * columns / across - side / 2) for index in range(across)]
    return [Window(top, left, top + side, left + side) for top in tops for left in lefts]


def register(
    scene: Scene, reference: int, bands: Sequence[int], *, reach: int, least_shift: float, job: Job
) -> dict[int, Registration]:
    """Each tile is sought within `reach` pixels. A band stays where no pixel would move by `least_shift`."""
    whole, tiles = Window.whole(scene.shape), choose_tiles(scene, reference, job)

    def measure(guesses: Mapping[int, Warp], job: Job) -> dict[int, Registration]:
        matches = job.map(lambda tile: _match(scene, reference, tile, guesses, reach, job), tiles if guesses else [])
        found = {}
        for band in guesses:
            job.check()
            found[band] = _judge(Tiles.of([each[band] for each in matches if band in each]), whole, least_shift)
        return found

    found = measure(dict.fromkeys(bands, Warp()), job.part(0, 0.6))
    # Rotation and scale blur each tile's match, and carry far tiles out of reach. Once known, they do neither.
    stretched = {band: each.warp for band, each in found.items() if each.warp and each.warp.stretch.any()}
    found.update(measure(stretched, job.part(0.6, 1)))
    return _without_parallax(found)


def _match(
    scene: Scene, reference: int, tile: Window, guesses: Mapping[int, Warp], reach: int, job: Job
) -> dict[int, Match]:
    searched = [guess.back(corners(tile.grown(reach))) for guess in guesses.values()]
    block = scene.read(bounds(np.vstack([corners(tile), *searched])).grown(MARGIN))
    prepared = Reference(block.select([reference]).floats(float)[0], block.window)
    images, matches = block.crop(tile).floats(float), {}
    for band, guess in guesses.items():
        job.check()
        if match := prepared.match(images[band], tile, guess, reach):
            matches[band] = match
    return matches


def _judge(tiles: Tiles, whole: Window, least_shift: float) -> Registration:
    centre = corners(whole).mean(axis=0)
    consensus = find_consensus(tiles, centre)
    if consensus is None:
        return Registration(len(tiles), doubt=Doubt.UNMATCHED)

    def moves(consensus: Consensus) -> bool:
        return consensus.helps and consensus.warp.largest_shift(whole) >= least_shift

    darker = ~consensus.agree & (tiles.brightness < np.quantile(tiles.brightness[consensus.agree], _DARKER))
    dark_tiles_differ = False
    if consensus.warp.largest_shift(whole) >= least_shift:
        ground = _ground(tiles, darker, centre) if consensus.helps else None
        if ground and moves(ground):
            consensus = ground
        elif _glimpses_ground_in_register(tiles, darker, consensus):
            return Registration(len(tiles), doubt=Doubt.CLOUD, parallax=consensus.warp.shift)
        else:
            dark_tiles_differ = _only_dark_tiles_differ(tiles, darker, consensus.warp)
    cloudy = _cloudy(tiles, consensus.agree)
    before = float(np.quantile(tiles[~cloudy].misses(Warp()), _MOST_OF_THE_TILES))
    after = float(np.quantile(tiles[~cloudy].misses(consensus.warp), _MOST_OF_THE_TILES))
    move = moves(consensus)
    if (move and after >= before) or np.mean(consensus.agree | cloudy) < _LEAST_AGREEING:
        return Registration(len(tiles), doubt=Doubt.SCATTERED, misfit_before=before, misfit=before)
    return Registration(
        len(tiles),
        consensus.warp,
        move=move,
        misfit_before=before,
        misfit=after if move else before,
        cloudy_tiles=int(np.count_nonzero(cloudy)),
        dark_tiles_differ=move and dark_tiles_differ,
    )


def _ground(tiles: Tiles, darker: np.ndarray, centre: np.ndarray) -> Consensus | None:
    """The consensus of the `darker` tiles that the majority leaves out, if they have one and are not just a few."""
    ground = find_consensus(tiles[darker], centre)
    if ground is None or np.count_nonzero(ground.agree) < max(_GROUND * len(tiles), np.count_nonzero(darker) / 2):
        return None
    misses = tiles.misses(ground.warp)
    return replace(ground, agree=misses <= misses[darker][ground.agree].max())


def _glimpses_ground_in_register(tiles: Tiles, darker: np.ndarray, consensus: Consensus) -> bool:
    """Whether moving the band would harm some dark tiles, which are less shifted than the rest, or dark patches."""
    shifted = tiles.misses(Warp())
    expected = np.linalg.norm(consensus.warp.shift_at(tiles.places), axis=1)
    harmed = darker & (shifted < tiles.misses(consensus.warp)) & (shifted < np.minimum(expected, _IN_REGISTER))
    harmed |= consensus.agree & (tiles.unshifted < np.median(tiles.brightness[consensus.agree]))
    return _several(harmed & (expected > _PLAINLY_APART / 2))


def _only_dark_tiles_differ(tiles: Tiles, darker: np.ndarray, warp: Warp) -> bool:
    apart = tiles.misses(warp) > _PLAINLY_APART
    return _several(apart & darker) and darker[apart].mean() > 1 - _DARKER


def _several(chosen: np.ndarray) -> bool:
    return bool(np.count_nonzero(chosen) >= max(_FEWEST_GLIMPSES, _GLIMPSE * len(chosen)))


def _cloudy(tiles: Tiles, agree: np.ndarray) -> np.ndarray:
    """The bright tiles that disagree, if most that disagree are bright: a misfit of the lens has no such liking."""
    bright = ~agree & (tiles.brightness > np.quantile(tiles.brightness[agree], 1 - _DARKER))
    return bright & (np.count_nonzero(bright) > (1 - _DARKER) * np.count_nonzero(~agree))


def _without_parallax(found: dict[int, Registration]) -> dict[int, Registration]:
    """Where cloud misleads in one band, a like shift in another is not to be trusted."""
    parallaxes = [each.parallax for each in found.values() if each.parallax is not None]
    return {
        band: Registration(each.tiles, doubt=Doubt.CLOUD) if _is_like(each.warp, parallaxes) else each
        for band, each in found.items()
    }


def _is_like(warp: Warp | None, parallaxes: list[np.ndarray]) -> bool:
    if warp is None or warp.stretch.any():
        return False
    shift = complex(*warp.shift)
    ratios = [shift / complex(*parallax) for parallax in parallaxes if np.hypot(*parallax) > _PLAINLY_APART]
    return any(abs(ratio) < _PARALLAX_RATIO and abs(ratio.imag) < _PARALLEL * abs(ratio.real) for ratio in ratios)
