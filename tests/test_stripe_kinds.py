"""Each kind of stripe on real imagery against the truth, and what must be left alone."""

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from scipy import ndimage

import scanmend
from scanmend import core
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.engine.windows import Window
from scanmend.core.lines.selection import Selection
from scanmend.core.lines.stripes import StripeOptions, make_destriper, tiles

ROWS, COLUMNS = np.mgrid[:200, :240]


@pytest.fixture
def scene():
    return imagery.sentinel()[[0, 3, 4], 60:260, 40:280].astype(np.float32)


def spread(cube):
    return cube.std(axis=(1, 2), keepdims=True)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def swelling(cube):
    field = ndimage.gaussian_filter1d(normal(*cube.shape), 40, axis=2)
    return 0.2 * spread(cube) * field / field.std()


def cautiously(cube, skip=(), also=()):
    """As restore does it: the result, and the kinds that were found in each band."""
    source = ArrayScene(cube)
    destriper = make_destriper(source, range(len(cube)), StripeOptions(), Job(threads=1), True, Selection(skip, also))
    kinds = {band: [each.kind for each in found] for band, found in destriper.findings.items()}
    return cube - destriper.stripes(source.block), kinds


@pytest.mark.parametrize("bands", [1, 3])
def test_offset_columns_are_named_and_the_others_keep_their_values(tmp_path, scene, out, bands):
    truth = scene[:bands]
    striped, columns = truth.copy(), [0, 57, 58, 170]
    striped[0][:, columns] += np.array([1, -0.6, 0.8, 0.5]) * truth[0].std()
    report = scanmend.destripe(write(tmp_path / "in.tif", striped), out)
    if bands == 1:  # four roads would look the same
        assert np.array_equal(read(out), striped)
        assert "offset columns 0, 57, 58, 170," in report["summary"][1]
        assert "--also offset-lines" in report["summary"][2]
        report = scanmend.destripe(tmp_path / "in.tif", out, also="offset-lines")
    assert "removed offset columns 0, 57, 58, 170," in report["summary"][0]
    assert np.array_equal(read(out) != striped, striped != truth)
    assert rmse(read(out), truth) < 0.1 * rmse(striped, truth)


def test_a_row_with_a_wrong_gain_gets_its_contrast_back(scene):
    striped = scene.copy()
    striped[1, 90] *= 1.4
    result, kinds = cautiously(striped)
    assert kinds == {1: ["offset-lines"]}
    assert rmse(result, scene) < 0.1 * rmse(striped, scene)


def test_where_a_third_of_the_lines_are_offset_the_rest_stay_exact(scene):
    chosen = np.random.default_rng(1).random(240) < 0.35
    striped = scene[:1] + chosen * np.sign(normal(240)) * np.linspace(0.4, 1, 240) * scene[0].std()
    result = core.destripe(striped)
    assert np.array_equal(result[..., ~chosen], scene[:1, :, ~chosen])
    assert rmse(result, scene[:1]) < 0.05 * rmse(striped, scene[:1])


def test_one_bright_column_is_found_in_a_large_raster_that_is_mostly_left_unread():
    class Counting(ArrayScene):
        pixels = 0

        def read(self, window):
            block = super().read(window)
            self.pixels += block.values.size
            return block

    band = np.pad(imagery.sentinel()[3], ((0, 2100), (0, 2100)), "symmetric")[None].astype(np.float32)
    sound = Counting(band)
    assert not make_destriper(sound, [0], StripeOptions(), Job(threads=1), True).findings
    assert sound.pixels < 0.35 * band.size
    band[..., 2345] += band.std()
    (finding,) = make_destriper(ArrayScene(band), [0], StripeOptions(), Job(threads=1), True).left[0]
    assert (finding.direction.axis, finding.lines) == ("columns", (2345,))


@pytest.mark.parametrize("bands", [1, 3])
def test_the_modules_of_a_pushbroom_are_levelled_unless_banding_is_skipped(scene, bands):
    scene = scene[:bands]
    offsets = (0.3 * spread(scene) * normal(bands, 1, 4, seed=3))[
        ..., np.searchsorted([50, 120, 185], np.arange(240), "right")
    ]
    striped = scene + offsets - offsets.mean(axis=2, keepdims=True)
    assert bool(cautiously(striped)[1]) == (bands > 1)
    result, kinds = cautiously(striped, also=["banding"])
    assert kinds == {band: ["banding"] for band in range(bands)}
    assert rmse(result, scene) < 0.15 * rmse(striped, scene)
    assert np.array_equal(cautiously(striped, ["banding"])[0], striped)


@pytest.mark.parametrize(("bands", "bar"), [(1, 0.6), (3, 0.45)])
def test_stripes_that_swell_and_fade(scene, bands, bar):
    striped = (scene + swelling(scene))[:bands]
    assert rmse(cautiously(striped)[0], scene[:bands]) < bar * rmse(striped, scene[:bands])


def test_stripes_that_break_off_leave_the_rest_of_their_lines(scene):
    striped, rng = scene.copy(), np.random.default_rng(0)
    for band in striped:
        for row in rng.choice(200, 20, replace=False):
            start = rng.integers(160)
            band[row, start : start + rng.integers(70, 150)] += rng.choice([-0.5, 0.7]) * scene.std()
    result = cautiously(striped)[0]
    assert rmse(result, scene) < 0.2 * rmse(striped, scene)
    assert np.mean(result != scene, where=striped == scene) < 0.005


def test_a_single_half_row_is_mended(scene):
    striped = scene.copy()
    striped[2, 77, 100:] += scene[2].std()
    assert rmse(cautiously(striped)[0], scene) < 0.15 * rmse(striped, scene)


def test_stripes_that_all_bands_share(scene):
    striped = scene + 0.15 * spread(scene) * normal(240)
    assert rmse(core.destripe(striped), scene) < 0.4 * rmse(striped, scene)


def test_many_short_lines_are_enough(scene):
    strip = scene[:1, :40]
    striped = strip + 0.4 * spread(strip) * normal(240)
    assert rmse(core.destripe(striped), strip) < 0.6 * rmse(striped, strip)


def test_a_lost_row_among_detector_stripes_is_no_edge():
    truth = imagery.crop()[:1].astype(float)
    striped = core.simulate(truth, damage="detector-stripes", amount=0.4)[0]
    striped[:, 50] = np.nan
    result, kinds = cautiously(striped)
    assert kinds == {0: ["stripes"]}
    assert np.nanstd(result - truth) < 0.15 * np.nanstd(striped - truth)


@pytest.mark.parametrize("method", ["auto", "moment", "variational"])
def test_a_positive_quantity_stays_positive(scene, method):
    skewed = np.exp(2 * (scene[:1] - scene[0].mean()) / scene[0].std()).clip(0, 50)
    striped = np.maximum(skewed + np.array([0.5, -0.5, 1, 0, -1])[ROWS % 5], 0.01 + 0.01 * np.abs(normal(200, 240)))
    result = core.destripe(striped, method=method)
    assert result.min() > 0
    assert not np.array_equal(result, striped)


def test_a_ramp_without_noise_is_left_alone():
    ramp = np.linspace(0, 1e-12, 11 * 50 * 8).reshape(11, 50, 8)
    np.testing.assert_array_equal(core.destripe(ramp), ramp)


def test_two_directions_go_in_one_run(tmp_path, scene, out):
    striped = scene + 0.15 * spread(scene) * (normal(3, 1, 240) + np.array([1, -1, 2, 0, -2])[ROWS % 5])
    report = scanmend.destripe(write(tmp_path / "in.tif", striped), out)
    removed = {(each["direction"], each["period"]) for each in report["bands"][0]["removed"]}
    assert removed == {("rows", 5), ("columns", None)}
    assert rmse(read(out), scene) < 0.3 * rmse(striped, scene)


def test_faint_stripes_in_a_cube_show_in_what_the_other_bands_do_not_explain(tmp_path, out):
    sources = imagery.sentinel()[:, 100:180, 100:200]
    mixtures = np.exp(-((np.linspace(0, 5, 40)[:, None] - np.arange(6)) ** 2))
    cube = np.tensordot(mixtures, sources, 1) + 3 * normal(40, 80, 100)
    striped = cube.copy()
    striped[::3] += 0.02 * spread(cube[::3]) * normal(14, 1, 100, seed=1)
    report = scanmend.destripe(write(tmp_path / "in.tif", striped), out)
    assert [band["changed"] > 0 for band in report["bands"]] == [band % 3 == 0 for band in range(40)]
    assert rmse(read(out), cube) < 0.25 * rmse(striped, cube)
    assert len(report["summary"]) <= 10


def test_a_ripple_leaves_an_elevation_model_and_its_lake_stays_flat():
    terrain = ndimage.gaussian_filter(imagery.sentinel()[3, :200, :240].astype(float), 1)
    lake = np.hypot(ROWS - 60, COLUMNS - 70) < 20
    terrain[lake] = np.median(terrain)
    rippled = terrain + ~lake * (30 + COLUMNS / 12) * np.sin(2 * np.pi * (0.11 * ROWS + 0.07 * COLUMNS))
    result = core.destripe(rippled[None])[0]
    assert rmse(result, terrain) < 0.5 * rmse(rippled, terrain)
    assert np.array_equal(result[lake], terrain[lake])
    assert np.array_equal(core.destripe(terrain[None])[0], terrain)


def test_tiles_join_without_seams_whatever_the_blocks(monkeypatch, scene):
    monkeypatch.setattr(tiles, "cell_size", lambda bands: 110)
    source = ArrayScene(scene + swelling(scene))
    destriper = make_destriper(source, range(3), StripeOptions(), Job(threads=1))
    whole, pieces = destriper.stripes(source.block), np.zeros(scene.shape)
    for window in Window.whole(scene.shape).split(70):
        pieces[window.index] = destriper.stripes(source.read(window))
    np.testing.assert_array_equal(pieces, whole)
    error = whole - swelling(scene)
    assert error.std() < 0.55 * swelling(scene).std()
    for axis, others in ((1, (0, 2)), (2, (0, 1))):
        jumps = np.abs(np.diff(error, axis=axis)).mean(axis=others)
        assert jumps.max() < 2.5 * np.median(jumps)


@pytest.mark.parametrize(("slope", "length", "width"), [(0, 100, 3), (0.12, 100, 3), (0, 240, 3), (0, 240, 1)])
def test_a_road_is_no_stripe(scene, slope, length, width):
    """It replaces the ground instead of adding to it, and on a small raster it runs from edge to edge."""
    paved = scene[:, :80, :length].copy()
    road = np.abs(ROWS - 30 - slope * COLUMNS)[:80, :length] < width / 2
    paved[:, road] = np.array([1900, 2100, 2600])[:, None] + 40 * normal(3, road.sum())
    assert np.array_equal(cautiously(paved)[0], paved)
    assert rmse(core.destripe(paved), paved, (slice(None), road)) < 0.05 * scene.std()


@pytest.mark.parametrize("seed", range(12))
def test_sound_pieces_of_any_shape_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    source = (imagery.landsat, imagery.sentinel)[seed % 2]()
    rows, columns = rng.choice([1, 3, 9, 20, 50, 130, 300], 2)
    top, left = rng.integers(300, size=2)
    piece = source[rng.choice(6, rng.integers(1, 5), replace=False), top : top + rows, left : left + columns].astype(
        float
    )
    piece[-1, rng.integers(1, 12) :] = np.nan
    piece[rng.random(piece.shape) < rng.choice([0, 0.3])] = np.nan
    np.testing.assert_array_equal(cautiously(piece)[0], piece)
    assert np.nanmax(np.abs(core.destripe(piece) - piece), initial=0) < 0.05 * source.std()
