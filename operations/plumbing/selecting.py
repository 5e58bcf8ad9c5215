"""The options that choose which kinds of damage are mended."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.engine.options import Kind, option
from ...core.lines.selection import ALL, Selection

# Processing stores a choice by its index, so only ever append.
SWITCHES = {
    "dropped-lines": "Dropped lines and dead detectors",
    "slc-off": "SLC-off wedges",
    "dropouts": "Lost pixels and scratches",
    "bad-lines": "Lines of wrong values",
    "bad-blocks": "Blocks of wrong values",
    "hot-pixels": "Hot and cold pixels",
    "stripes": "Stripes",
    "offset-lines": "Single offset lines",
    "banding": "Module banding",
}


@dataclass(frozen=True)
class AlsoOptions:
    also: tuple[str, ...] = option(
        Kind.CHOICES,
        "Also mend",
        "Kinds of suspected damage to mend too, or all. It is left otherwise, because it may be real: a boat, a road "
        "or a wall can look the same.",
        choices=(ALL, *SWITCHES),
        advanced=True,
    )

    @property
    def selection(self) -> Selection:
        return Selection(also=self.also)


@dataclass(frozen=True)
class SkipOptions(AlsoOptions):
    skip: tuple[str, ...] = option(
        Kind.CHOICES,
        "Skip",
        "Kinds of damage to neither report nor mend.",
        choices=tuple(SWITCHES),
        advanced=True,
    )

    @property
    def selection(self) -> Selection:
        return Selection(self.skip, self.also)
