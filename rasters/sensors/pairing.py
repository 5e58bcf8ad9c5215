"""The one rule that gives each mask to its image, for every front end."""

from __future__ import annotations

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...core.addresses import is_address, without_secrets
from ..source import BandFiles, file_in, files_in, folder_of, gdal_path, product_title, short_name
from .dates import days_in_paths
from .folders import RASTER_ENDINGS, in_mask_folder, is_layer
from .names import band_in, extra_in, index_in, is_mask_folder, layer_in

_NOT_NAMED, _BEGINS_ALIKE, _SAME_SCENE, _INSIDE = range(4)  # how closely a mask is named after an image


@dataclass(frozen=True)
class Named:
    """An image or a mask, with the whole days that it shows."""

    source: str
    days: Collection[float] = ()

    @cached_property
    def path(self) -> str:
        path = file_in(without_secrets(self.source)).replace("\\", "/")
        return posixpath.normpath(re.sub(r"^/vsi(zip|tar)/", "", path))

    @cached_property
    def title(self) -> str:
        return product_title(posixpath.basename(self.path))

    @cached_property
    def words(self) -> set[str]:
        return set(re.split(r"[\W_]+", f"{self.title} {short_name(self.source)}".lower()))

    def as_image(self) -> dict[Hashable, int]:
        """The keys by which a mask may name it."""
        folder, band = posixpath.dirname(self.path), band_in(self.title)
        cuts = [match.start() for match in re.finditer(r"[\W_]", self.title)]
        keys: dict[Hashable, int] = {self.title[:cut]: _BEGINS_ALIKE for cut in cuts if cut}
        keys.update(dict.fromkeys(self.days, _NOT_NAMED))
        keys[self.title] = _SAME_SCENE
        if band:  # a bare SCL.tif belongs to a bare B04.tif, and not to whatever else shares the folder
            keys[band.scene or ("in", folder)] = _SAME_SCENE
        elif index_in(self.title) == self.title.lower():
            keys["in", folder] = _SAME_SCENE
        is_metadata = self.title.startswith(("MTD_", "manifest"))
        return keys | {("in", folder if is_metadata else self.path): _INSIDE}

    def as_mask(self) -> list[Hashable]:
        part = layer_in(self.title) or extra_in(self.title)
        names = [part.scene, part.before[:-1]] if part else []
        parts = self.path.split("/")
        return [
            *filter(None, names),
            self.title,
            *(("in", "/".join(parts[:end]) or ".") for end in range(len(parts) + 1)),
        ]


def named(sources: Sequence[str]) -> list[Named]:
    """With the days that the names tell."""
    days = days_in_paths(sources) if sources else []
    return [Named(source, () if day is None else (day,)) for source, day in zip(sources, days)]


def pair(images: Sequence[Named], masks: Sequence[Named]) -> list[list[int]]:
    """The masks of each image. A mask goes to an image of its date or of its name, and never to one of another date.

    Of several such images it takes those whose names are closest to its own.
    """
    by_key: dict[Hashable, dict[int, int]] = defaultdict(dict)
    for index, image in enumerate(images):
        for key, closeness in image.as_image().items():
            by_key[key][index] = closeness
    paired: list[list[int]] = [[] for _ in images]
    for number, mask in enumerate(masks):
        scores: dict[int, tuple[int, ...]] = {}
        for key in (*mask.days, *mask.as_mask()):
            for index, closeness in by_key.get(key, {}).items():
                image = images[index]
                if not (mask.days and image.days) or not set(mask.days).isdisjoint(image.days):
                    nearness = len(posixpath.commonprefix([image.path.split("/")[:-1], mask.path.split("/")[:-1]]))
                    scores[index] = max(scores.get(index, ()), (closeness, nearness, len(image.words & mask.words)))
        best = max(scores.values(), default=None)
        for index in (index for index, score in scores.items() if score == best):
            paired[index].append(number)
    return paired


def masks_near(sources: Sequence[str]) -> list[str]:
    """The cloud masks of these images in their folders, or in folders of masks there.

    The other rasters there compete for them, so that no image takes its neighbour's.
    """
    by_folder: dict[str, list[str]] = defaultdict(list)
    for source in sources:
        for file in source.files.values() if isinstance(source, BandFiles) else [source]:
            if not is_address(file) and file_in(file) == file:
                by_folder[folder_of(gdal_path(file))].append(gdal_path(file))
    found: list[str] = []
    for folder, own in by_folder.items():
        listed = _rasters_in(folder)
        own_names = {posixpath.basename(each.replace("\\", "/")) for each in own}
        others = [each for each in listed if posixpath.basename(each) not in own_names or folder_of(each) != folder]
        masks = [each for each in others if layer_in(short_name(each)) or folder_of(each) != folder]
        rivals = [each for each in others if not is_layer(each)]
        paired = pair(named([*own, *rivals]), named(masks)) if masks else []
        found += [masks[number] for numbers in paired[: len(own)] for number in numbers]
    return list(dict.fromkeys(found))


def _rasters_in(folder: str) -> list[str]:
    paths = [posixpath.join(folder, name) for name in files_in(folder)]
    below = [
        posixpath.join(each, name)
        for each in paths
        if is_mask_folder(posixpath.basename(each))
        for name in files_in(each)
    ]
    below = [each for each in below if is_cloud_mask(each)]
    return [each for each in (*paths, *below) if re.search(f"(?i){RASTER_ENDINGS}$", each)]


def is_cloud_mask(path: str) -> bool:
    """As against the other layers of a product."""
    name = short_name(path)
    extra = extra_in(name)
    return bool(layer_in(name) or (extra.label.lower() == "mask" if extra else in_mask_folder(path)))


def is_named_after(mask: str, image: str) -> bool:
    return not Named(image).as_image().keys().isdisjoint(Named(mask).as_mask())


def masks_by_name(images: Sequence[str], masks: Sequence[str]) -> list[int | None]:
    """For each image which of the masks is its own, if just one is."""
    return [own[0] if len(own) == 1 else None for own in pair(named(images), named(masks))]
