"""Stripes that change along their length, in one direction: decides from samples whether they swell or break off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from .demands import Demands
from .destriper import STRIPES, Destriper, Finding
from .layout import Layout
from .response import Response
from .runs import Run, fit_runs, paint, plain_runs
from .stretches import TileSteps, tile_steps
from .swelling import Swell, fit_swell, variation
from .tiles import Painter, TiledDestriper

_LEAST_RUN = 0.5  # of the roughness of the smoother ground: a fainter run is not told from the scene
_RUNS_SUFFICE = 0.5  # runs are the model if they leave less than this share of the steps that last
_MOST_IN_RUNS = 0.25  # and cover no more of the pixels than this
_LONE_RUN_LENGTH = 128  # pixels; where stripes are not the rule, a run must be so long
_LONE_RUN_OFFSET = 2.0  # and its offset so many times the roughness of ordinary ground


def sample_tiles(blocks: Sequence[Block], response: Response, job: Job) -> list[TileSteps]:
    """From blocks whose rows are the lines."""
    tiles: list[TileSteps] = []
    for block in blocks:
        job.check()
        tiles += tile_steps(block, response)
    return tiles


def lasting_steps(tiles: Sequence[TileSteps], bands: int, job: Job) -> np.ndarray:
    """(band,): the `variation` in the most striped of the tiles."""
    found = np.zeros(bands)
    for tile in tiles:
        job.check()
        found[tile.bands] = np.maximum(found[tile.bands], variation(tile))
    return found


def varying_destriper(
    scene: Scene, layout: Layout, tiles: Sequence[TileSteps], response: Response, striped: np.ndarray, job: Job
) -> Destriper:
    """For the `striped` bands, in which many stripes vary. They break off if runs explain them, and else they swell."""
    smooth, spread = response.smooth.ravel(), response.spread.ravel()

    def find_runs(tile: TileSteps) -> list[Run]:
        return fit_runs(tile, _LEAST_RUN * smooth[tile.bands], job.check)

    def fit(block: Block) -> Painter:
        job.check()
        parts = [tile for tile in tile_steps(block, response) if striped[tile.bands].any()]
        if broken:
            return _run_painter([(tile.bands, find_runs(tile)) for tile in parts], block.window, spread)
        swells = [(tile.bands, fit_swell(tile, job.check)) for tile in parts if variation(tile).any()]
        return _swell_painter(swells, block.window, spread)

    tiles = [tile for tile in tiles if striped[tile.bands].any()]
    runs = [paint(find_runs(tile), tile.shape) for tile in tiles]
    before = lasting_steps(tiles, len(smooth), job)
    after = lasting_steps([tile.less(stripes) for tile, stripes in zip(tiles, runs)], len(smooth), job)
    explained = np.linalg.norm((after / smooth)[striped]) < _RUNS_SUFFICE * np.linalg.norm((before / smooth)[striped])
    broken = explained and np.mean([np.mean(stripes != 0) for stripes in runs]) < _MOST_IN_RUNS
    strength = before / np.sqrt(2) * spread  # a step holds the variance of two lines
    return _with_findings(TiledDestriper(scene, layout, response, fit), striped, strength)


def lone_run_destriper(
    scene: Scene, layout: Layout, tiles: Sequence[TileSteps], response: Response, demands: Demands, job: Job
) -> Destriper:
    """For a few long and strong runs, in a scene that is otherwise sound."""
    ordinary, spread = response.ordinary.ravel(), response.spread.ravel()

    def find_runs(tile: TileSteps) -> list[Run]:
        return plain_runs(fit_runs(tile, _LONE_RUN_OFFSET * ordinary[tile.bands], job.check, _LONE_RUN_LENGTH), tile)

    def fit(block: Block) -> Painter:
        found = [(tile.bands, find_runs(tile)) for tile in tile_steps(block, response) if striped[tile.bands].any()]
        return _run_painter(found, block.window, spread)

    strength = np.zeros(len(spread))
    for tile in tiles:
        if runs := find_runs(tile):
            size = np.sqrt(np.mean(paint(runs, tile.shape) ** 2, axis=(1, 2)))
            strength[tile.bands] = np.maximum(strength[tile.bands], size)
    striped = demands.wanted(STRIPES, len(spread)) & (strength > 0)
    return _with_findings(TiledDestriper(scene, layout, response, fit), striped, strength * spread)


def _with_findings(destriper: TiledDestriper, striped: np.ndarray, strength: np.ndarray) -> Destriper:
    for band in np.flatnonzero(striped).tolist():
        finding = Finding(destriper.layout, STRIPES, 0, float(strength[band]), aperiodic=True, varying=True)
        destriper.findings[band] = [finding]
    return destriper


def _swell_painter(swells: Sequence[tuple[np.ndarray, Swell]], tile: Window, spread: np.ndarray) -> Painter:
    def painter(window: Window) -> np.ndarray:
        stripes = np.zeros((len(spread), *window.shape), np.float32)
        _, rows, columns = window.within(tile)
        for bands, swell in swells:
            stripes[bands] = swell.at(rows, columns) * spread[bands, None, None]
        return stripes

    return painter


def _run_painter(found: Sequence[tuple[np.ndarray, list[Run]]], tile: Window, spread: np.ndarray) -> Painter:
    def painter(window: Window) -> np.ndarray:
        stripes = np.zeros((len(spread), *window.shape), np.float32)
        for bands, runs in found:
            stripes[bands] = paint(runs, (len(bands), *tile.shape))[window.within(tile)] * spread[bands, None, None]
        return stripes

    return painter
