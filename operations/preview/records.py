"""What a preview is asked, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.engine.windows import Window
from ..plumbing.declaration import Report
from .kept_run import KeptRun


@dataclass(frozen=True)
class Request:
    operation: str
    values: Mapping[str, Any]  # its options, without the outputs
    visible: Window | None = None  # the pixels that the user looks at; None lets the preview choose
    limit: Window | None = None  # the part that the run will keep to


@dataclass(frozen=True)
class Layout:
    """The whole raster that a preview is a part of."""

    shape: tuple[int, int]
    transform: tuple[float, ...] | None
    crs: str
    band_names: tuple[str, ...]
    natural_colour: tuple[int, ...]  # the red, green and blue bands from 0, where the raster tells them
    largest: int  # the side of the largest area that can be previewed
    is_palette: bool
    one_grid: bool = True  # False for a series whose dates lie on different grids
    dates_are_bands: bool = False  # True for a series in one file
    quantities: tuple[str, ...] = ()  # of a series
    units: tuple[str, ...] = ()
    same_bands: bool = True  # whether every output of a series has just those quantities, in that order

    def bands_of(self, *quantities: str) -> list[int]:
        """From 0; none unless it has them all."""
        known = [each.lower().replace("nir08", "nir") for each in self.quantities]
        return [known.index(each) for each in quantities] if set(quantities) <= set(known) else []

    def extent_of(self, area: Window) -> str:
        """As the extent option takes it."""
        if self.one_grid or not self.transform:
            return f"pixels:{area.left},{area.top},{area.right},{area.bottom}"
        columns, rows = np.meshgrid((area.left, area.right), (area.top, area.bottom))
        x, y = (start + across * columns + down * rows for start, across, down in np.reshape(self.transform, (2, 3)))
        bounds = ",".join(repr(float(each)) for each in (x.min(), x.max(), y.min(), y.max()))
        return f"{bounds} [{self.crs}]" if self.crs else bounds


@dataclass(frozen=True)
class Frame:
    """One raster, or one date of a series.

    Arrays are (band, row, column). Values have their scale and offset applied, as QGIS shows them, and are NaN
    where empty. Those after `outside` are None until the operation has run.
    """

    before: np.ndarray  # with whatever a mask covers still visible
    marked: np.ndarray  # the pixels that are declared bad
    outside: np.ndarray
    after: np.ndarray | None = None
    changed: np.ndarray | None = None
    sigma: np.ndarray | None = None
    scales: tuple[float, ...] = ()  # of each band, from a report's stored units to these
    truth: np.ndarray | None = None  # in a trial
    label: str = ""
    day: float = 0.0  # its place in time, in days or else in steps
    found_cloud: np.ndarray | None = None

    @property
    def screened(self) -> np.ndarray:
        """The pixels that are replaced because screening found them."""
        return np.zeros_like(self.marked) if self.found_cloud is None else self.found_cloud

    @property
    def replaced(self) -> np.ndarray:
        """The pixels whose value is dropped for an estimate, as against those that are only corrected."""
        if self.changed is None:
            return self.marked
        return self.marked & self.changed if self.sigma is None else self.changed & (self.marked | (self.sigma > 0))

    @property
    def damaged(self) -> np.ndarray:
        """In a trial, the pixels that were damaged on purpose."""
        truth = self.before if self.truth is None else self.truth
        return (self.before != truth) & np.isfinite(truth)

    @property
    def cloud_share(self) -> float:
        """Of the pixels inside the footprint, the share that is bad in some band."""
        return self._share_of(self.marked | self.replaced)

    @property
    def screened_share(self) -> float:
        return self._share_of(self.screened)

    def _share_of(self, pixels: np.ndarray) -> float:
        return np.count_nonzero(pixels.any(axis=0)) / max(np.count_nonzero(~self.outside.all(axis=0)), 1)


@dataclass(frozen=True)
class Preview:
    layout: Layout
    window: Window
    frames: list[Frame]
    report: Report | None = None  # of the operation, once it has run
    kept: KeptRun | None = None  # of a series that is previewed whole: files that Run can copy
    inputs: Sequence[Frame] = ()  # of a series: its own dates, which a calendar does not show

    @property
    def partial(self) -> bool:
        return self.window.shape != self.layout.shape

    @property
    def extent_option(self) -> dict[str, str]:
        """The option that keeps an operation to the previewed area."""
        return {"extent": self.layout.extent_of(self.window)} if self.partial else {}

    def without_result(self) -> Preview:
        frames = [replace(each, after=None, changed=None, sigma=None, found_cloud=None) for each in self.frames]
        return Preview(self.layout, self.window, frames)


Show = Callable[[Preview], object]
