"""The geometry of gaps, and plain ways across them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..engine.scene import Block

FAR = 1_000_000  # the distance to a good pixel that does not exist
_NO_WEIGHT = 1e-30  # stands in for 0 in a division whose numerator is 0 too


def distances_to_good(good: np.ndarray, bad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows to the nearest good pixel above and below; FAR where the edge or an outside pixel comes first."""

    def upward(good: np.ndarray, bad: np.ndarray) -> np.ndarray:
        rows = np.arange(len(good), dtype=np.int32)[:, None]
        stop = np.maximum.accumulate(np.where(bad, -1, 2 * rows + good), axis=0)  # the low bit says "good"
        return np.where((stop >= 0) & (stop & 1 == 1), rows - (stop >> 1), FAR)

    return upward(good, bad), upward(good[::-1], bad[::-1])[::-1]


def runs_along_rows(blocks: Sequence[Block]) -> bool:
    """Whether the damage is longer along rows than along columns. The values settle a tie."""

    def gap_edges(axis: int) -> int:
        return sum(np.count_nonzero(np.diff(block.bad, axis=axis)) for block in blocks)

    def value_steps(axis: int) -> float:
        return sum(np.nansum(np.abs(np.diff(block.floats(float), axis=axis))) for block in blocks)

    across, along = gap_edges(1), gap_edges(2)
    if across != along:
        return bool(across > along)
    return bool(value_steps(1) >= value_steps(2))


class Crossing:
    """The way down each column across a band's gaps. Its methods give one value for each bad pixel."""

    def __init__(self, good: np.ndarray, bad: np.ndarray, rows: np.ndarray, columns: np.ndarray, reach: int) -> None:
        self._rows, self._columns = rows, columns
        above, below = distances_to_good(good, bad)
        self.up, self.down = above[rows, columns], below[rows, columns]
        self.up[self.up > reach] = FAR
        self.down[self.down > reach] = FAR
        self.length = self.up + self.down  # a crossing with one end is longer than any with two

    def own(self, image: np.ndarray, step: int | np.ndarray = 0, shift: int = 0) -> np.ndarray:
        """The image `step` rows down and `shift` columns along, NaN beyond its edge."""
        rows, columns = self._rows + step, self._columns + shift
        inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
        return np.where(inside, image[rows * inside, columns * inside], np.nan)

    def ends(self, image: np.ndarray, shift: int = 0) -> tuple[np.ndarray, np.ndarray]:
        return self.own(image, -self.up, shift), self.own(image, self.down, shift)

    def between(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Linear, or a copy where there is only one end."""
        straight = before + (after - before) * (self.up / self.length)
        return np.where(np.isnan(straight), np.fmax(before, after), straight)

    def linear(self, image: np.ndarray) -> np.ndarray:
        return self.between(*self.ends(image))


def across_gaps(
    rule: Callable[..., np.ndarray], good: np.ndarray, bad: np.ndarray, reach: int, *images: np.ndarray
) -> np.ndarray:
    """The first image with `rule(crossing, *images)` at its bad pixels; NaN beyond `reach` of any good pixel.

    The shorter of the vertical and the horizontal crossing is used, and the mean of both if they are equally long.
    """
    rows, columns = np.nonzero(bad)
    down, along = Crossing(good, bad, rows, columns, reach), Crossing(good.T, bad.T, columns, rows, reach)
    vertical, horizontal = rule(down, *images), rule(along, *(image.T for image in images))
    estimates = np.where(down.length < along.length, vertical, horizontal)
    estimates = np.where(down.length == along.length, (vertical + horizontal) / 2, estimates)
    result = images[0].copy()
    result[rows, columns] = np.where(np.minimum(down.length, along.length) < 2 * FAR, estimates, np.nan)
    return result


def smooth_fill(values: np.ndarray) -> np.ndarray:
    """(band, row, column) with every NaN replaced by a smooth membrane over the hole; 0 in a band with no values.

    Push and pull: average the known pixels down a pyramid, then carry the coarse values back up into the holes.
    """
    known = ~np.isnan(values)
    if known.all():
        return values
    return _push_pull(np.where(known, values, 0), known.astype(values.dtype))


def _push_pull(totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if max(totals.shape[-2:]) == 1 or weights.all():
        return totals / np.maximum(weights, _NO_WEIGHT)
    coarse = enlarge(_push_pull(halve(totals), halve(weights)), totals.shape)
    trust = np.minimum(weights, 1)
    return totals / np.maximum(weights, 1) + (1 - trust) * coarse


def halve(values: np.ndarray) -> np.ndarray:
    """Sums of 2×2 pixels; an odd last row or column stands alone."""
    rows = values[..., ::2, :].copy()
    rows[..., : values.shape[-2] // 2, :] += values[..., 1::2, :]
    result = rows[..., ::2].copy()
    result[..., : values.shape[-1] // 2] += rows[..., 1::2]
    return result


def enlarge(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The bilinear inverse of `halve`'s grid, cut to `shape`."""
    for axis in (-1, -2):
        sizes = list(values.shape)
        sizes[axis] *= 2
        doubled = np.empty(sizes, values.dtype)
        source, target = values.swapaxes(axis, -1), doubled.swapaxes(axis, -1)
        steps = (source[..., 1:] - source[..., :-1]) / 4
        target[..., 0], target[..., -1] = source[..., 0], source[..., -1]
        np.add(source[..., :-1], steps, out=target[..., 1:-1:2])
        np.subtract(source[..., 1:], steps, out=target[..., 2::2])
        values = target[..., : shape[axis]].swapaxes(axis, -1)
    return values


def dilate(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """The mask grown by a square in its last two axes. For a few steps this is much quicker than scipy's filters."""
    grown = mask.copy()
    for view in (grown, grown.swapaxes(-1, -2)):
        reached = 0
        while reached < steps:
            step = min(reached + 1, steps - reached)
            before = view.copy(order="K")
            view[..., step:] |= before[..., :-step]
            view[..., :-step] |= before[..., step:]
            reached += step
    return grown


def half_sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At half resolution: the sums of the values that are not NaN, and how many they are."""
    known = ~np.isnan(values)
    return halve(np.where(known, values, 0)), halve(known.view(np.uint8)).astype(values.dtype)


def local_means(totals: np.ndarray, counts: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Means over 3×3 pixels, and over 2ˡᵉᵛᵉˡ times that side. Where a neighbourhood is empty, a wider one stands in."""
    if max(totals.shape[-2:]) <= 2:
        mean = box_sum(totals) / np.maximum(box_sum(counts), 1)
        return mean, mean
    wider, widest = local_means(halve(totals), halve(counts), level - 1)
    wider = enlarge(wider, totals.shape)
    mean = (box_sum(totals) + wider) / (box_sum(counts) + 1)
    return mean, mean if level <= 0 else enlarge(widest, totals.shape)


def box_sum(values: np.ndarray) -> np.ndarray:
    """Sums over 3×3 pixels, cut off at the edges."""
    rows = values.copy()
    rows[..., 1:, :] += values[..., :-1, :]
    rows[..., :-1, :] += values[..., 1:, :]
    result = rows.copy()
    result[..., 1:] += rows[..., :-1]
    result[..., :-1] += rows[..., 1:]
    return result
