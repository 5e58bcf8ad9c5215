"""Which findings are mended. Looking is bold, and changing is careful."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

ALL = "all"


@dataclass(frozen=True)
class Selection:
    """Kinds of damage, by the names of their switches."""

    skip: Collection[str] = ()  # neither reported nor mended
    also: Collection[str] = ()  # mended even without a witness

    def mends(self, switch: str, witnessed: bool) -> bool:
        return switch not in self.skip and (witnessed or switch in self.also or ALL in self.also)
