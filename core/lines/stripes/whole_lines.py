"""Stripes that keep their strength from end to end, in one direction: measures, fits, judges and applies them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import Window
from ..direction import Direction
from .demands import CLEAR, CLEAR_LINE, VISIBLE, Demands, clear_without_period
from .destriper import BANDING, OFFSET_LINES, STRIPES, Finding, OneWayDestriper
from .fitting import SHORTEST_LONE_LINE, Fit, fit_stripes
from .response import Response
from .sparse import FEW_LINES, MANY_LINES
from .steps import GAIN, GLANCE_REACH, OFFSET, SEGMENTS, WHOLE_REACH, Survey, stripe_values
from .tiles import fade

_PANEL = 1024  # tilted lines are followed only this far, so that a slight bend or error in the angle does no harm
_PANEL_OVERLAP = 32
_ROUNDS = 3
_MOST_BAND_LINES = 250_000  # measured at once; each costs about a kilobyte
_NEARBY = 8  # lines, across which the eye sees an edge that was blended
_CROSSED_GROUND = 0.6  # of the ordinary roughness: one line has to show on the ground that it crosses, too
_USUAL_STEPS = 0.98  # a road may run the whole length of a line, but not of many
_BESIDE = 2 * VISIBLE  # beside other faults, fainter offsets of all lines are mostly what the fit of those left
_GLANCE_SEEN = 96  # pixels of a usual line; a glance that fell on cloud or collar says nothing


@dataclass(frozen=True)
class _Part:
    """One kind of stripes."""

    kind: str
    parameters: list[np.ndarray]  # (term, band, line) for each panel
    visibility: np.ndarray  # (band,)
    clear: float
    witnessed: bool = True


class WholeLineDestriper(OneWayDestriper):
    def __init__(
        self, scene: Scene, direction: Direction, response: Response, demands: Demands, period: int, job: Job
    ) -> None:
        super().__init__(scene, direction)
        self._response, self._demands, self._period = response, demands, period
        self._smooth = response.smooth.ravel()
        self._panels = _panels(self._scene.shape, direction)
        self._parameters: list[np.ndarray] = []
        if demands.cautious and self._panels[0].shape[1] > 2 * SEGMENTS * GLANCE_REACH:
            self._fits = self._fit(GLANCE_REACH, job.part(0, 0.1))
            self._judge()
            if not self._seen_any() and max(fit.lengths.max() for fit in self._fits) >= _GLANCE_SEEN:
                return
        self._parameters = []
        # Once most of the stripes are gone, the scene's own edges can be told from them. Detectors' gains settle last.
        for done in range(_ROUNDS):
            self._fits = self._fit(WHOLE_REACH, job.part(0.1, 1).part(done / _ROUNDS, (done + 1) / _ROUNDS))
            self._judge()
            if not self.findings or (done and not any(fit.periods.any() for fit in self._fits)):
                break

    def _seen_any(self) -> bool:
        return bool(self.findings) or any(each.suspected for left in self.left.values() for each in left)

    def irregular_steps(self) -> np.ndarray:
        """(band,): the root mean square step of the offsets that were fitted line by line, in spreads."""
        return _step_size([fit.dense + fit.sparse for fit in self._fits], self.direction.bins, 1)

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
                np.arange(count), min(-(-count * self.direction.line_count(panel) // _MOST_BAND_LINES), count)
            )
            parts, panel_job = [], job.part(place / len(self._panels), (place + 1) / len(self._panels))
            for index, bands in enumerate(batches):
                survey = Survey(
                    self._scene, bands.tolist(), self.direction, panel, self._response.select(bands.tolist())
                )
                known = self._parameters[place][:, bands] if self._parameters else None
                steps = survey.measure(reach, known, panel_job.part(index / len(batches), (index + 1) / len(batches)))
                parts.append(fit_stripes(steps, self._period, least[bands], survey.response, job))
            fits.append(Fit.joined(parts))
        return fits

    def _judge(self) -> None:
        """Keeps the parts of the fits that meet the demands."""
        self.findings, self.left = {}, {}
        self._parameters = [np.zeros_like(fit.dense) for fit in self._fits]
        unexplained = np.mean([fit.unexplained for fit in self._fits], axis=0)
        for part in self._parts():
            # An edge that only a band ratio shows is as likely the scene's.
            share = unexplained if part.kind != BANDING else 1
            met = self._demands.met(part.kind, part.visibility, part.clear, share)
            mended = self._demands.selection.mends(part.kind, part.witnessed)
            for total, parameters in zip(self._parameters, part.parameters):
                total[:, met & mended] += parameters[:, met & mended]
            visible = self._demands.wanted(part.kind, len(met)) & (part.visibility > VISIBLE)
            for band in self._demands.bands:
                if met[band]:
                    self.note(band, self._finding(part, band), mended)
                elif visible[band] and (finding := self._finding(part, band)).period:
                    self.note(band, finding, False)

    def _parts(self) -> list[_Part]:
        fits, bins = self._fits, self.direction.bins
        few = (np.mean(np.hstack([fit.sparse.any(axis=0) for fit in fits]), axis=1) <= FEW_LINES)[:, None]
        others = np.any([(fit.detectors + fit.banding + fit.sparse * ~few).any(axis=(0, 2)) for fit in fits], axis=0)
        worth = ~others | (_step_size([fit.dense for fit in fits], bins, _USUAL_STEPS) > _BESIDE * self._smooth)
        stripes = [fit.detectors + fit.dense * worth[:, None] + fit.sparse * ~few for fit in fits]
        clear = CLEAR if any(fit.periods.any() for fit in fits) else clear_without_period(self.direction)
        visibility = _step_size(stripes, bins, _USUAL_STEPS) / self._smooth
        parts = [_Part(STRIPES, stripes, visibility, clear)]
        for witnessed in (True, False) if self._demands.may_suspect(self.direction) else (True,):
            lines = [self._lone_lines(fit, witnessed) * few for fit in fits]
            banding = [fit.banding * (fit.banding_witnessed == witnessed)[:, None] for fit in fits]
            for kind, panels in ((OFFSET_LINES, lines), (BANDING, banding)):
                parts.append(_Part(kind, panels, self._lone_visibility(panels), CLEAR_LINE, witnessed))
        return parts

    def _lone_lines(self, fit: Fit, witnessed: bool) -> np.ndarray:
        """(term, band, line): those with a witness, or those without. A short line needs one to count at all."""
        lines = fit.sparse
        if self._demands.cautious:
            lines = lines * (_sizes(lines) > CLEAR * self._smooth[:, None])
        many = np.count_nonzero(lines.any(axis=0), axis=1) >= MANY_LINES * self.direction.bins
        has_witness = fit.lines_witnessed[0] | (many & _long(fit))[:, None]
        return lines * (has_witness if witnessed else ~has_witness & _long(fit)[:, None])

    def _lone_visibility(self, panels: Sequence[np.ndarray]) -> np.ndarray:
        """(band,): the largest difference between nearby lines, against the ground that one line has to show on."""
        reach = _NEARBY * self.direction.bins
        largest = np.max([_sizes(each[..., reach:] - each[..., :-reach]).max(axis=1, initial=0) for each in panels], 0)
        return largest / np.maximum(self._smooth, _CROSSED_GROUND * self._response.ordinary.ravel())

    def _finding(self, part: _Part, band: int) -> Finding:
        own = np.hstack([each[:, band] for each in part.parameters])
        strength = float(np.sqrt(np.mean(_sizes(own) ** 2)) * self._response.spread[band].item())
        if part.kind != STRIPES:
            return self._lone_finding(part, band, strength)
        periods = sorted(fit.periods[band] for fit in self._fits)
        aperiodic = any(
            np.any(each[:, band] != fit.detectors[:, band]) for each, fit in zip(part.parameters, self._fits)
        )
        return Finding(self.direction, STRIPES, round(float(periods[len(periods) // 2]), 2), strength, bool(aperiodic))

    def _lone_finding(self, part: _Part, band: int, strength: float) -> Finding:
        """Tilted lines are not numbered. The place is that of the strongest."""
        sizes = [_sizes(each[:, band]) for each in part.parameters]
        if part.kind == BANDING:
            sizes = [np.abs(np.diff(each[OFFSET, band], prepend=each[OFFSET, band, 0])) for each in part.parameters]
        panel = int(np.argmax([each.max() for each in sizes]))
        marked = sizes[panel] > 0
        if part.kind == BANDING:
            marked[:-1] &= ~marked[1:]
        lines = () if self.direction.slope else tuple(np.flatnonzero(marked).tolist())
        place = self.direction.place(int(np.argmax(sizes[panel])), self._panels[panel])
        return Finding(self.direction, part.kind, 0, strength, True, False, lines, not part.witnessed, place)

    def _stripes(self, block: Block) -> np.ndarray:
        values = self._response.standardise(block)
        stripes = np.zeros_like(values)
        for panel, parameters in zip(self._panels, self._parameters):
            if not (part := panel & block.window).empty:
                index = part.within(block.window)
                share = fade(part.columns, panel.left, panel.right, self._scene.shape[2], _PANEL_OVERLAP)
                stripes[index] += share * stripe_values(parameters, self.direction.lines(part, panel), values[index])
        return stripes * self._response.spread.astype(np.float32)


def _panels(shape: tuple[int, int, int], direction: Direction) -> list[Window]:
    whole = Window.whole(shape)
    count = -(-whole.right // _PANEL) if direction.slope else 1
    edges = np.linspace(0, whole.right, count + 1).astype(int).tolist()
    return [Window(0, left, whole.bottom, right).grown(_PANEL_OVERLAP) & whole for left, right in zip(edges, edges[1:])]


def _long(fit: Fit) -> np.ndarray:
    return fit.lengths >= SHORTEST_LONE_LINE


def _sizes(parameters: np.ndarray) -> np.ndarray:
    """The root mean square effect of (term, ...) parameters. Values are in spreads, so a gain acts like an offset."""
    return np.hypot(parameters[OFFSET], parameters[GAIN])


def _step_size(panels: Sequence[np.ndarray], bins: int, quantile: float) -> np.ndarray:
    """(band,): the root mean square step between the lines' stripes, each capped at a quantile of them all."""
    changes = np.concatenate([each[..., bins:] - each[..., :-bins] for each in panels], axis=2)
    steps = _sizes(changes)
    return np.sqrt(np.mean(np.minimum(steps, np.quantile(steps, quantile, axis=1, keepdims=True)) ** 2, axis=1))
