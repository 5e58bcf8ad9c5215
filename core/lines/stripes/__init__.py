"""Finding and removing stripes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...engine.jobs import Job
from ...engine.options import Kind, option
from ...engine.scene import Block, Scene
from ...errors import ScanMendError
from ..direction import Direction
from ..footprint import footprint_directions
from ..selection import Selection
from .automatic import automatic_destriper
from .bounded import BoundedDestriper
from .demands import Demands
from .destriper import STRIPE_KINDS, DestripedScene, Destriper, Finding
from .directions import rank_directions, sample
from .matching import MatchingDestriper, histogram_curve, moment_curve
from .variational import VariationalDestriper

__all__ = [
    "STRIPE_KINDS",
    "DestripedScene",
    "Destriper",
    "DetectorOptions",
    "Finding",
    "StripeOptions",
    "make_destriper",
]

_MATCHING = ("histogram", "moment")


@dataclass(frozen=True)
class DetectorOptions:
    period: int = option(
        Kind.INTEGER, "Period", "The lines after which the detectors repeat; 0 if unknown.", 0, minimum=0, maximum=1000
    )
    direction: str = option(
        Kind.CHOICE,
        "Direction",
        "Whether a detector draws rows or columns. With auto, stripes are searched for and listed detectors are rows.",
        "auto",
        choices=("auto", "rows", "columns"),
    )


@dataclass(frozen=True)
class StripeOptions(DetectorOptions):
    method: str = option(
        Kind.CHOICE,
        "Method",
        "auto: finds the kind of stripes, and removes only what the data bear out. "
        "histogram, moment: match each detector's statistics. "
        "variational: a published model, which always changes the band.",
        "auto",
        choices=("auto", "histogram", "moment", "variational"),
    )
    angle: float | None = option(
        Kind.NUMBER,
        "Angle",
        "The tilt of the stripes in degrees, anticlockwise from the rows. It is found if not given.",
        minimum=-180,
        maximum=180,
        advanced=True,
    )
    match_to: tuple[int, ...] = option(
        Kind.INDICES,
        "Match to",
        "For histogram and moment: the detectors to match. By default, all healthy ones.",
        advanced=True,
    )
    smoothing: float = option(
        Kind.NUMBER,
        "Smoothing",
        "For variational: λ. Higher follows stripes that change faster, and takes more of the scene with them.",
        0.1,
        minimum=0.001,
        maximum=10,
        advanced=True,
    )


def make_destriper(
    scene: Scene,
    bands: Sequence[int],
    options: StripeOptions,
    job: Job,
    cautious: bool = False,
    selection: Selection | None = None,
) -> Destriper:
    """A `cautious` one acts only on stripes that anyone would see."""
    if options.match_to and options.method not in _MATCHING:
        raise ScanMendError(
            f"The match-to option has no effect on the {options.method} method; use histogram or moment."
        )
    if not (blocks := sample(scene, job)):
        return Destriper()
    demands = Demands(bands, cautious, footprint_directions(scene), selection or Selection())
    return BoundedDestriper(_chosen(scene, blocks, options, demands, job), blocks)


def _chosen(scene: Scene, blocks: Sequence[Block], options: StripeOptions, demands: Demands, job: Job) -> Destriper:
    given, matching = None, options.method in _MATCHING
    if options.angle is not None:
        given = Direction.at(options.angle)
    elif options.direction != "auto":
        given = Direction(options.direction == "columns")
    if options.method == "auto":
        return automatic_destriper(scene, blocks, given, options.period, demands, job)
    ranked = [given] if given else rank_directions(blocks, demands.bands, job)
    direction = given or next(each for each in ranked if not (matching and each.slope))
    if matching:
        return _matching_destriper(scene, direction, blocks, demands.bands, options, job)
    return VariationalDestriper(scene, direction, demands.bands, options.smoothing, job)


def _matching_destriper(
    scene: Scene, direction: Direction, blocks: Sequence[Block], bands: Sequence[int], options: StripeOptions, job: Job
) -> Destriper:
    if direction.slope:
        raise ScanMendError(f"The {options.method} method cannot follow tilted stripes; use auto or variational.")
    periods = dict.fromkeys(bands, options.period)
    if not options.period:
        found = automatic_destriper(scene, blocks, direction, 0, Demands(bands), job.part(0, 0.5)).findings
        periods = {band: int(each.period) for band in found for each in found[band] if each.period}
        job = job.part(0.5, 1)
        if not periods:
            raise ScanMendError(
                f"The {options.method} method needs a period, and none was found; give one, or use auto."
            )
    curve = histogram_curve if options.method == "histogram" else moment_curve
    return MatchingDestriper(scene, direction, periods, curve, options.match_to, job)
