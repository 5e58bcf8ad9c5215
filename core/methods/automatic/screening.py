"""Finds the cloud, haze and shadow that a raster's mask missed, by comparing it with its references."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.estimating import Problem
from ...engine.jobs import Memo
from ...engine.scene import Block, Scene
from ...engine.windows import Window
from ...errors import ScanMendError
from ...learning.kriging import DEEP
from ...numerics.gaps import box_sum, dilate
from .departures import Comparison, Departures, mixed, wide_gaps
from .guides import find_samples

_SURE, _LIKELY = 6.0, 2.5  # standard deviations of ordinary change: to stand alone, and to extend what is sure
_SURE_COSINE, _LIKELY_COSINE = 0.75, 0.5  # between a whitened departure and the look of cloud or shadow
_SURE_PIXELS = 7  # of 3×3 must be sure, because a new roof is bright too, but small
_LIKELY_PIXELS = 5  # and most of 3×3 must be likely, or chance would fray every mask
_FEWEST_BANDS = 3  # with fewer, colour cannot tell cloud from change, and only masked clouds are extended
_BANDS_PER_EXCEPTION = 7  # one band in so many may go the other way: a thermal one, which sees cloud as cold
_SURE_SHADE, _LIKELY_SHADE = 0.45, 0.25  # the share of the light above the darkest ground that a shadow takes
_EVEN_SHADE = 0.3  # and every band loses at least this part of that share; fire and flood spare some bands
_ODDER = 1.5  # the raster must lie this many times as far from typical ground as what the reference suggests
_DARKEST = 0.002  # the quantile of the clear ground that stands for a band's path radiance
_CLOUDIEST = 0.25  # of the masked pixels show the look of cloud; the rest may be shadow or margin
_FEWEST_CLOUD_VALUES = 30  # distinct ones; fewer are fill values, and not cloud
_GROWTH = 16  # pixels that a rim may extend from what is sure
_SHADOW_REACH = 80  # pixels from a cloud: 2.4 km in Landsat, as for cumulus 2 km high and the sun at 40°
_EDGE = 2  # pixels added all round, where a cloud thins out below any threshold
_HOLE = 3  # holes up to this radius are closed: where cloud lies over shadow, they look like neither
_MARGIN = 2 * _GROWTH + _SHADOW_REACH + _EDGE + 2 * _HOLE + 3 * DEEP  # the farthest that a pixel's verdict looks


def screened(problem: Problem) -> Scene:
    """The problem's scene, in which missed cloud, haze and shadow are bad too."""
    if not problem.references:
        raise ScanMendError("Screening compares the raster with a clear image of the same ground; give a reference.")
    return _Screened(problem)


@dataclass(frozen=True)
class _Signs:
    """(row, column) masks of what looks like one thing, and of where there was anything to judge by."""

    sure: np.ndarray
    likely: np.ndarray
    judged: np.ndarray

    def __and__(self, other: _Signs) -> _Signs:
        """Every reference that sees a pixel must agree. So a change that any of them shows too is spared."""
        judged = self.judged | other.judged
        sure = (self.sure | ~self.judged) & (other.sure | ~other.judged)
        likely = (self.likely | ~self.judged) & (other.likely | ~other.judged)
        return _Signs(sure & judged, likely & judged, judged)

    def seeds(self) -> np.ndarray:
        return self.sure & (box_sum(self.sure.view(np.uint8)) >= _SURE_PIXELS)

    def extending(self, found: np.ndarray) -> np.ndarray:
        likely = self.likely & (box_sum(self.likely.view(np.uint8)) >= _LIKELY_PIXELS)
        for _ in range(_GROWTH):
            found = found | (dilate(found) & likely)
        return found


class _Judge:
    """Reads the departures d from one reference, (band, row, column), as d = amount · look + ordinary change.

    The look of cloud is that of the masked clouds, or white if their values are gone. The look of shadow is the
    expected ground less the darkest ground. With W the whitening of ordinary change, the evidence for a look is
    (W·d) · (W·look) / |W·look|, in standard deviations. Harvest, clearing, fire and flood move some bands up and
    others down, or move them in other proportions, and so fail the tests of sign and angle.
    """

    def __init__(self, problem: Problem, departures: Departures) -> None:
        self.departures = departures
        self._darkest = np.quantile(departures.clear, _DARKEST, axis=1).astype(np.float32)[:, None, None]
        self._typical = np.median(departures.clear, axis=1).astype(np.float32)[:, None, None]
        self._spreads = np.maximum(departures.clear.std(axis=1), np.finfo(np.float32).tiny)[:, None, None]
        self._cloud = self._look_of_cloud(problem).astype(np.float32)[:, None, None]
        self._exceptions = len(self._cloud) // _BANDS_PER_EXCEPTION

    def _look_of_cloud(self, problem: Problem) -> np.ndarray:
        bands = self.departures.bands
        blocks = find_samples(problem, lambda block: wide_gaps(block).any())
        tables = [block.values[bands][:, wide_gaps(block)] for block in blocks]
        masked = np.hstack([np.empty((len(bands), 0)), *tables])
        masked = masked[:, np.isfinite(masked).all(axis=0)]
        if len(np.unique(masked[0])) < _FEWEST_CLOUD_VALUES:
            return np.ones(len(bands))
        excess = masked - self.departures.mean
        sizes = np.linalg.norm(excess / self._spreads[..., 0], axis=0)
        look = np.median(excess[:, sizes >= np.quantile(sizes, 1 - _CLOUDIEST)], axis=1)
        darker = len(bands) >= _FEWEST_BANDS and np.median(look) <= 0  # a mask of shadows, or of something else
        return np.ones(len(bands)) if darker or not look.any() else look

    def cloud(self, comparison: Comparison) -> _Signs:
        departures, signs = comparison.departures, np.sign(self._cloud)
        evidence, cosine = self._match(departures, self._cloud)
        bright = self._nearly_all(departures * signs > 0) & self._nearly_all(
            (comparison.values - self._typical) * signs > 0
        )
        sure = (evidence > _SURE) & (cosine > _SURE_COSINE) & bright & self._is_the_odd_one(comparison)
        likely = (evidence > _LIKELY) & (cosine > _LIKELY_COSINE)
        return _Signs(sure & (len(departures) >= _FEWEST_BANDS), likely, ~np.isnan(evidence))

    def shadow(self, comparison: Comparison) -> _Signs:
        light = np.maximum(comparison.expected - self._darkest, self._spreads.astype(np.float32))
        shades = -comparison.departures / light
        shade = shades.mean(axis=0)
        evidence, cosine = self._match(comparison.departures, -light)
        even = self._nearly_all(shades > _EVEN_SHADE * shade) & self._nearly_all(comparison.values < self._typical)
        dark = even & (shade > _SURE_SHADE) & self._is_the_odd_one(comparison)
        sure = dark & (evidence > _LIKELY) & (cosine > _SURE_COSINE)
        likely = even & (shade > _LIKELY_SHADE) & (cosine > _LIKELY_COSINE)
        return _Signs(sure & (len(shades) >= _FEWEST_BANDS), likely, ~np.isnan(evidence))

    def _is_the_odd_one(self, comparison: Comparison) -> np.ndarray:
        """A shadow in the reference makes sound ground seem too bright. But then the reference is the unusual one."""
        own, expected = ((each - self._typical) / self._spreads for each in (comparison.values, comparison.expected))
        return _length(own) > _ODDER * _length(expected)

    def _match(self, departures: np.ndarray, look: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The evidence for a look, and the cosine of its angle with the departures."""
        seen, sought = mixed(self.departures.whitening, departures), mixed(self.departures.whitening, look)
        evidence = (seen * sought).sum(axis=0) / _length(sought)
        return evidence, evidence / _length(seen)

    def _nearly_all(self, holds: np.ndarray) -> np.ndarray:
        return (~holds).sum(axis=0, dtype=np.uint8) <= self._exceptions


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.maximum(np.sqrt(np.square(vectors).sum(axis=0)), np.finfo(np.float32).tiny)


class _Screened:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._memo, self.shape = problem, Memo(), problem.scene.shape

    def _fit(self) -> list[_Judge]:
        fitted = [Departures.fitted(self._problem, reference) for reference in self._problem.references]
        if not any(fitted):
            raise ScanMendError(
                "The raster and its references share too few clear pixels to screen it; "
                "give a clearer reference of the same ground, or leave out screen."
            )
        return [_Judge(self._problem, departures) for departures in fitted if departures]

    def read(self, window: Window) -> Block:
        around = self._problem.scene.read(window.grown(_MARGIN))
        block = around.crop(window)
        if block.window.empty:
            return block
        missed, bands = np.zeros(block.bad.shape, bool), list(self._problem.bands)
        missed[bands] = self._missed(around)[block.window.within(around.window)]
        return block.hiding(missed)

    def _missed(self, block: Block) -> np.ndarray:
        unseen = np.zeros(block.window.shape, bool)
        cloud = shadow = _Signs(unseen, unseen, unseen)
        for judge in self._memo.get("judges", self._fit):
            self._problem.job.check()
            comparison = judge.departures.compare(block)
            cloud, shadow = cloud & judge.cloud(comparison), shadow & judge.shadow(comparison)
        masked = wide_gaps(block.select(list(self._problem.bands)))
        clouds = cloud.extending(cloud.seeds() | masked)
        shadows = shadow.extending((shadow.seeds() & dilate(clouds, _SHADOW_REACH)) | masked)
        return ~dilate(~dilate((clouds | shadows) & ~masked, _EDGE + _HOLE), _HOLE)
