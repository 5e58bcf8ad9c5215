"""A folder of downloads as it is: products, loose bands, quality layers and files that are no date at all."""

import shutil
from pathlib import Path

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError
from scanmend.core.engine.calendar import given_days, iso_date
from scanmend.operations.fill_series import list_dates
from scanmend.rasters.sensors.time_axis import axis_days
from scanmend.rasters.source import product_title

DAYS = ["20220105", "20220121", "20220206", "20220222"]
ISO = [f"{day[:4]}-{day[4:6]}-{day[6:]}" for day in DAYS]
RED = np.round(np.interp(series := imagery.series(4, 40, 48), (series.min(), series.max()), (1500, 4000)))
TRUTH = np.stack([RED, 9000 - RED], axis=1).astype(np.uint16)  # (date, band, row, column)
CLOUD = np.zeros(RED.shape, bool)
CLOUD[1, 10:22, 12:30] = True
CLOUDY = np.where(CLOUD[:, None], np.uint16(12000), TRUTH)
LANDSAT = "LC08_L2SP_192029_{day}_20220301_02_T1"
LAYOUTS = {  # the bands, the quality layer and its values for clear and cloud
    "landsat": (LANDSAT + "_SR_B4.TIF", LANDSAT + "_SR_B5.TIF", LANDSAT + "_QA_PIXEL.TIF", 21824, 22280),
    "hls": (*(f"HLS.S30.T33TUL.{{day}}T100000.v2.0.{each}.tif" for each in ("B04", "B8A", "Fmask")), 64, 66),
    "folders": (*(f"S2A_33TUL_{{day}}_0_L2A/{each}.tif" for each in ("B04", "B08", "SCL")), 4, 9),
    "words": ("{day}_red.tif", "{day}_nir.tif", "{day}_SCL.tif", 4, 9),
}


def download(folder, layout="landsat", mtl=False):
    *bands, quality, clear, cloud = LAYOUTS[layout]
    for day, iso, image, clouds in zip(DAYS, ISO, CLOUDY, CLOUD):
        paths = [folder / name.format(day=day) for name in (*bands, quality)]
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path, band in zip(paths, [*image, np.where(clouds, cloud, clear).astype(np.uint16)]):
            write(path, band[None])
        if mtl:
            keys = ("FILE_NAME_BAND_4", "FILE_NAME_BAND_5", "FILE_NAME_QUALITY_L1_PIXEL")
            lines = [f'{key} = "{path.name}"' for key, path in zip(keys, paths)]
            text = "\n".join([*lines, 'SENSOR_ID = "OLI_TIRS"', f"DATE_ACQUIRED = {iso}"])
            (folder / f"{LANDSAT.format(day=day)}_MTL.txt").write_text(text)
            write(folder / f"{LANDSAT.format(day=day)}_QA_RADSAT.TIF", np.zeros_like(image[:1]))
    return folder


def assert_filled(report):
    assert [each["date"] for each in report["dates"]] == ISO
    filled = np.array([read(each["output"]) for each in report["dates"]], float)
    assert report["repaired"] == 2 * CLOUD.sum()
    assert np.array_equal(filled[:, 0][~CLOUD], TRUTH[:, 0][~CLOUD])
    assert imagery.rmse(filled[1], TRUTH[1], CLOUDY[1] != TRUTH[1]) < 0.5 * RED[1].std()


def dates_of(*inputs):
    return [each["date"] for each in list_dates({"input": list(inputs)})]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_loose_bands_are_joined_by_date_and_their_quality_layers_are_no_dates(tmp_path, layout):
    files = sorted(path for path in download(tmp_path / "downloads", layout).rglob("*") if path.is_file())
    assert_filled(scanmend.fill_series(files[::-1], tmp_path / "filled", clouds=True, grow=0))


def test_a_folder_stands_for_its_dates_and_strays_are_named(tmp_path):
    folder = download(tmp_path / "downloads", mtl=True)
    (folder / "notes.txt").write_text("ordered on Monday")
    (folder / "empty").mkdir()
    write(folder / "browse.png", np.zeros((3, 8, 8), np.uint8), driver="PNG", transform=None, epsg=None)
    (tmp_path / "packed").mkdir()
    for path in folder.glob(f"*{DAYS[0]}*"):
        shutil.copy(path, tmp_path / "packed")
    shutil.make_archive(folder / LANDSAT.format(day=DAYS[0]), "tar", tmp_path / "packed")
    for inputs, strays in ((folder, "empty, notes.txt"), (folder / "*", "empty, filled, notes.txt")):
        report = scanmend.fill_series(inputs, folder / "filled", clouds=True)
        assert_filled(report)
        assert report["warnings"] == [
            f"Left out, as not a date of the series: browse.png, {strays}.",
            f"Left out, as also there unpacked: {LANDSAT.format(day=DAYS[0])}.tar.",
        ]
    assert Path(report["outputs"][0]).name == f"{LANDSAT.format(day=DAYS[0])}.tif"
    (folder / "cut_short.tif").write_bytes(b"II*\0")
    with pytest.raises(ScanMendError, match="cut_short"):
        dates_of(folder)


def test_the_bands_of_a_split_stack_are_still_dates_and_those_of_a_product_are_not(tmp_path):
    split = [write(tmp_path / f"ndvi_band{number}.tif", image[None]) for number, image in enumerate(RED, 1)]
    assert dates_of(*split) == [None] * 4
    with pytest.raises(ScanMendError, match="is one date"):
        scanmend.fill_series(download(tmp_path / "downloads") / f"*{DAYS[0]}*", tmp_path / "filled")


def test_a_forgotten_output_does_not_go_into_the_last_product(tmp_path):
    *inputs, last = sorted(download(tmp_path, "folders").iterdir())
    with pytest.raises(ScanMendError, match="is itself a product"):
        scanmend.fill_series(inputs, last, clouds=True)


def test_one_band_from_both_sides_of_the_offset(tmp_path):
    paths = []
    for index, day in enumerate(DAYS):
        baseline, offset = ("N0400", 1000) if index > 1 else ("N0301", 0)
        (folder := tmp_path / f"S2A_MSIL2A_{day}T100000_{baseline}_R022_T33TUL").mkdir()
        values = (RED[0] + offset) * (index != 2)
        paths.append(write(folder / f"T33TUL_{day}T100000_B04_10m.tif", values[None].astype(np.uint16), 0))
    report = scanmend.fill_series(paths, tmp_path / "filled", whole_dates=True)
    assert np.abs(read(report["outputs"][2]) - (RED[0] + 1000)).mean() < 20


def test_doubtful_series_get_a_warning_or_a_refusal(tmp_path):
    paths = [write(tmp_path / f"ndvi_{day}.tif", image[None]) for day, image in zip(DAYS, RED)]
    other = write(tmp_path / f"evi_{DAYS[0]}.tif", RED[:1])
    assert "two views of the same thing" in scanmend.fill_series([*paths, other], tmp_path / "a")["warnings"][0]
    with pytest.raises(ScanMendError, match="does not overlap"):
        scanmend.fill_series([*paths, write(tmp_path / "far_20220310.tif", RED[:1], epsg=32618)], tmp_path / "b")
    masks = [write(tmp_path / f"m_{day}.tif", CLOUD[:1].astype(np.uint8)) for day in [*DAYS[1:], "20220310"]]
    with pytest.raises(ScanMendError, match=f"No mask has the date of ndvi_{DAYS[0]}"):
        scanmend.fill_series(paths, tmp_path / "c", mask=masks)
    assert len(scanmend.fill_series(paths[1:], tmp_path / "d", mask=masks)["masks"]) == 3
    with pytest.raises(ScanMendError, match="The mask is the input itself"):
        scanmend.repair(paths[0], tmp_path / "e.tif", mask=paths[0])


def test_a_rectangle_without_a_crs_also_finds_the_dates_in_the_next_zone(tmp_path):
    paths = [write(tmp_path / f"{day}.tif", image[None]) for day, image in zip(DAYS, RED)]
    paths[0] = tmp_path / f"zone_32_{DAYS[0]}.tif"
    gdal.Warp(str(paths[0]), str(tmp_path / f"{DAYS[0]}.tif"), dstSRS="EPSG:32632")
    assert [each["date"] for each in list_dates({"input": paths, "extent": "400300,400900,4999100,4999700"})] == ISO


def test_a_cube_with_its_own_quality_layer_and_a_calendar_with_a_time_axis(tmp_path):
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(tmp_path / "cube.nc"))
    root, number = dataset.GetRootGroup(), gdal.ExtendedDataType.Create(gdal.GDT_UInt16)
    axes = [root.CreateDimension(name, None, None, size) for name, size in zip(("time", "y", "x"), RED.shape)]
    time = root.CreateMDArray("time", axes[:1], number)
    time.Write(np.arange(0, 64, 16, np.uint16))
    time.CreateAttribute("units", [], gdal.ExtendedDataType.CreateString()).Write("days since 2022-01-05")
    for name, values in (("red", CLOUDY[:, 0]), ("nir", CLOUDY[:, 1]), ("SCL", np.where(CLOUD, 9, 4))):
        root.CreateMDArray(name, axes, number).Write(np.ascontiguousarray(values, np.uint16))
    del time, axes, root, dataset
    for marks in ({"clouds": True}, {"mask": f"NETCDF:{tmp_path / 'cube.nc'}:SCL"}):
        report = scanmend.fill_series(tmp_path / "cube.nc", tmp_path / "a.tif", subdataset="red,nir", grow=0, **marks)
        assert report["found"] == report["repaired"] == 2 * CLOUD.sum()
    scanmend.fill_series(tmp_path / "cube.nc", tmp_path / "even.nc", subdataset="red", clouds=True, every=20)
    assert dates_of(tmp_path / "even.nc") == ["2022-01-05", "2022-01-25", "2022-02-14"]


@pytest.mark.parametrize(
    ("count", "units", "calendar", "expected"),
    [
        (36, "hours since 2020-02-28 12:00:00", "standard", "2020-03-01"),
        (14, "months since 2019-01-01", "standard", "2020-03-01"),
        (170 * 360 + 90, "days since 1850-01-01", "360_day", "2020-04-01"),
        (170 * 365 + 59, "days since 1850-1-1", "noleap", "2020-03-01"),
        (17067072, "hours since 1-1-1 00:00:0.0", "standard", "1948-01-01"),  # the start of NCEP's reanalysis
        (864e11, "nanoseconds since 1970-01-01T00:00:00Z", "proleptic_gregorian", "1970-01-02"),
        (1e30, "days since 1970-01-01", "standard", None),
        (np.nan, "days since 1970-01-01", "noleap", None),
        (3, "metres", "standard", None),
    ],
)
def test_time_axes(count, units, calendar, expected):
    days = axis_days([count], units, calendar)
    assert (days and iso_date(days[0])) == expected


def test_typed_dates():
    days = given_days("2020060, 2020-061 2021", 3)
    assert [iso_date(day) for day in days] == ["2020-02-29", "2020-03-01", "2021-01-01"]
    for text in ("2021366,2021001", "0218-01-01,2018-01-02", "2020-01-01,2020-01-01"):
        with pytest.raises(ScanMendError):
            given_days(text, 2)


def test_product_titles():
    for name in ("a.v2.0", "a.v2.0.tif", "a.v2.0.SAFE", "a.v2.0.SAFE.zip", "a.v2.0.tar.gz", "a.v2.0_MTL.txt"):
        assert product_title(name) == "a.v2.0"
