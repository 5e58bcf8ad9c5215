"""The algorithms in real QGIS: in this process, on a worker thread, in models, and through qgis_process."""

import ast
import html
import json
from pathlib import Path

import desktop
import imagery
import numpy as np
import pytest
from imagery import SWIR, read, rmse, write
from layer_panel import layer_tree_fixture  # noqa: F401
from models import RASTER, Source, make_model
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterRasterLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsSingleBandGrayRenderer,
    QgsVectorLayer,
)
from qgis.gui import QgsProcessingToolboxModel, QgsProcessingToolboxProxyModel
from qgis.PyQt.QtCore import Qt

import scanmend
from scanmend.operations import OUTPUT_KINDS
from scanmend.processing_provider.entries import ENTRIES
from scanmend.processing_provider.examples import load_model

pytestmark = pytest.mark.usefixtures("provider", "qgis_new_project")
TEMPORARY = "TEMPORARY_OUTPUT"


def run(name, **parameters):
    import processing

    return processing.run(f"scanmend:{name}", parameters)


def algorithm(name):
    return QgsApplication.processingRegistry().algorithmById(f"scanmend:{name}")


def test_the_toolbox(provider):
    algorithms = sorted(provider.algorithms(), key=lambda each: (each.group(), each.displayName()))
    assert algorithms[0].name() == "restore"
    assert [each.displayName() for each in algorithms if each.group() == "Worked examples"] == [
        "Destripe, then regression",
        "Simulate, repair, compare",
    ]
    for each in (each for each in algorithms if each.group() != "Worked examples"):
        assert each.tags()
        assert len(each.shortHelpString()) > 100
        assert not each.icon().isNull()
        assert all(parameter.help() for parameter in each.parameterDefinitions())
    threads = algorithm("repair").parameterDefinition("THREADS")
    assert threads.flags() & threads.Flag.FlagAdvanced
    assert algorithm("repairhaindl").parameterDefinition("WINDOW") is None


def test_forms_are_short_and_plain(provider):
    for each in (each for each in provider.algorithms() if each.group() != "Worked examples"):
        inputs = [parameter for parameter in each.parameterDefinitions() if not parameter.isDestination()]
        assert sum(not parameter.flags() & parameter.Flag.FlagAdvanced for parameter in inputs) <= 8
        labels = [parameter.description() for parameter in each.parameterDefinitions()]
        assert len(set(labels)) == len(labels)
        assert all(f"<b>{html.escape(label)}</b>" in each.shortHelpString() for label in labels)
    repair = {parameter.name(): parameter for parameter in algorithm("repair").parameterDefinitions()}
    assert repair["MEASURE"].description() == "Spectral inpainting: measure of similarity"
    assert repair["MEASURE"].options()[0] == "Euclidean distance"
    assert repair["SEPARATE"].description().startswith("Line prediction: ")
    assert algorithm("destripe").parameterDefinition("SMOOTHING").description().startswith("Variational: ")
    assert (repair["BANDS"].type(), repair["EXTENT"].type()) == ("band", "extent")
    assert algorithm("rectify").parameterDefinition("CRS").type() == "crs"


def test_the_tables_of_the_toolbox_name_real_options():
    for entry in ENTRIES.values():
        assert sum(not each.advanced and each.kind not in OUTPUT_KINDS for each in entry.options.values()) <= 8
        assert {*entry.basic.split(), *entry.labels, *entry.required} <= entry.options.keys()


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("landsat 7 gaps", "filllandsat7gaps"),
        ("remove clouds", "removeclouds"),
        ("dem voids", "fillelevationvoids"),
    ],
)
def test_searching_the_toolbox_finds_the_job(words, name):
    model = QgsProcessingToolboxProxyModel(None, QgsApplication.processingRegistry())
    model.setFilterString(words)
    role = QgsProcessingToolboxModel.Roles.RoleAlgorithmId
    assert model.match(model.index(0, 0), role, f"scanmend:{name}", 1, Qt.MatchFlag.MatchRecursive)


def test_both_lists_of_output_formats_agree(provider):
    pairs = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert pairs[0] == ("GTiff", "tif")
    assert [extension for _, extension in pairs] == provider.supportedOutputRasterLayerExtensions()


@pytest.mark.parametrize("method", ["regression", "haindl", "spectral", "kl", "classic"])
def test_each_repair_algorithm_is_its_method(damaged, out, method):
    results = run(f"repair{method}", INPUT=damaged, OUTPUT=TEMPORARY)
    scanmend.repair(damaged, out, method=method.replace("classic", "linear"))
    assert np.array_equal(read(results["OUTPUT"]), read(out))
    assert results["FOUND"] == json.loads(results["JSON"])["found"] == 112 * 176


@pytest.mark.parametrize(
    ("name", "options", "result", "value"),
    [
        ("restore", {}, "REPAIRED", 112 * 176),
        ("inspect", {}, "DAMAGED_BANDS", 1),
        ("destripe", {}, "PIXELS_CHANGED", 0),
        ("fillseries", {"METHOD": 1}, "REPAIRED", 112 * 176),
        ("simulate", {"BANDS": "1"}, "DAMAGED", 112 * 176),
        ("evaluate", {"METHODS": "linear", "HTML": TEMPORARY}, "RMSE", pytest.approx(1500, abs=600)),
        ("coregister", {"BANDS": 1}, "LARGEST_SHIFT", 0),
        ("dehaze", {"OFFSETS": "7", "BANDS": 1}, "SUMMARY", "Band 1: offset 7."),
        ("normalizesun", {"ELEVATION": 30, "TARGET": 30}, "FACTOR", 1),
    ],
)
def test_the_other_algorithms(damaged, name, options, result, value):
    assert run(name, INPUT=damaged, OUTPUT=TEMPORARY, **options)[result] == value


def test_layers_bring_their_nodata_and_polygons_may_be_in_memory(tmp_path, truth):
    truth[0, 50] = 1
    layer, area = (
        QgsRasterLayer(write(tmp_path / "in.tif", truth), "scene"),
        QgsVectorLayer("Polygon?crs=EPSG:32633", "area", "memory"),
    )
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(0, 2)])
    feature = QgsFeature()
    feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(400300, 4999400, 400600, 4999700)))
    area.dataProvider().addFeature(feature)
    assert run("repairclassic", INPUT=layer, MASK=area, OUTPUT=TEMPORARY)["REPAIRED"] == 176 + 6 * 100


def test_an_input_that_is_no_layer_to_qgis(tmp_path, truth):
    truth[0, 50] = 0
    write(tmp_path / "L_B1.TIF", truth[:1])
    (tmp_path / "L_MTL.txt").write_text('FILE_NAME_BAND_1 = "L_B1.TIF"')
    assert run("repairclassic", INPUT=str(tmp_path / "L_MTL.txt"), OUTPUT=TEMPORARY)["REPAIRED"] == 176


def test_errors_are_processing_exceptions(damaged):
    for cause, parameters in (
        ("does not exist", {"INPUT": "none.tif"}),
        ("odd number", {"WINDOW": 4}),
        ("Tile cannot be 1", {"TILE": 1}),
    ):
        with pytest.raises(QgsProcessingException, match=cause) as caught:
            run("repairregression", **{"INPUT": damaged, "OUTPUT": TEMPORARY, **parameters})
        assert "Traceback" not in str(caught.value)


def test_results_load_with_the_sources_style(damaged, layer_tree):
    import processing

    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(damaged, "scene"))
    layer.setRenderer(QgsSingleBandGrayRenderer(layer.dataProvider(), 5))
    processing.runAndLoadResults("scanmend:repairclassic", {"INPUT": layer.id(), "OUTPUT": TEMPORARY})
    (result,) = (each for each in QgsProject.instance().mapLayers().values() if each is not layer)
    assert result.renderer().usesBands() == [5]


def test_a_series_of_layers_gives_a_folder_and_loads_each_date(tmp_path, layer_tree):
    import processing

    cube = imagery.series(4, 40, 40)
    cube[0, 10:20, 10:20] = np.nan
    dates = [write(tmp_path / f"{index}.tif", each[None]) for index, each in enumerate(cube)]
    output = QgsProcessingOutputLayerDefinition(TEMPORARY, QgsProject.instance())
    results = processing.runAndLoadResults("scanmend:fillseries", {"INPUT": dates, "METHOD": 1, "OUTPUT": output})
    assert sorted(map(str, Path(results["OUTPUT"]).glob("*.tif"))) == results["OUTPUTS"]
    assert sorted(layer.name() for layer in QgsProject.instance().mapLayers().values()) == list("0123")


@pytest.mark.parametrize("cancel", [False, True])
def test_a_background_task(slow_input, tmp_path, out, wait, cancel):
    context, feedback, outcomes = QgsProcessingContext(), QgsProcessingFeedback(), []
    context.setProject(QgsProject.instance())
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(slow_input, "scene"))
    task = QgsProcessingAlgRunnerTask(
        algorithm("repairclassic"), {"INPUT": layer.id(), "OUTPUT": out, "THREADS": 1}, context, feedback
    )
    task.executed.connect(lambda successful, results: outcomes.append(successful))
    QgsProject.instance().removeMapLayer(layer)
    QgsApplication.taskManager().addTask(task)
    if cancel:
        wait(lambda: feedback.progress() > 0)
        task.cancel()
    wait(lambda: outcomes)
    assert outcomes == [not cancel]
    assert (feedback.progress() < 100) == cancel
    assert ("Cancelled; nothing was written." in feedback.textLog()) == cancel
    assert [path.name for path in tmp_path.iterdir()] == ["out.tif"] * (not cancel)


def test_a_layer_of_a_replaced_file_shows_the_new_pixels(damaged, out, layer_tree):
    import processing

    for bands in ("1", "5"):
        processing.runAndLoadResults("scanmend:repairclassic", {"INPUT": damaged, "BANDS": bands, "OUTPUT": out})
        (layer,) = QgsProject.instance().mapLayers().values()
        assert layer.dataProvider().block(5, layer.extent(), 176, 160).value(1, 0) == read(out)[SWIR, 1, 0]
    assert read(out).all()


@pytest.mark.parametrize(("scales", "bands"), [((1, 1), [2]), ((1, 2), [1, 1])])
def test_a_netcdf_result_loads_whatever_its_variables(tmp_path, truth, layer_tree, scales, bands):
    import processing

    def scale(dataset):
        for number, factor in enumerate(scales, 1):
            dataset.GetRasterBand(number).SetScale(factor)

    source = write(tmp_path / "in.tif", truth[:2], 0, adjust=scale)
    processing.runAndLoadResults("scanmend:repairclassic", {"INPUT": source, "OUTPUT": str(tmp_path / "out.nc")})
    layers = QgsProject.instance().mapLayers().values()
    assert [layer.bandCount() for layer in layers if layer.isValid()] == bands
    assert len({layer.name() for layer in layers}) == len(bands)


def test_a_recorded_command_means_what_was_given():
    given = {"INPUT": "a.tif", "BANDS": "1,3-5", "METHOD": "regression", "NODATA": [0, 7], "OUTPUT": "b.tif"}
    given["REFERENCE"] = ["/downloads/product.tar", "/downloads/product_MTL.txt"]
    command = algorithm("repair").asPythonCommand(given, QgsProcessingContext())
    recorded = ast.literal_eval(command.removeprefix("processing.run"))[1]
    assert recorded == {**given, "BANDS": [1, 3, 4, 5], "METHOD": 1, "NODATA": "0,7"}


def test_a_model_saved_with_text_for_its_bands_still_runs(tmp_path, clean, out):
    steps = [("simulate", {"input": RASTER, "bands": "1,3-5", "damage": "slc-off"}, {"OUTPUT": "Damaged"})]
    make_model("old", "", [QgsProcessingParameterRasterLayer("INPUT")], steps).toFile(str(tmp_path / "old.model3"))
    model = load_model(tmp_path / "old.model3")
    assert model.validate() == (True, [])
    parameters = {"INPUT": clean, model.destinationParameterDefinitions()[0].name(): out}
    assert model.run(parameters, QgsProcessingContext(), QgsProcessingFeedback())[1]
    assert (read(out) == 0).any(axis=(1, 2)).tolist() == [True, False, True, True, True, False]


def test_a_model_that_sets_only_its_inputs_is_valid(provider):
    """So is one that was saved before an option was added."""
    for name in ENTRIES:
        child = QgsProcessingModelChildAlgorithm(f"scanmend:{name}")
        for option in ENTRIES[name].options.values():
            if option.positional:
                child.addParameterSources(option.name.upper(), [Source.fromStaticValue("a.tif")])
        model = QgsProcessingModelAlgorithm()
        model.addChildAlgorithm(child)
        assert model.validate() == (True, [])


def test_the_example_models(clean, damaged, truth):
    results = run("Destripe, then regression", INPUT=damaged, **{"repairregression:Restored": TEMPORARY})
    assert rmse(read(results["repairregression:Restored"])[SWIR], truth[SWIR]) < 0.2 * truth[SWIR].std()
    results = run(
        "Simulate, repair, compare", INPUT=clean, **{"repair:Restored": TEMPORARY, "compare:Report": TEMPORARY}
    )
    assert "Pixels compared 19,712" in Path(results["compare:Report"]).read_text(encoding="utf-8")


def test_the_installed_zip_runs_an_algorithm_and_a_model_in_qgis_process(tmp_path, clean, damaged, truth, out):
    folder = desktop.install(tmp_path / "qgis")
    results = desktop.qgis_process(folder, "scanmend:repair", INPUT=damaged, OUTPUT=out)
    assert results["REPAIRED"] == 112 * 176
    assert rmse(read(out)[SWIR], truth[SWIR]) < 0.12 * truth[SWIR].std()

    steps = [
        ("simulate", {"input": RASTER, "bands": "5"}, {}),
        ("destripe", {"input": Source.fromChildOutput("simulate", "OUTPUT")}, {}),
        ("repair", {"input": Source.fromChildOutput("destripe", "OUTPUT"), "method": "regression"}, {}),
        (
            "compare",
            {
                "truth": RASTER,
                "restored": Source.fromChildOutput("repair", "OUTPUT"),
                "mask": Source.fromChildOutput("simulate", "MASK"),
            },
            {},
        ),
        ("dehaze", {"input": RASTER, "offsets": Source.fromChildOutput("compare", "RMSE")}, {"OUTPUT": "Darkened"}),
    ]
    model = make_model("chain", "", [QgsProcessingParameterRasterLayer("INPUT")], steps)
    model.toFile(str(tmp_path / "chain.model3"))
    desktop.qgis_process(
        folder, tmp_path / "chain.model3", INPUT=clean, **{model.destinationParameterDefinitions()[0].name(): out}
    )
    error = rmse(
        read(scanmend.repair(damaged, tmp_path / "r.tif", method="regression")["output"]), truth, read(damaged) == 0
    )
    assert (truth - read(out) == round(error)).all()
