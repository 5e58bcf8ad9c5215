"""Options, declared once as dataclass fields and read by Python, the command line, Processing and the docs."""

from __future__ import annotations

import dataclasses
import difflib
import enum
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, Union

from ..errors import ScanMendError

T = TypeVar("T")
LARGEST_INDEX = 1_000_000
Values = Sequence[Union[float, tuple[float, float]]]  # a pair is a range, with both its ends


class Kind(enum.Enum):
    FLAG = "flag"
    INTEGER = "integer"
    NUMBER = "number"
    CHOICE = "choice"
    CHOICES = "choice list"
    TEXT = "text"
    BANDS = "band list"
    INDICES = "index list"
    NUMBERS = "number list"
    VALUES = "list of numbers or ranges"
    RASTER = "raster"
    RASTERS = "rasters"
    LAYER = "raster or polygons"
    FEATURES = "polygons or points"
    EXTENT = "rectangle or polygons"
    FILE = "file"
    NEW_RASTER = "output raster"
    NEW_FILE = "output file"
    NEW_FOLDER = "output folder"


INPUT_KINDS = (Kind.RASTER, Kind.RASTERS, Kind.LAYER, Kind.FEATURES, Kind.EXTENT, Kind.FILE)
OUTPUT_KINDS = (Kind.NEW_RASTER, Kind.NEW_FILE, Kind.NEW_FOLDER)


@dataclasses.dataclass(frozen=True)
class Option:
    kind: Kind
    label: str
    help: str
    default: Any = None
    minimum: float | None = None
    maximum: float | None = None
    step: int = 1  # for a spin box, counted from the minimum
    choices: tuple[str, ...] = ()  # Processing stores the index, so only ever append
    words: tuple[str, ...] = ()  # that it takes in place of a number
    extension: str = ""
    advanced: bool = False
    positional: bool = False
    name: str = ""

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")

    def parse(self, value: Any) -> Any:
        """The checked value, from either its Python form or the text that a user typed."""
        if value is None or (isinstance(value, (str, list, tuple)) and not value):
            if self.positional:
                raise ScanMendError(f"No {self.flag} was given; it is required.")
            return self.default
        try:
            parsed = self._convert(value)
        except (TypeError, ValueError, OverflowError):
            raise ScanMendError(f"The {self.flag} option cannot be {value!r}; give {self.expected}.") from None
        return parsed

    @property
    def expected(self) -> str:
        if self.kind is Kind.CHOICE:
            return "one of " + ", ".join(self.choices)
        if self.kind is Kind.CHOICES:
            return "one or more of " + ", ".join(self.choices)
        if self.kind in (Kind.INTEGER, Kind.NUMBER):
            noun = "a whole number" if self.kind is Kind.INTEGER else "a number"
            lower = "" if self.minimum is None else f" from {self.minimum:.10g}"
            return (
                noun
                + lower
                + ("" if self.maximum is None else f" to {self.maximum:.10g}")
                + "".join(f", or {word}" for word in self.words)
            )
        return {
            Kind.FLAG: "true or false",
            Kind.TEXT: "text",
            Kind.BANDS: "band numbers counted from 1, such as 1,3-5",
            Kind.INDICES: "whole numbers counted from 0, such as 4,10-12",
            Kind.NUMBERS: "numbers separated by commas, such as 2,4",
            Kind.VALUES: "numbers or ranges separated by commas, such as 2,4 or 40-100",
            Kind.EXTENT: "a rectangle as text or four numbers, or the path of a polygon layer",
        }.get(self.kind, "a path")

    def _convert(self, value: Any) -> Any:
        if self.kind in (Kind.INTEGER, Kind.NUMBER):
            word = str(value).strip().lower()
            return word if word in self.words else self._number(value)
        if self.kind in (Kind.BANDS, Kind.INDICES):
            return _indices(value, first=int(self.kind is Kind.BANDS))
        if self.kind is Kind.NUMBERS:
            return tuple(float(item) for item in _items(value))
        if self.kind is Kind.VALUES:
            return tuple(map(_value_or_range, _items(value)))
        if self.kind is Kind.FLAG:
            return bool((False, True).index(value))
        if self.kind is Kind.CHOICE:
            return self._choice(value)
        if self.kind is Kind.CHOICES:
            return tuple(dict.fromkeys(self._choice(item) for item in _items(value)))
        if self.kind is Kind.EXTENT and not isinstance(value, (str, os.PathLike)):
            return ",".join(repr(float(item)) for item in value)
        if self.kind is Kind.TEXT and isinstance(value, Iterable) and not isinstance(value, (str, bytes)):
            return ",".join(map(str, value))
        if self.kind is Kind.RASTERS:
            return tuple(map(_path, [value] if isinstance(value, (str, os.PathLike)) else value))
        return _path(value)

    def _choice(self, value: Any) -> str:
        return self.choices[self.choices.index(str(value).strip().lower())]

    def _number(self, value: Any) -> float:
        number = float(value)
        low = -math.inf if self.minimum is None else self.minimum
        high = math.inf if self.maximum is None else self.maximum
        if not (math.isfinite(number) and low <= number <= high) or (self.kind is Kind.INTEGER and number % 1):
            raise ValueError(value)
        return int(number) if self.kind is Kind.INTEGER else number


def option(kind: Kind, label: str, help: str, default: Any = None, **details: Any) -> Any:
    """A dataclass field that carries its Option."""
    if default is None:
        empty = dict.fromkeys((Kind.BANDS, Kind.INDICES, Kind.NUMBERS, Kind.VALUES, Kind.CHOICES, Kind.RASTERS), ())
        default = False if kind is Kind.FLAG else empty.get(kind)
    return dataclasses.field(default=default, metadata={"option": Option(kind, label, help, default, **details)})


def declared(options: Any) -> dict[str, Option]:
    """The options of a dataclass, by name."""
    fields = dataclasses.fields(options)
    return {field.name: dataclasses.replace(field.metadata["option"], name=field.name) for field in fields}


def build(options: type[T], values: Mapping[str, Any]) -> T:
    """An instance of `options` from unchecked values."""
    known = declared(options)
    for name in values.keys() - known.keys():
        close = difflib.get_close_matches(name, known, 1)
        remedy = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known) or 'none'}."
        raise ScanMendError(f"There is no option {name!r}; {remedy}")
    return options(**{name: each.parse(values.get(name)) for name, each in known.items()})


def changed(options: Any) -> dict[str, Any]:
    """The values that differ from their defaults."""
    values = {name: (getattr(options, name), each.default) for name, each in declared(options).items()}
    return {name: value for name, (value, default) in values.items() if value != default}


def band_indices(numbers: Iterable[int], count: int) -> list[int]:
    """Band numbers as indices from 0; no numbers means every band."""
    for number in numbers:
        if number > count:
            raise ScanMendError(f"There is no band {number}; choose bands from 1 to {count}.")
    return [number - 1 for number in numbers] or list(range(count))


def format_indices(indices: Iterable[int]) -> str:
    """The shortest text that parses back to `indices`, such as '4,10-12'."""
    runs: list[list[int]] = []
    for index in sorted(indices):
        if runs and index == runs[-1][1] + 1:
            runs[-1][1] = index
        else:
            runs.append([index, index])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def format_values(values: Values) -> str:
    """As text that parses back to them."""
    ranges = (each if isinstance(each, tuple) else [each] for each in values)
    return ",".join("-".join(repr(float(end)).removesuffix(".0") for end in ends) for ends in ranges)


def _value_or_range(item: Any) -> float | tuple[float, float]:
    ends = re.split(r"(?<=[\d.])[-–]", item) if isinstance(item, str) else _items(item)
    if len(ends) == 1:
        return float(ends[0])
    low, high = map(float, ends)
    if not low <= high:
        raise ValueError(item)
    return low, high


def _path(value: Any) -> str:
    return value if isinstance(value, str) else os.fspath(value)


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item for item in re.split(r"[,;\s]+", value.strip("[]() ")) if item]
    return list(value) if isinstance(value, Iterable) else [value]


def _indices(value: Any, first: int) -> tuple[int, ...]:
    indices: list[int] = []
    for item in _items(re.sub(r"\s*[-–]\s*", "-", value) if isinstance(value, str) else value):
        start, dash, stop = str(item).partition("-")
        low, high = int(start), int(stop if dash else start)
        if not first <= low <= high <= LARGEST_INDEX:
            raise ValueError(item)
        indices += range(low, high + 1)
    return tuple(dict.fromkeys(indices))
