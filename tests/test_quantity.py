"""An estimate is a value that the quantity can take."""

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal
from scipy import ndimage

import scanmend
from scanmend import ScanMendError, core
from scanmend.core.quantity.bounds import evident_bounds


def standardised(values):
    return (values - values.mean()) / values.std()


def concentrations():
    """Spreads over three orders of magnitude, like chlorophyll."""
    series = imagery.series(8, 80, 88)
    ranks = [np.argsort(np.argsort(date.ravel())).reshape(date.shape) for date in series]
    return np.exp(7 * np.array(ranks) / series[0].size - 4).astype(np.float32)


def class_map(date=0):
    band = ndimage.median_filter(imagery.sentinel()[3, 300:460, 300:476], 7)
    return np.array([80, 10, 50, 30], np.uint8)[np.digitize(band, np.quantile(band, [0.25 + 0.02 * date, 0.5, 0.75]))]


def holes(shape, seed=0):
    return np.pad(imagery.clouds((1, *shape[-2:]), seed, 0.12)[:, 6:-6, 6:-6], ((0, 0), (6, 6), (6, 6)))


def test_concentrations_stay_positive_and_are_better_on_their_own_scale(tmp_path, out):
    truth = concentrations()
    lost = imagery.clouds(truth.shape, share=0.3)
    source = write(tmp_path / "in.tif", np.where(lost, np.nan, truth), np.nan)
    report = scanmend.fill_series(source, out, uncertainty=tmp_path / "sigma.tif")
    result = read(out)
    assert result.min() > 0
    assert "logarithmic" in " ".join(report["summary"])
    linear = np.maximum(core.fill_series(truth - 100, lost).values + 100, truth.min())
    assert np.std(np.log(result / truth)[lost]) < 0.6 * np.std(np.log(linear / truth)[lost])
    assert 0.9 < np.mean((np.abs(result - truth) < 1.96 * read(tmp_path / "sigma.tif"))[lost]) < 0.99


def test_reflectance_keeps_its_linear_scale(damaged, out):
    assert "logarithmic" not in " ".join(scanmend.repair(damaged, out)["summary"])


@pytest.mark.parametrize("method", ["auto", "regression", "template", "global-cubic"])
def test_a_percentage_that_piles_up_at_its_ends_stays_between_them(method):
    truth = imagery.crop(96, 110).astype(float)
    truth[imagery.SWIR] = np.clip(45 + 60 * standardised(truth[imagery.SWIR]), 3, 87)
    lost = np.zeros(truth.shape, bool)
    lost[imagery.SWIR, imagery.aqua_rows(96)] = True
    estimates = core.repair(truth, lost, method=method).values[lost]
    assert np.nanmin(estimates) >= 3
    assert np.nanmax(estimates) <= 87


@pytest.mark.parametrize(
    ("values", "scale", "expected"),
    [
        ([0.02, 5, 60], 1, (0.01, 119.98)),  # positive
        ([-0.2, 0.3, 0.93], 1, (-1, 1)),  # an index
        ([-2000, 3000, 9300], 1e-4, (-10_000, 10_000)),
        ([0, 40, 97], 1, (0, 100)),  # a percentage
        ([-3, 10, 27], 1, (-33, 57)),  # a temperature: no end is in sight
        ([-900, -400, -20], 1, (-1780, -10)),  # a depth
    ],
)
def test_evident_bounds(values, scale, expected):
    bounds = evident_bounds(np.array(values, float), scale)
    assert (bounds.low, bounds.high) == pytest.approx(expected)


def test_limits_hold_estimates_and_put_codes_outside(tmp_path, out):
    truth = imagery.crop(96, 110)[3:5].astype(np.float32)
    low, high = np.quantile(truth[1], [0, 0.9])
    truth = np.minimum(truth, high)
    lost = np.zeros(truth.shape, bool)
    lost[1, imagery.aqua_rows(96)] = True
    coded = np.where(lost, np.nan, truth)
    coded[1, 0, :30] = 1e6
    scanmend.repair(write(tmp_path / "in.tif", coded, np.nan), out, limits=f"{low - 5000},{high}")
    assert read(out)[lost].max() <= high
    assert (read(out)[1, 0, :30] == 1e6).all()
    without_codes = core.repair(truth, lost).values
    assert np.std((read(out) - truth)[lost]) < 1.1 * np.std((without_codes - truth)[lost])
    on_arrays = core.repair(coded, limits=(low - 5000, high)).values
    np.testing.assert_allclose(on_arrays[lost], read(out)[lost], rtol=1e-5)


def test_a_class_map_is_warned_of_and_filled_with_its_own_classes(tmp_path, out):
    truth = class_map()[None]
    lost = holes(truth.shape)
    source = write(tmp_path / "in.tif", np.where(lost, 0, truth).astype(np.uint8), 0)
    assert "classes" in scanmend.repair(source, out, method="linear")["warnings"][0]
    assert not scanmend.repair(source, out, classes=True)["warnings"]
    assert np.isin(read(out), truth).all()
    nearest = truth[0][tuple(ndimage.distance_transform_edt(lost[0], return_indices=True)[1])]
    assert np.mean((read(out) == truth)[lost]) > 0.95 * np.mean((nearest == truth)[lost])
    with pytest.raises(ScanMendError, match="classes, to which the uncertainty"):
        scanmend.repair(source, out, classes=True, uncertainty=tmp_path / "sigma.tif")


@pytest.mark.parametrize("verb", ["repair", "restore"])
def test_a_palette_means_classes_and_is_kept(tmp_path, out, verb):
    truth = class_map()[None]
    damaged = truth.copy()
    damaged[:, [40, 90]] = 0
    source = write(tmp_path / "in.tif", damaged, 0)
    table = gdal.ColorTable()
    table.SetColorEntry(80, (0, 0, 255, 255))
    dataset = gdal.Open(str(source), gdal.GA_Update)
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    getattr(scanmend, verb)(source, out)
    assert np.isin(read(out), truth).all()
    assert np.array_equal(read(out)[damaged > 0], truth[damaged > 0])
    dataset = gdal.Open(out)
    assert dataset.GetRasterBand(1).GetColorTable().GetColorEntry(80) == (0, 0, 255, 255)


def test_other_dates_and_references_show_the_classes_under_a_cloud():
    truth = np.array([class_map(date) for date in range(4)])
    lost = np.concatenate([holes(truth.shape, date) for date in range(4)])
    in_series = core.fill_series(truth, lost, classes=True).values
    referenced = core.repair(truth[:1], lost[:1], classes=True, references=[200 - truth[1:2]]).values
    alone = core.repair(truth[:1], lost[:1], classes=True).values
    assert np.mean((in_series == truth)[lost]) > 0.9
    assert np.mean((referenced == truth[:1])[lost[:1]]) > 0.9 > np.mean((alone == truth[:1])[lost[:1]])
