"""Values that carry no information are found and replaced, and real things that resemble them are not."""

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from osgeo import gdal
from scipy import ndimage

import scanmend
from scanmend import core
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.lines.faults import diagnose
from scanmend.core.lines.selection import Selection
from scanmend.operations.plumbing.selecting import SWITCHES

ROWS, COLUMNS = np.mgrid[:200, :208]


@pytest.fixture
def land():
    return imagery.sentinel()[:, 100:300, 100:308].astype(np.float32)


def found(cube, threads=1, also=()):
    scene = ArrayScene(cube)
    return diagnose(scene, Job(threads=threads), Selection(also=also)).damage(scene.block)


def found_or_suspected(cube, threads=1):
    return found(cube, threads, also=["all"])


def error_left(damaged, truth, mask):
    """The share of the error that lies outside the mask."""
    errors = ((damaged - truth) / truth.std(axis=(1, 2), keepdims=True)) ** 2
    return np.sqrt(errors[~mask].sum() / errors.sum())


def kinds(report):
    return {each["kind"] for band in report["bands"] for each in band["findings"]}


def through_optics(cover):
    """The share of each pixel that a thing covers, from a drawing four times as fine."""
    return ndimage.gaussian_filter(cover.astype(float), 1.8).reshape(200, 4, 208, 4).mean(axis=(1, 3))


@pytest.mark.parametrize("bands", [slice(None), slice(3, 4)], ids=["six bands", "one band"])
@pytest.mark.parametrize("direction", ["rows", "columns"])
@pytest.mark.parametrize("kind", ["hot-pixels", "salt-and-pepper", "bad-blocks", "tilted-lines"])
def test_wrong_values_are_found_and_little_else(kind, direction, bands):
    land = imagery.sentinel()[:, 100:356, 100:356].astype(np.float32)
    damaged, truly = core.simulate(land[bands], damage=kind, direction=direction, seed=1)
    has_witness = len(damaged) > 1 or kind == "salt-and-pepper"
    mask = found(damaged) if has_witness else found_or_suspected(damaged)
    assert has_witness or not found(damaged).any()
    assert error_left(damaged, land[bands], mask) < 0.3
    assert (mask & ~truly).sum() < 0.6 * truly.sum()  # a tilted line is taken with a margin


@pytest.mark.parametrize(("angle", "thickness"), [(0, 1), (0, 70), (2, 1), (25, 12), (-44, 1), (70, 2), (90, 5)])
@pytest.mark.parametrize("bands", [[2], list(range(6))], ids=["one band", "all bands"])
def test_noise_of_any_thickness_and_tilt(land, angle, thickness, bands):
    tilt = np.radians(angle)
    across = (ROWS - 100.2) * np.cos(tilt) + (COLUMNS - 104.2) * np.sin(tilt)
    truly = np.zeros(land.shape, bool)
    truly[bands] = np.abs(across) < thickness / 2
    noise = np.random.default_rng(0).normal(size=land.shape)
    noise = land.mean(axis=(1, 2), keepdims=True) + 2 * land.std(axis=(1, 2), keepdims=True) * noise
    damaged = np.where(truly, noise, land)
    # Once a third of a band is noise, the other bands no longer seem to agree with it anywhere.
    mask = found_or_suspected(damaged) if thickness > 50 else found(damaged)
    assert error_left(damaged, land, mask) < 0.3
    assert not (mask & ~ndimage.binary_dilation(truly, np.ones((1, 3, 3)))).any()


def test_a_block_at_the_rasters_edge_is_found_exactly(land):
    land[1, :30, 40:150] = np.random.default_rng(0).uniform(1, 40, (30, 110))
    assert np.array_equal(found(land), (land < 41) & (np.arange(6) == 1)[:, None, None])


@pytest.mark.parametrize("band", [0, 3, 5])
def test_the_ground_between_two_blocks_is_left(land, band):
    image = land[band : band + 1]
    image[0, 40:60, 30:170], image[0, 90:110, 30:170] = np.random.default_rng(0).uniform(1, 40, (2, 20, 140))
    mask = found_or_suspected(image)[0]
    assert not mask[60:90].any()
    assert mask[40:60, 30:170].mean() > 0.8  # over dark ground the block has no edge


def test_salt_and_pepper_in_all_bands_at_once(land):
    draw = np.random.default_rng(0).random(ROWS.shape)
    land[:, draw < 0.01], land[:, draw > 0.99] = -500, 9000
    assert found(land)[:, (draw < 0.01) | (draw > 0.99)].mean() > 0.97


def test_a_lone_pixel_is_replaced_only_if_it_is_glaring(land):
    land[2, 50, 60] += 30 * land[2].std()
    land[4, 90, 90] += 3 * land[4].std()
    assert np.argwhere(found(land)).tolist() == [[2, 50, 60]]


@pytest.mark.parametrize("bands", [slice(None), slice(3, 4)], ids=["six bands", "one band"])
@pytest.mark.parametrize("kind", ["offset-lines", "banding", "broken-stripes", "varying-stripes", "crossed-stripes"])
def test_lines_that_are_merely_offset_keep_their_values(land, kind, bands):
    assert not found(core.simulate(land[bands], damage=kind)[0]).any()


@pytest.mark.parametrize("corner", [(400, 400), (1100, 1300)], ids=["roofs", "glint and whitecaps"])
def test_real_bright_points_are_not_hot_pixels(corner):
    folder = imagery.DATA / "sentinel2/small_full_data_nocloud"
    files = [gdal.Open(str(folder / f"s2_B{band}.jp2")) for band in ("02", "03", "04", "08")]
    cube = np.array([each.ReadAsArray(corner[1], corner[0], 400, 400) for each in files])
    peaks = cube[0] - ndimage.median_filter(cube[0], 3).astype(float) > 3 * cube[0].std()
    assert peaks.sum() > 20
    for part in (cube, cube[:1], cube[:, ::2, ::2]):
        assert not found(part).any()


@pytest.mark.parametrize("bands", [[5], [4, 5], [0]], ids=["small fires", "fires", "aircraft in one band"])
def test_points_seen_through_the_optics_are_not_hot_pixels(land, bands):
    points = through_optics(np.random.default_rng(0).random((800, 832)) < 1e-4)
    land[bands] += 10 * land[bands].std(axis=(1, 2), keepdims=True) * points / points.max()
    assert not found(land).any()


@pytest.mark.parametrize("brightness", [0.15, 3], ids=["canal", "runway"])
@pytest.mark.parametrize("slope", [0, 0.3])
@pytest.mark.parametrize("width", [0.5, 2, 6])
def test_straight_things_on_the_ground_are_left(land, brightness, slope, width):
    rows, columns = np.mgrid[:800, :832] / 4
    cover = through_optics(np.abs(rows - 80.3 - slope * columns) < width / 2)
    cube = land + cover * (brightness * land.mean(axis=(1, 2), keepdims=True) - land)
    cube += np.random.default_rng(0).normal(0, 5, cube.shape)
    assert not found(cube).any()
    assert not found(cube[3:4]).any()


def test_a_hole_in_a_saturated_cloud_is_no_cold_pixel(land):
    land[4, np.hypot(ROWS - 80, COLUMNS - 80) < 12] = land[4, 20, 20] = 20000
    land[4, 80, 80] = 2000
    assert not found(land).any()


def test_small_pieces_of_a_cube_are_left():
    rng = np.random.default_rng(0)
    weights = ndimage.gaussian_filter1d(rng.random((40, 6)), 3, axis=0)
    for shape in ((40, 48), (80, 100), (12, 400), (400, 20), (1, 300), (3, 2)):
        top, left = rng.integers(500, size=2)
        cube = np.tensordot(weights, imagery.sentinel()[:, top : top + shape[0], left : left + shape[1]], 1)
        # As in a pushbroom, some columns are several times as noisy as others, but far less so than the scene varies.
        cube += rng.normal(size=cube.shape) * rng.choice([2, 2, 2, 8], (40, 1, shape[1]))
        assert not found(cube).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_odd_rasters_give_no_warning_and_no_damage_outside(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice([1, 2, 7, 33, 70, 130], 2)
    cube = imagery.sentinel()[: rng.integers(1, 7), 100 : 100 + rows, 100 : 100 + columns]
    kind = rng.choice(["hot-pixels", "bad-blocks", "tilted-lines", "noisy-detectors", "dropouts", "slc-off"])
    cube = core.simulate(cube, damage=kind, seed=seed)[0] * rng.choice([1e-30, 1, 1e30])
    cube[0, rng.integers(rows)] = rng.choice([0, 3e38, np.inf])
    cube[-1, rng.integers(2 * rows) :] = rng.choice([np.nan, 5])
    outside = rng.random(cube.shape) < rng.choice([0, 0.05, 0.9])
    scene = ArrayScene(cube.astype(rng.choice(["float32", "float64"])), outside=outside)
    assert not (diagnose(scene, Job(threads=1)).damage(scene.block) & outside).any()


def test_faults_that_cross_cells_are_found_whole_on_any_number_of_threads():
    truth = np.hstack([imagery.landsat()[3, :150], imagery.landsat()[4, :150]])[None].astype(np.float32)
    damaged = truth.copy()
    damaged[0, 40:56, 500:800] = np.random.default_rng(0).uniform(1, 300, (16, 300))
    assert np.array_equal(found_or_suspected(damaged), damaged != truth)
    assert np.array_equal(found_or_suspected(damaged, threads=3), damaged != truth)


def test_restore_mends_each_kind_unless_it_is_skipped(tmp_path, land, out):
    truth = land[:3, :128, :144]
    damaged, hot = core.simulate(truth, damage="hot-pixels")
    damaged[1, 60:68, 20:120] = np.random.default_rng(0).uniform(1, 40, (8, 100))
    source = write(tmp_path / "in.tif", damaged.astype(np.float32))
    report = scanmend.restore(source, out)
    assert {each["switch"] for band in report["bands"] for each in band["findings"]} == {"hot-pixels", "bad-blocks"}
    assert rmse(read(out), truth) < 0.15 * rmse(damaged, truth)
    assert kinds(scanmend.restore(source, out, skip="hot-pixels")) == {"bad-blocks"}
    assert np.array_equal(read(out)[0][hot[0]], read(source)[0][hot[0]])
    assert scanmend.restore(source, out, skip=list(SWITCHES))["summary"][-1] == "The output is identical to the input."
    assert np.array_equal(read(out), read(source))


@pytest.mark.parametrize(
    ("damage", "switch"),
    [
        ("dropped-lines", "dropped-lines"),
        ("slc-off", "slc-off"),
        ("dropouts", "dropouts"),
        ("tilted-lines", "bad-lines"),
        ("noisy-detectors", "bad-lines"),
        ("detector-stripes", "stripes"),
    ],
)
def test_a_findings_switch_turns_it_off(tmp_path, land, damage, switch):
    source = write(tmp_path / "in.tif", core.simulate(land[:2], damage=damage)[0].astype(np.float32), np.nan)
    mended = [each for band in scanmend.inspect(source)["bands"] for each in band["findings"] if each["tool"]]
    assert {each["switch"] for each in mended} == {switch}
    assert scanmend.inspect(source, skip=switch, mask=tmp_path / "mask.tif")["damaged_bands"] == 0
    assert not read(tmp_path / "mask.tif").any()


def test_dense_dropouts_are_filled_and_a_masked_cloud_among_them_is_not(tmp_path, land, out):
    lost, cloud = core.simulate(land[:1], damage="dropouts")[1], np.hypot(ROWS - 100, COLUMNS - 64) < 20
    report = scanmend.restore(write(tmp_path / "in.tif", np.where(lost | cloud, 0, land[:1]).astype(np.uint16)), out)
    assert kinds(report) == {"dropouts", "masked"}
    assert (read(out)[0][cloud] == 0).mean() > 0.99
    assert (read(out)[lost & ~cloud] == 0).mean() < 0.02


def test_a_band_of_noise_is_reported_and_left(tmp_path, land, out):
    cube = core.simulate(land, damage="noise-band")[0].astype(np.float32)
    report = scanmend.restore(write(tmp_path / "in.tif", cube), out)
    assert [[each["kind"] for each in band["findings"]] for band in report["bands"]] == [[]] * 5 + [["noise-band"]]
    assert np.array_equal(read(out), cube)


def test_single_pixels_of_a_class_map_are_left(land):
    classes = np.digitize(ndimage.gaussian_filter(land[3], 4), np.quantile(land[3], [0.3, 0.6])).astype(np.float32)
    classes[np.random.default_rng(0).random(classes.shape) < 0.003] = 40
    classes[100, 20:180] = 30
    assert not found(classes[None]).any()


def test_summaries_stay_short_for_many_bands(tmp_path, out):
    cube = np.tile(imagery.crop(64, 64), (4, 1, 1))
    for band in range(24):
        cube[band, 8 + 2 * band] = 0
    source = write(tmp_path / "in.tif", cube, 0)
    for report in (scanmend.inspect(source), scanmend.restore(source, out)):
        assert len(report["summary"]) <= 12
        assert report["summary"][0] == "Bands 1-24: dropped lines."


def test_pixels_under_the_users_mask_are_not_called_cloud(tmp_path, land, out):
    mask = write(tmp_path / "mask.tif", (np.hypot(ROWS - 100, COLUMNS - 64) < 20)[None].astype(np.uint8))
    assert kinds(scanmend.restore(write(tmp_path / "in.tif", land[:1]), out, mask=mask)) == {"marked"}


def test_lines_under_an_extent_are_numbered_as_in_the_whole_raster(tmp_path, land):
    land[0, 120] = 0
    report = scanmend.inspect(write(tmp_path / "in.tif", land[:2], 0), extent="pixels:30,50,200,180")
    assert report["bands"][0]["findings"][0]["lines"] == [120]
