"""NASA's Harmonized Landsat Sentinel-2. Each half keeps its sensor's band numbers."""

from . import landsat, sentinel2
from .provider import Provider

_LAYERS, _ANGLES = {"Fmask": ("hls",)}, "[SV][AZ]A"
PROVIDERS = (
    Provider(r"HLS\.?L30", landsat.OLI, _LAYERS, _ANGLES),
    Provider(r"HLS\.?S30|(^|/)HLS", sentinel2.MSI, _LAYERS, _ANGLES),
)
