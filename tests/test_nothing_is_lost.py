"""No file of the user's is replaced by accident, and no broken one passes for whole."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from imagery import clouds, crop, read, series, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError
from scanmend.core.engine.jobs import Job
from scanmend.rasters.writing import RasterWriter


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def holed(path, **options):
    cube = crop(64, 64)[:3]
    cube[:, 20, 5:60] = 0
    return write(path, cube, 0, **options)


def mend(source, output, **options):
    return scanmend.repair(source, output, method="linear", **options)


def cut(path, lost):
    os.truncate(path, Path(path).stat().st_size - lost)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def dates_in(folder, years=(2001, 2002, 2003, 2004)):
    cube = series(4, 20, 20)
    cube[clouds(cube.shape)] = np.nan
    return [write(Path(folder, f"{year}-06-01.tif"), image[None], np.nan) for year, image in zip(years, cube)]


@pytest.mark.parametrize("kind", ["nested", "warped", "variable", "header"])
def test_whatever_an_input_reads_is_never_replaced(kind):
    source, output = {"variable": ("a.nc", "a.nc"), "header": ("a.dat", "a.bil")}.get(kind, ("a.tif", "a.tif"))
    holed(source, driver={"variable": "netCDF", "header": "ENVI"}.get(kind, "GTiff"))
    Path("deep").mkdir()
    if kind == "warped":
        gdal.Warp("one.vrt", source, format="VRT", dstSRS="EPSG:4326")
    else:
        gdal.Translate("one.vrt", 'NETCDF:"a.nc":Band1' if kind == "variable" else source, format="VRT")
    gdal.BuildVRT("deep/two.vrt", [str(Path("one.vrt").absolute())])
    before = contents()
    with pytest.raises(ScanMendError, match="is an input"):
        mend("deep/two.vrt", output)
    assert contents() == before


def test_a_sidecar_has_one_owner():
    source = holed("a.tif")
    with pytest.raises(ScanMendError, match=r"both write .*x\.hdr"):
        mend(source, "x.dat", changed="x.bin")
    holed("other.bsq", driver="ENVI")
    Path("notes").write_text("mine")
    before = contents()
    for output in ("other.dat", "notes.ers"):
        with pytest.raises(ScanMendError, match="belongs to another file"):
            mend(source, output)
    assert contents() == before
    mend(source, "other.bsq")
    assert read("other.bsq").all()


@pytest.mark.parametrize(
    ("output", "spoilt", "lost"),
    [("o.jp2", "o.jp2", 2000), ("o.png", "o.png", 2000), ("o.fits", "o.fits", 3500), ("o.png", "o.png.aux.xml", 50)],
)
def test_a_file_that_lost_its_last_bytes_replaces_nothing(monkeypatch, output, spoilt, lost):
    source, convert = holed("a.tif"), RasterWriter._convert
    mend(source, output)
    before = contents()

    def convert_on_a_full_disk(writer):
        convert(writer)
        cut(writer._staged.with_name(spoilt), lost)

    monkeypatch.setattr(RasterWriter, "_convert", convert_on_a_full_disk)
    with pytest.raises(ScanMendError, match="free space"):
        mend(source, output)
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [
        ("a.nc", "netCDF", ["FORMAT=NC"]),
        ("a.nc", "netCDF", ["FORMAT=NC2"]),
        ("a.jpg", "JPEG", []),
        ("a.pix", "PCIDSK", []),
        ("a.pix", "PCIDSK", ["INTERLEAVING=PIXEL"]),
    ],
)
def test_a_file_that_was_cut_short_is_refused(name, driver, options):
    write(name, (crop(300, 300)[:3] // 256).astype(np.uint8), driver=driver, options=options)
    mend(name, "whole.tif")
    cut(name, Path(name).stat().st_size * 2 // 5)
    with pytest.raises(ScanMendError, match="cut short"):
        scanmend.restore(name, "out.tif")


def test_an_archive_that_was_cut_short_is_called_so():
    cut(shutil.make_archive("S2A_MSIL2A_20200101", "zip", base_dir=holed("a.tif")), 500)
    with pytest.raises(ScanMendError, match="cut short"):
        mend("S2A_MSIL2A_20200101.zip", "out.tif")


def test_a_missing_driver_is_named(linked):
    holed("a.jp2", driver="JP2OpenJPEG")
    for files in (["a.jp2", "out.tif"], [holed("a.tif"), "out.jp2"]):
        command = [sys.executable, "-m", "scanmend", "repair", *files]
        done = subprocess.run(command, env=linked | {"GDAL_SKIP": "JP2OpenJPEG"}, capture_output=True, text=True)
        assert "libgdal-jp2openjpeg" in done.stderr


def test_a_hangup_leaves_nothing_and_a_run_has_one_hidden_folder(linked, slow_input):
    command = [sys.executable, "-m", "scanmend", "repair", slow_input, "a.tif", "--changed", "b.tif"]
    with subprocess.Popen(command, env=linked, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as run:
        while run.poll() is None and not list(Path().glob(".*.partial/1.partial")):
            time.sleep(0.02)
        assert len(list(Path().iterdir())) == 1
        run.send_signal(signal.SIGHUP)
    assert run.returncode == 130
    assert not list(Path().iterdir())


def test_an_interrupt_during_start_up_gives_no_traceback(linked):
    Path("scipy.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGINT)")
    done = subprocess.run([sys.executable, "-m", "scanmend", "--version"], env=linked, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")


def test_a_real_error_in_a_nested_stream_is_not_called_cancelled():
    job, started, noticed = Job(threads=2), threading.Event(), threading.Event()

    def inner(fails):
        if fails:
            started.wait()
            raise ValueError("the real cause")
        started.set()
        noticed.wait()  # keeps the inner stream in the middle of stopping

    def outer(is_bystander):
        if not is_bystander:
            return job.map(inner, [True, False])
        try:
            while True:
                job.check()
        finally:
            noticed.set()

    with pytest.raises(ValueError, match="the real cause"):
        job.map(outer, [True, False])


def test_a_huge_calendar_is_refused():
    with pytest.raises(ScanMendError, match="limit is 20,000"):
        scanmend.fill_series(dates_in(".", range(1965, 2026, 20)), "out", every=1)


def test_quotes_in_a_folder_name_cost_no_dates():
    Path('plot "a": [2]').mkdir()
    report = scanmend.fill_series(dates_in('plot "a": [2]'), "out")
    assert [Path(each).stem for each in report["outputs"]] == [each["date"] for each in report["dates"]]


def test_a_name_that_is_not_utf8_gets_a_sentence():
    Path("in").mkdir()
    name = os.fsdecode(b"in/caf\xe9 2001-06-01.tif")
    first, second, *_ = dates_in("in")
    Path(first).rename(name)
    for call in (
        lambda: mend(name, "out.tif"),
        lambda: mend(second, os.fsdecode(b"\xe9.tif")),
        lambda: scanmend.fill_series(["in"], "out"),
        lambda: scanmend.fill_series(["in/*.tif"], "out"),
    ):
        with pytest.raises(ScanMendError, match="not in UTF-8"):
            call()
    mend(second, "out.tif")  # a neighbour with such a name is no hindrance
    assert Path("out.tif").is_file()


def test_a_comma_in_the_nodata_value_is_questioned():
    cube = crop(40, 40)[:1]
    assert not mend(write("a.tif", cube), "a out.tif", nodata="65,535")["warnings"]
    cube[0, 10] = 65535
    assert any("without the comma" in each for each in mend(write("b.tif", cube), "o.tif", nodata="65,535")["warnings"])
