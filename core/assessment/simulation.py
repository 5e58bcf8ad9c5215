"""Seeded damage for clean rasters. Any window of it can be made alone, and comes out the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.options import Kind, band_indices, option
from ..engine.scene import Block, Scene, TransposedScene
from ..engine.windows import Window, cell_size
from ..errors import ScanMendError
from ..numerics.sampling import sample_blocks
from ..stripes import DetectorOptions

AQUA_BAND_6 = (1, 3, 4, 5, 9, 11, 12, 13, 14, 15, 16, 17, 18, 19)  # dead or noisy, as rows modulo 20
_AMOUNTS = {
    "aqua-band6": 0.7,
    "dead-detectors": 0.2,
    "noisy-detectors": 0.5,
    "dropped-lines": 0.04,
    "detector-stripes": 0.15,
    "column-stripes": 0.15,
    "slc-off": 0.22,
    "pixels": 0.01,
    "scratches": 0.01,
    "clouds": 0.105,
}
KINDS = tuple(_AMOUNTS)
LOSSES = tuple(kind for kind in KINDS if kind not in ("noisy-detectors", "detector-stripes", "column-stripes"))
_SCAN = 32  # Landsat 7 rows from one gap to the next
_RANDOM_CELL = 256


@dataclass(frozen=True)
class SimulationOptions(DetectorOptions):
    damage: str = option(Kind.CHOICE, "Damage", "The kind of damage.", KINDS[0], choices=KINDS)
    bands: tuple[int, ...] = option(
        Kind.BANDS, "Bands", "The bands to damage. By default all; for dead or noisy detectors, band 6 or the last."
    )
    amount: float | None = option(
        Kind.NUMBER,
        "Amount",
        "The share of pixels lost, or the size of stripes and noise over the band's spread. Each kind has a default.",
        minimum=0,
        maximum=1,
    )
    seed: int = option(Kind.INTEGER, "Seed", "The same seed gives the same damage.", 0, minimum=0)
    detectors: tuple[int, ...] = option(
        Kind.INDICES, "Detectors", "The dead or noisy detectors, counted from 0. By default they are drawn at random."
    )
    partial: bool = option(Kind.FLAG, "Partial", "Drop only a stretch of each line.", advanced=True)
    angle: float = option(
        Kind.NUMBER,
        "Angle",
        "The tilt of SLC-off wedges in degrees, anticlockwise.",
        -9.0,
        minimum=-60,
        maximum=60,
        advanced=True,
    )


class Damage:
    def __init__(self, scene: Scene, options: SimulationOptions) -> None:
        self._options, self.kind, self.loses = options, options.damage, options.damage in LOSSES
        self._turned = options.direction == "columns" or (self.kind == "column-stripes" and options.direction == "auto")
        count, *self._shape = (TransposedScene(scene) if self._turned else scene).shape
        one_band = self.kind in ("aqua-band6", "dead-detectors", "noisy-detectors")
        self.bands = band_indices(options.bands or [min(6, count)] * one_band, count)
        self._amount = _AMOUNTS[self.kind] if options.amount is None else options.amount
        self.period = 20 if self.kind == "aqua-band6" else options.period or 10
        rng = np.random.default_rng(options.seed)
        share = self._amount if self.kind == "dead-detectors" else 0.15
        drawn = sorted(rng.permutation(self.period)[: max(1, round(share * self.period))].tolist())
        self.detectors = list(AQUA_BAND_6 if self.kind == "aqua-band6" else options.detectors or drawn)
        if max(self.detectors) >= self.period:
            raise ScanMendError(f"Detector {max(self.detectors)} needs a period above it; set the period option.")
        self._shapes = self._draw_shapes(rng)
        if not self.loses:
            samples = [block.floats(float).reshape(count, -1) for block in sample_blocks(scene, cell_size(count, 256))]
            values = np.ma.masked_invalid(np.hstack(samples))
            self._mean, self._spread = (
                each.filled(0)[:, None, None] for each in (values.mean(axis=1), values.std(axis=1))
            )
            terms = rng.normal(size=(3, count, self._shape[0] if self.kind == "column-stripes" else self.period))
            self._terms = (
                (terms - terms.mean(axis=2, keepdims=True)) * self._amount * np.array([1, 0.3, 0.05])[:, None, None]
            )

    def _draw_shapes(self, rng: np.random.Generator) -> np.ndarray:
        """Rows of: centre row, centre column, half length, half width, direction."""
        (rows, columns), covered = self._shape, 0.0
        shapes: list[tuple[float, ...]] = []
        if self.kind == "dropped-lines":
            for row in rng.permutation(rows)[: max(1, round(self._amount * rows))]:
                half = rng.uniform(0.15, 0.35) * columns if self._options.partial else columns
                shapes.append((row, rng.uniform(0.2, 0.8) * columns, half, 0.5, 0))
        side = min(rows, columns, 512)
        while self.kind in ("scratches", "clouds") and covered < -np.log1p(-min(self._amount, 0.99)) * rows * columns:
            size = (
                (rng.uniform(0.1, 0.3) * side, 0.6)
                if self.kind == "scratches"
                else np.maximum(rng.uniform(0.03, 0.12, 2) * side, 1)
            )
            shapes.append((*(rng.uniform(0.05, 0.95, 2) * (rows, columns)), *size, rng.uniform(0, np.pi)))
            covered += np.pi * size[0] * size[1]
        return np.array(shapes).reshape(-1, 5)

    def apply(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The damaged values as floats, NaN where lost or not good, and the mask of the damage."""
        block = block.transposed() if self._turned else block
        window, values = block.window, block.floats(float)
        mask = np.zeros(values.shape, bool)
        mask[self.bands] = self._pattern(window) & block.good[self.bands]
        if self.loses:
            values[mask] = np.nan
        elif self.kind == "noisy-detectors":
            for band in self.bands:
                values[band] += (
                    mask[band] * self._amount * self._spread[band] * self._random(window, band, "standard_normal")
                )
        else:
            offset, gain, bend = self._terms[:, :, window.rows % self._terms.shape[2], None]
            standard = (values - self._mean) / np.where(self._spread, self._spread, 1)
            values += mask * self._spread * (offset + gain * standard + bend * np.minimum(np.abs(standard), 4) ** 1.5)
        return (values.swapaxes(1, 2), mask.swapaxes(1, 2)) if self._turned else (values, mask)

    def _pattern(self, window: Window) -> np.ndarray:
        rows, columns = window.rows[:, None], window.columns
        if self.kind.endswith("stripes"):
            return np.ones(window.shape, bool)
        if self.kind.endswith(("detectors", "band6")):
            return np.isin(rows % self.period, self.detectors)
        if self.kind == "pixels":
            return self._random(window, 0, "random") < self._amount
        if self.kind == "slc-off":  # the wedges widen from nothing at the middle of the scan to its ends
            width = 2 * self._amount * _SCAN * np.abs(2 * (columns + 0.5) / self._shape[1] - 1)
            phase = (rows + np.tan(np.radians(self._options.angle)) * columns + 11 * self._options.seed + 0.25) % _SCAN
            return np.abs(phase - _SCAN / 2) < width / 2
        mask = np.zeros(window.shape, bool)
        row, column, length, width, direction = self._shapes.T
        reach = np.abs([np.sin(direction), np.cos(direction)]) * length + width + 1
        boxes = np.column_stack([row - reach[0], column - reach[1], row + reach[0] + 1, column + reach[1] + 1]).astype(
            int
        )
        near = (boxes[:, :2] < (window.bottom, window.right)).all(axis=1) & (
            boxes[:, 2:] > (window.top, window.left)
        ).all(axis=1)
        for box, (row, column, length, width, direction) in zip(boxes[near].tolist(), self._shapes[near]):
            part = Window(*box) & window
            turned = (part.columns - column + 1j * (part.rows[:, None] - row)) * np.exp(-1j * direction)
            along, across = np.abs(turned.real) / length, np.abs(turned.imag) / width
            mask[part.within(window)] |= (
                np.hypot(along, across) if self.kind == "clouds" else np.maximum(along, across)
            ) <= 1
        return mask

    def _random(self, window: Window, band: int, distribution: str) -> np.ndarray:
        field = np.empty(window.shape)
        for cell in window.cells(_RANDOM_CELL):
            rng = np.random.default_rng([self._options.seed, band, cell.top, cell.left])
            field[(cell & window).within(window)] = getattr(rng, distribution)(cell.shape)[(cell & window).within(cell)]
        return field
