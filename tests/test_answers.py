"""From a filled series to the answer: field curves, composites, calendars, long gaps and smooth curves."""

import csv
import json
from datetime import date, timedelta
from xml.etree import ElementTree

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError, core
from scanmend.core.engine.atlas import Atlas, parts_round
from scanmend.core.engine.calendar import CalendarOptions, Timeline, iso_date, parse_day
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.engine.windows import Window
from scanmend.core.series.indices import Index

DAYS = [str(date(2020, 1, 20) + timedelta(12 * step)) for step in range(8)]
RED = np.interp(series := imagery.series(8, 48, 48), (series.min(), series.max()), (300, 2000))
TRUTH = np.stack([RED, 4500 - RED[:, ::-1]], axis=1).round().astype(np.uint16)
CLOUD = imagery.clouds(RED.shape)
NDVI = (TRUTH[:, 1] * 1.0 - TRUTH[:, 0]) / (TRUTH[:, 1] * 1.0 + TRUTH[:, 0] - 200)  # with the offset of the files
X, _, _, Y, _, _ = imagery.TRANSFORM


def ring(left, top, side):
    return [
        [X + 30 * (left + side * x), Y - 30 * (top + side * y)] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    ]


def layer(path, shapes):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": kind, "coordinates": coordinates}}
        for name, (kind, coordinates) in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def describe(dataset):
        for number, name in enumerate(("red", "nir"), 1):
            dataset.GetRasterBand(number).SetDescription(name)
            dataset.GetRasterBand(number).SetScale(1e-4)
            dataset.GetRasterBand(number).SetOffset(-0.01)

    folder = tmp_path_factory.mktemp("dates")
    for day, image, cloud in zip(DAYS, TRUTH, CLOUD):
        write(folder / f"{day}.tif", np.where(cloud, 0, image), 0, adjust=describe)
    return folder


def test_fields_of_every_shape_get_the_mean_of_their_pixels(folder, tmp_path):
    shapes = {"=<b>ring": ("Polygon", [ring(4, 4, 12), ring(8, 8, 4)]), "tiny": ("Polygon", [ring(20.1, 30.1, 0.2)])}
    shapes |= {"well": ("Point", ring(5.5, 9.5, 0)[0]), "far": ("Polygon", [ring(500, 500, 8)])}
    gdal.VectorTranslate(str(tmp_path / "fields.gpkg"), str(layer(tmp_path / "f.json", shapes)), dstSRS="EPSG:4326")
    options = {"fields": tmp_path / "fields.gpkg", "label": "name", "index": "ndvi", "figure": tmp_path / "f.svg"}
    report = scanmend.curves(folder, tmp_path / "out.csv", **options)
    assert "their rows are empty: far." in report["warnings"][0]
    assert "=<b>ring" in [each.text for each in ElementTree.parse(tmp_path / "f.svg").iter()]

    masks = {name: np.zeros((48, 48), bool) for name in ("'=<b>ring", "tiny", "well")}
    masks["'=<b>ring"][4:16, 4:16], masks["'=<b>ring"][8:12, 8:12] = True, False
    for name, at in {"tiny": (30, 20), "well": (9, 5)}.items():
        masks[name][at] = True
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["date"], row["mean"]) for row in rows if row["field"] == "far"] == [(day, "") for day in DAYS]
    for row in (row for row in rows if row["field"] != "far"):
        truth, share = (each[DAYS.index(row["date"])][masks[row["field"]]].mean() for each in (NDVI, CLOUD))
        assert float(row["estimated"]) == pytest.approx(share, abs=1e-6)
        if share == 0:
            assert (float(row["mean"]), float(row["standard_error"])) == pytest.approx((truth, 0), abs=1e-6)
        else:
            assert float(row["standard_error"]) > 0


def test_the_errors_of_field_means_are_honest_in_a_real_forest(tmp_path):
    days, values, masks = imagery.forest_between("2018-04-01", "2018-11-01")
    is_clear = ~masks.any(axis=(1, 2))
    days, values = np.array(days)[is_clear].tolist(), values[is_clear, 2:]
    cloud = imagery.clouds(values[:, 0].shape, share=0.3)
    dates = [
        write(tmp_path / f"{day}.tif", np.where(*each), 0)
        for day, *each in zip(days, ~cloud[:, None], values, 0 * values)
    ]
    corners = [(left, top) for top in range(0, 100, 10) for left in range(0, 100, 10)]
    fields = layer(tmp_path / "f.json", {f"{x} {y}": ("Polygon", [ring(x, y, 10)]) for x, y in corners})
    scanmend.curves(dates, tmp_path / "out.csv", fields=fields, label="name", index="2,1")
    red, nir = values.astype(float).swapaxes(0, 1)
    ndvi, scores = (nir - red) / (nir + red), []
    for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines()):
        left, top = map(int, row["field"].split())
        truth = ndvi[days.index(row["date"]), top : top + 10, left : left + 10].mean()
        if float(row["estimated"]) > 0.3:
            scores.append(abs(float(row["mean"]) - truth) / float(row["standard_error"]))
    assert len(scores) > 200
    assert 0.6 < np.quantile(scores, 0.9) / 1.645 < 1.5


@pytest.mark.parametrize("name", ["ndvi", "evi", "red,blue"])
def test_the_error_of_an_index_is_that_of_its_correlated_bands(name):
    index, correlation = Index.named(name, ["blue", "red", "nir08"]), 0.7 + 0.3 * np.eye(3)
    values, sigma = np.array([0.04, 0.06, 0.35]), np.array([0.001, 0.002, 0.004])
    draws = np.random.default_rng(0).multivariate_normal(values, correlation * np.outer(sigma, sigma), 20_000)
    blue, red, nir = draws.T
    plain = {"ndvi": (nir - red) / (nir + red), "evi": 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1)}
    plain = plain.get(name, (red - blue) / (red + blue))
    value, slopes = index.of(values[None, :, None])
    assert value[0, 0] == pytest.approx(plain.mean(), abs=1e-3)
    assert index.standard_errors(slopes, sigma[None, :, None], correlation)[0, 0] == pytest.approx(
        plain.std(), rel=0.03
    )


@pytest.mark.parametrize("seed", range(3))
def test_an_atlas_holds_each_field_and_little_of_the_rest(seed):
    rng = np.random.default_rng(seed)
    scene = ArrayScene(rng.integers(0, 255, (1, 1500, 1700), np.uint8))
    fields = [Window(0, 0, *rng.integers(1, 30, 2)).moved(*rng.integers(0, 1470, 2)) for _ in range(30)]
    parts, homes = parts_round(fields, scene.shape)
    atlas = Atlas(scene, parts)
    assert np.prod(atlas.shape) < 0.2 * np.prod(scene.shape)
    for field, home in zip(fields, homes):
        assert np.array_equal(atlas.read(atlas.placed(field, home)).floats(), scene.read(field).floats())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"every": "month"}, "02-01 03-01 04-01"),
        ({"every": "month", "composite": True}, "01-01 02-01 03-01 04-01"),
        ({"every": "month", "start": "2020-01-31"}, "01-31 02-29 03-31"),
        ({"every": 40, "start": "2020-01-01"}, "01-01 02-10 03-21"),
        ({"every": 42}, "01-20 03-02 04-13"),
    ],
)
def test_calendars(options, expected):
    timeline = Timeline.of([*map(parse_day, DAYS)], len(DAYS), CalendarOptions(**options))
    assert " ".join(iso_date(day)[5:] for day in timeline.written) == expected


def test_a_composite_is_the_median_of_each_filled_period_and_the_page_shows_every_date(folder, tmp_path):
    options = {"every": "month", "composite": True, "uncertainty": tmp_path / "sigma", "html": tmp_path / "page.html"}
    report = scanmend.fill_series(folder, tmp_path / "out", **options)
    assert [each["date"] for each in report["dates"]] == ["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"]
    february, sigma = (read(tmp_path / each / "2020-02-01.tif") for each in ("out", "sigma"))
    truth, clouded = np.median(TRUTH[1:4], axis=0), CLOUD[1:4].any(axis=0)
    assert np.array_equal(february[:, ~clouded], truth[:, ~clouded])
    assert not sigma[:, ~clouded].any()
    assert 0.5 < rmse(february, truth) / np.sqrt(np.mean(sigma**2)) < 2
    assert [row["masked"] for row in report["timeline"]] == pytest.approx(CLOUD.mean(axis=(1, 2)))
    page = (tmp_path / "page.html").read_text()
    assert all(
        f'alt="{day} before"' in page and f'alt="{day} after"' in page and f"<td>{day}</td>" in page for day in DAYS
    )


def test_nothing_is_invented_across_a_long_gap():
    long, short = np.zeros((2, *RED.shape), bool)
    long[2:5, :10], short[3, 20:30], long[5:, 40:] = True, True, True
    values = core.fill_series(RED, long | short, dates=DAYS, max_gap=30).values
    assert np.array_equal(np.isnan(values), long)


def test_a_smooth_curve_is_nearer_the_truth_than_the_measurements_are(tmp_path, out):
    rng, days = np.random.default_rng(0), 8.0 * np.arange(30)
    peak, height = (
        np.interp(each, (each.min(), each.max()), ends)
        for each, ends in ((RED[0, :24, :24], (90, 150)), (RED[0, 24:, 24:], (0.3, 0.6)))
    )
    truth = 0.2 + height * np.exp(-(((days[:, None, None] - peak) / 50) ** 2))
    noisy = np.where(imagery.clouds(truth.shape), np.nan, truth + rng.normal(0, 0.03, truth.shape))
    source = write(tmp_path / "in.tif", noisy.astype(np.float32), np.nan)
    dates = [iso_date(18262 + day) for day in days]
    scanmend.fill_series(
        source, out, dates=dates, smooth=True, uncertainty=tmp_path / "s.tif", changed=tmp_path / "c.tif"
    )
    assert rmse(read(out), truth) < 0.6 * 0.03
    assert np.mean(np.abs(read(out) - truth) < 1.96 * read(tmp_path / "s.tif")) > 0.85
    assert read(tmp_path / "c.tif").all()


def test_the_draws_of_a_series_err_together_as_its_estimates_do():
    mean, drawn = (core.fill_series(RED, CLOUD, draw=number).values for number in (0, 1))
    inner = CLOUD[..., 1:] & CLOUD[..., :-1]
    real, simulated = (
        np.corrcoef(each[..., 1:][inner], each[..., :-1][inner])[0, 1] for each in (RED - mean, drawn - mean)
    )
    assert simulated == pytest.approx(real, abs=0.2)


@pytest.mark.parametrize(
    ("operation", "options", "cause"),
    [
        ("fill_series", {"start": "2020-01-01"}, "set the every option too"),
        ("fill_series", {"start": "2021-01-01", "every": 5}, "starts after the last date"),
        ("fill_series", {"every": "week"}, "or month"),
        ("fill_series", {"smooth": True, "draw": 1}, "no texture to draw"),
        ("fill_series", {"composite": True, "classes": True}, "composite option does not apply"),
        ("curves", {"fields": None}, "No fields"),
        ("curves", {"index": "ndsi"}, "needs green and swir16"),
        ("curves", {"label": "crop"}, "choose among name"),
        ("curves", {"figure": "a.pdf"}, "png or .svg"),
        ("curves", {}, "No field .* lies on the series"),
    ],
)
def test_what_makes_no_sense_is_refused(folder, tmp_path, operation, options, cause):
    far = (
        {"fields": layer(tmp_path / "far.json", {"far": ("Polygon", [ring(500, 500, 8)])})}
        if operation == "curves"
        else {}
    )
    with pytest.raises(ScanMendError, match=cause):
        getattr(scanmend, operation)(folder, tmp_path / ("out.csv" if far else "out.tif"), **far | options)


@pytest.mark.usefixtures("provider", "qgis_new_project")
def test_in_qgis_the_table_is_loaded_with_numbers_and_the_figure_is_drawn(folder, tmp_path):
    import processing
    from qgis.core import QgsProject, QgsVectorLayer

    fields = QgsVectorLayer(str(layer(tmp_path / "f.json", {"Süd": ("Polygon", [ring(4, 4, 12)])})), "fields")
    parameters = {
        "INPUT": [str(folder)],
        "FIELDS": fields,
        "LABEL": "name",
        "METHOD": "kl",
        "OUTPUT": "TEMPORARY_OUTPUT",
    }
    processing.runAndLoadResults("scanmend:curves", parameters | {"FIGURE": str(tmp_path / "f.png")})
    (table,) = QgsProject.instance().mapLayersByName("curves")
    rows = list(table.getFeatures())
    assert {row["field"] for row in rows} == {"Süd"}
    assert [row["mean"] for row in rows] == pytest.approx(
        TRUTH[..., 4:16, 4:16].mean(axis=(2, 3)).ravel() / 1e4 - 0.01, abs=0.02
    )
    assert (np.moveaxis(read(tmp_path / "f.png"), 0, 2) == (213, 94, 0)).all(axis=2).sum() > 1000  # the red band's line
