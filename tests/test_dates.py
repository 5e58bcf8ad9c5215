"""A series as people have it: dated in many ways, in any order, on grids and in units of its own."""

from datetime import date, timedelta

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError, core
from scanmend.cli import main
from scanmend.core.engine.calendar import iso_date, parse_day
from scanmend.operations.fill_series import list_dates
from scanmend.rasters.sensors.dates import days_in_names

DATES = [str(date(2020, 1, 5) + timedelta(days)) for days in (0, 16, 24, 48, 64, 96)]
TRUTH = imagery.series(len(DATES), 64, 72)
CLOUDS = imagery.clouds(TRUTH.shape)
CLOUDY = np.where(CLOUDS, np.nan, TRUTH)


def write_dates(folder, names=DATES):
    return [write(folder / f"{name}.tif", image[None], np.nan) for name, image in zip(names, CLOUDY)]


def error(result, index, area=np.s_[:, :]):
    """Under the clouds, over the date's spread."""
    return np.sqrt(np.mean((result - TRUTH[index][area])[CLOUDS[index][area]] ** 2)) / TRUTH[index].std()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("LC08_L2SP_047027_20201204_20210313_02_T1.tar", "2020-12-04"),
        ("LE70200492003123EDC00", "2003-05-03"),
        ("S2B_MSIL2A_20220413T150759_N0400_R025_T33XWJ_20220414T082126.SAFE", "2022-04-13"),
        ("S2A_29RKH_20200219_0_L2A", "2020-02-19"),
        ("HLS.S30.T17SLU.2020117T160901.v2.0.B04.tif", "2020-04-26"),
        ("MOD13Q1.A2020049.h12v04.061.2020328154810.hdf", "2020-02-18"),
        ("ndvi_2019.07.31.tif", "2019-07-31"),
        ("snow_2019_07.tif", "2019-07-01"),
        ("31-07-2019.tif", "2019-07-31"),
        ("03-07-2019.tif", None),
        ("scene_12345678.tif", None),
        ("tile_2019.tif", None),
    ],
)
def test_dates_in_names(name, expected):
    (day,) = days_in_names([name])
    assert (day and iso_date(day)) == expected


def test_one_name_settles_the_order_of_day_and_month_for_all():
    assert [*map(iso_date, days_in_names(["03-07-2019", "03-19-2019"]))] == ["2019-03-07", "2019-03-19"]


@pytest.mark.parametrize("text", ["1970-1-2", "19700102", "1970-01-02T00:00:00.000Z", "1970-01-02 0:0:0 +0:00"])
def test_spellings_of_a_day(text):
    assert parse_day(text) == 1


def test_neither_the_order_of_the_inputs_nor_of_their_masks_matters(tmp_path):
    paths = [write(tmp_path / f"{name}.tif", image[None]) for name, image in zip(DATES, TRUTH)]
    masks = [write(tmp_path / f"m_{name}.tif", cloud[None].astype("u1")) for name, cloud in zip(DATES, CLOUDS)]
    scanmend.fill_series(paths, tmp_path / "sorted", mask=masks)
    report = scanmend.fill_series(paths[1::2] + paths[::2], tmp_path / "shuffled", mask=masks[::-1])
    assert [each["date"] for each in report["dates"]] == DATES
    assert report["outputs"][0].endswith(f"{DATES[1]}.tif")
    assert [each["cloud_share"] for each in report["dates"]] == pytest.approx(CLOUDS.mean(axis=(1, 2)))
    for name in DATES:
        np.testing.assert_array_equal(*(read(tmp_path / each / f"{name}.tif") for each in ("sorted", "shuffled")))


def test_dates_come_from_a_time_axis_from_band_names_and_from_the_option(tmp_path):
    order = [3, 0, 5, 1, 4, 2]
    shuffled = [DATES[each] for each in order]

    def name_bands(dataset):
        for number, name in enumerate(shuffled, 1):
            dataset.GetRasterBand(number).SetDescription(f"ndvi {name}")

    def add_axis(dataset):
        hours = [str(int(24 * (parse_day(each) - parse_day("2020-01-01")))) for each in shuffled]
        dataset.SetMetadata(
            {
                "NETCDF_DIM_EXTRA": "{time}",
                "NETCDF_DIM_time_DEF": "{6,4}",
                "NETCDF_DIM_time_VALUES": "{" + ",".join(hours) + "}",
                "time#units": "hours since 2020-01-01 00:00:00",
            }
        )

    named = write(tmp_path / "named.tif", CLOUDY[order], np.nan, adjust=name_bands)
    gdal.Translate(str(tmp_path / "axis.nc"), str(write(tmp_path / "axis.tif", CLOUDY[order], np.nan, adjust=add_axis)))
    plain = write(tmp_path / "plain.tif", CLOUDY[order], np.nan)
    expected = [(name, order.index(index) + 1) for index, name in enumerate(DATES)]
    for values in ({"input": named}, {"input": tmp_path / "axis.nc"}, {"input": plain, "dates": shuffled}):
        assert [(each["date"], each["band"]) for each in list_dates(values)] == expected
    scanmend.fill_series(named, tmp_path / "out.tif")
    on_arrays = core.fill_series(CLOUDY[order], dates=np.array(shuffled, "datetime64[D]")).values
    np.testing.assert_allclose(read(tmp_path / "out.tif"), on_arrays, rtol=1e-4)


def test_ambiguous_dates_get_a_message(tmp_path):
    paths = write_dates(tmp_path, [f"0{month}-02-2020" for month in range(1, 7)])
    assert "ambiguous" in scanmend.fill_series(paths, tmp_path / "out")["warnings"][0]
    with pytest.raises(ScanMendError, match=r"ambiguous.*give the dates option"):
        scanmend.fill_series(paths, tmp_path / "out", every=10)
    with pytest.raises(ScanMendError, match="has 6 dates and the dates option names 2"):
        scanmend.fill_series(paths, tmp_path / "out", dates="2020-01-02, 2020-02-02")


def test_each_date_keeps_its_own_extent_and_units(tmp_path):
    paths, areas, offsets = [], [], []
    for index, name in enumerate(DATES):
        areas.append(np.s_[index : 64 - index // 2, 2 * index :])
        offsets.append(1000 * (index % 2))  # as when Sentinel-2's baseline changed
        stored = np.nan_to_num(np.rint(CLOUDY[index][areas[-1]]) + offsets[-1]).astype(np.uint16)[None]

        def scale(dataset):
            dataset.GetRasterBand(1).SetScale(1e-4)
            dataset.GetRasterBand(1).SetOffset(-offsets[-1] * 1e-4)

        transform = (400000 + 60 * index, 30, 0, 5000000 - 30 * index, 0, -30)
        paths.append(write(tmp_path / f"{name}.tif", stored, 0, transform=transform, adjust=scale))
    report = scanmend.fill_series(paths, tmp_path / "out")
    assert report["left"] == 0
    for index, (path, output) in enumerate(zip(paths, report["outputs"])):
        assert gdal.Open(output).GetGeoTransform() == gdal.Open(str(path)).GetGeoTransform()
        assert np.array_equal(read(output)[read(path) > 0], read(path)[read(path) > 0])
        assert error(read(output)[0].astype(float) - offsets[index], index, areas[index]) < 0.25


def test_a_date_with_other_pixels_is_filled_on_its_own_grid(tmp_path):
    paths = write_dates(tmp_path)
    fine = CLOUDY[2].repeat(2, 0).repeat(2, 1)
    write(paths[2], fine[None], np.nan, transform=(400000, 15, 0, 5000000, 0, -15))
    outputs = scanmend.fill_series(paths, tmp_path / "out")["outputs"]
    assert read(outputs[2]).shape == (1, *fine.shape)
    assert error(read(outputs[2])[0, ::2, ::2], 2) < 0.25
    assert error(read(outputs[3])[0], 3) < 0.25


def test_bands_are_matched_by_what_they_measure(tmp_path):
    """Landsat 8 has a band before blue that Landsat 7 lacks."""
    paths = []
    for index, name in enumerate(DATES):
        bands = {"coastal": 2 * CLOUDY[index]} if index % 2 else {}
        bands |= {"blue": CLOUDY[index], "nir": 30000 - CLOUDY[index]}

        def describe(dataset, bands=bands):
            for number, common in enumerate(bands, 1):
                dataset.GetRasterBand(number).SetMetadataItem("COMMON_NAME", common)

        paths.append(write(tmp_path / f"{name}.tif", np.array([*bands.values()]), np.nan, adjust=describe))
    outputs = scanmend.fill_series(paths, tmp_path / "out")["outputs"]
    assert [len(read(each)) for each in outputs] == [2, 3] * 3
    assert max(error(read(each)[-2], index) for index, each in enumerate(outputs)) < 0.25


def test_tiles_far_apart_are_no_series(tmp_path):
    paths = write_dates(tmp_path)
    write(paths[2], CLOUDY[2][None], np.nan, transform=(900000, 30, 0, 5000000, 0, -30))
    with pytest.raises(ScanMendError, match="does not overlap"):
        scanmend.fill_series(paths, tmp_path / "out")


def test_a_regular_calendar_keeps_what_was_seen_and_estimates_the_rest(tmp_path):
    report = scanmend.fill_series(write_dates(tmp_path), tmp_path / "out", every=12, uncertainty=tmp_path / "sigma")
    assert [each["date"] for each in report["dates"]] == [str(date(2020, 1, 5) + timedelta(12 * n)) for n in range(9)]
    values, sigma = (np.concatenate([read(each[key]) for each in report["dates"]]) for key in ("output", "uncertainty"))
    assert np.isfinite(values).all()
    assert np.array_equal(values[2][~CLOUDS[2]], TRUTH[2][~CLOUDS[2]])
    assert (sigma[2][~CLOUDS[2]] == 0).all()
    assert (sigma[3] > 0).all()
    assert TRUTH[2:4].min(axis=0).mean() < values[3].mean() < TRUTH[2:4].max(axis=0).mean()
    np.testing.assert_allclose(core.fill_series(CLOUDY, dates=DATES, every=12).values, values, rtol=1e-4)
    stacked = write(tmp_path / "stack.tif", CLOUDY, np.nan)
    scanmend.fill_series(stacked, tmp_path / "calendar.tif", dates=DATES, every=12)
    np.testing.assert_allclose(read(tmp_path / "calendar.tif"), values, rtol=1e-4)
    assert list_dates({"input": tmp_path / "calendar.tif"})[1]["date"] == "2020-01-17"


def test_excluded_pixels_are_neither_filled_nor_learnt_from(tmp_path):
    land = np.zeros((1, 64, 72), np.uint8)
    land[:, :, :20] = 1
    excluded, results = write(tmp_path / "land.tif", land), []
    for junk in (0, 9000):
        source = write(tmp_path / "in.tif", CLOUDY + junk * land.astype(np.float32), np.nan)
        scanmend.fill_series(source, tmp_path / "out.tif", exclude=excluded)
        results.append(read(tmp_path / "out.tif"))
    assert np.array_equal(np.isnan(results[0]), CLOUDS & (land > 0))
    np.testing.assert_array_equal(results[0][..., 20:], results[1][..., 20:])


def test_a_pattern_is_expanded_without_its_sidecars_and_the_summary_is_short(tmp_path, capsys):
    for index in range(40):
        write(tmp_path / f"{date(2020, 1, 1) + timedelta(index)}.tif", CLOUDY[[index % 6], :24, :24], np.nan)
    (tmp_path / "2020-01-01.tif.aux.xml").write_text("<PAMDataset/>")
    assert main(["fill-series", str(tmp_path / "2020*"), str(tmp_path / "out"), "--limits", "-1e+5,1e5"]) == 0
    assert len(list((tmp_path / "out").iterdir())) == 40
    assert len(capsys.readouterr().out.splitlines()) <= 12


def test_standard_errors_include_the_rounding_of_a_coarsely_stored_date(tmp_path):
    paths, steps = [], [1, 1, 1, 1000] + [1] * (len(DATES) - 4)
    for name, image, step in zip(DATES, CLOUDY, steps):
        stored = np.nan_to_num(np.rint(image / step)).astype(np.uint16)[None]

        def scale(dataset, step=step):
            dataset.GetRasterBand(1).SetScale(step * 1e-4)

        paths.append(write(tmp_path / f"{name}.tif", stored, 0, adjust=scale))
    scanmend.fill_series(paths, tmp_path / "out", uncertainty=tmp_path / "errors")
    errors = read(next((tmp_path / "errors").glob(f"{DATES[3]}*")))[read(paths[3]) == 0]
    assert 12**-0.5 <= errors.min() <= errors.max() < 1
