"""Writes estimates into an output raster, and counts what was found, repaired and left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...core.engine.estimating import Estimate
from ...core.engine.options import Kind, option
from ...core.engine.scene import Block
from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from .declaration import Report
from .inputs import RasterScene
from .workspace import Workspace

COUNTS = {"found": "Pixels found", "repaired": "Pixels repaired", "left": "Pixels left"}


@dataclass(frozen=True)
class MarkOptions:
    uncertainty: str | None = option(
        Kind.NEW_RASTER, "Uncertainty", "A raster of standard errors in the stored units, 0 on good pixels (auto only)."
    )
    changed: str | None = option(Kind.NEW_RASTER, "Changed pixels", "A raster that is 1 wherever a value is estimated.")


@dataclass(frozen=True)
class Mended:
    window: Window
    values: np.ndarray
    opacity: np.ndarray | None
    changed: np.ndarray
    estimate: Estimate
    counts: np.ndarray  # for each band: good, found, repaired and outside pixels


def mend(source: RasterScene, block: Block, estimate: Estimate, bands: Sequence[int]) -> Mended:
    """The block as it will be stored. Bad pixels without an estimate are emptied."""
    values, repaired = block.values.copy(), block.bad & ~np.isnan(estimate.values)
    counts = np.zeros((len(values), 4), int)
    counts[:, 0], counts[:, 3] = ([np.count_nonzero(band) for band in each] for each in (block.good, block.outside))
    for band in bands:
        storage, bad, done = source.storage[band], block.bad[band], repaired[band]
        counts[band, 1:3] = np.count_nonzero(bad), np.count_nonzero(done)
        if counts[band, 2]:
            values[band][done] = storage.store(estimate.values[band][done])
        if counts[band, 1] > counts[band, 2] and storage.blank is not None:
            values[band][bad & ~done] = storage.blank
    opacity = source.opacity(block.window, (repaired | block.good).all(axis=0))
    if estimate.sigma is not None:
        np.copyto(estimate.sigma, 0, where=block.good)
    return Mended(block.window, values, opacity, repaired, estimate, counts)


class MendedOutput:
    def __init__(
        self,
        source: RasterScene,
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
        self._tallies = Estimate(np.empty(0))
        self.counts = np.zeros((source.shape[0], 4), int)

    def take(self, mended: Mended) -> None:
        self._output.write(mended.window, mended.values, mended.opacity)
        if self._sigma and mended.estimate.sigma is not None:
            self._sigma.write(mended.window, mended.estimate.sigma)
        if self._changed:
            self._changed.write(mended.window, mended.changed)
        self.counts += mended.counts
        self._tallies.absorb(mended.estimate)

    def band_reports(self, method: str, why_left: str) -> list[Report]:
        reports = []
        for band, (good, found, repaired, outside) in enumerate(self.counts):
            report = {"band": band + 1, "name": self._source.profile.bands[band].name}
            report |= {
                "found": int(found),
                "repaired": int(repaired),
                "left": int(found - repaired),
                "outside": int(outside),
            }
            report["method"] = method if found else None
            report["why_left"] = (
                None if found == repaired else why_left if good else "it has no good pixel to learn from"
            )
            report["notes"] = {
                note: count for (each, note), count in sorted(self._tallies.notes.items()) if each == band
            }
            reports.append(report | self._tallies.expectations(band))
        return reports


def require_data(name: str, good_pixels: float) -> None:
    if not good_pixels:
        raise ScanMendError(f"{name} has no good pixel: all are nodata or masked; check its nodata value and the mask.")


def totals(bands: Sequence[Report]) -> dict[str, int]:
    return {key: sum(band[key] for band in bands) for key in COUNTS}
