"""Judges a straight strip by comparing three plain models of its values, stretch by stretch along it.

    ground:  the strip is predicted from the pixels beside it and the other bands, as well as any ground is
    stripe:  the same, once an offset and a gain are taken off; the destriper corrects that
    fault:   the strip carries no information, and is better replaced

A road or a canal hides the ground as a fault does. But optics blur it, and the other bands agree with it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...learning.safeguard import clearly_helps
from .edges import THIN, Strip
from .evidence import Evidence, gather, mean, median

_LONGEST_STRETCH = 16  # pixels; within one, an offset that varies slowly is as good as constant
_SHORTEST_STRETCH = 3
_STRETCHES = 12  # where the length allows
_PHASES = 4  # a tilted stripe has its own offset at each fraction of a row
_NO_DETAIL = 1e-3  # in units of contrast
_CLEARLY = 0.3  # the share of its rival's error that a model must save
_WEAKEST = 0.55  # the least gain that destriping corrects
_ROUGH = 2  # times the band's usual step: the least detail of a strip of noise
_LOST = 0.6  # of the ground's correlation with its prediction; a strip with less does not follow the scene
_WORTH_REPLACING = 1.5  # times the ground's steps
_GROUND_ROWS = 5  # on each side, of which the nearest three that are sound are taken
_OTHER_FAULT = 2  # times the usual roughness of the ground, in a row of it that is faulty too
_PREDICTABLE = 0.3  # the least correlation of the ground's detail with its prediction, for its loss to show
_BLURRED = 0.06  # the share of its jump that a real feature spills onto the ground beside it; most spill 0.1 to 0.3
_BOTH_WAYS = 0.5  # of its jumps: the most that noise keeps to one side of the ground, as a flickering road does
_LEAST_SEEN = 0.5  # the share of a strip that another band must have, to be a witness
_FAR = 2.5  # contrasts from the ground, which no offset of a working detector reaches
_FAR_STEPS = 4  # times the ground's own steps; rough ground comes nearly as far, so less needs a witness


def cross_section(images: np.ndarray, band: int, strip: Strip) -> np.ndarray:
    """(band, place, side, stretch, column). The places are the strip's core, and three rows of ground outwards."""
    inward, outward = (min(strip.thickness / 2, 1.5), 1.0) if strip.slope else (0.5, 0.5)
    depths = np.array([inward, *(-outward - np.arange(_GROUND_ROWS))])
    heights = np.stack([strip.top + depths, strip.bottom - depths], axis=1)
    pixels = gather(images, strip.rows(heights[..., None]), strip.columns)
    roughness = mean(np.abs(np.diff(pixels[band, 1:])), -1)
    spoilt = roughness > _OTHER_FAULT * median(roughness.ravel()) + _NO_DETAIL
    places = np.vstack([[0, 0], 1 + np.argsort(spoilt, axis=0, kind="stable")[:3]])
    return _stretches(pixels[:, places, [0, 1]])


def _stretches(values: np.ndarray) -> np.ndarray:
    """(..., column) to (..., stretch, column)."""
    length = min(max(values.shape[-1] // _STRETCHES, _SHORTEST_STRETCH), _LONGEST_STRETCH)
    count = values.shape[-1] // length
    return values[..., : count * length].reshape(*values.shape[:-1], count, length)


class Section:
    """One band across a strip. Errors are (stretch,), so that the safeguard can weigh them."""

    def __init__(self, evidence: Evidence, band: int, strip: Strip, pixels: np.ndarray) -> None:
        self.band, self._evidence, self._strip = band, evidence, strip
        self._core, self._rim, self._ground, self._beyond = pixels.swapaxes(0, 1)
        self._jumps = _error((self._core - self._rim)[band])
        self._steps = _error((self._further - self._rim)[band])

    @cached_property
    def fault(self) -> str:
        """noisy, weak or bad; nothing if the strip is ground or a stripe."""
        if not self._foreign():
            return ""
        (core, predicted), (ground, expected) = self._detail
        usual, follows = _slope(ground, expected), _correlation(ground, expected)
        lost = _correlation(core, predicted) < _LOST * max(follows, _PREDICTABLE)
        rough = mean(_error(core)) > max(mean(_error(ground)), _ROUGH * self._evidence.usual_steps[self.band])
        if lost and rough and _clearly_less(_error(core - usual * predicted), _error(ground - usual * expected)):
            return "noisy"
        faded = _slope(core, predicted) < _WEAKEST * usual
        if faded and follows > _PREDICTABLE and _clearly_less(_error(core - usual * predicted), _error(core), 0):
            return "bad" if lost or self._strip.thickness > THIN else "weak"
        return "bad" if self._far and (lost or faded) else ""

    @property
    def _far(self) -> bool:
        jump = mean(self._jumps)
        return bool(jump > _FAR and (jump > _FAR_STEPS * mean(self._steps) or self.alone))

    @property
    def stands_out(self) -> bool:
        """Whether the rim predicts the ground beyond it clearly better than it predicts the strip."""
        return _clearly_less(self._jumps, self._steps)

    def _foreign(self) -> bool:
        """The same, by itself or with the other bands."""
        jumps, steps = (self._evidence.residual(each - self._rim, self.band) for each in (self._core, self._further))
        larger = mean(self._jumps) > mean(self._steps)
        return self.stands_out or (bool(larger) and _clearly_less(_error(jumps), _error(steps)))

    @property
    def spoilt(self) -> Strip:
        """With as much of a resampled edge as is farther from the truth than an estimate would be."""
        margin = max(0.5 - _WORTH_REPLACING * mean(self._steps) / mean(self._jumps), 0) if self._strip.slope else 0
        return replace(self._strip, top=self._strip.top - margin, bottom=self._strip.bottom + margin)

    @property
    def _further(self) -> np.ndarray:
        """The ground that is as far from the rim as the core is."""
        return self._beyond if self._strip.slope else self._ground

    @cached_property
    def _detail(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the core and for the ground: what is left without offsets, and what the rim and other bands predict."""
        phases = _stretches((self._strip.slope * self._strip.columns % 1 * _PHASES).astype(int))
        found = []
        for values in (self._core, self._further):
            pair = np.array([values, values - self._rim])
            for phase in range(_PHASES if self._strip.slope else 0):
                pair[..., phases == phase] -= mean(pair[1][..., phases == phase], -1)[..., None]
            own, step = pair - mean(pair, -1)[..., None]
            found.append((own[self.band], own[self.band] - self._evidence.residual(step, self.band)))
        return found

    @property
    def alone(self) -> bool:
        """One witness: the other bands show nothing of the strip."""
        jumps = np.abs(self._core - self._rim)
        shown = mean(jumps, (1, 2, 3)) - mean(np.abs(self._further - self._rim), (1, 2, 3))
        seen = np.count_nonzero(~np.isnan(jumps + jumps[self.band]), axis=(1, 2, 3))
        shown[seen < _LEAST_SEEN * seen[self.band]] = np.nan
        return np.nanargmax(np.append(shown, 0)) == self.band and bool(self._evidence.alone(np.maximum(shown, 0)))

    @property
    def scrambled(self) -> bool:
        """The other witness: they show noise too, and each has its own."""
        return self.fault == "noisy" and self._evidence.mostly_disagree(self._core - mean(self._core, -1)[..., None])

    def suspect(self, along_footprint: bool) -> bool:
        """Without a witness: whether it is worth a look. A margin at the raster's edge is not, nor a tilted road."""
        if np.isnan(self._rim[self.band]).all(axis=(1, 2)).any():
            return False
        offsets = np.abs(mean((self._core - self._rim)[self.band], (0, 2)))
        if self.fault == "noisy" and mean(offsets) < _BOTH_WAYS * mean(self._jumps):
            return True
        if self._strip.slope and self.fault != "noisy":
            return self._far and (along_footprint or self._sharp())
        return self._sharp()

    def _sharp(self) -> bool:
        """Whether the rim is better predicted without the strip than with the blur that optics would give it."""
        jumps = mean(self._core - self._ground, -1)[self.band, ..., None]  # they share no noise with a pixel's spill
        spills = (self._rim - self._ground)[self.band] / np.where(jumps, jumps, np.nan)
        large = np.abs(jumps[..., 0]) >= median(np.abs(jumps).ravel())
        return bool(large.any() and median(spills[large].ravel()) < _BLURRED)


def _error(differences: np.ndarray) -> np.ndarray:
    """(side, stretch, column) to (stretch,)."""
    return mean(np.abs(differences), (0, 2))


def _clearly_less(before: np.ndarray, after: np.ndarray, least_gain: float = _CLEARLY) -> bool:
    larger = np.maximum(before, after) + _NO_DETAIL  # as shares of this, rough and smooth ground count alike
    return clearly_helps(before / larger, after / larger, least_gain=least_gain)


def _slope(values: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.nan_to_num(mean(values * predicted) / (mean(predicted**2 + 0 * values) + _NO_DETAIL**2)))


def _correlation(values: np.ndarray, predicted: np.ndarray) -> float:
    return float(
        np.sign(_slope(values, predicted)) * np.sqrt(abs(_slope(values, predicted) * _slope(predicted, values)))
    )
