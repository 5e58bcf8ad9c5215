"""One raster under wide clouds, with a reference: the fill, the hazy rim, and screening."""

import imagery
import numpy as np
import pytest
from imagery import rmse
from scipy import ndimage

from scanmend import core
from scanmend.core.engine.estimating import Suspicion
from scanmend.core.engine.windows import Window
from scanmend.core.errors import ScanMendError
from scanmend.core.stats.covariance import Covariance
from scanmend.core.stats.wide_tiles import krige_wide

SIDE = 160
ROWS, COLUMNS = np.mgrid[:SIDE, :SIDE]


def disc(row, column, radius):
    return np.hypot(ROWS - row, COLUMNS - column) < radius


def soft(mask, blur):
    return ndimage.gaussian_filter(mask.astype(np.float32), blur)


@pytest.fixture(scope="module")
def ground():
    return imagery.sentinel()[:, :SIDE, :SIDE].astype(np.float32)


def another_date(ground, seed=0):
    rng = np.random.default_rng(seed)
    spreads = ground.std(axis=(1, 2), keepdims=True)
    change = 0.6 * ndimage.gaussian_filter(rng.normal(size=ground.shape), (0, 2, 2))
    return (0.8 * ground + spreads * (change + rng.normal(0, 0.05, ground.shape))).astype(np.float32)


def clouded(ground, opacity):
    return ground + opacity * (ground.mean(axis=(1, 2), keepdims=True) + 4000 - ground)


def found_in(values, references, mask=None):
    return core.repair(values, mask, references=references, screen=True).suspicion[0] == Suspicion.CLOUD


def test_a_river_changes_in_its_own_way_under_a_cloud(ground):
    river, cloud = np.abs(ROWS - 80 - 12 * np.sin(COLUMNS / 15)) < 3, disc(80, 80, 40)
    before, now = another_date(ground[1:4]), ground[1:4].copy()
    before[:, river] = 0.3 * before.mean(axis=(1, 2))[:, None]
    now[:, river] = np.array([1.6, 1.4, 0.2])[:, None] * now.mean(axis=(1, 2))[:, None]  # silt after rain
    result = core.repair(now, cloud, references=[before])
    inputs = np.vstack([before.reshape(3, -1), np.ones(SIDE**2)]).T
    fit = np.linalg.lstsq(inputs[~cloud.ravel()], now[:, ~cloud].T, rcond=None)[0]
    one_regression = (inputs @ fit).T.reshape(now.shape)
    for where, bar in ((cloud & river, 0.35), (cloud & ~river, 0.8)):
        assert rmse(result.values[:, where], now[:, where]) < bar * rmse(one_regression[:, where], now[:, where])
    assert 0.88 < np.mean((np.abs(result.values - now) < 1.96 * result.sigma)[:, cloud]) < 0.995


def test_a_hazy_rim_does_not_tint_the_fill(ground):
    truth, cloud = ground[:3], disc(60, 60, 25) | disc(120, 115, 18)
    hazy, reference = clouded(truth, 0.5 * soft(cloud, 4)), another_date(truth)
    result = core.repair(hazy, cloud, references=[reference])
    haze = (hazy - truth)[:, ndimage.binary_dilation(cloud, iterations=2) & ~cloud].mean()
    assert abs((result.values - truth)[:, cloud].mean()) < 0.05 * haze
    assert np.array_equal(result.values[:, ~cloud], hazy[:, ~cloud])
    assert sum(result.notes.values()) == 3 * cloud.sum()


def test_a_reference_that_is_clouded_in_the_same_place_is_not_followed(ground):
    truth, cloud = ground[:2, :80, :80], disc(40, 40, 14)[:80, :80]
    result = core.repair(truth, cloud, references=[clouded(truth, cloud.astype(np.float32))])
    assert rmse(result.values[:, cloud], truth[:, cloud]) < 1.5 * truth.std(axis=(1, 2)).max()
    assert np.mean((np.abs(result.values - truth) < 1.96 * result.sigma)[:, cloud]) > 0.8


def test_kriging_by_likeness_solves_its_system_and_leaves_no_seam():
    rng = np.random.default_rng(0)
    looks, known = rng.normal(size=(2, 40, 48)).astype(np.float32), rng.random((40, 48)) < 0.1
    residuals = np.where(known, rng.normal(size=(1, 40, 48)), np.nan).astype(np.float32)
    places, flat = np.argwhere(np.ones_like(known)), looks.reshape(2, -1).T
    distances = np.linalg.norm(places[:, None] - places[known.ravel()], axis=2)
    unlike = np.square(flat[:, None] - flat[known.ravel()]).sum(axis=2)
    covariances = 8 / (8 + distances) * (0.25 + 0.75 / (1 + unlike))
    weights = np.linalg.solve(covariances[known.ravel()] + 0.1 * np.eye(known.sum()), residuals[0][known])
    window = Window(80, 120, 120, 168)
    result = krige_wide(residuals, known, ~known, window, Covariance(-1, 8, 0.1), lambda: None, looks)
    np.testing.assert_allclose(result[0], (covariances @ weights)[~known.ravel()], atol=0.005)


@pytest.fixture(scope="module")
def weather(ground):
    """A masked cloud with a rim, a missed one, and its shadow."""
    opacity = soft(disc(35, 35, 16), 4) + 0.8 * soft(disc(110, 110, 12), 2)
    shade = soft(disc(125, 70, 10), 1)
    darkest = ground.min(axis=(1, 2), keepdims=True)
    values = clouded(ground - 0.8 * shade * (ground - darkest), opacity)
    return values, disc(35, 35, 14), opacity, shade


def test_screening_finds_missed_cloud_haze_and_shadow(ground, weather):
    values, mask, opacity, shade = weather
    found = found_in(values, [another_date(ground)], mask) | mask
    assert found[opacity > 0.05].mean() > 0.98
    assert found[shade > 0.9].mean() > 0.7
    assert found[~ndimage.binary_dilation(opacity + shade > 0.005, iterations=5)].mean() < 0.002


def test_a_constant_band_does_not_hinder_screening(ground, weather):
    values, mask, opacity, _ = weather
    with_constant = np.concatenate([values, np.full_like(values[:1], 7.3)])
    assert found_in(with_constant, [another_date(ground)], mask)[(opacity > 0.05) & ~mask].mean() > 0.98


def test_screening_spares_lasting_change_and_the_clouds_of_the_reference():
    ground = imagery.crop(SIDE, SIDE).astype(np.float32)  # blue, green, red, near infrared, and two short-wave bands
    changes = {
        "harvest": (disc(25, 130, 12), (800, 900, 2200, -4000, 3500, 3000)),
        "clearing": (disc(80, 80, 12), (700, 1200, 2500, 300, 7000, 6000)),
        "fire": (disc(130, 30, 12), (-200, -500, -200, -5000, -500, 2000)),
        "flood": (disc(80, 25, 12), (300, 400, 300, -7000, -6000, -3500)),
    }
    values = ground.copy()
    for where, steps in changes.values():
        values[:, where] += np.array(steps)[:, None]
    mask = disc(30, 35, 15)
    values[:, mask] = np.nan
    reference = clouded(another_date(ground), soft(disc(130, 120, 14), 2))
    reference[:, disc(80, 135, 10)] *= 0.6
    assert not found_in(values, [reference]).any()


def test_screening_spares_a_white_roof_that_a_later_reference_shows_too(ground):
    roof = disc(80, 80, 10)
    values = clouded(ground, 0.12 * roof)
    before, after = another_date(ground), another_date(values, 1)
    assert found_in(values, [before])[roof].mean() > 0.9
    assert not found_in(values, [before, after]).any()


def test_screening_needs_a_reference_that_shows_the_ground(ground):
    with pytest.raises(ScanMendError, match="give a reference"):
        found_in(ground, [])
    with pytest.raises(ScanMendError, match="too few clear pixels"):
        found_in(ground, [np.full_like(ground, np.nan)])
