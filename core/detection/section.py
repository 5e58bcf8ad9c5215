"""Judges whether the values in a straight strip carry information.

Roads, canals and fields have straight edges too, but optics blur them and the other bands see them. A line that is
merely offset is as foreign as a faulty one, but its detail still follows the other bands and the ground beside it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..learning.safeguard import clearly_helps
from .edges import THIN, Strip
from .residuals import Evidence, gather, mean, median

_LONGEST_STRETCH = 16  # pixels; within one, an offset that varies slowly is as good as constant
_FEWEST_STRETCHES = 8
_CORE_DEPTH = 0.75  # rows into a tilted strip at which it is sampled
_FRINGE = 0.3  # rows beside a tilted strip that may belong to it
_LEAST_GAIN = 0.3  # of the error, that replacing must remove
_NO_DETAIL = 1e-3  # in units of contrast

# The limits were set on 2,300 straight features in Landsat, Sentinel-2, CBERS and airborne scenes.
_SHORTEST_SHARED = 48  # pixels, for a strip that other bands show too, or in a raster of one band
_LONGEST_FIELD = 96  # pixels
_BLURRED = 0.06  # the share of its jump that a real feature spills onto the ground beside it; most spill 0.1 to 0.3
_ECHO = 0.3  # the share of its jump that a real feature shows in some other band
_MANY_BANDS = 4  # other bands; fewer are witnesses against a tilted strip only if
_TWIN = 0.9  # the ground follows them this closely
_FOLLOWS = 0.7  # of the correlation that the ground has with a witness
_FAINTEST_WITNESS = 0.4  # a correlation below this shows nothing by itself
_ROUGH = 2.5  # times the ground's roughness
_TWO_SIDED = 0.12  # of a noisy line's pixels lie well above the ground, and as many well below
_SIDE_MARGIN = 0.4  # of its mean jump
_FAR = 2.5  # contrasts from the ground
_STRANGER = 0.5  # contrasts farther from the band's centre
_BELOW_DARK = 1.0  # contrasts below the band's dark level, where even water does not reach
_WEAK = 0.6  # of the ground's contrast; destriping corrects a smaller loss of gain
_WEAK_WITNESS = 0.25  # the least correlation with the ground beside it


def cross_section(images: np.ndarray, band: int, strip: Strip) -> np.ndarray:
    """(band, place, side, column). The places are the strip's core, and then three rows of ground going outwards."""
    columns = strip.top.columns
    top, depth = strip.top.row(columns), min(strip.thickness / 2, _CORE_DEPTH)
    first, end = strip.bounds(_FRINGE if strip.top.slope else 0)
    core = np.rint([top + depth, top + strip.thickness - depth]) if strip.top.slope else np.array([first, end - 1])
    ground = [[first - 1 - step, end + step] for step in range(3)]
    pixels = gather(images, np.array([core, *ground], int), columns)
    roughness = mean(np.abs(np.diff(pixels[band, 1:])), -1)
    pixels[:, 1:][:, roughness > _ROUGH * median(roughness.ravel()) + _NO_DETAIL] = np.nan  # another faulty line
    return pixels


class Section:
    """One band across a strip. Measures of detail are (stretch,), so that the safeguard can weigh them."""

    def __init__(self, evidence: Evidence, band: int, strip: Strip, pixels: np.ndarray) -> None:
        self.band, self._evidence, self._strip, self._pixels = band, evidence, strip, pixels
        self.core, self.rim, self.ground, _ = pixels[band]
        self._length = pixels.shape[-1]
        self._jump = float(mean(np.abs(self.core - self.ground)))

    def verdict(self, parallel: bool) -> str | None:
        """The kind of fault, or None if the strip may be real or merely offset.

        A line that is `parallel` to faults that are already known needs less evidence.
        """
        sharp, two_sided = self._sharp(), self._two_sided()
        patch = bool(self._strip.top.slope) and self._strip.thickness > THIN  # as any field, beach or cloud may be
        long_enough = self._long or parallel or self.alone
        if patch:
            long_enough &= self._length >= (_SHORTEST_SHARED if self.alone else _LONGEST_FIELD)
        if not ((sharp or two_sided) and long_enough and self.foreign):
            return None
        if sharp and self._weak():
            return "weak"
        if parallel and self.alone and not self.follows_bands:
            return "bad"
        if self.follows_bands or self.follows_ground or self._between_faults():
            return None
        if (two_sided or parallel or self.alone or not self._strip.top.slope) and self._rough():
            return "noisy"
        if sharp and (self._lost_bands() or self._out_of_range()):
            return "bad"
        return None

    def _sharp(self) -> bool:
        """Whether the ground shows nothing of the strip, right up to its edge."""
        rows = self._unexplained if self.alone else self._pixels[self.band]
        core, rim, ground, _ = self._stretches(rows)
        jumps = mean(core - ground, -1)  # of whole stretches, so that they share no noise with a pixel's spill
        large = (np.abs(jumps) >= median(np.abs(jumps).ravel())) & (jumps != 0)
        spills = (rim - ground)[large] / jumps[large][:, None]
        # The fringe of something wider has the ground on one side only.
        fringe = self._strip.thickness <= THIN and abs(median(rim[0].ravel() - rim[1].ravel())) > self._jump
        return bool(large.any() and median(spills.ravel()) < _BLURRED and not fringe)

    @cached_property
    def _unexplained(self) -> np.ndarray:
        return self._evidence.model.residual(self._pixels, self.band)

    @cached_property
    def alone(self) -> bool:
        """Whether there are other bands, and the strip is no more than ordinary ground to them."""
        core, rim, _, beyond = self._pixels.swapaxes(0, 1)
        excess = mean(np.abs(core - rim), (1, 2)) - mean(np.abs(rim - beyond), (1, 2))
        others = np.delete(excess, self.band)
        others = others[np.isfinite(others)]
        if not (len(others) and others.max() < _ECHO * excess[self.band]):
            return False
        # A road can be dark in the near infrared and hidden in red, green and blue.
        return not self._strip.top.slope or len(others) >= _MANY_BANDS or bool(mean(self._with_bands[1]) > _TWIN)

    @property
    def foreign(self) -> bool:
        """The safeguard: the ground predicts the ground beyond it clearly better than it predicts the strip."""
        core, rim, ground, _ = self._stretches(self._unexplained if self.alone else self._pixels[self.band])
        return _clearly_less(mean(np.abs(core - rim), (0, 2)), mean(np.abs(ground - rim), (0, 2)))

    @property
    def _long(self) -> bool:
        return self._strip.closed and self._length >= _SHORTEST_SHARED

    def _two_sided(self) -> bool:
        """Noise lies both above and below the ground. A narrow road or a bank flickers too, but keeps to one side."""
        margin = _SIDE_MARGIN * self._jump
        above = self.core > np.fmax(*self.rim) + margin
        below = self.core < np.fmin(*self.rim) - margin
        return bool(min(above.sum(), below.sum()) > _TWO_SIDED * np.isfinite(self.core).sum())

    def _stretches(self, values: np.ndarray) -> np.ndarray:
        """(..., column) to (..., stretch, column)."""
        length = min(self._length // _FEWEST_STRETCHES, _LONGEST_STRETCH)
        count = self._length // length
        return values[..., : count * length].reshape(*values.shape[:-1], count, length)

    @cached_property
    def _all_detail(self) -> np.ndarray:
        """(band, place, side, stretch, column): what is left of the pixels when each stretch's offset is gone."""
        stretches = self._stretches(self._pixels)
        return stretches - mean(stretches, -1)[..., None]

    @cached_property
    def _with_bands(self) -> tuple[np.ndarray, np.ndarray]:
        """How the detail of the core, and of the ground, follows what the other bands predict."""
        detail = self._all_detail[self.band]
        core, _, ground, _ = detail
        predicted = detail - self._evidence.model.residual(self._all_detail, self.band)
        return _correlation(core, predicted[0]), _correlation(ground, predicted[2])

    @cached_property
    def _with_ground(self) -> tuple[np.ndarray, np.ndarray]:
        """How the detail of the core follows that beside it, and the same for the ground."""
        core, rim, ground, beyond = self._all_detail[self.band]
        return _correlation(core, rim), _correlation(rim, beyond if self._strip.top.slope else ground)

    @property
    def follows_bands(self) -> bool:
        return _follows(*self._with_bands)

    @property
    def follows_ground(self) -> bool:
        return _follows(*self._with_ground)

    def _between_faults(self) -> bool:
        """Sound ground between two faulty blocks has sharp edges too, but it is the ordinary one of the three."""
        if self._strip.thickness <= THIN or (self.alone and _lost(*self._with_bands)):
            return False
        strangeness = median(np.abs(self.core).ravel())  # values are counted from the band's centre
        return bool(strangeness < _FAR / 2 and (median(np.abs(self.rim)) > strangeness + _STRANGER).all())

    def _lost_bands(self) -> bool:
        """In a stack of dates a field may change alone, but it is neither very long nor very far from the ground."""
        unlike_field = self._length >= _LONGEST_FIELD or self._jump > (_FAR if self._strip.top.slope else _FAR / 2)
        thin = self._strip.thickness <= THIN and self._length >= _SHORTEST_SHARED
        if not (self.alone and (thin or unlike_field)):
            return False
        return _lost(*self._with_bands) or (thin and self._beyond_offset())

    def _beyond_offset(self) -> bool:
        """Whether replacing would clearly beat subtracting the best offset, by what the other bands leave."""
        core, rim, ground, _ = self._unexplained
        correcting = np.abs(core - rim - median((core - rim).ravel()))
        replacing = np.abs(ground - rim)
        before, after = (mean(self._stretches(each), (0, 2)) for each in (correcting, replacing))
        return _clearly_less(before, after)

    @cached_property
    def _roughness(self) -> np.ndarray:
        """(place, stretch)"""
        return mean(np.abs(np.diff(self._all_detail[self.band])), (1, 3))

    def _rough(self) -> bool:
        core, rim, ground, _ = self._roughness
        beside = np.fmax(rim, ground)
        return bool(median(core / (beside + _NO_DETAIL)) > _ROUGH) and clearly_helps(core, beside)

    def _weak(self) -> bool:
        """A level line that is darker, and follows the scene at little more than half its contrast or less."""
        if self._strip.top.slope or mean(self.core - self.ground) > 0:
            return False
        core, rim, _, _ = np.log(mean(np.abs(self._all_detail[self.band]), (1, 3)) + _NO_DETAIL)
        if self.alone:
            witnessed = self.follows_bands
        else:  # the banks of a canal are dimmed ground too, but they have the canal between them
            witnessed = self._strip.thickness == 1 and bool(mean(self._with_ground[0]) > _WEAK_WITNESS)
        return bool(witnessed and mean(core - rim) < np.log(_WEAK) and clearly_helps(rim, core))

    def _out_of_range(self) -> bool:
        """Darker than the ground ever gets; or a level block that has lost the detail at both its edges."""
        level = float(median(self.core.ravel()))
        darker = self._evidence.dark[self.band] - level
        if self._strip.top.slope and not self.alone:  # so is a canal, but its pixels are mixed with more or less ground
            unmixed = median(np.abs(self.core - level).ravel()) < _BLURRED * self._jump
            return bool(self._jump > _FAR and darker > _BELOW_DARK and unmixed)
        if self._jump > 2 * _FAR:
            return True
        if self._jump > _FAR and darker > (_BELOW_DARK if self._strip.thickness > 1 else 2 * _BELOW_DARK):
            return True  # single lines are often offset, so they must be darker still
        if darker >= 0 and self._jump > _FAR / 2:  # so may an offset line be, but that is as rough as the ground
            core, rim, _, _ = self._roughness
            return bool(median(core / (rim + _NO_DETAIL)) < _WEAK) or _lost(*self._with_ground)
        return self._strip.thickness > THIN and _lost(*self._with_ground)


def _clearly_less(before: np.ndarray, after: np.ndarray) -> bool:
    larger = np.maximum(before, after) + _NO_DETAIL  # as shares of this, rough and smooth ground count alike
    return clearly_helps(before / larger, after / larger, least_gain=_LEAST_GAIN)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From (side, stretch, column) to (stretch,); 0 where either has no detail."""
    products, *powers = (mean(each, (0, 2)) for each in (first * second, first**2, second**2))
    return products / np.sqrt((powers[0] + _NO_DETAIL**2) * (powers[1] + _NO_DETAIL**2))


def _follows(core: np.ndarray, ground: np.ndarray) -> bool:
    return bool(mean(core) > _FOLLOWS * np.fmax(mean(ground), _FAINTEST_WITNESS))


def _lost(core: np.ndarray, ground: np.ndarray) -> bool:
    """Whether the ground follows a witness, and the strip clearly less so."""
    return bool(mean(ground) > _FAINTEST_WITNESS) and clearly_helps(1 - core, 1 - ground)
