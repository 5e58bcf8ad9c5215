"""Formats that a build of GDAL may lack, and the packages that add them."""

from __future__ import annotations

from osgeo import gdal

from ..core.errors import ScanMendError
from ._gdal import read_start

_JPEG_2000 = ("JP2OpenJPEG", "JP2KAK", "JP2ECW", "JP2MrSID")
_DRIVERS = {  # by a file's first bytes: any of these reads it
    b"\x0e\x03\x13\x01": ("HDF4",),
    b"\x89HDF": ("HDF5", "netCDF"),
    b"CDF": ("netCDF",),
    b"SIMPLE  =": ("FITS",),
    b"\x00\x00\x00\x0cjP  ": _JPEG_2000,
    b"\xff\x4f\xff\x51": _JPEG_2000,
    b"GRIB": ("GRIB",),
}


def require_reader(name: str, path: str) -> None:
    """`name` is for the message."""
    start = read_start(path, max(map(len, _DRIVERS)))
    for signature, drivers in _DRIVERS.items():
        if start.startswith(signature) and not any(map(gdal.GetDriverByName, drivers)):
            raise missing_driver(name, drivers[0])


def missing_driver(name: str, driver: str) -> ScanMendError:
    return ScanMendError(
        f"{name} needs the {driver} driver, and this GDAL was built without {driver}; install conda-forge's "
        f"libgdal-{driver.lower()}, or use the GDAL of Debian or OSGeo4W."
    )
