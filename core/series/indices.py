"""What a curve shows: a band, or an index of several. Each is a ratio of two weighted sums of physical values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ScanMendError, listing

_DIFFERENCES = {"ndvi": ("nir", "red"), "ndwi": ("green", "nir"), "ndsi": ("green", "swir16"), "nbr": ("nir", "swir22")}
_EVI = ("nir", "red", "blue"), (2.5, -2.5, 0), (1, 6, -7.5), 1  # Huete's
_STAND_INS = {"nir": "nir08"}
INDICES = (*_DIFFERENCES, "evi")
_LARGEST_ERROR = 1.0  # of an index, whose slope is boundless where its denominator vanishes


@dataclass(frozen=True)
class Index:
    """(above · x) / (below · x + constant), for the physical values x of the `variables`."""

    name: str
    variables: Sequence[int]
    above: Sequence[float] = (1,)
    below: Sequence[float] = (0,)
    constant: float = 1

    @classmethod
    def named(cls, name: str, quantities: Sequence[str]) -> Index:
        known, wanted = [each.casefold() for each in quantities], name.strip().casefold()
        if wanted in known:
            return cls(quantities[known.index(wanted)], [known.index(wanted)])
        words = _EVI[0] if wanted == "evi" else _DIFFERENCES.get(wanted) or [each.strip() for each in wanted.split(",")]
        if len(set(words)) < 2 or (len(words) > 2 and wanted != "evi"):
            raise ScanMendError(
                f"There is no index {name!r}; give {', '.join(INDICES)}, or two quantities such as nir,red."
            )
        found = [
            next((each for each in (word, _STAND_INS.get(word), f"band {word}") if each in known), None)
            for word in words
        ]
        if lacking := [word for word, own in zip(words, found) if own is None]:
            raise ScanMendError(
                f"The index {name} needs {' and '.join(lacking)}, and the series has {listing(quantities)}; give two "
                "of those with a comma between them, or name the bands in the quantity column of a catalog."
            )
        variables = [known.index(each) for each in found if each]
        return cls(wanted, variables, *_EVI[1:]) if wanted == "evi" else cls(wanted, variables, (1, -1), (1, 1), 0)

    def of(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (date, band, pixel) values: the (date, pixel) index, and its (date, variable, pixel) slopes."""
        own, above, below = values[:, self.variables], np.array(self.above)[:, None], np.array(self.below)[:, None]
        denominator = np.sum(own * below, axis=1) + self.constant
        denominator[denominator == 0] = np.nan
        index = np.sum(own * above, axis=1) / denominator
        if len(self.variables) > 1:  # over dark water a reflectance may be negative, and the ratio anything
            index = index.clip(-1, 1)
        return index, (above - index[:, None] * below) / denominator[:, None]

    def standard_errors(self, slopes: np.ndarray, sigma: np.ndarray, correlation: np.ndarray) -> np.ndarray:
        """(date, pixel), from (date, band, pixel) standard errors and the (band, band) correlation of the errors."""
        terms = slopes * sigma[:, self.variables]
        variance = np.einsum("dap,ab,dbp->dp", terms, correlation[np.ix_(self.variables, self.variables)], terms)
        errors = np.sqrt(variance.clip(0))
        return errors if len(self.variables) == 1 else np.minimum(errors, _LARGEST_ERROR)
