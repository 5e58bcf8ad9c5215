"""Per-detector histogram matching and moment matching, as in Kumar's lecture and in Gladkova's first step."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import Window, cell_size
from ...errors import ScanMendError
from ..direction import Direction
from .destriper import Finding, OneWayDestriper

Curve = Callable[[np.ndarray], np.ndarray]
_MOST_VALUES = 24_000_000  # held at once; beyond that, every n-th pixel along the lines is used
_LEVELS = (np.arange(2000) + 0.5) / 2000


def healthy_detectors(samples: Sequence[np.ndarray]) -> list[int]:
    """Those with data whose mean and spread are within five robust deviations of the other detectors'."""
    live = [detector for detector, values in enumerate(samples) if len(values) > 1]
    moments = np.array([(samples[detector].mean(), samples[detector].std()) for detector in live]).reshape(-1, 2)
    if len(live) < 3:
        return live
    deviations = np.abs(moments - np.median(moments, axis=0))
    limit = 5 * 1.4826 * np.median(deviations, axis=0) + 0.1 * np.median(moments[:, 1])
    return [detector for detector, sound in zip(live, (deviations <= limit).all(axis=1)) if sound] or live


def moment_curve(values: np.ndarray, models: Sequence[np.ndarray]) -> Curve:
    """The straight line that gives `values` the average mean and spread of the `models`."""
    mean, spread = np.mean([(model.mean(), model.std()) for model in models], axis=0)
    own_mean, gain = values.mean(), spread / values.std() if values.std() else 1.0
    return lambda x: mean + gain * (x - own_mean)


def histogram_curve(values: np.ndarray, models: Sequence[np.ndarray]) -> Curve:
    """Takes each value to the one at the same rank in the `models`, averaged. All are sorted."""

    def at(sorted_values: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        return np.interp(ranks * len(sorted_values) - 0.5, np.arange(len(sorted_values)), sorted_values)

    knots = np.unique(values[(np.r_[0, _LEVELS, 1] * (len(values) - 1)).round().astype(int)])
    ranks = (np.searchsorted(values, knots, "left") + np.searchsorted(values, knots, "right")) / 2 / len(values)
    shifts = np.mean([at(model, ranks) for model in models], axis=0) - knots
    return lambda x: x + np.interp(x, knots, shifts)


class MatchingDestriper(OneWayDestriper):
    def __init__(
        self,
        scene: Scene,
        direction: Direction,
        periods: dict[int, int],
        make_curve: Callable[[np.ndarray, Sequence[np.ndarray]], Curve],
        match_to: Sequence[int],
        job: Job,
    ) -> None:
        super().__init__(scene, direction)
        _, rows, columns = self._scene.shape
        spacing = -(-len(periods) * rows * columns // _MOST_VALUES) or 1
        image = np.empty(
            (len(periods), rows, -(-columns // spacing)),
            np.promote_types(scene.read(Window(0, 0, 1, 1)).values.dtype, np.float32),
        )

        def gather(window: Window) -> None:
            values = self._scene.read(window).select(list(periods)).floats()[..., -window.left % spacing :: spacing]
            image[:, window.top : window.bottom, -(-window.left // spacing) :][..., : values.shape[2]] = values

        job.map(gather, Window(0, 0, rows, columns).split(cell_size(scene.shape[0])))
        self._curves: dict[int, list[Curve | None]] = {}
        for values, (band, period) in zip(image, periods.items()):
            job.check()
            samples = [
                np.sort(lines[~np.isnan(lines)]).astype(float)
                for lines in (values[each::period] for each in range(period))
            ]
            if not any(map(len, samples)):
                continue
            for detector in match_to:
                if detector >= period or not len(samples[detector]):
                    raise ScanMendError(
                        f"Detector {detector} of band {band + 1} has no good pixels; match to another below {period}."
                    )
            models = [samples[each] for each in match_to or healthy_detectors(samples)]
            self._curves[band] = [make_curve(each, models) if len(each) and models else None for each in samples]
            self.findings[band] = [Finding(direction, period=period)]

    def _stripes(self, block: Block) -> np.ndarray:
        stripes = block.floats(float)
        for band, curves in self._curves.items():
            for detector, curve in enumerate(curves):
                lines = stripes[band, (detector - block.window.top) % len(curves) :: len(curves)]
                lines -= curve(lines) if curve else lines
        return stripes
