"""An open raster: its pixels, and what its file, its sensor or its user says about each of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from osgeo import gdal

from ..core.engine.jobs import Job
from ..core.engine.storage import Storage
from ..core.engine.windows import Window, cell_size, spread_windows
from ..core.errors import ScanMendError
from ..core.nodata.fringe import FRINGE_REACH, lossy_fringe
from .codes import UNBOUNDED, Range, as_stored, evident_fills, storable, typed_range, within
from .profile import Profile
from .remote import patiently
from .source import Source as Source
from .source import short_name

# An empty pixel may be collar; a faulty one never is. A noisy one is poor, but a measurement.
# An undeclared one holds what looks like a fill value.
VALID, EMPTY, FAULTY, NOISY, SATURATED, UNOBSERVED, UNDECLARED = range(7)


@dataclass(frozen=True)
class Pixels:
    values: np.ndarray
    flags: np.ndarray
    opacity: np.ndarray | None = None  # the alpha or mask band


@dataclass
class Codes:
    """The stored values of one band that are not measurements."""

    missing: list[Range] = field(default_factory=list)
    undeclared: list[Range] = field(default_factory=list)
    valid: Range = UNBOUNDED

    def flag(self, values: np.ndarray, flags: np.ndarray) -> None:
        """Changes `flags` where they are still VALID."""

        def give(flag: int, chosen: np.ndarray) -> None:
            if chosen.any():
                flags[...] += (chosen & (flags == VALID)).view(np.uint8) * np.uint8(flag)  # far faster than indexing

        for ends in self.missing:
            give(EMPTY, within(values, ends))
        if self.valid != UNBOUNDED:
            give(UNOBSERVED, ~within(values, self.valid))
        for ends in self.undeclared:
            give(UNDECLARED, within(values, ends))


class Raster:
    """Any thread may read it."""

    flags_faults = False  # whether its sensor marks any pixel as FAULTY
    is_clipped = False  # whether polygons put part of it outside
    lossy = False  # whether compression has changed its values
    disowned: tuple[float | None, ...] = ()  # the file's nodata values that the user calls data
    layers: Sequence[str] = ()  # the files or variables of its product that may be quality layers
    variables: Sequence[str] = ()  # for each band, the name by which the subdataset option chose it
    remote_job: Job | None = None  # if it is read over a network: the job whose Cancel ends a wait

    def __init__(self, name: str, profile: Profile, files: Sequence[str], storage: Sequence[Storage]) -> None:
        self.name, self.profile, self.files, self.storage = name, profile, list(files), list(storage)
        self.shape = profile.shape
        self.area = Window.whole(self.shape)  # where it lies in `whole`
        self.codes = [Codes() for _ in profile.bands]
        self.notes: list[str] = []  # what the user should hear about how it was opened

    @property
    def whole(self) -> Raster:
        """The raster that this one is a part of, or itself."""
        return self

    def reserving(self, values: Sequence[float], *, declared: bool = True) -> Raster:
        """This raster, from now on with these stored values meaning "missing" too, or else seeming to."""
        dtype = self.profile.dtype
        extra = storable(dtype, values)
        for band, (codes, storage) in enumerate(zip(self.codes, self.storage)):
            (codes.missing if declared else codes.undeclared).extend(typed_range(dtype, each) for each in extra)
            # What is emptied must not turn into a value that only seems to be fill.
            stays_nan = extra and not declared and not storage.reserved and dtype.kind == "f"
            self.storage[band] = replace(storage, reserved=(*((np.nan,) if stays_nan else storage.reserved), *extra))
        return self

    def reserve_in(self, band: int, value: float) -> None:
        """From now on this stored value means "missing" in one band too."""
        extra = storable(self.profile.dtype, [value])
        self.codes[band].missing += [typed_range(self.profile.dtype, each) for each in extra]
        self.storage[band] = replace(self.storage[band], reserved=(*self.storage[band].reserved, *extra))

    def suspect_rare_fills(self, *, declared: bool) -> None:
        """From now on flags the fill that is too rare for any sample to show, as `reserving` would."""
        if self.profile.dtype.kind == "u":
            return
        disowned = np.array([each for each in self.disowned if each is not None], float)
        for codes, sample in zip(self.codes, self.sample()):
            ranges = [each for each in evident_fills(self.profile.dtype, sample) if not within(disowned, each).any()]
            (codes.missing if declared else codes.undeclared).extend(ranges)

    def limit(self, band: int, ends: Range) -> None:
        """From now on stored values beyond `ends` are codes, and no estimate is."""
        low, high = as_stored(self.profile.dtype, ends)
        storage = self.storage[band]
        self.codes[band].valid = max(low, storage.valid[0]), min(high, storage.valid[1])
        self.storage[band] = replace(storage, valid=self.codes[band].valid)

    def read(self, window: Window) -> Pixels:
        if not (self.lossy and all(codes.missing or codes.undeclared for codes in self.codes)):
            return self._flagged(window)
        blanks = [(codes.missing or codes.undeclared)[0][0] for codes in self.codes]
        flag = EMPTY if self.codes[0].missing else UNDECLARED
        around = window.grown(FRINGE_REACH) & Window.whole(self.shape)
        pixels, inner = self._flagged(around), window.within(around)
        pixels.flags[:, lossy_fringe(pixels.values, pixels.flags == flag, blanks)] = flag
        opacity = None if pixels.opacity is None else pixels.opacity[inner]
        return Pixels(pixels.values[inner], pixels.flags[inner], opacity)

    def _flagged(self, window: Window) -> Pixels:
        pixels = patiently(lambda: self._read(window), self.remote_job) if self.remote_job else self._read(window)
        for codes, values, flags in zip(self.codes, pixels.values, pixels.flags):
            codes.flag(values, flags)
        return pixels

    def _read(self, window: Window) -> Pixels:
        """Fresh arrays, flagged by all but `codes`."""
        raise NotImplementedError

    def sample(self, count: int = 9) -> list[np.ndarray]:
        """For each band, the valid values in about `count` small windows from all over the raster."""
        parts = [self.read(window) for window in spread_windows(self.shape, cell_size(16 * self.shape[0], 128), count)]
        return [
            np.concatenate([part.values[band][part.flags[band] == VALID] for part in parts])
            for band in range(self.shape[0])
        ]

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        """The first band, reduced."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class Stack(Raster):
    """Several rasters of one grid as one, with their bands in the order given or in `order`."""

    def __init__(self, name: str, parts: Sequence[Raster], order: Sequence[int] | None = None) -> None:
        first = parts[0]
        for part in parts:
            if not part.profile.grid.matches(first.profile.grid):
                raise ScanMendError(
                    f"{part.name} ({part.profile.grid}) is not on the grid of {first.name} ({first.profile.grid}); "
                    "leave it out, or resample it first."
                )
        self.parts, self.flags_faults, self.layers = parts, any(part.flags_faults for part in parts), first.layers
        bands = [
            replace(band, name=band.name or short_name(part.name), colour=gdal.GCI_Undefined)
            for part in parts
            for band in part.profile.bands
        ]
        self._order = None if order is None else list(order)
        order = range(len(bands)) if order is None else order
        dtype = np.result_type(*(part.profile.dtype for part in parts))
        storage = [replace(each, dtype=dtype) for part in parts for each in part.storage]
        # ENVI's lists, such as the wavelengths, describe the first part's bands only.
        metadata = {domain: items for domain, items in first.profile.metadata.items() if domain != "ENVI"}
        profile = Profile(first.profile.grid, dtype, tuple(bands[index] for index in order), metadata)
        files = [file for part in parts for file in part.files]
        super().__init__(name, profile, files, [storage[index] for index in order])
        self.notes = [note for part in parts for note in part.notes]

    def reserving(self, values: Sequence[float], *, declared: bool = True) -> Raster:
        for part in self.parts:  # or a value beyond a part's valid range would already be flagged as a code
            part.reserving(values, declared=declared)
        return super().reserving(values, declared=declared)

    def _read(self, window: Window) -> Pixels:
        parts = [part.read(window) for part in self.parts]
        values, flags = np.concatenate([part.values for part in parts]), np.concatenate([part.flags for part in parts])
        return Pixels(values, flags) if self._order is None else Pixels(values[self._order], flags[self._order])

    def thumbnail(self, shape: tuple[int, int]) -> np.ndarray:
        return self.parts[0].thumbnail(shape)

    def close(self) -> None:
        for part in self.parts:
            part.close()
