"""The classes in the mask of a raster, or in all the masks of a series."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...core.clouds.quality_layers import PLAIN
from ...core.engine.jobs import Job
from ..plumbing.reading.mask_description import MaskDescription, PresentClass, describe_mask, describe_quality

_MOST_DATES = 8  # spread over a series, they show its classes, and take about a second


def describe_masks(sources: Sequence[str], values: Mapping[str, Any], job: Job) -> MaskDescription | None:
    """`sources` are masks, or with the clouds option the inputs that have them. Shares are means over the dates."""
    if values.get("clouds"):
        described = describe_quality(sources, values.get("subdataset"), _MOST_DATES, job)
    else:
        reading = {name: values[name] for name in ("mask_band", "mask_type") if name in values}
        described = []
        for source in sources[:: math.ceil(len(sources) / _MOST_DATES)]:
            job.check()
            described.append(describe_mask(source, **reading))
    telling = [each for each in described if each.type != PLAIN.name] or described  # a clear date's layer looks plain
    if len({each.title for each in telling}) != 1:
        return None  # one list of ticks cannot serve layers of different kinds
    classes: dict[float, PresentClass] = {}
    for present in (present for each in telling for present in each.classes):
        earlier = classes[present.code].share if present.code in classes else 0
        classes[present.code] = replace(present, share=earlier + present.share / len(telling))
    return replace(telling[0], classes=tuple(sorted(classes.values(), key=lambda each: not each.bad)))
