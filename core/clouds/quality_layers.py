"""The quality layers that come with satellite products, and which of their pixels are cloud."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..engine.options import format_indices
from ..errors import ScanMendError

_TIGHT = 2  # pixels to add round clouds that their maker did not dilate; Fmask adds 3 to its own
FILL_REACH = 16  # pixels; more than the widest gap of Landsat 7


@dataclass(frozen=True)
class MaskClass:
    code: int  # a value, or the number of a bit
    name: str
    cloudy: bool = False


@dataclass(frozen=True)
class Scheme:
    """How one kind of layer says what each pixel is."""

    name: str
    title: str
    ending: str  # a pattern for the end of its file's or its band's name
    packed: bool  # whether its codes are bits
    classes: tuple[MaskClass, ...]
    largest: int  # no valid pixel is above this
    fill: int | None = None  # the value of a pixel that was not observed
    grow: int = 0  # in the layer's own pixels

    def fits(self, values: np.ndarray) -> bool:
        values = values[values != self.fill]
        return bool(((values >= 0) & (values <= self.largest) & (values % 1 == 0)).all())


def _classes(cloudy: dict[int, str], others: dict[int, str]) -> tuple[MaskClass, ...]:
    return tuple(MaskClass(code, name, code in cloudy) for code, name in sorted({**cloudy, **others}.items()))


PLAIN = Scheme("plain", "a plain mask", "", False, (), 0)
# Of a confidence in two bits the upper is taken, which is set for medium and for high.
# Where two schemes go by one name, the first that fits the values holds.
SCHEMES = (
    Scheme(
        "qa-pixel",
        "Landsat QA_PIXEL",
        "QA_PIXEL",
        True,
        _classes({1: "cloud edge", 2: "cirrus", 3: "cloud", 4: "cloud shadow"}, {5: "snow", 7: "water"}),
        largest=65535,
        fill=1,
    ),
    Scheme(
        "bqa",
        "Landsat Collection 1 BQA",
        "BQA",
        True,
        _classes({4: "cloud", 8: "cloud shadow", 12: "cirrus"}, {10: "snow"}),
        largest=8191,
        fill=1,
        grow=_TIGHT,
    ),
    Scheme(
        "bqa",
        "Landsat 8 BQA from before the collections",
        "BQA",
        True,
        _classes({13: "cirrus", 15: "cloud"}, {5: "water", 11: "snow"}),
        largest=65535,
        fill=1,
        grow=_TIGHT,
    ),
    Scheme(
        "pixel-qa",
        "Landsat Collection 1 pixel_qa",
        "PIXEL_QA",
        True,
        _classes({3: "cloud shadow", 5: "cloud", 9: "cirrus"}, {2: "water", 4: "snow"}),
        largest=2047,
        fill=1,
    ),
    Scheme(
        "scl",
        "Sentinel-2 SCL",
        r"SCL(_[126]0M)?",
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
        "MSK_(CLASSI|CLOUDS)_B00",
        True,
        _classes({0: "cloud", 1: "cirrus"}, {2: "snow"}),
        largest=7,
    ),
    Scheme(
        "fmask",
        "Fmask classes",
        "C?FMASK4?",
        False,
        _classes({2: "cloud shadow", 4: "cloud"}, {0: "clear land", 1: "water", 3: "snow"}),
        largest=4,
        fill=255,
    ),
    Scheme(
        "hls",
        "HLS Fmask",
        "FMASK",
        True,
        _classes({1: "cloud", 2: "cloud edge", 3: "cloud shadow"}, {4: "snow", 5: "water"}),
        largest=254,
        fill=255,
    ),
)
MASK_TYPES = (PLAIN.name, *dict.fromkeys(scheme.name for scheme in SCHEMES))  # only ever append


def name_before_ending(name: str) -> str | None:
    """What precedes a quality layer's own part of `name`, which has no extension; None if it has no such part."""
    match = re.fullmatch(rf"(|.*[\W_])({'|'.join(each.ending for each in SCHEMES)})", name, re.IGNORECASE)
    return match[1] if match else None


def schemes_named(name: str) -> list[Scheme]:
    """The schemes that a band of this name, or a file of this name without its extension, may follow."""
    found = [each for each in SCHEMES if re.search(rf"(^|[\W_])({each.ending})$", name, re.IGNORECASE)]
    return [each for each in found if each.name != "fmask" or not name.upper().startswith("HLS")]


def scheme_named(name: str) -> Scheme | None:
    """The likeliest of those."""
    return next(iter(schemes_named(name)), None)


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
    values: tuple[float, ...] = ()
    bits: tuple[int, ...] = ()

    @classmethod
    def of(cls, scheme: Scheme, values: Sequence[float] = (), bits: Sequence[int] = ()) -> Reading:
        """The chosen values and bits, or else the scheme's cloud, cirrus and shadow."""
        if len(bits) and not 0 <= min(bits) <= max(bits) < 63:
            raise ScanMendError(f"There is no bit {max(bits, key=abs)}; bits count from 0, the lowest.")
        if len(values) or len(bits):
            return cls(scheme, tuple(values), tuple(bits))
        cloudy = tuple(each.code for each in scheme.classes if each.cloudy)
        return cls(scheme, bits=cloudy) if scheme.packed else cls(scheme, values=cloudy)

    def marks(self, layer: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Only a value that is asked for by name counts where the layer is not `known`."""
        if not (self.values or self.bits):
            return (layer != 0) & known
        marked = np.zeros(layer.shape, bool)
        for value in self.values:
            marked |= layer == value
        if self.bits:
            if self.scheme.fill is not None:
                known = known & ((layer != self.scheme.fill) | (self.scheme.fill == 1))  # 1 is the fill bit itself
            words = np.where(known, layer, 0).astype(np.int64)
            marked |= words & sum(1 << bit for bit in set(self.bits)) != 0
        return marked

    def __str__(self) -> str:
        parts = [f"values {','.join(f'{each:g}' for each in self.values)}"] if self.values else []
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

    `layer` is (..., row, column), and so is the result. `mask_type` is plain (all but 0), qa-pixel, bqa, pixel-qa,
    scl, msk-classi, fmask or hls. `mask_values` and `mask_bits` choose other classes; bits count from 0, the lowest.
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
