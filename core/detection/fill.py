"""Spots a value that stands for "missing" although the file does not declare it."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..engine.scene import Scene
from ..engine.windows import Window, cell_size
from ..numerics.sampling import sample_blocks

_CUSTOMARY = (0, -1, -99, -999, -9999, 9999, -28672, -32767, -32768, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)


def likely_fills(scene: Scene) -> list[float]:
    """The undeclared fill values, commonest first."""
    fill = likely_fill(scene)
    return [] if fill is None else [fill]


def likely_fill(scene: Scene) -> float | None:
    """A customary fill value that is far commoner than the values next to it, and is reached by a jump.

    Dark water can be 0 as well, but then so are values near 0, and the image slides down to it.
    """
    size, (_, rows, columns) = min(cell_size(scene.shape[0], 256), 256), scene.shape
    corners = [Window(row, column, row, column).grown(size // 4) for row in (0, rows) for column in (0, columns)]
    blocks = [*sample_blocks(scene, size, 16), *map(scene.read, corners)]
    votes: Counter[float] = Counter()
    for band in range(scene.shape[0]):
        images = [block.select([band]).floats(float)[0] for block in blocks]
        values = np.concatenate([image[~np.isnan(image)] for image in images])
        if not len(values):
            continue
        ends = [each for each in (values.min(), values.max()) if each in _CUSTOMARY or abs(each) > 1e19]
        for value in {0.0, *ends}:
            if (count := np.count_nonzero(values == value)) >= 16 and _stands_apart(value, count, values, images):
                votes[float(value)] += count
    return votes.most_common(1)[0][0] if votes else None


def _stands_apart(value: float, count: int, values: np.ndarray, images: list[np.ndarray]) -> bool:
    others = values[values != value][::3]
    # A band of a few classes has no continuous range for a value to stand apart from.
    if len(np.unique(others[:: 1 + len(others) // 5000])) < 8 or not (
        spread := np.subtract(*np.quantile(others, [0.95, 0.05]))
    ):
        return False
    near = max(0.01 * spread, 2 if (others % 1 == 0).all() else 0)
    if 3 * np.count_nonzero(np.abs(others - value) <= near) > count / 4:
        return False
    pairs = [(a.ravel(), b.ravel()) for each in images for a, b in ((each[1:], each[:-1]), (each[:, 1:], each[:, :-1]))]
    first, second = (np.concatenate(side) for side in zip(*pairs))
    steps = np.abs(first - second)
    rim, ordinary = (
        steps[each & ~np.isnan(steps)]
        for each in ((first == value) != (second == value), (first != value) & (second != value))
    )
    return bool(len(rim) and len(ordinary) and np.median(rim) > 3 * ordinary.mean())
