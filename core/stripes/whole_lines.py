"""Stripes that keep their strength from end to end, in one direction: measures, fits, judges and applies them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Block, Scene
from ..engine.windows import Window
from .demands import CLEAR, CLEAR_LINE, VISIBLE, Demands
from .destriper import BANDING, OFFSET_LINES, STRIPES, Finding, OneWayDestriper
from .fitting import Fit, fit_stripes
from .layout import Layout
from .response import Response
from .sparse import FEW_LINES, in_few_bands
from .steps import GAIN, GLANCE_REACH, OFFSET, SEGMENTS, WHOLE_REACH, Survey, stripe_values
from .tiles import fade

_PANEL = 1024  # tilted lines are followed only this far, so that a slight bend or error in the angle does no harm
_PANEL_OVERLAP = 32
_ROUNDS = 3
_MOST_BAND_LINES = 250_000  # measured at once; each costs about a kilobyte
_SHORTEST_LONE_LINE = 128  # pixels; in less, a road or a shore can pass for one line or one edge
_CROSSED_GROUND = 0.6  # of the ordinary roughness: one line has to show on the ground that it crosses, too
_USUAL_STEPS = 0.98  # a road may run the whole length of a line, but not of many
_BESIDE = 2 * VISIBLE  # beside other faults, fainter offsets of all lines are mostly what the fit of those left
_STREAKS = 2  # most pushbroom scenes show tilted streaks over calm water, which must be this much clearer to count
_GLANCE_SEEN = 96  # pixels of a usual line; a glance that fell on cloud or collar says nothing


@dataclass(frozen=True)
class _Part:
    """One kind of stripes."""

    kind: str
    parameters: list[np.ndarray]  # (term, band, line) for each panel
    visibility: np.ndarray  # (band,)
    clear: float


class WholeLineDestriper(OneWayDestriper):
    def __init__(
        self, scene: Scene, layout: Layout, response: Response, demands: Demands, period: int, job: Job
    ) -> None:
        super().__init__(scene, layout)
        self._response, self._demands, self._period = response, demands, period
        self._smooth = response.smooth.ravel()
        self._panels = _panels(self._scene.shape, layout)
        self._parameters: list[np.ndarray] = []
        if demands.cautious and self._panels[0].shape[1] > 2 * SEGMENTS * GLANCE_REACH:
            self._fits = self._fit(GLANCE_REACH, job.part(0, 0.1))
            self._judge()
            if not self.findings and max(fit.lengths.max() for fit in self._fits) >= _GLANCE_SEEN:
                return
        self._parameters = []
        # Once most of the stripes are gone, the scene's own edges can be told from them. Detectors' gains settle last.
        for done in range(_ROUNDS):
            self._fits = self._fit(WHOLE_REACH, job.part(0.1, 1).part(done / _ROUNDS, (done + 1) / _ROUNDS))
            self._judge()
            if not self.findings or (done and not any(fit.periods.any() for fit in self._fits)):
                break

    def irregular_steps(self) -> np.ndarray:
        """(band,): the root mean square step of the offsets that were fitted line by line, in spreads."""
        return _step_size([fit.dense + fit.sparse for fit in self._fits], self.layout.bins, 1)

    def without_irregular(self, bands: np.ndarray) -> WholeLineDestriper:
        """The same, less what was fitted line by line in these bands."""
        other, kept = copy.copy(self), ~bands[:, None]
        other._fits = [replace(fit, dense=fit.dense * kept, sparse=fit.sparse * kept) for fit in self._fits]
        other._judge()
        return other

    def _fit(self, reach: int, job: Job) -> list[Fit]:
        fits, count = [], self._scene.shape[0]
        least = self._smooth * (CLEAR_LINE / 2 if self._demands.cautious else VISIBLE)
        for place, panel in enumerate(self._panels):
            batches = np.array_split(
                np.arange(count), min(-(-count * self.layout.line_count(panel) // _MOST_BAND_LINES), count)
            )
            parts, panel_job = [], job.part(place / len(self._panels), (place + 1) / len(self._panels))
            for index, bands in enumerate(batches):
                survey = Survey(self._scene, bands.tolist(), self.layout, panel, self._response.select(bands.tolist()))
                known = self._parameters[place][:, bands] if self._parameters else None
                steps = survey.measure(reach, known, panel_job.part(index / len(batches), (index + 1) / len(batches)))
                parts.append(fit_stripes(steps, self._period, least[bands], job))
            fits.append(Fit.joined(parts))
        return fits

    def _judge(self) -> None:
        """Keeps the parts of the fits that meet the demands."""
        self.findings, self.faint = {}, {}
        self._parameters = [np.zeros_like(fit.dense) for fit in self._fits]
        unexplained = np.mean([fit.unexplained for fit in self._fits], axis=0)
        for part in self._parts():
            # An edge that only a band ratio shows is as likely the scene's.
            share = unexplained if part.kind != BANDING else 1
            met = self._demands.met(part.kind, part.visibility, part.clear, share)
            for total, parameters in zip(self._parameters, part.parameters):
                total[:, met] += parameters[:, met]
            noted = self._demands.wanted(part.kind, len(met)) & (part.visibility > VISIBLE)
            for band in self._demands.bands:
                if met[band]:
                    self.findings.setdefault(band, []).append(self._finding(part, band))
                elif noted[band] and (finding := self._finding(part, band)).period:
                    self.faint[band] = [finding]

    def _parts(self) -> list[_Part]:
        first, bins = self._fits[0], self.layout.bins  # only tilted stripes have more panels, and they are all STRIPES
        few = (np.mean(first.sparse.any(axis=0), axis=1) <= FEW_LINES)[:, None]
        others = np.any(
            [(fit.detectors + fit.banding + fit.sparse * ~few).any(axis=(0, 2)) for fit in self._fits], axis=0
        )
        worth = ~others | (_step_size([fit.dense for fit in self._fits], bins, _USUAL_STEPS) > _BESIDE * self._smooth)
        stripes = [fit.detectors + fit.dense * worth[:, None] + fit.sparse * ~few for fit in self._fits]
        streaks = self.layout.slope and not any(fit.periods.any() for fit in self._fits)
        visibility = _step_size(stripes, bins, _USUAL_STEPS) / self._smooth
        parts = [_Part(STRIPES, stripes, visibility, CLEAR * (_STREAKS if streaks else 1))]
        if not self.layout.slope:
            crossed = np.maximum(self._smooth, _CROSSED_GROUND * self._response.ordinary.ravel())
            long = (first.lengths >= _SHORTEST_LONE_LINE)[:, None]
            if self._demands.cautious:
                lines = first.sparse * (few & long & (_sizes(first.sparse) > CLEAR * self._smooth[:, None]))
            else:  # a short line will do if the other bands show that it is not on the ground
                lines = first.sparse * (few & (long | in_few_bands(first.sparse.any(axis=0))))
            for kind, parameters in ((OFFSET_LINES, lines), (BANDING, first.banding * long)):
                largest = _sizes(np.diff(parameters)).max(axis=1)
                parts.append(_Part(kind, [parameters], largest / crossed, CLEAR_LINE))
        return parts

    def _finding(self, part: _Part, band: int) -> Finding:
        own = np.hstack([each[:, band] for each in part.parameters])
        strength = float(np.sqrt(np.mean(_sizes(own) ** 2)) * self._response.spread[band].item())
        if part.kind != STRIPES:
            lines = (
                np.flatnonzero(_sizes(own)) if part.kind == OFFSET_LINES else np.flatnonzero(np.diff(own[OFFSET])) + 1
            )
            return Finding(self.layout, part.kind, 0, strength, aperiodic=True, lines=tuple(lines.tolist()))
        periods = sorted(fit.periods[band] for fit in self._fits)
        aperiodic = any(
            np.any(each[:, band] != fit.detectors[:, band]) for each, fit in zip(part.parameters, self._fits)
        )
        return Finding(self.layout, STRIPES, round(float(periods[len(periods) // 2]), 2), strength, bool(aperiodic))

    def _stripes(self, block: Block) -> np.ndarray:
        values = self._response.standardise(block)
        stripes = np.zeros_like(values)
        for panel, parameters in zip(self._panels, self._parameters):
            if not (part := panel & block.window).empty:
                index = part.within(block.window)
                share = fade(part.columns, panel.left, panel.right, self._scene.shape[2], _PANEL_OVERLAP)
                stripes[index] += share * stripe_values(parameters, self.layout.lines(part, panel), values[index])
        return stripes * self._response.spread.astype(np.float32)


def _panels(shape: tuple[int, int, int], layout: Layout) -> list[Window]:
    whole = Window.whole(shape)
    count = -(-whole.right // _PANEL) if layout.slope else 1
    edges = np.linspace(0, whole.right, count + 1).astype(int).tolist()
    return [Window(0, left, whole.bottom, right).grown(_PANEL_OVERLAP) & whole for left, right in zip(edges, edges[1:])]


def _sizes(parameters: np.ndarray) -> np.ndarray:
    """The root mean square effect of (term, ...) parameters. Values are in spreads, so a gain acts like an offset."""
    return np.hypot(parameters[OFFSET], parameters[GAIN])


def _step_size(panels: Sequence[np.ndarray], bins: int, quantile: float) -> np.ndarray:
    """(band,): the root mean square step between the lines' stripes, each capped at a quantile of them all."""
    changes = np.concatenate([each[..., bins:] - each[..., :-bins] for each in panels], axis=2)
    steps = _sizes(changes)
    return np.sqrt(np.mean(np.minimum(steps, np.quantile(steps, quantile, axis=1, keepdims=True)) ** 2, axis=1))
