"""What a user finds in the project and the log after a run in the toolbox."""

import imagery
import numpy as np
import pytest
from imagery import read, rmse, write
from layer_panel import layer_tree_fixture  # noqa: F401
from qgis.core import QgsProcessingFeedback, QgsProject, QgsRasterLayer, QgsRasterMinMaxOrigin

from scanmend.processing_provider.entries import ENTRIES

pytestmark = pytest.mark.usefixtures("provider", "qgis_new_project", "layer_tree")
TEMPORARY = "TEMPORARY_OUTPUT"
SIDE = 48
CLOUD = np.pad(np.ones((12, 12), bool), 18)


class Log(QgsProcessingFeedback):
    warnings = ()

    def pushWarning(self, text):
        self.warnings = [*self.warnings, text]


def run(name, feedback=None, **parameters):
    import processing

    return processing.runAndLoadResults(f"scanmend:{name}", {"OUTPUT": TEMPORARY, **parameters}, feedback=feedback)


def panel(group=None):
    return [
        (node.name(), node.itemVisibilityChecked())
        for node in (group or QgsProject.instance().layerTreeRoot()).children()
    ]


def layer_named(name):
    (layer,) = QgsProject.instance().mapLayersByName(name)
    return layer


@pytest.fixture
def ground():
    return imagery.crop(SIDE, SIDE)[:3]


@pytest.fixture
def cloudy(tmp_path, ground):
    """With its Fmask as one more band."""
    cube = np.concatenate([np.where(CLOUD, 40000, ground), 4 * CLOUD[None]]).astype(ground.dtype)
    return write(tmp_path / "june-with-fmask.tif", cube)


@pytest.fixture
def clear(tmp_path, ground):
    return write(tmp_path / "july.tif", ground + 200)


def test_companions_lie_above_the_result_and_are_switched_off(tmp_path, ground):
    scene = write(tmp_path / "scene.tif", np.where(CLOUD, 0, ground[:1]), 0)
    run("repair", INPUT=scene, UNCERTAINTY=TEMPORARY, CHANGED=TEMPORARY)
    *companions, result = panel()
    assert sorted(companions) == [("scene changed pixels", False), ("scene standard error", False)]
    assert result == ("scene repaired", True)
    assert QgsProject.instance().count() == 3


def test_each_output_of_a_series_is_a_group_in_the_order_of_time(tmp_path):
    cube = imagery.series(4, SIDE, SIDE)
    cube[0, CLOUD] = np.nan
    days = [f"2020-0{month}-01" for month in (1, 2, 3, 4)]
    dates = [write(tmp_path / f"{day}.tif", each[None]) for day, each in zip(days, cube)]
    run("fillseries", INPUT=dates, METHOD="kl", CHANGED=TEMPORARY)
    assert panel() == [("4 dates, changed pixels", False), ("4 dates, filled", True)]
    assert panel(QgsProject.instance().layerTreeRoot().children()[1]) == [(day, True) for day in days]
    assert QgsProject.instance().count() == 8


@pytest.mark.parametrize("name", ["restore", "repair", "destripe", "fillelevationvoids"])
def test_a_copy_of_the_source_is_called_unchanged(clear, name):
    results = run(name, INPUT=clear)
    assert np.array_equal(read(results["OUTPUT"]), read(clear))
    assert panel() == [("july unchanged", True)]


@pytest.mark.parametrize("as_mask", [False, True])
def test_clouds_are_read_from_the_last_band(cloudy, clear, ground, as_mask):
    results = run("removeclouds", INPUT=cloudy, REFERENCE=[clear], MASK=cloudy if as_mask else None)
    assert (results["REPAIRED"], results["LEFT"]) == (3 * CLOUD.sum(), 0)
    assert rmse(read(results["OUTPUT"])[:3], ground, np.broadcast_to(CLOUD, ground.shape)) < 0.5 * ground.std()


def test_clouds_that_nothing_marks_get_a_warning(tmp_path, cloudy, clear):
    log = Log()
    run("removeclouds", log, INPUT=write(tmp_path / "june.tif", read(cloudy)[:3]), REFERENCE=[clear])
    assert any("No cloud was removed" in each and "“Cloud mask”" in each for each in log.warnings)


@pytest.mark.parametrize("typed", [False, True])
def test_a_stretch_that_qgis_fitted_to_the_clouds_is_fitted_again(cloudy, clear, ground, typed):
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(cloudy, "june"))
    bright = layer.renderer().redContrastEnhancement().maximumValue()
    assert bright > 2 * ground[0].max()
    if typed:
        layer.renderer().setMinMaxOrigin(QgsRasterMinMaxOrigin())
    run("removeclouds", INPUT=layer.id(), REFERENCE=[clear])
    top = layer_named("june clouds removed").renderer().redContrastEnhancement().maximumValue()
    assert top == pytest.approx(bright if typed else np.percentile(ground[0], 98), rel=0.05)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Run inspect to look.", "Run “Inspect for damage” to look."),
        (
            "To fill them, use repair with a reference, or fill-series.",
            "To fill them, use “Repair gaps and dead lines” with a reference, or “Fill clouds in a series”.",
        ),
        (
            "Use restore, or repair with the detect option.",
            "Use “Auto-restore”, or “Repair gaps and dead lines” with the “Also find and repair unmarked damage” "
            "option.",
        ),
        ("Nothing to repair in repair.tif.", "Nothing to repair in repair.tif."),
    ],
)
def test_advice_names_the_toolboxs_entries(message, shown):
    assert ENTRIES["inspect"].in_form_words(message) == shown
