"""Stored values that are no measurement: nodata as GDAL and as people give it, and a file's valid range."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .profile import Band

Range = tuple[float, float]  # from and to, both included
UNBOUNDED = (-math.inf, math.inf)
_GDAL_TOLERANCE = 4 * 2.0**-23  # ARE_REAL_EQUAL: two steps of Float32 in the sum of the values, also for Float64
_SHOWN_TOLERANCE = 5e-6  # half of the last of the six digits that QGIS and gdalinfo may show
_HUGE = 1e15  # no measurement is this large, so a near match is a match
_FLOAT_FILL = 1e30  # the fills of GDAL, ESRI, netCDF and ISIS are larger
_NEGATIVE_FILLS, _FAR_ABOVE_THEM = (-9999, -32768), -1000  # the two commonest, and where no data are near either
_MOST_CODES = 32  # a product has a handful of codes; MODIS Level 1B, with the most, has 12


def storable(dtype: np.dtype, values: Iterable[float]) -> tuple[float, ...]:
    """Those of `values` that the type can hold, as it holds them. Its extremes may be given with too few digits."""
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    ends: list[float] = [(float if dtype.kind == "f" else int)(end) for end in (limits.min, limits.max)]
    kept = []
    for value in values:
        value = next((end for end in ends if value == float(f"{end:.6g}")), value)
        if dtype.kind == "f" and abs(value) / (1 + _SHOWN_TOLERANCE) <= ends[1]:
            kept.append(float(dtype.type(min(max(value, ends[0]), ends[1]))))
        elif dtype.kind != "f" and ends[0] <= value <= ends[1] and value % 1 == 0:
            kept.append(int(value))
    return tuple(dict.fromkeys(kept))


def declared_ranges(dtype: np.dtype, nodata: float) -> list[Range]:
    """The values that GDAL's mask takes for a storable `nodata`."""
    if dtype.kind != "f":
        return [(nodata, nodata)]
    size, largest = abs(nodata), float(np.finfo(dtype).max)
    ratio = (1 + _GDAL_TOLERANCE / 2) / (1 - _GDAL_TOLERANCE / 2)
    sizes = [_inward(dtype, size / ratio, min(size * ratio, largest))]
    half_step = largest * float(np.finfo(dtype).eps) / 4
    if size > half_step:  # GDAL adds the two values, and takes them for equal when the sum overflows
        sizes.append(_inward(dtype, largest - size + half_step, largest))
    return sizes if nodata >= 0 else [(-high, -low) for low, high in sizes]


def typed_range(dtype: np.dtype, nodata: float) -> Range:
    """The values that someone means by a storable `nodata`, which they may have seen rounded."""
    if dtype.kind != "f" or abs(nodata) < _HUGE:
        return declared_ranges(dtype, nodata)[0]
    largest, slack = float(np.finfo(dtype).max), abs(nodata) * _SHOWN_TOLERANCE
    return max(nodata - slack, -largest), min(nodata + slack, largest)


def _inward(dtype: np.dtype, low: float, high: float) -> Range:
    """The least and the greatest value of the type between two numbers."""
    first, last = dtype.type(low), dtype.type(high)
    return (
        float(first if float(first) >= low else np.nextafter(first, dtype.type(np.inf))),
        float(last if float(last) <= high else np.nextafter(last, dtype.type(0))),
    )


def within(values: np.ndarray, ends: Range) -> np.ndarray:
    if ends[0] == ends[1]:
        return values == ends[0]
    with np.errstate(over="ignore"):  # an end may not fit the type
        return (values >= ends[0]) & (values <= ends[1])


def says_unsigned(attributes: Mapping[str, Any]) -> bool:
    """Classic netCDF has no unsigned types, so a variable and its attributes may be signed and say otherwise."""
    return str(attributes.get("_Unsigned")).lower() == "true"


def unsigned(numbers: Iterable[float], dtype: np.dtype) -> list[float]:
    """What they mean in an unsigned type of this size."""
    return [each + 256**dtype.itemsize if each < 0 and dtype.kind != "f" else each for each in numbers]


def _attribute(dtype: np.dtype, band: Band, tags: Mapping[str, str], name: str) -> list[float]:
    """The numbers in an attribute of the CF conventions, which the band or its file may carry."""
    own = (text for key, text in band.metadata.items() if key.lower().endswith(name))  # HDF5 adds a prefix
    shared = (text for key, text in tags.items() if key.lower() == name)
    text = next(own, None) or next(shared, "")
    numbers = [float(each) for each in re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)]
    return unsigned(numbers, dtype) if says_unsigned(band.metadata) else numbers


def missing_values(dtype: np.dtype, band: Band) -> list[float]:
    """Of a netCDF variable. GDAL takes the first for nodata, and only where there is no _FillValue."""
    return _attribute(dtype, band, {}, "missing_value") if "NETCDF_VARNAME" in band.metadata else []


def valid_range(dtype: np.dtype, band: Band, tags: Mapping[str, str]) -> Range:
    """In stored units."""
    numbers = partial(_attribute, dtype, band, tags)
    ends = numbers("valid_range")
    if len(ends) != 2:
        ends = [*numbers("valid_min"), -math.inf][:1] + [*numbers("valid_max"), math.inf][:1]
    if dtype.kind != "f" and any(math.isfinite(end) and end % 1 for end in ends):  # so they are not stored values
        ends = sorted(float(np.rint((end - band.offset) / band.scale)) for end in ends)
    return as_stored(dtype, (ends[0], ends[1])) if ends[0] < ends[1] else UNBOUNDED


def as_stored(dtype: np.dtype, ends: Range) -> Range:
    """The ends as the type holds them, so that a stored 0.1 is not beyond 0.1."""
    if dtype.kind != "f":
        return float(np.ceil(ends[0])), float(np.floor(ends[1]))
    with np.errstate(over="ignore"):
        return float(dtype.type(ends[0])), float(dtype.type(ends[1]))


def cuts_off_measurements(values: np.ndarray, ends: Range) -> bool:
    """Whether most of these values lie beyond the range, and are too varied to be codes: it is in other units."""
    beyond = values[~within(values, ends)]
    return 2 * len(beyond) > len(values) and len(np.unique(beyond)) > _MOST_CODES


def evident_fills(dtype: np.dtype, sample: np.ndarray) -> list[Range]:
    """Values that can only be fill in a band with this sample, however few pixels hold them."""
    if not len(sample):
        return []
    ranges: list[Range] = []
    if dtype.kind == "f" and np.abs(sample).max() < _HUGE:
        ranges += [(-math.inf, -_FLOAT_FILL), (_FLOAT_FILL, math.inf)]
    if sample.min() > _FAR_ABOVE_THEM:
        ranges += [(each, each) for each in storable(dtype, _NEGATIVE_FILLS)]
    return ranges
