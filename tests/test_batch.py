import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from imagery import read

import scanmend
from scanmend import ScanMendError


@pytest.fixture
def archive(tmp_path, damaged):
    (tmp_path / "in").mkdir()
    for name in "abd":
        (tmp_path / f"in/{name}.tif").symlink_to(damaged)
    (tmp_path / "in/c.tif").write_text("not a raster")
    return tmp_path / "in"


def test_it_carries_on_past_a_bad_file_and_resumes(tmp_path, archive, damaged, out, linked):
    command = [
        sys.executable,
        "-m",
        "scanmend",
        "batch",
        "repair",
        f"{archive}/*.tif",
        "done",
        "--method",
        "linear",
        "--changed",
        "masks",
    ]
    first = subprocess.run(command, env=linked, cwd=tmp_path, capture_output=True, text=True)
    assert first.returncode == 1
    assert first.stdout.splitlines()[-1] == "3 done, 0 skipped as already finished, 1 failed."
    assert "[4/4]" in first.stderr
    assert sorted(path.name for path in (tmp_path / "masks").iterdir()) == [f"{name}_changed.tif" for name in "abd"]
    assert np.array_equal(read(tmp_path / "done/d.tif"), read(scanmend.repair(damaged, out, method="linear")["output"]))

    (archive / "c.tif").unlink()
    (tmp_path / "done/b.tif").unlink()
    second = subprocess.run([*command, "--json"], env=linked, cwd=tmp_path, capture_output=True, text=True)
    assert second.returncode == 0
    assert [each["status"] for each in json.loads(second.stdout)["files"]] == ["skipped", "done", "skipped"]


def test_mistakes_are_refused_before_any_work(tmp_path, archive):
    for cause, arguments, options in (
        ("cannot run 'compare'", ("compare", archive / "a.tif", tmp_path / "done"), {}),
        ("method option cannot be", ("repair", archive / "a.tif", tmp_path / "done"), {"method": "magic"}),
        ("never overwritten", ("repair", archive / "a.tif", archive), {}),
        ("give each once", ("repair", [archive / "a.tif"] * 2, tmp_path / "done"), {}),
    ):
        with pytest.raises(ScanMendError, match=cause):
            scanmend.batch(*arguments, **options)


def test_a_real_cluster_survives_a_killed_worker(tmp_path, slow_input, linked):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, common = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )

    def start(*arguments):
        return subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            env=linked,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )

    inputs = [tmp_path / f"{name}.tif" for name in "abcd"]
    for path in inputs:
        path.symlink_to(slow_input)
    cluster = [start("distributed.cli.dask_scheduler", "--port", port, *common)]
    cluster += [start("distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *common) for _ in range(2)]
    try:
        batch = start(
            "scanmend",
            "batch",
            "repair",
            *inputs,
            tmp_path / "missing.tif",
            tmp_path / "done",
            "--method",
            "linear",
            "--scheduler",
            address,
            "--json",
        )
        cluster.append(batch)
        while batch.poll() is None and not writing(cluster[1].pid):
            time.sleep(0.01)
        cluster[1].send_signal(signal.SIGKILL)
        report = json.loads(batch.communicate(timeout=200)[0])
    finally:
        for process in cluster:
            process.kill()
            process.communicate()
    assert list((tmp_path / "done").glob(".*.partial")), "the worker was not killed in the middle of a file"
    assert (batch.returncode, [each["status"] for each in report["files"]]) == (1, ["done"] * 4 + ["failed"])
    results = [read(tmp_path / "done" / path.name) for path in inputs]
    assert all(each.all() and np.array_equal(each, results[0]) for each in results)


def writing(pid):
    return any(os.path.realpath(link).endswith("pixels.partial") for link in Path(f"/proc/{pid}/fd").iterdir())
