"""Whole-process time and peak memory of the command, at a usual size and at ten times that."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imagery
import numpy as np
from tables import publish

from scanmend import core
from scanmend.operations.plumbing.method_registry import METHODS

SIDES = (1024, 3238)
SCANMEND = [sys.executable, "-m", "scanmend"]


def measure(folder, command):
    (folder / "out.tif").unlink(missing_ok=True)
    start = time.perf_counter()
    subprocess.run(["/usr/bin/time", "-f", "%M", "-o", "peak", *command], cwd=folder, check=True, capture_output=True)
    return [f"{time.perf_counter() - start:.1f}", int((folder / "peak").read_text()) // 1024]


def enlarged(cube, side):
    return np.pad(cube, ((0, 0), (0, max(side - cube.shape[1], 0)), (0, max(side - cube.shape[2], 0))), "reflect")[
        :, :side, :side
    ]


def write_inputs(folder, side):
    clean = enlarged(imagery.landsat(), side)
    for name, options in {
        "lines": {"damage": "dropped-lines", "bands": imagery.SWIR + 1},
        "detectors": {"bands": imagery.SWIR + 1},
        "stripes": {"damage": "detector-stripes"},
    }.items():
        imagery.write(folder / f"{name}.tif", np.nan_to_num(core.simulate(clean, **options)[0]).astype(np.uint16), 0)
    imagery.write(folder / "wedges.tif", np.where(imagery.wedges(side, side, slope=0.1583), 0, clean), 0)
    series = imagery.series(24, 256, 256)
    imagery.write(
        folder / "series.tif", enlarged(np.where(imagery.clouds(series.shape), np.nan, series), side // 4), np.nan
    )


def commands():
    fill = "gdal_fillnodata.py -q -b $band $0 out.tif"
    yield (
        "plain compressed copy",
        "lines",
        [
            "gdal_translate",
            "-q",
            "-co",
            "COMPRESS=DEFLATE",
            "-co",
            "ZLEVEL=1",
            "-co",
            "TILED=YES",
            "lines.tif",
            "out.tif",
        ],
    )
    yield "`gdal_fillnodata`, one band", "detectors", ["sh", "-ec", f"band=5; {fill}", "detectors.tif"]
    yield (
        "`gdal_fillnodata`, six bands",
        "wedges",
        ["sh", "-ec", f"for band in 1 2 3 4 5 6; do {fill}; done", "wedges.tif"],
    )
    runs = [("repair", "detectors"), ("repair", "wedges"), ("repair --method regression", "detectors")]
    runs += [(f"repair --method {method}", "lines") for method in METHODS if method not in ("auto", "regression")]
    runs += [
        ("restore", "detectors"),
        ("restore", "wedges"),
        *(
            (f"destripe{options}", "stripes")
            for options in ("", " --method histogram --period 10", " --method variational --bands 5")
        ),
    ]
    for arguments, source in (*runs, ("fill-series", "series"), ("fill-series --method kl", "series")):
        yield f"`{arguments}`", source, [*SCANMEND, *arguments.split(), f"{source}.tif", "out.tif"]
    yield "`inspect`", "detectors", [*SCANMEND, "inspect", "detectors.tif"]


def main(folder):
    rows = [[label, source] for label, source, _ in commands()]
    for side in SIDES:
        write_inputs(folder, side)
        for row, (_, _, command) in zip(rows, commands()):
            row += measure(folder, command)
    publish("speed", ["command", "damage", "seconds", "MiB", "×10: seconds", "×10: MiB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
