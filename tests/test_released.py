"""What users wrote and stored with version 0.1.0 still works. tests/released holds one of each."""

import json
from pathlib import Path

import imagery
import numpy as np
import pytest
from imagery import SWIR, read, rmse, write
from osgeo import gdal
from qgis.core import QgsProcessingModelAlgorithm, QgsRasterLayer
from released import script

import scanmend

RELEASED = Path(script.__file__).parent


def test_a_python_script_runs_and_finds_every_key_of_its_reports(tmp_path):
    reports = script.run(tmp_path)
    for name, expected in json.loads((RELEASED / "report_keys.json").read_text()).items():
        found = script.keys(reports[name])
        assert not [key for key in expected.split() if not any(f"{each}/".startswith(f"{key}/") for each in found)], (
            name
        )
    assert reports["restore"]["repaired"] == reports["simulate"]["damaged"]
    assert reports["arrays"]["finite"]


def test_a_saved_basis_fills_as_it_did_and_a_history_goes_on(tmp_path, out):
    series = imagery.series(6, 40, 44)
    cloudy = write(tmp_path / "in.tif", np.where(imagery.clouds(series.shape), np.nan, series), np.nan)
    scanmend.fill_series(cloudy, out, basis=RELEASED / "basis.tif")
    np.testing.assert_allclose(read(out), read(RELEASED / "filled_from_basis.tif"), rtol=1e-4)
    scanmend.dehaze(RELEASED / "filled_from_basis.tif", out)
    history = json.loads(gdal.Open(out).GetMetadataItem("SCANMEND_HISTORY"))
    assert [(step["operation"], step["version"]) for step in history] == [
        ("fill-series", "0.1.0"),
        ("dehaze", scanmend.__version__),
    ]


def test_a_processing_call_with_indices_and_text_for_bands(provider, damaged, truth, out):
    import processing

    parameters = {"INPUT": str(damaged), "OUTPUT": out, "METHOD": 1, "BANDS": "1,3-5", "PREDICTORS": "1-4,6"}
    results = processing.run("scanmend:repair", {**parameters, "OVERLAP": 1, "WINDOW": 3, "NODATA": "0", "THREADS": 0})
    assert json.loads(results["JSON"])["method"] == "regression"
    assert (results["OUTPUT"], results["LEFT"]) == (out, 0)
    assert results["REPAIRED"] == results["FOUND"] == np.count_nonzero(read(damaged) == 0)
    assert rmse(read(out)[SWIR], truth[SWIR]) < 0.3 * truth[SWIR].std()


@pytest.mark.parametrize("name", ["destripe-then-regression", "simulate-repair-compare"])
def test_a_saved_model(provider, clean, damaged, name):
    import processing

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(RELEASED / f"{name}.model3"))
    source = damaged if name.startswith("destripe") else clean
    outputs = {each.name(): "TEMPORARY_OUTPUT" for each in model.destinationParameterDefinitions()}
    results = processing.run(model, {"INPUT": str(source), **outputs})
    (restored,) = [results[key] for key in outputs if str(results[key]).endswith(".tif")]
    assert QgsRasterLayer(restored).isValid()
    assert rmse(read(restored)[SWIR], read(clean)[SWIR]) < 0.3 * read(clean)[SWIR].std()
