"""simulate, compare and evaluate."""

import csv
import re

import imagery
import numpy as np
import pages
import pytest
from imagery import SWIR, aqua_rows, read, rmse, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError, core
from scanmend.core.assessment.simulation import KINDS, LOSSES
from scanmend.operations.plumbing.method_registry import METHODS
from scanmend.operations.plumbing.reporting.pictures import GREEN, PINK


@pytest.mark.parametrize("kind", KINDS)
def test_damage_is_seeded_and_its_mask_is_true(tmp_path, truth, out, kind):
    source, results = write(tmp_path / "in.tif", truth), []
    for seed in (2, 1, 1):
        report = scanmend.simulate(source, out, damage=kind, seed=seed, bands="2,5", mask=tmp_path / "mask.tif")
        results.append(read(out))
    result, mask = results[2], read(tmp_path / "mask.tif").astype(bool)
    assert np.array_equal(results[1], result)
    assert np.array_equal(results[0], result) == (kind == "aqua-band6")
    assert np.array_equal(result[~mask], truth[~mask])
    assert mask.any(axis=(1, 2)).tolist() == [False, True, False, False, True, False]
    assert report["damaged"] == mask.sum()
    if kind in LOSSES:
        assert np.array_equal(result == gdal.Info(out, format="json")["bands"][0]["noDataValue"], mask)
    else:
        assert 0.05 < rmse(result[1], truth[1], mask[1]) / truth[1].std() < (0.6 if KINDS.index(kind) < 10 else 10)


@pytest.mark.parametrize("kind", ["dead-detectors", "dropped-lines", "slc-off", "pixels", "scratches", "clouds"])
def test_the_amount_is_the_share_lost(kind):
    assert core.simulate(imagery.landsat()[:1], damage=kind, amount=0.2)[1].mean() == pytest.approx(0.2, abs=0.04)


def test_patterns(truth):
    assert (core.simulate(truth)[1][5] == aqua_rows(160)[:, None]).all()
    columns = core.simulate(truth, damage="dead-detectors", period=6, detectors="1,4", direction="columns")[1][5]
    assert (columns == (np.arange(176) % 3 == 1)).all()
    partial = core.simulate(truth, damage="dropped-lines", partial=True)[1][0]
    assert partial.any(axis=1).sum() == 6
    assert not partial.all(axis=1).any()


def test_a_new_nodata_value_hides_no_real_pixel(tmp_path, out):
    cube = np.resize(np.r_[0:254, 255], (1, 60, 60)).astype(np.uint8)
    damaged = scanmend.simulate(write(tmp_path / "in.tif", cube), out)["damaged"]
    assert (read(out) == 254).sum() == scanmend.repair(out, tmp_path / "b.tif", method="linear")["found"] == damaged


def test_compare_matches_plain_numpy(tmp_path):
    truth, rng = imagery.landsat()[[1, SWIR], :, :40].astype(float), np.random.default_rng(0)
    restored, mask = truth + rng.normal(20, 200, truth.shape), rng.random(truth.shape[1:]) < 0.3
    mask[:6] = mask[-6:] = mask[:, :6] = mask[:, -6:] = False
    paths = [
        write(tmp_path / f"{index}.tif", each)
        for index, each in enumerate((truth, restored, mask[None].astype(np.uint8)))
    ]
    report = scanmend.compare(*paths[:2], mask=paths[2], index="1,2")
    x, y, span = truth[:, mask], restored[:, mask], np.ptp(truth[0])
    weights = np.exp(-np.sum(np.mgrid[-5:6, -5:6] ** 2, axis=0) / 4.5).ravel()

    def ssim(row, column):
        a, b = (each[0, row - 5 : row + 6, column - 5 : column + 6].ravel() for each in (truth, restored))
        (ma, mb), c = np.average([a, b], 1, weights), np.cov(a, b, aweights=weights, bias=True)
        c1, c2 = (0.01 * span) ** 2, (0.03 * span) ** 2
        return (2 * ma * mb + c1) * (2 * c[0, 1] + c2) / ((ma**2 + mb**2 + c1) * (c[0, 0] + c[1, 1] + c2))

    expected = {
        "pixels": mask.sum(),
        "rmse": rmse(y[0], x[0]),
        "mae": np.abs(y - x)[0].mean(),
        "bias": (y - x)[0].mean(),
        "correlation": np.corrcoef(x[0], y[0])[0, 1],
        "psnr": 20 * np.log10(span / rmse(y[0], x[0])),
        "ssim": np.mean([ssim(*place) for place in np.argwhere(mask)]),
        "relative_error": 100 * np.linalg.norm((y - x)[0]) / np.linalg.norm(x[0]),
        "gradient_error": rmse(*(np.hypot(*np.gradient(each[0])) for each in (restored, truth)), mask),
    }
    assert {key: report["bands"][0][key] for key in expected} == pytest.approx(expected)
    cosines = (x * y).sum(axis=0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
    assert report["spectral_angle"] == pytest.approx(np.degrees(np.arccos(cosines)).mean())
    assert report["index_rmse"] == pytest.approx(rmse(*((each[0] - each[1]) / (each[0] + each[1]) for each in (x, y))))
    assert report["rmse"] == pytest.approx(rmse(y, x))


def test_compare_counts_what_was_left_empty_and_refuses_a_mismatch(tmp_path, clean, damaged):
    report = scanmend.compare(clean, damaged)
    assert (report["unfilled"], report["rmse"], report["psnr"]) == (112 * 176, 0, None)
    with pytest.raises(ScanMendError, match="same bands and grid"):
        scanmend.compare(clean, write(tmp_path / "small.tif", imagery.crop(50, 50)))


def test_users_text_stays_text(tmp_path, truth):
    name = '=HYPERLINK("x")<script>'
    source = write(
        tmp_path / "<b>&.tif", truth[:1], adjust=lambda dataset: dataset.GetRasterBand(1).SetDescription(name)
    )
    scanmend.compare(source, source, html=tmp_path / "page.html", csv=tmp_path / "table.csv")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert not re.search("<script>|<b>", page)
    assert next(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))["name"] == "'" + name


def test_evaluate_ranks_every_method_on_the_rasters_own_damage(tmp_path, damaged):
    report = scanmend.evaluate(damaged, html=tmp_path / "page.html", csv=tmp_path / "table.csv")
    ranked = [each["method"] for each in report["methods"]]
    assert (report["damage"], report["best"], set(ranked)) == ("own", "auto", set(METHODS))
    assert ranked.index("regression") < ranked.index("global-cubic") < ranked.index("copy")
    assert [row["method"] for row in csv.DictReader((tmp_path / "table.csv").read_text().splitlines())] == ranked
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    shown = pages.pictures(page)
    assert "truth" not in shown
    pink = (shown["input, with its own damage"] == PINK).all(axis=2)
    assert np.array_equal(pink, read(damaged)[SWIR] == 0)
    scored = (shown["where the truth was used"] == GREEN).all(axis=2)
    assert scored.sum() == report["methods"][0]["pixels"]
    assert not (scored & pink).any()
    # The raster's own gaps must not shrink the truth's histogram.
    curves = pages.curves(page)
    assert sum(curves[-1]) == pytest.approx(sum(curves[-3]), rel=0.05)
    assert len(report["summary"]) <= 12


def test_the_picture_called_truth_is_the_truth(tmp_path, clean, truth):
    scanmend.evaluate(clean, methods="linear", bands="5", html=tmp_path / "page.html")
    shown = pages.pictures((tmp_path / "page.html").read_text(encoding="utf-8"))["truth"]
    low, high = np.percentile(truth[SWIR], [1, 99])
    assert np.abs(shown[..., 1] - 255 * np.clip((truth[SWIR] - low) / (high - low), 0, 1)).max() <= 0.5


@pytest.mark.parametrize(("spread", "step"), [(2, 1), (9, 1), (17, 1), (40, 1), (6, 1e-4)])
def test_a_histogram_of_whole_numbers_has_one_peak(tmp_path, spread, step):
    """The errors are exact quantiles of a triangle, so any second peak comes from the bins."""
    truth = imagery.crop()[:1].astype(float)
    shares = np.linspace(-1, 1, truth.size).reshape(truth.shape)
    errors = np.round(3 * spread * np.sign(shares) * (1 - np.sqrt(1 - np.abs(shares))))
    paths = [write(tmp_path / f"{index}.tif", each * step) for index, each in enumerate((truth, truth + errors))]
    scanmend.compare(*paths, html=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    curve = np.array(pages.curves(page)[0])
    assert len(curve) >= 9
    assert (np.diff(curve[: len(curve) // 2 + 1]) > 0).all()
    assert (np.diff(curve[len(curve) // 2 :]) < 0).all()
    for plot in re.findall("<svg.*?</svg>", page):
        assert len(re.findall(r">-?[\d.]+</text>", plot)) >= 4
        assert plot.count("rotate(-90)") == 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (20, 20)])
def test_a_page_for_constant_or_tiny_rasters(tmp_path, shape):
    truth = np.full((2, *shape), 7, np.uint8)
    restored = truth + np.uint8([[[0]], [[2]]])
    paths = write(tmp_path / "truth.tif", truth), write(tmp_path / "restored.tif", restored)
    scanmend.compare(*paths, html=tmp_path / "page.html")
    assert "The pictures show band 2" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_compare_sums_up_many_bands_and_keeps_the_worst(tmp_path):
    truth = np.resize(imagery.crop(20, 20), (60, 20, 20))
    restored = truth + 1
    restored[41] += 500
    paths = write(tmp_path / "truth.tif", truth), write(tmp_path / "restored.tif", restored)
    report = scanmend.compare(*paths, extent="pixels:0,0,10,5")
    assert len(report["summary"]) <= 12
    assert report["summary"][0].startswith("Band 42: Pixels compared 50,")


def test_evaluate_says_which_methods_do_not_apply(clean):
    report = scanmend.evaluate(clean, methods="linear,copy,spectral")
    assert (report["damage"], [each["method"] for each in report["methods"]]) == ("dropped-lines", ["linear", "copy"])
    assert "no predictor band" in report["not_applicable"]["spectral"]
