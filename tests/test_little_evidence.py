"""The automatic repair with little to learn from: it does what the evidence bears, and owns up to the rest."""

import imagery
import numpy as np
import pytest
from imagery import SWIR, rmse, write

import scanmend
from scanmend import core


def coverage(result, truth, where):
    return np.mean((np.abs(result.values - truth) <= 1.96 * result.sigma)[where])


def all_but_rows(shape, rows):
    bad = np.zeros(shape, bool)
    bad[SWIR, rows:] = True
    return bad


def test_eight_rows_of_a_band_teach_a_regression_with_honest_errors():
    truth = imagery.crop(128, 128)
    bad = all_but_rows(truth.shape, 8)
    result = core.repair(truth, bad)
    assert rmse(result.values, truth, bad) < 0.5 * truth[SWIR].std()
    assert coverage(result, truth, bad) > 0.88


def test_a_band_that_the_others_say_nothing_about_is_filled_only_near_its_good_pixels(tmp_path, out):
    cube = np.random.default_rng(0).normal(5000, 500, (6, 128, 128)).astype(np.float32)
    cube[SWIR] = imagery.crop(128, 128)[SWIR]
    cube[all_but_rows(cube.shape, 8)] = -1
    report = scanmend.repair(write(tmp_path / "in.tif", cube, -1), out)
    band = next(each for each in report["bands"] if each["found"])
    assert (band["repaired"], band["left"]) == (50 * 128, 70 * 128)
    assert "max-distance" in band["why_left"]
    assert "from other bands by regression" not in band["notes"]


def test_a_regression_is_not_carried_to_ground_unlike_any_that_it_has_seen():
    truth = imagery.crop(96, 96).astype(np.float32)
    truth[:, :16] = truth[:, :16] / 300 + 500  # dark water
    result = core.repair(truth, all_but_rows(truth.shape, 8))
    assert np.isfinite(result.values[SWIR, 8:14]).all()
    assert np.isnan(result.values[SWIR, 20:]).all()


def test_three_pixels_do_not_make_a_band():
    truth = imagery.crop(40, 40)
    bad = all_but_rows(truth.shape, 0)
    bad[SWIR, 5, 5:8] = False
    assert np.isnan(core.repair(truth, bad).values[bad]).all()


def test_a_constant_band_stays_constant():
    truth = imagery.crop(48, 48).astype(float)
    truth[SWIR] = 7.3
    bad = np.zeros(truth.shape, bool)
    bad[SWIR, 3::9] = bad[:, :, 20] = True
    np.testing.assert_allclose(core.repair(truth, bad).values[SWIR], 7.3, atol=0.001)


@pytest.mark.parametrize("shape", [(1, 200), (2, 150), (200, 3), (5, 5), (12, 12), (3, 3)])
@pytest.mark.parametrize("bands", [SWIR, slice(None)])
def test_tiny_and_thin_rasters_get_plausible_values(shape, bands):
    truth = imagery.crop(*shape).astype(np.float32)
    bad = np.zeros(truth.shape, bool)
    bad[bands] = np.random.default_rng(1).random(shape) < 0.2
    result = core.repair(truth, bad)
    ranges = np.ptp(truth, axis=(1, 2), keepdims=True)
    assert bad.any()
    assert (np.abs(result.values - truth) <= ranges).all()
    assert (result.sigma[bad] > 0).all()
    if bad.sum() >= 20:
        assert coverage(result, truth, bad) > 0.75
