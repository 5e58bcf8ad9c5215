"""Each published method against an independent plain computation, and against the truth."""

import imagery
import numpy as np
import pytest
from imagery import SWIR, aqua_rows, read, rmse, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError, core
from scanmend.core.methods.haindl.recursion import SquareRootFilter, directional_forgetting
from scanmend.core.methods.karhunen_loeve.basis import coefficients

OTHERS = [0, 1, 2, 3, 5]


def rows_lost(shape, rows, bands=SWIR):
    bad = np.zeros(shape, bool)
    for band in np.atleast_1d(bands):
        bad[band, rows] = True
    return bad


def over_linear(truth, bad, **options):
    return rmse(core.repair(truth, bad, **options).values, truth, bad) / rmse(
        core.repair(truth, bad, method="linear").values, truth, bad
    )


def windows_of(truth, side):
    padded = np.pad(truth[OTHERS].astype(float), ((0, 0), (side // 2,) * 2, (side // 2,) * 2), "reflect")
    return np.array(
        [
            [[*padded[:, i : i + side, j : j + side].ravel(), 1] for j in range(truth.shape[2])]
            for i in range(truth.shape[1])
        ]
    )


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
def test_disjoint_tiles_are_plain_least_squares(refit, dtype):
    truth = imagery.crop(80, 80).astype(dtype)
    bad, windows, expected = rows_lost(truth.shape, aqua_rows(80)), windows_of(truth, 3), np.empty((80, 80))
    for tile in (np.s_[top : top + 40, left : left + 40] for top in (0, 40) for left in (0, 40)):
        x, y = windows[tile][~bad[SWIR][tile]], truth[SWIR][tile][~bad[SWIR][tile]]
        fit = np.linalg.lstsq(x, y, rcond=None)[0]
        if refit:
            kept = np.abs(x @ fit - y) <= 2 * np.std(x @ fit - y)
            fit = np.linalg.lstsq(x[kept], y[kept], rcond=None)[0]
        expected[tile] = windows[tile] @ fit
    result = core.repair(truth, bad, method="regression", window=3, tile=40, overlap="disjoint", refit=refit).values
    assert rmse(result[SWIR], expected, bad[SWIR]) < 0.01 * rmse(expected, truth[SWIR], bad[SWIR])


def test_blended_tiles_are_weighted_by_nearness():
    truth = imagery.crop(120, 120).astype(float)
    bad, windows, expected = rows_lost(truth.shape, aqua_rows(120)), windows_of(truth, 1), np.zeros((120, 120))
    rows, columns = np.mgrid[:120, :120] + 0.5
    for row, column in np.ndindex(4, 4):
        weight = np.clip(1 - np.abs(rows / 40 - row), 0, 1) * np.clip(1 - np.abs(columns / 40 - column), 0, 1)
        training = (weight > 0) & ~bad[SWIR]
        expected += weight * (windows @ np.linalg.lstsq(windows[training], truth[SWIR][training], rcond=None)[0])
    result = core.repair(truth, bad, method="regression", window=1, tile=80).values
    np.testing.assert_allclose(result[SWIR][bad[SWIR]], expected[bad[SWIR]], atol=2)


def test_regression_copes_with_holes_and_useless_bands(truth):
    cube = np.concatenate([truth, truth[:1], np.full_like(truth[:1], 9)])
    bad = rows_lost(cube.shape, aqua_rows(160), [2, SWIR])
    bad[5, 30:50, 30:90] = bad[SWIR, :100, :100] = True
    result = core.repair(cube, bad, method="regression", tile=60, window=3)
    assert not np.isnan(result.values).any()
    for band in (2, SWIR, 5):
        assert rmse(result.values[band], cube[band], bad[band]) < 0.35 * cube[band].std()
    assert any(band == SWIR and "whole scene" in note for band, note in result.notes)


def test_a_band_with_no_working_detector_learns_from_another_scene(tmp_path, truth, out):
    cube = truth.copy()
    cube[SWIR] = 0
    source = write(tmp_path / "in.tif", cube, 0)
    with pytest.raises(ScanMendError, match="training raster"):
        scanmend.repair(source, out, method="regression")
    scanmend.repair(
        source, out, method="regression", training=write(tmp_path / "t.tif", imagery.landsat()[:, 380:, 100:400])
    )
    assert rmse(read(out)[SWIR], truth[SWIR]) < 0.25 * truth[SWIR].std()


def test_only_the_given_predictors_are_used(truth):
    bad, spoiled = rows_lost(truth.shape, aqua_rows(160)), truth.copy()
    spoiled[:3] = 5
    first, second = (
        core.repair(each, bad, method="regression", predictors="4,6").values[SWIR] for each in (truth, spoiled)
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("forgetting", ["none", "exponential", "directional"])
def test_haindls_recursion_is_batch_least_squares(forgetting):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(60, 3, 5))
    y = z @ rng.normal(size=(5, 2)) + 0.1 * rng.normal(size=(60, 3, 2))
    models, moments = SquareRootFilter(3, 5, 2), np.tile(np.eye(7), (3, 1, 1))
    for step in range(60):
        alpha = {
            "none": np.ones((3, 7)),
            "exponential": np.full((3, 7), 0.99),
            "directional": rng.uniform(0.9, 1, (3, 7)),
        }[forgetting]
        models.forget(alpha[:, :2], alpha[:, 2:])
        models.update(y[step], z[step])
        data = np.hstack([y[step], z[step]])
        moments = alpha[:, :, None] * moments * alpha[:, None, :] + data[:, :, None] * data[:, None, :]
    parameters = np.linalg.solve(moments[:, 2:, 2:], moments[:, 2:, :2])
    residuals = moments[:, :2, :2] - moments[:, :2, 2:] @ parameters
    np.testing.assert_allclose(models.parameters, parameters, atol=1e-9)
    np.testing.assert_allclose(models.residuals, residuals, atol=1e-9)
    posterior = np.linalg.det(moments[:, 2:, 2:]) ** -0.5 * np.linalg.det(residuals) ** -((65 - 5 + 2) / 2)
    np.testing.assert_allclose(models.log_probability(65), np.log(posterior), rtol=1e-8)


def test_directional_forgetting_has_a_floor_and_spares_flat_data():
    alpha = directional_forgetting(np.array([0.0, 0, 4, -5]), np.array([0.0, 3, 4, 4]), 0.5)
    np.testing.assert_allclose(alpha, [1, 0.5, 1, 0.8])


def test_haindl_takes_the_side_that_predicts_better(truth):
    cube, bad = truth.astype(float), rows_lost(truth.shape, 80)
    cube[SWIR] = 2 * cube[3] - cube[1]
    noise = np.random.default_rng(0).normal(0, 3000, (79, 176))
    for side in (np.s_[:79], np.s_[82:]):
        spoiled = cube.copy()
        spoiled[SWIR, side] += noise[: len(spoiled[SWIR, side])]
        assert rmse(core.repair(spoiled, bad, method="haindl").values, cube, bad) < 0.15 * cube[SWIR].std()


@pytest.mark.parametrize("options", [{}, {"forgetting": "exponential"}])
def test_haindl_beats_interpolation_with_other_bands(truth, options):
    assert over_linear(truth, rows_lost(truth.shape, np.s_[9::23]), method="haindl", **options) < 0.6


@pytest.mark.parametrize("bands", [1, 3])
def test_haindl_fills_every_shape_of_line(truth, bands):
    rows, columns = np.mgrid[:160, :176]
    bad = (
        np.isin(rows, (0, 50, 51, 159))
        | (columns == 70)
        | ((rows == 90) & (columns < 60))
        | (np.abs(rows - 0.3 * columns - 100) < 0.6)
    )
    bad[[20, 30, 130], [20, 150, 20]] = True
    assert over_linear(truth[:bands], np.broadcast_to(bad, (bands, 160, 176)), method="haindl") < 1.25


@pytest.mark.parametrize("measure", ["edm", "sam", "sidm"])
@pytest.mark.parametrize(("neighbours", "weighted"), [(1, False), (4, False), (4, True)])
def test_spectral_inpainting_matches_a_search_of_all_pairs(measure, neighbours, weighted):
    truth = imagery.crop(30, 30).astype(float)
    bad = rows_lost(truth.shape, np.s_[2::5])
    x, y = truth[OTHERS][:, bad[SWIR]].T[:, None], truth[OTHERS][:, ~bad[SWIR]].T[None]
    p, q = x / x.sum(axis=2, keepdims=True), y / y.sum(axis=2, keepdims=True)
    distances = {
        "edm": np.sqrt(((x - y) ** 2).sum(axis=2)),
        "sam": np.arccos((x * y).sum(axis=2) / np.sqrt((x**2).sum(axis=2) * (y**2).sum(axis=2))),
        "sidm": (p * np.log(p / q)).sum(axis=2) + (q * np.log(q / p)).sum(axis=2),
    }[measure]
    nearest = np.argsort(distances, axis=1)[:, :neighbours]
    chosen = np.take_along_axis(distances, nearest, 1)
    weights = np.exp(-chosen / chosen.mean(axis=1, keepdims=True)) if weighted else None
    result = core.repair(
        truth, bad, method="spectral", measure=measure, neighbours=neighbours, weighted=weighted
    ).values
    np.testing.assert_allclose(result[bad], np.average(truth[SWIR][~bad[SWIR]][nearest], 1, weights), rtol=1e-6)


def test_spectral_search_keeps_to_its_block(truth):
    bad = rows_lost(truth.shape, np.s_[2::5])
    whole = core.repair(truth, bad, method="spectral", search_block=32).values
    alone = core.repair(truth[:, 32:64, 64:96], bad[:, 32:64, 64:96], method="spectral").values
    np.testing.assert_array_equal(whole[:, 32:64, 64:96], alone)


def test_kl_coefficients_solve_protasovs_equation_7():
    rng = np.random.default_rng(0)
    basis, anomaly, hidden = np.linalg.qr(rng.normal(size=(50, 6)))[0].T, rng.normal(size=50), rng.random(50) < 0.3
    a, b = basis[:, hidden] @ basis[:, hidden].T, basis[:, ~hidden] @ anomaly[~hidden]
    np.testing.assert_allclose(coefficients(basis, anomaly, hidden), np.linalg.solve(np.eye(6) - a, b), atol=1e-4)


def test_kl_patches_restore_an_image_of_low_rank_exactly():
    rows, columns = np.mgrid[:60, :70]
    truth = np.array([np.sin(0.3 * rows + 0.2 * columns), 3 * np.cos(0.3 * rows + 0.2 * columns)])
    bad = rows_lost(truth.shape, [20, 21, 40], [0, 1])
    np.testing.assert_allclose(core.repair(truth, bad, method="kl", rank=3).values, truth, atol=0.01)


def test_kl_patches_beat_interpolation_with_other_bands(truth):
    assert over_linear(truth, rows_lost(truth.shape, np.s_[9::23]), method="kl") < 0.6


def test_the_classical_methods_are_their_formulas(truth):
    bad, (band, other) = rows_lost(truth.shape, 50), truth[[SWIR, 5]].astype(float)
    good = ~bad[SWIR]
    template = (other - other[good].mean()) * band[good].std() / other[good].std() + band[good].mean()
    five = np.array([band[48], band[49], template[50], band[51], band[52]])
    expected = {
        "copy": band[49],
        "linear": (band[49] + band[51]) / 2,
        "six-neighbours": np.convolve(band[49] + band[51], np.ones(3) / 6, "same"),
        "template": template[50],
        "template-adjusted": template[50] + ((band - template)[49] + (band - template)[51]) / 2,
        "template-quadratic": np.polyfit(np.arange(-2, 3), five, 2)[-1],
        "global-cubic": np.polyval(np.polyfit(other[good], band[good], 3), other[50]),
    }
    for method, line in expected.items():
        options = {"template": 6} if "template" in method or "cubic" in method else {}
        result = core.repair(truth, bad, method=method, **options).values
        np.testing.assert_allclose(result[SWIR, 50, 1:-1], line[1:-1], rtol=1e-5, err_msg=method)


def test_linear_interpolation_crosses_wide_gaps_and_copies_at_the_edge(truth):
    bad = rows_lost(truth.shape, aqua_rows(160))
    working = np.flatnonzero(~aqua_rows(160))
    expected = np.transpose([np.interp(np.arange(160), working, column[working]) for column in truth[SWIR].T])
    np.testing.assert_allclose(core.repair(truth, bad, method="linear").values[SWIR], expected, rtol=1e-6)


def test_the_local_cubic_is_a_fit_in_each_window(truth):
    bad = rows_lost(truth.shape, 50)
    result = core.repair(truth, bad, method="local-cubic", template=6, fit_window=21).values
    for column in (30, 90, 140):
        window = np.s_[40:61, column - 10 : column + 11]
        x, y = (truth[band][window][~bad[SWIR][window]].astype(float) for band in (5, SWIR))
        assert result[SWIR, 50, column] == pytest.approx(
            np.polyval(np.polyfit(x, y, 3), truth[5, 50, column]), rel=1e-3
        )


def test_wangs_coefficients_apply_to_reflectance(tmp_path, out):
    def scaled(dataset):
        for number in (1, 2):
            dataset.GetRasterBand(number).SetScale(1e-4)

    cube = np.full((2, 8, 8), 2000, np.uint16)
    cube[0, 3], cube[0, 7] = 0, 4000
    scanmend.repair(
        write(tmp_path / "in.tif", cube, 0, adjust=scaled), out, method="global-cubic", published=True, template=2
    )
    assert read(out)[0, 3, 0] == round(1e4 * (1.6032 * 0.2**3 - 1.9458 * 0.2**2 + 1.7948 * 0.2 + 0.012396))
    with pytest.raises(ScanMendError, match="not reflectance"):
        scanmend.repair(write(tmp_path / "raw.tif", cube, 0), out, method="global-cubic", published=True, template=2)


def test_the_gdal_method_is_gdals(damaged, out):
    scanmend.repair(damaged, out, method="gdal")
    copy = gdal.Translate("", damaged, format="MEM", outputType=gdal.GDT_Float32)
    gdal.FillNodata(copy.GetRasterBand(SWIR + 1), None, 50, 0)
    np.testing.assert_allclose(read(out), copy.ReadAsArray(), atol=0.51)


@pytest.mark.parametrize("method", ["regression", "spectral", "template", "global-cubic", "local-cubic"])
@pytest.mark.parametrize("bands", [1, 6])
def test_a_method_that_cannot_apply_names_one_that_can(tmp_path, truth, out, method, bands):
    truth[:, 50] = 0
    with pytest.raises(ScanMendError, match="use the auto"):
        scanmend.repair(write(tmp_path / "in.tif", truth[:bands], 0), out, method=method)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.parametrize("method", ["regression", "haindl", "spectral", "kl", "local-cubic"])
@pytest.mark.parametrize("unit", [2.0**-110, 2.0**70])
def test_the_unit_does_not_matter(method, unit):
    truth = imagery.crop(40, 50)[3:].astype(np.float32)
    bad = rows_lost(truth.shape, [10, 25], 1)
    plain, scaled = (core.repair(each, bad, method=method).values for each in (truth, truth * np.float32(unit)))
    np.testing.assert_allclose(scaled / np.float32(unit), plain, rtol=1e-3)


@pytest.mark.parametrize("method", ["regression", "haindl", "spectral", "kl", "global-cubic"])
def test_a_few_good_pixels_give_no_wild_estimates(method):
    truth = imagery.sentinel()[:, 200:270, 200:280].astype(float)
    bad = rows_lost(truth.shape, np.s_[:], 3)
    bad[3, :6, :6] = False
    errors = (core.repair(truth, bad, method=method).values - truth)[bad]
    assert np.nansum(errors**2) <= np.count_nonzero(~np.isnan(errors)) * (2 * truth[3].std()) ** 2


def test_kl_leaves_what_its_patches_never_show(truth):
    bad = np.indices(truth.shape[1:]).sum(axis=0) % 2 == 0
    assert np.isnan(core.repair(truth[:1], bad, method="kl").values[0, bad]).all()
