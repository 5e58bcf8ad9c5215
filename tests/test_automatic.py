"""The automatic repair against the truth: its errors, and its opinion of them."""

import imagery
import numpy as np
import pytest
from imagery import SWIR, aqua_rows, read, rmse, wedges, write
from osgeo import gdal
from scipy import ndimage

import scanmend
from scanmend import core
from scanmend.core.learning.calibration import interpolation_variance
from scanmend.core.learning.network import Network
from scanmend.core.methods.automatic.coupling import couple
from scanmend.core.stats.covariance import Covariance
from scanmend.core.stats.kriging import LINEAR, krige
from scanmend.core.stats.narrow_tiles import TILE


def no_check():
    pass


@pytest.fixture
def scene():
    return imagery.crop(256, 256)


def damage(kind, shape):
    bad, rng = np.zeros(shape, bool), np.random.default_rng(0)
    if kind == "detectors":
        bad[SWIR, aqua_rows(shape[1])] = True
    elif kind == "lines":
        bad[:, 11::23] = True
    elif kind == "wedges":
        bad[:] = wedges(*shape[1:])
    elif kind == "steep wedges":
        bad[:] = wedges(*shape[1:], slope=0.9).T
    elif kind == "pixels":
        bad[:] = rng.random(shape[1:]) < 0.05
    elif kind == "each its own":
        bad[:] = rng.random((shape[0], shape[1], 1)) < 0.1
    elif kind == "fringes":
        bad[:] = [np.roll(wedges(*shape[1:]), band % 3, 0) for band in range(shape[0])]
    return bad


@pytest.mark.parametrize(
    ("kind", "bands", "rival", "bar"),
    [
        ("detectors", 6, "regression", 0.75),
        ("each its own", 6, "regression", 0.75),
        ("lines", 6, "linear", 0.7),
        ("lines", 1, "linear", 0.8),
        ("pixels", 3, "linear", 0.7),
        ("wedges", 6, "linear", 0.92),
        ("steep wedges", 1, "linear", 0.95),
        ("fringes", 3, "linear", 0.85),
    ],
)
def test_it_beats_its_rival_and_knows_its_error(scene, kind, bands, rival, bar):
    truth = scene[:bands]
    bad = damage(kind, truth.shape)
    result, linear = core.repair(truth, bad), core.repair(truth, bad, method="linear").values
    errors = np.abs(result.values - truth)[bad]
    assert rmse(result.values, truth, bad) < bar * rmse(core.repair(truth, bad, method=rival).values, truth, bad)
    assert 0.915 < np.mean(errors < 1.96 * result.sigma[bad]) < 0.98
    assert not result.sigma[~bad].any()
    band = SWIR if bands == 6 else 0
    expected, unsure = result.expectations(band), result.sigma[bad] > np.median(result.sigma[bad])
    assert errors[unsure].mean() > 1.1 * errors[~unsure].mean()
    assert expected["expected_rmse"] == pytest.approx(rmse(result.values[band], truth[band], bad[band]), rel=0.3)
    assert expected["interpolation_rmse"] == pytest.approx(rmse(linear[band], truth[band], bad[band]), rel=0.3)
    if kind == "wedges":
        depth = ndimage.distance_transform_cdt(bad[0])
        assert result.sigma[0][depth >= 4].mean() > 1.3 * result.sigma[0][depth == 1].mean()
    if kind == "detectors":  # no stripes in the gradient: every detector's rows are as steep as the truth's
        steps = [
            np.abs(np.diff(each[SWIR, :241].astype(float), axis=0)).reshape(12, 20, -1).mean(axis=(0, 2))
            for each in (result.values, truth)
        ]
        np.testing.assert_allclose(*steps, rtol=0.08)


def another_date(truth, seed=0):
    """The same ground in other units and bands, under other light and noise."""
    rng = np.random.default_rng(seed)
    light = 1 + 3 * ndimage.gaussian_filter(rng.normal(size=truth.shape[1:]), 15)
    return ((truth[[1, 3, 4]] * light + rng.normal(0, 100, (3, *truth.shape[1:]))) / 60).astype(np.float32)


def test_references_help_where_they_are_sound_and_never_harm(scene):
    truth = scene[2:5, :192, :192]
    bad, sound = damage("wedges", truth.shape), another_date(scene[:, :192, :192])
    useless, holed = sound[:, ::-1, ::-1], sound.copy()
    holed[:, :, 96:] = np.nan
    alone, misled, helped = (core.repair(truth, bad, references=each) for each in ([], [useless], [useless, holed]))
    assert rmse(misled.values, truth, bad) < 1.03 * rmse(alone.values, truth, bad)
    left = bad & (np.arange(192) < 94)
    assert rmse(helped.values, truth, left) < 0.4 * rmse(alone.values, truth, left)
    unmixed = core.repair(truth, bad, references=[holed])
    assert rmse(helped.values, truth, left) < 1.1 * rmse(unmixed.values, truth, left)
    assert rmse(helped.values, truth, bad & ~left) < 1.05 * rmse(alone.values, truth, bad & ~left)
    assert 0.9 < np.mean((np.abs(helped.values - truth) < 1.96 * helped.sigma)[bad]) < 0.99


def test_a_cloud_is_filled_without_a_seam_from_a_reference_in_another_crs(tmp_path, scene, out):
    rows, columns = np.mgrid[:256, :256]
    cloud = np.hypot(rows - 120, columns - 130) < 60
    fmask = np.where(cloud, np.where(rows < 120, 4, 2), rows % 2).astype(np.uint16)
    source = write(
        tmp_path / "in.tif", np.concatenate([np.where(cloud, 30000, scene[3:5]), fmask[None]]).astype(np.uint16)
    )
    gdal.Warp(
        str(tmp_path / "ref.tif"),
        write(tmp_path / "plain.tif", another_date(scene), -1),
        dstSRS="EPSG:3857",
        resampleAlg="cubic",
    )
    options = {"mask": source, "mask_band": 3, "mask_values": "2,4", "uncertainty": tmp_path / "sigma.tif"}
    report = scanmend.repair(source, out, reference=tmp_path / "ref.tif", **options)
    result, sigma = read(out), read(tmp_path / "sigma.tif")
    assert report["repaired"] == 2 * cloud.sum()
    assert np.array_equal(result[2], fmask)
    assert rmse(result[0], scene[3], cloud) < 0.45 * scene[3][cloud].std()
    rim = cloud[1:] != cloud[:-1]
    assert (
        np.abs(np.diff(result[0] * 1.0, axis=0))[rim].mean()
        < 1.15 * np.abs(np.diff(scene[3] * 1.0, axis=0))[rim].mean()
    )
    assert sigma.dtype == np.float32
    assert (sigma[:2, cloud] > 0).all()
    assert not sigma[:2, ~cloud].any()


def test_a_reference_with_the_same_gaps_neither_harms_nor_misleads(scene):
    truth = scene[2:5, :192, :192]
    bad = damage("wedges", truth.shape)
    result = core.repair(truth, bad, references=[np.where(bad, np.nan, another_date(scene[:, :192, :192]))])
    assert rmse(result.values, truth, bad) < 1.01 * rmse(core.repair(truth, bad).values, truth, bad)
    assert 0.92 < np.mean((np.abs(result.values - truth) < 1.96 * result.sigma)[bad]) < 0.975


def test_a_reference_fills_a_cloud_wider_than_a_block():
    bands = np.pad(imagery.sentinel()[1:4, :48, :400], ((0, 0), (0, 0), (0, 1400)), "symmetric")
    bad = np.broadcast_to((np.arange(1800) > 600) & (np.arange(1800) < 1700), (1, 48, 1800))
    useless = np.random.default_rng(0).normal(size=bands[:1].shape)
    restored = core.repair(bands[2:], bad, references=[useless, bands[:2]]).values
    assert rmse(restored, bands[2:], bad) < 0.2 * bands[2].std()


def test_it_does_not_invent_beyond_the_distance_limit(tmp_path, scene, out):
    cube = scene[:1].copy()
    cube[:, 60:200, 60:200] = 0
    source = write(tmp_path / "in.tif", cube, 0)
    report = scanmend.repair(source, out)
    assert report["left"] == (read(out) == 0).sum() == (read(out)[0, 110:150, 110:150] == 0).sum() == 40 * 40
    assert "max-distance" in report["summary"][0]
    assert scanmend.repair(source, out, max_distance=70)["left"] == 0


def test_it_finds_the_bands_that_matter_in_a_cube():
    truth, rng = imagery.crop(64, 72).astype(np.float32), np.random.default_rng(0)
    cube = rng.normal(0, 1000, (200, 64, 72)).astype(np.float32)
    cube[[17, 90, 160]], cube[120], cube[7] = truth[[1, 3, 5]], truth[1] + truth[3] - truth[5], np.nan
    bad = np.zeros(cube.shape, bool)
    bad[120, aqua_rows(64)] = True
    result = core.repair(cube, bad).values
    assert rmse(result, cube, bad) < 0.05 * cube[120].std()
    assert np.isnan(result[7]).all()


@pytest.mark.parametrize("covariance", [LINEAR, Covariance(-1, 3, 0.2)])
def test_kriging_solves_the_kriging_system(truth, covariance):
    values, wanted = (truth[:2, :16, :16] - truth[:2, :16, :16].mean()) / 1000, np.zeros((16, 16), bool)
    wanted[6:9, 5:10] = True
    sources, targets = np.argwhere(ndimage.binary_dilation(wanted, np.ones((5, 5))) & ~wanted), np.argwhere(wanted)
    apart = (np.linalg.norm(each[:, None] - sources, axis=2) for each in (sources, targets))
    between, to_targets = (1e4 - each if covariance is LINEAR else 3 / (3 + each) for each in apart)
    expected = to_targets @ np.linalg.solve(
        between + covariance.nugget * np.eye(len(sources)), values[(slice(None), *sources.T)].T
    )
    np.testing.assert_allclose(krige(values, ~wanted, wanted, no_check, covariance)[:, wanted], expected.T, atol=0.01)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_crowded_gaps_have_no_seams_between_tiles(truth, turn):
    rows, columns = np.indices(truth.shape[1:])
    gaps = (rows - 0.16 * columns) % 10 < 5
    filled = turn(krige(turn(truth[3])[None], ~turn(gaps), turn(gaps), no_check, LINEAR)[0])
    steps, within, at_border = np.abs(np.diff(filled, axis=0)), gaps[1:] & gaps[:-1], rows[1:] % TILE == 0
    assert steps[within & at_border].mean() < 1.5 * steps[within & ~at_border].mean()


def test_kriging_does_without_the_private_solver_of_numpy(truth, monkeypatch):
    values, wanted = truth[:2, :64, :64] / 1000, wedges(64, 64)
    expected, calls = krige(values, ~wanted, wanted, no_check, LINEAR), []

    def moved(systems, right):
        calls.append(len(systems))
        raise AttributeError("module 'numpy.linalg' has no attribute '_umath_linalg'")

    monkeypatch.setattr("scanmend.core.stats.kriging._solve_in_single_precision", moved)
    np.testing.assert_allclose(krige(values, ~wanted, wanted, no_check, LINEAR), expected, atol=0.002)
    assert calls


def test_coupling_copies_the_edges_of_a_proportional_band(truth):
    band = ((truth[3] - truth[3].mean()) / truth[3].std()).astype(np.float32)
    values, good = np.array([band, -2 * band]), np.random.default_rng(0).random((2, 160, 176)) > 0.1
    good[0] |= ~good[1]
    guess = np.where(good, values, 0)
    couple(guess, good, no_check)
    assert rmse(guess, values, ~good) < 0.01


def test_the_sparse_coupling_of_a_cube_equals_the_dense_one(truth, monkeypatch):
    rng = np.random.default_rng(0)
    values = np.tensordot(rng.normal(size=(40, 6)), truth[:, :60, :60] / 2000, 1) + rng.normal(0, 0.1, (40, 60, 60))
    good = rng.random(values.shape) > 0.03
    sparse, dense = (np.where(good, values, 0).astype(np.float32) for _ in range(2))
    couple(sparse, good, no_check)
    monkeypatch.setitem(couple.__globals__, "_SPARSE_SHARE", 0)
    couple(dense, good, no_check)
    np.testing.assert_allclose(sparse, dense, atol=0.01)


def test_the_network_learns_what_no_line_can():
    inputs = np.random.default_rng(0).normal(size=(12000, 2)).astype(np.float32)
    targets = np.abs(inputs[:, :1] - inputs[:, 1:])
    assert rmse(Network(inputs[:10000], targets[:10000], None, no_check)(inputs[10000:]), targets[10000:]) < 0.05


def test_the_forecast_for_interpolation_is_exact_for_a_random_walk():
    walk = np.random.default_rng(0).normal(size=(400, 300)).cumsum(axis=0)
    lost = np.broadcast_to(np.isin(np.arange(400) % 10, (4, 5, 6))[:, None], walk.shape)
    assert interpolation_variance(np.where(lost, np.nan, walk), lost) == pytest.approx(
        (3 / 4 + 1 + 3 / 4) / 3, rel=0.05
    )


def test_specks_in_a_large_raster_are_coupled(monkeypatch):
    monkeypatch.setattr("scanmend.core.methods.automatic.guides._LARGE_RASTER", 0)
    truth = imagery.crop().astype(np.float32)
    lost = np.random.default_rng(0).random(truth.shape) < 0.002
    result = core.repair(truth, lost)
    assert {note for _, note in result.notes} == {"from other bands and neighbours"}
    plain = core.repair(truth, lost, method="linear").values
    assert np.std((result.values - truth)[lost]) < 0.6 * np.std((plain - truth)[lost])
