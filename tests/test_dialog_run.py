"""The dialog's Run button."""

from pathlib import Path

import numpy as np
import pytest
from dialog_fixture import add, dialog_fixture, layer_names  # noqa: F401
from hands import answer, choose, click, type_in
from imagery import clouds, read, series, write
from qgis.core import QgsCoordinateReferenceSystem, QgsProject, QgsRectangle
from qgis.PyQt.QtWidgets import QApplication


def run(dialog, path=None):
    if path:
        type_in(dialog.runner.output.path.lineEdit(), path)
    click(dialog.runner.run_button)
    dialog.settle()


def is_open(path):
    return any(each.exists() and each.resolve() == Path(path) for each in Path("/proc/self/fd").iterdir())


def test_run_writes_what_the_preview_showed_and_the_copied_call_repeats_it(dialog, damaged, out):
    import processing

    layer = add(damaged)
    layer.renderer().setOpacity(0.5)
    dialog.interpolate(layer)
    preview = dialog.settle()
    click(dialog.runner.output.extras["changed"])
    assert not dialog.runner.output.extras["uncertainty"].isEnabled()
    run(dialog, out)
    changed, result, _ = (node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers())
    assert (result.source(), result.renderer().opacity()) == (out, 0.5)
    assert np.array_equal(read(out), preview.frames[0].after)
    assert np.array_equal(read(changed.source()), preview.frames[0].changed)
    click(dialog.runner.copy_button)
    Path(out).unlink()
    repeated = eval(QApplication.clipboard().text(), {"processing": processing})
    assert np.array_equal(read(repeated["OUTPUT"]), preview.frames[0].after)


def test_run_can_keep_to_the_maps_extent(dialog, damaged, truth, out, qgis_iface):
    canvas = qgis_iface.mapCanvas()
    canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    dialog.interpolate(add(damaged))
    dialog.settle()
    click(dialog.runner.output.map_extent)
    canvas.setExtent(QgsRectangle(0, 0, 100, 100))
    run(dialog, out)
    assert dialog.said().startswith("The map shows no part of this raster")
    canvas.setExtent(QgsRectangle(401500, 4997000, 403000, 4998500))
    run(dialog)
    written, wanted = QgsProject.instance().layerTreeRoot().findLayers()[0].layer().extent(), canvas.extent()
    assert written.contains(wanted)
    assert wanted.buffered(30).contains(written)
    assert np.array_equal(dialog.previewer.preview.frames[0].after, read(out))
    top, left = round((5000000 - written.yMaximum()) / 30), round((written.xMinimum() - 400000) / 30)
    assert np.array_equal(read(out)[0, :20, :20], truth[0, top : top + 20, left : left + 20])


def test_run_asks_before_it_replaces_a_file_and_leaves_one_layer_on_it(dialog, damaged, clean, truth):
    dialog.interpolate(add(damaged))
    add(clean, "precious")
    asked = answer("Cancel")
    run(dialog, clean)
    assert "“clean.tif”" in asked[0]
    assert "“precious”" in asked[0]
    assert np.array_equal(read(clean), truth)
    for _ in range(2):
        answer("Replace")
        run(dialog)
        assert layer_names() == ["clean (scene repaired)", "scene"]
    assert not np.array_equal(read(clean), truth)


def test_it_asks_about_the_extra_outputs_too(dialog, damaged, tmp_path, out):
    (tmp_path / "out_report.html").write_text("mine")
    dialog.interpolate(add(damaged))
    click(dialog.runner.output.extras["html"])
    asked = answer("Cancel")
    run(dialog, out)
    assert asked == ["Replace “out_report.html”?"]
    assert not Path(out).exists()


def test_a_layer_lets_go_of_its_file_for_the_run_and_gets_it_back_after_a_failure(
    dialog, damaged, clean, qgis_iface, wait
):
    page, earlier = dialog.interpolate(add(damaged)), add(clean, "earlier")
    earlier.renderer().setOpacity(0.3)
    page.more_group.setCollapsed(False)
    type_in(page.lines.form.widgets["rows"], "9999")
    type_in(dialog.runner.output.path.lineEdit(), clean)
    dialog.settle()
    wait(lambda: not qgis_iface.mapCanvas().isDrawing())
    assert is_open(clean)
    answer("Replace")
    click(dialog.runner.run_button)
    assert not is_open(clean)  # Windows could not replace it otherwise
    dialog.settle()
    assert "There is no row 9999" in dialog.said()
    assert earlier.name() == "earlier"
    assert (earlier.isValid(), earlier.source(), earlier.renderer().opacity()) == (True, clean, 0.3)


def test_the_input_is_never_offered_for_replacement(dialog, damaged):
    layer, before = add(damaged), read(damaged)
    dialog.interpolate(layer)
    run(dialog, damaged)
    assert "is an input" in dialog.said()
    assert layer.isValid()
    assert np.array_equal(read(damaged), before)


def test_temporary_results_get_names_of_their_own(dialog, damaged):
    dialog.interpolate(add(damaged))
    run(dialog)
    run(dialog)
    assert len(set(layer_names())) == 3


def test_loaded_dates_run_into_one_group_with_their_errors(dialog, tmp_path):
    dates = np.where(clouds((4, 32, 32)), np.nan, series(4, 32, 32))
    layers = [
        add(write(tmp_path / f"2020-0{month}-01.tif", date[None]), f"m{month}") for month, date in enumerate(dates, 1)
    ]
    add(write(tmp_path / "unrelated.tif", dates), "unrelated")
    page = dialog.take(layers[0], "Fill clouds in a series")
    assert page.values() == {"input": [layer.id() for layer in layers]}
    click(dialog.runner.output.extras["uncertainty"])
    run(dialog, tmp_path / "filled")
    answer("Replace")
    run(dialog)
    (group,) = QgsProject.instance().layerTreeRoot().findGroups()
    errors, *filled = group.children()
    assert not errors.itemVisibilityChecked()
    for nodes in (errors.children(), filled):
        starts = [node.layer().temporalProperties().fixedTemporalRange().begin().date().month() for node in nodes]
        assert starts == [1, 2, 3, 4]
    previewed = [frame.after for frame in dialog.previewer.preview.frames]
    assert np.array_equal([read(node.layer().source()) for node in filled], previewed)


def test_dates_that_are_bands_get_a_layer_each(dialog, tmp_path, out):
    dates = np.where(clouds((4, 32, 32)), np.nan, series(4, 32, 32))
    page = dialog.take(add(write(tmp_path / "dates.tif", dates)), "Fill clouds in a series")
    type_in(page.more.widgets["dates"], "2020-04-01,2020-01-01,2020-02-01,2020-03-01")
    dialog.settle()
    run(dialog, out)
    (group,) = QgsProject.instance().layerTreeRoot().findGroups()
    layers = [node.layer() for node in group.children()]
    assert np.array_equal([read(layer.source()) for layer in layers], read(out)[[1, 2, 3, 0], None])
    project = QgsProject()
    assert QgsProject.instance().write(str(tmp_path / "saved.qgs"))
    assert project.read(str(tmp_path / "saved.qgs"))
    assert sum(layer.isValid() and layer.bandCount() == 1 for layer in project.mapLayers().values()) == 4
    assert [layer.temporalProperties().fixedTemporalRange().begin().date().month() for layer in layers] == [1, 2, 3, 4]
    assert len({layer.renderer().classificationMax() for layer in layers}) == 1


@pytest.mark.parametrize("event", ["cancel", "close", "remove", "fail"])
def test_a_run_meets_trouble_calmly(dialog, damaged, slow_input, out, event):
    layer = add(slow_input if event == "cancel" else damaged)
    page = dialog.take(layer, "Fill all")
    choose(page.form.widgets["method"], "Linear")
    type_in(dialog.runner.output.path.lineEdit(), out if event != "fail" else "/nowhere/out.tif")
    click(dialog.runner.run_button)
    if event == "cancel":
        click(dialog.runner.cancel_button)
    elif event == "close":
        dialog.close()
    elif event == "remove":
        QgsProject.instance().removeMapLayer(layer)
    dialog.settle()
    assert Path(out).exists() == ("out (scene repaired)" in layer_names()) == (event in ("close", "remove"))
    assert {"cancel": "Cancelled", "fail": "does not exist"}.get(event, "Done") in dialog.said()
