"""netCDF in and out as the CF conventions say, read back by Unidata's own library."""

import pickle
import warnings

import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal

import scanmend
from scanmend.core.engine.windows import Window
from scanmend.rasters.opening import open_raster
from scanmend.rasters.sensors.time_axis import axis_days

with warnings.catch_warnings():  # numpy itself ignores this warning of compiled modules
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")
    from netCDF4 import Dataset

LAT, LON = np.linspace(40.1, 42.4, 24, dtype="f4"), np.linspace(10.1, 13, 30, dtype="f4")
AXES = {
    "day": (np.array([0, 48, 96, 192], "i4"), "h since 2020-01-01"),
    "band": (np.array(["B4", "B8"], object), None),
    "level": (np.array([850.0]), "hPa"),
    "lat": (LAT, "degrees_north"),
    "lon": (LON, "degrees_east"),
}
SLOPES = {"day": 40, "band": 900, "level": 0, "lat": 20, "lon": 3}


def cube(path, order, dtype="i2", fill=-1, names=("rain",), axes=None, **attributes):
    """Writes planes that slope along each dimension, with a hole on the second day. Returns them without it."""
    axes = {**AXES, **(axes or {})}
    indices = dict(zip(order, np.indices([len(axes[name][0]) for name in order])))
    truth = 1000 + sum(SLOPES[name] * index for name, index in indices.items())
    hole = (indices["lat"] == 5) & (abs(indices["lon"] - 12) < 4) & (indices.get("day", 1) == 1)
    with Dataset(path, "w") as file:
        file.title, file.orbit = "Rain", np.int32(7)
        for name in order:
            values, units = axes[name]
            file.createDimension(name, len(values))
            file.createVariable(name, values.dtype if units else str, (name,))[:] = values
            file[name].setncatts({"units": units} if units else {})
        for name in names:
            variable = file.createVariable(name, dtype, order, fill_value=fill)
            variable[:] = np.where(hole, fill, truth)
            variable.setncatts({"long_name": name.title(), "weights": np.array([0.1, 2], "f4"), **attributes})
    return truth


def contents(path, name):
    with Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file[name].dimensions, file[name][...], file[name].__dict__


def assert_alike(path, other, name):
    np.testing.assert_equal(contents(path, name), contents(other, name))
    with Dataset(path) as first, Dataset(other) as second:
        assert first[name].dtype == second[name].dtype


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def repair(*paths, **options):
    return scanmend.repair(*paths, method="linear", **options)


@pytest.mark.parametrize("lat", [LAT, LAT[::-1] ** 3 / 1000], ids=["ascending", "descending and uneven"])
@pytest.mark.parametrize("order", ["day lat lon", "day lon lat", "lat lon day", "band day level lat lon", "lon lat"])
def test_an_output_and_its_companion_line_up_with_the_input(order, lat):
    order = tuple(order.split())
    truth = cube("in.nc", order, axes={"lat": (lat, "degrees_north")}, scale_factor=np.float32(0.1))
    repair("in.nc", "out.nc", changed="changed.nc")
    dimensions, given, attributes = contents("in.nc", "rain")
    np.testing.assert_equal(contents("out.nc", "rain"), (dimensions, truth, attributes))
    np.testing.assert_equal(contents("changed.nc", "rain"), (dimensions, given == -1, {}))
    for path in ("out.nc", "changed.nc"):
        for name in order:
            assert_alike("in.nc", path, name)
    with Dataset("out.nc") as file:
        assert (file.title, file.orbit) == ("Rain", 7)


@pytest.mark.parametrize("order", ["day band lat lon", "day band lon lat", "lat lon day band"])
def test_any_order_opens_north_up_with_its_dates_and_words(order):
    truth = cube("upright.nc", ("day", "band", "lat", "lon")).reshape(8, 24, 30)[:, ::-1]
    cube("in.nc", tuple(order.split()))
    repair("in.nc", "out.tif")
    assert np.array_equal(read("out.tif"), truth)
    assert gdal.Open("out.tif").GetGeoTransform() == pytest.approx((10.05, 0.1, 0, 42.45, 0, -0.1), abs=1e-4)
    raster = pickle.loads(pickle.dumps(open_raster("in.nc")))
    assert [band.name for band in raster.profile.bands] == ["B4", "B8"] * 4
    assert [band.metadata["NETCDF_DIM_day"] for band in raster.profile.bands[::2]] == ["0", "48", "96", "192"]
    assert raster.profile.tags["day#units"] == "h since 2020-01-01"
    assert np.array_equal(raster.read(Window(2, 3, 6, 9)).values, truth[:, 2:6, 3:9])
    assert np.array_equal(raster.thumbnail((8, 10)), truth[0, 1::3, 1::3])


@pytest.mark.parametrize("order", ["day lat lon", "day lon lat"])
def test_an_extent_of_two_variables_keeps_its_part_of_the_coordinates(order):
    order = tuple(order.split())
    truth = cube("in.nc", order, names=("rain", "snow"), coordinates="height")
    with Dataset("in.nc", "a") as file:
        file.createDimension("ends", 2)
        file.createVariable("lat_bounds", "f4", ("lat", "ends"))[:] = LAT[:, None] + [-0.05, 0.05]
        file.createVariable("height", "f8", ())[...] = 2
        file["lat"].bounds = "lat_bounds"
    repair("in.nc", "out.nc", subdataset="rain,snow", extent="10.26,12.04,40.26,41.44")
    kept = {"day": slice(None), "lat": slice(2, 14), "lon": slice(2, 20)}
    for name in ("rain", "snow"):
        assert np.array_equal(contents("out.nc", name)[1], truth[tuple(kept[axis] for axis in order)])
    for name in ("lat", "lon", "lat_bounds"):
        assert np.array_equal(contents("out.nc", name)[1], contents("in.nc", name)[1][kept[name[:3]]])
    assert_alike("in.nc", "out.nc", "height")


@pytest.mark.parametrize("order", ["band day lat lon", "lon lat day"])
def test_a_calendar_has_new_dates_under_the_name_of_the_old(order):
    order = tuple(order.split())
    truth = cube("in.nc", order, "f4")
    scanmend.fill_series("in.nc", "out.nc", every=4, uncertainty="sigma.nc")
    for path in ("out.nc", "sigma.nc"):
        _, days, attributes = contents(path, "day")
        assert axis_days(days, attributes["units"], "standard") == [18262, 18266, 18270]
        assert contents(path, "rain")[0] == order
        for name in set(order) - {"day"}:
            assert_alike("in.nc", path, name)
    assert np.array_equal(contents("out.nc", "rain")[1], truth.take([0, 2, 3], order.index("day")))


def test_a_variable_stays_in_its_group_though_the_file_holds_a_lone_word():
    with Dataset("in.nc", "w") as file:
        grid = file.createGroup("Grid")
        for name in ("lon", "lat"):
            grid.createDimension(name, len(AXES[name][0]))
            grid.createVariable(name, "f4", (name,))[:] = AXES[name][0]
        grid.createVariable("platform", str, ())[0] = "GPM"
        grid.createVariable("rain", "f4", ("lon", "lat"))[:] = LON[:, None] * LAT
        grid["rain"].coordinates = "platform"
    repair("in.nc", "out.nc", changed="changed.nc")
    assert np.array_equal(contents("out.nc", "Grid/rain")[1], LON[:, None] * LAT)
    assert_alike("in.nc", "changed.nc", "Grid/lat")


@pytest.mark.parametrize(("unit", "count"), [("d", 2), ("h", 48), ("hrs", 48), ("min", 2880), ("s", 172_800)])
def test_units_of_time_may_be_symbols(unit, count):
    assert axis_days([count], f"{unit} since 1970-01-02", "standard") == [3]


def test_a_missing_value_beside_the_fill_value_is_filled_too():
    truth = cube("in.nc", ("day", "lat", "lon"), missing_value=np.int16(-2))
    with Dataset("in.nc", "a") as file:
        file["rain"][2, 9, 4:8] = -2
    assert repair("in.nc", "out.nc")["repaired"] == 11
    assert np.array_equal(contents("out.nc", "rain")[1], truth)


@pytest.mark.parametrize("order", ["day lat lon", "lat lon day"])
@pytest.mark.parametrize("dtype", ["i2", "i4"])
def test_an_unsigned_variable_has_an_unsigned_range(dtype, order):
    truth = cube("in.nc", tuple(order.split()), dtype, _Unsigned="true", valid_range=np.array([0, -6], dtype))
    with Dataset("in.nc", "a") as file:
        file.set_auto_maskandscale(False)
        file["rain"][0, 0, :2] = -3, -9  # a code, and a measurement
    assert repair("in.nc", "out.nc")["repaired"] == 7
    truth[0, 0, :2] = np.array([-3, -9], dtype).view(f"u{dtype[1]}")
    with Dataset("out.nc") as file:
        values = file["rain"][:]
    assert np.array_equal(values.data, truth)
    assert np.argwhere(values.mask).tolist() == [[0, 0, 0]]


def test_a_range_is_judged_on_all_dates_together():
    cube("in.nc", ("day", "lat", "lon"), valid_range=np.array([0, 2000], "i2"))
    with Dataset("in.nc", "a") as file:
        file["rain"][3] += 5000
    raster = open_raster("in.nc")
    assert not raster.notes
    assert {codes.valid for codes in raster.codes} == {(0, 2000)}


def test_a_geotiff_gets_a_grid_mapping_that_later_outputs_keep():
    repair(write("in.tif", np.arange(1, 601, dtype=np.uint16).reshape(2, 15, 20), 0), "out.nc")
    repair("out.nc", "again.nc")
    name = contents("out.nc", "bands")[2]["grid_mapping"]
    assert contents("out.nc", name)[2]["grid_mapping_name"] == "transverse_mercator"
    assert contents("again.nc", name)[2] == contents("out.nc", name)[2]
    assert_alike("out.nc", "again.nc", "bands")
