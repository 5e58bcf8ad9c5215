"""Seeded damage to the text that we parse ourselves gives a sound result or one clear sentence."""

from contextlib import suppress

import imagery
import numpy as np
import pytest
from imagery import write

import scanmend
from scanmend import ScanMendError
from scanmend.operations.plumbing.reading.control_points import read_points
from scanmend.rasters.extent import Extent
from scanmend.rasters.opening import open_raster

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PIECES = [b"", b"\0", b'"', b",", b";", b"=", b"\n", b"\r", b"\t", b" ", b"-", b".", b"e999", b"nan", b"inf", b"#"]
PIECES += [b"\xff\xfe", b"\xe9", "٣²".encode(), b"9" * 30, b"e-320", b"0", b"[", b"/"]
POINTS = b"#CRS: EPSG:32633\nmapX,mapY,sourceX,sourceY,enable\n0,90,0,0,1\n90.5,90,9,0,1\n0,0,0,-9,1\n90,0,9,-9,1\n"
MTL = b"""SENSOR_ID = "TM"\nSUN_ELEVATION = 30.5\nFILE_NAME_BAND_1 = "LT5_B1.TIF"
REFLECTANCE_MULT_BAND_1 = 2.0E-05\nREFLECTANCE_ADD_BAND_1 = -0.1\nEND\n"""


def mutations(text, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        damaged = text
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(damaged) + 1)
            damaged = damaged[:start] + PIECES[rng.integers(len(PIECES))] + damaged[start + rng.choice([0, 0, 1, 5]) :]
        yield damaged


def test_control_points(tmp_path, out):
    path, source = tmp_path / "in.points", write(tmp_path / "in.tif", imagery.crop(9, 9)[:1], transform=None)
    accepted = 0
    for index, text in enumerate(mutations(POINTS, 1000)):
        path.write_bytes(text)
        with suppress(ScanMendError):
            points = read_points(str(path))
            assert np.isfinite([points.pixels, points.places]).all(), text
            accepted += 1
            if index % 10 == 0:
                assert np.isfinite(scanmend.rectify(source, out, points=path, threads=1)["rms_pixels"]), text
    assert 100 < accepted < 900


def test_mtl(tmp_path, out):
    write(tmp_path / "LT5_B1.TIF", imagery.crop(9, 9)[:1])
    accepted = 0
    for text in mutations(MTL, 100):
        (tmp_path / "LT5_MTL.txt").write_bytes(text)
        with suppress(ScanMendError):
            assert 1 <= scanmend.normalize_sun(tmp_path / "LT5_MTL.txt", out, threads=1)["factor"] < 60, text
            accepted += 1
    assert 20 < accepted < 95


def test_extents(clean):
    grid, accepted = open_raster(clean).profile.grid, 0
    for sample in (
        b"400600,403000,4997900,4999700 [EPSG:32633]",
        b"13.74,13.76,45.12,45.14 [EPSG:4326]",
        b"pixels:2,1,90,70",
    ):
        for text in mutations(sample, 100):
            with suppress(ScanMendError):
                window = Extent.of(text.decode("utf-8", "replace").replace("\0", ""), grid, "it").window
                assert 0 <= window.top < window.bottom <= 160, text
                assert 0 <= window.left < window.right <= 176, text
                accepted += 1
    assert 5 < accepted < 250
