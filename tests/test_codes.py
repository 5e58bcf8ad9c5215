"""Stored values that are no measurement are neither learnt from nor turned into one."""

import imagery
import numpy as np
import pytest
from imagery import read, rmse, wedges, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError
from scanmend.core.engine.windows import Window
from scanmend.operations.plumbing.reading import raster_scene
from scanmend.rasters.opening import open_raster
from scanmend.rasters.raster import EMPTY

LOWEST = float(np.finfo(np.float32).min)


def assert_agrees_with_gdal(path):
    raster, dataset = open_raster(path), gdal.Open(path)
    masks = [dataset.GetRasterBand(index + 1).GetMaskBand().ReadAsArray() == 0 for index in range(dataset.RasterCount)]
    assert np.array_equal(raster.read(Window.whole(raster.shape)).flags == EMPTY, masks)
    assert np.any(masks)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("nodata", [0, -9999, 0.1, -999.9, 1e20, 9.96921e36, -3.4e38, -3.402823e38, 3.40282e38, LOWEST])
def test_float_nodata_is_what_gdal_masks(tmp_path, dtype, nodata):
    near = nodata * (1 + np.array([0, 1e-9, 1e-7, 3e-7, 8e-7, 1e-5, 1e-3, 0.2]) * [[1], [-1]])
    values = np.append(near, [1, -1, 1e-30, LOWEST, -LOWEST]).clip(LOWEST, -LOWEST)
    assert_agrees_with_gdal(write(tmp_path / "in.tif", values.astype(dtype)[None, None], nodata))


def test_nodata_values_count_only_together(tmp_path, out):
    cube = (imagery.crop(40, 50)[:3] // 100).astype(np.uint8)
    cube[:, 20], cube[0, 30, 5] = 0, 0
    source = write(tmp_path / "in.tif", cube, adjust=lambda each: each.SetMetadata({"NODATA_VALUES": "0 0 0"}))
    assert_agrees_with_gdal(source)
    assert scanmend.repair(source, out, method="linear")["repaired"] == 150
    assert read(out)[0, 30, 5] == 0


@pytest.mark.parametrize(
    ("dtype", "stored", "typed"),
    [
        ("f4", LOWEST, "-3.40282e+38"),
        ("f8", LOWEST, "-3.40282e+38"),
        ("f4", 9.969209968e36, "9.96921e+36"),
        ("f8", np.finfo(float).min, "-1.79769e+308"),
        ("i4", -(2**31), "-2.14748e+09"),
    ],
)
def test_nodata_is_taken_as_it_is_shown(tmp_path, out, dtype, stored, typed):
    cube = imagery.crop(40, 50)[:1].astype(dtype)
    cube[0, 20] = stored
    assert scanmend.repair(write(tmp_path / "in.tif", cube), out, method="linear", nodata=typed)["repaired"] == 50
    assert 5000 < read(out).min() < read(out).max() < 30000


@pytest.mark.parametrize("told", ["limits", "valid_range", "valid_max", "netCDF"])
def test_codes_beyond_the_valid_range_stay_and_are_not_learnt(tmp_path, out, told):
    truth = (imagery.crop(60, 80)[:1] // 200).astype(np.int16)
    cube = truth.copy()
    cube[0, 20:40, 20:40], cube[0, 40:42] = 254, 255

    def declare(dataset):
        tags = {"limits": {}, "valid_max": {"valid_max": "100"}}.get(told, {"valid_range": "{0,100}"})
        dataset.GetRasterBand(1).SetMetadata(tags)

    source = write(tmp_path / "in.tif", cube, 255, adjust=declare)
    if told == "netCDF":
        source = scanmend.dehaze(source, tmp_path / "in.nc", offsets=0)["output"]
        assert (read(source)[cube == 254] == 255).all()  # GDAL by itself would have the codes filled
    report = scanmend.repair(source, out, method="linear", limits="0,100" if told == "limits" else None)
    assert report["found"] == 160
    assert (read(out)[cube == 254] == 254).all()
    assert rmse(read(out), truth, cube == 255) < truth.std()


def test_a_code_is_filled_when_it_is_called_nodata_and_not_when_it_is_masked(tmp_path, out):
    cube = (imagery.crop(60, 80)[:1] // 200).astype(np.uint8)
    cube[0, 20:24] = 250
    source = write(tmp_path / "in.tif", cube, 255, adjust=lambda each: each.SetMetadata({"valid_range": "0, 100"}))
    assert scanmend.repair([source, source], out, method="linear", nodata=250)["repaired"] == 2 * 320
    report = scanmend.repair(source, out, method="linear", rows="20-23")
    assert report["found"] == 0
    assert "such as 250" in report["warnings"][0]


def test_dehaze_looks_past_a_rim_of_ones(tmp_path, truth, out):
    cube = truth[:1].copy()
    cube[0, :, :30], cube[0, :, 30:32] = 0, 1
    assert scanmend.dehaze(write(tmp_path / "in.tif", cube, 0), out)["bands"][0]["offset"] >= truth[0].min()


@pytest.mark.parametrize("fill", [LOWEST, -9999])
def test_fill_too_rare_for_a_sample_is_not_learnt(tmp_path, out, monkeypatch, fill):
    monkeypatch.setattr(raster_scene, "likely_fills", lambda *_: [])  # as in a raster too large to be read whole
    cube = imagery.landsat()[:1].astype(np.float32)
    cube[0, 200, 200], cube[0, 201, 195:205] = fill, np.nan
    scanmend.repair(write(tmp_path / "in.tif", cube), out, method="linear")
    assert read(out)[0, 200, 200] == fill
    assert read(out)[0, 201].min() > 5000


def test_dehaze_makes_no_negative_light(tmp_path, truth, out):
    cube = truth[:1].astype(np.float32)
    offset = scanmend.dehaze(write(tmp_path / "in.tif", cube), out, dark_percent=2)["bands"][0]["offset"]
    assert np.array_equal(read(out), np.maximum(cube - offset, 0))
    assert (cube < offset).any()


def test_rectify_warns_of_interpolating_classes(tmp_path, out):
    classes = np.where(imagery.clouds((1, 80, 80)), 40, 10).astype(np.uint8)
    (tmp_path / "p.csv").write_text("column,row,x,y\n0,0,0,80\n80,0,80,80\n0,80,0,0\n")
    report = scanmend.rectify(write(tmp_path / "in.tif", classes), out, points=tmp_path / "p.csv", resampling="cubic")
    assert "map of classes" in report["warnings"][0]


def test_a_range_in_other_units_is_not_obeyed(tmp_path, truth, clean, out):
    with pytest.raises(ScanMendError, match="stored units"):
        scanmend.repair(clean, out, limits="-1,1")
    with pytest.raises(ScanMendError, match="greater maximum"):
        scanmend.repair(clean, out, limits="5")
    stale = write(tmp_path / "in.tif", truth[:1], adjust=lambda each: each.SetMetadata({"valid_range": "0, 1"}))
    report = scanmend.repair(stale, out, method="linear", rows=9)
    assert report["repaired"] == 176
    assert "ignored" in report["warnings"][0]


def test_undeclared_fill_is_left_alone_unless_it_is_marked(tmp_path, truth, out):
    cube = truth[:1].astype(np.float32)
    cube[0, 60:100, 60:100], cube[0, 100:102] = -9999, np.nan
    source = write(tmp_path / "in.tif", cube)
    report = scanmend.repair(source, out, method="linear")
    assert "-9999" in report["warnings"][0]
    assert (read(out)[cube == -9999] == -9999).all()
    assert rmse(read(out), truth[:1], np.isnan(cube)) < truth[0].std()
    scanmend.repair(source, out, method="linear", rows="60-99")
    assert read(out).min() > 0


def test_the_fringe_of_nodata_under_jpeg_is_repaired(tmp_path, out):
    truth, lost = (imagery.crop(128, 128)[:3] // 100).clip(1, 255).astype(np.uint8), wedges(128, 128)
    source = write(tmp_path / "in.tif", np.where(lost, 0, truth), 0, options=["COMPRESS=JPEG", "PHOTOMETRIC=YCBCR"])
    changed = tmp_path / "changed.tif"
    report = scanmend.repair(source, out, method="linear", changed=changed, fill_collar=True)
    assert "JPEG" in report["warnings"][0]
    assert read(changed)[:, lost].mean() > 0.995
    assert read(out)[:, lost].mean() == pytest.approx(truth[:, lost].mean(), rel=0.1)
    assert not read(changed)[:, ~lost].any()


@pytest.mark.parametrize("resampling", ["nearest", "cubic"])
def test_rectify_carries_codes_and_signed_bytes_across_180_degrees(tmp_path, out, resampling):
    cube = np.full((1, 50, 50), -20, np.int8)
    cube[0, 10:15], cube[0, 30:35] = 120, -128

    def declare(dataset):
        dataset.SetMetadata({"valid_range": "-100, 100"})

    signed = [] if hasattr(gdal, "GDT_Int8") else ["PIXELTYPE=SIGNEDBYTE"]
    source = write(tmp_path / "in.tif", cube, transform=None, options=signed, adjust=declare)
    (tmp_path / "p.csv").write_text("column,row,x,y\n0,0,179,1\n50,0,-179,1\n0,50,179,-1\n50,50,-179,-1\n")
    scanmend.rectify(source, out, points=tmp_path / "p.csv", crs="EPSG:4326", resampling=resampling)
    assert np.array_equal(read(out).astype(np.int8), cube)
    assert gdal.Open(out).GetGeoTransform() == pytest.approx((179, 0.04, 0, 1, 0, -0.04))
