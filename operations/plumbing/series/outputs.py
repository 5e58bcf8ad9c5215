"""Writes a filled series: each input on its own grid and in its own units, or the dates of a regular calendar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....core.engine.calendar import iso_date
from ....core.engine.estimating import Estimate, Forecast
from ....core.engine.scene import Block
from ....core.engine.windows import Window
from ....core.learning.calibration import rounding_variance
from ....rasters.profile import Grid
from ..workspace import Workspace
from ..writing.estimate_output import Mended, MendedOutput, mend
from .frames import Frame
from .members import Conversion, Member, Series

_TIME_AXIS = "NETCDF_DIM_"  # begins the tags that place a band among the input's dates


@dataclass(frozen=True)
class Paths:
    output: str | Path
    uncertainty: str | Path | None
    changed: str | Path | None


@dataclass
class SeriesOutput:
    """One raster of the result."""

    source: str | None  # the input that it stands for; none for a calendar
    bands: np.ndarray  # of the series
    frame: Frame
    paths: Paths
    writer: MendedOutput

    def __post_init__(self) -> None:
        self.places = np.arange(len(self.bands))  # of those bands in the raster, whose other bands are copied

    def mend(self, block: Block, estimate: Estimate) -> Mended | None:
        """Its own part of a block of the frame, if it has one."""
        raise NotImplementedError


class MemberOutput(SeriesOutput):
    def __init__(self, series: Series, member: Member, frame: Frame, paths: Paths, workspace: Workspace) -> None:
        writer = MendedOutput(
            member.source, workspace, paths.output, paths.uncertainty, paths.changed, series.band_count
        )
        super().__init__(member.name, series.bands_of(member), frame, paths, writer)
        self.places, self._source, self._place = member.bands, member.source, frame.places[member.name]
        self._conversion = series.conversion(member)
        self._borrows = series.has_shared_bands or bool(np.isfinite(series.limits).any())

    def mend(self, block: Block, estimate: Estimate) -> Mended | None:
        if (shared := block.window & self._place).empty:
            return None
        source, window = self._source, shared.moved(-self._place.top, -self._place.left)
        seen = block.crop(shared).select(self.bands.tolist())
        part = estimate.part(self.bands.tolist(), shared.within(block.window))
        part = _converted_back(part, self._conversion) if self._conversion.changes_values else part
        part = _with_rounding(part, block.values.dtype, source.profile.dtype)
        if not (self._conversion.changes_values or self._borrows or source.class_bands):
            values = seen.values.astype(source.profile.dtype, copy=False)
            return mend(source, replace(seen, values=values, window=window), part, source.bands)
        own = source.read(window)
        values, bad, outside = own.values.copy(), np.zeros_like(own.bad), own.outside.copy()
        bad[self.places] = seen.bad & ~own.outside[self.places]
        borrowed = np.zeros_like(bad)  # from another file of the pass, or a code from the other dates
        borrowed[self.places] = own.bad[self.places] & ~seen.bad
        if borrowed.any():
            theirs = seen.values
            if self._conversion.changes_values:
                theirs = (theirs - self._conversion.shift) / self._conversion.gain
            taken = theirs[borrowed[self.places]]
            values[borrowed] = taken if values.dtype.kind == "f" else np.rint(taken)
            outside[self.places] |= borrowed[self.places] & seen.outside
        part = part.placed(self.places.tolist(), len(values))
        part.refitted = None if part.refitted is None else part.refitted & ~outside
        return mend(source, Block(values, bad, outside, window), part, source.bands).with_copies(borrowed)


def _converted_back(estimate: Estimate, conversion: Conversion) -> Estimate:
    result = replace(estimate, values=(estimate.values - conversion.shift) / conversion.gain)
    if estimate.sigma is not None:
        result.sigma = (estimate.sigma / np.abs(conversion.gain)).astype(np.float32)
    if (forecast := estimate.forecast) is not None:
        squared = conversion.gain.ravel() ** 2
        result.forecast = Forecast(
            forecast.pixels, forecast.squared_error / squared, forecast.plain_squared_error / squared
        )
    return result


def _with_rounding(estimate: Estimate, fitted: np.dtype, stored: np.dtype) -> Estimate:
    """Dates of different scales are fitted as floats, so their errors still lack that of being stored as integers."""
    lacking = rounding_variance(stored) - rounding_variance(fitted)
    if lacking <= 0:
        return estimate
    result = replace(estimate)
    if estimate.sigma is not None:
        result.sigma = np.hypot(estimate.sigma, np.float32(lacking**0.5))
    if (forecast := estimate.forecast) is not None:
        result.forecast = replace(forecast, squared_error=forecast.squared_error + lacking * forecast.pixels)
    return result


def _calendar_tags(days: Sequence[float | None]) -> dict[str, str]:
    """The date of a lone day, or else a time axis as GDAL describes that of a netCDF file."""
    if len(days) == 1:
        return {} if days[0] is None else {"DATE_ACQUIRED": iso_date(days[0])}
    values = ",".join(f"{day:.0f}" for day in days)
    axis = {"time#units": "days since 1970-01-01", "time#standard_name": "time", "time#axis": "T"}
    return {f"{_TIME_AXIS}EXTRA": "{time}", f"{_TIME_AXIS}time_VALUES": f"{{{values}}}", **axis}


class _Calendar:
    """Stands in for the input that composites and dates of a calendar do not have. They are stored as the model is."""

    raster = None

    def __init__(self, series: Series, places: list[int], grid: Grid) -> None:
        """`places` are among the timeline's written days."""
        model, steps = series.model.source, series.timeline.written_steps[places]
        days = [series.timeline.written[place] for place in places]
        variables = series.variables_as_written
        self.bands = np.add.outer(np.multiply(steps, series.depth), variables).ravel()
        examples = [series.examples[variable] for variable in variables]
        dtype = np.result_type(*(member.source.profile.dtype for member, _ in examples))
        self.storage = [replace(member.source.storage[band], dtype=dtype) for member, band in examples] * len(steps)
        described = []
        for day in days:
            dated = _calendar_tags([day])
            for variable, (member, band) in zip(variables, examples):
                like, quantity = member.source.profile.bands[band], series.quantities[variable]
                name = like.name if len(set(member.steps)) == 1 and like.name else quantity * (len(variables) > 1)
                if len(series.members) == 1 and len(series.timeline.written) > 1:
                    name = " ".join([*dated.values(), name]).strip()
                tags = {key: value for key, value in like.metadata.items() if not key.startswith(_TIME_AXIS)}
                nodata = member.source.storage[band].blank
                described.append(replace(like, name=name, nodata=nodata, metadata={**tags, **dated}))
        placement = model.profile.companion(np.uint8).metadata if grid is model.profile.grid else {}
        metadata = {**placement, "": _calendar_tags(days)}
        masked = any(each.blank is None for each in self.storage)
        self.profile = replace(
            model.profile, grid=grid, dtype=dtype, bands=tuple(described), metadata=metadata, alpha=None, masked=masked
        )

    def opacity(self, window: Window, filled: np.ndarray | None = None) -> np.ndarray | None:
        return filled * np.uint8(255) if self.profile.masked and filled is not None else None

    def measured(self, window: Window) -> np.ndarray:
        return np.zeros((len(self.storage), *window.shape), bool)


class CalendarOutput(SeriesOutput):
    def __init__(self, series: Series, places: list[int], frame: Frame, paths: Paths, workspace: Workspace) -> None:
        self._limits = np.array(series.limits)
        self._calendar = calendar = _Calendar(series, places, frame.grid)
        writer = MendedOutput(calendar, workspace, paths.output, paths.uncertainty, paths.changed, series.band_count)
        super().__init__(None, calendar.bands, frame, paths, writer)

    def mend(self, block: Block, estimate: Estimate) -> Mended:
        own = block.select(self.bands.tolist())
        values = np.empty(own.values.shape, self._calendar.profile.dtype)
        for band, storage in enumerate(self._calendar.storage):
            low, high = self._limits[self.bands[band] % len(self._limits)]
            is_code = (
                own.outside[band] & (own.values[band] != 0) & ((own.values[band] < low) | (own.values[band] > high))
            )
            values[band] = np.where(is_code, own.values[band], storage.blank or 0)
            values[band][own.good[band]] = storage.store(own.values[band][own.good[band]].astype(float))
        part = estimate.part(self.bands.tolist(), Window.whole(values.shape).index)
        part = _with_rounding(part, block.values.dtype, values.dtype)
        return mend(self._calendar, replace(own, values=values), part, range(len(values)))
