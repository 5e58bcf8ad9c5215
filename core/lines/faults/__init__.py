"""Finding damage that nobody has declared, and telling sensor damage from masked clouds and land."""

from .diagnosis import SWITCH_OF, DiagnosedScene, Diagnosis, FaultyLines, FaultyPixels
from .search import diagnose

__all__ = ["SWITCH_OF", "DiagnosedScene", "Diagnosis", "FaultyLines", "FaultyPixels", "diagnose"]
