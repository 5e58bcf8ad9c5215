"""What the dialog shows. A preview runs the real operation on one area, and reads back the files that it wrote."""

from ...core.engine.jobs import Job
from ...core.engine.options import format_values
from ...rasters.sensors.pairing import is_cloud_mask, masks_by_name
from ..plumbing.reading.browsing import rasters_in
from ..plumbing.reading.mask_description import MaskDescription
from ..plumbing.reporting.curve_figure import fitted_curve
from ..plumbing.reporting.summaries import band_title
from ..plumbing.selecting import SWITCHES
from ..plumbing.series.field_curves import Curves
from ..repair import options_for
from .area import MARGIN
from .curves import curve_choices, curve_of, export_curve, field_errors
from .facts import Facts, examine, overview, suggested_task
from .kept_run import KeptRun
from .listing import Listing, list_series, save_table
from .mask_classes import describe_masks
from .measures import (
    Means,
    detector_means,
    difference,
    ground_range,
    harm,
    line_means,
    normalised_difference,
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
    "Curves",
    "Facts",
    "Frame",
    "KeptRun",
    "Layout",
    "Listing",
    "MaskDescription",
    "Means",
    "Preview",
    "Request",
    "accuracy",
    "band_title",
    "compute_preview",
    "curve_choices",
    "curve_of",
    "describe_masks",
    "details",
    "detector_means",
    "difference",
    "examine",
    "export_curve",
    "field_errors",
    "findings_in",
    "fitted_curve",
    "format_values",
    "gives_uncertainty",
    "ground_range",
    "harm",
    "is_cloud_mask",
    "line_means",
    "list_series",
    "masks_by_name",
    "normalised_difference",
    "number",
    "options_for",
    "outcome",
    "overview",
    "rasters_in",
    "relief_shading",
    "save_table",
    "steepness",
    "stripes_in",
    "suggested_task",
    "value_range",
]


def compute_preview(request: Request, job: Job, show: Show) -> None:
    """Calls `show` with the input at once, and again as each stage ends. To ask for evaluate is to ask for a trial."""
    special = {"fill_series": preview_series, "evaluate": preview_trial}
    special.get(request.operation, preview_raster)(request, job, show)
