"""Wide voids: terrain that continues, second models, draws, holes that stay, and the date line."""

import json

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from osgeo import gdal
from scipy import ndimage

import scanmend
from scanmend import ScanMendError, core
from scanmend.core.engine import holes
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.engine.windows import Window
from scanmend.core.stats.covariance import Covariance
from scanmend.core.stats.wide_tiles import krige_wide
from scanmend.operations.preview import examine


def discs(shape, *places):
    rows, columns = np.indices(shape[-2:])
    return np.any([np.hypot(rows - row, columns - column) < radius for row, column, radius in places], axis=0)


@pytest.fixture(scope="module")
def hills():
    heights = imagery.terrain()[:, 100:292, :192]
    return heights, discs(heights.shape, (50, 50, 14), (60, 130, 18), (140, 60, 20), (140, 140, 10))


@pytest.mark.parametrize("power", [0.7, 1.6, 2.5])
def test_wide_kriging_is_universal_kriging(power):
    heights = imagery.terrain()[:, :24, :24]
    known = np.random.default_rng(0).random((24, 24)) < 0.3
    sources, targets = np.argwhere(known), np.argwhere(~known)
    terms, sign = (3, 1) if power > 2 else (1, -1)
    drift = [np.column_stack([np.ones(len(each)), each])[:, :terms] for each in (sources, targets)]
    among, across = (sign * np.linalg.norm(each[:, None] - sources, axis=2) ** power for each in (sources, targets))
    system = np.block([[among, drift[0]], [drift[0].T, np.zeros((terms, terms))]])
    expected = np.hstack([across, drift[1]]) @ np.linalg.solve(system, np.r_[heights[0][known], np.zeros(terms)])
    result = krige_wide(heights, known, ~known, Window(8, 8, 32, 32), Covariance(power, 0, 1e-9), lambda: None)
    np.testing.assert_allclose(result[0], expected, atol=0.01)


def test_hills_continue_into_a_void_without_a_scarp(tmp_path, out):
    heights = imagery.terrain()[:, :320, :384]
    places = [(64 * row + 32, 64 * column + 32, 10 + 4 * ((row + column) % 3)) for row, column in np.ndindex(5, 6)]
    lost = discs(heights.shape, *places)
    result = core.repair(heights, lost)
    scanmend.repair(write(tmp_path / "in.tif", np.where(lost, -9999, heights), -9999), out, method="gdal")
    assert rmse(result.values[0], heights[0], lost) < 0.9 * rmse(read(out)[0], heights[0], lost)
    bends, real_bends = (np.abs(np.diff(each[0], 2)) for each in (result.values, heights))
    assert bends[ndimage.binary_dilation(lost)[:, 1:-1]].max() < real_bends.max()
    assert 0.9 < np.mean((np.abs(result.values - heights) < 1.96 * result.sigma)[0, lost]) < 0.99


def test_a_smooth_summit_rises_above_its_rim():
    rows, columns = np.indices((120, 120))
    hill = 300 + 1100 * np.exp(-((rows - 60) ** 2 + (columns - 60) ** 2) / 900)
    hill += np.random.default_rng(0).normal(size=hill.shape)
    filled = core.repair(hill[None], hill > 950).values[0, hill > 950]
    assert filled.min() > 930
    assert filled.max() > 1200


def test_no_seam_shows_between_tiles_under_four_fifths_of_cloud():
    ground = ndimage.gaussian_filter(imagery.terrain()[:, :240, :240], (0, 2, 2))
    lost = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(240, 240)), 12)
    lost = lost > np.quantile(lost, 0.19)
    filled = core.repair(ground, lost, max_distance=120).values[0]
    deep = ndimage.binary_erosion(lost, iterations=12)
    for image, inside in ((filled, deep), (filled.T, deep.T)):
        place_in_tile = np.where(inside, np.arange(240) % 40, -1)[:, 1:-1]
        bends = ndimage.mean(np.abs(np.diff(image, 2)), place_in_tile, range(40))
        assert bends.max() < 1.5 * np.median(bends)


@pytest.mark.parametrize("coarser", [1, 4])
def test_a_second_model_gives_its_shape_and_joins_the_rim(hills, tmp_path, out, coarser):
    heights, lost = hills
    other = heights + 40 + 0.3 * np.arange(192, dtype=np.float32)
    other = other.reshape(1, -1, coarser, 192 // coarser, coarser).mean(axis=(2, 4))
    transform = (400000, 30 * coarser, 0, 5000000, 0, -30 * coarser)
    reference = write(tmp_path / "other.tif", other, transform=transform)
    report = scanmend.repair(
        write(tmp_path / "in.tif", np.where(lost, -9999, heights), -9999), out, reference=reference
    )
    assert report["bands"][0]["notes"] == {"from a second model, joined to the rim": lost.sum()}
    shape = gdal.Warp("", str(reference), format="MEM", xRes=30, yRes=30, resampleAlg="cubic").ReadAsArray()
    delta = write(tmp_path / "delta.tif", np.where(lost, -9999, heights - shape), -9999)
    scanmend.repair(delta, tmp_path / "delta_filled.tif", method="gdal")
    delta_surface_fill = shape + read(tmp_path / "delta_filled.tif")[0]
    assert rmse(read(out)[0], heights[0], lost) < 0.95 * rmse(delta_surface_fill, heights[0], lost)


@pytest.fixture(scope="module")
def drawn():
    truth = imagery.sentinel()[2:4, 300:460, 300:460]
    lost = discs(truth.shape, (40, 40, 16), (50, 115, 18), (120, 80, 20))
    return truth, lost, [core.repair(truth, lost, draw=number).values for number in range(5)]


def test_a_draw_has_the_texture_of_the_ground_and_keeps_good_pixels(drawn):
    truth, lost, (mean, first, second, *_) = drawn
    inner = ndimage.binary_erosion(lost)[:, 1:]
    flat, drawn, real = (np.abs(np.diff(each * 1.0))[:, inner].mean() for each in (mean, first, truth))
    assert flat < 0.4 * real
    assert 0.7 < drawn / real < 1.4
    assert np.array_equal(first[:, ~lost], truth[:, ~lost])
    assert not np.allclose(first[:, lost], second[:, lost], rtol=0.01)
    assert np.array_equal(first, core.repair(truth, lost, draw=1).values)


def test_the_scatter_of_draws_is_the_error_of_a_plots_mean(drawn):
    truth, _, (mean, *draws) = drawn
    error, *scatter = (ndimage.uniform_filter(each - mean, (1, 12, 12)) for each in (truth, *draws))
    assert 0.6 < np.sqrt(np.mean(np.square(scatter)) / np.mean(error**2)) < 1.6


@pytest.mark.parametrize("operation", ["repair", "restore", "fill_series"])
def test_a_draw_says_that_it_is_not_the_best_estimate(operation, tmp_path, out):
    truth = imagery.series(6, 64, 64)
    lost = imagery.clouds(truth.shape) if operation == "fill_series" else np.indices(truth.shape)[1] % 16 == 7
    source, run = write(tmp_path / "in.tif", np.where(lost, np.nan, truth), np.nan), getattr(scanmend, operation)
    assert "not the best estimate" not in json.dumps(run(source, out))
    mean = read(out)
    assert "not the best estimate" in " ".join(run(source, out, draw=2)["summary"])
    assert "not the best estimate" in json.loads(gdal.Open(out).GetMetadataItem("SCANMEND_HISTORY"))[0]["note"]
    assert 0.5 < rmse(read(out), mean) / rmse(mean, truth) < 2


def test_a_published_method_refuses_to_draw(damaged, out):
    with pytest.raises(ScanMendError, match="draw option has no effect on the regression method"):
        scanmend.repair(damaged, out, method="regression", draw=1)


@pytest.mark.parametrize("seed", range(3))
def test_holes_are_measured_across_the_edges_of_blocks(seed, monkeypatch):
    monkeypatch.setattr(holes, "cell_size", lambda bands: 16)
    lost = np.random.default_rng(seed).random((2, 70, 90)) < 0.35
    found = holes._large_holes(ArrayScene(np.zeros(lost.shape), lost), 25, Job()).read(2, Window(0, 0, 70, 90))
    for own, mask in zip(found, lost):
        labels = ndimage.label(mask, np.ones((3, 3)))[0]
        assert np.array_equal(own, mask & (np.bincount(labels.ravel())[labels] > 25))


def test_a_lake_keeps_its_shore_and_is_counted_as_left(hills, tmp_path, out):
    heights, lost = hills
    report = scanmend.repair(write(tmp_path / "in.tif", np.where(lost, -9999, heights), -9999), out, max_hole=700)
    lakes = discs(heights.shape, (60, 130, 18), (140, 60, 20))
    assert np.array_equal(read(out)[0] == -9999, lakes)
    assert report["left"] == lakes.sum()
    assert "max-hole" in report["bands"][0]["why_left"]


def test_a_global_grid_is_filled_across_the_date_line(tmp_path, out):
    half = ndimage.gaussian_filter(imagery.terrain()[:, :90, :90], (0, 2, 2))
    globe = np.roll(np.concatenate([half, half[..., ::-1]], axis=2), 40, axis=2)
    lost, errors = np.zeros(globe.shape, bool), []
    lost[:, 30:60, :6] = True
    for width in (2, 1):  # at one degree a pixel, the grid spans half the globe
        placed = {"transform": (-180, width, 0, 90, 0, -width), "epsg": 4326}
        scanmend.repair(
            write(tmp_path / "in.tif", np.where(lost, -9999, globe), -9999, **placed), out, fill_collar=True
        )
        errors.append(rmse(read(out), globe, lost))
    assert errors[0] < 0.4 * errors[1]


def test_terrain_is_known_by_its_slopes_or_its_name_and_imagery_is_not(tmp_path):
    image = imagery.sentinel()[3:4, :200, :200].astype(np.int16)
    rasters = {"a": imagery.terrain(), "b": image, "srtm_tile": image, "academy": image, "dem_bands": imagery.crop()}
    found = [
        name
        for name, each in rasters.items()
        if examine({"input": write(tmp_path / f"{name}.tif", each)}, Job()).terrain
    ]
    assert found == ["a", "srtm_tile"]
