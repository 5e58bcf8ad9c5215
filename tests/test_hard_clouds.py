"""Wide clouds, overcast and empty dates, and ground that is never seen."""

import numpy as np
import pytest
from imagery import clouds, crop, rmse, series, wedges
from scipy import ndimage

from scanmend import core
from scanmend.core.engine.estimating import Problem, repair_scene
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.series import SeriesOptions, estimator, make_filler, survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def filler(cube, days=None, outside=None, threads=1, **options):
    """For (date, row, column) or (date, band, row, column) values."""
    scene = ArrayScene(cube.reshape(-1, *cube.shape[-2:]), None, outside)
    problem = Problem(scene, range(scene.shape[0]), Job(threads=threads))
    return make_filler(problem, scene.shape[0] // len(cube), SeriesOptions(**options), days)


def fill(cube, *arguments, **options):
    return repair_scene(filler(cube, *arguments, **options))


def coverage(result, truth, where):
    return np.mean((np.abs(result.values - truth) <= 1.96 * result.sigma)[where])


def seasonal(dates=36, side=40):
    """Uneven days over three years, and real ground that greens each summer by its own amount."""
    rng, bands = np.random.default_rng(1), crop(side, side).astype(np.float32)
    days = np.sort(rng.choice(1100, dates, replace=False)).astype(float)
    summer = np.cos(2 * np.pi * days / 365.25)[:, None, None]
    weather = ndimage.gaussian_filter(rng.normal(size=(dates, side, side)), (0, 4, 4)) * 1000
    weather += rng.normal(0, 100, (dates, 1, 1)) + rng.normal(0, 30, weather.shape)
    return days, (bands[2] + summer * 0.2 * bands[3] + weather).astype(np.float32)


def interpolated(days, truth, lost):
    return np.apply_along_axis(lambda line: np.interp(days, days[~lost], line[~lost]), 0, truth)


def test_a_river_keeps_its_own_colour_under_a_wide_cloud():
    rng, land = np.random.default_rng(0), crop(80, 80).astype(np.float32)
    river = np.abs(np.arange(80)[:, None] - 40 - 8 * np.sin(np.arange(80) / 9)) < 2
    # Its reaches depart from the land in opposite ways, so no single regression can follow it.
    truth = np.array([land[3], 1.1 * land[3], 0.9 * land[3], 1.2 * land[3]])
    for reach, sign in ((np.arange(80)[:, None] < 40, 1), (np.arange(80)[:, None] >= 40, -1)):
        colour = np.array([[1 + 0.2 * sign], [1.1 - 0.2 * sign], [0.9], [0.4]])
        truth[:, river & reach] = land[3].mean() * colour * rng.normal(1, 0.05, (river & reach).sum())
    truth += rng.normal(0, 30, truth.shape)
    cloudy = truth.copy()
    cloudy[3, 10:70, 42:78] = np.nan
    hidden, seen = np.isnan(cloudy[3]), ~np.isnan(cloudy[3])
    table = np.stack([*truth[:3], np.ones((80, 80))], axis=-1)
    regression = table @ np.linalg.lstsq(table[seen], truth[3, seen], rcond=None)[0]
    assert rmse(fill(cloudy).values[3], truth[3], hidden & river) < 0.3 * rmse(regression, truth[3], hidden & river)


@pytest.mark.parametrize("pixels", [2000, 250])
def test_a_raster_larger_than_the_lattice_is_filled_nearly_as_well(monkeypatch, pixels):
    truth = series(5, 48, 150)
    bad = clouds(truth.shape, share=0.25)
    bad[0] = False
    exact = fill(np.where(bad, np.nan, truth))
    monkeypatch.setattr(survey, "_MOST_PIXELS", pixels)
    monkeypatch.setattr(survey, "_FEWEST_PIXELS", pixels)
    tiled = fill(np.where(bad, np.nan, truth))
    assert rmse(tiled.values, truth, bad) < 1.5 * rmse(exact.values, truth, bad)
    assert 0.88 < coverage(tiled, truth, bad) < 0.995


def test_whole_dates_follow_the_season_and_know_their_error():
    days, truth = seasonal()
    lost = np.arange(len(days)) % 4 == 2
    cloudy = np.where(lost[:, None, None], np.nan, truth)
    result = fill(cloudy, days, whole_dates=True)
    assert rmse(result.values, truth, lost) < 0.85 * rmse(interpolated(days, truth, lost), truth, lost)
    assert coverage(result, truth, lost) > 0.85
    assert np.sqrt(np.mean(result.sigma[lost] ** 2)) < 2.5 * rmse(result.values, truth, lost)
    assert np.isnan(fill(cloudy, days).values[lost]).all()


def test_a_few_clear_pixels_improve_on_time_alone():
    days, truth = seasonal()
    lost = np.arange(len(days)) % 4 == 2
    bad = lost[:, None, None] & clouds(truth.shape, share=0.96)
    alone = fill(np.where(lost[:, None, None], np.nan, truth), days, whole_dates=True)
    result = fill(np.where(bad, np.nan, truth), days, whole_dates=True)
    glimpsed = bad & ~bad.all(axis=(1, 2), keepdims=True)
    assert rmse(result.values, truth, glimpsed) < 0.85 * rmse(alone.values, truth, glimpsed)
    assert 0.87 < coverage(result, truth, glimpsed) < 0.998


@pytest.mark.parametrize("pixels", [1000, 10_000])
def test_empty_dates_and_threads_do_not_change_the_others(monkeypatch, pixels):
    monkeypatch.setattr(survey, "_MOST_PIXELS", pixels)
    monkeypatch.setattr(survey, "_FEWEST_PIXELS", pixels)
    monkeypatch.setattr(estimator, "_CELL_VALUES", 100_000)
    cloudy = series(5, 24, 140)
    cloudy[clouds(cloudy.shape)] = np.nan
    cloudy[2] = np.where(np.arange(140) < 4, series(5, 24, 140)[2], np.nan)
    padded = np.full((41, 24, 140), np.nan, np.float32)
    padded[::10] = cloudy
    few, many = fill(cloudy, np.arange(0, 41.0, 10)), fill(padded, np.arange(41.0), threads=2, whole_dates=True)
    np.testing.assert_allclose(many.values[::10], few.values, rtol=1e-6)
    np.testing.assert_allclose(many.sigma[::10], few.sigma, rtol=1e-4)
    assert np.array_equal(np.isnan(many.values[5]), np.isnan(few.values[0]))


@pytest.mark.parametrize("dates", [3, 8])
def test_land_is_left_but_chance_holes_are_filled(dates):
    cube, land = series(dates, 72, 90), np.zeros((72, 90), bool)
    land[20:40, 50:80] = land[60, 30:70] = True
    row, column = np.ogrid[:72, :90]
    for date, angle in enumerate(np.linspace(0, 2 * np.pi, dates, endpoint=False)):
        cube[date, np.hypot(row - 25 - 10 * np.sin(angle), column - 22 - 10 * np.cos(angle)) < 14] = np.nan
    chance = np.isnan(cube).all(axis=0)
    cube[:, land] = np.nan
    result = fill(cube)
    assert chance.sum() > 30
    assert (np.isnan(result.values) == land).all()
    assert result.notes[0, "seen on no date and filled from neighbours"] == chance.sum()


def test_outside_pixels_are_neither_filled_nor_learnt_from():
    cube = series(6, 48, 60)
    cube[clouds(cube.shape)] = np.nan
    outside = np.zeros(cube.shape, bool)
    outside[:, :10] = outside[1, :, :40] = outside[4] = True
    first, second = (
        fill(np.where(outside, junk, cube), None, outside, screen=True, whole_dates=True) for junk in (0, 1e9)
    )
    np.testing.assert_array_equal(first.values, second.values)
    assert np.isnan(first.values[outside]).all()


@pytest.mark.parametrize("seed", range(24))
def test_odd_series_give_plausible_values_without_warnings(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(survey, "_MOST_PIXELS", rng.choice([12, 60, 5000]))
    shape = (rng.choice([3, 4, 11]), rng.choice([1, 3]), *rng.choice([1, 2, 5, 33], 2))
    cube = 100 + rng.normal(0, rng.choice([0, 10]), shape)
    cube[rng.random(shape) < rng.choice([0, 0.02, 0.5, 0.97, 1], (shape[0], 1, 1, 1))] = np.nan
    outside = rng.random((shape[0] * shape[1], *shape[2:])) < rng.choice([0, 0.3])
    days = np.sort(rng.integers(0, rng.choice([2, 900]), shape[0])) if seed % 3 else None
    result = fill(cube, days, outside, whole_dates=True, screen=bool(seed % 2))
    made = ~np.isnan(result.values)
    assert np.all(np.abs(result.values[made] - 100) < 100)
    assert np.all(result.sigma[made] < 1000)


@pytest.mark.parametrize("turn", [0, 1])
def test_standard_errors_hold_for_the_noisier_of_two_satellites_that_take_turns(turn):
    truth, noisy = series(), np.arange(16) % 2 == turn
    rng, bad = np.random.default_rng(1), clouds(truth.shape)
    for date in np.flatnonzero(noisy):
        truth[date] += rng.normal(0, 420, truth.shape[1:])
        bad[date] |= np.roll(wedges(*truth.shape[1:]), rng.integers(32), 0)
    assert 0.93 < coverage(core.fill_series(truth, bad), truth, bad & noisy[:, None, None]) < 0.99
