"""Working on a part of a raster, and seeing a raster on another grid."""

import json
from pathlib import Path

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal, osr

import scanmend
from scanmend import ScanMendError
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.engine.windows import Window
from scanmend.rasters.aligning import AlignedScene, RegriddedScene
from scanmend.rasters.opening import open_raster
from scanmend.rasters.profile import Grid


def degrees(*pixels):
    source, target = osr.SpatialReference(), osr.SpatialReference()
    source.ImportFromEPSG(32633)
    target.SetFromUserInput("OGC:CRS84")
    points = [(400000 + 30 * column, 5000000 - 30 * row) for column, row in pixels]
    return [point[:2] for point in osr.CoordinateTransformation(source, target).TransformPoints(points)]


@pytest.mark.parametrize(
    "extent",
    [
        "400600,403000,4997900,4999700",
        "400600.0000,403000.0000,4997900.0000,4999700.0000 [EPSG:32633]",
        (400600, 403000, 4997900, 4999700),
        "pixels:20,10,100,70",
    ],
)
def test_a_rectangle_is_the_same_part_of_the_whole_result(tmp_path, clean, out, extent):
    mask = np.zeros((1, 160, 176), np.uint8)
    mask[0, 50:52, 30:90] = 1
    options = {"method": "linear", "rows": 30, "mask": write(tmp_path / "mask.tif", mask, transform=None)}
    scanmend.repair(clean, tmp_path / "whole.tif", **options)
    assert scanmend.repair(clean, out, extent=extent, **options)["found"] == 6 * (80 + 120)
    assert np.array_equal(read(out), read(tmp_path / "whole.tif")[:, 10:70, 20:100])
    assert gdal.Open(out).GetGeoTransform() == (400600, 30, 0, 4999700, 0, -30)


def test_polygons_and_rectangles_in_another_crs(tmp_path, truth, out):
    truth[:, 40] = 0
    source, corners = write(tmp_path / "in.tif", truth[:1], 0), degrees((20, 10), (100, 10), (20, 90), (20, 10))
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    scanmend.repair(source, out, method="linear", extent=tmp_path / "area.geojson")
    assert read(out).shape == (1, 80, 80)
    assert read(out)[0, 30, :48].all()
    assert not read(out)[0, 30, 51:].any()
    (west, south), (east, north) = np.min(corners, axis=0), np.max(corners, axis=0)
    scanmend.repair(source, out, method="linear", extent=f"{west},{east},{south},{north} [EPSG:4326]")
    assert read(out).shape[1:] == pytest.approx((82, 82), abs=2)


def test_nothing_beyond_the_extent_is_read(tmp_path, out):
    source = Path(write(tmp_path / "in.tif", imagery.landsat()[:1], options=["TILED=YES", "COMPRESS=DEFLATE"]))
    source.write_bytes(source.read_bytes()[:250_000])
    with pytest.raises(ScanMendError, match="cut short"):
        scanmend.repair(source, out, method="linear", rows=9)
    assert scanmend.repair(source, out, method="linear", rows=9, extent="pixels:0,0,200,200")["repaired"] == 200


def test_control_points_move_with_the_extent(tmp_path, truth, out):
    points = [gdal.GCP(x, y, 0, 10 * x, 10 * y) for x, y in ((0, 0), (9, 0), (0, 9))]
    source = write(
        tmp_path / "in.tif", truth, transform=None, adjust=lambda each: each.SetGCPs(points, osr.SRS_WKT_WGS84_LAT_LONG)
    )
    scanmend.repair(source, out, extent="pixels:20,10,60,50")
    assert [(each.GCPPixel, each.GCPLine) for each in gdal.Open(out).GetGCPs()] == [(-20, -10), (70, -10), (-20, 80)]


@pytest.mark.parametrize(
    ("extent", "cause"),
    [
        ("400600,4997900,403000,4999700", "write 400600,403000,4997900,4999700"),
        ("390000,393000,4997900,4999700", "covers no pixel"),
        ("0,10,0,10", "covers no pixel"),
        ("pixels:9,9,9,20", "covers no pixel"),
        ("5,1,9,2", "not below its maximum"),
        ("1,2,3,4 [EPSG:0]", "not known"),
        ("1,2,3", "neither a rectangle nor"),
    ],
)
def test_a_doubtful_extent_is_refused(clean, out, extent, cause):
    with pytest.raises(ScanMendError, match=cause):
        scanmend.repair(clean, out, extent=extent)


def test_a_scene_on_another_grid_keeps_its_values_and_states(tmp_path, truth):
    states = np.random.default_rng(0).integers(0, 3, truth[:1].shape).astype(np.uint16)
    source = write(tmp_path / "in.tif", np.concatenate([truth[:1], states]))
    warped = gdal.Warp("", source, format="MEM", dstSRS="EPSG:3035", xRes=17, yRes=17, errorThreshold=0)
    scene = RegriddedScene(ArrayScene(truth[:1], states == 1, states == 2), Grid.of(gdal.Open(source)), Grid.of(warped))
    block, (values, warped_states) = scene.read(Window.whole(scene.shape)), warped.ReadAsArray()
    assert (block.values[0] == values).mean() > 0.999
    assert (block.bad[0] == (warped_states == 1)).mean() > 0.999
    assert (block.outside[0] == ((warped_states == 2) | (values == 0))).mean() > 0.999
    assert np.array_equal(scene.read(Window(100, 90, 290, 300)).values, block.values[:, 100:290, 90:300])


def test_no_code_leaks_into_a_resampled_reference(tmp_path):
    cube = np.full((1, 50, 50), 40, np.uint8)
    cube[0, 10:20], cube[0, 30:35] = 254, 255
    path = write(tmp_path / "in.tif", cube, 255, adjust=lambda each: each.SetMetadata({"valid_range": "0, 100"}))
    raster = open_raster(path)
    grid = Grid((100, 100), (400000, 15, 0, 5000000, 0, -15), raster.profile.grid.crs)
    block = AlignedScene(raster, grid).read(Window.whole(grid.shape))
    assert np.array_equal(block.outside, (cube > 100).repeat(2, 1).repeat(2, 2))
    assert np.allclose(block.values[block.good], 40)
