"""What the toolbox offers: each operation, and some of them again, set up for one job."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..operations import ALGORITHMS, GROUPS, Job, Kind, Operation, Option, Report
from ..operations.plumbing.reading.mask_description import describe_clouds
from ..operations.preview import examine
from .wording import choice_labels, label_of, method_served

GROUP_IDS = dict(zip(GROUPS, ("mend", "published", "prepare", "assess")))
_LEFT_OUT = ("scheduler",)  # the plugin never imports Dask
_LAST = ("block_size", "threads")  # they never change a result
_TOOL = r"(?<= )(restore|repair|inspect|destripe|fill-series)(?=[ ,]|\.$|\. )"
_ADVICE = re.compile(rf"\b([Uu]se|Run) {_TOOL}")
_NO_CLOUD_MARKED = (
    "No cloud was removed, because nothing marks any: give a quality layer or polygons in the mask option, or tick "
    "the screen option."
)


@dataclass(frozen=True)
class Entry:
    operation: Operation
    basic: str  # the optional inputs outside Advanced, in order
    outcome: str = ""  # follows the source's name in the result's
    same_brightness: bool = True  # whether the source's stretch suits the result
    labels: Mapping[str, str] = field(default_factory=dict)
    required: tuple[str, ...] = ()
    removes_clouds: bool = False  # then the clouds option takes whatever quality layer the input has, if any

    @cached_property
    def options(self) -> dict[str, Option]:
        """The operation's options as the form shows them: ordered, plainly labelled, and basic or advanced."""
        basic = self.basic.split()

        def place(option: Option) -> tuple[Any, ...]:
            rank = basic.index(option.name) if option.name in basic else len(basic)
            return not option.positional, rank, option.name in _LAST, method_served(option, self.operation)

        offered = (each for each in self.operation.options.values() if each.name not in _LEFT_OUT)
        return {each.name: self._shown(each) for each in sorted(offered, key=place)}

    @property
    def input(self) -> Option:
        return next(iter(self.options.values()))

    @property
    def takes_series(self) -> bool:
        return self.input.kind is Kind.RASTERS

    @property
    def writes_table(self) -> bool:
        return "output" in self.options and self.options["output"].extension == "csv"

    def _shown(self, option: Option) -> Option:
        label = self.labels.get(option.name) or label_of(option, self.operation.name)
        if method := method_served(option, self.operation):
            label = f"{method}: {label[0].lower()}{label[1:]}"
        return replace(
            option,
            label=label,
            help=option.help if "method" in self.operation.options else option.help.replace(" (auto only)", ""),
            advanced=not option.positional and option.name not in self.basic.split(),
            positional=option.positional or option.name in self.required,
        )

    def run(self, values: Mapping[str, Any], job: Job) -> Report:
        if not self.removes_clouds:
            return self.operation.run(values, job)
        report = self.operation.run({**values, **_own_clouds(values, job)}, job)
        if not report["found"] and not report["masks"]:
            report["warnings"].append(_NO_CLOUD_MARKED)
        return report

    def in_form_words(self, message: str) -> str:
        """A message that speaks of 'the fill-collar option' or says 'use repair' quotes the label to look for."""

        def titled(match: re.Match[str]) -> str:
            return f"“{ENTRIES[match[0].replace('-', '')].operation.title.partition(' (')[0]}”"

        def quoted(match: re.Match[str]) -> str:
            name = match[2].replace("-", "_")
            option = self.options.get(name) or (ENTRIES["repair"].options.get(name) if advice else None)
            return f"{match[1]} “{re.split(r' [(]|, such', option.label)[0]}” option" if option else match[0]

        def ticked(match: re.Match[str]) -> str:
            also = ENTRIES["restore"].options["also"]
            labels = dict(zip(also.choices, choice_labels(also)))
            return " to " + " and ".join(f"“{labels[kind]}”" for kind in match[1].split(","))

        message = re.sub(r" \(--also ([a-z,-]+)\)", ticked, message)
        advice = _ADVICE.search(message)
        if advice:
            message = message[: advice.start()] + re.sub(_TOOL, titled, message[advice.start() :])
        return re.sub(r"\b([Tt]he) ([a-z-]+) option\b", quoted, message)


def _own_clouds(values: Mapping[str, Any], job: Job) -> dict[str, Any]:
    """The options that read the input's quality layer, which may be its last band, as in the dialog."""
    if values["clouds"] and describe_clouds(values["input"], subdataset=values["subdataset"]):
        return {}
    wanted = values["mask"] == values["input"] if values["mask"] else values["clouds"]
    if wanted and not values["mask_band"] and (last := examine({"input": values["input"]}, job).mask_band):
        return {"clouds": False, "mask": values["input"], "mask_band": last.band}
    return {"clouds": False}


def _automatic_repair(title: str, help: str, tags: str, **defaults: Any) -> Operation:
    """Repair with only the automatic method's options, and defaults that suit one job."""
    repair = ALGORITHMS["repair"]
    offered = {
        name: replace(option, default=defaults.get(name, option.default))
        for name, option in repair.options.items()
        if name != "method" and not method_served(option, repair)
    }
    return replace(repair, title=title, help=help, tags=tuple(tags.split(", ")), offered=offered)


_LANDSAT_7 = _automatic_repair(
    "Fill Landsat 7 gaps (SLC-off)",
    "Fills the wedge-shaped gaps of a Landsat 7 scene taken after May 2003. Give the product as downloaded (its "
    "archive, folder or MTL file) or a layer. Another date of the same place, from any sensor, makes wide gaps much "
    "sharper. Measured pixels and the margin round the scene stay as they are.",
    "landsat, etm+, slc-off, scan line corrector, gap, fill, black stripes, wedges",
    detect=True,  # an export often loses the nodata value
)
_CLOUDS = _automatic_repair(
    "Remove clouds using other dates",
    "Replaces the clouds and shadows of one image with estimates from other dates of the same place, matched to this "
    "date's brightness. Mark them with the product's quality layer, a mask or polygons, unless they are nodata "
    "already. To fill every date of a series, use “Fill clouds in a series”.",
    "cloud, shadow, remove, cloud-free, fmask, qa_pixel, scl, sentinel-2, landsat, mask",
    clouds=True,
)
_VOIDS = _automatic_repair(
    "Fill voids in an elevation model",
    "Fills the nodata holes of an elevation model from the terrain round them. A second model of the same place, "
    "also a coarser one, lends its relief to wide voids. Measured heights and the empty margin stay as they are.",
    "dem, dtm, dsm, elevation, srtm, lidar, void, hole, fill, nodata",
    max_distance=250,  # voids in mountains are often kilometres wide
)

_MARKS = "uncertainty changed html"
ENTRIES = {  # by Processing id
    **{name: Entry(operation, "") for name, operation in ALGORITHMS.items()},
    "restore": Entry(ALGORITHMS["restore"], f"reference mask clouds {_MARKS}", "restored"),
    "inspect": Entry(ALGORITHMS["inspect"], "mask"),
    "destripe": Entry(ALGORITHMS["destripe"], "bands method direction stripes changed html", "destriped"),
    "repair": Entry(ALGORITHMS["repair"], f"reference mask clouds method {_MARKS}", "repaired"),
    "fillseries": Entry(
        ALGORITHMS["fillseries"], f"clouds mask screen whole_dates smooth every composite {_MARKS}", "filled"
    ),
    "simulate": Entry(ALGORITHMS["simulate"], "damage bands amount mask", "damaged"),
    "compare": Entry(ALGORITHMS["compare"], "mask bands index html csv"),
    "evaluate": Entry(ALGORITHMS["evaluate"], "damage amount bands methods repeats reference mask figure html csv"),
    "coregister": Entry(ALGORITHMS["coregister"], "reference_band bands", "aligned"),
    "dehaze": Entry(ALGORITHMS["dehaze"], "bands offsets", "dehazed", same_brightness=False),
    "normalizesun": Entry(ALGORITHMS["normalizesun"], "elevation target", "sun-normalised", same_brightness=False),
    "rectify": Entry(ALGORITHMS["rectify"], "points crs order resampling", "rectified"),
    "curves": Entry(
        ALGORITHMS["curves"],
        "fields label index clouds screen whole_dates smooth figure",
        required=("fields",),
    ),
    "catalog": Entry(ALGORITHMS["catalog"], ""),
    "repairregression": Entry(ALGORITHMS["repairregression"], "bands mask predictors changed html", "repaired"),
    "repairhaindl": Entry(ALGORITHMS["repairhaindl"], "bands mask changed html", "repaired"),
    "repairspectral": Entry(ALGORITHMS["repairspectral"], "bands mask predictors measure changed html", "repaired"),
    "repairkl": Entry(ALGORITHMS["repairkl"], "bands mask changed html", "repaired"),
    "repairclassic": Entry(ALGORITHMS["repairclassic"], "method bands mask changed html", "repaired"),
    "filllandsat7gaps": Entry(
        _LANDSAT_7, f"reference clouds extent {_MARKS}", "gaps filled", labels={"input": "Landsat 7 scene or product"}
    ),
    "removeclouds": Entry(
        _CLOUDS,
        f"reference clouds mask grow screen {_MARKS}",
        "clouds removed",
        labels={
            "input": "Cloudy image or product",
            "clouds": "Use the product's own cloud flags, if it has any",
            "mask": "Cloud mask (raster or polygons)",
        },
        removes_clouds=True,
        required=("reference",),
    ),
    "fillelevationvoids": Entry(
        _VOIDS,
        f"reference max_distance max_hole fill_collar {_MARKS}",
        "voids filled",
        labels={
            "input": "Elevation model",
            "reference": "Other elevation models of the same place",
            "fill_collar": "Also fill voids that open into the empty margin",
        },
    ),
}
