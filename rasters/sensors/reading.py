"""From what the user names to the catalog. All is guessed from the files, and what is stated then overrides it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...core.engine.calendar import given_days
from ...core.errors import ScanMendError, listing
from ..catalog import DATA, DATES_OPTION, IGNORE, QUALITY, Catalog, Image, Row
from ..raster import Raster
from ..source import BandFiles, file_name, short_name
from . import stac
from .bands import files_of_bands, guessed_rows, overridden, with_rows_applied
from .dates import find_dates
from .folders import (
    Contents,
    gather,
    holds_only_items,
    is_layer,
    is_product_name,
    likeness_to_a_mask,
    may_be_data,
    with_bands_joined,
)
from .layers import with_masks
from .pairing import named, pair
from .quantities import are_parts_of_one_stack, quantities_of

Opener = Callable[[str, "str | None"], Raster]  # from a source and its subdataset
Stated = dict[str, list[Row]]  # by file


def read_catalog(inputs: Sequence[str | Row], subdataset: str | None, dates: str | None, opener: Opener) -> Catalog:
    """`inputs` are files, folders, products, STAC items, and the rows of tables."""
    catalog = Catalog()
    found, stated = _contents(inputs, subdataset)
    for left_out, why in ((found.strays, "not a date of the series"), (found.copies, "also there unpacked")):
        catalog.unused += [Row(path, role=IGNORE) for path in left_out]
        if left_out:
            catalog.warnings.append(f"Left out, as {why}: {listing([Path(path).name for path in left_out])}.")
    catalog.unused += [row for rows in stated.values() if _roles(rows) == {IGNORE} for row in rows]
    if not found.data:
        raise ScanMendError("No row of the table is data; write data under role for each date.")

    opened = _opened(_joined(found.data, stated, inputs), stated, subdataset, opener, catalog)
    dating = find_dates([source for source, _ in opened], [raster.profile for _, raster in opened])
    images = [
        Image(source, raster, guessed_rows(source, raster, days)) for (source, raster), days in zip(opened, dating.days)
    ]
    images = [overridden(image, stated) for image in images]
    images = _with_quantities(_with_dates(images, dates) if dates else images)
    layers = [row for path in found.layers for row in stated.get(path) or [Row(path)]]
    is_told = any(row.role for rows in stated.values() for row in rows)
    catalog.images, unused = with_masks(
        [with_rows_applied(image, catalog) for image in images], layers, search=not is_told
    )
    catalog.unused += unused
    if doubtful := [file_name(row.file) for row in unused if row.file not in stated and may_be_data(row.file)]:
        catalog.warnings.append(
            f"Left out, as named like flags: {listing(doubtful)}; if they are data, say so in a catalog table."
        )

    days = {image.rows[band].day for image in catalog.images for band in image.bands(DATA)}
    told = next((row.origin for rows in stated.values() for row in rows if row.day is not None), None)
    told = DATES_OPTION if dates else "the catalog" if told not in (None, stac.ORIGIN) else told
    if None not in days and len(days) > 1:
        catalog.dates_from = told or dating.origin
    elif told and None in days:
        undated = next(row for image in catalog.images for row in image.rows if row.role == DATA and row.day is None)
        catalog.date_doubt = f"{short_name(undated.file)} has no date"
    else:
        catalog.date_doubt = dating.doubt
    return catalog


def image_of(raster: Raster, *, search: bool = False) -> Image:
    """For a raster that is open already. With `search`, it gets the masks that lie near it."""
    (days,) = find_dates([raster.name], [raster.profile]).days
    image = Image(raster.name, raster, guessed_rows(raster.name, raster, days))
    return with_masks(_with_quantities([image]), [], search=search)[0][0]


def _with_quantities(images: Sequence[Image]) -> list[Image]:
    def completed(image: Image, guesses: dict[int, str]) -> Image:
        rows = [replace(row, quantity=row.quantity or guesses.get(band, "")) for band, row in enumerate(image.rows)]
        return replace(image, rows=rows)

    return list(map(completed, images, quantities_of(images)))


def _with_dates(images: Sequence[Image], dates: str) -> list[Image]:
    """One for each image, unless they are a stack or its parts."""
    if len(images) == 1 or are_parts_of_one_stack(images):
        days = [_days_of_stack(image, dates) for image in images]
    else:
        days = [[day] * len(image.rows) for image, day in zip(images, given_days(dates, len(images)))]
    return [
        replace(image, rows=[replace(row, day=day, origin=DATES_OPTION) for row, day in zip(image.rows, own)])
        for image, own in zip(images, days)
    ]


def _days_of_stack(image: Image, dates: str) -> list[float]:
    """`dates` has one for each band, or for each round of its quantities."""
    (undated,) = _with_quantities([image])
    views = undated.views()
    rounds = list(dict.fromkeys(views[band] for band in undated.bands(DATA)))
    given = given_days(dates, len(rounds), len(views))
    by_round = dict(zip(rounds, given))
    return given if len(given) == len(views) else [by_round.get(view, given[0]) for view in views]


def _roles(rows: Sequence[Row]) -> set[str]:
    return {row.role for row in rows}


def _contents(inputs: Sequence[str | Row], subdataset: str | None) -> tuple[Contents, Stated]:
    expanded: list[str | Row] = []
    for given in inputs:
        assets = [] if isinstance(given, Row) else _assets_in(given, subdataset)
        expanded += assets if assets else [given]
    paths = [each for each in expanded if not isinstance(each, Row)]
    found = gather(paths)
    stated: Stated = defaultdict(list)
    table = [each for each in expanded if isinstance(each, Row)]
    listed = {row.file for row in table}
    for row in table:
        inner = gather([row.file]) if Path(row.file).is_dir() and row.role != IGNORE else Contents([row.file])
        for path in (*inner.data, *inner.layers):
            if path != row.file and path in listed:  # a file's own row holds, and not its folder's
                continue
            stated[path].append(replace(row, file=path, role=row.role or (QUALITY if row.mask_type else "")))
    for path, rows in stated.items():
        roles = _roles(rows) - {IGNORE}
        if roles == {QUALITY}:
            found.layers.append(path)
        elif roles:
            (found.layers if roles == {""} and is_layer(path) else found.data).append(path)
    _reclaim(found, stated, paths)
    return found, dict(stated)


def _assets_in(path: str, subdataset: str | None) -> list[Row]:
    """Those of a STAC file, or of a folder with items and no rasters."""
    if holds_only_items(path):
        return stac.rows_in_folder(path, subdataset)
    return stac.rows_in(path, subdataset)


def _reclaim(found: Contents, stated: Stated, paths: Sequence[str]) -> None:
    """Files that are only named like layers are data, if none of them belongs to other data.

    Those least like masks go first, since the others may be their masks.
    """
    guessed = [path for path in found.layers if QUALITY not in _roles(stated.get(path, ()))]
    order = {path: place for place, path in enumerate(paths)}
    while guessed and not any(pair(named(found.data), named(guessed))):
        least = min(map(likeness_to_a_mask, guessed))
        reclaimed = [path for path in guessed if likeness_to_a_mask(path) == least]
        found.data = sorted([*found.data, *reclaimed], key=lambda path: order.get(path, len(order)))
        found.layers = [path for path in found.layers if path not in reclaimed]
        guessed = [path for path in guessed if path not in reclaimed]
    if not found.data and not stated:  # opening the first will say what is wrong with it
        found.data, found.strays, found.copies = list(paths), [], []


def _joined(files: Sequence[str], stated: Stated, inputs: Sequence[str | Row]) -> list[str]:
    first = {path: rows[0] for path, rows in stated.items()}
    images: dict[str, dict[str, str]] = defaultdict(dict)
    for path in files:
        if path in first and (name := first[path].image):
            images[name][first[path].quantity or short_name(path)] = path
    together = {path: BandFiles.of(name, own, literal=True) for name, own in images.items() for path in own.values()}
    loose = with_bands_joined(
        [path for path in files if path not in together], lambda path: path in first and first[path].day
    )
    sources: list[str] = list(dict.fromkeys(together.values()))
    for source in loose:
        members = list(source.files.values()) if isinstance(source, BandFiles) else []
        quantities = Counter(first[path].quantity for path in members if path in first and first[path].quantity)
        # ndvi_band1, ndvi_band2 and so on are the dates of a stack that was split.
        is_split = len(loose) == 1 and len(inputs) > 1 and not is_product_name(source) and len(quantities) < 2
        sources += (
            [path for path in files if path in members]
            if members and (is_split or max(quantities.values(), default=0) > 1)
            else [source]
        )
    return sources


def _opened(
    sources: Sequence[str], stated: Stated, subdataset: str | None, opener: Opener, catalog: Catalog
) -> list[tuple[str, Raster]]:
    opened, waiting = [], list(sources)
    for source in waiting:
        rows = stated.get(source, [])
        variables = dict.fromkeys(
            row.band.rstrip("0123456789").strip() if " " in row.band else row.band for row in rows
        )
        raster = None
        if "" in variables and len(variables) > 1:  # the whole file, and more about some of its variables
            with suppress(ScanMendError):
                variables = dict.fromkeys([*opener(source, subdataset).variables, *variables])
        if (names := [each for each in variables if each and not each.isdecimal()]) and not subdataset:
            with suppress(ScanMendError):  # they may be the names of plain bands
                raster = opener(source, ",".join(names))
        is_asset = any(row.origin == stac.ORIGIN for row in rows) or getattr(source, "literal", False)
        raster = raster or opener(source, None if is_asset else subdataset)
        opened.append((source, raster))
        if isinstance(source, BandFiles):  # a product takes only the bands of one pixel size
            taken = files_of_bands(source, raster)
            for path in (path for path in source.files.values() if path not in taken):
                if DATA in _roles(stated.get(path, ())):
                    waiting.append(path)
                else:
                    catalog.unused.append(Row(path, role=IGNORE))
    return opened
