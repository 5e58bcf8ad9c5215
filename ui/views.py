"""The ways to picture a frame. A new one is a function here, and a line in VIEWS."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from qgis.PyQt.QtCore import QCoreApplication

from ..operations import ERROR_COLOURS
from ..operations.preview import Frame, difference, steepness, value_range
from .canvas import Side
from .charts import Swatch
from .looks import Look
from .pictures import BLUE_RED, GREEN, ORANGE, PURPLE, SKY_BLUE, Scale, picture, tinted

translate = QCoreApplication.translate


@dataclass(frozen=True)
class Shown:
    frame: Frame
    look: Look
    bands: list[int]  # that the look shows
    band: int  # for views of one band
    with_mask: bool
    waiting: str  # what to say until the result is there


@dataclass(frozen=True)
class Drawn:
    sides: Sequence[Side] = ()
    legend: Sequence[Scale | Swatch] = ()
    message: str = ""  # in place of a picture


def _before_and_after(shown: Shown) -> Drawn:
    frame, look = shown.frame, shown.look
    before = look.paint(frame.before)
    legend: list[Scale | Swatch] = [look.scale] if look.scale else []
    if shown.with_mask:
        before = tinted(before, ((frame.marked | frame.replaced) & ~frame.screened)[shown.bands].any(axis=0), ORANGE)
        legend.append(Swatch(ORANGE, translate("Viewer", "to be replaced")))
        if frame.screened[shown.bands].any():
            before = tinted(before, frame.screened[shown.bands].any(axis=0), GREEN)
            legend.append(Swatch(GREEN, translate("Viewer", "found by screening")))
    sides = [Side(translate("Viewer", "Before"), before)]
    if frame.after is not None:
        sides.append(Side(translate("Viewer", "After"), look.paint(frame.after)))
    return Drawn(sides, legend)


def _difference(shown: Shown) -> Drawn:
    frame, band = shown.frame, shown.band
    if frame.changed is None:
        return Drawn(message=shown.waiting)
    if not frame.changed[band].any():
        return Drawn(message=translate("Viewer", "Nothing changes in band {0}.").format(band + 1))
    change = difference(frame, band)
    reach = value_range(np.abs(change[frame.changed[band]]))[1]
    scale, filled = Scale(-reach, reach, BLUE_RED), frame.changed[band] & np.isnan(change)
    image = tinted(picture([np.where(filled, 0, change)], [scale]), filled, ORANGE)
    legend: list[Scale | Swatch] = [scale] if (frame.changed[band] & ~filled).any() else []
    if filled.any():
        legend.append(Swatch(ORANGE, translate("Viewer", "was empty")))
    return Drawn([Side(translate("Viewer", "After minus before, band {0}").format(band + 1), image)], legend)


def _changes(shown: Shown) -> Drawn:
    frame, image, legend = shown.frame, shown.look.paint(shown.frame.before), []
    changed = frame.marked if frame.changed is None else frame.changed
    for pixels, swatch in (
        (changed & ~frame.replaced, Swatch(SKY_BLUE, translate("Viewer", "corrected"))),
        (frame.replaced & ~frame.screened, Swatch(ORANGE, translate("Viewer", "replaced"))),
        (frame.screened, Swatch(GREEN, translate("Viewer", "found by screening"))),
        (frame.marked & ~changed, Swatch(PURPLE, translate("Viewer", "not filled"))),
    ):
        if (mask := pixels[shown.bands].any(axis=0)).any():
            image = tinted(image, mask, swatch.colour)
            legend.append(swatch)
    return Drawn(
        [Side(translate("Viewer", "What changes") if legend else translate("Viewer", "Nothing changes"), image)], legend
    )


def _standard_error(shown: Shown) -> Drawn:
    frame, band = shown.frame, shown.band
    if frame.after is None:
        return Drawn(message=shown.waiting)
    if frame.sigma is None:
        return Drawn(message=translate("Viewer", "Only the automatic repair gives standard errors."))
    sigma = frame.sigma[band]
    if not (sigma > 0).any():
        return Drawn(message=translate("Viewer", "Nothing is estimated in band {0}.").format(band + 1))
    scale = Scale(0, value_range(sigma[sigma > 0])[1], ERROR_COLOURS)
    return Drawn(
        [Side(translate("Viewer", "Standard error, band {0}").format(band + 1), picture([sigma], [scale]))], [scale]
    )


def _edges(shown: Shown) -> Drawn:
    """Seams and blur that a picture hides stand out in its gradient."""
    frame = shown.frame
    if frame.after is None:
        return Drawn(message=shown.waiting)
    first = (
        (translate("Viewer", "Before"), frame.before)
        if frame.truth is None
        else (translate("Viewer", "Truth"), frame.truth)
    )
    scale = Scale(0, value_range(steepness(frame.after[shown.band]))[1])
    images = [first, (translate("Viewer", "After"), frame.after)]
    return Drawn([Side(title, picture([steepness(each[shown.band])], [scale])) for title, each in images], [scale])


def _truth(shown: Shown) -> Drawn:
    frame, look = shown.frame, shown.look
    if frame.after is None or frame.truth is None:
        return Drawn(message=shown.waiting)
    sides = [
        Side(translate("Viewer", "Truth"), look.paint(frame.truth)),
        Side(translate("Viewer", "After"), look.paint(frame.after)),
    ]
    return Drawn(sides, [look.scale] if look.scale else [])


@dataclass(frozen=True)
class View:
    label: str
    draw: Callable[[Shown], Drawn]


VIEWS = {
    "result": View(translate("Viewer", "Before and after"), _before_and_after),
    "difference": View(translate("Viewer", "Difference"), _difference),
    "changes": View(translate("Viewer", "What changes"), _changes),
    "error": View(translate("Viewer", "Standard error"), _standard_error),
    "edges": View(translate("Viewer", "Edges"), _edges),
    "truth": View(translate("Viewer", "Truth and result"), _truth),
}
