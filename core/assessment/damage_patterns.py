"""Where simulated damage falls. Each function makes a Pattern from a plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.windows import Window
from .damage_plan import Plan

Pattern = Callable[[Window, int], np.ndarray]  # a window and a band give a mask that broadcasts to (row, column)

_SCAN = 32  # Landsat 7 rows from one gap to the next
_WEDGE_SHIFT = 11  # rows for each step of the seed; coprime with the scan, so 32 seeds all differ
_PARTIAL_HALF_LENGTH = 0.15, 0.35  # of the raster's width
_PARTIAL_CENTRE = 0.2, 0.8
_LARGEST_SIDE = 512  # shapes grow with the raster only up to this side
_SCRATCH_HALF_LENGTH = 0.1, 0.3  # of that side
_SCRATCH_HALF_WIDTH = 0.6  # pixels: just enough to leave no break at any tilt
_CLOUD_RADIUS = 0.03, 0.12  # of that side
_SHAPE_CENTRE = 0.05, 0.95  # of the raster's height and width
_MOST_COVER = 0.99  # random shapes never cover everything
_BLOCK_THICKNESS = 2, 4, 8, 16, 32  # rows: the scans of common sensors
_BLOCK_LENGTH = 0.2, 0.6  # of that side
_DROPOUT_LANE = 64  # columns from one dense lane of dropouts to the next
_DROPOUT_DENSITY = 0.6  # in the middle of a lane
_STRETCH_LENGTH = 0.25, 0.7  # of a broken stripe, over that side
_BROKEN_SHARE = 0.1  # of the lines, in each side's length
_OFFSET_LINES = 0.01  # the share of lines that are offset


@dataclass(frozen=True)
class Shape:
    """A rectangle or an ellipse."""

    row: float
    column: float
    half_length: float
    half_width: float
    direction: float = 0.0  # radians clockwise from the rows
    rounded: bool = False

    @property
    def box(self) -> Window:
        down = abs(np.sin(self.direction)) * self.half_length + self.half_width + 1
        right = abs(np.cos(self.direction)) * self.half_length + self.half_width + 1
        top, left = int(self.row - down), int(self.column - right)
        return Window(top, left, int(self.row + down + 1), int(self.column + right + 1))

    def mask(self, window: Window) -> np.ndarray:
        offsets = window.columns - self.column + 1j * (window.rows[:, None] - self.row)
        turned = offsets * np.exp(-1j * self.direction)
        along = np.abs(turned.real) / self.half_length
        across = np.abs(turned.imag) / self.half_width
        return (np.hypot(along, across) if self.rounded else np.maximum(along, across)) <= 1


class _Shapes:
    """The same shapes in every band."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self._shapes = shapes
        boxes = [shape.box for shape in shapes]
        self._starts = np.array([(box.top, box.left) for box in boxes]).reshape(-1, 2)
        self._ends = np.array([(box.bottom, box.right) for box in boxes]).reshape(-1, 2)

    def __call__(self, window: Window, band: int) -> np.ndarray:
        mask = np.zeros(window.shape, bool)
        near = (self._starts < (window.bottom, window.right)) & (self._ends > (window.top, window.left))
        for index in np.flatnonzero(near.all(axis=1)):
            shape = self._shapes[index]
            part = shape.box & window
            mask[part.within(window)] |= shape.mask(part)
        return mask


def everywhere(plan: Plan) -> Pattern:
    return lambda window, band: np.ones(window.shape, bool)


def detectors(plan: Plan) -> Pattern:
    return lambda window, band: np.isin(window.rows[:, None] % plan.period, plan.detectors)


def pixels(plan: Plan) -> Pattern:
    return lambda window, band: plan.uniform(window, 0) < plan.amount


def pixels_of_each_band(plan: Plan) -> Pattern:
    return lambda window, band: plan.uniform(window, band) < plan.amount


def dropouts(plan: Plan) -> Pattern:
    """Single pixels, crowded into lanes of columns as when a channel's converter fails now and then."""
    width = plan.amount * _DROPOUT_LANE / _DROPOUT_DENSITY  # at half the lane's greatest density

    def pattern(window: Window, band: int) -> np.ndarray:
        from_middle = np.abs(window.columns % _DROPOUT_LANE - _DROPOUT_LANE / 2)
        return plan.uniform(window, 0) * width < _DROPOUT_DENSITY * (width - from_middle)

    return pattern


def wedges(plan: Plan) -> Pattern:
    """They widen from nothing at the middle of the scan to its ends."""
    slope = np.tan(np.radians(plan.angle))

    def pattern(window: Window, band: int) -> np.ndarray:
        from_middle = np.abs(2 * (window.columns + 0.5) / plan.shape[2] - 1)
        width = 2 * plan.amount * _SCAN * from_middle
        # The quarter of a row keeps the edges of level wedges off the pixels' centres.
        phase = (window.rows[:, None] + slope * window.columns + _WEDGE_SHIFT * plan.seed + 0.25) % _SCAN
        return np.abs(phase - _SCAN / 2) < width / 2

    return pattern


def lines(plan: Plan) -> Pattern:
    return _Shapes(_lines(plan, plan.amount, 0.0))


def tilted_lines(plan: Plan) -> Pattern:
    return _Shapes(_lines(plan, plan.amount, -np.radians(plan.angle)))


def few_lines(plan: Plan) -> Pattern:
    return _each_band(plan, lambda: _lines(plan, _OFFSET_LINES, 0.0))


def scratches(plan: Plan) -> Pattern:
    def size() -> Sequence[float]:
        return plan.rng.uniform(*_SCRATCH_HALF_LENGTH) * _side(plan), _SCRATCH_HALF_WIDTH

    return _Shapes(_scattered(plan, size, rounded=False))


def clouds(plan: Plan) -> Pattern:
    def size() -> Sequence[float]:
        return np.maximum(plan.rng.uniform(*_CLOUD_RADIUS, 2) * _side(plan), 1).tolist()

    return _Shapes(_scattered(plan, size, rounded=True))


def blocks(plan: Plan) -> Pattern:
    return _each_band(plan, lambda: _blocks(plan, plan.amount, _BLOCK_THICKNESS, _BLOCK_LENGTH))


def stretches(plan: Plan) -> Pattern:
    share = _BROKEN_SHARE * np.mean(_STRETCH_LENGTH)
    return _each_band(plan, lambda: _blocks(plan, float(share), [1], _STRETCH_LENGTH))


def _each_band(plan: Plan, draw: Callable[[], list[Shape]]) -> Pattern:
    patterns = [_Shapes(draw()) for _ in range(plan.shape[0])]
    return lambda window, band: patterns[band](window, band)


def _side(plan: Plan) -> int:
    return min(*plan.shape[1:], _LARGEST_SIDE)


def _lines(plan: Plan, share: float, direction: float) -> list[Shape]:
    _, rows, columns = plan.shape
    shapes = []
    for row in plan.rng.permutation(rows)[: max(1, round(share * rows))]:
        half_length = plan.rng.uniform(*_PARTIAL_HALF_LENGTH) * columns if plan.partial else columns
        centre = plan.rng.uniform(*_PARTIAL_CENTRE) * columns
        shapes.append(Shape(row, centre, half_length, 0.5, direction))
    return shapes


def _scattered(plan: Plan, size: Callable[[], Sequence[float]], rounded: bool) -> list[Shape]:
    """Shapes of any direction. They overlap, so to cover a share s their areas must add up to −log(1 − s)."""
    _, rows, columns = plan.shape
    wanted = -np.log1p(-min(plan.amount, _MOST_COVER)) * rows * columns
    shapes, covered = [], 0.0
    while covered < wanted:
        half_length, half_width = size()
        row, column = plan.rng.uniform(*_SHAPE_CENTRE, 2) * (rows, columns)
        shapes.append(Shape(row, column, half_length, half_width, plan.rng.uniform(0, np.pi), rounded))
        covered += np.pi * half_length * half_width
    return shapes


def _blocks(plan: Plan, share: float, thicknesses: Sequence[int], lengths: tuple[float, float]) -> list[Shape]:
    _, rows, columns = plan.shape
    shapes, covered = [], 0
    while covered < share * rows * columns:
        thickness = min(int(plan.rng.choice(thicknesses)), rows)
        length = max(1, round(plan.rng.uniform(*lengths) * _side(plan)))
        top, left = plan.rng.integers(rows - thickness + 1), plan.rng.integers(columns - length + 1)
        shapes.append(Shape(top + (thickness - 1) / 2, left + (length - 1) / 2, length / 2, thickness / 2))
        covered += length * thickness
    return shapes
