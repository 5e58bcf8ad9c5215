"""inspect and restore: what they find, and what they leave alone."""

import imagery
import numpy as np
import pytest
from imagery import SWIR, aqua_rows, read, rmse, wedges, write
from scipy import ndimage

import scanmend
from scanmend import core

OPTICS = 0.6  # the blur of a real sensor, in pixels
ROWS, COLUMNS = np.mgrid[:240, :256]
COLLAR = (ROWS < 30 - 0.15 * COLUMNS) | (COLUMNS > 225 + 0.15 * ROWS) | (ROWS > 250 - 0.15 * COLUMNS)


@pytest.fixture
def scene():
    return imagery.crop(240, 256)


@pytest.fixture
def inspect(tmp_path):
    def run(cube, nodata=None):
        report = scanmend.inspect(write(tmp_path / "in.tif", cube, nodata), mask=tmp_path / "mask.tif")
        findings = {(band["band"] - 1, each["kind"]): each for band in report["bands"] for each in band["findings"]}
        return report, findings, read(tmp_path / "mask.tif").astype(bool)

    return run


@pytest.mark.parametrize(("value", "nodata"), [(0, 0), (0, None), (65535, None), (9000, None)])
@pytest.mark.parametrize("turn", [np.asarray, lambda cube: cube.swapaxes(1, 2)])
def test_dead_detectors_are_found_with_period_and_positions(scene, inspect, value, nodata, turn):
    scene[SWIR, aqua_rows(240)] = value
    report, findings, mask = inspect(turn(scene), nodata)
    assert list(findings) == [(SWIR, "dead-detectors")]
    found = findings[SWIR, "dead-detectors"]
    assert (found["period"], found["detectors"]) == (20, np.flatnonzero(aqua_rows(20)).tolist())
    assert found["direction"] == ("rows" if turn is np.asarray else "columns")
    assert turn(mask)[SWIR].all(axis=1).tolist() == aqua_rows(240).tolist()
    assert report["fill_value"] == (value if nodata is None and value != 9000 else None)
    assert report["tool"] == "restore"


def test_each_kind_of_faulty_line_is_found_exactly(scene, inspect):
    noise = np.random.default_rng(0).normal(0, 0.6 * scene[3].std(), (240, 256))
    scene[0, 30] = scene[0, 100, 41:170] = 0
    scene[1, :, 77] = scene[1, 60:200, 130] = 7777
    scene[2, 150] = scene[2, 149]
    scene[3, 200] += noise[0].astype(np.int16).view(np.uint16)
    scene[4, 3::16] += noise[3::16].astype(np.int16).view(np.uint16)
    scene[5, 90] = 0.3 * scene[5, 90]
    _, findings, mask = inspect(scene, 0)
    assert {key: each.get("lines") for key, each in findings.items()} == {
        (0, "dropped-lines"): [30],
        (1, "constant-lines"): [77],
        (2, "duplicated-lines"): [150],
        (3, "noisy-lines"): [200],
        (4, "noisy-detectors"): None,
        (5, "weak-lines"): [90],
    }
    assert findings[0, "dropped-lines"]["partial"] == [{"line": 100, "start": 41, "stop": 170}]
    assert (findings[4, "noisy-detectors"]["period"], findings[4, "noisy-detectors"]["detectors"]) == (16, [3])
    assert np.array_equal(mask[:2], [scene[0] == 0, (COLUMNS == 77) | ((COLUMNS == 130) & (ROWS >= 60) & (ROWS < 200))])


@pytest.mark.parametrize("nodata", [0, None])
def test_wedges_are_told_from_the_collar_and_a_masked_cloud(scene, inspect, nodata):
    cloud, gaps = np.hypot(ROWS - 120, COLUMNS - 100) < 35, wedges(240, 256)
    scene[:, gaps | COLLAR | cloud] = 0
    _, findings, mask = inspect(scene[:2], nodata)
    assert {kind for _, kind in findings} == {"slc-off", "collar", "masked"}
    assert findings[0, "slc-off"]["angle"] == pytest.approx(-9, abs=1.5)
    assert mask[0][COLLAR].mean() < 0.002
    assert mask[0][cloud].mean() < 0.01
    assert mask[0][gaps & ~COLLAR & ~cloud].mean() > 0.85


def test_a_patch_that_is_straight_by_chance_does_not_widen_the_wedges(scene, inspect):
    lake = np.hypot(ROWS - 150, COLUMNS - 70) < 18
    straight = (abs(ROWS - 60 - 0.157 * COLUMNS) < 14) & (abs(COLUMNS - 60) < 14)
    scene[:, wedges(240, 256) | lake | straight] = 0
    assert inspect(scene[:1], 0)[2][0][lake].mean() < 0.05


def test_wedges_are_found_between_the_clouds_that_a_mask_marks(tmp_path, scene):
    cloud, gaps = imagery.clouds((1, 240, 256), share=0.4), wedges(240, 256)
    source = write(tmp_path / "in.tif", np.where(gaps, 0, scene[:1]), 0)
    mask = write(tmp_path / "clouds.tif", cloud.astype(np.uint8))
    report = scanmend.restore(source, tmp_path / "out.tif", mask=mask)
    assert {each["kind"] for each in report["bands"][0]["findings"]} == {"slc-off", "marked"}
    assert report["repaired"] == (cloud | gaps).sum()


def test_a_stub_of_a_wedge_is_a_gap_if_the_scene_is_known_to_have_them(tmp_path, scene):
    cube = np.where(wedges(240, 256), 0, scene[:1])[:, 34:68, 200:224]
    for day, kind in (("2002-07-01", "masked"), ("2004-07-01", "slc-off")):
        tags = {"SPACECRAFT_ID": "LANDSAT_7", "DATE_ACQUIRED": day}
        source = write(tmp_path / "in.tif", cube, 0, adjust=lambda dataset, tags=tags: dataset.SetMetadata(tags))
        assert [each["kind"] for each in scanmend.inspect(source)["bands"][0]["findings"]] == [kind]


def lookalike(kind, scene):
    cube, rng = scene.astype(float), np.random.default_rng(0)
    if kind == "saturated cloud":
        cube = np.minimum(cube, np.quantile(cube, 0.7, axis=(1, 2), keepdims=True))
    elif kind == "calm water":
        lake = ndimage.gaussian_filter((np.abs(ROWS - 115) < 35).astype(float), OPTICS)
        cube += lake * (5000 + (rng.random(cube.shape) < 0.02) - cube)
    elif kind == "black water":
        cube = np.maximum(cube - np.quantile(cube, 0.2, axis=(1, 2), keepdims=True), 0)
    elif kind == "roads":
        roads = ndimage.gaussian_filter(((ROWS // 2 == 50) | (COLUMNS == 50)).astype(float), OPTICS)
        cube += roads * (14000 + rng.normal(0, 150, cube.shape) - cube)
    elif kind == "field rows":
        cube[:, 40:150, 30:140] += 600 * np.sin(ROWS[:110, :110] * np.pi / 2.5)
    elif kind == "enlarged":
        cube = cube[:, (np.arange(240) * 0.9).astype(int)][:, :, (np.arange(256) * 0.9).astype(int)]
    elif kind == "cloud mask":
        cube[:, imagery.clouds((1, 240, 256), share=0.4)[0]] = 65535
    elif kind == "sea waves":
        cube = imagery.sentinel()[:, 650:950, 730:960]
    return cube.astype(np.uint16)


@pytest.mark.parametrize(
    "kind",
    [
        "clean",
        "saturated cloud",
        "calm water",
        "black water",
        "roads",
        "field rows",
        "enlarged",
        "cloud mask",
        "sea waves",
    ],
)
def test_restore_harms_nothing(tmp_path, scene, out, kind):
    cube = lookalike(kind, scene)
    report = scanmend.restore(write(tmp_path / "in.tif", cube, 65535), out)
    assert np.array_equal(read(out), cube)
    assert report["summary"][-1] == "The output is identical to the input."


@pytest.mark.parametrize("turn", [np.asarray, np.fliplr, np.flipud, np.transpose])
def test_wedges_that_the_edge_cuts_are_found_whole(inspect, turn):
    gaps = turn(imagery.wedges(130, 130))
    assert np.array_equal(inspect(np.where(gaps, 0, imagery.crop(130, 130)[:1]), 0)[2][0], gaps)


def test_faint_stripes_are_named_but_left_for_destripe(tmp_path, inspect, out):
    cube = imagery.landsat()[3:4] + np.resize([0, 40, -30, 10, -20, 0], 603)[:, None].astype(np.float32)
    report, findings, _ = inspect(cube)
    assert findings[0, "faint-stripes"]["period"] == 6
    assert "use destripe" in report["summary"][-1]
    assert np.array_equal(read(scanmend.restore(tmp_path / "in.tif", out)["output"]), cube)
    assert scanmend.destripe(tmp_path / "in.tif", out)["pixels_changed"]


def test_restore_destripes_repairs_and_leaves_the_rest(tmp_path, scene, out):
    cube, cloud = scene.copy(), np.hypot(ROWS - 120, COLUMNS - 100) < 25
    cube[3] = core.simulate(scene[3:4], damage="detector-stripes", period=20)[0][0]
    cube[SWIR, aqua_rows(240)] = cube[:, COLLAR | cloud] = 0
    report = scanmend.restore(write(tmp_path / "in.tif", cube), out, changed=tmp_path / "changed.tif")
    result, inside = read(out), ~COLLAR & ~cloud
    assert [band["destriped"] for band in report["bands"]] == [False, False, False, True, False, False]
    assert np.array_equal(result[[0, 1, 2, 5]], cube[[0, 1, 2, 5]])
    assert not result[:, ~inside].any()
    assert rmse(result[3], scene[3], inside) < 0.3 * rmse(cube[3], scene[3], inside)
    assert rmse(result[SWIR], scene[SWIR], inside) < 0.13 * scene[SWIR].std()
    assert np.array_equal(read(tmp_path / "changed.tif"), result != cube)


@pytest.mark.parametrize("kind", ["pixels", "scratches"])
def test_restore_mends_specks_and_scratches(tmp_path, clean, out, kind):
    lost = scanmend.simulate(clean, tmp_path / "in.tif", damage=kind, bands=2, amount=0.02)["damaged"]
    assert scanmend.restore(tmp_path / "in.tif", out)["repaired"] == lost


def test_repair_hints_at_undeclared_fill_and_can_detect_it(tmp_path, scene, out):
    scene[:, 50::40] = 0
    source = write(tmp_path / "in.tif", scene)
    assert "the value 0 looks like undeclared fill" in scanmend.repair(source, out)["summary"][0]
    assert scanmend.repair(source, out, detect=True, method="linear")["repaired"] == (scene == 0).sum()


def test_a_users_detectors_replace_those_found(tmp_path, scene, out):
    scene[1, 3::10] = scene[1, 7::10] = 9000
    report = scanmend.repair(
        write(tmp_path / "in.tif", scene), out, method="linear", detect=True, period=10, detectors=3, line_bands=2
    )
    assert report["repaired"] == 24 * 256
    assert (read(out)[1, 7::10] == 9000).all()
