"""rectify: put a raster on a map grid with a polynomial through control points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.engine.options import Kind, format_indices, option
from ..core.engine.scene import float_type
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from ..core.geometry.polynomials import Polynomial, coverage, outliers
from ..core.quantity.survey import survey
from ..rasters.extent import Extent
from ..rasters.opening import MOST_PIXELS_A_SIDE
from ..rasters.profile import Grid, Profile, crs_wkt, spatial_reference
from ..rasters.raster import EMPTY, VALID, Pixels, Raster
from ..rasters.warping import Footprint, Warp, paste
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.reading.control_points import ControlPoints, read_points
from .plumbing.reading.inputs import RasterOptions, RasterScene, open_scene
from .plumbing.reporting.summaries import condensed
from .plumbing.workspace import Workspace

_RESAMPLING = ("nearest", "bilinear", "cubic")
_LEAST_COVERAGE = 0.3  # points that enclose less of the raster leave most of it to extrapolation


@dataclass(frozen=True)
class RectifyOptions(RasterOptions):
    points: str | None = option(
        Kind.FILE,
        "Points",
        "A QGIS .points file, or a CSV with column, row, x, y. By default, the raster's own points.",
    )
    order: int = option(Kind.INTEGER, "Order", "The order of the polynomial.", 1, minimum=1, maximum=3)
    resampling: str = option(
        Kind.CHOICE, "Resampling", "Nearest keeps the measured values.", "nearest", choices=_RESAMPLING
    )
    crs: str | None = option(
        Kind.TEXT, "CRS", "The CRS of the points' x and y, such as EPSG:32633, if they do not say."
    )
    resolution: float = option(
        Kind.NUMBER,
        "Resolution",
        "The output's pixel size in map units; 0 keeps the input's.",
        0.0,
        minimum=0,
        advanced=True,
    )


def _control_points(options: RectifyOptions, grid: Grid, workspace: Workspace) -> ControlPoints:
    if not options.points:
        if not grid.gcps:
            raise ScanMendError(
                f"{options.input} has no control points of its own; give a file with the points option."
            )
        table = np.array([point[:5] for point in grid.gcps], float)
        return ControlPoints(table[:, 3:], table[:, :2], grid.gcp_crs)
    workspace.protect(options.points)
    points = read_points(options.points)
    if not points.from_georeferencer:
        return points
    # The Georeferencer shows a raster in its own map coordinates, or with rows running downward from 0.
    readings = [points.pixels * (1, -1), points.pixels]
    if grid.transform:
        matrix = np.reshape(grid.transform, (2, 3))
        readings.insert(0, np.linalg.solve(matrix[:, 1:], (points.pixels - matrix[:, 0]).T).T)
    return replace(points, pixels=max(readings, key=lambda pixels: _inside(pixels, grid).sum()))


def _inside(pixels: np.ndarray, grid: Grid) -> np.ndarray:
    return ((pixels >= -1) & (pixels <= np.add(grid.shape[::-1], 1))).all(axis=1)


def _map_grid(forward: Polynomial, shape: tuple[int, int], resolution: float, crs: str) -> Grid:
    columns, rows = np.meshgrid(np.linspace(0, shape[1], 33), np.linspace(0, shape[0], 33))
    x, y = forward(np.column_stack([columns.ravel(), rows.ravel()])).T.reshape(2, 33, 33)
    (x_down, x_along), (y_down, y_along) = np.gradient(x), np.gradient(y)
    size = resolution or float(
        np.sqrt(np.median(np.abs(x_along * y_down - x_down * y_along)) * 32**2 / (shape[0] * shape[1]))
    )
    if not size or max(np.ptp(x), np.ptp(y)) / size > (MOST_PIXELS_A_SIDE if resolution else 10 * max(shape)):
        raise ScanMendError(
            "The output would be absurdly large; check the points and the resolution, or lower the order."
        )
    height, width = (max(int(np.ceil(np.ptp(each) / size - 1e-3)), 1) for each in (y, x))
    return Grid((height, width), (float(x.min()), size, 0, float(y.max()), 0, -size), crs)


def _doubts(points: ControlPoints, fit: Polynomial, order: int, grid: Grid) -> list[str]:
    doubts = []
    for indices, fault in (
        (outliers(points.places, points.pixels, order), "far from the fit to the others"),
        (np.flatnonzero(~_inside(points.pixels, grid)).tolist(), "outside the raster"),
    ):
        if len(indices) == 1:
            doubts.append(f"Point {indices[0] + 1} is {fault}; check it or leave it out.")
        elif indices:
            doubts.append(f"Points {format_indices(each + 1 for each in indices)} are {fault}; check them.")
    if len(points.pixels) < 2 * fit.terms:
        doubts.append(
            f"{len(points.pixels)} points are too few to show errors at order {order}; use at least {2 * fit.terms}."
        )
    if (share := coverage(points.pixels, grid.shape)) < _LEAST_COVERAGE:
        doubts.append(
            f"The points are badly spread: they enclose {share:.0%} of the raster, and the rest is extrapolated."
        )
    return doubts


def _unwrapped(points: ControlPoints) -> ControlPoints:
    """With longitudes that run on past 180°, if the raster lies across it rather than round most of the globe."""
    longitudes = points.places[:, 0]
    if np.ptp(longitudes) <= 180 or np.ptp(longitudes % 360) >= 180:
        return points
    across = replace(points, places=np.column_stack([longitudes % 360, points.places[:, 1]]))
    return min(points, across, key=_implausibility)


def _implausibility(points: ControlPoints) -> float:
    """The misfit of a linear map in pixels, plus the logarithm of how far its pixels are from square."""
    places, pixels = (each - each.mean(axis=0) for each in (points.places, points.pixels))
    matrix = np.linalg.lstsq(places, pixels, rcond=None)[0]
    return float(np.abs(places @ matrix - pixels).max() + np.log(np.linalg.cond(matrix)))


class _Resampler:
    """Only good pixels are interpolated, and only onto good pixels. The others carry their codes along."""

    def __init__(self, raster: Raster, warp: Warp, resampling: str) -> None:
        self._raster, self._warp, self._resampling = raster, warp, resampling
        self._blanks = np.array([storage.blank or 0 for storage in raster.storage], raster.profile.dtype)[:, None, None]

    def read(self, window: Window, beyond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which pixels have any. Those `beyond` the extent have none."""
        values = np.empty((len(self._blanks), *window.shape), self._blanks.dtype)
        placed, opaque = np.zeros(window.shape, bool), np.zeros(window.shape, bool)
        for footprint in self._warp.footprints(window):
            pixels = self._raster.read(footprint.source)
            paste(values, window, self._values(pixels, footprint), footprint.cell)
            paste(placed, window, footprint.covered, footprint.cell)
            paste(opaque, window, footprint.nearest((pixels.flags != EMPTY).any(axis=0), False), footprint.cell)
        return np.where(placed & ~beyond, values, self._blanks), opaque & ~beyond

    def _values(self, pixels: Pixels, footprint: Footprint) -> np.ndarray:
        stored = np.where(pixels.flags == EMPTY, self._blanks, pixels.values)
        values = footprint.nearest(stored, 0)
        if self._resampling != "nearest":
            floats = np.where(pixels.flags == VALID, pixels.values, 0).astype(float_type(values.dtype))
            floats[pixels.flags != VALID] = np.nan
            smooth = self._warp.resampled(floats, footprint, self._resampling)
            for band, interpolated, storage in zip(values, smooth, self._raster.storage):
                good = ~np.isnan(interpolated)
                band[good] = storage.store(interpolated[good])
        return values


def _output_profile(source: RasterScene, grid: Grid) -> Profile:
    own, blanks = source.profile, [storage.blank for storage in source.storage]
    bands = [replace(band, nodata=blank) if band.nodata is None else band for band, blank in zip(own.bands, blanks)]
    metadata = {domain: items for domain, items in own.metadata.items() if domain not in ("RPC", "GEOLOCATION")}
    masked = not own.alpha and (own.masked or None in blanks)  # the corners need some way to be empty
    return replace(own, grid=grid, bands=tuple(bands), metadata=metadata, masked=masked)


def _write(
    options: RectifyOptions, source: RasterScene, points: ControlPoints, grid: Grid, workspace: Workspace
) -> Grid:
    """Returns the part of `grid` that the extent, which lies on the map, leaves."""
    extent = (
        Extent.of(options.extent, grid, "the rectified raster") if options.extent else Extent(Window.whole(grid.shape))
    )
    area, profile = extent.window, _output_profile(source, grid.part(extent.window))
    output = workspace.create(options.output, profile)
    gcps = tuple((*place, 0, *pixel) for place, pixel in zip(points.places.tolist(), points.pixels.tolist()))
    placed = Grid(source.profile.grid.shape, gcps=gcps, gcp_crs=grid.crs)
    warp = Warp(options.input, placed, grid, source.shape[0], options.order)
    resampler = _Resampler(source.raster, warp, options.resampling)
    full_opacity = np.uint16(65535 if profile.alpha and profile.dtype == np.uint16 else 255)

    def work(window: Window) -> tuple[Window, np.ndarray, np.ndarray]:
        on_grid = window.moved(area.top, area.left)
        values, opaque = resampler.read(on_grid, extent.beyond(on_grid))
        return window, values, opaque * full_opacity

    workspace.job.stream(work, options.blocks(area.shape, cell_size(source.shape[0])), lambda done: output.write(*done))
    return profile.grid


def _point_reports(points: ControlPoints, forward: Polynomial, backward: Polynomial) -> list[Report]:
    in_pixels, on_map = np.hypot(*backward.residuals.T), np.hypot(*forward.residuals.T)
    return [
        {"point": index + 1, "column": column, "row": row, "x": x, "y": y}
        | {"residual_pixels": in_pixels[index], "residual_map": on_map[index]}
        for index, ((column, row), (x, y)) in enumerate(zip(points.pixels, points.places))
    ]


def _rectify(options: RectifyOptions, workspace: Workspace) -> Report:
    source = open_scene(replace(options, extent=None), workspace, classes=options.resampling == "nearest")
    if options.resampling != "nearest":
        samples = survey(source, source.shape[0], workspace.job.quiet())
        if all(each.looks_like_classes for each in samples):
            workspace.warn("The raster looks like a map of classes, which only nearest resampling keeps.")
    own = source.profile.grid
    points = _control_points(options, own, workspace)
    crs = crs_wkt(options.crs or points.crs or own.gcp_crs or own.crs)
    if crs and spatial_reference(crs).IsGeographic():
        points = _unwrapped(points)
    forward = Polynomial(points.pixels, points.places, options.order)
    backward = Polynomial(points.places, points.pixels, options.order)
    for doubt in _doubts(points, forward, options.order, own):
        workspace.warn(doubt)
    if not crs:
        workspace.warn("The output has no CRS; set the crs option.")
    grid = _write(options, source, points, _map_grid(forward, own.shape, options.resolution, crs), workspace)

    rows = _point_reports(points, forward, backward)
    rms, rms_map = (np.sqrt(np.mean([row[key] ** 2 for row in rows])) for key in ("residual_pixels", "residual_map"))
    worst_first = sorted(rows, key=lambda row: -round(row["residual_pixels"], 2))
    summary = [f"RMS error: {rms:.3f} pixels, or {round(rms_map, 7):.4g} map units. The output is {grid}."]
    summary += condensed(
        [f"Point {row['point']}: residual {row['residual_pixels']:.2f} pixels." for row in worst_first]
    )
    report = {"input": options.input, "output": options.output, "rms_pixels": rms, "rms_map": rms_map}
    return report | {"points": rows, "summary": summary}


RECTIFY = Operation(
    "rectify",
    "Rectify from control points",
    PREPARE,
    "Fits a polynomial through control points, and resamples the raster onto a north-up map grid. It reports each "
    "point's residual and the RMS error, and warns of outliers and of too few or badly spread points. Restore "
    "first: resampling smears stripes and gaps.",
    ("georeference", "gcp", "polynomial", "geometric correction", "warp"),
    RectifyOptions,
    _rectify,
    {"rms_pixels": "RMS error in pixels", "rms_map": "RMS error in map units"},
)
