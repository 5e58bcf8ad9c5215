"""Every way of saying which pixels are bad, and the collar."""

import json

import imagery
import numpy as np
import pytest
from imagery import read, wedges, write
from osgeo import osr

import scanmend
from scanmend import ScanMendError


@pytest.fixture
def repaired(tmp_path, out):
    def run(source, **options):
        scanmend.repair(source, out, method="linear", changed=tmp_path / "changed.tif", **options)
        return read(tmp_path / "changed.tif").astype(bool)

    return run


def test_lists_of_lines_and_detectors(clean, truth, repaired):
    expected = np.zeros(truth.shape, bool)
    expected[[1, 3], 5:8] = expected[[1, 3], :, 20] = True
    assert np.array_equal(repaired(clean, rows="5-7", columns=[20], bands="2,4"), expected)
    expected[:] = False
    expected[0, :, 2::16] = True
    assert np.array_equal(repaired(clean, detectors=2, period=16, direction="columns", line_bands=1), expected)


def test_mask_rasters(tmp_path, clean, truth, repaired, out):
    classes = np.zeros((6, 160, 176), np.uint8)
    classes[0, 10:13], classes[0, 40:42], classes[2, 70] = 4, 1, 2
    each, one = write(tmp_path / "each.tif", classes), write(tmp_path / "one.tif", (classes[:1] == 0).astype(np.uint8))
    assert np.array_equal(repaired(clean, mask=each), classes != 0)
    assert (repaired(clean, mask=each, mask_band=1, mask_values="2,4") == (classes[0] == 4)).all()
    assert (repaired(clean, mask=one, invert_mask=True) == (classes[0] != 0)).all()
    assert "invert-mask" in scanmend.repair(clean, out, method="linear", mask=one)["warnings"][0]
    assert not repaired(clean, mask=each, exclude=each).any()


def test_polygons_in_another_crs(tmp_path, clean, repaired):
    source, target = osr.SpatialReference(), osr.SpatialReference()
    source.ImportFromEPSG(32633)
    target.SetFromUserInput("OGC:CRS84")
    corners = [
        (400000 + 30 * column, 5000000 - 30 * row) for row, column in ((10, 20), (10, 30), (15, 30), (15, 20), (10, 20))
    ]
    ring = [point[:2] for point in osr.CoordinateTransformation(source, target).TransformPoints(corners)]
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    changed = repaired(clean, mask=tmp_path / "area.geojson")
    assert changed[:, 10:15, 20:30].all()
    assert changed.sum() == 6 * 50


def test_nan_values_and_saturation(tmp_path, truth, repaired):
    cube = truth.astype(np.float32)
    cube[0, 5], cube[1, 9], cube[2, 20] = np.nan, -9999, np.inf
    assert repaired(write(tmp_path / "float.tif", cube), nodata=-9999).sum(axis=(1, 2)).tolist() == [176] * 3 + [0] * 3
    truth[0, 5:7, 5:7] = 65535
    source = write(tmp_path / "bright.tif", truth)
    assert (repaired(source).sum(), repaired(source, saturated=True).sum()) == (0, 4)


@pytest.mark.parametrize("shape", ["tilted", "frame", "one side"])
def test_the_collar_stays_while_gaps_that_open_into_it_are_filled(tmp_path, repaired, shape):
    rows, columns = np.mgrid[:603, :627]
    collar = {
        "tilted": (rows < 90 - 0.17 * columns)
        | (columns > 530 + 0.17 * rows)
        | (rows > 620 - 0.17 * columns)
        | (columns < 0.17 * rows - 15),
        "frame": (np.minimum(rows, 602 - rows) < 3) | (np.minimum(columns, 626 - columns) < 3),
        "one side": columns < 100,
    }[shape]
    gaps = wedges(603, 627, slope=0.4)
    source = write(tmp_path / "in.tif", np.where(collar | gaps, 0, imagery.landsat()[:1]), 0)
    changed = repaired(source)[0]
    assert changed[collar].mean() < 0.001
    assert changed[gaps & ~collar].mean() > 0.98
    assert repaired(source, fill_collar=True)[0][collar].mean() > 0.3


def test_lost_lines_at_the_edge_and_a_cloud_touching_it_are_not_collar(tmp_path, truth, repaired):
    truth[:, :2] = truth[:, -1] = truth[:, 50:110, :30] = 0
    assert np.array_equal(repaired(write(tmp_path / "in.tif", truth, 0)), truth == 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rows": 160}, "rows count from 0 to 159"),
        ({"bands": 7}, "bands from 1 to 6"),
        ({"bands": 0}, "counted from 1"),
        ({"rows": "5-"}, "such as 4,10-12"),
        ({"detectors": 3}, "set the period"),
        ({"method": "magic"}, "one of auto, regression"),
        ({"metod": "auto"}, "did you mean 'method'"),
        ({"window": 3}, "use the regression method"),
        ({"method": "regression", "window": 4}, "odd number"),
        ({"method": "regression", "tile": 2.5}, "a whole number from 8"),
        ({"method": "linear", "uncertainty": "sigma.tif"}, "use the auto method"),
    ],
)
def test_a_bad_option_gets_the_cause_and_the_remedy(tmp_path, monkeypatch, damaged, out, options, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ScanMendError, match=cause):
        scanmend.repair(damaged, out, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["damaged.tif"]


def test_a_mask_that_does_not_fit_is_refused(tmp_path, clean, out):
    blank = np.zeros((2, 160, 176), np.uint8)
    for cause, mask in (
        ("both are georeferenced", write(tmp_path / "small.tif", blank[:1, :100], transform=None)),
        ("covers no part", write(tmp_path / "moved.tif", blank[:1], transform=(500000, 30, 0, 5000000, 0, -30))),
        ("mask-band", write(tmp_path / "two.tif", blank)),
    ):
        with pytest.raises(ScanMendError, match=cause):
            scanmend.repair(clean, out, mask=mask)


def test_a_gap_that_a_corner_cuts_off_is_not_collar(tmp_path, repaired):
    cube = imagery.crop(256, 256)[:2]
    cube[:, np.roll(wedges(256, 256, slope=-0.2), 20, 0)] = cube[:, -1, -1] = 0
    assert not cube[:, 0, 0].any()
    assert repaired(write(tmp_path / "in.tif", cube, 0))[cube == 0].mean() > 0.9995
