"""On odd rasters, every operation gives finite, plausible values or a clear refusal, and numpy never warns.

Set SCANMEND_SEEDS to try more rasters.
"""

import json
import os

import numpy as np
import pytest
from imagery import read, write
from odd_rasters import odd_raster

import scanmend
from scanmend.core.assessment.simulation import SimulationOptions
from scanmend.core.engine.options import declared
from scanmend.operations.plumbing.method_registry import METHODS

SEEDS = range(int(os.environ.get("SCANMEND_SEEDS", 5)))
LONGEST_SUMMARY = 14


def attempt(verb, *arguments, **options):
    """The report, or None for a refusal that gives its cause and its remedy."""
    try:
        report = getattr(scanmend, verb)(*arguments, threads=1, **options)
    except scanmend.ScanMendError as error:
        assert "; " in str(error)
        assert "\n" not in str(error)
        return None
    json.dumps(report, allow_nan=False)
    assert 1 <= len(report["summary"]) <= LONGEST_SUMMARY
    return report


def present(values, nodata):
    return ~np.isnan(values) & (values != nodata)


def assert_plausible(result, raster, known, *, margin=1.0, pooled=False):
    """Each band stays within `margin` times its range of the `known` values, and empty if it has none."""
    assert not np.isinf(result).any()
    for band, values in enumerate(result):
        seen = (raster.stored[known] if pooled else raster.stored[band][known[band]]).astype(float)
        values = values[present(values, raster.nodata)].astype(float)
        if len(seen) and len(values):
            rounding = 1 if result.dtype.kind != "f" else 1e-5 * np.abs(seen).max()
            slack = margin * np.ptp(seen) + rounding
            assert seen.min() - slack <= values.min(), f"band {band + 1}"
            assert values.max() <= seen.max() + slack, f"band {band + 1}"


def check_repair(raster, folder, **options):
    if options["method"] == "auto":
        options["uncertainty"] = folder / "sigma.tif"
    report = attempt("repair", raster.path, folder / "out.tif", mask=raster.mask, **options)
    if report:
        result = read(folder / "out.tif")
        assert np.array_equal(result[~raster.bad], raster.stored[~raster.bad])
        assert report["repaired"] <= raster.bad.sum()
        if not raster.mask:  # under a mask, what is left keeps its value
            assert_plausible(result, raster, ~raster.bad)
            assert report["repaired"] == present(result, raster.nodata)[raster.bad].sum()
        if "uncertainty" in options:
            sigma = read(folder / "sigma.tif")
            assert not (np.isinf(sigma) | (sigma < 0)).any()


def check_series(raster, folder, **options):
    if attempt("fill_series", raster.path, folder / "out.tif", mask=raster.mask, **options):
        result = read(folder / "out.tif")
        assert np.array_equal(result[~raster.bad], raster.stored[~raster.bad])
        assert_plausible(result, raster, present(raster.stored, raster.nodata), pooled=True)


def check_correction(raster, folder, verb, **options):
    """It keeps every measured pixel measured, and near the band's range."""
    if attempt(verb, raster.path, folder / "out.tif", **options):
        result, known = read(folder / "out.tif"), present(raster.stored, raster.nodata)
        assert verb == "coregister" or present(result, raster.nodata)[known].all()
        assert_plausible(result, raster, known)


def check_radiometry(raster, folder, verb, **options):
    if attempt(verb, raster.path, folder / "out.tif", **options):
        result = read(folder / "out.tif")
        assert not np.isinf(result).any()
        assert np.array_equal(present(result, raster.nodata), present(raster.stored, raster.nodata))


def check_rectify(raster, folder):
    _, rows, columns = raster.stored.shape
    corners = [(0, 0), (columns, 0), (0, rows), (columns, rows)]
    lines = [f"{x},{y},{400000 + 30 * x + 4 * y},{5000000 + 4 * x - 30 * y}" for x, y in corners]
    (folder / "points.csv").write_text("\n".join(["column,row,x,y", *lines]))
    if attempt("rectify", raster.path, folder / "out.tif", points=folder / "points.csv", crs="EPSG:32633"):
        result = read(folder / "out.tif")[: len(raster.stored)]
        assert not np.isinf(result).any()
        if raster.nodata is not None:
            assert_plausible(result, raster, present(raster.stored, raster.nodata))


def check_simulate(raster, folder):
    kinds = declared(SimulationOptions)["damage"].choices
    damage = kinds[sum(raster.description.encode()) % len(kinds)]
    if attempt("simulate", raster.path, folder / "out.tif", damage=damage):
        assert not np.isinf(read(folder / "out.tif")).any(), damage


def check_compare(raster, folder):
    truth = write(folder / "truth.tif", raster.truth)
    report = attempt("compare", truth, raster.path, html=folder / "page.html")
    if report and not raster.mask:
        assert report["rmse"] == 0


def check_inspect(raster, folder):
    if attempt("inspect", raster.path, mask=folder / "out.tif"):
        assert read(folder / "out.tif").shape == raster.stored.shape


def check_evaluate(raster, folder):
    report = attempt("evaluate", raster.path, methods="linear,regression", html=folder / "page.html")
    for method in report["methods"] if report else ():
        assert method["score"] >= 0


CHECKS = {
    **{f"repair {name}": (check_repair, {"method": name}) for name in METHODS},
    "repair disjoint": (check_repair, {"method": "regression", "tile": 8, "overlap": "disjoint", "refit": True}),
    "repair sidm": (check_repair, {"method": "spectral", "measure": "sidm", "neighbours": 3, "weighted": True}),
    "repair sam": (check_repair, {"method": "spectral", "measure": "sam"}),
    "fill-series": (check_series, {}),
    "fill-series whole": (check_series, {"whole_dates": True}),
    "fill-series kl": (check_series, {"method": "kl"}),
    "restore": (check_correction, {"verb": "restore"}),
    "destripe": (check_correction, {"verb": "destripe"}),
    **{
        f"destripe {name}": (check_correction, {"verb": "destripe", "method": name, "period": 4})
        for name in ("histogram", "moment", "variational")
    },
    "coregister": (check_correction, {"verb": "coregister", "max_shift": 4}),
    "dehaze": (check_radiometry, {"verb": "dehaze"}),
    "normalize-sun": (check_radiometry, {"verb": "normalize_sun", "elevation": 35}),
    "rectify": (check_rectify, {}),
    "simulate": (check_simulate, {}),
    "compare": (check_compare, {}),
    "inspect": (check_inspect, {}),
    "evaluate": (check_evaluate, {}),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CHECKS)
def test_odd_input_gets_plausible_values_or_a_refusal(tmp_path, name, seed):
    check, options = CHECKS[name]
    raster = odd_raster(tmp_path, 1000 * seed + sum(name.encode()))  # each operation meets rasters of its own
    print(raster.description)
    check(raster, tmp_path, **options)
