import imagery
import numpy as np
import pytest
from imagery import clouds, read, rmse, series, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError, core


def plain_kl(images, rank, rounds):
    """Protasov's iteration, with a singular value decomposition of the whole images."""
    hidden = np.isnan(images)
    filled = np.where(hidden, np.nanmean(images, axis=1, keepdims=True), images)
    for _ in range(rounds):
        earlier = filled.copy()
        for date, cloud in enumerate(hidden):
            others = np.delete(earlier, date, 0)
            mean = others.mean(axis=0)
            basis = np.linalg.svd(others - mean, full_matrices=False)[2][:rank]
            a, b = basis[:, cloud] @ basis[:, cloud].T, basis[:, ~cloud] @ (earlier[date] - mean)[~cloud]
            filled[date, cloud] = (mean + np.linalg.solve(np.eye(rank) - a, b) @ basis)[cloud]
    return filled


@pytest.mark.parametrize("dates", [9, 70])
def test_kl_is_protasovs_iteration(dates):
    truth = series(dates, 24, 28).astype(float)
    cloudy = np.where(clouds(truth.shape, share=0.1), np.nan, truth)
    result = core.fill_series(cloudy, method="kl", rank=3, rounds=2).values
    assert rmse(result.reshape(dates, -1), plain_kl(cloudy.reshape(dates, -1), 3, 2)) < 0.05


def test_protasovs_experiment_is_within_his_errors():
    from protasov import PAPER, experiment

    for name, (whole, under_cloud) in experiment().items():
        assert whole <= PAPER[name][0], name
        assert under_cloud <= PAPER[name][1], name


@pytest.mark.parametrize("dates", [3, 16, 104])
def test_the_automatic_method_beats_kl_and_knows_its_error(dates):
    truth = series(dates, *((96, 104) if dates < 100 else (48, 52)))
    bad = clouds(truth.shape)
    result, kl = core.fill_series(truth, bad), core.fill_series(truth, bad, method="kl", rank=min(dates - 2, 6)).values
    scored = bad & ~np.isnan(kl)
    assert rmse(result.values, truth, scored) < 0.85 * rmse(kl, truth, scored)
    assert 0.85 < np.mean((np.abs(result.values - truth) < 1.96 * result.sigma)[scored]) < 0.99
    assert np.array_equal(result.values[~bad], truth[~bad])
    own = result.forecast.squared_error.sum() / bad.sum()
    plain = np.nansum(result.forecast.plain_squared_error) / bad.sum()
    assert np.sqrt(own) == pytest.approx(rmse(result.values, truth, scored), rel=0.5)
    assert plain > 4 * own


def test_the_cross_validated_rank_is_about_the_best():
    truth = series()
    bad = clouds(truth.shape)
    errors = {
        rank: rmse(core.fill_series(truth, bad, method="kl", rank=rank).values, truth, bad)
        for rank in (0, 1, 2, 4, 8, 14)
    }
    assert errors[0] < 1.15 * min(errors.values())


@pytest.fixture
def dates(tmp_path):
    """Eight dates of two bands, with Fmask classes beside them. The first five are clear."""
    truth = np.stack([series(8, 64, 64), series(8, 64, 64, seed=1)], axis=1).astype(np.uint16)
    bad = clouds((8, 64, 64), share=0.15)
    bad[:5] = False
    inputs = [
        write(tmp_path / f"d{index}.tif", np.where(cloud, 30000, each).astype(np.uint16))
        for index, (each, cloud) in enumerate(zip(truth, bad))
    ]
    masks = [
        write(tmp_path / f"m{index}.tif", np.where(cloud, 4, 1).astype(np.uint8)[None])
        for index, cloud in enumerate(bad)
    ]
    return truth, np.broadcast_to(bad[:, None], truth.shape), inputs, masks


@pytest.mark.parametrize("options", [{}, {"method": "kl"}, {"method": "kl", "basis_from": "clear"}])
def test_several_inputs_give_a_folder(tmp_path, dates, options):
    truth, bad, inputs, masks = dates
    report = scanmend.fill_series(
        inputs, tmp_path / "filled", mask=masks, mask_values=[2, 4], changed=tmp_path / "changed", **options
    )
    result, changed = (
        np.array([read(tmp_path / folder / f"d{index}.tif") for index in range(8)]) for folder in ("filled", "changed")
    )
    assert report["repaired"] == bad.sum()
    assert np.array_equal(changed, bad)
    assert np.array_equal(result[~bad], truth[~bad])
    assert rmse(result, truth, bad) < 0.25 * truth.std()


def test_a_saved_basis_is_a_plain_geotiff_that_fills_a_new_image(tmp_path, dates, out):
    truth, bad, inputs, masks = dates
    basis = tmp_path / "basis.tif"
    scanmend.fill_series(inputs[:5], tmp_path / "filled", method="kl", rank=3, save_basis=basis)
    functions, tags = read(basis).reshape(4, -1).astype(float), gdal.Open(str(basis)).GetMetadata()
    assert (tags["SCANMEND_BASIS_VERSION"], tags["SCANMEND_BASIS_BANDS"]) == ("1", "2")
    np.testing.assert_allclose(functions[0], truth[:5].mean(axis=0).ravel(), rtol=1e-5)
    np.testing.assert_allclose(functions[1:] @ functions[1:].T, np.eye(3), atol=1e-4)
    scanmend.fill_series(inputs[7], out, mask=masks[7], mask_values=4, basis=basis)
    cloud = bad[7].ravel()
    fit = np.linalg.lstsq(functions[1:, ~cloud].T, (truth[7].ravel() - functions[0])[~cloud], rcond=None)[0]
    np.testing.assert_allclose(read(out).ravel()[cloud], (functions[0] + fit @ functions[1:])[cloud], atol=0.51)

    gdal.Open(str(basis), gdal.GA_Update).SetMetadataItem("SCANMEND_BASIS_VERSION", "2")
    for path, cause in ((basis, "newer ScanMend"), (inputs[0], "not a saved basis")):
        with pytest.raises(ScanMendError, match=cause):
            scanmend.fill_series(inputs[7], out, basis=path)


@pytest.mark.parametrize("method", ["auto", "kl"])
def test_wholly_clouded_dates_and_never_seen_pixels_are_reported(tmp_path, out, method):
    cube = series(8, 64, 64)
    cube[clouds(cube.shape, share=0.1)] = cube[2] = cube[:, 30:33, 30:34] = np.nan
    report = scanmend.fill_series(write(tmp_path / "in.tif", cube, np.nan), out, method=method)
    assert (report["wholly_clouded"], report["never_seen"]) == ([3], 12)
    assert np.isnan(read(out)).sum() == report["left"] == 64 * 64 + 7 * 12 * (method == "kl")


def test_a_series_that_does_not_fit_is_refused(tmp_path, dates):
    _, _, inputs, masks = dates
    for cause, given, options in (
        ("use repair with a reference", inputs[:2], {}),
        ("one mask for each", inputs, {"mask": masks[1:]}),
        ("kl method only", inputs, {"rank": 2}),
        ("give each once", inputs * 2, {}),
    ):
        with pytest.raises(ScanMendError, match=cause):
            scanmend.fill_series(given, tmp_path / "filled", **options)
    assert not (tmp_path / "filled").exists()
    with pytest.raises(ScanMendError, match="2,000 dates"):
        core.fill_series(np.ones((2001, 2, 2)))
    with pytest.raises(ScanMendError, match="never overwritten"):
        scanmend.fill_series(inputs, tmp_path)


def test_a_basis_from_a_clear_series_has_enough_functions_for_a_new_image(tmp_path, out):
    rng = np.random.default_rng(0)
    cube = np.tensordot(rng.normal(size=(12, 4)), imagery.crop(80, 80)[2:], 1) + rng.normal(0, 5, (12, 80, 80))
    basis, cloud = tmp_path / "basis.tif", clouds((1, 80, 80))
    scanmend.fill_series(write(tmp_path / "in.tif", cube[1:]), out, method="kl", save_basis=basis)
    scanmend.fill_series(write(tmp_path / "new.tif", np.where(cloud, np.nan, cube[:1])), out, basis=basis)
    assert rmse(read(out), cube[:1], cloud) < 3 * 5


def test_a_calendar_may_have_more_dates_than_a_series():
    values = np.arange(4.0)[:, None, None] + np.zeros((4, 3, 3))
    result = core.fill_series(values, dates=["2001-01-01", "2003-01-01", "2005-01-01", "2007-01-01"], every=1)
    assert result.values.shape == (2192, 3, 3)
    assert np.abs(result.values[:, 1, 1] - np.linspace(0, 3, 2192)).max() < 0.5
