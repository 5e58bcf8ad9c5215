import json
import subprocess
import sys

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
