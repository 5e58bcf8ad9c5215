"""GDAL's FillNodata on an array."""

import numpy as np
from osgeo import gdal

from ._gdal import guarded, in_memory


def fill_nodata(band: np.ndarray, reach: int) -> np.ndarray:
    """The band with NaN replaced by an inverse-distance mean of the nearest values, where any is within `reach`."""
    with guarded("GDAL's FillNodata failed", "try the linear method"):
        values, known = in_memory(band[None]), in_memory((~np.isnan(band[None])).view(np.uint8))
        gdal.FillNodata(values.GetRasterBand(1), known.GetRasterBand(1), reach, 0, ["TEMP_FILE_DRIVER=MEM"])
        return values.ReadAsArray()
