"""The automatic method for a series against the truth: under drawn clouds, and under real ones."""

import imagery
import numpy as np
from imagery import rmse
from scipy import ndimage
from tables import publish

from scanmend import core

SIDE = 128
CLEAR_NEIGHBOURS = {  # model-labelled
    "2019-06-11": "2019-06-16",
    "2019-06-26": "2019-07-01",
    "2019-09-29": "2019-10-09",
    "2020-06-25": "2020-06-30",
    "2020-07-30": "2020-08-04",
    "2020-09-03": "2020-08-29",
}


def dated_series(dates, rng):
    """Uneven days. Ground greens with the season by its own amount, changes for good in places, and is hazy."""
    days = np.cumsum(rng.integers(5, 40, dates))
    bands = imagery.sentinel()[:, 200 : 200 + SIDE, 300 : 300 + SIDE].astype(float)
    summer = np.cos(2 * np.pi * days / 365.25)[:, None, None]
    drift = np.tensordot(np.cumsum(rng.normal(0, 0.02, (dates, 6)), axis=0), bands, 1)
    harvests = (days[:, None, None] + bands[4] / 5) % 365 < 120
    haze = ndimage.gaussian_filter(rng.normal(size=drift.shape), (0, 10, 10)) * 2000
    light = rng.normal(0, 60, (dates, 1, 1)) + rng.normal(0, 25, drift.shape)
    values = bands[1] + 0.3 * summer * (bands[3] - bands[0]) - 0.15 * harvests * bands[2] + drift + haze + light
    return days, values.astype(np.float32)


def clouds(shape, share, width, rng):
    field = ndimage.gaussian_filter(rng.normal(size=shape), (0, width, width), mode="wrap")
    return field > np.quantile(field, 1 - share, axis=(1, 2), keepdims=True)


def in_time(days, values, bad):
    """Linear interpolation in time; NaN where no date is clear."""
    lines = np.full((values[0].size, len(days)), np.nan)
    for line, seen, clear in zip(lines, values.reshape(len(days), -1).T, ~bad.reshape(len(days), -1).T):
        if clear.any():
            line[:] = np.interp(days, days[clear], seen[clear])
    return lines.T.reshape(values.shape)


def fill(days, values, bad, **options):
    return core.fill_series(values, bad, dates=[str(np.datetime64("2020-01-01") + day) for day in days], **options)


def accuracy():
    rows = []
    for label, dates, share, width, every in (
        ("small clouds over 20%", 24, 0.2, 5, 1),
        ("wide clouds over 35%", 4, 0.35, 15, 1),
        ("wide clouds over 35%", 24, 0.35, 15, 1),
        ("every fourth date shows 2%", 40, 0.98, 8, 4),
        ("every fourth date is lost", 40, 1, 8, 4),
    ):
        rng = np.random.default_rng(0)
        days, truth = dated_series(dates, rng)
        bad = clouds(truth.shape, share, width, rng) | (share == 1)
        bad[np.arange(dates) % every != every // 2] = False
        result, plain = fill(days, truth, bad, whole_dates=True), in_time(days, truth, bad)
        scored = bad & ~np.isnan(plain)
        error = rmse(result.values, truth, scored)
        kl = f"{error / rmse(fill(days, truth, bad, method='kl').values, truth, scored):.2f}" if share < 1 else "none"
        coverage = np.mean((np.abs(result.values - truth) <= 1.96 * result.sigma)[scored])
        forecast = np.sqrt(result.forecast.squared_error.sum() / result.forecast.pixels.sum()) / error
        rows.append(
            [label, dates, f"{error / rmse(plain, truth, scored):.2f}", kl, f"{coverage:.1%}", f"{forecast:.2f}"]
        )
    publish("series accuracy", ["clouds", "dates", "error against time", "against `kl`", "coverage", "forecast"], rows)


def real_clouds():
    """A cloudy date is scored against a clear one at most ten days away, which is withheld."""
    dates, values, masks = imagery.forest_between("2018", "2021")
    kept = ~np.isin(dates, list(CLEAR_NEIGHBOURS.values()))
    dates, values, masks = np.array(dates)[kept].tolist(), values[kept], masks[kept]
    scored = [dates.index(date) for date in CLEAR_NEIGHBOURS]
    truth = np.array([imagery.forest_on(date)[0] for date in CLEAR_NEIGHBOURS.values()], float)
    by_hand = careful_interpolation(np.array(dates, "datetime64[D]").astype(float), values, masks)[scored]
    rows = []
    for label, given, screen in (
        ("SCL", masks, False),
        ("SCL and `--screen`", masks, True),
        ("`--screen` alone", None, True),
    ):
        result = core.fill_series(values, given, dates=dates, screen=screen, whole_dates=True)
        where = np.broadcast_to(screen | masks[scored, None], truth.shape)
        error = rmse(result.values[scored], truth, where)
        coverage = np.mean((np.abs(result.values[scored] - truth) <= 1.96 * result.sigma[scored])[where])
        rows.append([label, f"{error:.0f}", f"{rmse(by_hand, truth, where):.0f}", f"{coverage:.0%}"])
    publish("real clouds", ["clouds found by", "RMSE", "RMSE of careful interpolation", "coverage"], rows)


def careful_interpolation(days, values, masks):
    """Linear in time, with the masks widened by two pixels, and without the dates that are over a tenth masked."""
    lost = ndimage.binary_dilation(masks, np.ones((1, 5, 5))) | (masks.mean(axis=(1, 2), keepdims=True) > 0.1)
    result = np.empty(values.shape)
    for band, row, column in np.ndindex(values.shape[1:]):
        seen = ~lost[:, row, column]
        result[:, band, row, column] = np.interp(days, days[seen], values[seen, band, row, column])
    return result


if __name__ == "__main__":
    accuracy()
    real_clouds()
