"""What the dialog shows. A preview runs the real operation on one area, and reads back the files that it wrote."""

from ...core.engine.jobs import Job
from ...core.engine.options import format_values
from ...rasters.sensors.pairing import is_cloud_mask, masks_by_name
from ..plumbing.reading.mask_description import MaskDescription
from ..plumbing.reporting.summaries import band_title
from ..plumbing.selecting import SWITCHES
from ..repair import options_for
from .area import MARGIN
from .facts import Facts, examine, overview, suggested_task
from .mask_classes import describe_masks
from .measures import (
    History,
    Means,
    detector_means,
    difference,
    ground_range,
    harm,
    history,
    line_means,
    relief_shading,
    steepness,
    value_range,
)
from .records import Frame, Layout, Preview, Request, Show
from .series import preview_series
from .single import gives_uncertainty, preview_raster
from .trial import preview_trial
from .wording import accuracy, details, findings_in, number, outcome, stripes_in

__all__ = [
    "MARGIN",
    "SWITCHES",
    "Facts",
    "Frame",
    "History",
    "Layout",
    "MaskDescription",
    "Means",
    "Preview",
    "Request",
    "accuracy",
    "band_title",
    "compute_preview",
    "describe_masks",
    "details",
    "detector_means",
    "difference",
    "examine",
    "findings_in",
    "format_values",
    "gives_uncertainty",
    "ground_range",
    "harm",
    "history",
    "is_cloud_mask",
    "line_means",
    "masks_by_name",
    "number",
    "options_for",
    "outcome",
    "overview",
    "relief_shading",
    "steepness",
    "stripes_in",
    "suggested_task",
    "value_range",
]


def compute_preview(request: Request, job: Job, show: Show) -> None:
    """Calls `show` with the input at once, and again as each stage ends. To ask for evaluate is to ask for a trial."""
    special = {"fill_series": preview_series, "evaluate": preview_trial}
    special.get(request.operation, preview_raster)(request, job, show)
