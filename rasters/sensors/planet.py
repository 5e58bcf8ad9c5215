"""PlanetScope scenes as ordered. Their bands have words for names."""

from .provider import Provider

PROVIDERS = (Provider(r"_(AnalyticMS|udm2)", layers={"udm2": ("udm2",)}, extras="udm"),)
