"""Where the bands of an output go: into which variable, and at which place along its dimensions."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.engine.calendar import parse_day
from ..profile import Band, Profile
from .cube import Cube

_DAYS = {"units": "days since 1970-01-01", "standard_name": "time", "axis": "T"}


@dataclass(frozen=True)
class Dimension:
    """A new one, whose `entries` are its coordinates, or one of the input, whose `entries` are the indices kept."""

    name: str  # with its group
    entries: Sequence[float]
    attributes: Mapping[str, str] = field(default_factory=dict)
    is_new: bool = True
    is_bare: bool = False  # a new one without coordinates


@dataclass(frozen=True)
class Variable:
    name: str
    numbers: list[int]  # of its bands, from 1, in the order of `layers`
    layers: Sequence[Dimension] = ()  # all but the rows and the columns
    cube: Cube | None = None  # the input's variable that it stands for
    has_new_dates: bool = False


def variables_of(bands: Sequence[Band]) -> list[Variable]:
    """One, unless the bands come from several variables, or differ in what a variable has only one of."""
    named: dict[str, list[int]] = {}
    for number, band in enumerate(bands, 1):
        name = band.metadata.get("NETCDF_VARNAME", "")
        name = band.origin.variable if band.origin else "" if re.fullmatch(r"Band\d+", name) else name
        named.setdefault(name.removeprefix("/"), []).append(number)
    for numbers in named.values():
        members = (bands[number - 1] for number in numbers)
        if len({(str(band.nodata), band.scale, band.offset) for band in members}) > 1:
            return [Variable(f"Band{number}", [number]) for number in range(1, len(bands) + 1)]
    return [Variable(name or ("Band1" if len(bands) == 1 else "bands"), numbers) for name, numbers in named.items()]


def layout_of(profile: Profile, bands: Sequence[Band]) -> list[Variable]:
    """As in the input, if the bands come from one file and fill its dimensions."""
    variables = variables_of(bands)
    if len({band.origin and band.origin.file for band in bands}) == 1:
        kept = [each for variable in variables if (each := _like_input(variable, bands))]
        layers = {(layer.name, tuple(layer.entries)) for each in kept for layer in each.layers}
        if len(kept) == len(variables) and len(layers) == len(dict(layers)):
            return kept
    return [replace(each, layers=_tagged_layers(profile.tags, len(each.numbers))) for each in variables]


def _like_input(variable: Variable, bands: Sequence[Band]) -> Variable | None:
    origins = [origin for number in variable.numbers if (origin := bands[number - 1].origin)]
    if not origins or (cube := Cube.open(origins[0].file, origins[0].variable)) is None:
        return None
    axes = [cube.axes[index] for index in cube.others]
    places: list[list[float]] = [[origin.index[axis] for origin in origins] for axis in range(len(axes))]
    layers = [Dimension(axis.name, sorted(set(own)), is_new=False) for axis, own in zip(axes, places)]
    days = _calendar([bands[number - 1] for number in variable.numbers])
    if len(days) > 1 or (days and axes):
        dated = [index for index, axis in enumerate(axes) if axis.kind == "T"]
        dated += [index for index, axis in enumerate(axes) if len(layers[index].entries) == 1 < axis.size]
        where = slice(dated[0], dated[0] + 1) if dated else slice(0)
        layers[where] = [Dimension(axes[dated[0]].name if dated else "/time", sorted(set(days)), _DAYS)]
        places[where] = [days]
    places_of_bands = list(zip(*places)) or [()]
    if not len(origins) == len(set(places_of_bands)) == math.prod(len(layer.entries) for layer in layers):
        return None
    numbers = [number for _, number in sorted(zip(places_of_bands, variable.numbers))]
    return Variable(variable.name, numbers, layers, cube, bool(days))


def _calendar(bands: Sequence[Band]) -> list[float]:
    """The day of each band of a calendar, which has a date in place of the input's coordinates. Else none."""
    if any(key.startswith("NETCDF_DIM_") for key in bands[0].metadata):
        return []
    days = [day for band in bands if (day := parse_day(band.metadata.get("DATE_ACQUIRED", ""))) is not None]
    return days if len(days) == len(bands) else []


def _tagged_layers(tags: Mapping[str, str], count: int) -> list[Dimension]:
    """The dimensions that the tags name, such as time, and one that counts the bands at each place along them."""
    layers = [
        Dimension(
            f"/{name}",
            numbers_in(tags.get(f"NETCDF_DIM_{name}_VALUES", "")),
            {key.partition("#")[2]: text for key, text in tags.items() if key.startswith(f"{name}#")},
        )
        for name in re.findall(r"[^{},]+", tags.get("NETCDF_DIM_EXTRA", ""))
    ]
    layers = [layer for layer in layers if layer.entries]
    places = math.prod(len(layer.entries) for layer in layers)
    if count % places or (count > places and any(layer.name == "/band" for layer in layers)):
        layers, places = [], 1
    return [*layers, Dimension("/band", (np.arange(count // places) + 1.0).tolist())] if count > places else layers


def numbers_in(text: str) -> list[float]:
    """Empty unless the text is nothing but numbers."""
    with suppress(ValueError):
        return [float(each) for each in text.strip("{}").split(",")]
    return []
