"""Finds long straight edges that the other bands do not explain, and pairs them into strips.

Everything here runs within 45° of the rows. Steeper strips are those of the transposed image.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .residuals import Evidence, gather

THIN = 3.5  # rows: a strip up to this thick is a line, and a thicker one a block

_LEAST_JUMP = 0.35  # in units of contrast, after the other bands have explained what they can
_LEAST_LONE_JUMP = 0.7  # where there are no other bands
_NEVER_EXPLAINED = 0.25  # of a step, since a loss in all bands at once can look like a shadow
_ABOVE_GROUND = 3  # times the steps of the ground that leads up to it
_GROUND = np.array([2, 3, 4])[:, None]  # rows back; resampling spreads a jump over the row between
_SEED_LENGTH = 32  # a power of two
_SEED_HITS = 13  # of those columns; a line of noise has a jump in about two thirds
_SPARSEST = 0.22  # the share of columns with a jump at which an edge is taken to end
_FADED = 0.4  # or this much of the share that it has had so far
_TOLERANCE = 1.0  # rows between a jump and its edge
_UNSEEN = 0.1  # how much a column counts where the pixels are missing
_LEVEL = 0.7  # an edge is level if it drops less than this many rows, and this share of its jumps agree
_AS_GOOD = 0.85  # of a tilted edge's jumps
_MOST_FITS = 12
_CLOSING_SHARE = 0.45  # of the first edge's jumps, that the second must have
_PROBES = 96  # columns in which the second edge is sought
_MARGIN = 0.15  # rows added to each side of a tilted strip, for the error of its fit


@dataclass(frozen=True)
class Edge:
    """The line row = origin + slope · column, between the pixels' centres, from column `start` to before `stop`."""

    origin: float
    slope: float
    start: int
    stop: int

    @property
    def columns(self) -> np.ndarray:
        return np.arange(self.start, self.stop)

    def row(self, columns: np.ndarray) -> np.ndarray:
        return self.origin + self.slope * columns


@dataclass(frozen=True)
class Strip:
    """The pixels below an edge, to a depth of `thickness` rows."""

    top: Edge
    thickness: float
    closed: bool = True  # if not, only one side was seen, and the other is beyond the end of the image
    upward: bool = False  # whether that side is the lower one

    def bounds(self, margin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """For each of its columns: the first row, and the row after the last."""
        top = self.top.row(self.top.columns)
        return np.ceil(top - margin).astype(int), np.ceil(top + self.thickness + margin).astype(int)

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        first, end = self.bounds(_MARGIN if self.top.slope else 0)
        top, bottom = np.clip([first.min(), end.max()], 0, shape[0])
        rows = np.arange(top, bottom)[:, None]
        mask = np.zeros(shape, bool)
        mask[top:bottom, self.top.start : self.top.stop] = (rows >= first) & (rows < end)
        return mask


@dataclass(frozen=True)
class Jumps:
    """Masks of (row − 1, column). Entry r is the step from row r to row r + 1, so it lies at r + 0.5."""

    entering: np.ndarray  # out of quiet ground above
    leaving: np.ndarray  # into quiet ground below
    known: np.ndarray

    @classmethod
    def of(cls, evidence: Evidence, band: int) -> Jumps:
        """A step counts only as far as both the band itself and its residual show it."""
        steps = np.abs(np.diff(evidence.images[band], axis=0))
        known = ~np.isnan(steps)
        if not evidence.single:
            unexplained = np.abs(np.diff(evidence.residuals[band], axis=0))
            np.maximum(unexplained, _NEVER_EXPLAINED * steps, out=unexplained)
            np.fmin(steps, unexplained, out=steps)
        rows, columns = _places(steps > (_LEAST_LONE_JUMP if evidence.single else _LEAST_JUMP))
        sizes = steps[rows, columns]
        masks = [np.zeros_like(known), np.zeros_like(known)]
        for mask, way in zip(masks, (-1, 1)):
            before = np.nan_to_num(gather(steps, rows + way, columns))
            quiet = before < sizes / _ABOVE_GROUND
            first = quiet | (before < _LEAST_JUMP)
            ground = gather(steps, rows[first] + way * _GROUND, columns[first])
            near, middle, far = ground < sizes[first] / _ABOVE_GROUND
            # Another faulty line may lie close by, so two quiet steps are enough.
            first[first] = (near & (middle | far | quiet[first])) | (middle & far)
            mask[rows[first], columns[first]] = True
        return cls(masks[0], masks[1], known)


def _places(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """np.nonzero, but several times quicker, whichever way the mask lies in memory."""
    if mask.flags.c_contiguous:
        return np.divmod(np.flatnonzero(mask), mask.shape[1])
    columns, rows = np.divmod(np.flatnonzero(mask.T), len(mask))
    return rows, columns


def candidate_strips(jumps: Jumps, image: np.ndarray) -> Iterator[Strip]:
    """The clearest first. The caller stops when it has seen enough, and sets those it condemns to NaN in `image`."""
    masks = {1: jumps.entering, -1: jumps.leaving}
    untried = {way: mask.copy(order="K") for way, mask in masks.items()}
    seeds = [seed for way, mask in masks.items() for seed in _seeds(mask, way)]
    for seed in sorted(seeds, key=lambda seed: -seed.hits):
        way = seed.way
        columns = seed.edge.columns
        hit, rows = _hits(untried[way], seed.edge, columns)
        if np.count_nonzero(hit) >= _SEED_HITS / 2:
            hit &= np.isfinite(gather(image, np.array([rows - 0.5, rows + 0.5], int), columns)).all(axis=0)
        if np.count_nonzero(hit) < _SEED_HITS / 2:
            continue
        edge = _level_if_as_good(masks[way], jumps.known, _traced(masks[way], jumps.known, seed.edge), way)
        _clear(untried[way], edge)
        _clear(untried[way], seed.edge)
        yield _closed(edge, way, masks[way], masks[-way], jumps.known)


def _clear(mask: np.ndarray, edge: Edge) -> None:
    rows = np.rint(edge.row(edge.columns) - 0.5).astype(int) + np.arange(-1, 2)[:, None]
    mask[np.clip(rows, 0, len(mask) - 1), edge.columns] = False


@dataclass(frozen=True)
class _Seed:
    edge: Edge
    hits: int
    way: int  # 1 if its strip lies below it, and −1 if above


def _seeds(mask: np.ndarray, way: int) -> list[_Seed]:
    """Short lines through many jumps. Of lines that start close together, only the best."""
    rows, columns = _places(mask)
    stretches, along = np.divmod(columns, _SEED_LENGTH)
    squares_down = len(mask) // _SEED_LENGTH + 2  # with an empty one between stretches
    squares = stretches * squares_down + rows // _SEED_LENGTH
    # The cheap screen: a seed starts in one square and may end in the next, so these two must hold enough jumps.
    counts = np.bincount(squares, minlength=(mask.shape[1] // _SEED_LENGTH) * squares_down + 1)
    crowded = (counts + np.roll(counts, -1) >= _SEED_HITS) & (counts > 0)
    crowded[(mask.shape[1] // _SEED_LENGTH) * squares_down :] = False
    if not crowded.any():
        return []
    kept = crowded | np.roll(crowded, 1)
    kept_squares, taken = np.flatnonzero(kept), kept[squares]
    places = (np.cumsum(kept) - 1)[squares] * _SEED_LENGTH + rows % _SEED_LENGTH
    points = np.zeros((_SEED_LENGTH, len(kept_squares) * _SEED_LENGTH), np.uint8)  # (column, row of the kept squares)
    points[along[taken], places[taken]] = 1
    points[:, 1:] |= points[:, :-1].copy()  # two rows thick, since the summed lines are straight only to a row
    seeds = []
    for sign in (1, -1):  # rising lines fall when the columns are read backwards
        sums = _line_sums(points[::sign])
        best = sums.max(axis=0)
        peaks = (best >= _SEED_HITS) & (best >= np.roll(best, 1)) & (best > np.roll(best, -1))
        for place in np.flatnonzero(peaks & crowded[kept].repeat(_SEED_LENGTH)).tolist():
            stretch, square = divmod(int(kept_squares[place // _SEED_LENGTH]), squares_down)
            row, start = square * _SEED_LENGTH + place % _SEED_LENGTH, stretch * _SEED_LENGTH
            slope = sign * int(sums[:, place].argmax()) / (_SEED_LENGTH - 1)
            anchor = start if sign == 1 else start + _SEED_LENGTH - 1
            edge = Edge(row - slope * anchor, slope, start, start + _SEED_LENGTH)
            seeds.append(_Seed(edge, int(best[place]), way))
    return seeds


def _line_sums(points: np.ndarray) -> np.ndarray:
    """(column, row) to (drop, row): sums along lines that start in that row and drop so many on the way across.

    This is the fast discrete Radon transform: the sum along a line is that of its two halves.
    """
    rows = points.shape[1]
    sums = np.pad(points, ((0, 0), (0, len(points))))[:, None]  # (group of columns, drop, row); lines run into zeros
    while len(sums) > 1:
        left, right = sums[::2, :, :rows], sums[1::2]
        group, drop, row = right.strides
        # The right half starts as far down as the left half drops, and one row farther if the whole drop is odd.
        lowered = as_strided(right, (*left.shape[:2], 2, rows), (group, drop + row, row, row), writeable=False)
        sums = np.zeros((len(left), 2 * left.shape[1], right.shape[2]), points.dtype)
        np.add(left[:, :, None], lowered, out=sums.reshape(*left.shape[:2], 2, -1)[..., :rows])
    return sums[0, :, :rows]


def _hits(mask: np.ndarray, edge: Edge, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column: whether a jump lies on the edge's line, and where."""
    line = edge.row(columns) - 0.5
    nearest = np.rint(line).astype(int)
    second = nearest + np.where(line >= nearest, 1, -1)
    on_nearest, on_second = (_lookup(mask, rows, columns) for rows in (nearest, second))
    on_second &= np.abs(second - line) < _TOLERANCE
    return on_nearest | on_second, np.where(on_nearest, nearest, second) + 0.5


def _lookup(mask: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    inside = (rows >= 0) & (rows < len(mask))
    return mask[rows * inside, columns] & inside


def _traced(mask: np.ndarray, known: np.ndarray, edge: Edge) -> Edge:
    """The edge, fitted to its jumps and followed both ways for as long as they go on."""
    everywhere = np.arange(mask.shape[1])
    for _ in range(_MOST_FITS):
        hit, rows = _hits(mask, edge, edge.columns)
        if np.count_nonzero(hit) < 2:
            break
        edge = _fitted(edge, edge.columns[hit], rows[hit])
        reach = edge.stop - edge.start  # a fit holds for about its own length to either side
        columns = everywhere[max(edge.start - reach, 0) : edge.stop + reach]
        longer = _extent(mask, known, edge, columns)
        if longer == edge:
            break
        edge = longer
    return edge


def _level_if_as_good(mask: np.ndarray, known: np.ndarray, edge: Edge, way: int) -> Edge:
    """A slightly tilted line may owe its jumps to both sides of a thin level strip."""
    if not 0 < abs(edge.slope) * (edge.stop - edge.start) < 2 * THIN:
        return edge
    hit, rows = _hits(mask, edge, edge.columns)
    if not hit.any():
        return edge
    near = np.arange(int(rows[hit].min()), int(rows[hit].max()) + 1)
    counts = np.count_nonzero(mask[near, edge.start : edge.stop], axis=1)
    as_good = near[counts >= _AS_GOOD * np.count_nonzero(hit)]
    if not len(as_good):
        return edge
    outermost = as_good[0] if way == 1 else as_good[-1]
    return _traced(mask, known, replace(edge, origin=outermost + 0.5, slope=0.0))


def _fitted(edge: Edge, columns: np.ndarray, rows: np.ndarray) -> Edge:
    """Least squares, but exactly level if nearly all jumps share a row."""
    middle = float(np.sort(rows)[len(rows) // 2])
    centred = columns - columns.mean()
    slope = float(centred @ rows / (centred @ centred))
    if abs(slope) * np.ptp(columns) < _LEVEL and np.mean(rows == middle) > _LEVEL:
        return replace(edge, origin=middle, slope=0.0)
    return replace(edge, origin=float(rows.mean() - slope * columns.mean()), slope=slope)


def _extent(mask: np.ndarray, known: np.ndarray, edge: Edge, columns: np.ndarray) -> Edge:
    """The stretch of `columns` through the edge's middle in which jumps most exceed their sparsest share."""
    hit, rows = _hits(mask, edge, columns)
    seen = _lookup(known, np.floor(rows).astype(int), columns)
    so_far = hit[(columns >= edge.start) & (columns < edge.stop)].mean()
    sparsest = max(_SPARSEST, _FADED * so_far)
    score = np.concatenate([[0], np.cumsum(hit - np.where(seen, sparsest, sparsest * _UNSEEN))])
    middle = (edge.start + edge.stop) // 2 - columns[0]
    start, stop = np.argmin(score[: middle + 1]), middle + 1 + np.argmax(score[middle + 1 :])
    return replace(edge, start=int(columns[0] + start), stop=int(columns[0] + stop))


def _closed(edge: Edge, way: int, own: np.ndarray, other: np.ndarray, known: np.ndarray) -> Strip:
    """The strip from an edge to the nearest parallel one, downwards if `way` is 1, or else to the image's end."""
    probes = edge.columns[:: math.ceil((edge.stop - edge.start) / _PROBES)]
    hit, _ = _hits(own, edge, probes)
    nearest = np.rint(edge.row(probes) - 0.5).astype(int)
    room = len(own) - nearest.min() if way == 1 else nearest.max() + 1  # down to the image's end, or up to it
    depths = np.arange(1, min(max(room, 0) + 2, len(own)) + 1)[:, None]
    found = _lookup(other, nearest + way * depths, probes)
    counts = np.count_nonzero(found[:-1] | found[1:] if edge.slope else found, axis=1)
    enough = np.flatnonzero(counts >= max(_CLOSING_SHARE * np.count_nonzero(hit), _SPARSEST * len(probes)))
    if not len(enough):
        depth = len(own) + 1.0
        return Strip(edge if way == 1 else replace(edge, origin=edge.origin - depth), depth, False, way == -1)

    thickness = float(enough[0] + 1)
    if edge.slope:  # its jumps are shared between up to three rows
        near = slice(enough[0], enough[0] + 3)
        places = nearest + way * depths[near] + 0.5
        thickness = max(float(np.abs(places - edge.row(probes))[found[near]].mean()), 1.0)
    second = replace(edge, origin=edge.origin + way * thickness)
    second = _extent(other, known, second, np.arange(own.shape[1]))
    both = edge, second
    first, last = min(edge.start, second.start), max(edge.stop, second.stop)
    start, stop = max(edge.start, second.start), min(edge.stop, second.stop)
    # A line of noise shows now one edge and now the other. A block ends where either is seen to.
    if thickness <= THIN or not all(_seen(known, each, first, start) for each in both):
        start = first
    if thickness <= THIN or not all(_seen(known, each, stop, last) for each in both):
        stop = last
    return Strip(Edge(min(edge.origin, second.origin), edge.slope, start, stop), thickness)


def _seen(known: np.ndarray, edge: Edge, start: int, stop: int) -> bool:
    """Whether most of this stretch of the edge's line lies on good pixels."""
    columns = np.arange(start, stop)
    return 2 * np.count_nonzero(_lookup(known, np.floor(edge.row(columns)).astype(int), columns)) >= len(columns)
