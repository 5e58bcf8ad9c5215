"""Open rasters can be sent to other processes, and can outnumber the files that the system lets one hold."""

import json
import os
import pickle
import shutil
from pathlib import Path

import imagery
import numpy as np
import pytest
from imagery import write
from osgeo import gdal
from test_modis import write_granule
from test_products import landsat, safe

from scanmend.core.engine.windows import Window
from scanmend.rasters import handle, spill
from scanmend.rasters.aligning import AlignedScene
from scanmend.rasters.extent import CroppedRaster, Extent
from scanmend.rasters.opening import open_raster
from scanmend.rasters.profile import Grid

OPEN_FILES = Path("/proc/self/fd")


def relative_source(kind, folder):
    band = imagery.crop(40, 60)[:1]
    if kind == "landsat":
        return os.path.relpath(shutil.make_archive("scene", "tar", landsat(folder / "scene", "L1TP")))
    if kind == "sentinel-2":
        return safe(folder, "2A", "05.09").name
    if kind == "modis":
        return write_granule("granule.hdf", "QKM", dict.fromkeys("12", band[0]))
    write("in.nc", band, driver="netCDF")
    return kind


@pytest.mark.parametrize(
    "kind", ["landsat", "sentinel-2", "modis", "in.nc", 'NETCDF:"in.nc":Band1', "NETCDF:in.nc:Band1"]
)
def test_a_pickled_raster_reads_the_same_from_another_folder(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    raster = open_raster(relative_source(kind, tmp_path))
    expected, sent = raster.read(raster.area), pickle.dumps(raster)
    monkeypatch.chdir(tmp_path.parent)
    found = pickle.loads(sent).read(raster.area)
    assert np.array_equal(found.values, expected.values)
    assert np.array_equal(found.flags, expected.flags)


def test_so_do_polygons_and_warps(tmp_path, clean):
    ring = [(13.73, 45.14), (13.77, 45.14), (13.73, 45.11), (13.73, 45.14)]
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    raster = open_raster(clean)
    part = CroppedRaster(raster, Extent.of(str(tmp_path / "area.geojson"), raster.profile.grid, "it"))
    scene = AlignedScene(part, Grid((99, 99), (400000, 45, 0, 5000000, 0, -45), raster.profile.grid.crs))
    blocks = [each.read(Window.whole(scene.shape)) for each in (scene, pickle.loads(pickle.dumps(scene)))]
    assert 0.1 < blocks[0].good.mean() < 0.5
    assert np.array_equal(blocks[0].values, blocks[1].values, equal_nan=True)


@pytest.mark.skipif(not OPEN_FILES.is_dir(), reason="needs a list of the open files")
def test_rasters_beyond_the_systems_limit_hold_no_file(monkeypatch, clean, truth):
    allowed = len(handle._held) + 5
    monkeypatch.setattr(handle, "_most_held", lambda: allowed)
    before = len(list(OPEN_FILES.iterdir()))
    rasters = [open_raster(clean) for _ in range(40)]
    assert all(np.array_equal(each.read(each.area).values, truth) for each in rasters)
    assert len(list(OPEN_FILES.iterdir())) - before < 20


@pytest.fixture
def small_cache():
    earlier = gdal.GetCacheMax()
    gdal.SetCacheMax(100_000)
    yield
    gdal.SetCacheMax(earlier)


@pytest.mark.parametrize("room", [0.5, 0])
def test_wide_strips_are_decoded_once_when_gdals_cache_is_full(tmp_path, monkeypatch, small_cache, room):
    monkeypatch.setattr(spill, "_SHARE_OF_DISK", room)
    monkeypatch.setattr(spill._Store, "_current", lambda: None)
    cube, decoded = imagery.sentinel()[:2, :400], []
    raster = open_raster(write(tmp_path / "in.tif", cube, options=["COMPRESS=LZW"]))
    decode = raster._decode
    monkeypatch.setattr(raster, "_decode", lambda dataset, window: decoded.append(window) or decode(dataset, window))
    for window in raster.area.split(100):
        window = window.grown(7) & raster.area
        assert np.array_equal(raster.read(window).values, cube[window.index])
    assert (sum(window.shape[0] for window in decoded) == 400) == bool(room)
    raster.close()
