"""The three kinds of layer that are called Fmask, and Digital Earth Australia, which uses python-fmask."""

from . import landsat, sentinel2
from .provider import Provider

_PYTHON_FMASK = {"fmask": ("python-fmask",)}
_GEOMETRY = (
    "(?:nbart?-)?contiguity|solar-(?:zenith|azimuth)|satellite-(?:view|azimuth)|relative-(?:azimuth|slope)|"
    "azimuthal-(?:exiting|incident)|(?:exiting|incident)-angle|combined-terrain-shadow|time-delta"
)
PROVIDERS = (
    Provider("ga_ls[57]", landsat.TM, _PYTHON_FMASK, _GEOMETRY),
    Provider("ga_ls[89]", landsat.OLI, _PYTHON_FMASK, _GEOMETRY),
    Provider("ga_s2", sentinel2.MSI, _PYTHON_FMASK, _GEOMETRY),
    Provider("(?i:fmask)", layers={"C?FMASK4?": ("fmask", "hls", "python-fmask")}),
)
