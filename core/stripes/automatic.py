"""The default destriper: it finds the direction and the period, and leaves a band without stripes as it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from .destriper import Destriper, Finding
from .fitting import Fit, fit_stripes
from .layout import Layout
from .steps import Response, measure, stripe_values

_PANEL = 1024  # tilted lines are followed only this far, so that a slight bend or error in the angle does no harm
_ROUNDS = 2
# The least step between stripes that counts, against the steps along them on the smoother ground.
VISIBLE = 0.1
CLEAR = 0.35  # what restore and inspect ask of at least one band


class AutomaticDestriper(Destriper):
    def __init__(
        self,
        scene: Scene,
        layout: Layout,
        blocks: Sequence[Block],
        bands: Sequence[int],
        job: Job,
        period: int,
        least: float,
    ) -> None:
        super().__init__(scene, layout)
        self._response = Response([block.transposed() if layout.turned else block for block in blocks])
        _, rows, columns = self._scene.shape
        edges = np.linspace(0, columns, 1 + (-(-columns // _PANEL) if layout.slope else 1)).astype(int).tolist()
        self._panels = [Window(0, left, rows, right) for left, right in zip(edges, edges[1:])]
        self._fits: list[Fit] = []
        if rows < 4 or columns < 16:
            return
        for index in range(_ROUNDS):
            fits = []
            for place, panel in enumerate(self._panels):
                start = (index + place / len(self._panels)) / _ROUNDS
                earlier = self._fits[place] if index else None
                part = job.part(start, start + 1 / _ROUNDS / len(self._panels))
                steps = measure(
                    self._scene, layout, panel, self._response, earlier.parameters if earlier else None, part
                )
                fits.append(fit_stripes(steps, layout.bins, period, earlier, job.check))
            self._fits = fits
            if not any(fit.parameters[:, list(bands)].any() for fit in fits):
                return
        visibility = {band: self._visibility(band) for band in bands}
        # Most pushbroom scenes show faint tilted streaks over calm water, which nobody would call damage.
        streaks = least > VISIBLE and layout.slope and not any(fit.periods.any() for fit in self._fits)
        visible = {band: self._finding(band) for band in bands if visibility[band] > VISIBLE}
        if max(visibility.values()) > least * (2 if streaks else 1):
            self.findings = visible
        else:
            self.faint = {band: finding for band, finding in visible.items() if finding.period}

    def _visibility(self, band: int) -> float:
        bins = self.layout.bins
        jumps = np.concatenate(
            [np.abs(fit.parameters[0, band, bins:] - fit.parameters[0, band, :-bins]) for fit in self._fits]
        )
        jumps = np.minimum(
            jumps, np.quantile(jumps, 0.98)
        )  # a road may run the whole length of a line, but not of many
        return float(np.sqrt(np.mean(jumps**2)) / self._response.smooth[band])

    def _finding(self, band: int) -> Finding:
        periods = sorted(fit.periods[band] for fit in self._fits)
        strength = np.mean([fit.parameters[0, band].std() for fit in self._fits]) * self._response.spread[band, 0, 0]
        return Finding(
            round(float(periods[len(periods) // 2]), 2), float(strength), any(fit.aperiodic[band] for fit in self._fits)
        )

    def _stripes(self, block: Block) -> np.ndarray:
        stripes = self._response.standardise(block)
        for panel, fit in zip(self._panels, self._fits):
            if not (part := panel & block.window).empty:
                values, lines = stripes[part.within(block.window)], self.layout.lines(part, panel)
                values[...] = stripe_values(fit.parameters, lines, values)
        return stripes * self._response.spread.astype(np.float32)
