"""What the name of a file or of a band says: which band or quality layer it is, and of which scene."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from .provider import Provider
from .registry import PROVIDERS

_SEPARATORS = "-_. "
_SPECTRUM = ("coastal", "blue", "green", "red", "rededge", "nir", "swir", "lwir", "vv", "vh", "hh", "hv")
_SYNONYMS = {"swir1": "swir16", "swir2": "swir22", "broadnir": "nir", "coastal_blue": "coastal", "nir_narrow": "nir08"}
_SYNONYMS |= {"lwir": "lwir11"}  # the one thermal band of Landsat 4 to 7, as its STAC items call it
_INDICES = "ndvi|evi2?|ndwi|ndsi|ndmi|nbr|savi|lai|lst|sst"
_DATE_OR_NOTHING = r"(?:[-_. ]\d{4}[-_. \d]*)?"
_ANY_CLOUD_MASK = rf"(?<!no[-_ ])(?:cloud[-_ ]?masks?|cmask|clouds?|CLM)(?={_DATE_OR_NOTHING}$)"
_FLAGS = r"QA\d*|QC|flags?|quality|mask$|dataMask|cs(?:_cdf)?$"


def _label(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


_BAND = _label(
    rf"(?:(?:S[RT]|TOA|FRE)_)?(?P<label>(?:B|band_?)(?P<number>\d\d?A?(?:_VCID_\d)?)|(?:{'|'.join(_SPECTRUM)})\d*)"
    r"(?:_[126]0m)?"
)
_LAYERS = [(provider, _label(label), types) for provider in PROVIDERS for label, types in provider.layers.items()]
_EXTRA = _label("|".join([*(provider.extras for provider in PROVIDERS if provider.extras), _FLAGS]))
_PREFERRED = ("qa-pixel", "pixel-qa", "scl", "fmask", "hls", "python-fmask", "bqa", "probability", "msk-classi", "qa60")


@dataclass(frozen=True)
class Part:
    """A name, cut round the label of a band or layer."""

    before: str
    label: str
    after: str
    mask_types: tuple[str, ...] = ()  # those that a quality layer of this name may have

    @property
    def scene(self) -> str:
        return f"{self.before[:-1]}{self.after}".strip(_SEPARATORS)

    @classmethod
    def of(cls, match: re.Match[str], label: str, mask_types: tuple[str, ...] = ()) -> Part:
        return cls(match.string[: match.start()], label, match.string[match.end() :], mask_types)


def band_in(name: str) -> Part | None:
    """`name` has no extension, here as below."""
    match = _BAND.search(name)
    return Part.of(match, match["label"]) if match else None


@lru_cache(4096)  # every band of a stack asks again
def layer_in(name: str) -> Part | None:
    """The cloud mask that a name ends in or holds, unless the label of a band follows it."""
    found = [(provider, match, types) for provider, label, types in _LAYERS if (match := label.search(name))]
    marked = [each for each in found if re.search(each[0].mark, name)]
    part = None
    if found:  # of the providers that share a label, the name may point to one
        _, match, types = (marked or found)[0]
        part = Part.of(match, match[0], types)
    elif general := _label(_ANY_CLOUD_MASK).search(name):
        part = Part.of(general, general[0])
    return None if part is None or band_in(part.after) else part


def extra_in(name: str) -> Part | None:
    """Flags that are no cloud mask, angles, and the like."""
    match = _EXTRA.search(name)
    return Part.of(match, match[0]) if match else None


def are_flags(name: str) -> bool:
    return bool(layer_in(name) or _label(rf"{_FLAGS}|MSK_\w+|TCI_[RGB]").search(name))


def rank(mask_types: Sequence[str]) -> int:
    """Of the layers of one date, those of the lowest rank are used."""
    return min(
        (_PREFERRED.index(each) for each in mask_types if each in _PREFERRED),
        default=len(_PREFERRED) + (not mask_types),
    )


def is_mask_folder(name: str) -> bool:
    layer = layer_in(name)
    return bool(re.search(r"(?i)masks?(?![a-z])|^(qa|quality)$", name) or (layer and not layer.scene))


def bands_among(variables: Sequence[str]) -> list[str]:
    """The variables of a file to take unasked: its one measurement, or all if they are spectral bands."""
    measured = [each for each in variables if not are_flags(each)] or list(variables)
    labels = [(band_in(each), each) for each in measured]
    return measured if len(measured) == 1 or all(band and band.label == name for band, name in labels) else []


def band_order(label: str) -> tuple[int, int, str]:
    word, number = re.split(r"[\d_]", label.lower())[0], re.search(r"\d+", label)
    return _SPECTRUM.index(word) if word in _SPECTRUM else -1, int(number[0]) if number else 0, label


def provider_of(*names: str) -> Provider | None:
    """The one that the first telling name points to, among those that number their bands."""
    return next((each for name in names for each in PROVIDERS if each.bands and re.search(each.mark, name)), None)


def common_name(name: str, provider: Provider | None, *, of_file: bool = False) -> str:
    """STAC's name for the band that `name` labels, or nothing. Inside a file, band_2 is merely the second band."""
    word = re.sub(r"\W+", "_", name.lower())
    if word in _SYNONYMS or not (match := _BAND.search(name)):
        return _SYNONYMS.get(word, "")
    label = match["label"].lower()
    if not match["number"]:
        return _SYNONYMS.get(label, label)
    counts_bands = not of_file and match[0] == name == match["label"] and not re.match(r"B\d", name)
    return provider.bands.get(match["number"].upper().lstrip("0"), "") if provider and not counts_bands else ""


def index_in(name: str) -> str:
    match = _label(_INDICES).search(name)
    return match[0].lower() if match else ""


def words(name: str) -> list[str]:
    """Those parts of a name that are no date, scene or number."""
    return [each for each in re.split(r"[\W_]+", name) if each and not re.search(r"\d{2}|^\d$", each)]


def label_of(band_name: str) -> str:
    """A band's name in a stack of dates, without what tells its date."""
    part = layer_in(band_name) or band_in(band_name)
    return part.label if part else "_".join(words(band_name))


def without_shard(name: str) -> str:
    """Earth Engine cuts a large export into files that end in their first row and column."""
    return re.sub(r"-\d{10}-\d{10}$", "", name)
