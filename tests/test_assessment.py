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
from scanmend.core.assessment.close_up import close_up
from scanmend.core.assessment.simulation import KINDS, LOSSES
from scanmend.operations import Job, Window
from scanmend.operations.plumbing.method_registry import METHODS
from scanmend.operations.plumbing.reporting.pictures import GREEN, PINK, ColourScale
from scanmend.operations.plumbing.reporting.plots import Axis
from scanmend.operations.preview import Request, compute_preview


@pytest.fixture
def tiny(tmp_path):
    return write(tmp_path / "tiny.tif", imagery.crop(40, 48)[:2], 0)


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


def test_evaluate_ranks_every_method_on_the_rasters_own_damage(tmp_path):
    cube = imagery.crop(100, 64).copy()
    cube[SWIR, aqua_rows(100)] = 0
    damaged = write(tmp_path / "damaged.tif", cube, 0)
    report = scanmend.evaluate(damaged, html=tmp_path / "page.html", csv=tmp_path / "table.csv")
    ranked = [each["method"] for each in report["methods"]]
    assert (report["damage"], report["best"], set(ranked)) == ("own", "auto", set(METHODS))
    assert ranked.index("regression") < ranked.index("global-cubic") < ranked.index("copy")
    assert [row["method"] for row in csv.DictReader((tmp_path / "table.csv").read_text().splitlines())] == ranked
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    shown = pages.pictures(page)["where the truth was used"]
    assert np.array_equal((shown == PINK).all(axis=2), cube[SWIR] == 0)
    assert (shown == GREEN).all(axis=2).sum() == report["methods"][0]["pixels"]
    # The raster's own gaps must not shrink the truth's histogram.
    curves = pages.curves(page[page.index("</svg>") :])
    assert sum(curves[-1]) == pytest.approx(sum(curves[-3]), rel=0.05)
    assert len(report["summary"]) <= 12


@pytest.mark.parametrize(
    ("method", "settings"), [("auto", {}), ("regression", {"window": 3, "limits": "1,3000"})], ids=["log", "limits"]
)
def test_a_trial_gives_the_very_pixels_of_repair(tmp_path, out, method, settings):
    ground = imagery.crop(40, 48)[3:5].reshape(2, -1)
    ranks = ground.argsort().argsort().reshape(2, 40, 48) / ground.shape[1]
    truth = np.exp(2 + 6 * ranks).astype(np.uint16)  # it spreads by factors
    source = write(tmp_path / "in.tif", truth, 0)
    damage = {"damage": "dropped-lines", "amount": 0.2, "bands": "2", "seed": 3}
    scanmend.simulate(source, tmp_path / "damaged.tif", **damage)
    report = scanmend.repair(tmp_path / "damaged.tif", out, method=method, **settings)
    assert any("logarithmic" in line for line in report["summary"]) == (method == "auto")

    stages, values = [], {"input": str(source), "methods": method, **damage, **settings}
    compute_preview(Request("evaluate", values), Job(), stages.append)
    assert np.array_equal(stages[-1].frames[0].after, read(out))
    hidden = read(tmp_path / "damaged.tif") == 0
    assert scanmend.evaluate(**values)["rmse"] == pytest.approx(rmse(read(out), truth, hidden))


def test_repeats_give_the_spread_of_single_trials(tiny):
    trial = {"damage": "pixels", "amount": 0.1, "methods": "linear"}
    singles = [scanmend.evaluate(tiny, seed=seed, **trial)["methods"][0] for seed in (4, 5)]
    (both,) = scanmend.evaluate(tiny, seed=4, repeats=2, **trial)["methods"]
    errors = [each["rmse"] for each in singles]
    assert (both["rmse"], both["rmse_spread"]) == pytest.approx((np.mean(errors), np.std(errors, ddof=1)))
    assert singles[0]["rmse_spread"] is None
    fixed = scanmend.evaluate(tiny, damage="aqua-band6", methods="linear", repeats=2)
    assert (fixed["repeats"], fixed["methods"][0]["rmse_spread"]) == (1, None)
    assert "same damage" in fixed["warnings"][0]


def test_the_figure_shows_the_truth_and_each_method_on_shared_scales(tmp_path, out):
    truth, name = imagery.crop(40, 48)[:2], "<b>&"
    source = write(tmp_path / f"{name}.tif", truth, 0)
    damage = {"damage": "dropped-lines", "amount": 0.2}
    part = {"figure_band": 2, "figure_extent": "pixels:8,4,40,28"}
    scanmend.evaluate(source, methods="linear,copy", figure=tmp_path / "figure.svg", **damage, **part)
    words, pictures = pages.figure(tmp_path / "figure.svg", (24, 32))
    assert words[0].startswith("Simulated damage")
    assert words[1] == f"{name}.tif, band 2, rows 4–27 and columns 8–39"

    scanmend.simulate(source, tmp_path / "damaged.tif", **damage)
    known, lost = truth[1, 4:28, 8:40].astype(float), read(tmp_path / "damaged.tif")[1, 4:28, 8:40] == 0
    low, high = np.percentile(known, [1, 99])
    damaged, shown_truth, mask, _, *rows = pictures
    assert np.array_equal((damaged == PINK).all(axis=2), lost)
    assert np.array_equal(mask[..., 0] < 128, lost)
    images, errors = [(shown_truth, known)], []
    for method, picture in zip(("linear", "copy"), rows[::3]):
        scanmend.repair(tmp_path / "damaged.tif", out, method=method)
        images.append((picture, read(out)[1, 4:28, 8:40].astype(float)))
        errors.append(images[-1][1] - known)
    for picture, image in images:
        assert np.abs(picture[..., 1] - 255 * np.clip((image - low) / (high - low), 0, 1)).max() <= 0.51
    scale = ColourScale.signed(np.array(errors)[:, lost])
    assert np.array_equal(rows[1::3], [scale.paint(each) for each in errors])


def test_the_close_up_is_where_damage_covers_detail():
    image, damaged = np.zeros((200, 300)), np.ones((200, 300), bool)
    image[101:195, 11:105] = np.random.default_rng(0).normal(size=(94, 94))
    assert close_up(image, damaged) == Window(100, 10, 196, 106)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"figure": "figure.pdf"}, "must end in .png or .svg"),
        ({"window": 3}, "add the regression method"),
        ({"damage": "aqua-band6", "amount": 0.1}, "choose another damage"),
        ({"bands": "1", "figure_band": 2}, "choose a damaged band"),
    ],
)
def test_evaluate_refuses_with_a_remedy(tiny, options, remedy):
    with pytest.raises(ScanMendError, match=remedy):
        scanmend.evaluate(tiny, methods="linear", **options)


def test_a_short_axis_has_two_ticks():
    assert len(Axis("", 0.6, 9.7, 50).ticks()) >= 2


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


def test_evaluate_says_which_methods_do_not_apply(tmp_path, tiny):
    report = scanmend.evaluate(tiny, methods="linear,copy,spectral", csv=tmp_path / "table.csv")
    last = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))[-1]
    assert (last["method"], last["rmse"]) == ("spectral", "")
    assert last["not_applicable"] in report["summary"][-1]
    assert (report["damage"], [each["method"] for each in report["methods"]]) == ("dropped-lines", ["linear", "copy"])
    assert "no predictor band" in report["not_applicable"]["spectral"]
