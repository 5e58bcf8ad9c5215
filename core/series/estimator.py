"""The automatic method for a series: which part of the model serves each date, and how a cell is put together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.estimating import Estimate, Estimator, Forecast, Problem
from ..engine.scene import Block, ChosenBands, float_type
from ..engine.windows import Window, side_for
from ..learning.calibration import rounding_variance
from ..numerics.sampling import thin
from .clouds import CloudFiller, Filled, Tiling
from .scarce import ScarceDates
from .seasons import Calendar, interpolation_errors
from .survey import survey
from .unseen import Unseen

_LARGEST_TILE, _TILE_VALUES = 128, 4_000_000  # a tile's arrays then stay in the cache, or at least small
_HALO_SHARE = 0.1  # of a tile's side; a tile's few iterations reach no farther
_CELL_VALUES = 6_000_000  # of all bands, the empty ones too
_TILES_KEPT = 4  # when empty dates make cells smaller than tiles
_SCARCE_SHARE = 0.15  # of the ground: a date that shows less is scarce,
_SCARCE_RATIO = 0.3  # if it also shows less than this share of what the band's median date shows
_FEWEST_SOURCES = 2  # dates, to estimate a scarce one from
_PLAIN_PIXELS = 1000  # on which interpolation in time is tried, for the report


@dataclass(frozen=True)
class _Tile:
    window: Window
    bad: np.ndarray
    filled: Filled
    ground: np.ndarray  # (row, column): seen on some date, or clouded on all by chance
    unseen: np.ndarray  # (row, column): the latter


class AutomaticSeries(Estimator):
    """Dates with enough clear ground go to `CloudFiller`, and the others to `ScarceDates`, which builds on those."""

    gives_sigma = True
    why_left = (
        "the pixel is seen on no date, and is either not there to be seen, like land in a sea product, "
        "or beyond the max-distance option"
    )

    def __init__(self, problem: Problem, calendar: Calendar, reach: int, whole_dates: np.ndarray | bool) -> None:
        """`whole_dates` says, for all bands or for each, whether to estimate it though it shows nothing."""
        super().__init__(problem, None)
        scene, job = problem.scene, problem.job
        self._survey, self._calendar = survey(scene, job.part(0, 0.2)), calendar
        bands = self._survey.bands
        side = side_for(len(bands), _LARGEST_TILE, _TILE_VALUES)
        self._tiling = Tiling(side, max(int(_HALO_SHARE * side), 2))
        self.cell = side_for(scene.shape[0], side, _CELL_VALUES)
        self.halo = self._tiling.halo if self.cell == side else 0
        self._live = ChosenBands(scene, bands)
        self._kept: list[_Tile] = []
        self._scarce: list[ScarceDates] = []

        shown = np.count_nonzero(~np.isnan(self._survey.values), axis=(1, 2))
        ground = ~np.isnan(self._survey.values).all(axis=0)
        layers = [np.flatnonzero((bands % calendar.depth == layer) & (shown > 0)) for layer in range(calendar.depth)]
        sources = [own[_shows_enough(shown[own], ground.sum())] if len(own) else own for own in layers]
        self._modelled = np.sort(np.concatenate(sources))
        if not len(self._modelled) or not self._survey.damaged.any():
            self._modelled = self._modelled[:0]
            return
        self._unseen = Unseen(self._live, bands // calendar.depth, self._survey, reach, job)
        if self._survey.spacing == 1:
            ground |= self._unseen.by_chance(Window.whole(scene.shape), ~ground & self._survey.bad.any(axis=0))
        self._lattice_ground = ground
        self._clouds = CloudFiller(
            self._live, self._survey, calendar, self._modelled, ground, self._tiling, job.part(0.2, 0.9)
        )
        self._plain_variance = self._interpolation_variances(layers)

        wanted = self._survey.damaged & (whole_dates | np.isin(np.arange(scene.shape[0]), bands))
        wanted[bands[self._modelled]] = False

        def learn(layer: int) -> ScarceDates | None:
            targets = np.flatnonzero(wanted & (np.arange(len(wanted)) % calendar.depth == layer))
            if not len(targets) or len(sources[layer]) < _FEWEST_SOURCES:
                return None
            return ScarceDates(self._survey, calendar, self._clouds.lattice, sources[layer], targets, job.check)

        self._scarce = [each for each in job.part(0.9, 1).map(learn, range(calendar.depth)) if each]

    def _interpolation_variances(self, layers: list[np.ndarray]) -> np.ndarray:
        """(band,): the mean squared error of linear interpolation in time, on that date or else on all."""
        survey, depth = self._survey, self._calendar.depth
        variances = np.full(self.problem.scene.shape[0], np.nan)
        pixels = thin(np.flatnonzero(self._lattice_ground), _PLAIN_PIXELS)
        for layer, own in enumerate(layers):
            self.problem.job.check()
            images = survey.values.reshape(len(survey.bands), -1)[np.ix_(own, pixels)]
            images = images * survey.spread[own, 0] + survey.centre[own, 0]
            squares = interpolation_errors(self._calendar.days_of(survey.bands[own]), images) ** 2
            totals, counts = np.nansum(squares, axis=1), np.count_nonzero(~np.isnan(squares), axis=1)
            if counts.any():
                variances[layer::depth] = totals.sum() / counts.sum()
                variances[survey.bands[own[counts > 0]]] = totals[counts > 0] / counts[counts > 0]
        return variances

    def _kept_tile(self, window: Window, cell: Block) -> _Tile:
        """The tile round a `cell` of the survey's variables. A draw hides pixels of it that the scene shows."""
        for tile in self._kept:
            if tile.window == window and np.array_equal(tile.bad[cell.window.within(window)], cell.bad):
                return tile
        tile = self._tile(self._live.read(window.grown(self._tiling.halo)).showing(cell), window)
        self._kept = [tile, *self._kept][:_TILES_KEPT]  # a new list, since other threads may be reading the old
        return tile

    def _tile(self, block: Block, tile: Window) -> _Tile:
        """`block` holds the survey's variables."""
        seen, inner = block.good.any(axis=0), tile.within(block.window)
        if self._survey.spacing == 1:
            ground = self._lattice_ground[block.window.index]
        else:
            ground = seen | self._unseen.by_chance(block.window, ~seen & block.bad.any(axis=0))
        filled = self._clouds.fill(self._survey.standardised(block), block.window, ground, tile)
        return _Tile(tile, block.bad[inner], filled, ground[inner], (ground & ~seen)[inner])

    def estimate(self, block: Block, area: Window) -> Estimate:
        own = block.crop(area)
        result = Estimate.blank(own, with_sigma=True)
        if not len(self._modelled):
            return result
        if self.cell == self._tiling.side:
            tile = self._tile(self._live.of(block), area)
        else:
            tile = self._kept_tile(
                area.cells(self._tiling.side)[0] & Window.whole(self._live.shape), self._live.of(own)
            )
        inner, survey, dtype = area.within(tile.window), self._survey, float_type(block.values.dtype)
        values, sigma = result.values, np.full(own.bad.shape, np.nan, np.float32)
        rms_ratios = np.full(len(values), self._clouds.errors.rms_ratio)
        for variable, band in zip(self._modelled, survey.bands[self._modelled]):
            spread = survey.spread[variable].astype(dtype)
            values[band] = tile.filled.values[variable][inner] * spread + survey.centre[variable].astype(dtype)
            sigma[band] = tile.filled.sigma[variable][inner] * spread
        for scarce in self._scarce:
            self.problem.job.check()
            values[scarce.targets], sigma[scarce.targets] = scarce.estimate(tile.filled, tile.window, area)
            rms_ratios[scarce.targets] = [scarce.rms_ratio(band) for band in scarce.targets.tolist()]

        made = own.bad & tile.ground[inner] & ~np.isnan(sigma)
        np.copyto(values, np.nan, where=~made)
        rounding = rounding_variance(block.values.dtype)
        result.sigma = np.where(made, np.hypot(sigma, np.float32(rounding**0.5)), np.float32(np.nan))
        pixels = np.count_nonzero(made, axis=(1, 2))
        np.copyto(sigma, 0, where=~made)
        squared = np.einsum("bij,bij->b", sigma, sigma, dtype=float) * rms_ratios**2 + rounding * pixels
        result.forecast = Forecast(pixels.astype(float), squared, pixels * self._plain_variance)
        for band, count in enumerate(np.count_nonzero(made[:, tile.unseen[inner]], axis=1).tolist()):
            result.notes[band, "seen on no date and filled from neighbours"] += count
        for scarce in self._scarce:
            for band in scarce.targets.tolist():
                result.notes[band, "estimated mainly from the dates round them"] += int(pixels[band])
        return result


def _shows_enough(shown: np.ndarray, ground: int) -> np.ndarray:
    """Which dates of a band can fit a model of their own, given how many pixels each shows."""
    enough = min(_SCARCE_SHARE * ground, _SCARCE_RATIO * np.median(shown), np.sort(shown)[-_FEWEST_SOURCES:][0])
    return shown >= enough
