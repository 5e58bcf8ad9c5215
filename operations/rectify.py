"""rectify: put a raster on a map grid with a polynomial through control points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.engine.options import Kind, option
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from ..core.geometry.polynomials import Polynomial, coverage, outliers
from ..rasters.opening import MOST_PIXELS_A_SIDE
from ..rasters.profile import Grid, crs_wkt
from .plumbing.control_points import ControlPoints, read_points
from .plumbing.declaration import PREPARE, Operation, Report
from .plumbing.inputs import RasterOptions, open_input
from .plumbing.workspace import Workspace

_RESAMPLING = {"nearest": "near", "bilinear": "bilinear", "cubic": "cubic"}


@dataclass(frozen=True)
class RectifyOptions(RasterOptions):
    points: str | None = option(
        Kind.FILE,
        "Points",
        "A QGIS .points file, or a CSV with column, row, x, y. By default, the raster's own points.",
    )
    order: int = option(Kind.INTEGER, "Order", "The order of the polynomial.", 1, minimum=1, maximum=3)
    resampling: str = option(
        Kind.CHOICE, "Resampling", "Nearest keeps the measured values.", "nearest", choices=tuple(_RESAMPLING)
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
    doubts = [
        f"Point {index + 1} is far from the fit to the others; check it or leave it out."
        for index in outliers(points.places, points.pixels, order)
    ]
    doubts += [f"Point {index + 1} lies outside the raster." for index in np.flatnonzero(~_inside(points.pixels, grid))]
    if len(points.pixels) < 2 * fit.terms:
        doubts.append(
            f"{len(points.pixels)} points are too few to show errors at order {order}; use at least {2 * fit.terms}."
        )
    if (share := coverage(points.pixels, grid.shape)) < 0.3:
        doubts.append(
            f"The points are badly spread: they enclose {share:.0%} of the raster, and the rest is extrapolated."
        )
    return doubts


def _rectify(options: RectifyOptions, workspace: Workspace) -> Report:
    raster = open_input(options, workspace)
    own = raster.profile
    points = _control_points(options, own.grid, workspace)
    forward, backward = (
        Polynomial(points.pixels, points.places, options.order),
        Polynomial(points.places, points.pixels, options.order),
    )
    crs = crs_wkt(options.crs or points.crs or own.grid.gcp_crs or own.grid.crs)
    for doubt in _doubts(points, forward, options.order, own.grid) + ["The output has no CRS; set the crs option."] * (
        not crs
    ):
        workspace.warn(doubt)
    grid = _map_grid(forward, own.grid.shape, options.resolution, crs)
    blanks = [storage.blank for storage in raster.storage]
    bands = tuple(
        replace(band, nodata=blank) if band.nodata is None else band for band, blank in zip(own.bands, blanks)
    )
    metadata = {domain: items for domain, items in own.metadata.items() if domain not in ("RPC", "GEOLOCATION")}
    masked = not own.alpha and (own.masked or None in blanks)  # the corners need some way to be empty
    output = workspace.create(options.output, replace(own, grid=grid, bands=bands, metadata=metadata, masked=masked))
    gcps = [(x, y, 0, column, row) for (x, y), (column, row) in zip(points.places.tolist(), points.pixels.tolist())]

    def work(window: Window) -> tuple[Window, np.ndarray, np.ndarray]:
        values, opaque = np.zeros((len(bands), *window.shape), own.dtype), np.zeros(window.shape, bool)
        for cell in window.split(cell_size(len(bands))):
            warped = raster.warp(
                grid.part(cell), _RESAMPLING[options.resampling], gcps=gcps, polynomialOrder=options.order
            )
            for target, band, storage in zip(values[cell.within(window)], warped, raster.storage):
                target[...] = np.where(
                    np.isnan(band), own.dtype.type(storage.blank or 0), storage.store(np.nan_to_num(band))
                )
            opaque[cell.within(window)] = ~np.isnan(warped).all(axis=0)
        return window, values, opaque * np.uint16(65535 if own.alpha and own.dtype == np.uint16 else 255)

    workspace.job.stream(work, options.blocks(grid.shape, cell_size(len(bands))), lambda done: output.write(*done))
    in_pixels, on_map = (np.hypot(*each.residuals.T) for each in (backward, forward))
    rows = [
        dict(
            zip(
                ("point", "column", "row", "x", "y", "residual_pixels", "residual_map"),
                (number, *pixel, *place, *errors),
            )
        )
        for number, (pixel, place, *errors) in enumerate(zip(points.pixels, points.places, in_pixels, on_map), 1)
    ]
    rms, rms_map = (np.sqrt(np.mean(each**2)) for each in (in_pixels, on_map))
    summary = [f"Point {row['point']}: residual {row['residual_pixels']:.2f} pixels." for row in rows]
    summary.append(f"RMS error: {rms:.3f} pixels, or {round(rms_map, 7):.4g} map units. The output is {grid}.")
    return {
        "input": options.input,
        "output": options.output,
        "rms_pixels": rms,
        "rms_map": rms_map,
        "points": rows,
        "summary": summary,
    }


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
