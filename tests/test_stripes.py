import imagery
import numpy as np
import pytest
from imagery import SWIR, aqua_rows, read, rmse, write

import scanmend
from scanmend import ScanMendError, core
from scanmend.core.lines.stripes.variational import variational_stripes


@pytest.fixture
def scene():
    return imagery.sentinel()[[0, 3, 4], :320, :300].astype(float)


def offsets(scene, lines, count, seed=0):
    """The scene with a random offset for each of `count` lines, which average 0."""
    values = np.random.default_rng(seed).normal(size=(len(scene), count))
    return (
        scene
        + 0.15 * scene.std(axis=(1, 2), keepdims=True) * (values - values.mean(axis=1, keepdims=True))[:, lines % count]
    )


def test_moment_matching_is_its_formula(scene):
    striped = core.simulate(scene, damage="detector-stripes", period=8)[0]
    detectors = [striped[0, each::8] for each in range(8)]
    mean, spread = np.mean([(each.mean(), each.std()) for each in detectors], axis=0)
    result = core.destripe(striped, method="moment", period=8)
    for index, lines in enumerate(detectors):
        np.testing.assert_allclose(result[0, index::8], (lines - lines.mean()) * spread / lines.std() + mean)


def test_histogram_matching_gives_each_rank_the_chosen_detectors_value(scene):
    striped = core.simulate(scene + np.random.default_rng(0).random(scene.shape), damage="detector-stripes", period=8)[
        0
    ].swapaxes(1, 2)
    result = core.destripe(striped, method="histogram", period=8, direction="columns", match_to=3)
    model = np.sort(striped[0, :, 3::8], axis=None)
    np.testing.assert_allclose(result[..., 3::8], striped[..., 3::8])
    for detector in range(8):
        ranks = striped[0, :, detector::8].ravel().argsort().argsort()
        assert np.quantile(np.abs(result[0, :, detector::8].ravel() - model[ranks]), 0.99) < 0.01 * model.std()


@pytest.mark.parametrize("method", ["histogram", "moment"])
def test_matching_ignores_a_defective_detector_and_bad_pixels(scene, method):
    striped, bad = scene.copy(), np.zeros(scene.shape, bool)
    striped[:, 2::10] = 1.4 * scene[:, 2::10] + 3000
    bad[:, 5::10, :20], striped[:, 5::10, :20] = True, 1e6
    result = core.destripe(striped, bad, method=method)
    assert rmse(result, scene, ~bad) < 0.05 * scene.std()
    assert (result[bad] == 1e6).all()


@pytest.mark.parametrize(("period", "direction"), [(6, "rows"), (20, "columns")])
def test_auto_finds_detector_stripes_and_beats_matching(tmp_path, scene, out, period, direction):
    striped = core.simulate(scene, damage="detector-stripes", period=period, direction=direction)[0]
    striped[0] = scene[0]
    report = scanmend.destripe(write(tmp_path / "in.tif", striped), out, stripes=tmp_path / "stripes.tif")
    result = read(out)
    assert [
        band["stripes"] and (band["stripes"]["period"], band["stripes"]["direction"]) for band in report["bands"]
    ] == [None, *[(period, direction)] * 2]
    assert np.array_equal(result[0], scene[0])
    rivals = (
        core.destripe(striped, method=each, period=period, direction=direction) for each in ("moment", "histogram")
    )
    assert rmse(result[1:], scene[1:]) < 0.8 * min(rmse(each[1:], scene[1:]) for each in rivals)
    np.testing.assert_allclose(result.mean(axis=(1, 2)), striped.mean(axis=(1, 2)), rtol=5e-4)
    np.testing.assert_allclose(read(tmp_path / "stripes.tif"), striped - result, atol=1e-3)


ROWS, COLUMNS = np.mgrid[:320, :300]


@pytest.mark.parametrize(
    ("lines", "count", "options", "bar"),
    [
        pytest.param(COLUMNS, 300, {}, 0.35, id="pushbroom"),
        pytest.param(ROWS // 10, 2, {"period": 10}, 0.25, id="mirror sides"),
        pytest.param((ROWS + 3) // 16, 21, {}, 0.45, id="scans"),
        pytest.param(np.floor(ROWS + 0.2 * COLUMNS + 0.3).astype(int), 16, {}, 0.3, id="tilted"),
        pytest.param(np.floor(COLUMNS + 0.5774 * ROWS).astype(int), 16, {"angle": 60}, 0.3, id="at a given angle"),
        pytest.param(np.floor(0.985 * ROWS - 0.174 * COLUMNS).astype(int), 500, {}, 0.55, id="tilted without period"),
    ],
)
def test_auto_removes_every_kind(scene, lines, count, options, bar):
    striped = offsets(scene, lines, count)
    assert rmse(core.destripe(striped, **options), scene) < bar * rmse(striped, scene)


def test_rows_and_columns_fare_alike(scene):
    striped = offsets(scene, ROWS, 10)
    for method in ("auto", "moment", "variational"):
        turned = core.destripe(striped.swapaxes(1, 2), method=method).swapaxes(1, 2)
        np.testing.assert_allclose(turned, core.destripe(striped, method=method), atol=0.05)


def test_it_works_over_dark_water():
    coast = imagery.sentinel()[3:, 450:800, 500:900].astype(float)
    water = coast[0] < np.quantile(coast[0], 0.25)
    striped = core.simulate(coast, damage="detector-stripes", period=16)[0]
    assert rmse(core.destripe(striped)[0], coast[0], water) < 0.05 * rmse(striped[0], coast[0], water)


def test_it_carries_across_dead_detectors_and_ignores_clouds():
    truth = imagery.crop(320, 300).astype(float)
    striped, bad = offsets(truth, ROWS, 20), imagery.clouds(truth.shape)
    bad[SWIR] = aqua_rows(320)[:, None]
    result = core.destripe(np.where(bad, np.nan, striped))
    for band in (0, SWIR):
        assert np.nanstd((result - truth)[band]) < 0.3 * np.std((striped - truth)[band][~bad[band]])


def test_the_variational_model_follows_stripes_that_vary(scene):
    striped = scene + (offsets(scene, ROWS, 320) - scene) * 1.5 * np.sin(COLUMNS / 60 + ROWS)
    auto, variational = (
        rmse(core.destripe(striped, method=each, direction="rows"), scene) for each in ("auto", "variational")
    )
    assert auto < variational < 0.6 * rmse(striped, scene)


def test_the_variational_solution_minimises_its_energy(scene):
    image = offsets(scene, ROWS, 320)[0, :40, :48]
    unit, stripes, rng = (
        np.abs(np.diff(image, axis=0)).mean(),
        variational_stripes(image, 0.3),
        np.random.default_rng(0),
    )

    def energy(s):
        return (
            np.abs(np.diff(s, axis=1)).sum()
            + 0.3 * np.abs(np.diff(image - s, axis=0)).sum()
            + 0.3 * 0.04 * (s**2).sum() / 2 / unit
        )

    rivals = [0.7 * stripes, 1.3 * stripes, *(stripes + 0.1 * unit * rng.normal(size=(40, 1)) for _ in range(10))]
    assert energy(stripes) < min(map(energy, rivals))


def test_a_raster_without_stripes_is_left_as_it_is(damaged, out):
    report = scanmend.destripe(damaged, out)
    assert np.array_equal(read(out), read(damaged))
    assert "use repair" in report["summary"][-1]
    with pytest.raises(ScanMendError, match="needs a period"):
        scanmend.destripe(damaged, out, method="histogram")


def test_stripes_that_swell_across_the_scene_do_not_drag_its_brightness(scene):
    stripes = (offsets(scene, ROWS, 10) - scene) * (0.3 + 2 * np.sin(np.pi * ROWS / 320) ** 2)
    stripes[:, 8::10] *= 4
    stripes -= stripes.reshape(3, 32, -1).mean(axis=2).repeat(10, axis=1)[..., None]
    drift = (core.destripe(scene + stripes) - scene).reshape(3, 8, -1).mean(axis=2)
    assert np.abs(drift).max() < 0.35 * stripes.std()


@pytest.mark.parametrize("angle", [None, -0.9, 3])
def test_no_period_is_fitted_to_the_few_steps_between_working_detectors(angle):
    for left in (0, 150, 300):
        band = imagery.landsat()[4:5, 200:456, left : left + 256].astype(float)
        band[:, aqua_rows(256)] = np.nan
        np.testing.assert_array_equal(core.destripe(band, angle=angle), band)
