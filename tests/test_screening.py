"""Clouds that the masks miss: real ones first, and then drawn ones whose truth is known. Dates are model-labelled."""

import numpy as np
import pytest
from imagery import clouds, crop, forest_between, forest_on, read, rmse, write
from scipy import stats

import scanmend
from scanmend import core
from scanmend.core.clouds import screen
from scanmend.core.clouds.ground import from_both_sides
from scanmend.core.clouds.noise import Noise
from scanmend.core.engine.estimating import Suspicion
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.engine.windows import Window

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SUMMER = "2020-05-11", "2020-08-29"
CLEAR = ["2020-05-11", "2020-05-16", "2020-07-05", "2020-07-10", "2020-08-29"]
NEIGHBOURS = {"2020-06-25": "2020-06-30", "2020-07-30": "2020-08-04"}  # a cloudy date, and a clear one five days on


def screen_of(values, masks=None, dates=None, threads=1):
    days = np.arange(len(values)) * 8.0 if dates is None else np.array(dates, "datetime64[D]").astype(float)
    bad = None if masks is None else masks.repeat(values.shape[1], axis=0)
    scene = ArrayScene(values.reshape(-1, *values.shape[2:]), bad)
    return screen.Screen(screen.Series(scene, days, replaces=True), Job(threads=threads))


def found_in(values, *arguments):
    return screen_of(values, *arguments).states(Window.whole(values.shape)) >= screen.State.SUNLIT


@pytest.fixture(scope="module")
def summer():
    """Without the clear neighbours, which serve as the truth."""
    dates, values, masks = forest_between(*SUMMER)
    kept = ~np.isin(dates, list(NEIGHBOURS.values()))
    return np.array(dates)[kept].tolist(), values[kept], masks[kept]


@pytest.mark.parametrize(("masked", "replaces"), [(True, True), (True, False), (False, True)])
def test_real_cloud_is_never_painted_over_a_date(summer, masked, replaces):
    dates, values, masks = summer
    result = core.fill_series(values, masks if masked else None, dates=dates, screen=replaces, whole_dates=True)
    for cloudy, clear in NEIGHBOURS.items():
        index, truth = dates.index(cloudy), forest_on(clear)[0].astype(float)
        scored = np.broadcast_to(replaces | masks[index], truth.shape)
        assert rmse(result.values[index], truth, scored) < 200  # clear dates differ by 100 to 150, and these by 800+
        assert np.mean((np.abs(result.values[index] - truth) < 1.96 * result.sigma[index])[scored]) > 0.85
    unchanged = (result.values == values).all(axis=1)
    assert unchanged[np.isin(dates, CLEAR)].mean() > 0.98
    assert replaces or unchanged[~masks].all()


def test_real_snow_stays():
    dates, values, masks = forest_between("2019-10-01", "2020-12-31")
    found = found_in(values, masks, dates)
    for date in ("2020-02-16", "2020-03-27", "2020-11-22"):
        assert found[dates.index(date)][~masks[dates.index(date)]].mean() < 0.1, date
    assert found[dates.index("2020-09-03")].mean() > 0.95  # as bright as snow, and unmasked


def test_the_clear_part_of_an_exactly_masked_date_stays():
    values = np.array([forest_on(date)[0] for date in CLEAR])
    masks = np.zeros((len(CLEAR), 100, 100), bool)
    masks[2] = clouds((1, 100, 100), share=0.3)[0]
    assert found_in(values, masks, CLEAR)[~masks].mean() < 0.01


def test_cloudiness_is_local_and_threads_change_nothing(summer, monkeypatch):
    dates, values, _ = summer
    index, clear = dates.index("2020-07-30"), forest_on("2020-08-04")[0]
    mosaic = np.tile(values, (1, 1, 4, 4))
    mosaic[index] = np.tile(clear, (1, 4, 4))
    mosaic[index, :, :100, :100] = values[index]
    monkeypatch.setattr(screen, "_LARGEST_TILE", 256)
    first, second = (screen_of(mosaic, None, dates, threads) for threads in (1, 3))
    states = first.states(Window.whole(mosaic.shape))
    assert (states[index, :100, :100] >= screen.State.SUNLIT).mean() > 0.95
    assert states[index, 220:].mean() < 0.01
    assert states[index, :, 220:].mean() < 0.01
    assert np.array_equal(second.states(Window(90, 150, 310, 400)), states[:, 90:310, 150:])


def test_the_report_and_the_mask_of_changes_tell_masked_from_found(summer, tmp_path):
    dates, values, masks = summer
    inputs = [write(tmp_path / f"{date}.tif", image, 0) for date, image in zip(dates, values * ~masks[:, None])]
    index = dates.index("2020-06-25")
    masked = int(np.count_nonzero(read(inputs[index]) == 0))

    plain = scanmend.fill_series(inputs, tmp_path / "plain", changed=tmp_path / "plain marks")
    assert plain["dates"][index]["found"] == plain["dates"][index]["masked"] == masked
    assert plain["dates"][index]["missed_share"] > 0.5
    assert read(tmp_path / "plain marks/2020-06-25.tif").max() == 1
    assert any("2020-06-25" in line and "set the screen option" in line for line in plain["summary"])

    report = scanmend.fill_series(inputs, tmp_path / "out", changed=tmp_path / "marks", screen=True)
    own, marks = report["dates"][index], read(tmp_path / "marks/2020-06-25.tif")
    assert own["masked"] == np.count_nonzero(marks == 1) == masked
    assert own["missed_cloud"] == np.count_nonzero(marks == 2) == own["found"] - masked > 0


@pytest.mark.parametrize("cloudy", ["2020-06-25", "2020-07-30", "2020-09-03"])
def test_a_pair_is_no_worse_than_its_reference(cloudy, tmp_path):
    truth = forest_on("2020-06-30" if cloudy < "2020-07" else "2020-08-04")[0].astype(float)
    (values, mask), reference = forest_on(cloudy), forest_on("2020-07-10")[0]
    report = scanmend.repair(
        write(tmp_path / f"{cloudy}.tif", values),
        tmp_path / "out.tif",
        mask=write(tmp_path / "mask.tif", mask[None].astype(np.uint8)),
        reference=[write(tmp_path / "2020-07-10.tif", reference)],
        screen=True,
        changed=tmp_path / "marks.tif",
    )
    assert rmse(read(tmp_path / "out.tif"), truth) < 1.1 * rmse(reference, truth)
    assert report["missed_cloud"] == np.count_nonzero(read(tmp_path / "marks.tif") == 2) > 0


def test_the_reference_is_the_answer_where_nothing_is_left(tmp_path):
    values, reference = forest_on("2020-06-20")[0], forest_on("2020-06-30")[0]
    source, mask = write(tmp_path / "in.tif", values), write(tmp_path / "mask.tif", np.ones((1, 100, 100), np.uint8))
    other = write(tmp_path / "clear.tif", reference)
    report = scanmend.repair(source, tmp_path / "out.tif", mask=mask, reference=[other], uncertainty=tmp_path / "s.tif")
    assert np.array_equal(read(tmp_path / "out.tif"), reference)
    assert (read(tmp_path / "s.tif") > 0).all()
    assert any("reference's own values were copied" in line for line in report["summary"])

    in_other_units = write(tmp_path / "reflectance.tif", (reference / 10_000).astype(np.float32))
    with pytest.raises(scanmend.ScanMendError, match="same product"):
        scanmend.repair(source, tmp_path / "wrong.tif", mask=mask, reference=[in_other_units])


def test_drops_of_an_index_are_found_in_single_pixels_and_patches():
    dates = ["2017-06-06", "2017-07-01", "2017-07-06", "2017-07-11", "2017-07-21", "2017-07-31", "2017-08-05"]
    _, _, red, infrared = np.array([forest_on(date)[0] for date in dates], float).swapaxes(0, 1)
    truth = (infrared - red) / (infrared + red)
    dropped = np.random.default_rng(0).random(truth.shape) < 0.03
    dropped[3, 40:60, 40:60] = True
    values = np.where(dropped, 0.6 * truth, truth)
    result = core.fill_series(values, dates=dates, screen=True)
    assert (result.suspicion == Suspicion.CLOUD)[dropped].mean() > 0.95
    assert rmse(result.values, truth) < 0.15 * rmse(values, truth)


def test_the_sweeps_agree_with_a_gaussian_process():
    rng = np.random.default_rng(0)
    values, weights, drifts = rng.normal(size=7), rng.uniform(0.1, 1, 7), rng.uniform(0.2, 3, 6)
    before, after = from_both_sides(values.reshape(7, 1, 1, 1), weights.reshape(7, 1, 1, 1), drifts)
    ground, times = before.joined(after), np.r_[0, np.cumsum(drifts)]
    covariance = 1e6 + np.minimum.outer(times, times)
    for date in range(7):
        rest = np.arange(7) != date
        gains = np.linalg.solve(covariance[rest][:, rest] + np.diag(1 / weights[rest]), covariance[rest, date])
        assert ground.mean[date].item() == pytest.approx(gains @ values[rest], abs=1e-4)
        assert 1 / ground.precision[date].item() == pytest.approx(
            covariance[date, date] - gains @ covariance[rest, date], rel=1e-3
        )


def test_the_noise_is_students_t():
    noise, residuals = Noise.assumed(3), np.random.default_rng(0).normal(0, 0.1, (5, 3)).astype(np.float32)
    variances = np.linspace(1, 3, 5, dtype=np.float32)
    ours = noise.density(residuals[..., None, None], variances.reshape(5, 1, 1, 1)).ravel()
    plain = [stats.multivariate_t(shape=noise.covariance * each, df=8).pdf(x) for x, each in zip(residuals, variances)]
    np.testing.assert_allclose(ours / plain, (ours / plain)[0], rtol=1e-4)


@pytest.fixture
def clear():
    """Ten dates of four real bands, with light that changes."""
    rng, ground = np.random.default_rng(0), crop(70, 80)[:4].astype(np.float32) - 5000
    return ground * rng.uniform(0.9, 1.1, (10, 4, 1, 1)).astype(np.float32) + rng.normal(0, 60, (10, *ground.shape))


def test_screening_finds_cloud_haze_shadow_and_rims(clear):
    cube, disc = clear.copy(), np.hypot(*np.ogrid[-30:40, -40:40])
    cube[0, :, disc < 8] += 5000
    cube[2] += 1200 * np.exp(-((disc / 14) ** 2))
    cube[4, :, disc < 12] *= 0.5
    cube[6] += 3000 * np.clip((14 - disc) / 5, 0, 1)
    cube[6, :, disc < 11] = np.nan
    found = found_in(cube)
    for date, radius in ((0, 8), (2, 10), (4, 12), (6, 13)):
        assert found[date, disc < radius].mean() > 0.97, date
    assert not found[1::2].any()
    states = screen_of(cube).states(Window.whole(cube.shape))
    assert (states[:, disc > 26] > screen.State.SUNLIT).mean() < 0.002
    for options in ({}, {"method": "kl", "rank": 2}):
        result = core.fill_series(cube[1:6, 3], screen=True, **options)
        assert rmse(result.values[3], clear[4, 3], disc < 12) < 200
        replaced = np.count_nonzero(result.values[3] != cube[4, 3].astype(result.values.dtype))
        assert result.notes[3, "found by screening to be cloud, haze or shadow"] == replaced


@pytest.mark.parametrize("depth", [1, 4])
@pytest.mark.parametrize(
    ("start", "after", "gains"),
    [
        pytest.param(4, [1] * 6, [1.5, 1.6, 2, 1.3], id="clearing"),
        pytest.param(3, 0.8 ** np.arange(7), [0.5, 0.5, 0.5, 0.3], id="fire that heals"),
        pytest.param(5, [1, 1], [0.8, 0.7, 0.5, 0.1], id="flood on two dates"),
        pytest.param(9, [1], [1.3, 1.4, 1.9, 0.6], id="harvest on the last date"),
        pytest.param(1, [1] * 9, [1.3, 1.4, 1.9, 0.6], id="harvest after the first date"),
    ],
)
def test_lasting_change_is_not_cloud(clear, depth, start, after, gains):
    for date, strength in enumerate(after, start):
        clear[date, :, 20:45, 20:50] *= 1 + strength * (np.array(gains)[:, None, None] - 1)
    assert found_in(clear[:, -depth:]).mean() < 0.001


def test_a_change_on_the_last_date_is_kept_and_reported(clear):
    clear[-1, :, 20:45, 20:50] *= np.array([0.8, 0.7, 0.7, 0.35])[:, None, None]
    result = core.fill_series(clear, screen=True)
    assert np.array_equal(result.values, clear)
    assert (result.suspicion[-1, :, 22:43, 22:48] == Suspicion.UNDECIDED).mean() > 0.9
