"""What a student might have downloaded, made from stestdata's Sentinel-2 scene. The tutorial is drawn from it too."""

import tarfile
from datetime import date, timedelta

import imagery
import numpy as np
from osgeo import gdal
from scipy import ndimage

PRODUCT = "LE07_L2SP_190028_20210612_20210708_02_T1"
DATES = [date(2021, 4, 3) + timedelta(days=days) for days in (0, 16, 32, 64, 80, 96, 128, 144)]
CLOUD_SHARES = (0, 0.1, 0.05, 0.3, 0, 0.5, 0.15, 0)
CLEAR, SHADOW, CLOUD = 0, 2, 4  # Fmask's classes
_COLOURS = (gdal.GCI_BlueBand, gdal.GCI_GreenBand, gdal.GCI_RedBand)


def ground(rows, columns):
    """Blue, green, red and near infrared of fields and a town."""
    folder = imagery.DATA / "sentinel2/small_full_data_nocloud"
    bands = [gdal.Open(str(folder / f"s2_B0{band}.jp2")) for band in (2, 3, 4, 8)]
    return np.array([band.ReadAsArray(420, 260, columns, rows) for band in bands]).astype(np.uint16)


def later(cube, growth, seed):
    """The same ground on another date: plants are greener by `growth`, and the haze and the noise differ."""
    rng, cube = np.random.default_rng(seed), cube.astype(float)
    plants = np.clip((cube[3] - cube[2]) / (cube[3] + cube[2]), 0, 1)
    haze = ndimage.gaussian_filter(rng.normal(size=plants.shape), 25) * 1200
    grown = cube * (1 + growth * plants * np.array([-0.1, 0.1, -0.4, 0.6])[:, None, None])
    return np.clip(grown + haze + rng.normal(0, 15, cube.shape), 1, None).astype(np.uint16)


def clouded(cube, share, seed):
    """The scene under clouds and their shadows, and its Fmask layer."""
    field = np.random.default_rng(seed).normal(size=cube.shape[1:])
    field = ndimage.gaussian_filter(field, 13) + 0.06 * ndimage.gaussian_filter(field, 3)
    depth = np.clip((field - np.quantile(field, 1 - 0.75 * share)) / field.std() * 3, 0, 1)
    shade = ndimage.shift(depth, (6, 9), order=0)
    classes = np.select([depth > 0, shade > 0], [CLOUD, SHADOW], CLEAR).astype(np.uint8)
    return (cube * (1 - 0.5 * shade) * (1 - depth) + 4500 * depth).astype(np.uint16), classes[None]


def _in_colour(dataset):
    for number, colour in enumerate(_COLOURS, 1):
        dataset.GetRasterBand(number).SetColorInterpretation(colour)


def _named(dataset):
    for number, name in enumerate(("B2", "B3", "B4", "B8"), 1):
        dataset.GetRasterBand(number).SetDescription(name)


def write_product(folder, cube):
    """A Landsat 7 archive with SLC-off gaps."""
    gaps, lines = imagery.wedges(*cube.shape[1:]), ['SPACECRAFT_ID = "LANDSAT_7"', 'SENSOR_ID = "ETM"']
    imagery.write(folder / f"{PRODUCT}_QA_PIXEL.TIF", np.where(gaps, 1, 5440).astype(np.uint16)[None], 1)
    for number, band in enumerate(cube, 1):
        imagery.write(folder / f"{PRODUCT}_SR_B{number}.TIF", np.where(gaps, 0, band)[None], 0)
        lines.append(f'FILE_NAME_BAND_{number} = "{PRODUCT}_SR_B{number}.TIF"')
    lines += [f'FILE_NAME_QUALITY_L1_PIXEL = "{PRODUCT}_QA_PIXEL.TIF"', "DATE_ACQUIRED = 2021-06-12"]
    (folder / f"{PRODUCT}_MTL.txt").write_text("\n".join(lines))
    with tarfile.open(folder / f"{PRODUCT}.tar", "w") as archive:
        for path in sorted(folder.glob(f"{PRODUCT}_*")):
            archive.add(path, path.name)
            path.unlink()


def write_cloudy_scene(folder, cube):
    cloudy, classes = clouded(cube, 0.2, seed=3)
    imagery.write(folder / "june.tif", cloudy, 0, adjust=_in_colour)
    imagery.write(folder / "june_Fmask.tif", classes, 255)
    imagery.write(folder / "july.tif", later(cube, 0.3, seed=1), 0, adjust=_in_colour)


def write_series(folder, cube):
    """Returns the dates without their clouds."""
    (folder / "series").mkdir()
    truths = [later(cube, np.sin((day - DATES[0]).days / 50) - 0.4, seed) for seed, day in enumerate(DATES)]
    for seed, (day, share, truth) in enumerate(zip(DATES, CLOUD_SHARES, truths)):
        cloudy, classes = clouded(truth, share, seed + 10)
        imagery.write(folder / f"series/{day}.tif", cloudy, 0, adjust=_named)
        imagery.write(folder / f"series/{day}_Fmask.tif", classes, 255)
    return truths
