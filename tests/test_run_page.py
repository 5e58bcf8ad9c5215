"""The one-page report of a run."""

import html
import re
from pathlib import Path

import imagery
import numpy as np
import pages
import pytest
from imagery import SWIR, read, write

import scanmend
from scanmend.operations.plumbing.reporting.pictures import GREEN, PINK


@pytest.fixture
def page(tmp_path):
    return tmp_path / "page.html"


def text_of(page):
    return page.read_text(encoding="utf-8")


def correlation(picture, values):
    return np.corrcoef(picture.ravel(), values.ravel())[0, 1]


@pytest.mark.parametrize("name", ["out.tif", "out.dat"])
def test_a_repair_before_and_after(tmp_path, truth, page, name):
    cube, gaps = truth[3:, :60, :60].copy(), np.zeros((60, 60), bool)
    gaps[10::9] = True
    cube[1, gaps] = 0
    source = write(tmp_path / "<b>.tif", cube, 0)
    report = scanmend.repair(source, tmp_path / name, uncertainty=tmp_path / "errors.tif", html=page)
    shown = pages.pictures(text_of(page))
    assert np.array_equal((shown["Before"] == PINK).all(axis=2), gaps)
    assert np.array_equal((shown["Difference"] == GREEN).all(axis=2), gaps)
    assert np.array_equal((shown["Standard error"] != shown["Standard error"][0, 0]).any(axis=2), gaps)
    assert correlation(shown["After"][..., 0], truth[SWIR, :60, :60]) > 0.95
    assert f"<td>{report['bands'][1]['expected_rmse']:.4g}</td>" in text_of(page)
    assert all(html.escape(line) in text_of(page) for line in report["summary"])
    assert "<b>" not in text_of(page)


@pytest.mark.parametrize("operation", [scanmend.destripe, scanmend.restore])
def test_the_difference_is_the_stripes(tmp_path, truth, out, page, operation):
    truth[SWIR, ::4] += 1500
    operation(write(tmp_path / "in.tif", truth), out, html=page)
    difference = pages.pictures(text_of(page))["Difference"].astype(int)
    assert correlation(difference[..., 0] - difference[..., 2], read(out)[SWIR].astype(int) - truth[SWIR]) > 0.9
    assert "Stripes removed" in text_of(page)


def test_rare_damage_in_a_large_raster_is_found(tmp_path, out, page):
    cube = np.tile(imagery.landsat()[:1], (1, 3, 3))
    cube[0, 1500, 1700:1720] = 0
    scanmend.repair(write(tmp_path / "in.tif", cube, 0), out, method="linear", html=page)
    assert (pages.pictures(text_of(page))["Difference"] == GREEN).all(axis=2).sum() == 20
    assert "no expected error" in text_of(page)


def test_a_series_shows_every_date_before_and_after(tmp_path, page):
    cube = imagery.series(16, 40, 40)
    cube[1:, 5, 5] = np.nan
    cube[7, 10:25, 10:25] = np.nan
    dates = [write(tmp_path / f"date{index}.tif", each[None]) for index, each in enumerate(cube)]
    scanmend.fill_series(dates, tmp_path / "filled", html=page)
    shown = pages.pictures(text_of(page))
    before, after = ((shown[f"date 8 {when}"] == PINK).all(axis=2) for when in ("before", "after"))
    assert len(shown) == 2 * 16
    assert np.array_equal(before, np.isnan(cube[7]))
    assert not after.any()
    assert len(re.findall("<tr>", text_of(page))) == 1 + 16


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (30, 2)])
def test_a_run_with_nothing_to_do_on_a_constant_sliver(tmp_path, out, page, shape):
    scanmend.repair(write(tmp_path / "in.tif", np.full((1, *shape), 7, np.uint8)), out, html=page)
    shown = pages.pictures(text_of(page))
    assert shown["Before"].shape == (*shape, 3)
    assert np.array_equal(shown["Before"], shown["After"])


def test_the_pictures_are_named_after_the_source(tmp_path, clean, page):
    scanmend.repair(clean, tmp_path / "OUTPUT.tif", html=page)
    assert f"Band 1 of {Path(clean).name}" in text_of(page)
