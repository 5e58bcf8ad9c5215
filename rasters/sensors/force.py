"""FORCE's Level 2 tiles. Their bands have words for names."""

from .provider import Provider

PROVIDERS = (Provider(r"\d{8}_LEVEL2_", layers={"QAI": ("force",)}, extras=r"(?<=\d_|[A-D]_)(?:OVV|DST|HOT|VZN|AOD)$"),)
