"""A measured value changes only with a witness. Anything else is suspected, told, and mended on request."""

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from scipy import ndimage

import scanmend
from scanmend import core

ROWS, COLUMNS = np.mgrid[:128, :144]


@pytest.fixture
def land():
    return imagery.sentinel()[:, 100:228, 100:244].astype(np.float32)


def findings(report):
    return [each for band in report["bands"] for each in band["findings"] if each["kind"] != "collar"]


def boats(land):
    """Unblurred points on dark water, as a day/night band shows them."""
    rng = np.random.default_rng(0)
    lit = rng.random(land.shape[1:]) < 0.003
    return (100 + land / 100 + 500 * lit * rng.uniform(1, 3, lit.shape)).astype(np.float32), lit


def test_points_in_a_single_band_are_suspected_and_mended_on_request(tmp_path, land, out):
    cube, lit = boats(land[:1])
    source = write(tmp_path / "in.tif", cube)
    report = scanmend.restore(source, out, html=tmp_path / "report.html")
    (finding,) = findings(report)
    assert np.array_equal(read(out), cube)
    assert (finding["kind"], finding["suspected"], finding["tool"]) == ("hot-pixels", True, None)
    assert lit[finding["place"]["row"], finding["place"]["column"]]
    assert "no damage" not in " ".join(report["summary"]).lower()
    assert "--also hot-pixels" in report["summary"][-1]
    assert "Suspected, and not mended" in (tmp_path / "report.html").read_text()

    assert scanmend.inspect(source, mask=tmp_path / "mask.tif")["suspected_bands"] == 1
    assert not read(tmp_path / "mask.tif").any()
    assert not findings(scanmend.inspect(source, skip="hot-pixels", also="all"))
    assert "--also hot-pixels" in scanmend.repair(source, out, detect=True)["summary"][-1]

    report = scanmend.restore(source, out, also="hot-pixels")
    assert [(each["suspected"], each["tool"]) for each in findings(report)] == [(True, "repair")]
    assert report["suspected_bands"] == 0
    changed = read(out)[0] != cube[0]
    assert changed[lit].all()
    assert changed.mean() < 0.006


@pytest.mark.parametrize("kernel", [[[1, 1]], [[1, 1], [1, 1]], [[1], [0.7], [0.4]], np.outer(*[[0.2, 1, 0.2]] * 2)])
def test_hits_of_several_pixels_that_no_other_band_shows_are_replaced(tmp_path, land, kernel):
    hits = core.simulate(land[2:3], damage="hot-pixels")[0][0] - land[2]
    damaged = land.copy()
    damaged[2] += ndimage.convolve(hits, np.array(kernel, float))
    scanmend.inspect(write(tmp_path / "in.tif", damaged), mask=tmp_path / "mask.tif")
    mask = read(tmp_path / "mask.tif") > 0
    assert rmse(np.where(mask, land, damaged), land) < 0.2 * rmse(damaged, land)
    assert not np.delete(mask, 2, axis=0).any()


def test_a_real_line_that_one_detector_of_sentinel_2_drew_is_found_in_its_band_alone(tmp_path):
    sea = imagery.sentinel()[:, 650:950, 600:950]
    report = scanmend.inspect(write(tmp_path / "in.tif", sea))
    assert [(band["band"], each["kind"]) for band in report["bands"] for each in band["findings"] if each["tool"]] == [
        (6, "tilted-lines")
    ]
    assert findings(report)[0]["angle"] == pytest.approx(75, abs=1)


def projected(cube, angle, order):
    return ndimage.rotate(cube, angle, (1, 2), reshape=False, order=order, mode="reflect")[:, 30:-30, 30:-30]


def blended_modules(cube):
    offsets = np.random.default_rng(0).normal(0, 0.25, (len(cube), 1, 5))[..., np.arange(cube.shape[2]) // 55]
    return ndimage.uniform_filter1d(offsets - offsets.mean(axis=2, keepdims=True), 7) * cube.std((1, 2), keepdims=True)


def two_columns(cube):
    offsets = np.zeros((len(cube), 1, cube.shape[2]))
    offsets[1, 0, [90, 150]] = cube[1].std() * np.array([0.8, -0.7])
    return offsets


@pytest.mark.parametrize(
    ("stripes", "angle", "order", "kind", "bar"),
    [
        (blended_modules, 9, 1, "banding", 0.45),
        (two_columns, -4, 0, "offset-lines", 0.45),
        (lambda cube: core.simulate(cube, damage="varying-stripes")[0] - cube, 12, 3, "stripes", 0.6),
    ],
)
def test_stripes_are_followed_through_a_map_projection(tmp_path, out, stripes, angle, order, kind, bar):
    cube = imagery.sentinel()[:4, 60:320, 40:300].astype(np.float32)
    truth, striped = (projected(each.astype(np.float32), angle, order) for each in (cube, cube + stripes(cube)))
    found = findings(scanmend.destripe(write(tmp_path / "in.tif", striped), out))
    assert rmse(read(out), truth) < bar * rmse(striped, truth)
    assert any(each["kind"] == kind and abs((each["angle"] - angle + 45) % 90 - 45) < 0.6 for each in found)


def test_a_blurred_line_is_suspected_where_it_runs_along_the_footprint(tmp_path, land):
    cube = ndimage.gaussian_filter(land[:1], (0, 3, 3)) + 20000
    cube *= 1 - 0.3 * np.exp(-(((ROWS - 100 + 0.3 * COLUMNS) / 1.3) ** 2))
    found = findings(scanmend.inspect(write(tmp_path / "in.tif", np.where(ROWS < 50 - 0.3 * COLUMNS, 0, cube), 0)))
    assert [(each["suspected"], round(each["angle"])) for each in found] == [(True, 17)]


def test_a_black_margin_is_no_banding(land):
    cube = land[:1].copy()
    cube[..., :9] = np.random.default_rng(0).integers(1, 4, (128, 9))
    assert np.array_equal(core.destripe(cube), cube)


def test_a_value_that_a_stripe_pushed_to_zero_is_estimated(tmp_path, land, out):
    truth = 20 + 12 * land[:1] / land[0].std()
    striped = np.clip(truth + np.random.default_rng(0).normal(0, 25, 144), 0, 255).round().astype(np.uint8)
    clipped = striped == 0
    report = scanmend.restore(write(tmp_path / "in.tif", striped, 255), out)
    assert {each["kind"] for each in findings(report)} >= {"stripes", "clipped"}
    assert rmse(read(out), truth, clipped) < 0.35 * rmse(striped, truth, clipped)


def test_zeros_are_measurements_in_a_file_that_declares_its_nodata(tmp_path, land):
    canopy = np.where(np.random.default_rng(0).random(ROWS.shape) < 0.1, 0, 2 + land[3:4] / 200).astype(np.float32)
    canopy[0, :40] = np.minimum(canopy[0, :40], 3)
    assert scanmend.inspect(write(tmp_path / "in.tif", canopy, -9999))["fill_value"] is None


def test_a_rectangular_void_is_no_dropped_row(tmp_path, land):
    land[0, 40:60, 30:110] = land[0, 90:92, 30:110] = -1
    report = scanmend.inspect(write(tmp_path / "in.tif", land[:1], -1), mask=tmp_path / "mask.tif")
    assert {each["kind"] for each in findings(report)} == {"dropped-lines", "masked"}
    assert np.flatnonzero(read(tmp_path / "mask.tif")[0].any(axis=1)).tolist() == [90, 91]


def test_pixels_that_are_empty_where_the_band_is_low_were_not_lost(tmp_path, land):
    lights = land[3:4] + np.random.default_rng(0).normal(0, 500, ROWS.shape).astype(np.float32)
    lights[lights < np.quantile(lights, 0.03)] = 0
    assert {each["kind"] for each in findings(scanmend.inspect(write(tmp_path / "in.tif", lights, 0)))} == {"masked"}


def test_a_study_area_smaller_than_the_pattern_of_wedges_is_filled(tmp_path, land, out):
    source = write(tmp_path / "in.tif", np.where(imagery.wedges(128, 144), 0, land[:1]), 0)
    report = scanmend.restore(source, out, extent="pixels:100,50,122,80")
    assert report["repaired"] == imagery.wedges(128, 144)[50:80, 100:122].sum() > 0


def test_the_constant_rows_at_the_poles_are_kept(tmp_path, land, out):
    land[0, 0], land[0, -1] = 7, 9
    scanmend.restore(write(tmp_path / "in.tif", land[:1]), out)
    assert np.array_equal(read(out), land[:1])


def test_a_band_on_a_finer_grid_has_no_copied_lines_and_no_blocks(tmp_path, land):
    for factor in (2, 6):
        land[4] = land[4, ::factor, ::factor].repeat(factor, 0).repeat(factor, 1)[:128, :144]
        assert not findings(scanmend.inspect(write(tmp_path / "in.tif", land)))


@pytest.mark.parametrize("noise", [0, 3000])
def test_bands_that_are_empty_there_are_no_witnesses(tmp_path, land, noise):
    cube = land[:3]
    cube[1, 60:64] = 9000 * (not noise) + 1000 + np.random.default_rng(0).normal(0, noise + 5, (4, 144))
    cube[[0, 2], 60:64, 1:] = np.nan
    report = scanmend.inspect(write(tmp_path / "in.tif", cube, np.nan))
    assert {each["suspected"] for each in report["bands"][1]["findings"]} == {True}


def test_suspects_in_a_destriped_band_are_not_said_to_be_left_as_they_are(tmp_path, land, out):
    cube, lit = boats(land[:1])
    cube[:, ::8] += 20
    report = scanmend.restore(write(tmp_path / "in.tif", cube), out)
    assert report["suspected_bands"] == 1
    assert (read(out) != cube)[0, lit].any()
    assert "left as it is" not in report["summary"][-1]
    assert "removing the stripes of its band may change it" in report["summary"][-1]


@pytest.mark.parametrize(("spill", "kinds"), [(0.15, ["hot-pixels"]), (0.3, [])])
def test_stark_points_are_suspected_unless_they_are_as_blurred_as_optics_make_them(tmp_path, land, spill, kinds):
    points = ndimage.convolve(500.0 * boats(land[:1])[1], np.outer(*[[spill, 1, spill]] * 2))
    found = findings(scanmend.inspect(write(tmp_path / "in.tif", 100 + land[:1] / 100 + points)))
    assert [(each["kind"], each["suspected"]) for each in found] == [(kind, True) for kind in kinds]
