"""Gives the bands of all images their quantities, so that those which measure the same thing share a name."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from ..catalog import DATA, Image
from ..source import BandFiles, short_name
from . import sentinel2
from .dates import file_and_folder
from .names import band_in, common_name, index_in, label_of, provider_of, without_shard, words
from .provider import Provider

_PARALLEL = 0.5  # of their dates, which two kinds of file must share to be two quantities and not two sensors
_CODE = re.compile(r"(?<![^\W_])[A-Za-z]{1,4}\d\d(?![^\W_])")  # such as M10 or PM25


@dataclass
class _View:
    """The bands of one image that show one date."""

    image: Image
    bands: list[int]
    labels: list[str]
    common_names: list[str]

    @property
    def day(self) -> float | None:
        return self.image.rows[self.bands[0]].day


def quantities_of(images: Sequence[Image]) -> list[dict[int, str]]:
    """For each image, by the index of each band of data."""
    is_alone = len(images) == 1 or are_parts_of_one_stack(images)
    views = [view for image in images for view in _views(image, is_alone)]
    found: dict[int, dict[int, str]] = defaultdict(dict)
    for view, quantities in zip(views, _named(views)):
        found[id(view.image)] |= dict(zip(view.bands, quantities))
    return [found[id(image)] for image in images]


def are_parts_of_one_stack(images: Sequence[Image]) -> bool:
    """Its shards, or a stack for each band, as against a file for each date."""
    names = [short_name(image.source) for image in images]
    wholes = set(map(without_shard, names))
    if len(set(names)) < len({image.source for image in images}):
        return False
    held = {common_name(name, provider_of(name)) or index_in(name) for name in wholes} - {""}
    are_stacks = all(len(image.rows) > 1 for image in images)
    return len(wholes) == 1 or (are_stacks and len(held) == len(wholes))


def _named(views: Sequence[_View]) -> list[list[str]]:
    return _by_spectrum(views) or _by_file(views) or _by_label(views) or _by_place(views)


def _views(image: Image, is_alone: bool) -> list[_View]:
    bands, described = image.bands(DATA), image.raster.profile.bands
    names = [band.name or band.metadata.get("NETCDF_VARNAME", "") for band in described]
    names = list(image.raster.variables) if len(set(image.raster.variables)) > 1 else names
    labels = [label_of(name) for name in names]
    provider = provider_of(*file_and_folder(image.source), *names) or _by_numbers(labels)
    is_joined = isinstance(image.source, BandFiles)
    spectrum = [
        band.metadata.get("COMMON_NAME") or common_name(name, provider_of(name) or provider, of_file=is_joined)
        for band, name in zip(described, names)
    ]
    dates: dict[float | None, list[int]] = defaultdict(list)
    for band in bands:
        dates[image.rows[band].day].append(band)
    groups = list(dates.values())
    if len(groups) == 1 and is_alone:
        groups = _undated_groups(bands, labels, spectrum)
    if all(len(group) == 1 for group in groups):  # then the file's name may say what it holds
        named = common_name(short_name(image.source), provider, of_file=True)
        is_one_label = len({labels[band] for band in bands}) == 1
        is_told = is_one_label or all(provider_of(names[band]) and spectrum[band] for band in bands)
        spectrum = [(own if is_told else "") or named for own in spectrum]
    shown = labels if len(groups) > 1 else names
    return [
        _View(image, group, [shown[each] for each in group], [spectrum[each] for each in group]) for group in groups
    ]


def _by_numbers(labels: Sequence[str]) -> Provider | None:
    """Only of Sentinel-2 do people export band 8 without band 7."""
    numbers = {label.upper().replace("B0", "B") for label in labels}
    return sentinel2.PROVIDERS[0] if "B8" in numbers and "B7" not in numbers else None


def _undated_groups(bands: list[int], labels: Sequence[str], spectrum: Sequence[str]) -> list[list[int]]:
    """A lone stack's bands are its dates, unless their labels recur, as in 0_B2, 0_B3, 1_B2, or are one spectrum."""
    counts = Counter(labels[band] for band in bands)
    if len(counts) > 1 and len(set(counts.values())) == 1 and len(counts) < len(bands):
        by_label = [[band for band in bands if labels[band] == label] for label in counts]
        return [sorted(group) for group in zip(*by_label)]
    return [bands] if len({spectrum[band] for band in bands} - {""}) > 1 else [[band] for band in bands]


def _are_distinct(names: Sequence[Sequence[str]]) -> bool:
    return all(all(own) and len(set(own)) == len(own) for own in names)


def _by_spectrum(views: Sequence[_View]) -> list[list[str]] | None:
    names = [[common or label for common, label in zip(view.common_names, view.labels)] for view in views]
    if not (all(any(view.common_names) for view in views) and _are_distinct(names)):
        return None
    by_day: dict[object, set[str]] = defaultdict(set)
    for index, (view, own) in enumerate(zip(views, names)):
        by_day[index if view.day is None else view.day].update(own)
    # The near infrared of Landsat and of Sentinel-2 at 10 m have two names, and are one series.
    is_mixed = any("nir" in own for own in names) and not any(own >= {"nir", "nir08"} for own in by_day.values())
    return [["nir" if name == "nir08" and is_mixed else name for name in own] for own in names]


def _by_file(views: Sequence[_View]) -> list[list[str]] | None:
    """Files of one band that differ in a word of their names, such as day and night, and share dates and a grid.

    Files of several bands beside them are named among themselves.
    """
    is_single = [len(view.bands) == 1 for view in views]
    if not any(is_single) or any(view.day is None for view in views):
        return None
    grids = {id(view.image): str(view.image.raster.profile.grid) for view in views}
    slots = [(view.day, grids[id(view.image)]) for view in views]
    kinds = _telling_words([_words_of(view) for view in views], slots)
    seen: dict[tuple[str, ...] | None, set[Hashable]] = defaultdict(set)
    for kind, slot, single in zip(kinds, slots, is_single):
        seen[kind if single else None].add(slot)
    counts = Counter(slot for own in seen.values() for slot in own)
    if any(sum(counts[slot] > 1 for slot in own) < max(2, _PARALLEL * len(own)) for own in seen.values()):
        return None
    others = iter(_named([view for view, single in zip(views, is_single) if not single]))
    return [
        ["_".join(kind or _words_of(view))] if single else next(others)
        for view, kind, single in zip(views, kinds, is_single)
    ]


def _words_of(view: _View) -> list[str]:
    file, folder = file_and_folder(view.image.source)
    name = file if isinstance(view.image.source, BandFiles) else short_name(view.image.source)
    band = band_in(name)
    labels = [band.label] if band else []
    return list(dict.fromkeys([*words(name), *_CODE.findall(name), *labels, *words(view.labels[0]), *words(folder)]))


def _telling_words(names: Sequence[Sequence[str]], slots: Sequence[Hashable]) -> list[tuple[str, ...]]:
    """Of each name, the words that mostly tell the files of one slot apart. A satellite's name does not."""
    together: dict[Hashable, list[set[str]]] = defaultdict(list)
    for name, slot in zip(names, slots):
        together[slot].append(set(name))
    votes: Counter[str] = Counter()
    for group in (group for group in together.values() if len(group) > 1):
        common = set.intersection(*group)
        votes.update(set.union(*group) - common)
        votes.subtract(common)
    return [tuple(word for word in name if votes[word] > 0) for name in names]


def _by_label(views: Sequence[_View]) -> list[list[str]] | None:
    labels = [view.labels for view in views]
    if not (_are_distinct(labels) and labels and set.intersection(*map(set, labels))):
        return None
    same_labels, same_counts = len(set(map(frozenset, labels))) == 1, len(set(map(len, labels))) == 1
    return labels if same_labels or not same_counts else None


def _by_place(views: Sequence[_View]) -> list[list[str]]:
    """Dates with different numbers of bands get different names, since nothing says which go together."""
    counts = {len(view.bands) for view in views}
    indices = {index_in(short_name(view.image.source)) or index_in(view.labels[0]) for view in views}
    if counts == {1} and len(indices) == 1 and all(indices):
        return [list(indices)] * len(views)
    of = [f" of {len(view.bands)}" * (len(counts) > 1) for view in views]
    return [[f"band {place + 1}{own}" for place in range(len(view.bands))] for view, own in zip(views, of)]
