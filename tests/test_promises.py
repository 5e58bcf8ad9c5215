"""Seeded property tests of what every repair promises."""

import json

import imagery
import numpy as np
import pytest
from imagery import SWIR, read, write
from osgeo import gdal

import scanmend
from scanmend import core
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.options import declared
from scanmend.core.engine.storage import Storage
from scanmend.core.engine.windows import Window, spread_windows
from scanmend.core.numerics import blas
from scanmend.operations.plumbing.method_registry import METHODS
from scanmend.operations.repair import RepairOptions


def mixed_damage(shape, seed):
    """Lines, a column, specks and a blob, different in two bands, and a short line in all."""
    rng, bad = np.random.default_rng(seed), np.zeros(shape, bool)
    for band in (1, SWIR):
        bad[band, rng.choice(shape[1], shape[1] // 25, replace=False)] = True
        bad[band, :, rng.integers(shape[2])] = True
        bad[band] |= rng.random(shape[1:]) < 0.001
        row, column = rng.integers(10, 60, 2)
        bad[band, row : row + 5, column : column + 9] = True
    bad[:, 40, 20:50] = True
    return bad


@pytest.mark.parametrize("method", METHODS)
def test_good_pixels_stay_and_the_counts_add_up(tmp_path, out, method):
    truth = imagery.crop(96, 110)
    bad = mixed_damage(truth.shape, 1)
    report = scanmend.repair(
        write(tmp_path / "in.tif", np.where(bad, 0, truth), 0), out, method=method, changed=tmp_path / "c.tif"
    )
    result = read(out)
    assert result.dtype == truth.dtype
    assert np.array_equal(result[~bad], truth[~bad])
    assert np.array_equal(read(tmp_path / "c.tif"), bad & (result != 0))
    assert [band["found"] for band in report["bands"]] == bad.sum(axis=(1, 2)).tolist()
    assert [band["left"] for band in report["bands"]] == (result == 0).sum(axis=(1, 2)).tolist()
    assert report["repaired"] > 0.8 * report["found"]
    assert all(band["why_left"] for band in report["bands"] if band["left"])


@pytest.mark.parametrize("method", [name for name in METHODS if name != "gdal"])
def test_rows_and_columns_fare_alike(method):
    truth = imagery.crop(96, 110).astype(float)
    bad = mixed_damage(truth.shape, 2)
    direct = core.repair(truth, bad, method=method).values
    turned = core.repair(truth.swapaxes(1, 2), bad.swapaxes(1, 2), method=method).values
    np.testing.assert_allclose(turned.swapaxes(1, 2), direct, atol=0.01)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "gdal"])
def test_nothing_is_learnt_from_bad_or_outside_pixels(method):
    truth = imagery.crop(80, 90).astype(float)
    bad, outside = mixed_damage(truth.shape, 3), np.zeros(truth.shape, bool)
    outside[:, 50:, 60:] = True
    first, second = (
        core.repair(np.where(bad | outside, junk, truth), bad, outside=outside, method=method).values
        for junk in (0, 1e6)
    )
    np.testing.assert_array_equal(first, second)
    assert np.isnan(first[outside]).all()


@pytest.fixture(scope="module")
def tall(tmp_path_factory):
    """More than one cell of every method."""
    cube = np.pad(imagery.landsat()[3:, :, :90], ((0, 0), (0, 500), (0, 0)), "symmetric").astype(np.float32)
    cube[1, imagery.aqua_rows(cube.shape[1])] = np.nan
    cube[:, 700:1050:50] = np.nan
    cube[0] += 300 * (np.arange(cube.shape[1]) % 10 == 3)[:, None]
    return write(tmp_path_factory.mktemp("tall") / "in.tif", cube, np.nan)


@pytest.mark.parametrize(
    ("verb", "options"),
    [("repair", {"method": name}) for name in ("auto", "regression", "spectral", "linear", "global-cubic", "gdal")]
    + [("destripe", {"method": name}) for name in ("auto", "histogram", "variational")]
    + [("simulate", {"damage": name}) for name in ("pixels", "clouds", "noisy-detectors")]
    + [("restore", {}), ("fill_series", {}), ("dehaze", {})],
)
def test_block_size_and_threads_change_nothing(tmp_path, tall, verb, options):
    results = []
    for block_size, threads in ((70, 3), (2048, 1)):
        getattr(scanmend, verb)(tall, tmp_path / "out.tif", block_size=block_size, threads=threads, **options)
        results.append(read(tmp_path / "out.tif"))
    np.testing.assert_array_equal(*results)
    assert not np.array_equal(results[0], read(tall), equal_nan=True)


@pytest.mark.parametrize("shape", [(1, 1, 9), (1, 9, 1), (2, 2, 3), (3, 5, 40), (6, 17, 17)])
@pytest.mark.parametrize("flat", [False, True])
def test_tiny_and_flat_rasters_get_estimates_or_a_message(tmp_path, out, shape, flat):
    cube = np.full(shape, 7, np.uint16) if flat else imagery.crop(*shape[1:])[: shape[0]]
    low, high = cube.min(), cube.max()
    cube[0, shape[1] // 2, shape[2] // 2] = 0
    source = write(tmp_path / "in.tif", cube, 0)
    assert scanmend.repair(source, out)["repaired"] == 1
    assert 0.5 * low <= read(out)[0, shape[1] // 2, shape[2] // 2] <= 1.5 * high
    calls = [(scanmend.repair, {"method": name}) for name in METHODS] + [(scanmend.destripe, {"method": "variational"})]
    calls += [
        (getattr(scanmend, verb), {})
        for verb in ("restore", "destripe", "fill_series", "simulate", "coregister", "dehaze")
    ]
    for function, options in calls:
        try:
            function(source, out, **options)
        except scanmend.ScanMendError as error:
            assert ";" in str(error)
        else:
            assert read(out).shape == shape


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "uint16", "int16", "int32", "int64", "uint64", "float32", "float64"]
)
def test_an_estimate_is_rounded_clipped_and_never_nodata(dtype):
    rng, limits = np.random.default_rng(0), (np.finfo if "float" in dtype else np.iinfo)(dtype)
    for nodata in (0, 5, limits.min, limits.max):
        estimates = np.r_[rng.normal(5, 3, 200), 0, 5, -1e300, 1e300, float(limits.min), float(limits.max)]
        stored = Storage(np.dtype(dtype), (np.dtype(dtype).type(nodata).item(),)).store(estimates)
        assert stored.dtype == dtype
        assert not (stored == np.dtype(dtype).type(nodata)).any()
        ordinary = (estimates > 0.5) & (estimates < 100)
        assert np.abs(stored[ordinary] - estimates[ordinary]).max() <= (1e-4 if "float" in dtype else 1)
        assert stored[-3] >= 0.99 * min(float(limits.max), 1e300)


@pytest.mark.parametrize("seed", range(20))
def test_windows_tile_a_raster_once_and_samples_mirror(seed):
    rng = np.random.default_rng(seed)
    shape, size = tuple(rng.integers(1, 400, 2).tolist()), int(rng.integers(5, 150))
    covered, sampled = np.zeros((2, *shape), int)
    for window in Window.whole(shape).split(size):
        covered[window.index] += 1
    for window in (samples := spread_windows(shape, size, 9)):
        sampled[window.index] += 1
    assert (covered == 1).all()
    assert sampled.max() == 1
    assert {each.transposed() for each in samples} == set(spread_windows(shape[::-1], size, 9))


def test_the_output_records_each_operation(tmp_path, damaged, out):
    scanmend.repair(damaged, tmp_path / "first.tif", method="regression", window=3)
    scanmend.dehaze(tmp_path / "first.tif", out)
    history = json.loads(gdal.Open(out).GetMetadataItem("SCANMEND_HISTORY"))
    assert [step["operation"] for step in history] == ["repair", "dehaze"]
    assert (history[0]["options"]["method"], history[0]["options"]["window"]) == ("regression", 3)


@pytest.mark.parametrize("exceptions", [False, True])
def test_process_wide_settings_are_left_as_found(tmp_path, damaged, out, exceptions):
    control = blas.thread_controls()[0]
    get_threads, set_threads = control.get, control.set
    earlier = get_threads()
    set_threads(2)
    (gdal.UseExceptions if exceptions else gdal.DontUseExceptions)()
    try:
        before = gdal.GetCacheMax(), get_threads()
        scanmend.repair(damaged, out, method="linear")
        with pytest.raises(scanmend.ScanMendError, match="does not exist"):
            scanmend.repair(tmp_path / "none.tif", out)
        assert (gdal.GetCacheMax(), get_threads()) == before
        assert gdal.GetUseExceptions() == exceptions
    finally:
        gdal.DontUseExceptions()
        set_threads(earlier)


def test_repair_declares_the_options_of_every_method():
    assert all(declared(method.options).items() <= declared(RepairOptions).items() for method in METHODS.values())


def test_a_failing_block_stops_the_others_and_is_the_error_seen():
    job, started = Job(threads=2), []

    def work(item):
        started.append(item)
        if item == 3:
            raise ValueError("block 3")
        job.check()

    with pytest.raises(ValueError, match="block 3"):
        job.map(work, range(1000))
    assert len(started) < 10
