"""coregister against known shifts, rotations and scales, and against what must not move a band."""

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from scipy import ndimage

import scanmend


def pair(side=192):
    """A reference and a band that are exactly in register. Real bands of this scene are a tenth of a pixel apart."""
    band = imagery.sentinel()[5, 100 : 100 + side, 100 : 100 + side].astype(np.float32)
    noise = np.random.default_rng(0).normal(0, 30, band.shape).astype(np.float32)
    return np.array([50 * np.sqrt(band) + noise, band])


def displaced(image, down, right):
    """What was at each pixel now lies about `down` and `right` of it."""
    rows, columns = np.indices(image.shape)
    return ndimage.map_coordinates(image, [rows - down, columns - right], mode="reflect")


def turned(image, degrees, scale=1.0):
    centre, angle = (np.array(image.shape) - 1) / 2, np.radians(degrees)
    matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) / scale
    return ndimage.affine_transform(image, matrix, centre - matrix @ centre, mode="reflect")


@pytest.fixture
def coregister(tmp_path, out):
    def run(bands, nodata=np.nan, **options):
        report = scanmend.coregister(write(tmp_path / "in.tif", np.array(bands), nodata), out, **options)
        return report, read(out)

    return run


def test_rotations_are_anticlockwise_as_scipys():
    image = pair(64)[1]
    np.testing.assert_allclose(turned(image, 3), ndimage.rotate(image, 3, reshape=False, mode="reflect"), atol=0.1)


@pytest.mark.parametrize(("degrees", "scale", "gaps"), [(1, 1, False), (-3, 1.02, True), (0, 0.99, False)])
def test_rotation_and_scale_are_measured_and_undone(coregister, degrees, scale, gaps):
    reference, truth = pair()
    band = displaced(turned(truth, degrees, scale), 4, -2.5)
    if gaps:
        band[imagery.wedges(192, 192)] = np.nan
    report, result = coregister([reference, band])
    (found,) = report["bands"]
    assert (found["row_shift"], found["column_shift"]) == pytest.approx((4, -2.5), abs=0.1)
    assert found["rotation"] == pytest.approx(degrees, abs=0.05)
    assert found["scale"] == pytest.approx(scale, abs=0.001)
    assert found["corrected"]
    assert found["misfit"] < 0.3 < 4 < found["misfit_before"]
    assert rmse(result[1], truth, ~np.isnan(result[1])) < 0.12 * truth.std()
    assert np.isnan(result[1]).mean() < np.isnan(band).mean() + 0.08


def test_the_parallax_of_real_clouds_moves_nothing(coregister):
    cube = imagery.landsat()[[0, 1, 4], :300, :300]
    report, result = coregister(cube, None)
    assert np.array_equal(result, cube)
    assert report["largest_shift"] < 0.5
    assert "cloud" in report["warnings"][0]


@pytest.mark.parametrize("cover", [0.25, 0.65])
@pytest.mark.parametrize("shift", [(0, 0), (-3, 1.5)])
def test_the_ground_is_followed_between_clouds(coregister, cover, shift):
    reference, truth = pair(256)
    cloud = imagery.landsat()[0, 300:556, 200:456].astype(np.float32)
    opacity = np.clip((cover * 256 - np.arange(256, dtype=np.float32)) / 8, 0, 1)[:, None]
    band = truth + opacity * (displaced(cloud, 2, 1) - truth)
    report, _ = coregister([reference + opacity * (cloud - reference), displaced(band, *shift)])
    (found,) = report["bands"]
    assert found["moved"] == found["corrected"] == any(shift)
    if any(shift):
        assert (found["row_shift"], found["column_shift"]) == pytest.approx(shift, abs=0.15)


def test_a_band_that_stays_out_of_register_is_not_called_corrected(coregister):
    reference, truth = pair(256)
    report, _ = coregister([reference, displaced(truth, 6 + 2.5 * np.sin(np.arange(256) / 25), 0)])
    assert not report["bands"][0]["corrected"]
    assert report["bands"][0]["misfit"] > 1
    assert "corrected" not in " ".join(report["summary"])
    assert "disagree" in report["warnings"][0]


def test_codes_move_with_their_band_and_the_collar_stays(coregister):
    reference, truth = pair().astype(np.uint16)
    cube = np.array([reference, np.roll(truth, (3, -2), (0, 1))])
    cube[1, 100:104, 100:104] = 65000
    cube[:, :, -20:] = 0
    _, result = coregister(cube, 0, limits="0,20000")
    assert np.array_equal(np.argwhere(result[1] > 20000), np.argwhere(cube[1] > 20000) + np.array([-3, 2]))
    assert not result[:, :, -20:].any()
    assert not result[1, -3:].any()


def test_without_nodata_the_strip_that_keeps_old_values_is_reported(coregister):
    reference, truth = pair(128).astype(np.uint16)
    report, _ = coregister([reference, np.roll(truth, 3, 0)], None)
    assert report["warnings"][0].startswith(f"{3 * 128} pixels")


def test_blocks_do_not_change_a_rotated_band(coregister):
    reference, truth = pair(128)
    band = np.where(imagery.wedges(128, 128), np.nan, turned(truth, 2))
    (report, whole), (_, parts) = (coregister([reference, band], block_size=size) for size in (0, 37))
    assert report["bands"][0]["moved"]
    assert np.array_equal(whole, parts, equal_nan=True)


def test_a_small_footprint_in_a_large_raster_is_found(coregister):
    cube = np.zeros((2, 1500, 1500), np.uint16)
    cube[0, 700:950, 40:290], cube[1, 702:952, 40:290] = pair(250)
    report, _ = coregister(cube, 0)
    assert report["bands"][0]["row_shift"] == pytest.approx(2, abs=0.1)


def test_the_summary_of_a_cube_is_short(coregister):
    band = pair(64)[1]
    report, _ = coregister([displaced(band, index / 10, 0) for index in range(20)], max_shift=5)
    assert sum(each["corrected"] for each in report["bands"]) > 15
    assert len(report["summary"]) + len(report["warnings"]) <= 12
