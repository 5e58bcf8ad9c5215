"""The dialog in the real QGIS desktop, installed from the zip and worked with the mouse."""

import desktop
import journey_files
import numpy as np
from imagery import read, rmse, wedges, write

JOURNEYS = """
def steps():
    import pathlib
    sys.path.insert(0, os.environ["TESTS"])
    import journey_figure, journeys
    yield from journeys.all_three(open_dialog, pathlib.Path(os.environ["FOLDER"]))
    yield from journey_figure.image_to_figure(open_dialog, pathlib.Path(os.environ["FOLDER"], "clean.tif"))
    yield from journeys.the_rest_of_the_plugin(open_dialog, pathlib.Path(os.environ["FOLDER"]))
"""


def test_three_journeys_from_an_empty_project_to_a_styled_result(tmp_path):
    wide = journey_files.ground(110, 200)  # enough gaps to know them by
    ground = wide[:, :72, :96]
    journey_files.write_product(tmp_path, wide)
    journey_files.write_cloudy_scene(tmp_path, ground)
    truths = journey_files.write_series(tmp_path, ground)
    write(tmp_path / "clean.tif", ground[:2, :48, :56])
    profile = desktop.install(tmp_path / "qgis")
    desktop.in_desktop(profile, JOURNEYS, seconds=600, TESTS=str(desktop.ROOT / "tests"), FOLDER=str(tmp_path))

    gaps, filled = wedges(110, 200), read(tmp_path / "gaps filled.tif")
    assert np.array_equal(filled[:, ~gaps], wide[:, ~gaps])
    assert rmse(filled[3], wide[3], gaps) < 0.8 * wide[3].std()
    assert np.array_equal(read(tmp_path / "gaps filled_uncertainty.tif")[0] > 0, gaps)
    assert "<html" in (tmp_path / "gaps filled_report.html").read_text(encoding="utf-8")

    changed, cloudy = read(tmp_path / "june clear_changed.tif") > 0, read(tmp_path / "june.tif")
    assert np.array_equal(read(tmp_path / "june clear.tif")[~changed], cloudy[~changed])
    assert rmse(read(tmp_path / "june clear.tif"), ground, changed) < 0.15 * rmse(cloudy, ground, changed)

    day, truth = journey_files.DATES[3], truths[3]
    cloudy = read(tmp_path / f"series/{day}.tif")
    assert rmse(read(tmp_path / f"filled/{day}.tif"), truth) < 0.15 * rmse(cloudy, truth)

    assert not list(tmp_path.glob("*unfinished*"))
    logs = [path for path in profile.rglob("*") if path.name.startswith(("processing.log", "user-history.db"))]
    assert any(b"scanmend:fillseries" in path.read_bytes() for path in logs)
