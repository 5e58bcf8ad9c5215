"""Previews equal what the operations write, and the figures behind the dialog's plots are right."""

import numpy as np
import pytest
from imagery import TRANSFORM, clouds, read, series, write

import scanmend
from scanmend.operations import Job, Window
from scanmend.operations.preview import (
    Frame,
    Layout,
    Means,
    Preview,
    Request,
    area,
    compute_preview,
    curve_choices,
    curve_of,
    detector_means,
    field_errors,
)
from scanmend.operations.preview.wording import accuracy

DAYS = ("2020-01-01", "2020-01-11", "2020-02-10", "2020-03-01")


def stages(operation, values, visible=None):
    shown = []
    compute_preview(Request(operation, values, visible), Job(), shown.append)
    return shown


@pytest.fixture
def dates():
    return np.where(clouds((4, 40, 48)), np.nan, series(4, 40, 48))


def test_dates_on_different_grids_and_scales_are_shown_on_one(tmp_path, dates, monkeypatch):
    monkeypatch.setattr(area, "_MOST_VALUES", 0)
    monkeypatch.setattr(area, "_LARGEST_SIDE", 32)
    paths = [write(tmp_path / f"{day}.tif", date[None]) for day, date in zip(DAYS, dates)]
    shifted = (TRANSFORM[0] + 30 * 20, *TRANSFORM[1:])
    stored = np.nan_to_num(dates[2:3, :, 20:] * 2).astype(np.uint16)
    write(paths[2], stored, 0, transform=shifted, adjust=lambda dataset: dataset.GetRasterBand(1).SetScale(0.5))
    first, last = stages("fill_series", {"input": paths[::-1]}, Window(8, 16, 40, 48))
    assert last.window == Window(8, 16, 40, 48)
    assert [each.label for each in first.frames] == [each.label for each in last.frames] == list(DAYS)
    assert np.diff([each.day for each in last.frames]).tolist() == [10, 30, 20]

    scanmend.fill_series(paths, tmp_path / "out", extent=last.extent_option["extent"])
    assert np.array_equal(last.frames[1].after, read(tmp_path / f"out/{DAYS[1]}.tif"), equal_nan=True)
    odd = last.frames[2]
    assert odd.outside[0, :, :4].all()
    assert np.isnan(odd.after[0, :, :4]).all()
    np.testing.assert_allclose(odd.before[0, :, 4:], dates[2, 8:, 20:], atol=0.5)
    assert np.array_equal(odd.after[0, :, 4:], read(tmp_path / f"out/{DAYS[2]}.tif")[0] * 0.5)


@pytest.mark.parametrize("one_file", [False, True])
def test_a_calendar_is_previewed_with_its_own_dates(tmp_path, dates, one_file):
    values = {"input": [write(tmp_path / f"{day}.tif", date[None]) for day, date in zip(DAYS, dates)], "every": 20}
    if one_file:
        values |= {"input": [write(tmp_path / "all.tif", dates)], "dates": ",".join(DAYS)}
    frames = stages("fill_series", values)[-1].frames
    assert [each.label for each in frames] == ["2020-01-01", "2020-01-21", "2020-02-10", "2020-03-01"]
    assert np.array_equal(frames[2].before[0], dates[2], equal_nan=True)
    assert frames[1].cloud_share == 1
    assert (frames[1].sigma > 0).mean() > 0.9


def test_land_that_no_date_shows_is_not_counted_as_cloud(tmp_path, dates):
    share = np.isnan(dates[0, :, :24]).mean()
    dates[:, :, 24:] = np.nan
    first = stages("fill_series", {"input": [write(tmp_path / "sea.tif", dates)]})[0]
    assert first.frames[0].cloud_share == pytest.approx(share, abs=0.02)


def test_values_and_errors_are_in_physical_units(tmp_path, truth):
    cube = truth[:1, :40, :40].copy()
    cube[0, 20] = 0

    def scaled(dataset):
        dataset.GetRasterBand(1).SetScale(0.25)
        dataset.GetRasterBand(1).SetOffset(-100)

    path = write(tmp_path / "in.tif", cube, 0, adjust=scaled)
    frame = stages("repair", {"input": path})[-1].frames[0]
    scanmend.repair(path, tmp_path / "out.tif", uncertainty=tmp_path / "sigma.tif")
    assert np.array_equal(frame.after, read(tmp_path / "out.tif") * 0.25 - 100)
    assert np.array_equal(frame.sigma, read(tmp_path / "sigma.tif") * 0.25)


def test_a_curve_leaves_out_clouds_that_were_not_filled():
    def frame(day, before, marked, after, sigma):
        before, marked, after, sigma = (np.full((1, 1, 1), each) for each in (before, marked, after, sigma))
        return Frame(before * 1.0, marked, marked & False, after * 1.0, sigma > 0, sigma, day=day)

    frames = [frame(0, 5, False, 5, 0), frame(3, 99, True, 6, 1), frame(9, 99, True, 99, 0)]
    layout = Layout((1, 1), None, "", ("",), (), 1, False, quantities=("heat",))
    preview = Preview(layout, Window(0, 0, 1, 1), frames, inputs=frames)
    curve = curve_of(preview, "", "POINT (0.5 0.5)", *curve_choices(preview), field_errors(preview, None))
    np.testing.assert_allclose(
        np.squeeze([curve.means, curve.errors, curve.estimated]), [[5, 6, np.nan], *[[0, 1, np.nan]] * 2]
    )


def test_detectors_count_from_the_rasters_first_line():
    means = detector_means(Means(5, np.array([1, 2, np.nan, 5, 8]), np.zeros(5)), 3)
    np.testing.assert_array_equal(means.before, [5, np.nan, 3])


def test_the_expected_error_is_that_of_the_report_in_the_units_shown(tmp_path, dates):
    path = write(tmp_path / "in.tif", dates[:1], adjust=lambda dataset: dataset.GetRasterBand(1).SetScale(0.01))
    preview = stages("repair", {"input": path})[-1]
    expected = preview.report["bands"][0]["expected_rmse"] * 0.01
    assert accuracy(preview, 0, 0).startswith(f"Expected error in band 1: ±{expected:.3g} (RMSE)")
