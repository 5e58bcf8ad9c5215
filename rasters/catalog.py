"""The catalog: what each band of the inputs is. Readers only produce its rows, and all else only consumes them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .raster import Raster

DATES_OPTION = "the dates option"
ROLES = DATA, QUALITY, IGNORE = "data", "quality", "ignore"


@dataclass(frozen=True)
class Row:
    """An empty cell keeps what the file says."""

    file: str
    band: str = ""  # a number from 1, a variable's name, or both as in "red 3"; empty for all
    day: float | None = None
    quantity: str = ""  # for a quality layer, the only quantity that it masks
    role: str = ""
    scale: float | None = None
    offset: float | None = None
    nodata: float | None = None
    mask_type: str = ""
    image: str = ""  # files that share this name are the bands of one output
    origin: str = field(default="", compare=False)  # who states it, such as a line of a table


@dataclass(frozen=True)
class Image:
    """What opens as one raster, and gives one output: a file, a product, or the band files of a date."""

    source: str
    raster: Raster
    rows: Sequence[Row]  # one for each band
    masks: Sequence[Row] = ()  # its quality layers in other files

    def bands(self, role: str) -> list[int]:
        return [band for band, row in enumerate(self.rows) if row.role == role]

    def views(self) -> list[tuple[float | None, int]]:
        """For each band its day, and how many earlier bands hold the same thing on that day."""
        seen: Counter[tuple] = Counter()
        views = []
        for row in self.rows:
            views.append((row.day, seen[key := (row.day, row.role, row.quantity.casefold(), row.mask_type)]))
            seen[key] += 1
        return views

    def masked_by(self, masks: Sequence[Row]) -> np.ndarray:
        """(mask, band): each band of a layer masks the data of its date. With no dates, the nth masks the nth view."""
        data, views = self.bands(DATA), self.views()
        is_one_date = len({views[band][0] for band in data}) == 1
        quantities = {self.rows[band].quantity.casefold() for band in data}
        days = [None if is_one_date else mask.day for mask in masks]
        served = np.zeros((len(masks), len(self.rows)), bool)
        for index, (mask, day) in enumerate(zip(masks, days)):
            own = [band for band in data if day is None or views[band][0] == day]
            own = own or [band for band in data if day is not None and (views[band][0] or 0) // 1 == day // 1]
            if mask.quantity.casefold() in quantities - {""}:
                own = [band for band in own if self.rows[band].quantity.casefold() == mask.quantity.casefold()]
            shown = list(dict.fromkeys(views[band] for band in own))
            if days.count(day) == len(shown) > 1:
                own = [band for band in own if views[band] == shown[days[:index].count(day)]]
            served[index, own] = True
        return served

    @property
    def has_quality(self) -> bool:
        return bool(self.masks or self.bands(QUALITY))


@dataclass
class Catalog:
    images: list[Image] = field(default_factory=list)  # in the order given
    unused: list[Row] = field(default_factory=list)  # files that are ignored, and masks of no image
    warnings: list[str] = field(default_factory=list)
    dates_from: str | None = None  # None unless all data have dates, and not all the same
    date_doubt: str | None = None  # why they have none

    @property
    def rows(self) -> list[Row]:
        rows = [row for image in self.images for row in (*image.rows, *image.masks)]
        return list(dict.fromkeys([*rows, *self.unused]))
