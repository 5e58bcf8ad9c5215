"""A user's script, written against 0.1.0. The files beside it were made by that version. Change none of them."""

import imagery
import numpy as np

import scanmend
from scanmend import core


def run(folder):
    """The report of every operation, by name."""
    clean = imagery.write(folder / "clean.tif", imagery.crop(128, 136), 0)
    damaged, striped, out = folder / "damaged.tif", folder / "striped.tif", folder / "out.tif"
    series = imagery.series(6, 40, 44)
    series = imagery.write(folder / "series.tif", np.where(imagery.clouds(series.shape), np.nan, series), np.nan)
    points = folder / "points.csv"
    points.write_text("column,row,x,y\n0,0,0,500\n100,0,500,500\n0,100,0,0\n100,100,500,0\n")
    reports = {
        "simulate": scanmend.simulate(clean, damaged, damage="aqua-band6", bands="5", seed=1),
        "stripe": scanmend.simulate(clean, striped, damage="detector-stripes", period=8, amount=0.4),
        "inspect": scanmend.inspect(damaged, mask=folder / "mask.tif"),
        "inspect stripes": scanmend.inspect(striped),
        "destripe": scanmend.destripe(striped, out, stripes=folder / "stripes.tif", period=8, direction="rows"),
        "restore": scanmend.restore(damaged, out, uncertainty=folder / "sigma.tif", max_distance=20),
        "repair": scanmend.repair(damaged, out, method="regression", predictors=[1, 2, 3, 4, 6], window=3),
        "compare": scanmend.compare(clean, out, mask=folder / "mask.tif", index=(2, 5), csv=folder / "table.csv"),
        "evaluate": scanmend.evaluate(damaged, methods="linear,template"),
        "fill_series": scanmend.fill_series(series, out, changed=folder / "changed.tif"),
        "kl": scanmend.fill_series(series, out, method="kl", rank=2, save_basis=folder / "basis.tif"),
        "coregister": scanmend.coregister(clean, out, reference_band=3, bands="4", max_shift=5),
        "dehaze": scanmend.dehaze(clean, out, dark_percent=0.1),
        "normalize_sun": scanmend.normalize_sun(clean, out, elevation=50, target=60),
        "rectify": scanmend.rectify(clean, out, points=points, crs="EPSG:32633", resampling="cubic"),
        "batch": scanmend.batch("repair", [damaged], folder / "batch", method="linear"),
    }
    values, mask = core.simulate(imagery.crop(64, 64), damage="dropped-lines")
    estimate = core.repair(values, mask, max_distance=10)
    reports["arrays"] = {
        "finite": bool(np.isfinite(estimate.values + estimate.sigma).all()),
        **estimate.expectations(0),
    }
    return reports


def keys(value, path=""):
    """The paths of all keys in a report. Those under 'notes' and 'not_applicable' are data."""
    if isinstance(value, list):
        return {each for item in value for each in keys(item, path)}
    if not isinstance(value, dict) or path.endswith(("notes", "not_applicable")):
        return {path}
    return {each for key, item in value.items() for each in keys(item, f"{path}/{key}")}
