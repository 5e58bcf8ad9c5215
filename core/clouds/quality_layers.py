"""The quality layers that come with satellite products, and which of their pixels are cloud."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..engine.options import Values, format_indices, format_values
from ..errors import ScanMendError

_TIGHT = 2  # pixels to add round clouds that their maker did not dilate; Fmask adds 3 to its own
FILL_REACH = 16  # pixels; more than the widest gap of Landsat 7


_RARE = 0.01  # SCL's 1 is a defect, while that of a plain mask or of Fmask is common
_USUAL_QA_PIXELS = (21824, 21952, 22280, 5440, 5504, 5896)  # clear land, water and cloud, of OLI and of TM


@dataclass(frozen=True)
class MaskClass:
    code: int | tuple[float, float]  # a value, a range of them, or the number of a bit
    name: str
    cloudy: bool = False


@dataclass(frozen=True)
class Scheme:
    """How one kind of layer says what each pixel is."""

    name: str
    title: str
    packed: bool  # whether its codes are bits
    classes: tuple[MaskClass, ...]  # with none, all but 0 is cloud
    largest: int  # no valid pixel is above this
    fill: int | None = None  # the value of a pixel that was not observed
    grow: int = 0  # in the layer's own pixels
    bands: int = 1  # of its file; several are one bit each
    whole: bool = True  # whether its values are whole numbers
    unset: int = 0  # bits that say nothing when all of them are set

    def fits(self, values: np.ndarray) -> bool:
        values = values[values != self.fill]
        return bool(((values >= 0) & (values <= self.largest)).all() and not (self.whole and (values % 1).any()))


def _classes(cloudy: dict, others: dict) -> tuple[MaskClass, ...]:
    return tuple(MaskClass(code, name, code in cloudy) for code, name in sorted({**cloudy, **others}.items()))


def _probability(certain: int, whole: bool) -> Scheme:
    classes = _classes({(0.4 * certain, certain): "probable cloud"}, {(0.2 * certain, 0.4 * certain): "possible cloud"})
    return Scheme("probability", "cloud probability", False, classes, certain, fill=255, whole=whole)


PLAIN = Scheme("plain", "a plain mask", False, (), 0)
# Of a confidence in two bits the upper is taken, which is set for medium and for high.
# Where two schemes go by one name, the first that fits the values holds.
SCHEMES = (
    Scheme(
        "qa-pixel",
        "Landsat QA_PIXEL",
        True,
        _classes({1: "cloud edge", 2: "cirrus", 3: "cloud", 4: "cloud shadow"}, {5: "snow", 7: "water"}),
        largest=65535,
        fill=1,
    ),
    Scheme(
        "bqa",
        "Landsat Collection 1 BQA",
        True,
        _classes({4: "cloud", 8: "cloud shadow", 12: "cirrus"}, {10: "snow"}),
        largest=8191,
        fill=1,
        grow=_TIGHT,
    ),
    Scheme(
        "bqa",
        "Landsat 8 BQA from before the collections",
        True,
        _classes({13: "cirrus", 15: "cloud"}, {5: "water", 11: "snow"}),
        largest=65535,
        fill=1,
        grow=_TIGHT,
    ),
    Scheme(
        "pixel-qa",
        "Landsat Collection 1 pixel_qa",
        True,
        _classes({3: "cloud shadow", 5: "cloud", 9: "cirrus"}, {2: "water", 4: "snow"}),
        largest=2047,
        fill=1,
    ),
    Scheme(
        "scl",
        "Sentinel-2 SCL",
        False,
        _classes(
            {3: "cloud shadow", 8: "probable cloud", 9: "cloud", 10: "cirrus"},
            {1: "defective", 2: "dark ground", 4: "vegetation", 5: "bare", 6: "water", 7: "unclassified", 11: "snow"},
        ),
        largest=11,
        fill=0,
        grow=_TIGHT,
    ),
    Scheme(
        "msk-classi",
        "Sentinel-2 Level 1C cloud mask",
        True,
        _classes({0: "cloud", 1: "cirrus"}, {2: "snow"}),
        largest=7,
        bands=3,
    ),
    Scheme(
        "fmask",
        "Fmask classes",
        False,
        _classes({2: "cloud shadow", 4: "cloud"}, {0: "clear land", 1: "water", 3: "snow"}),
        largest=4,
        fill=255,
    ),
    Scheme(
        "hls",
        "HLS Fmask",
        True,
        _classes({1: "cloud", 2: "cloud edge", 3: "cloud shadow"}, {4: "snow", 5: "water"}),
        largest=254,
        fill=255,
    ),
    Scheme(
        "python-fmask",
        "python-fmask classes",
        False,
        _classes({2: "cloud", 3: "cloud shadow"}, {1: "clear land", 4: "snow", 5: "water"}),
        largest=5,
        fill=0,
    ),
    Scheme("qa60", "Sentinel-2 QA60", True, _classes({10: "cloud", 11: "cirrus"}, {}), largest=4095),
    _probability(100, whole=True),
    _probability(1, whole=False),
    _probability(100, whole=False),
    _probability(255, whole=True),
    Scheme(
        "udm2",
        "Planet UDM2",
        True,
        _classes({2: "cloud shadow", 3: "light haze", 4: "heavy haze", 5: "cloud"}, {1: "snow"}),
        largest=255,
        bands=8,
    ),
    Scheme("maja", "MAJA cloud mask", True, (), largest=255),
    Scheme(
        "force",
        "FORCE QAI",
        True,
        _classes({1: "cloud edge or cirrus", 2: "cloud", 3: "cloud shadow"}, {4: "snow", 5: "water"}),
        largest=32767,
        fill=1,
    ),
    Scheme(
        "mod09",
        "MOD09 state flags",
        True,
        _classes({0: "cloud", 1: "mixed cloud", 2: "cloud shadow", 9: "cirrus", 10: "internal cloud"}, {12: "snow"}),
        largest=65534,
        fill=65535,
        unset=0b11,
    ),
    Scheme("mod11", "MOD11 QC", True, _classes({1: "cloud"}, {0: "lower quality"}), largest=255, unset=0b11),
    Scheme(
        "mod13",
        "MOD13 pixel reliability",
        False,
        _classes({3: "cloud"}, {0: "good", 1: "marginal", 2: "snow"}),
        largest=255,
        fill=-1,
    ),
    Scheme("viirs-qf1", "VNP09 QF1", True, _classes({3: "cloud"}, {}), largest=255),
    Scheme("viirs-qf2", "VNP09 QF2", True, _classes({3: "cloud shadow", 6: "cirrus", 7: "cold cirrus"}, {}), 255),
)
MASK_TYPES = (PLAIN.name, *dict.fromkeys(scheme.name for scheme in SCHEMES))  # only ever append


def scheme_of_values(mask_types: Sequence[str], values: np.ndarray) -> Scheme | None:
    """The first of the types that a layer's name allows and its values fit. With no types, by its values alone."""
    found = set(np.unique(values).tolist())
    # The two Fmasks differ in their numbers. One has no 5, and the other has no 0 for clear land.
    renumbered = 5 in found or (2 in found and not found & {0, 4})
    if not mask_types:
        has_ground, has_sky = found & {4, 5, 6}, found & {7, 8, 9, 10, 11}
        is_scl = has_ground and (has_sky or 0 not in found) and np.mean(values == 1) < _RARE
        is_landsat = found & set(_USUAL_QA_PIXELS)
        mask_types = ["qa-pixel"] if is_landsat else ["scl"] if is_scl else []
    elif renumbered and "python-fmask" in mask_types:
        mask_types = ["python-fmask", *mask_types]
    return next((each for name in mask_types for each in SCHEMES if each.name == name and each.fits(values)), None)


def scheme_of_type(mask_type: str, values: np.ndarray, subject: str) -> Scheme:
    """`values` are some of the layer's. They tell versions apart, and show when the type is a mistake."""
    if mask_type == PLAIN.name:
        return PLAIN
    versions = [each for each in SCHEMES if each.name == mask_type]
    if not versions:
        raise ScanMendError(f"There is no mask type {mask_type!r}; give one of {', '.join(MASK_TYPES)}.")
    for scheme in versions:
        if scheme.fits(values):
            return scheme
    raise ScanMendError(
        f"{subject} holds values from {values.min():g} to {values.max():g}, which are not those of "
        f"{versions[0].title}; choose another mask type."
    )


@dataclass(frozen=True)
class Reading:
    """Which pixels of a layer are bad: those with one of `values`, or one of `bits`; with neither, all but 0."""

    scheme: Scheme = PLAIN
    values: Values = ()
    bits: tuple[int, ...] = ()

    @classmethod
    def of(cls, scheme: Scheme, values: Values = (), bits: Sequence[int] = ()) -> Reading:
        """The chosen values and bits, or else the scheme's cloud, cirrus and shadow."""
        if len(bits) and not 0 <= min(bits) <= max(bits) < 63:
            raise ScanMendError(f"There is no bit {max(bits, key=abs)}; bits count from 0, the lowest.")
        if len(values) or len(bits):
            return cls(scheme, tuple(values), tuple(bits))
        cloudy: Any = tuple(each.code for each in scheme.classes if each.cloudy)
        return cls(scheme, bits=cloudy) if scheme.packed else cls(scheme, values=cloudy)

    def marks(self, layer: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Only a value that is asked for by name counts where the layer is not `known`."""
        if not (self.values or self.bits):
            return (layer != 0) & known
        marked = np.zeros(layer.shape, bool)
        for value in self.values:
            marked |= (layer >= value[0]) & (layer <= value[1]) & known if isinstance(value, tuple) else layer == value
        if self.bits:
            if self.scheme.fill is not None:
                known = known & ((layer != self.scheme.fill) | (self.scheme.fill == 1))  # 1 is the fill bit itself
            words = np.where(known, layer, 0).astype(np.int64)
            if unset := self.scheme.unset:
                words[words & unset == unset] &= ~unset
            marked |= words & sum(1 << bit for bit in set(self.bits)) != 0
        return marked

    def __str__(self) -> str:
        parts = [f"values {format_values(self.values)}"] if self.values else []
        parts += [f"bits {format_indices(self.bits)}"] if self.bits else []
        chosen = self.bits if self.scheme.packed else self.values
        names = [each.name for each in self.scheme.classes if each.code in chosen]
        text = " and ".join(parts) or "every value but 0"
        return f"{text} ({', '.join(names)})" if names else text


def grown(mask: np.ndarray, pixels: int) -> np.ndarray:
    """The mask widened in all eight directions along its last two axes."""
    if not pixels or not mask.any():
        return mask
    return ndimage.maximum_filter(mask, (1,) * (mask.ndim - 2) + (2 * pixels + 1,) * 2, mode="constant")


def continued_into_fill(marked: np.ndarray, fill: np.ndarray) -> np.ndarray:
    """The (row, column) marks, with those `fill` pixels of the layer that are nearer to a mark than to clear ground.

    A layer is fill wherever any band is, as along a scene's edge or a gap's. Other bands still show the cloud there.
    """
    clear = ~(marked | fill)
    if not (fill.any() and marked.any()):
        return marked
    to_cloud = ndimage.distance_transform_cdt(~marked)
    to_clear = ndimage.distance_transform_cdt(~clear) if clear.any() else np.inf
    return marked | (fill & (to_cloud <= FILL_REACH) & (to_cloud < to_clear))


def cloud_mask(
    layer: np.ndarray,
    mask_type: str = "plain",
    *,
    mask_values: Sequence[float] = (),
    mask_bits: Sequence[int] = (),
    grow: int = 0,
) -> np.ndarray:
    """True where a quality layer flags cloud, cirrus or shadow.

    `layer` is (..., row, column), and so is the result. `mask_type` is plain (all but 0), or a kind of layer such as
    qa-pixel, scl or fmask. `mask_values` and `mask_bits` choose other classes; bits count from 0, the lowest.
    `grow` widens the result by so many pixels. NaN and masked entries are not marked.
    """
    hidden, layer = np.ma.getmaskarray(layer), np.asarray(layer)
    if layer.ndim < 2 or layer.dtype.kind not in "biuf":
        raise ScanMendError(f"Received an array of {layer.dtype} shaped {layer.shape}; pass numbers as (row, column).")
    if grow < 0 or grow % 1:
        raise ScanMendError(f"A mask cannot grow by {grow}; give a whole number of pixels from 0.")
    known = ~hidden & np.isfinite(layer)
    scheme = scheme_of_type(mask_type, layer[known], "The layer")
    return grown(Reading.of(scheme, mask_values, mask_bits).marks(layer, known) & known, int(grow))
