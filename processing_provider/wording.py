"""Plain words for the forms. An option that is not listed keeps the label that it was declared with."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..operations import Operation, Option
from ..operations.repair import REPAIR, options_for

_LABELS = {  # by option, or by operation.option where its sense differs
    "amount": "Amount of damage",
    "angle": "Tilt in degrees",
    "bands": "Bands (all if none are chosen)",
    "basis": "Saved basis to use",
    "basis_from": "Dates to learn the basis from",
    "block_size": "Block size in pixels (0 chooses)",
    "catalog.input": "Dates: rasters or products",
    "classes": "The values are classes, not measurements",
    "clouds": "Fill the clouds that the product flags",
    "columns": "Bad columns, such as 78-79,131",
    "compare.index": "Two bands for an index, such as NDVI",
    "compare.mask": "Compare only within this mask",
    "crs": "CRS of the control points",
    "damage": "Kind of damage",
    "dark_percent": "Per cent of pixels taken as dark",
    "dates": "Dates, if the files do not tell them",
    "detect": "Also find and repair unmarked damage",
    "detectors": "Bad detectors, such as 1,3-5",
    "direction": "Direction of the scan lines",
    "elevation": "Sun elevation in degrees",
    "evaluate.damage": "Damage to test with",
    "every": "Regular calendar: days between dates, or month",
    "start": "First date of the calendar, such as 2020-01-01",
    "composite": "Median composite, of all dates or of each period",
    "smooth": "Smooth: each pixel's fitted curve",
    "max_gap": "Longest gap in time to fill, in days (0 for any)",
    "curves.input": "Dates: rasters or products",
    "curves.mask": "Cloud masks, one for each date",
    "curves.index": "Index: ndvi, ndwi, ndsi, nbr, evi or two bands (empty for all bands)",
    "fields": "Fields (polygons or points)",
    "label": "Attribute that names each field",
    "exclude": "Area to leave alone",
    "extent": "Work on this extent only",
    "fill_collar": "Also fill the empty margin round the scene",
    "fill_series.input": "Dates: rasters or products",
    "fill_series.mask": "Cloud masks, one for each date",
    "fill_series.output": "Filled series (a folder, for several dates)",
    "fit_window": "Side of the fitting window",
    "forgetting": "How older pixels are forgotten",
    "grow": "Widen the mask by this many pixels",
    "input": "Input raster or product",
    "inspect.mask": "Damage mask",
    "invert_mask": "The mask marks the good pixels",
    "limits": "Lowest and highest possible value, such as 0,1",
    "line_bands": "Bands that have those bad lines",
    "mask": "Mask of pixels to fill (raster or polygons)",
    "destripe.mask": "Mask of pixels to ignore (raster or polygons)",
    "mark": "Polygons to add to the mask",
    "mask_band": "Band of the mask (0 matches band to band)",
    "mask_bits": "Mask bits that mean bad, such as 3,4",
    "mask_type": "Kind of mask",
    "mask_values": "Mask values that mean bad, such as 2,4 or 40-100",
    "match_to": "Detectors to match the others to",
    "max_hole": "Largest hole to fill, in pixels (0 for any)",
    "draw": "Random version of the gaps (0 for the best estimate)",
    "max_distance": "Farthest distance to fill, in pixels",
    "max_shift": "Largest shift to search for, in pixels",
    "measure": "Measure of similarity",
    "metadata": "Metadata file (MTL)",
    "methods": "Methods to try, such as auto,linear",
    "min_shift": "Smallest shift to correct, in pixels",
    "neighbours": "Similar pixels to average",
    "nodata": "More values that mean missing, such as 0,-9999",
    "offsets": "Haze of each band, if known",
    "order": "Order of the polynomial",
    "overlap": "How the tiles meet",
    "partial": "Drop only a stretch of each line",
    "patch": "Side of the patches",
    "period": "Detector period in lines (0 if unknown)",
    "points": "Control points file",
    "predictors": "Bands to predict from",
    "published": "Use Wang's published coefficients for snow",
    "rank": "Number of basis functions (0 chooses)",
    "reference": "Other dates of the same place",
    "reference_band": "Band to align the others with",
    "refit": "Fit again without outliers",
    "report": "Report as JSON",
    "resolution": "Pixel size in map units (0 keeps it)",
    "rounds": "Most rounds of rebuilding the basis",
    "rows": "Bad rows, such as 78-79,131",
    "saturated": "Treat saturated pixels as bad",
    "screen": "Also find clouds that the masks missed",
    "search_block": "Side of the blocks to search in",
    "seed": "Random seed",
    "separate": "Predict lost bands one by one",
    "simulate.bands": "Bands to damage",
    "simulate.mask": "Mask of the damage",
    "also": "Suspected damage to mend too",
    "skip": "Kinds of damage to leave alone",
    "smoothing": "How fast stripes may change along their length",
    "stack": "More files to add as bands",
    "subdataset": "Variable or resolution to read from the file",
    "target": "Sun elevation to normalise to",
    "template": "Band to follow",
    "threads": "Processor threads (0 uses all)",
    "tile": "Side of the tiles",
    "training": "Intact raster to learn from",
    "uncertainty": "Standard error",
    "undeclared": "Write lost pixels as 0, with no nodata value",
    "unmark": "Polygons to take out of the mask",
    "weighted": "Give more similar pixels more weight",
    "whole_dates": "Also estimate dates with nothing clear",
    "window": "Side of the window",
}
_METHODS = {  # the part before any bracket or colon also names the method's own options
    "auto": "Automatic (recommended)",
    "regression": "Tile regression (Gladkova)",
    "haindl": "Line prediction (Haindl)",
    "spectral": "Spectral inpainting (Bouali)",
    "kl": "Karhunen–Loève (Protasov)",
    "linear": "Linear interpolation",
    "copy": "Copy the nearest line",
    "six-neighbours": "Mean of six neighbours",
    "template": "Template band: rescaled",
    "template-adjusted": "Template band: adjusted",
    "template-quadratic": "Template band: quadratic",
    "global-cubic": "Cubic fit: whole scene",
    "local-cubic": "Cubic fit: local",
    "gdal": "Inverse distance (GDAL)",
    "histogram": "Histogram matching",
    "moment": "Moment matching",
    "variational": "Variational (for stripes that vary)",
}
_CHOICES = {
    "basis_from": {"all": "All dates", "clear": "Only dates without cloud"},
    "damage": {
        "own": "The raster's own damage",
        "aqua-band6": "Dead detectors of Aqua MODIS band 6",
        "slc-off": "Landsat 7 gaps (SLC-off)",
        "pixels": "Scattered lost pixels",
    },
    "direction": {"auto": "Find it", "rows": "Along rows", "columns": "Along columns"},
    "forgetting": {"directional": "A factor for each direction", "exponential": "One constant factor"},
    "mask_type": {
        "auto": "Recognise it by its name",
        "plain": "Plain: all but 0 is bad",
        "qa-pixel": "Landsat Collection 2 QA_PIXEL",
        "bqa": "Landsat Collection 1 BQA",
        "pixel-qa": "Landsat Collection 1 pixel_qa",
        "scl": "Sentinel-2 scene classification (SCL)",
        "msk-classi": "Sentinel-2 Level 1C cloud mask",
        "fmask": "Fmask classes",
        "hls": "HLS Fmask bits",
        "python-fmask": "python-fmask or Digital Earth Australia classes",
        "qa60": "Sentinel-2 QA60",
        "probability": "Cloud probability",
        "udm2": "Planet UDM2",
        "maja": "MAJA cloud mask (CLM)",
        "force": "FORCE QAI",
        "mod09": "MOD09 state flags",
        "mod11": "MOD11 QC",
        "mod13": "MOD13 pixel reliability",
        "viirs-qf1": "VNP09 QF1",
        "viirs-qf2": "VNP09 QF2",
    },
    "measure": {"edm": "Euclidean distance", "sam": "Spectral angle", "sidm": "Spectral information divergence"},
    "method": _METHODS,
    "overlap": {"blended": "Overlapping and blended", "disjoint": "Side by side, as published"},
    "also": {"slc-off": "Landsat 7 gaps (SLC-off)"},
    "skip": {"slc-off": "Landsat 7 gaps (SLC-off)"},
    "resampling": {"nearest": "Nearest pixel (keeps the values)"},
}


def label_of(option: Option, operation: str = "") -> str:
    return _LABELS.get(f"{operation}.{option.name}") or _LABELS.get(option.name, option.label)


def choice_labels(option: Option) -> list[str]:
    listed = _CHOICES.get(option.name, {})
    return [listed.get(choice) or choice.replace("-", " ").capitalize() for choice in option.choices]


def help_of(option: Option) -> str:
    """The option's help, calling choices and methods what the form calls them."""
    names = dict(zip(option.choices, choice_labels(option))) if option.choices else {}
    text = re.sub(r"[\w-]+(?=:|, [\w-]+:)", lambda match: names.get(match[0], match[0]), option.help)
    if methods := _methods_in_help(option):
        return f"For {_method_names(methods)}:{text.partition(':')[2]}"
    return text


def method_served(option: Option, operation: Operation) -> str:
    """The name of the methods that alone read this option; nothing if the default method does."""
    if operation.name == "evaluate":  # it takes the settings of repair's methods
        operation = REPAIR
    if "method" not in operation.options:
        return ""
    method = operation.options["method"]
    if operation.name.startswith("repair"):
        users: Sequence[str] = [each for each in method.choices if option.name in options_for(each)]
    else:
        users = _methods_in_help(option)
    return "" if method.default in users else _method_names(users)


def _methods_in_help(option: Option) -> list[str]:
    """Those that a help text such as 'For histogram and moment: …' begins with."""
    match = re.match(r"For ([\w, -]+):", option.help)
    names = re.split(r", | and ", match[1]) if match else []
    return names if all(name in _METHODS for name in names) else []


def _method_names(methods: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(re.split(r" \(|:", _METHODS.get(each, each))[0] for each in methods))
