"""What there is to know of a provider's names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Provider:
    """Patterns are regular expressions. A label is a whole part of a name, between separators, in any case."""

    mark: str  # found in the names of its files, folders or bands
    bands: Mapping[str, str] = field(default_factory=dict)  # STAC's common name for each band number, such as 8A
    layers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # mask types by label, the best layer first
    extras: str = ""  # the labels of files that are neither bands nor cloud masks
    scale: float | None = None  # where its files do not say


def numbered(numbers: str, names: str) -> dict[str, str]:
    return dict(zip(numbers.split(), names.split()))
