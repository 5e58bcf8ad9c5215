"""Sentinel-2 as Theia processes it with MAJA."""

from . import sentinel2
from .provider import Provider

# SRE is FRE without the correction for slopes.
_EXTRAS = r"SRE_B\d\d?A?|(?:ATB|EDG|MG2|SAT|IAB|DFP)_R[12]|DTF_R[12]-D\d\d|QKL_ALL"
PROVIDERS = (Provider(r"SENTINEL2[A-DX]_\d{8}-", sentinel2.MSI, {"CLM_R[12]": ("maja",)}, _EXTRAS, scale=1e-4),)
