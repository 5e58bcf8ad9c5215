"""STAC items saved as JSON: one item, a list of them, or the collection that a search returns."""

from __future__ import annotations

import json
import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from ...core.addresses import is_address, without_secrets
from ...core.engine.calendar import parse_day
from ...core.errors import ScanMendError
from ..catalog import DATA, QUALITY, Row
from ..source import files_in, short_name
from . import sentinel2
from .names import are_flags, common_name, extra_in, layer_in, provider_of, rank
from .provider import Provider

ENDINGS = (".json", ".geojson")
ORIGIN = "the STAC items"
_NUMBERS = ("scale", "offset", "nodata")
_PICTURES = {"thumbnail", "overview", "visual", "metadata"}
_RASTER = re.compile(r"tiff|jp2|\.(tiff?|vrt)$", re.IGNORECASE)
Json = Mapping[str, Any]


def rows_in_folder(folder: str, wanted: str | None) -> list[Row]:
    """Of the items in and below it."""
    return [row for name in files_in(folder, deep=True) for row in rows_in(str(Path(folder, name)), wanted)]


def rows_in(path: str, wanted: str | None) -> list[Row]:
    """None at all if it is no STAC file. `wanted` names assets, with commas between them."""
    if not (path.lower().endswith(ENDINGS) and Path(path).is_file()):
        return []
    try:
        found = json.loads(Path(path).read_bytes())
        items = found if isinstance(found, list) else found.get("features", [found])
        items = [item for item in items if "assets" in item and "properties" in item]
    except (ValueError, AttributeError, TypeError):
        return []
    try:
        return [row for item in items for row in _rows_of(item, path, wanted)]
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ScanMendError(
            f"{path} holds an item that does not follow STAC ({error}); save the search again."
        ) from None


def _rows_of(item: Json, path: str, wanted: str | None) -> Iterator[Row]:
    about, name = item["properties"], re.sub(r"[^\w.+-]", "_", str(item["id"]))
    day = parse_day(about.get("datetime") or about.get("start_datetime") or "")
    assets = {key: asset for key, asset in item["assets"].items() if _is_raster(key, asset)}
    layers = {key: layer_in(key) or layer_in(short_name(asset["href"])) for key, asset in assets.items()}
    provider = provider_of(name, str(about.get("platform", "")))
    measured = [key for key in assets if not (layers[key] or are_flags(key))]
    quantities = {key: _quantity(key, assets[key], provider) for key in measured}
    for key in _chosen(assets, quantities, wanted, name):
        about_band = _described(assets[key])
        numbers: dict[str, Any] = {
            each: float(about_band[each]) for each in _NUMBERS if about_band.get(each) is not None
        }
        if numbers.keys().isdisjoint({"scale", "offset"}) and common_name(quantities[key], None):
            numbers |= sentinel2.scaling_of_baseline(str(about.get("s2:processing_baseline", "")))
        row = Row(_address(assets[key], item, path), day=day, role=DATA, origin=ORIGIN, **numbers)
        quantity = key if quantities[key] == "rededge" else quantities[key]  # three bands share that name
        yield replace(row, quantity=quantity, image=name) if len(_bands(assets[key])) <= 1 else row
    masks = {key: layer.mask_types for key, layer in layers.items() if layer}
    if masks:
        key = min(masks, key=lambda each: rank(masks[each]))
        mask_type = masks[key][0] if len(masks[key]) == 1 else ""
        yield Row(
            _address(assets[key], item, path), day=day, role=QUALITY, mask_type=mask_type, image=name, origin=ORIGIN
        )


def _quantity(key: str, asset: Json, provider: Provider | None) -> str:
    stated = _described(asset).get("common_name") or ""
    return common_name(stated, None) or stated or common_name(key, provider) or key


def _is_raster(key: str, asset: Json) -> bool:
    is_picture = key in _PICTURES or _PICTURES & set(asset.get("roles", ()))
    is_raster = _RASTER.search(asset.get("type", "")) or _RASTER.search(without_secrets(asset["href"]))
    return bool(is_raster and not is_picture and not key.endswith("-jp2"))  # Earth Search has each band twice


def _bands(asset: Json) -> list[Json]:
    return asset.get("bands") or asset.get("eo:bands") or asset.get("raster:bands") or []


def _described(asset: Json) -> dict[str, Any]:
    """STAC 1.0 keeps a band's facts in the extensions' lists, and 1.1 in the asset or its band, with prefixes."""
    places = [asset, *(band for key in ("bands", "eo:bands", "raster:bands") for band in asset.get(key, ())[:1])]
    return {key.rpartition(":")[2]: value for place in places for key, value in place.items()}


def _chosen(assets: Mapping[str, Json], quantities: Mapping[str, str], wanted: str | None, name: str) -> list[str]:
    """By default the spectral bands of the red one's pixel size, or else all that is measured."""
    if wanted:
        known = {each.lower(): key for key, quantity in quantities.items() for each in (quantity, key)}
        if not all(each.strip().lower() in known for each in wanted.split(",")):
            raise ScanMendError(f"The item {name} has no asset {wanted!r}; choose among {', '.join(quantities)}.")
        return [known[each.strip().lower()] for each in wanted.split(",")]

    def size(key: str) -> Any:
        about = _described(assets[key])
        return about.get("shape") or about.get("spatial_resolution") or about.get("gsd")

    spectral = [key for key, quantity in quantities.items() if common_name(quantity, None)]
    keys = spectral or [key for key in quantities if not extra_in(key)]
    leader = next((key for key in keys if quantities[key] == "red"), keys[0] if keys else "")
    return [key for key in keys if size(key) == size(leader)]


def _address(asset: Json, item: Json, path: str) -> str:
    """A relative one counts from the saved file if it is there, and else from where the item was."""
    href = asset["href"].removeprefix("file://")
    if not is_address(href):
        local = posixpath.normpath(posixpath.join(Path(path).parent.as_posix(), href))
        home = next((link["href"] for link in item.get("links", ()) if link.get("rel") == "self"), "")
        if Path(local).exists() or not is_address(home):
            return local
        href = urljoin(home, href)
    # GDAL would download a plain address whole.
    return re.sub("^s3://", "/vsis3/", re.sub("^gs://", "/vsigs/", re.sub("^(?=https?://)", "/vsicurl/", href)))
