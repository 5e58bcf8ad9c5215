"""Writes estimates into an output raster, and counts what was found, repaired and left."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from ....core.engine.estimating import Estimate, Suspicion
from ....core.engine.options import Kind, option
from ....core.engine.scene import Block
from ....core.engine.storage import Storage
from ....core.engine.windows import Window
from ....core.errors import ScanMendError
from ....rasters.profile import Profile
from ....rasters.raster import Raster
from ..declaration import Report
from ..reporting.run_page import RunPageOptions
from ..workspace import Workspace

COUNTS = {"found": "Pixels found", "repaired": "Pixels repaired", "left": "Pixels left"}
ESTIMATED, SCREENED = 1, 2  # in the mask of changes


@dataclass(frozen=True)
class MarkOptions(RunPageOptions):
    uncertainty: str | None = option(
        Kind.NEW_RASTER, "Uncertainty", "A raster of standard errors in the stored units, 0 on good pixels (auto only)."
    )
    changed: str | None = option(
        Kind.NEW_RASTER,
        "Changed pixels",
        "A raster that is 1 wherever a value is estimated, or 2 if screening found it.",
    )


class Destination(Protocol):
    """The raster that an output takes after: nearly always the input."""

    profile: Profile
    storage: list[Storage]

    @property
    def raster(self) -> Raster | None: ...

    def opacity(self, window: Window, filled: np.ndarray | None = None) -> np.ndarray | None: ...

    def measured(self, window: Window) -> np.ndarray: ...


@dataclass(frozen=True)
class Counts:
    """Pixels in each band."""

    good: np.ndarray
    outside: np.ndarray
    found: np.ndarray
    repaired: np.ndarray
    screened: np.ndarray  # of those found, by screening
    suspected: np.ndarray  # of the good ones, like cloud
    undecided: np.ndarray

    @classmethod
    def zeros(cls, bands: int) -> Counts:
        return cls(*np.zeros((len(fields(cls)), bands), int))

    def __add__(self, other: Counts) -> Counts:
        return Counts(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))


@dataclass(frozen=True)
class Mended:
    window: Window
    values: np.ndarray
    opacity: np.ndarray | None
    changed: np.ndarray
    estimate: Estimate
    counts: Counts

    def with_copies(self, copied: np.ndarray) -> Mended:
        """These pixels were bad, and hold values from elsewhere that needed no estimate."""
        if not copied.any():
            return self
        added, notes = np.count_nonzero(copied, axis=(1, 2)), self.estimate.notes.copy()
        notes.update({(band, "copied from another file or date"): count for band, count in enumerate(added.tolist())})
        counts = replace(self.counts, found=self.counts.found + added, repaired=self.counts.repaired + added)
        changed = np.where(copied, np.uint8(ESTIMATED), self.changed)
        return replace(self, changed=changed, counts=counts, estimate=replace(self.estimate, notes=+notes))


def mend(source: Destination, block: Block, estimate: Estimate, bands: Sequence[int]) -> Mended:
    """The block as it will be stored. A bad pixel with no estimate is emptied, unless it holds a measurement."""
    values, repaired = block.values.copy(), block.bad & ~np.isnan(estimate.values)
    replaced = repaired if estimate.refitted is None else estimate.replaces(block)
    counts = Counts.zeros(len(values))
    counts.good[:] = [np.count_nonzero(band) for band in block.good]
    counts.outside[:] = [np.count_nonzero(band) for band in block.outside]
    for band in bands:
        done = repaired[band]
        counts.found[band], counts.repaired[band] = np.count_nonzero(block.bad[band]), np.count_nonzero(done)
        if (own := replaced[band]).any():
            values[band][own] = source.storage[band].store(estimate.values[band][own])
    if (counts.found > counts.repaired).any():
        measured = source.measured(block.window)
        if estimate.suspicion is not None:
            measured = measured & (estimate.suspicion != Suspicion.CLOUD)
        useless = block.bad & ~repaired & ~measured
        for band in bands:
            if (blank := source.storage[band].blank) is not None:
                values[band][useless[band]] = blank
    changed = replaced * np.uint8(ESTIMATED)
    if estimate.suspicion is not None and estimate.suspicion.any():
        for band in bands:
            cloud = estimate.suspicion[band] == Suspicion.CLOUD
            changed[band][cloud & repaired[band]] = SCREENED
            counts.screened[band] = np.count_nonzero(cloud & block.bad[band])
            counts.suspected[band] = np.count_nonzero(cloud) - counts.screened[band]
            counts.undecided[band] = np.count_nonzero(estimate.suspicion[band] == Suspicion.UNDECIDED)
    opacity = source.opacity(block.window, (repaired | block.good).all(axis=0))
    if estimate.sigma is not None:
        np.copyto(estimate.sigma, 0, where=block.good & ~replaced)
    # The estimates are stored by now, and are the larger part of what would wait for the writer.
    rest = replace(estimate, values=np.empty(0), suspicion=None, refitted=None)
    return Mended(block.window, values, opacity, changed, rest, counts)


class MendedOutput:
    def __init__(
        self,
        source: Destination,
        workspace: Workspace,
        output: str | Path,
        uncertainty: str | Path | None,
        changed: str | Path | None,
        bands: int = 0,
    ) -> None:
        self._source, create = source, partial(workspace.create, bands=bands)
        self._output = create(output, source.profile)
        self._sigma = create(uncertainty, source.profile.companion(np.float32, np.nan)) if uncertainty else None
        self._changed = create(changed, source.profile.companion(np.uint8)) if changed else None
        workspace.show(source.raster, output, uncertainty)
        self._tallies = Estimate(np.empty(0))
        self.counts = Counts.zeros(source.profile.shape[0])

    def take(self, mended: Mended) -> None:
        self._output.write(mended.window, mended.values, mended.opacity)
        if self._sigma and mended.estimate.sigma is not None:
            self._sigma.write(mended.window, mended.estimate.sigma)
        if self._changed:
            self._changed.write(mended.window, mended.changed)
        self.counts += mended.counts
        self._tallies.absorb(mended.estimate)

    def band_reports(self, method: str, why_left: str) -> list[Report]:
        notes: dict[int, dict[str, int]] = defaultdict(dict)
        for (band, note), count in sorted(self._tallies.notes.items()):
            notes[band][note] = count
        reports = []
        for band, described in enumerate(self._source.profile.bands):
            found, repaired = int(self.counts.found[band]), int(self.counts.repaired[band])
            screened = int(self.counts.screened[band])
            reason = why_left if self.counts.good[band] else "it has no good pixel to learn from"
            report = {
                "band": band + 1,
                "name": described.name,
                "found": found,
                "repaired": repaired,
                "left": found - repaired,
                "masked": found - screened,
                "missed_cloud": screened + int(self.counts.suspected[band]),
                "undecided": int(self.counts.undecided[band]),
                "inside": int(self.counts.good[band]) + found,
                "outside": int(self.counts.outside[band]),
                "method": method if found else None,
                "why_left": reason if repaired < found else None,
                "notes": notes[band],
            }
            reports.append(report | self._tallies.expectations(band))
        return reports


def require_data(name: str, good_pixels: float) -> None:
    if not good_pixels:
        raise ScanMendError(f"{name} has no good pixel: all are nodata or masked; check its nodata value and the mask.")


def totals(bands: Sequence[Report]) -> dict[str, int]:
    return {key: sum(band[key] for band in bands) for key in COUNTS}


def screening_totals(bands: Sequence[Report]) -> dict[str, int]:
    return {key: sum(band[key] for band in bands) for key in ("masked", "missed_cloud", "undecided")}
