"""Spots the values that stand for "missing" although the file does not declare them."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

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
_USUAL = 0.05, 0.95  # quantiles
_JUMP = 3  # times the mean step between neighbours, which few steps in an image exceed
_SLIDE = 0.65  # a shore is about so far from the value as the ground behind it, if the value is measured
_FEW_BETWEEN = 0.25  # of a value's count; with no more on the way to the data, it stands apart
_RIM = 3  # pixels


def likely_fills(scene: Scene, check: Callable[[], None] = lambda: None, declared: bool = False) -> list[float]:
    """The undeclared fill values, commonest first.

    A value is fill in all bands or in none. So its pixels vote, and a dead line of zeros in one band does not make
    fill of the many real zeros in others. What a file says comes first: if it has `declared` a nodata, its zeros
    are measurements unless they lie apart from all others.
    """
    blocks = _read_sample(scene)
    takes_all_bands = cache(partial(_takes_all_bands, blocks))
    bands, verdicts = [], []
    for index in range(scene.shape[0]):
        check()
        bands.append(_Band(blocks, index, takes_all_bands, declared))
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
    """A band's values without its suspects."""

    values: np.ndarray
    low: float
    high: float
    usual: tuple[float, float]  # the 5th and the 95th percentile
    continuous: bool
    count: float  # the least difference that they can hold

    @classmethod
    def of(cls, values: np.ndarray) -> _Data:
        few = thin(values, _THINNED).astype(float)
        low, high = (2 * np.quantile(few / 2, _USUAL)).tolist()
        continuous = high > low and len(np.unique(few)) >= _LEAST_DISTINCT
        return cls(
            values, float(values.min()), float(values.max()), (low, high), continuous, float((few % 1 == 0).all())
        )

    def distance(self, value: float) -> float:
        return max(self.low - value, value - self.high, 0)

    def ranges_to(self, value: float) -> float:
        """The distance, in units of the data's whole range."""
        return self.distance(value) / (self.high - self.low or abs(self.high) or 1)

    def apart(self, value: float, count: int) -> bool:
        """Whether the value lies half their spread beyond the usual ones, with few on the way."""
        low, high = self.usual
        nearest = min(max(value, low), high)
        halfway = value / 2 + nearest / 2
        between = np.count_nonzero(self.values <= halfway if value < low else self.values >= halfway)
        return abs(value - nearest) > (high - low) / 2 and between <= _FEW_BETWEEN * count


def _spread(values: np.ndarray) -> float:
    low, high = np.quantile(values / 2, _USUAL)  # halved, so that the ends of double precision can be subtracted
    return 2 * (float(high) - float(low))


class _Band:
    """The good pixels of one band in the sample."""

    def __init__(
        self, blocks: list[Block], band: int, takes_all_bands: Callable[[float], bool], declared: bool
    ) -> None:
        self._blocks, self._band, self._takes_all_bands, self._declared = blocks, band, takes_all_bands, declared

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
        """Fill lies absurdly far from the `rest`; or it is a customary code that the ground beside it ignores."""
        data = _Data.of(rest)
        if _is_unmistakable(value) and data.distance(value) > data.usual[1] - data.usual[0]:
            return True
        if not data.continuous:
            return False
        if data.ranges_to(value) > (_FAR if count >= _LEAST_COUNT or _is_code(value) else _ABSURD):
            return True
        if count < _LEAST_COUNT or not _is_code(value):
            return False
        # A collar may have been blended with the data, and so have a shore as water does.
        collar = self._takes_all_bands(value) and self._joins_corners(value, ignored)
        if self._declared:
            collar &= len(self._blocks[0].values) > 1
        if value in _USUALLY_DATA:
            doubtful = data.ranges_to(value) < 1
        else:
            doubtful = self._declared and not data.apart(value, count)
        if doubtful and not (collar or self._is_rim(value, ignored)):
            return False
        shore, behind, step = self._shore(value, count, ignored)
        if not len(shore):  # it borders only on other fill
            return True
        if not np.median(shore) > _JUMP * max(step, data.count):
            return False
        return collar or bool(np.median(np.abs(shore - behind)) < np.median(np.abs(shore - _SLIDE * behind)))

    def _known(self, block: Block, ignored: list[float]) -> np.ndarray:
        known = block.good[self._band].copy()
        for value in ignored:
            known &= block.values[self._band] != value
        return known

    def _shore(self, value: float, count: int, ignored: list[float]) -> tuple[np.ndarray, np.ndarray, float]:
        """How far from the value the pixels beside it are, and those behind them; and the band's mean step.

        The ground slides into a measurement, which so helps to predict its shore. Fill does not.
        """
        pairs, steps = [], []
        stride = min(1 + count // _THINNED, _WIDEST_STRIDE)
        for block, turn in itertools.product(self._blocks, (np.asarray, np.transpose)):
            values, known = (
                turn(each)[:, ::stride] for each in (block.values[self._band], self._known(block, ignored))
            )
            at_value = known & (values == value)
            away = np.abs(np.where(known & ~at_value, values, np.nan).astype(float) - value)
            steps.append(np.abs(np.diff(away, axis=0)).ravel())
            for at, distance in ((at_value, away), (at_value[::-1], away[::-1])):
                pairs.append([distance[1:-1][at[:-2]], distance[2:][at[:-2]]])
        found, step = np.hstack(pairs), np.concatenate(steps)
        shore, behind = found[:, ~np.isnan(found).any(axis=0)]
        return shore, behind, float(np.nansum(step) / max(np.count_nonzero(~np.isnan(step)), 1))

    def _mostly(
        self, chosen: Callable[[np.ndarray, np.ndarray], np.ndarray], value: float, ignored: list[float]
    ) -> bool:
        """Whether most of the value's pixels are `chosen`, given them and the known pixels of their window."""
        balance = 0
        for block in self._blocks:
            known = self._known(block, ignored)
            if (own := known & (block.values[self._band] == value)).any():
                balance += 2 * np.count_nonzero(own & chosen(own, known)) - np.count_nonzero(own)
        return balance > 0

    def _is_rim(self, value: float, ignored: list[float]) -> bool:
        return self._mostly(lambda own, known: dilate(~known, _RIM), value, ignored)

    def _joins_corners(self, value: float, ignored: list[float]) -> bool:
        def joined(own: np.ndarray, known: np.ndarray) -> np.ndarray:
            labels, _ = ndimage.label(own, np.ones((3, 3)))
            return np.isin(labels, labels[np.ix_([0, -1], [0, -1])])

        return self._mostly(joined, value, ignored)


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
