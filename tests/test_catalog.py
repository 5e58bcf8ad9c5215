"""The catalog: the rows that readers make of each provider's layout, and the table that corrects them."""

import csv
import json
from datetime import date, timedelta
from pathlib import Path

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write

import scanmend
from scanmend import ScanMendError
from scanmend.core.clouds.quality_layers import cloud_mask
from scanmend.core.engine.calendar import iso_moment
from scanmend.operations.plumbing.reading.catalog_table import read_table
from scanmend.operations.plumbing.reading.typed_dates import typed_days

DAYS = [date(2021, 12, 3) + timedelta(16 * step) for step in range(6)]
RED = np.round(np.interp(series := imagery.series(6, 32, 40), (series.min(), series.max()), (200, 2000)))
TRUTH = np.stack([RED, 5000 - RED], axis=1).astype(np.uint16)  # (date, band, row, column)
CLOUD = np.zeros(RED.shape, bool)
CLOUD[1, 4:14, 6:20] = CLOUD[4, 16:28, 20:34] = True
CLOUDY = np.where(CLOUD[:, None], np.uint16(9000), TRUTH)
SCL = np.where(CLOUD, 9, 4).astype(np.uint16)[:, None]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(path, values, names=(), nodata=None, **details):
    def describe(dataset):
        for number, name in enumerate(names, 1):
            dataset.GetRasterBand(number).SetDescription(name)

    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return str(write(Path(path), values, nodata, adjust=describe, **details))


def rows_of(*inputs, **options):
    return scanmend.catalog(list(inputs), "table.csv", **options)["rows"]


def warnings_of(*inputs):
    return " ".join(scanmend.catalog(list(inputs), "table.csv")["warnings"])


def assert_filled(filled):
    assert np.array_equal(filled[CLOUDY == TRUTH], TRUTH[CLOUDY == TRUTH])
    assert rmse(filled, TRUTH, CLOUDY != TRUTH) < 0.4 * RED.std()


HLS, MAJA = "HLS{}30.020_{}_doy{{:%Y%j}}_aid0001_32N", "SENTINEL2A_{:%Y%m%d}-090107-511_L2A_T33KWP_C_V1-0"
MOD09 = "MOD09GA.061_{}_doy{{:%Y%j}}000000_aid0001"
LAYOUTS = {  # the files of red, near infrared and the mask, any others, the mask's type, and its clear and cloud
    "hls landsat": ([HLS.format("L", each) for each in ("B04", "B05", "Fmask", "VZA")], "hls", 64, 66),
    "hls sentinel": ([HLS.format("S", each) for each in ("B04", "B8A", "Fmask")], "hls", 64, 66),
    "maja": (
        [
            f"{{0:%j}}/{each.format(MAJA.replace('{:', '{0:'))}"
            for each in ("{}_FRE_B4", "{}_FRE_B8", "MASKS/{}_CLM_R1", "{}_SRE_B4", "MASKS/{}_MG2_R1")
        ],
        "maja",
        0,
        11,
    ),
    "ard": (
        [f"LE07_CU_027018_{{:%Y%m%d}}_20220502_02_{each}" for each in ("SR_B3", "SR_B4", "QA_PIXEL")],
        "qa-pixel",
        5440,
        5896,
    ),
    "modis": ([MOD09.format(each) for each in ("sur_refl_b01_1", "sur_refl_b02_1", "state_1km_1")], "mod09", 11, 9),
    "masks below": (["{}_red", "{}_nir", "masks/{}"], "scl", 4, 9),
    "masks beside": (["images/{}_red", "images/{}_nir", "cloud_masks/m{:%Y%m%d}"], "plain", 0, 1),
    "probability": (["{}_red", "{}_nir", "{}_MSK_CLDPRB_20m"], "probability", 7, 85),
    "dea": (
        [f"ga_ls8c_{{}}_final_{each}" for each in ("band04", "band05", "fmask", "nbart-contiguity", "solar-zenith")],
        "python-fmask",
        1,
        2,
    ),
    "python-fmask": (["{}_red", "{}_nir", "{}_fmask"], "python-fmask", 1, 2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_folder_as_each_provider_delivers_it(layout):
    names, mask_type, clear, cloud = LAYOUTS[layout]
    for day, image, clouds in zip(DAYS, CLOUDY, CLOUD):
        layers = [*image, np.where(clouds, cloud, clear).astype(np.uint16), image[0], image[0]]
        for name, values in zip(names, layers):
            save(f"in/{name.format(day)}.tif", values[None])
    rows = rows_of("in")
    used = [
        (row["date"][:10], row["quantity"].replace("08", ""), row["mask_type"])
        for row in rows
        if row["role"] != "ignore"
    ]
    assert sorted(used) == sorted(
        (str(day), *each) for day in DAYS for each in (("red", ""), ("nir", ""), ("", mask_type))
    )
    assert cloud_mask(np.array([[clear, cloud]]), mask_type).tolist() == [[False, True]]
    assert scanmend.catalog("table.csv", "again.csv")["rows"] == rows


@pytest.mark.parametrize("prefix", ["{day:%Y%m%d}T101031_{day:%Y%m%d}T101500_T33TUL_", "{index}_"])
def test_a_stack_with_a_quality_band_for_each_date(prefix):
    names = [
        prefix.format(day=day, index=index) + band
        for index, day in enumerate(DAYS)
        for band in ("B4", "B8", "SCL", "QA60")
    ]
    stack = np.concatenate([CLOUDY, SCL, 1024 * (SCL == 9).astype(np.uint16)], axis=1)
    source = save("in.tif", stack.reshape(-1, 32, 40), names)
    assert [(row["quantity"], row["role"]) for row in rows_of(source)[4:8]] == [
        ("red", "data"),
        ("nir", "data"),
        ("", "quality"),
        ("", "ignore"),
    ]
    scanmend.fill_series(source, "out.tif", clouds=True, grow=0)
    assert_filled((filled := read("out.tif").reshape(stack.shape))[:, :2])
    assert np.array_equal(filled[:, 2:], stack[:, 2:])


def test_no_flag_band_is_interpolated():
    image = np.where(CLOUD[1], np.nan, np.concatenate([TRUTH[1], SCL[1]])).astype(np.float32)
    scanmend.repair(save("in.tif", image, ["B4", "B8", "SCL"], np.nan), "out.tif", method="linear")
    assert np.isfinite(read("out.tif")[:2]).all()
    np.testing.assert_array_equal(read("out.tif")[2], image[2])


def test_mixed_sensors_and_two_layers_are_matched_by_quantity():
    for index, day in enumerate(DAYS):
        sensor, count = ("LE07", 4) if index % 2 else ("LC08", 5)
        save(
            f"mixed/{sensor}_190029_{day:%Y%m%d}.tif", TRUTH[index, [0] * count], [f"SR_B{n + 1}" for n in range(count)]
        )
        for layer, values in zip(("Day", "Night"), TRUTH[index]):
            save(f"heat/MOD11A1.061_LST_{layer}_1km_doy{day:%Y%j}_aid0001.tif", values[None])
    assert {(row["file"][6:10], row["band"]) for row in rows_of("mixed") if row["quantity"] == "red"} == {
        ("LE07", "3"),
        ("LC08", "4"),
    }
    assert all(row["quantity"] in row["file"] for row in rows_of("heat"))
    assert scanmend.catalog("heat", "table.csv")["quantities"] == ["Day", "Night"]


def test_shards_and_one_pass_in_two_files_are_one_date():
    holed = np.where(CLOUD, 0, TRUTH[:, 0])
    shards = [
        save(
            f"ndvi-0000000000-{left:010}.tif",
            holed[..., left : left + 20],
            map(str, DAYS),
            0,
            transform=(400000 + 30 * left, 30, 0, 5000000, 0, -30),
        )
        for left in (0, 20)
    ]
    filled = np.concatenate([read(each) for each in scanmend.fill_series(shards, "out")["outputs"]], axis=2)
    assert rmse(filled, RED, CLOUD) < 0.4 * RED.std()
    dates = [save(f"{day}_0.tif", image[None], nodata=0) for day, image in zip(DAYS, holed)]
    other = save(f"{DAYS[1]}_1.tif", np.where(np.arange(32)[:, None] < 10, TRUTH[1, :1], 0).astype(np.uint16), nodata=0)
    report = scanmend.fill_series([*dates, other], "passes", changed="changed")
    assert np.array_equal(read(report["outputs"][1])[0, :10], TRUTH[1, 0, :10])
    assert np.array_equal(read(f"changed/{DAYS[1]}_0.tif")[0], CLOUD[1])
    assert not report["warnings"]


def test_a_lake_keeps_its_code_under_cloud_and_on_a_new_date():
    snow, lake = (RED / 20).astype(np.uint8), np.s_[:, 2:10, 2:12]
    snow[lake] = 237
    source = save("snow.tif", np.where(CLOUD, 250, snow).astype(np.uint8), map(str, DAYS), 255)
    for every in (0, 24):
        scanmend.fill_series(source, "out.tif", nodata=250, limits="0,100", every=every)
        assert np.array_equal(read("out.tif")[1] > 100, snow[0] == 237)
        assert (read("out.tif")[lake] == 237).all()


def test_zeros_that_keep_their_place_are_ground_and_those_that_move_are_fill():
    snow = np.where(np.median(RED[0]) < RED, 45 + RED / 50, 0).astype(np.uint8)
    snow[:, :, :20] = 0
    assert not warnings_of(save("snow.tif", np.where(CLOUD, 255, snow).astype(np.uint8), map(str, DAYS), 255))
    zeroed = np.where(imagery.clouds(RED.shape), 0, 4000 + RED).astype(np.uint16)
    assert "0 looks like fill" in warnings_of(save("zeroed.tif", zeroed, map(str, DAYS), 65535))


def test_stac_items_give_one_output_each_and_survive_the_table():
    items = []
    for index, day in enumerate(DAYS):
        assets = {"scl": {"href": save(f"a/{index}q.tif", SCL[index])}, "thumbnail": {"href": "none.jpg"}}
        for name, band in zip(("red", "nir"), CLOUDY[index]):
            about = {"raster:bands": [{"scale": 1e-4, "offset": -0.1, "nodata": 0}], "gsd": 10}
            assets[name] = {"href": save(f"a/{index}{name}.tif", band[None]), **about}
        assets["swir16"] = {"href": "missing.tif", "gsd": 20}
        items.append({"id": f"scene{index}", "properties": {"datetime": f"{day}T10:04:11Z"}, "assets": assets})
    Path("items.json").write_text(json.dumps({"features": items}))
    assert "too dark for the offset" in warnings_of("items.json")
    report = scanmend.fill_series("table.csv", "out", clouds=True, grow=0)
    assert [Path(each).stem for each in report["outputs"]] == [item["id"] for item in items]
    assert_filled(np.array([read(each) for each in report["outputs"]]))


def test_a_table_as_a_spreadsheet_saves_it_corrects_names_that_tell_nothing():
    lines = ["My series;;", "", "File;Date;Quantity;Role;Scale;Offset;Remark"]
    for index, (name, day) in enumerate(zip("qwe=té", DAYS)):
        offset = 1000 * (index % 2)
        save(f"{name}.tif", CLOUDY[index, :1] + offset)
        save(f"m{index}.tif", CLOUD[index][None].astype(np.uint8))
        lines += [
            f"{name}.tif;{day:%d.%m.%Y};=red;Data;0,0001;-0,{offset};",
            f"m{index}.tif;{day:%d %b %Y};;quality",
            ";;",
        ]
    Path("mine.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    scanmend.catalog("mine.csv", "table.csv")
    cells = [cell for row in csv.reader(Path("table.csv").read_text(encoding="utf-8").splitlines()) for cell in row]
    assert {"'=red", "'=.tif"} <= set(cells)
    filled = np.array([read(each)[0] for each in scanmend.fill_series("table.csv", "out", clouds=True)["outputs"]])
    assert rmse(filled - 1000.0 * (np.arange(6) % 2)[:, None, None], RED, CLOUD) < 0.4 * RED.std()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name\na.tif", "no column called file"),
        ("file,date\na.tif,2020-01-02\n\na.tif,03/04/2020", "Line 4 .* either way round"),
        ("file,date\na.tif,2020-02-31", "Line 2 .* for a date"),
        ("file;offset\na.tif;-1,000", "line 2 .* decimal or thousands"),
        ("file,scale\na.tif,0,0001", "Line 2 .* 3 values under 2 headings"),
        ("file,scale\na.tif,0.00", "Line 2 .* scale of 0"),
        ("file,role\na.tif,mask", "Line 2 .* one of data, quality, ignore"),
        ("file\nb.tif", "Line 2 .* does not exist"),
        ("file,band\na.tif,3", "Line 2 .* from 1 to 2"),
        ("file,band,date\na.tif,1,2020-01-01\na.tif,1,2020-01-02", "Line 3 .* a second time"),
        ("file,role\na.tif,ignore", "No row"),
    ],
)
def test_what_is_wrong_in_a_table_is_refused_with_its_line(table, cause):
    save("a.tif", TRUTH[0])
    Path("mine.csv").write_text(table)
    with pytest.raises(ScanMendError, match=cause):
        scanmend.fill_series("mine.csv", "out")


def test_spellings_of_a_date():
    spellings = "2020-01-31|2020/1/31|20200131|31/01/2020|1/31/20|31.1.20|31-Jan-20|January 31, 2020|43861|2020-031"
    assert {iso_moment(typed_days("t", {1: text})[1]) for text in spellings.split("|")} == {"2020-01-31"}
    days = typed_days("t", {1: "2/1/2020 1:05 PM", 2: "2/13/2020"})
    assert [*map(iso_moment, days.values())] == ["2020-02-01T13:05:00", "2020-02-13"]
    save("a.tif", TRUTH[0])
    Path("mine.csv").write_text("file\tnodata\na.tif\t-9999", encoding="utf-16")
    assert read_table("mine.csv")[0].nodata == -9999


def test_each_guess_is_checked_against_the_pixels():
    def folder(name, images, masks=()):
        for day, image in zip(DAYS, images):
            save(f"{name}/{day}.tif", image.astype(np.uint16))
        for day, mask in zip(DAYS, masks):
            save(f"{name}/masks/{day}.tif", mask[None].astype(np.uint8))
        return warnings_of(name)

    assert not folder("sound", CLOUDY, CLOUD)
    assert "invert-mask" in folder("inverted", CLOUDY, ~CLOUD)
    assert f"higher from {DAYS[4]} on" in folder("offset", TRUTH + 1000 * (np.arange(6) >= 4)[:, None, None, None])
    assert "alternate between two levels" in folder("two", TRUTH[np.arange(6), np.arange(6) % 2][:, None])


def test_a_reference_may_be_a_folder_of_loose_bands_with_their_mask():
    for name, values in zip(("red", "nir", "SCL"), [*CLOUDY[4], SCL[4, 0]]):
        save(f"other/{DAYS[4]}_{name}.tif", values[None])
    source = save("in.tif", np.concatenate([CLOUDY[1], SCL[1]]), ["red", "nir", "SCL"])
    report = scanmend.repair(source, "out.tif", clouds=True, reference="other")
    assert [Path(each["source"]).name for each in report["masks"]] == ["in.tif", f"{DAYS[4]}_SCL.tif"]
    assert rmse(read("out.tif")[0], RED[1], CLOUD[1]) < 0.4 * RED.std()


def test_planets_flags_are_bands_and_a_range_chooses_probabilities():
    udm2 = np.zeros((8, 32, 40), np.uint8)
    udm2[0], udm2[1, 20:], udm2[5], udm2[6] = ~CLOUD[1], 1, CLOUD[1], 90
    save("20220105_101500_24_2455_3B_udm2_clip.tif", udm2)
    source = save("20220105_101500_24_2455_3B_AnalyticMS_SR_clip.tif", CLOUDY[1])
    chance = save("chance.tif", np.where(CLOUD[1], 60.5, RED[1] / 100)[None].astype(np.float32))
    for marks in ({"clouds": True}, {"mask": chance, "mask_values": "40-100"}):
        scanmend.repair(source, "out.tif", method="linear", changed="changed.tif", **marks)
        assert np.array_equal(read("changed.tif")[0], CLOUD[1])


def roles_in(*names):
    """Of a folder with these files for each date: the role and quantity of each name's first band."""
    for day, image in zip(DAYS[:3], TRUTH):
        for name in names:
            save(f"in/{name.format(day)}.tif", image[:1])
    first = {row["file"]: (row["role"], row["quantity"]) for row in rows_of("in")[::-1]}
    return [first[f"in/{name.format(DAYS[0])}.tif"] for name in names]


@pytest.mark.parametrize(
    ("data", "mask"),
    [
        ("air_quality_{}", "air_quality_{}_cloud"),
        ("with_mask/ndvi_{}", "with_mask/ndvi_{}_cloud"),
        ("water_quality_{}", "masks/{}"),
        ("Saint_Cloud_{}", "Saint_Cloud_{}_cloud"),
        ("CBERS-4_AWFI_022024_NDVI_{}", "CBERS-4_AWFI_022024_CMASK_{}"),
        ("ndvi_no_clouds_{}", "cloud_mask_{}"),
    ],
)
def test_data_that_are_named_like_masks_keep_their_own_masks(data, mask):
    assert [role for role, _ in roles_in(data, mask)] == ["data", "quality"]


def test_the_flags_of_the_night_do_not_mask_the_day():
    layers = [f"MOD11A1.061_{each}_doy{{:%Y%j}}_aid0001" for each in ("LST_Day_1km", "QC_Day", "QC_Night")]
    assert [role for role, _ in roles_in(*layers)] == ["data", "quality", "ignore"]


@pytest.mark.parametrize(
    "files",
    [
        {"VNP09GA_M10_{}": "M10", "VNP09GA_M11_{}": "M11"},
        {"ndvi/{}": "ndvi", "evi/{}": "evi"},
        {"v6.1_x_{}_NDVI": "NDVI", "v6.1_x_{}_EVI": "EVI", "v6.1_x_{}_red": "red", "v6.1_x_{}_nir": "nir"},
    ],
)
def test_files_that_share_their_dates_are_named_by_what_tells_them_apart(files):
    assert [quantity for _, quantity in roles_in(*files)] == list(files.values())


def test_the_satellite_is_no_part_of_a_quantity():
    for day, image, satellite in zip(DAYS, TRUTH, ["S2A", "S2B"] * 3):
        for index, values in zip(("evi", "ndvi"), image):
            save(f"in/{satellite}_{day}_{index}.tif", values[None])
    assert scanmend.catalog("in", "table.csv")["quantities"] == ["evi", "ndvi"]


def test_a_stack_of_one_band_and_its_flags_knows_the_band():
    bands = [("LC08", "SR_B4"), ("LE07", "SR_B3")] * 3
    names = [
        f"{own}_190029_{day:%Y%m%d}_{each}" for day, (own, band) in zip(DAYS, bands) for each in (band, "QA_PIXEL")
    ]
    assert scanmend.catalog(save("in.tif", TRUTH.reshape(-1, 32, 40), names), "table.csv")["quantities"] == ["red"]


@pytest.mark.parametrize("folders", ["{:%Y/%m/%d}", "{:%Y/%j}"])
def test_folders_of_years_and_days_give_the_date(folders):
    assert [role for role, _ in roles_in(f"{folders}/ndvi", f"{folders}/mask")] == ["data", "quality"]
    assert {row["date"] for row in rows_of("in")} == set(map(str, DAYS[:3]))


def test_landsat_bands_with_short_names_leave_out_the_finer_one():
    for band, side in ((4, 16), (5, 16), (8, 32)):
        save(f"in/LC08_L1TP_013032_20180131_B{band}.TIF", TRUTH[0, :1, :side, :side])
    assert [row["quantity"] for row in rows_of("in")] == ["red", "nir08", ""]


def test_the_scale_factor_of_modis_is_a_divisor():
    write(Path(name := "MOD13Q1.A2021001.tif"), TRUTH[0, :1], adjust=lambda data: data.GetRasterBand(1).SetScale(1e4))
    assert rows_of(name)[0]["scale"] == 1e-4


def test_day_and_night_in_one_file_each_have_their_flags():
    names = ["LST_Day_1km", "QC_Day", "LST_Night_1km", "QC_Night"]
    for day, image in zip(DAYS[:3], TRUTH):
        save(f"in/{day}.tif", np.stack([image[0], 0 * image[0], image[1], 0 * image[1]]), names)
    assert [row["quantity"] for row in rows_of("in")[:4]] == [names[0], names[0], names[2], names[2]]


@pytest.mark.parametrize(
    "names", [("ndvi", "evi"), ("red", "nir"), ("a-0000000000-0000000000", "a-0000000000-0000000040")]
)
def test_the_parts_of_an_undated_stack_share_the_dates_option(names):
    parts = [save(f"{name}.tif", TRUTH[:, band]) for band, name in enumerate(names)]
    rows = rows_of(*parts, dates=",".join(map(str, DAYS)))
    assert [row["date"] for row in rows] == 2 * list(map(str, DAYS))


def test_a_stack_of_an_index_has_the_stack_of_masks_beside_it():
    save("in/ndvi.tif", TRUTH[:, 0], map(str, DAYS))
    save("in/cloud_mask.tif", CLOUD.astype(np.uint8), map(str, DAYS))
    assert [row["file"] for row in rows_of("in") if row["role"] == "quality"] == ["in/cloud_mask.tif"]


def save_item(index, common_name="red", **properties):
    file = save(f"a/{index}.tif", 1000 + TRUTH[index, :1])
    asset = {"href": f"../{file}", "eo:bands": [{"common_name": common_name}]}
    properties["datetime"] = f"{DAYS[index]}T00:00:00Z"
    Path("items").mkdir(exist_ok=True)
    item = {"id": f"scene{index}", "properties": properties, "assets": {"B04": asset}}
    Path(f"items/{index}.json").write_text(json.dumps(item))


def test_a_folder_of_stac_items():
    for index in range(3):
        save_item(index)
    assert [row["date"] for row in rows_of("items")] == list(map(str, DAYS[:3]))


def test_items_that_state_only_their_baseline_get_its_offset():
    for index, baseline in enumerate(("03.01", "04.00", "05.10")):
        save_item(index, **{"s2:processing_baseline": baseline})
    assert [(row["scale"], row["offset"]) for row in rows_of("items")] == [(1e-4, 0), (1e-4, -0.1), (1e-4, -0.1)]


def test_a_row_for_a_file_makes_an_exception_to_that_of_its_folder():
    files = [save(f"in/{day}.tif", image[:1]) for day, image in zip(DAYS[:4], TRUTH)]
    Path("mine.csv").write_text(f"file,role\nin,\n{files[1]},ignore")
    assert [row["file"] for row in rows_of("mine.csv") if row["role"] == "ignore"] == [files[1]]


def test_a_row_for_a_variable_adds_to_that_of_its_file():
    for name, values in zip(("B04", "B08", "SCL"), (TRUTH[0, :1], TRUTH[0, 1:], SCL[0])):
        save(f"in/{DAYS[0]}/{name}.tif", values)
    Path("mine.csv").write_text(f"file,band,quantity\nin/{DAYS[0]},,\nin/{DAYS[0]},B08,mine")
    assert [row["quantity"] for row in rows_of("mine.csv")[:2]] == ["red", "mine"]


def test_files_that_an_everyday_word_leaves_out_are_named():
    assert [role for role, _ in roles_in("heat_{}", "air_quality_{}")] == ["data", "ignore"]
    assert "named like flags: air_quality" in warnings_of("in")


def test_a_numbered_date_with_clouds_in_its_name_is_data():
    files = [save(f"site_{name}.tif", image[:1]) for name, image in zip(("1", "clouds_2", "3"), TRUTH)]
    assert {row["role"] for row in rows_of(*files)} == {"data"}


def test_the_thermal_band_of_all_landsats_is_one_quantity():
    for index, name in enumerate(("lwir", "lwir11", "lwir")):
        save_item(index, name)
    assert scanmend.catalog("items", "table.csv")["quantities"] == ["lwir11"]


def test_a_scale_left_empty_among_different_offsets_is_pointed_out():
    files = [save(f"{day}.tif", image[:1]) for day, image in zip(DAYS[:3], TRUTH)]
    Path("mine.csv").write_text("file,scale,offset\n{},,\n{},0.0001,0\n{},0.0001,-0.1".format(*files))
    assert f"no scale is known for {files[0]}" in warnings_of("mine.csv")
