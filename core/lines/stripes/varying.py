"""Stripes that change along their length, in one direction: decides from samples whether they swell or break off."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import Window
from ..direction import Direction
from ..levelling import Levelling
from .demands import CLEAR_LINE, VISIBLE, Demands, clear_without_period
from .destriper import STRIPES, Destriper, Finding
from .response import Response
from .runs import Run, fit_runs, paint, plain_runs
from .sparse import MANY_LINES
from .stretches import TileSteps, tile_steps
from .swelling import fit_swell, variation
from .tiles import Painter, TiledDestriper

_LEAST_RUN = 0.5  # of the roughness of the smoother ground: a fainter run is not told from the scene
_RUNS_SUFFICE = 0.5  # runs are the model if they leave less than this share of the steps that last
_MOST_IN_RUNS = 0.25  # and cover no more of the pixels than this
_LONE_RUN_LENGTH = 128  # pixels; where stripes are not the rule, a run must be so long
_LONE_RUN_OFFSET = 2.0  # and its offset so many times the roughness of ordinary ground

_LevelPainter = Callable[[slice], np.ndarray]  # gives the (band, line, column) stripes in some columns of its tile


def sample_tiles(blocks: Sequence[Block], direction: Direction, response: Response, job: Job) -> list[TileSteps]:
    tiles: list[TileSteps] = []
    for block in direction.turn(blocks):
        job.check()
        tiles += _level_steps(block, direction, response)
    return tiles


def _level_steps(block: Block, direction: Direction, response: Response) -> Iterator[TileSteps]:
    return tile_steps(Levelling(block.window, direction.slope).levelled(block), block.window, response)


def lasting_steps(tiles: Sequence[TileSteps], bands: int, job: Job) -> np.ndarray:
    """(band,): the `variation` in the most striped of the tiles."""
    found = np.zeros(bands)
    for tile in tiles:
        job.check()
        found[tile.bands] = np.maximum(found[tile.bands], variation(tile))
    return found


@dataclass(frozen=True)
class Varying:
    """The search in one direction. `tiles` are samples of the scene, and `lasting` are their `lasting_steps`."""

    scene: Scene
    direction: Direction
    tiles: Sequence[TileSteps]
    lasting: np.ndarray
    response: Response
    demands: Demands
    job: Job
    suspected: Collection[int]  # bands in which whole lines are, so that their runs are no news

    def destriper(self) -> Destriper:
        """Stripes that last break off if runs explain them, and else they swell. If none last, a few runs may."""
        smooth = self.response.smooth.ravel()
        if (broken := self._broken()).any():
            return self._striped(broken, lambda tile: _run_painter(self._runs(tile), tile.shape))
        if (swelling := self.demands.met(STRIPES, self.lasting / smooth, clear_without_period(self.direction))).any():
            return self._striped(swelling, self._swell)
        return self._lone()

    def _runs(self, tile: TileSteps) -> list[Run]:
        return fit_runs(tile, _LEAST_RUN * self.response.smooth.ravel()[tile.bands], self.job.check)

    def _lone_runs(self, tile: TileSteps) -> list[Run]:
        least = _LONE_RUN_OFFSET * self.response.ordinary.ravel()[tile.bands]
        runs = plain_runs(fit_runs(tile, least, self.job.check, _LONE_RUN_LENGTH), tile)
        # Without a witness, only a single line between two others is sharper than a road.
        sharp = not self.direction.slope
        return [
            run for run in runs if run.witnessed or (sharp and run.thickness == 1 and 0 < run.line < len(tile.trust))
        ]

    def _swell(self, tile: TileSteps) -> _LevelPainter | None:
        return fit_swell(tile, self.job.check).at if variation(tile).any() else None

    def _broken(self) -> np.ndarray:
        """(band,): those with many runs that show, if runs explain the steps that last."""
        smooth, bands = self.response.smooth.ravel(), len(self.lasting)
        if not (self.lasting > VISIBLE * smooth).any():
            return np.zeros(bands, bool)
        offsets: list[list[float]] = [[] for _ in range(bands)]
        left, cover = [], []
        for tile in self.tiles:
            runs = self._runs(tile)
            for run in runs:
                offsets[tile.bands[run.band]].append(abs(run.offset))
            stripes = paint(runs, tile.shape)
            left.append(tile.less(stripes))
            cover.append(np.mean(stripes != 0))
        before, after = (np.linalg.norm(each / smooth) for each in (self.lasting, lasting_steps(left, bands, self.job)))
        if after > _RUNS_SUFFICE * before or np.mean(cover) > _MOST_IN_RUNS:
            return np.zeros(bands, bool)
        usual = np.array([np.median(each) if len(each) >= MANY_LINES else 0 for each in offsets])
        return self.demands.met(STRIPES, usual / smooth, CLEAR_LINE)

    def _striped(self, bands: np.ndarray, fit: Callable[[TileSteps], _LevelPainter | None]) -> Destriper:
        destriper = self._tiled(lambda tile: fit(tile) if bands[tile.bands].any() else None)
        strengths = self.lasting / np.sqrt(2) * self.response.spread.ravel()  # a step holds the variance of two lines
        for band in np.flatnonzero(bands).tolist():
            destriper.note(band, Finding(self.direction, STRIPES, 0, float(strengths[band]), True, True), True)
        return destriper

    def _lone(self) -> Destriper:
        """For a few long and strong runs, in a scene that is otherwise sound."""
        mends, spread = self.demands.selection.mends, self.response.spread.ravel()

        def fit(tile: TileSteps) -> _LevelPainter:
            return _run_painter([run for run in self._lone_runs(tile) if mends(STRIPES, run.witnessed)], tile.shape)

        found: dict[tuple[int, bool], Finding] = {}
        for tile in self.tiles:
            for run in sorted(self._lone_runs(tile), key=lambda run: abs(run.offset)):
                band, place = int(tile.bands[run.band]), self._place(run, tile.window)
                strength = abs(run.offset) * float(spread[band])
                finding = Finding(self.direction, STRIPES, 0, strength, True, True, (), not run.witnessed, place)
                found[band, run.witnessed] = finding
        destriper = self._tiled(fit)
        for (band, witnessed), finding in found.items():
            if band in self.demands.bands and (witnessed or band not in self.suspected):
                destriper.note(band, finding, mends(STRIPES, witnessed))
        return destriper

    def _place(self, run: Run, window: Window) -> Window:
        pixel = Levelling(window, self.direction.slope).pixel(run.line, (run.start + run.stop) // 2)
        return pixel.transposed() if self.direction.turned else pixel

    def _tiled(self, fit: Callable[[TileSteps], _LevelPainter | None]) -> Destriper:
        def fit_block(block: Block) -> Painter:
            self.job.check()
            tiles = _level_steps(block, self.direction, self.response)
            fitted = [(tile.bands, painter) for tile in tiles if (painter := fit(tile))]
            return _painter(fitted, Levelling(block.window, self.direction.slope), self.response.spread.ravel())

        return TiledDestriper(self.scene, self.direction, self.response, fit_block)


def _run_painter(runs: list[Run], shape: tuple[int, ...]) -> _LevelPainter:
    return lambda columns: paint(runs, shape)[..., columns]


def _painter(fitted: Sequence[tuple[np.ndarray, _LevelPainter]], levelling: Levelling, spread: np.ndarray) -> Painter:
    def painter(window: Window) -> np.ndarray:
        stripes = np.zeros((len(spread), *window.shape), np.float32)
        for bands, level in fitted:
            stripes[bands] = levelling.tilted(level(levelling.columns_of(window)), window) * spread[bands, None, None]
        return stripes

    return painter
