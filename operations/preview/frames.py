"""Reads an operation's input, and the files that it wrote, into frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...core.engine.jobs import Job
from ...core.engine.scene import ArrayScene, Block, Scene, float_type
from ...core.engine.windows import Window
from ...rasters.aligning import RegriddedScene
from ...rasters.profile import Grid, Profile
from ...rasters.raster import NOISY, SATURATED, VALID, Raster
from ..plumbing.workspace import Workspace
from ..plumbing.writing.estimate_output import SCREENED
from .records import Frame, Layout

_RED_GREEN_BLUE = (3, 4, 5)  # GDAL's colour interpretations


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="scanmend-preview-") as name:
        yield Path(name)


def layout_of(profile: Profile, largest: int) -> Layout:
    colours = [band.colour for band in profile.bands]
    natural = tuple(map(colours.index, _RED_GREEN_BLUE)) if set(_RED_GREEN_BLUE) <= set(colours) else ()
    grid = profile.grid
    names = tuple(band.name for band in profile.bands)
    layout = Layout(grid.shape, grid.transform, grid.crs, names, natural, largest, profile.is_palette)
    return replace(layout, units=tuple(band.unit for band in profile.bands))


def physical(raster: Raster, window: Window) -> np.ndarray:
    """The values with their scale and offset applied, and NaN where there is no measurement."""
    pixels = raster.read(window)
    measured = np.isin(pixels.flags, (VALID, NOISY, SATURATED))
    values = np.where(measured, pixels.values, np.nan).astype(float_type(pixels.values.dtype))
    for image, band in zip(values, raster.profile.bands):
        image *= band.scale
        image += band.offset
    return values


def input_frame(raster: Raster, block: Block) -> Frame:
    return Frame(physical(raster, block.window), block.bad, block.outside)


def read_results(files: Mapping[str, str], source: Frame | None, job: Job, grid: Grid | None = None) -> Frame:
    """`source` with what became of it, brought onto `grid` if one is given. A date of a calendar has no source.

    `files` are the paths of the output, of the changed pixels, and perhaps of the uncertainty.
    """
    with Workspace(job) as workspace:
        rasters = {name: workspace.open(path, classes=True) for name, path in files.items()}
        profile, everything = rasters["output"].profile, Window.whole(rasters["output"].shape)
        arrays = {name: physical(raster, everything) for name, raster in rasters.items()}
    if grid:
        for name, array in arrays.items():
            block = regridded(ArrayScene(array), profile.grid, grid)
            arrays[name] = np.where(block.outside, np.nan, block.values)
    after, changed, sigma = arrays["output"], arrays["changed"] > 0, arrays.get("uncertainty")
    scales = tuple(abs(band.scale) for band in profile.bands)
    if sigma is not None:
        sigma *= np.array(scales, np.float32)[:, None, None]
    found = arrays["changed"] == SCREENED
    source = source or Frame(np.where(changed, np.nan, after), changed, np.isnan(after))
    after[np.isnan(source.before) & ~changed] = np.nan  # nodata that only the layer or an option declares
    return replace(source, after=after, changed=changed, sigma=sigma, scales=scales, found_cloud=found)


def regridded(scene: Scene, own: Grid, grid: Grid) -> Block:
    return (scene if own.matches(grid) else RegriddedScene(scene, own, grid)).read(Window.whole(grid.shape))
