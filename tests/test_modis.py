"""Level 1B granules, built to NASA's file specification."""

import imagery
import numpy as np
import pytest
from imagery import aqua_rows, read, rmse
from osgeo import gdal
from pyhdf.SD import SD, SDC

import scanmend

LAYOUTS = {
    "QKM": (40, 4, {"EV_250_RefSB": "1,2"}),
    "HKM": (20, 2, {"EV_250_Aggr500_RefSB": "1,2", "EV_500_RefSB": "3,4,5,6,7"}),
    "1KM": (
        10,
        5,
        {
            "EV_1KM_RefSB": "8,9,10,11,12,13lo,13hi,14lo,14hi,15,16,17,18,19,26",
            "EV_1KM_Emissive": "20,21,22,23,24,25,27,28,29,30,31,32,33,34,35,36",
            "EV_250_Aggr1km_RefSB": "1,2",
            "EV_500_Aggr1km_RefSB": "3,4,5,6,7",
        },
    ),
}
DEAD, NOISY = [140 + each for each in (1, 3, 4, 5, 9, 11, 12, 13, 14, 15, 17, 18, 19)], [156]


def write_granule(path, kind, bands, dead=DEAD, noisy=NOISY):
    """`bands` maps MODIS band names to images."""
    _, step, data_sets = LAYOUTS[kind]
    file, (rows, columns) = SD(str(path), SDC.WRITE | SDC.CREATE), bands["1"].shape
    for name, listed in (("Dead Detector List", dead), ("Noisy Detector List", noisy)):
        file.attr(name).set(SDC.INT8, np.isin(np.arange(490), listed).astype(int).tolist())
    for name, band_names in data_sets.items():
        values = np.array([bands[each] for each in band_names.split(",")], np.uint16)
        data = file.create(name, SDC.UINT16, values.shape)
        data.setfillvalue(65535)
        data.band_names = band_names
        for quantity in ("radiance",) if "Emissive" in name else ("radiance", "reflectance"):
            data.attr(f"{quantity}_scales").set(
                SDC.FLOAT32, [{"radiance": 0.5, "reflectance": 2**-15}[quantity]] * len(values)
            )
            data.attr(f"{quantity}_offsets").set(SDC.FLOAT32, [320.0] * len(values))
        data[:] = values
        file.create(f"{name}_Uncert_Indexes", SDC.UINT8, values.shape)[:] = np.full(values.shape, 15, np.uint8)
    down, across = np.mgrid[: rows // step, : columns // step] * 0.01
    for name, values in (("Latitude", 60 - down), ("Longitude", 10 + across)):
        file.create(name, SDC.FLOAT32, values.shape)[:] = values.astype(np.float32)
    file.end()
    return path


@pytest.fixture
def bands():
    return dict(zip("3412675", (*imagery.crop(200, 180), imagery.crop(200, 180)[3] // 2 + 100)))


@pytest.mark.parametrize("collection", [5, 6])
def test_restore_is_the_whole_procedure(tmp_path, bands, out, collection):
    truth, rows = bands["6"].copy(), aqua_rows(200)
    working = np.flatnonzero(~rows)
    interpolated = np.transpose([np.interp(np.arange(200), working, column[working]) for column in truth.T])
    bands["6"][rows] = interpolated[rows] if collection == 5 else 65531
    bands["6"][16::20] = truth[16::20] + 900  # the noisy detector carries no flag
    bands["1"][50:55, 60:70], bands["2"][50:55, 60:70], bands["4"][100, 100] = 65533, 65528, 65534
    for band in bands.values():
        band[180:] = 65535
    report = scanmend.restore(write_granule(tmp_path / "MYD02HKM.hdf", "HKM", bands), out)
    result = read(out)
    assert [band["repaired"] for band in report["bands"]] == [0, 0, 0, 1, 0, 9 * 14 * 180, 0]
    assert "dead detectors 1,3-5,9,11-19 of 20" in " ".join(report["summary"])
    assert rmse(result[5, :180], truth[:180]) < 0.2 * rmse(interpolated, truth)
    assert (result[:, 180:] == 65535).all()
    assert np.array_equal(result[:2], [bands["1"], bands["2"]])


@pytest.mark.parametrize("kind", LAYOUTS)
def test_bands_come_out_in_order_named_scaled_and_placed(tmp_path, out, kind):
    _, step, data_sets = LAYOUTS[kind]
    names = sorted(
        ",".join(data_sets.values()).split(","), key=lambda name: (int(name.rstrip("lohi")), name.endswith("hi"))
    )
    bands = {name: imagery.crop(80, 60)[0] + index for index, name in enumerate(names)}
    report = scanmend.repair(
        write_granule(tmp_path / "granule.hdf", kind, bands, dead=[*DEAD, 44, 45, 46, 47]), out, method="linear"
    )
    dataset, result = gdal.Open(out), read(out)
    assert [band["name"] for band in report["bands"]] == [f"Band {name}" for name in names]
    assert (result[:, 0, 0] - result[0, 0, 0]).tolist() == list(range(len(names)))
    assert report["bands"][1]["repaired"] == 80 * 60 * 4 // 40
    assert report["repaired"] - report["bands"][1]["repaired"] == 80 * 60 * {"QKM": 0, "HKM": 0.7, "1KM": 0.5}[kind]
    first, last = dataset.GetRasterBand(1), dataset.GetRasterBand(len(names))
    assert (first.GetScale(), first.GetOffset()) == pytest.approx((2**-15, -320 * 2**-15), rel=1e-6)
    assert last.GetScale() == pytest.approx(0.5 if kind == "1KM" else 2**-15, rel=1e-6)
    for method in ("GCP_POLYNOMIAL", "GEOLOC_ARRAY"):
        first_sample = {"QKM": (0.5, 2), "HKM": (0.5, 1), "1KM": (2.5, 2.5)}[kind]
        place = gdal.Transformer(dataset, None, [f"METHOD={method}"]).TransformPoint(
            0, *np.add(first_sample, 3 * step)
        )[1]
        assert place[:2] == pytest.approx((10.03, 59.97), abs=1e-4)


def test_a_band_with_only_noisy_detectors_is_kept(tmp_path, bands, out):
    granule = write_granule(tmp_path / "granule.hdf", "HKM", bands, dead=[141], noisy=range(140, 160))
    report = scanmend.repair(granule, out, method="linear")
    kept = np.arange(200) % 20 != 1
    assert np.array_equal(read(out)[5, kept], bands["6"][kept])
    assert report["repaired"] == 10 * 180
    assert "Band 6 has no sound detector" in report["warnings"][0]


def test_rectify_keeps_fault_codes_for_a_later_repair(tmp_path, bands, out):
    bands["6"][50:54], bands["1"][100:104] = 65531, 65533
    scanmend.rectify(write_granule(tmp_path / "granule.hdf", "HKM", bands, [], []), out, resampling="bilinear")
    result = read(out)
    for index, name in ((5, "6"), (0, "1")):
        assert set(result[index][result[index] > bands[name][bands[name] < 32768].max()]) - {65535} == {
            bands[name].max()
        }
    report = scanmend.repair(out, tmp_path / "mended.tif", method="linear")
    assert (report["bands"][0]["found"], report["bands"][5]["repaired"]) == (0, (result[5] == 65531).sum())
