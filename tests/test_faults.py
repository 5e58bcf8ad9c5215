"""Whatever goes wrong, nothing is lost, and nothing half-written looks finished."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal

import scanmend
from scanmend import Cancelled, ScanMendError

EARLIER = b"an earlier result"


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/out.tif").write_bytes(EARLIER)
    return tmp_path / "results/out.tif"


def command(source, target, *options):
    return [sys.executable, "-m", "scanmend", "repair", source, target, "--method", "regression", *options]


def assert_only_the_earlier_file(earlier):
    assert list(earlier.parent.iterdir()) == [earlier]
    assert earlier.read_bytes() == EARLIER


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_kill_during_writing(slow_input, earlier, linked, number):
    process = subprocess.Popen(
        command(slow_input, earlier, "--threads", "1"), env=linked, stderr=subprocess.PIPE, text=True
    )
    while process.poll() is None and not any(path.stat().st_size > 100_000 for path in earlier.parent.glob(".*/*")):
        time.sleep(0.01)
    process.send_signal(number)
    message = process.communicate()[1]
    if number == signal.SIGKILL:
        assert earlier.read_bytes() == EARLIER
        assert {path.suffix for path in earlier.parent.rglob("*") if path != earlier} == {".partial"}
    else:
        assert (process.returncode, message) == (130, "scanmend: Cancelled; no output was written.\n")
        assert_only_the_earlier_file(earlier)


@pytest.mark.parametrize("name", ["out.tif", "out.dat"])
def test_a_full_disk(damaged, earlier, linked, name):
    """On a real, small file system. The GeoTIFF alone fits in the larger one, so its conversion is what fails."""
    if subprocess.run(["unshare", "--map-root-user", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a file system here")
    script = (
        'mount -t tmpfs -o size=$1 tmpfs "$0"; cd "$0"; echo earlier > $2; shift 2; "$@"; echo $? $(ls -A) $(cat *)'
    )
    arguments = [earlier.parent, "100k" if name == "out.tif" else "400k", name, *command(damaged, name)]
    done = subprocess.run(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script, *arguments],
        env=linked,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["1", name, "earlier"]
    assert "free space" in done.stderr


@pytest.mark.parametrize("short_by", [1, 200, 100_000])
def test_a_write_that_fails_at_any_point(damaged, earlier, out, linked, short_by):
    scanmend.repair(damaged, out, method="regression")
    limit = Path(out).stat().st_size - short_by
    done = subprocess.run(
        command(damaged, earlier),
        env=linked,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (done.returncode, "free space" in done.stderr) == (1, True)
    assert_only_the_earlier_file(earlier)


def test_a_corrupt_block_in_the_middle(tmp_path, slow_input, earlier):
    source = tmp_path / "corrupt.tif"
    gdal.Translate(str(source), slow_input, bandList=[5], creationOptions=["TILED=YES", "COMPRESS=DEFLATE"])
    dataset = gdal.Open(str(source))
    with source.open("r+b") as file:
        file.seek(int(dataset.GetRasterBand(1).GetMetadataItem("BLOCK_OFFSET_4_5", "TIFF")))
        file.write(bytes(500))
    with pytest.raises(ScanMendError, match=r"corrupt\.tif is damaged"):
        scanmend.repair(source, earlier, method="linear", changed=earlier.with_name("changed.tif"))
    assert_only_the_earlier_file(earlier)


def test_cancelling_midway(slow_input, earlier):
    seen = []
    with pytest.raises(Cancelled):
        scanmend.repair(slow_input, earlier, method="linear", progress=seen.append, cancelled=lambda: len(seen) > 2)
    assert 0 < seen[0] < seen[-1] < 0.5
    assert_only_the_earlier_file(earlier)


def test_no_input_can_be_an_output(tmp_path, damaged, clean, out):
    (tmp_path / "link.tif").symlink_to(damaged)
    os.link(damaged, tmp_path / "hard.tif")
    gdal.Translate(str(tmp_path / "view.vrt"), damaged)
    envi, before = write(tmp_path / "raw.dat", read(damaged), 0, driver="ENVI"), Path(damaged).read_bytes()
    for source, target, options in (
        (damaged, damaged, {}),
        (damaged, tmp_path / "link.tif", {}),
        (damaged, tmp_path / "hard.tif", {}),
        (tmp_path / "view.vrt", damaged, {}),
        (damaged, out, {"report": damaged}),
        (damaged, clean, {"exclude": clean}),
        (envi, tmp_path / "raw.bsq", {}),  # whose header would replace the input's
    ):
        with pytest.raises(ScanMendError, match="never overwritten"):
            scanmend.repair(source, target, method="linear", **options)
    with pytest.raises(ScanMendError, match="Two outputs"):
        scanmend.repair(damaged, out, changed=out)
    assert Path(damaged).read_bytes() == before


def test_two_runs_at_once_leave_one_whole_result(tmp_path, damaged, earlier, linked):
    expected = [
        read(scanmend.repair(damaged, tmp_path / f"{side}.tif", method="regression", window=side)["output"])
        for side in (1, 3)
    ]
    runs = [subprocess.Popen(command(damaged, earlier, "--window", side), env=linked) for side in "13"]
    assert [run.wait() for run in runs] == [0, 0]
    assert sum(np.array_equal(read(earlier), each) for each in expected) == 1
    assert list(earlier.parent.iterdir()) == [earlier]


def test_an_earlier_files_overviews_and_statistics_go_with_it(damaged, clean, out):
    scanmend.dehaze(clean, out)
    gdal.Open(out).BuildOverviews("NEAREST", [2])
    gdal.Info(out, stats=True)
    scanmend.repair(damaged, out, method="linear")
    assert gdal.Open(out).GetFileList() == [out]
