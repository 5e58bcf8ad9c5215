"""The repair methods on offer: those of the core, and GDAL's."""

from __future__ import annotations

from ...core.engine.estimating import DistanceOptions, Estimate, Estimator, Method, Problem
from ...core.engine.scene import Block
from ...core.engine.windows import Window
from ...core.methods import METHODS as CORE_METHODS
from ...rasters.fill_nodata import fill_nodata


class _GdalFill(Estimator):
    def __init__(self, problem: Problem, options: DistanceOptions) -> None:
        super().__init__(problem, options)
        self.halo = options.max_distance

    def estimate(self, block: Block, area: Window) -> Estimate:
        estimate, values = Estimate.blank(block.crop(area)), block.floats()
        for band in self.damaged_bands(block, area):
            estimate.values[band] = fill_nodata(values[band], self.halo)[area.within(block.window)]
        return estimate


_GDAL = Method("gdal", "GDAL's FillNodata: an inverse-distance mean.", DistanceOptions, _GdalFill, "classic")
_BEFORE_GDAL = 13  # Processing stores a method by its position, so methods added to the core go after this one
_CORE = list(CORE_METHODS.values())
METHODS = {method.name: method for method in (*_CORE[:_BEFORE_GDAL], _GDAL, *_CORE[_BEFORE_GDAL:])}
