"""A real Dask cluster on loopback, whose workers have a working folder of their own."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import imagery
import numpy as np
import pytest
from distributed import Client
from imagery import read, write

import scanmend
from scanmend.operations import BATCH, OPERATIONS, Job

pytestmark = pytest.mark.xdist_group("cluster")  # one process starts it
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, environment, folder):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address, self._environment, self._folder = f"tcp://127.0.0.1:{port}", environment, folder
        self.processes = []
        self._start("distributed.cli.dask_scheduler", "--port", str(port))

    def _start(self, *arguments):
        command = [sys.executable, "-m", *arguments, *LOOPBACK]
        self.processes.append(
            subprocess.Popen(command, env=self._environment, cwd=self._folder, stderr=subprocess.DEVNULL)
        )
        return self.processes[-1]

    def add_worker(self):
        worker = self._start("distributed.cli.dask_worker", self.address, "--nthreads", "1", "--no-nanny")
        with Client(self.address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(sum(each.poll() is None for each in self.processes) - 1, 60)
        return worker


@pytest.fixture(scope="module")
def cluster(linked, tmp_path_factory):
    cluster = Cluster(linked, tmp_path_factory.mktemp("workers"))
    try:
        cluster.add_worker()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def holds_open(worker, ending):
    return any(os.path.realpath(link).endswith(ending) for link in Path(f"/proc/{worker.pid}/fd").iterdir())


def killing(worker, ending):
    """A Cancel callback that never cancels, but kills the worker once it has such a file open."""

    def watch():
        if worker.poll() is None and holds_open(worker, ending):
            worker.kill()
            worker.wait()
        return False

    return watch


def test_one_repair_equals_the_local_one_though_a_worker_is_killed(cluster, slow_input, tmp_path, out):
    doomed = cluster.add_worker()
    there = scanmend.repair(
        slow_input, out, method="linear", scheduler=cluster.address, cancelled=killing(doomed, "large.tif")
    )
    assert doomed.returncode == -signal.SIGKILL
    here = scanmend.repair(slow_input, tmp_path / "here.tif", method="linear")
    assert there["bands"] == here["bands"]
    np.testing.assert_array_equal(read(out), read(tmp_path / "here.tif"))


@pytest.mark.parametrize("verb", ["repair", "restore", "fill_series"])
def test_fitted_models_reach_the_workers(cluster, tmp_path, monkeypatch, verb):
    monkeypatch.chdir(tmp_path)
    cube = np.pad(imagery.landsat()[2:, :, :60], ((0, 0), (0, 1800), (0, 0)), "symmetric").astype(np.float32)
    cube[1, imagery.aqua_rows(cube.shape[1])] = np.nan
    write("in.tif", cube, np.nan)
    run, worker, worked = getattr(scanmend, verb), cluster.processes[1], []

    def watch(fraction):
        worked.append(holds_open(worker, "in.tif"))

    there = run("in.tif", "there.tif", uncertainty="there_sigma.tif", scheduler=cluster.address, progress=watch)
    here = run("in.tif", "here.tif", uncertainty="here_sigma.tif")
    assert any(worked)
    assert there["bands"] == here["bands"]
    np.testing.assert_array_equal(read("there.tif"), read("here.tif"))
    np.testing.assert_array_equal(read("there_sigma.tif"), read("here_sigma.tif"))


def linked_inputs(folder, source):
    inputs = [folder / f"{name}.tif" for name in "abcd"]
    for path in inputs:
        path.symlink_to(source)
    return inputs


def test_a_batch_survives_a_killed_worker(cluster, tmp_path, slow_input):
    inputs, doomed = linked_inputs(tmp_path, slow_input), cluster.add_worker()
    report = scanmend.batch(
        "repair",
        [*inputs, tmp_path / "missing.tif"],
        tmp_path / "done",
        method="linear",
        scheduler=cluster.address,
        cancelled=killing(doomed, "pixels.partial"),
    )
    assert list((tmp_path / "done").glob(".*.partial")), "the worker was not killed in the middle of a file"
    assert [each["status"] for each in report["files"]] == ["done"] * 4 + ["failed"]
    results = [read(tmp_path / "done" / path.name) for path in inputs]
    assert all(each.all() and np.array_equal(each, results[0]) for each in results)


@pytest.mark.parametrize("batch", [False, True])
def test_nothing_appears_after_cancel(cluster, tmp_path, slow_input, batch):
    folder, worker = tmp_path / "done", cluster.processes[1]
    folder.mkdir()
    options = {"method": "linear", "scheduler": cluster.address, "cancelled": lambda: holds_open(worker, "large.tif")}
    with pytest.raises(scanmend.Cancelled, match="finished are kept" if batch else "no output"):
        if batch:
            scanmend.batch("repair", linked_inputs(tmp_path, slow_input), folder, **options)
        else:
            scanmend.repair(slow_input, folder / "out.tif", **options)
    with Client(cluster.address, set_as_default=False) as client:
        client.submit(int, priority=-1).result()  # the worker's one thread is free again
    assert not list(folder.iterdir())
    assert not holds_open(worker, "large.tif")


@pytest.mark.parametrize("batch", [False, True])
def test_no_worker_is_told_and_a_lost_scheduler_is_named(linked, damaged, tmp_path, monkeypatch, batch):
    lonely, told = Cluster(linked, tmp_path), []
    Client(lonely.address, timeout=60, set_as_default=False).close()
    monkeypatch.setattr("scanmend.operations.plumbing.cluster._CONNECT_SECONDS", 3)

    def kill_the_scheduler(line):
        told.append(line)
        lonely.processes[0].kill()

    operation, values = (BATCH, {"operation": "repair"}) if batch else (OPERATIONS["repair"], {})
    values |= {"input": damaged, "output": tmp_path / "done.tif", "method": "linear", "scheduler": lonely.address}
    try:
        with pytest.raises(scanmend.ScanMendError, match=r"scheduler at .* was lost"):
            operation.run(values, Job(tell=kill_the_scheduler))
    finally:
        lonely.processes[0].kill()
        lonely.processes[0].wait()
    assert told == ["Waiting for workers to join the cluster."]


def test_workers_find_inputs_in_archives_and_containers(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.make_archive("a", "zip", base_dir=write("s.tif", imagery.crop(20, 20)))
    write("n.nc", imagery.crop(20, 20)[:2], driver="netCDF")
    inputs = ["a.zip/s.tif", 'NETCDF:"n.nc":Band1']
    assert scanmend.batch("repair", inputs, "done", method="linear", scheduler=cluster.address)["done"] == 2
