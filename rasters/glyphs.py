"""The letters of PNG figures. Neither numpy nor GDAL can set text, so they come as one picture."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np

from ._gdal import try_open


@dataclass(frozen=True)
class Font:
    size: int  # pixels
    baseline: int  # the row on which letters stand
    letters: dict[str, np.ndarray]  # each one's ink, from 0 to 1

    def ink(self, text: str) -> np.ndarray:
        return np.hstack([self.letters.get(each, self.letters["?"]) for each in text or " "])


def read_font(path: str) -> Font:
    dataset = try_open(path)
    about, strip = json.loads(dataset.GetMetadataItem("FONT")), dataset.ReadAsArray() / np.float32(255)
    letters = np.split(strip, np.cumsum(list(about["widths"].values())), axis=1)
    return Font(about["size"], about["baseline"], dict(zip(about["widths"], letters)))
