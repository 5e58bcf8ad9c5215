"""Gives each image the rows of its quality layers in other files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from ..catalog import DATA, DATES_OPTION, IGNORE, QUALITY, Image, Row
from ..source import short_name
from .dates import days_in_paths
from .names import layer_in, rank, words
from .pairing import Named, is_cloud_mask, masks_near, pair
from .pairing import named as by_names
from .sentinel2 import cloud_file_of_band


def with_masks(images: Sequence[Image], layers: Sequence[Row], *, search: bool) -> tuple[list[Image], list[Row]]:
    """The images, and the `layers` that none of them uses. With `search`, those in or near the images count too."""
    own = [_own_layers(image) if search else [] for image in images]
    lacking = [image.source for image, rows in zip(images, own) if search and not (rows or image.has_quality)]
    taken = {os.path.normpath(row.file) for row in (*layers, *(row for image in images for row in image.rows))}
    layers = [*layers, *(Row(path) for path in masks_near(lacking) if os.path.normpath(path) not in taken)]
    masks = [row for row in layers if row.role == QUALITY or (not row.role and is_cloud_mask(row.file))]
    paired = masks_of(images, masks)
    chosen = [_chosen(image, [*rows, *more]) for image, rows, more in zip(images, own, paired)]
    used = {(row.file, row.band) for rows in chosen for row in rows}
    unused = [replace(row, role=row.role or IGNORE) for row in layers if (row.file, row.band) not in used]
    return [replace(image, rows=_own_rows(image), masks=rows) for image, rows in zip(images, chosen)], unused


def _own_rows(image: Image) -> list[Row]:
    """Quality bands of several names each serve their own quantity, as layers in other files do."""
    rows, names = list(image.rows), _band_names(image)
    layers = {band: layer_in(names[band]) for band in image.bands(QUALITY)}
    labels = {band: layer.label for band, layer in layers.items() if layer}
    if len(set(labels.values())) > 1:
        served = {label: _quantities_served(label, image) for label in set(labels.values())}
        for band, label in labels.items():
            if len(served[label]) == 1 and not rows[band].quantity:
                rows[band] = replace(rows[band], quantity=served[label][0])
    return rows


def _own_layers(image: Image) -> list[Row]:
    paths = image.raster.layers or cloud_file_of_band(image.rows[0].file)
    return [Row(path) for path in paths if layer_in(short_name(path))]


def masks_of(images: Sequence[Image], masks: Sequence[Row]) -> list[list[Row]]:
    """By date and name. Where those say nothing, and there is one mask for each image, by order."""
    if not masks:
        return [[] for _ in images]
    in_names = days_in_paths([row.file for row in masks])
    named = [_named(row.file, [guess if row.day is None else row.day]) for row, guess in zip(masks, in_names)]
    shown = [_named(image.source, [row.day for row in image.rows]) for image in images]
    if images[0].rows[0].origin == DATES_OPTION and len(images) > 1:  # it does not rename the masks
        shown = by_names([image.source for image in images])
    by_image = [[row for row in masks if row.image and row.image == image.rows[0].image] for image in images]
    paired = [own or [masks[each] for each in numbers] for own, numbers in zip(by_image, pair(shown, named))]
    # Some may be named after an image by chance, but none may go to another than the one it names.
    is_told = all(row.role == QUALITY for row in masks) and len(masks) == len(images)
    agrees = all(not own or mask in own for own, mask in zip(paired, masks))
    clashes = any(row.day is not None and one.days and row.day // 1 not in one.days for row, one in zip(masks, shown))
    return [[mask] for mask in masks] if is_told and agrees and not clashes else paired


def _named(source: str, days: Sequence[float | None]) -> Named:
    return Named(source, {day // 1 for day in days if day is not None})


def _chosen(image: Image, masks: Sequence[Row]) -> list[Row]:
    """All that the user calls quality, or else the best kind. Of two such, each serves the quantity of its name."""
    if told := [row for row in masks if row.role]:
        return told
    if image.bands(QUALITY):
        return []
    parts = {row: layer_in(short_name(row.file)) for row in masks}
    types = {row: part.mask_types if part else () for row, part in parts.items()}
    best = min(map(rank, types.values()), default=0)
    kept = {short_name(row.file).upper().replace("_R2", "_R1"): row for row in masks[::-1] if rank(types[row]) == best}
    days, rows = {image.rows[band].day for band in image.bands(DATA)}, []
    for row in list(kept.values())[::-1]:
        mask_type = types[row][0] if len(types[row]) == 1 else ""
        rows.append(
            replace(row, role=QUALITY, mask_type=mask_type, day=next(iter(days)) if len(days) == 1 else row.day)
        )
    return [served for row in rows for served in _serving(row, image, len(rows))]


def _serving(mask: Row, image: Image, layers: int) -> list[Row]:
    """QC_Day masks LST_Day alone. A layer that shares no word with any variable or file masks all."""
    if layers == 1:
        return [mask]
    layer = layer_in(short_name(mask.file))
    own = _quantities_served(layer.label, image) if layer else []
    if not own:
        return [] if mask.mask_type == "mod11" else [mask]
    if not image.raster.variables and set(own) == {row.quantity for row in image.rows}:
        return [mask]
    return [replace(mask, quantity=quantity) for quantity in own]


def _quantities_served(label: str, image: Image) -> list[str]:
    """Those of the bands whose names hold the last word of a layer's label."""
    last_word, names = set(words(label)[-1:]), _band_names(image)
    if len({row.quantity for row in image.rows}) == 1 and not image.raster.variables:
        names = [f"{short_name(image.source)} {name}" for name in names]
    return sorted({image.rows[band].quantity for band in image.bands(DATA) if last_word & set(words(names[band]))})


def _band_names(image: Image) -> list[str]:
    return list(image.raster.variables) or [band.name for band in image.raster.profile.bands]
