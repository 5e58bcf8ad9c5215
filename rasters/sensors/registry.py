"""All providers. To add one, write its module and list it here. The first whose mark is found holds."""

from . import fmask, force, hls, landsat, maja, modis, planet, sentinel2

PROVIDERS = tuple(
    provider for module in (hls, maja, fmask, force, landsat, planet, modis, sentinel2) for provider in module.PROVIDERS
)
