"""Hot, cold and salt-and-pepper pixels.

Optics blur every real point into its neighbours, and other bands see it too. A faulty pixel has neither. One such
pixel may still be chance, so each gets a grade, and a band's pixels of a grade are condemned only together.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ..engine.windows import Window
from ..learning.safeguard import clearly_helps
from ..numerics.sampling import thin
from .residuals import Evidence, gather, mean, median

# The eight neighbours: first those that share a side, then those at the corners.
_DOWN = np.array([-1, 0, 1, 0, -1, -1, 1, 1])
_RIGHT = np.array([0, 1, 0, -1, -1, 1, 1, -1])
_FEWEST_NEIGHBOURS = 5  # as at the raster's edge
_CHUNK = 20_000  # pixels examined at once

# Heights are in units of contrast. The limits were set on Landsat, Sentinel-2, CBERS, AVIRIS and EnMAP scenes.
_LOWEST = 1.5  # above the neighbours
_LOWEST_UNEXPLAINED = 1.2  # of which the other bands must leave this much
_LIKELY_ISOLATION = 3  # the height over the neighbours' unevenness; real points reach 5
_LIKELY_ECHO = 0.4  # the typical other band's height over this one's
_SURE_HEIGHT = 2
_SURE_ISOLATION = 8  # at most 4 in 100 likely real points reach this, even in thinned rasters
_SURE_ECHO = 0.25  # for every other band
_GLARING_HEIGHT = 8
_GLARING_ISOLATION = 25  # twice that of any real point that was seen
_EVENNESS = 0.02  # added to the unevenness, for the rounding of flat ground
_LEAST_SURE_SHARE = 0.15  # of the likely ones; where pixels are faulty, it is 0.25 to 0.95
_SPILL = 0.1  # of a real point's height, by which its sides outshine its corners; half of that of usual optics
_MOST_KEPT = 64  # pixels of each cell that go before the safeguard


class Grade(IntEnum):
    LIKELY = 1
    SURE = 2
    GLARING = 3


@dataclass(frozen=True)
class Spikes:
    """Suspect pixels of one band. Arrays are (pixel,)."""

    rows: np.ndarray
    columns: np.ndarray
    grades: np.ndarray
    spills: np.ndarray  # the sides' excess over the corners, as a share of the pixel's height

    def within(self, window: Window) -> Spikes:
        """Those in the window, counted from its corner."""
        rows, columns = self.rows - window.top, self.columns - window.left
        inside = (rows >= 0) & (rows < window.shape[0]) & (columns >= 0) & (columns < window.shape[1])
        return Spikes(rows[inside], columns[inside], self.grades[inside], self.spills[inside])


@dataclass
class Tally:
    """A band's spikes over the whole raster, for each grade and those above it."""

    counts: dict[Grade, int] = field(default_factory=lambda: dict.fromkeys(Grade, 0))
    spills: dict[Grade, list[float]] = field(default_factory=lambda: {grade: [] for grade in Grade})

    def add(self, grades: np.ndarray, spills: np.ndarray) -> None:
        for grade in Grade:
            self.counts[grade] += np.count_nonzero(grades >= grade)
            self.spills[grade] += thin(spills[grades >= grade], _MOST_KEPT).tolist()

    def condemned(self) -> Grade:
        """The lowest grade to replace: the one whose neighbours are clearly better predicted without it."""
        if self.counts[Grade.SURE] >= _LEAST_SURE_SHARE * self.counts[Grade.LIKELY]:
            sure, likely = (_no_spill(np.array(self.spills[grade])) for grade in (Grade.SURE, Grade.LIKELY))
            if sure:
                return Grade.LIKELY if likely else Grade.SURE
        return Grade.GLARING


def _no_spill(spills: np.ndarray) -> bool:
    """The safeguard. If the pixels are real their spill is _SPILL or more, and if they are to be replaced it is 0."""
    spills = np.clip(spills, -_SPILL, 2 * _SPILL)
    return clearly_helps((spills - _SPILL) ** 2, spills**2)


def find_spikes(evidence: Evidence, band: int) -> Spikes:
    image = evidence.images[band]
    rows, columns = _peaks(image)
    extremes = _scattered_extremes(image, image[rows, columns])
    grades, spills = np.zeros(len(rows), np.uint8), np.zeros(len(rows))
    for start in range(0, len(rows), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        pinned = np.isin(image[rows[chunk], columns[chunk]], extremes)
        grades[chunk], spills[chunk] = _graded(evidence, band, rows[chunk], columns[chunk], pinned)
    if grades.any():
        grades = _sparing_saturation(image, rows, columns, grades)
    suspect = grades > 0
    return Spikes(rows[suspect], columns[suspect], grades[suspect], spills[suspect])


def _peaks(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cheap screen: pixels that are far from at least three of their four neighbours, or lack them."""
    level_down = np.abs(image[1:] - image[:-1]) < _LOWEST_UNEXPLAINED
    level_right = np.abs(image[:, 1:] - image[:, :-1]) < _LOWEST_UNEXPLAINED
    close = np.isnan(image).view(np.uint8) * np.uint8(4)
    close[1:] += level_down
    close[:-1] += level_down
    close[:, 1:] += level_right
    close[:, :-1] += level_right
    return np.divmod(np.flatnonzero(close <= 1), image.shape[1])


def _sparing_saturation(image: np.ndarray, rows: np.ndarray, columns: np.ndarray, grades: np.ndarray) -> np.ndarray:
    """Where a band saturates in clumps, one more such pixel is nothing glaring, and a hole in a clump is sound."""
    saturated = image == np.nanmax(image)
    if not (saturated[1:] & saturated[:-1]).any():
        return grades
    in_clump = np.nansum(gather(saturated, rows[:, None] + _DOWN, columns[:, None] + _RIGHT), axis=1) > len(_DOWN) / 2
    grades = np.where(saturated[rows, columns], np.minimum(grades, Grade.SURE), grades)
    return np.where(in_clump, 0, grades)


def _scattered_extremes(image: np.ndarray, peaks: np.ndarray) -> list[float]:
    """The band's lowest and highest value, if most pixels that have it are peaks. Saturated clouds come in clumps."""
    if not len(peaks):
        return []
    ends = [each for each in (peaks.min(), peaks.max()) if np.count_nonzero(peaks == each) > 1]
    ends = [each for each in ends if each in (np.nanmin(image), np.nanmax(image))]
    return [each for each in ends if 2 * np.count_nonzero(peaks == each) > np.count_nonzero(image == each)]


@dataclass(frozen=True)
class _Relief:
    """Pixels against the median of their neighbours."""

    height: np.ndarray  # (..., pixel)
    around: np.ndarray  # (..., pixel, neighbour)

    @classmethod
    def of(cls, centre: np.ndarray, around: np.ndarray) -> _Relief:
        ground = median(around)
        return cls(centre - ground, around - ground[..., None])

    def unevenness(self) -> np.ndarray:
        """(rank, pixel): the neighbours' distances from the ground, largest first."""
        return np.sort(np.nan_to_num(np.abs(self.around))).T[::-1] + _EVENNESS


def _graded(
    evidence: Evidence, band: int, rows: np.ndarray, columns: np.ndarray, pinned: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Grades, 0 for sound pixels, and spills. `pinned` pixels have a value of salt or pepper."""
    around = gather(evidence.images, rows[:, None] + _DOWN, columns[:, None] + _RIGHT)
    bands = _Relief.of(evidence.images[:, rows, columns], around)
    own = _Relief(bands.height[band], bands.around[band])
    unexplained = _Relief.of(evidence.model.residual(bands.height, band), evidence.model.residual(bands.around, band))
    height = np.abs(own.height)
    excess = np.minimum(height, unexplained.height * np.sign(own.height))
    uneven, uneven_residual = own.unevenness(), unexplained.unevenness()
    echoes = np.nan_to_num(np.abs(np.delete(bands.height, band, axis=0)))
    typical_echo = median(echoes, axis=0) if len(echoes) else 0

    # The most uneven neighbour may be faulty too, and in salt and pepper several may be.
    likely = excess > np.maximum(_LIKELY_ISOLATION * np.minimum(uneven[1], uneven_residual[1]), _LOWEST_UNEXPLAINED)
    likely &= (typical_echo < _LIKELY_ECHO * height) & (height > _LOWEST_UNEXPLAINED * uneven[1])
    likely |= pinned & (height > _LIKELY_ISOLATION * uneven[3])
    likely &= (height > _LOWEST) & (np.isfinite(own.around).sum(axis=1) >= _FEWEST_NEIGHBOURS)

    alone = echoes.max(axis=0, initial=0) < _SURE_ECHO * height
    isolation = np.where(alone, excess / np.minimum(uneven[0], uneven_residual[0]), 0)
    isolation = np.where(pinned, np.maximum(isolation, height / uneven[0]), isolation)
    sure = likely & (height > _SURE_HEIGHT) & (isolation > _SURE_ISOLATION)

    quieter = np.where((uneven_residual[1] < uneven[1])[:, None], unexplained.around, own.around)
    shares = quieter / np.where(likely, own.height, 1)[:, None]
    corners = mean(shares[:, 4:], axis=1)
    glaring = sure & alone & (height > _GLARING_HEIGHT) & (isolation > _GLARING_ISOLATION)
    for index in np.flatnonzero(glaring):  # each must pass the safeguard by itself, with its four sides
        glaring[index] = _no_spill(shares[index, :4] - corners[index])
    return likely.astype(np.uint8) + sure + glaring, mean(shares[:, :4], axis=1) - corners
