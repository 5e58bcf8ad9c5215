"""Damages a clean raster on purpose and mends it, so that the true error is known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.assessment.simulation import LOSSES
from ...core.engine.jobs import Job
from ...core.engine.options import declared
from ..evaluate import EVALUATE
from ..plumbing.reading.inputs import InputOptions
from ..simulate import SIMULATE
from .area import USUAL_SIDE
from .frames import scratch_folder
from .records import Request, Show
from .single import read_input, require_data_in, run_on


def preview_trial(request: Request, job: Job, show: Show) -> None:
    """The request has simulate's options, and may name a repair method.

    Lost pixels are repaired, and then all methods are ranked. Any other damage is left for restore to find.
    """
    values = dict(request.values)
    method = values.pop("method", "auto")
    reading = {name: value for name, value in values.items() if name in declared(InputOptions)}
    clean = read_input(Request("restore", reading, request.visible), job, USUAL_SIDE)
    show(clean)
    require_data_in(clean)
    with scratch_folder() as folder:
        damaged = str(folder / "damaged.tif")
        damage = SIMULATE.run({**values, **clean.extent_option, "output": damaged}, job.part(0, 0.05))["damage"]
        harmed = read_input(Request("restore", {"input": damaged}), job).frames[0]
        trial = replace(clean, frames=[replace(harmed, truth=clean.frames[0].before)])
        show(trial)
        if damage not in LOSSES:
            show(run_on(trial, "restore", {"input": damaged}, folder, job.part(0.05, 1)))
            return
        trial = run_on(trial, "repair", {"input": damaged, "method": method}, folder, job.part(0.05, 0.3))
    show(trial)
    shared = {name: value for name, value in values.items() if name in EVALUATE.options}
    ranking = EVALUATE.run({**shared, **clean.extent_option, "damage": damage}, job.part(0.3, 1))["methods"]
    show(replace(trial, ranking=ranking))


def true_error(image: np.ndarray, truth: np.ndarray, where: np.ndarray) -> float | None:
    """The RMSE over those pixels of `where` that both have."""
    errors = (image - truth)[where].astype(float)
    errors = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(errors**2))) if errors.size else None
