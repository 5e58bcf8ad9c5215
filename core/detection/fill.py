"""Spots the values that stand for "missing" although the file does not declare them."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from ..engine.scene import Block, Scene
from ..engine.windows import Window
from ..numerics.gaps import dilate
from ..numerics.sampling import thin

# Codes, by how easily a measurement could take their value.
_LIMITS = (-28672, -32767, -32768, 32767, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)  # MODIS's fill, and types' ends
_TYPED = re.compile(r"-?9{4,}(\.9+)?|-999(\.9+)?|-([1-8])\3{3,}|-?1e\+\d+")  # such as -9999, -999.9, -8888 and 1e20
_PLAUSIBLE = (0, -1, -99, 65535)  # also no light, the least NDVI, or saturation
_USUALLY_DATA = (1, 255)  # what dark and bright pixels are clipped to

_SAMPLE_VALUES = 12_000_000  # a tenth of a second's reading; a raster with no more is read whole
_LATTICE = 5  # windows along each side of a larger one, from edge to edge
_SIDES = (256, 128, 64, 32)  # of those windows; each lies in one tile of a usual file
_THINNED = 5000  # values that stand for a band's distribution
_WIDEST_STRIDE = 7  # between the lines that are followed onto a common value; it divides no sensor's period
_MOST_AT_ONE_END = 6  # fill values below a band's data, or above them
_LEAST_COUNT = 16  # of a value that could be a measurement; fewer are no pile
_LEAST_DISTINCT = 8  # a band with fewer values holds classes, and has no range for a value to stand apart from
_FAR = 100  # ranges of the other values; not even a hot pixel of a 10-bit sensor in 16 bits lies that far out
_ABSURD = 1e6  # ranges, for a lone value that is no code: beyond the tail of any skewed quantity
_FLOAT_FILL = 1e30  # the fills of GDAL, ESRI, netCDF and ISIS are larger, and no measurement is
_NEAR = 0.01  # of the spread, and at least two steps of an integer
_PILE = 4  # times the count of all the values near it; clipping piles up less than that, or slides
_JUMP = 3  # times the mean step between neighbours, which few steps in an image exceed
_SHORE = (
    0.2  # of the jump: the further rise behind it, which is about 0 beside fill and large on the mixed shore of water
)


def likely_fill(scene: Scene) -> float | None:
    """The commonest of `likely_fills`."""
    return next(iter(likely_fills(scene)), None)


def likely_fills(scene: Scene, check: Callable[[], None] = lambda: None) -> list[float]:
    """The undeclared fill values, commonest first.

    A value is fill in all bands or in none. So its pixels vote, and a dead line of zeros in one band does not make
    fill of the many real zeros in others.
    """
    blocks = _read_sample(scene)
    takes_all_bands = cache(partial(_takes_all_bands, blocks))
    bands, verdicts = [], []
    for index in range(scene.shape[0]):
        check()
        bands.append(_Band(blocks, index, takes_all_bands))
        verdicts.append(bands[-1].fills())
    votes: Counter[float] = Counter()
    for value in sorted({value for fills in verdicts for value in fills}):
        for band, fills in zip(bands, verdicts):
            if value in fills:
                votes[value] += band.count(value)
            elif not takes_all_bands(value):  # a collar does, though a dark band may fail to see it
                votes[value] -= band.count(value)
    return [value for value, count in votes.most_common() if count > 0]


def _takes_all_bands(blocks: list[Block], value: float) -> bool:
    whole = partly = 0
    for block in blocks:
        holds = block.good & (block.values == value)
        has_other = (block.good & ~holds).any(axis=0)
        whole += int(np.count_nonzero(holds.any(axis=0) & ~has_other))
        partly += int(np.count_nonzero(holds.any(axis=0) & has_other))
    return whole > partly


def _read_sample(scene: Scene) -> list[Block]:
    """All of a small raster. Of a large one, a lattice of windows, and some on the edge of its footprint."""
    bands, rows, columns = scene.shape
    whole = Window.whole(scene.shape)
    if bands * rows * columns <= _SAMPLE_VALUES:
        return [scene.read(whole)]
    side = next((each for each in _SIDES if bands * (_LATTICE * each) ** 2 <= _SAMPLE_VALUES), _SIDES[-1])
    last = np.array([(rows - 1) // side, (columns - 1) // side])
    blocks: dict[Window, Block] = {}

    def read(cell: np.ndarray) -> Block:
        top, left = (cell * side).tolist()
        window = Window(top, left, top + side, left + side) & whole
        if window not in blocks:
            blocks[window] = scene.read(window)
        return blocks[window]

    for step in itertools.product(range(_LATTICE), repeat=2):
        read(last * step // (_LATTICE - 1))
    for corner in itertools.product((0, 1), repeat=2):
        outer, inner = last * corner, last // 2
        while np.abs(outer - inner).max() > 1 and _is_blank(read(outer)):  # bisects from a collar to the data
            middle = (outer + inner) // 2
            outer, inner = (middle, inner) if _is_blank(read(middle)) else (outer, middle)
    return list(blocks.values())


def _is_blank(block: Block) -> bool:
    values = block.values[block.good]
    return not len(values) or values.min() == values.max()


def _is_unmistakable(value: float) -> bool:
    """Whether it is a code that a band's least or greatest measurement would hardly hit."""
    # Seven digits undo the rounding of single precision.
    return value in _LIMITS or abs(value) >= _FLOAT_FILL or bool(_TYPED.fullmatch(f"{value:.7g}"))


def _is_code(value: float) -> bool:
    return value in _PLAUSIBLE or value in _USUALLY_DATA or _is_unmistakable(value)


@dataclass(frozen=True)
class _Data:
    """What a band's values are like without its suspects."""

    low: float
    high: float
    spread: float  # from the 5th to the 95th percentile
    continuous: bool
    near: float  # the distance within which values are alike

    @classmethod
    def of(cls, values: np.ndarray) -> _Data:
        few = thin(values, _THINNED).astype(float)
        spread = _spread(few)
        continuous = spread > 0 and len(np.unique(few)) >= _LEAST_DISTINCT
        near = max(_NEAR * spread, 2 if (few % 1 == 0).all() else 0)
        return cls(float(values.min()), float(values.max()), spread, continuous, near)

    def distance(self, value: float) -> float:
        return max(self.low - value, value - self.high, 0)

    def ranges_to(self, value: float) -> float:
        """The distance, in units of the data's whole range."""
        return self.distance(value) / (self.high - self.low or abs(self.high) or 1)


def _spread(values: np.ndarray) -> float:
    low, high = np.quantile(values / 2, [0.05, 0.95])  # halved, so that the ends of double precision can be subtracted
    return 2 * (float(high) - float(low))


class _Band:
    """The good pixels of one band in the sample."""

    def __init__(self, blocks: list[Block], band: int, takes_all_bands: Callable[[float], bool]) -> None:
        self._blocks, self._band, self._takes_all_bands = blocks, band, takes_all_bands

    def _values(self) -> np.ndarray:
        return np.concatenate([block.values[self._band][block.good[self._band]] for block in self._blocks])

    def count(self, value: float) -> int:
        return int(np.count_nonzero(self._values() == value))

    def fills(self) -> list[float]:
        suspects, rest = _take_suspects(self._values())
        if not suspects:
            return []
        if not len(rest):
            return [value for value in suspects if _is_unmistakable(value) and (value < 0 or value >= _FLOAT_FILL)]
        fills: list[float] = []
        # From the data outward: a rim of 1 must be known for fill before the collar of 0 behind it can be.
        waiting = sorted(suspects, key=_Data.of(rest).distance)
        while waiting:
            value = waiting.pop(0)
            if self._is_fill(value, suspects[value], rest, fills + waiting):
                fills.append(value)
            else:
                rest = np.append(rest, np.full(suspects[value], value, rest.dtype))
        return fills

    def _is_fill(self, value: float, count: int, rest: np.ndarray, ignored: list[float]) -> bool:
        """Fill lies far from the `rest`; or it is a code that piles up, and that the image reaches by a jump.

        Dark water can be 0 as well, but then so are values near 0, and the image slides down to it.
        """
        data = _Data.of(rest)
        if _is_unmistakable(value) and data.distance(value) > data.spread:
            return True
        if not data.continuous:
            return False
        if data.ranges_to(value) > (_FAR if count >= _LEAST_COUNT or _is_code(value) else _ABSURD):
            return True
        if count < _LEAST_COUNT or not _is_code(value):
            return False
        if count < _PILE * np.count_nonzero((rest >= value - data.near) & (rest <= value + data.near)):
            return False
        if value in _USUALLY_DATA and data.ranges_to(value) < 1 and not self._mostly_joins(_outline, value, ignored):
            return False
        return self._is_reached_by_a_jump(value, count, ignored)

    def _known(self, block: Block, ignored: list[float]) -> np.ndarray:
        known = block.good[self._band].copy()
        for value in ignored:
            known &= block.values[self._band] != value
        return known

    def _is_reached_by_a_jump(self, value: float, count: int, ignored: list[float]) -> bool:
        """Looks at runs of three pixels: the value, its shore, and the pixel behind the shore."""
        jumps, rises, steps = [], [], []
        stride = min(1 + count // _THINNED, _WIDEST_STRIDE)
        for block in self._blocks:
            values, known = block.values[self._band], self._known(block, ignored)
            for turn in (np.asarray, np.transpose):
                lines = np.where(turn(known)[:, ::stride], turn(values)[:, ::stride].astype(float), np.nan)
                at_value = lines == value
                away = np.where(at_value, np.nan, np.abs(lines / 2 - value / 2))  # halved, so that nothing overflows
                steps.append(np.abs(np.diff(away, axis=0)).ravel())
                for at, distance in ((at_value, away), (at_value[::-1], away[::-1])):
                    jumps.append(distance[1:][at[:-1]])
                    rises.append(distance[2:][at[:-2]] - distance[1:-1][at[:-2]])
        jump, rise, step = _average(np.median, jumps), _average(np.median, rises), _average(np.mean, steps)
        if np.isnan(jump):  # it borders only on other fill
            return True
        if not jump > _JUMP * step:
            return False
        if rise > _SHORE * jump:  # water, unless it is a collar that resampling has mixed with the data
            return self._takes_all_bands(value) and self._mostly_joins(_corners, value, ignored)
        return True

    def _mostly_joins(self, seeds: Callable[[np.ndarray], np.ndarray], value: float, ignored: list[float]) -> bool:
        """Whether most of the value's pixels are joined to the `seeds` that a window's known pixels give."""
        joined = apart = 0
        for block in self._blocks:
            known = self._known(block, ignored)
            own = known & (block.values[self._band] == value)
            if own.any():
                labels, _ = ndimage.label(own, np.ones((3, 3)))
                touching = np.isin(labels, np.unique(labels[own & seeds(known)]))
                joined += int(np.count_nonzero(touching))
                apart += int(np.count_nonzero(own & ~touching))
        return joined > apart


def _outline(known: np.ndarray) -> np.ndarray:
    outline = dilate(~known)
    outline[[0, -1]] = outline[:, [0, -1]] = True
    return outline


def _corners(known: np.ndarray) -> np.ndarray:
    corners = np.zeros(known.shape, bool)
    corners[np.ix_([0, -1], [0, -1])] = True
    return corners


def _average(how: Callable[[np.ndarray], Any], parts: list[np.ndarray]) -> float:
    values = np.concatenate(parts)
    values = values[~np.isnan(values)]
    return float(how(values)) if len(values) else np.nan


def _take_suspects(values: np.ndarray) -> tuple[dict[float, int], np.ndarray]:
    """How often each suspect occurs, and the other values. Suspects are 0, and codes and far values at either end."""
    suspects: dict[float, int] = {}
    if not len(values):
        return suspects, values
    # Fill may be most of the pixels, but it is few of the distinct values.
    distinct = np.unique(thin(values, _THINNED)).astype(float)
    middle, reach = float(distinct[len(distinct) // 2]), _FAR * _spread(distinct)

    def take(value: float) -> None:
        nonlocal values
        others = values[values != value]
        if len(others) < len(values):
            suspects[float(value)], values = len(values) - len(others), others

    for end in (np.min, np.max):
        for _ in range(_MOST_AT_ONE_END):
            if not len(values):
                break
            extreme = end(values)
            if not (_is_code(float(extreme)) or abs(float(extreme) - middle) > reach):
                break
            take(extreme)
    if len(values) and values.min() < 0 < values.max():
        take(0)
    return suspects, values
