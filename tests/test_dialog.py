"""The preview dialog, driven through its real widgets."""

import re
from pathlib import Path

import desktop
import numpy as np
import pytest
from imagery import SWIR, aqua_rows, read, write
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsRectangle, QgsSettings
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication

import scanmend
from scanmend import core

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def dialog(provider, qgis_iface, qgis_new_project, wait):
    from scanmend.ui import PreviewDialog

    QgsSettings().remove("ScanMend")
    dialog = PreviewDialog(qgis_iface)
    dialog.settle = lambda: wait(lambda: not dialog.progress.isVisible())
    dialog.show()
    yield dialog
    dialog.shut_down()
    wait(lambda: not QgsApplication.taskManager().countActiveTasks())
    dialog.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def add(path, name="scene"):
    return QgsProject.instance().addMapLayer(QgsRasterLayer(str(path), name))


def choose_method(dialog, method):
    dialog.settings.tool.setCurrentIndex(1)
    dialog.settings.forms["repair"].widgets["method"].setCurrentText(method)


def move(view, point):
    QApplication.sendEvent(
        view,
        QMouseEvent(
            QEvent.Type.MouseMove, QPointF(point), Qt.MouseButton.NoButton, LEFT, Qt.KeyboardModifier.NoModifier
        ),
    )


def test_picking_a_layer_is_enough(dialog, damaged, out):
    dialog.settle()
    assert "Add a raster layer" in dialog.diagnosis.toPlainText()
    assert not dialog.run_button.isEnabled()
    add(damaged)
    dialog.settle()
    assert "Band 5: dead detectors 1,3-5,9,11-19 of 20" in dialog.diagnosis.toPlainText()
    assert dialog.settings.band.currentBand() == SWIR + 1
    assert dialog.settings.detectors.ticked() == "1,3-5,9,11-19"
    assert re.fullmatch(r"Expected RMSE [\d.]+; plain interpolation [\d.]+", dialog.expected.text())
    assert np.array_equal(dialog.preview.restored, read(scanmend.restore(damaged, out)["output"]))
    for tab, names in enumerate(
        (("input", "result"), ("mask",), ("striped",), ("interpolated", "restored"), ("sigma",))
    ):
        dialog.views.setCurrentIndex(tab)
        for name in names:
            assert dialog.views.panes[name].view.image.width() == 176
            assert dialog.views.panes[name].legend.content
        assert not dialog.grab().isNull()
    assert dialog.minimumSizeHint().width() <= dialog.width() <= 1366
    assert dialog.minimumSizeHint().height() <= dialog.height() <= 700


def test_views_pan_swipe_and_show_values(dialog, damaged, truth):
    choose_method(dialog, "linear")
    add(damaged)
    dialog.settle()
    first, second = (dialog.views.panes[name].view for name in ("input", "result"))
    dialog.camera.look_at(QPointF(60.5, 41.5), 20)
    move(first, first.rect().center())
    assert (
        dialog.cursor_values.text() == f"Row 41, column 60: before empty, after {truth[SWIR, [40, 42], 60].mean():.0f}"
    )
    before, middle = second.grab().toImage(), first.rect().center()
    QTest.mousePress(first, LEFT, pos=middle)
    move(first, middle + QPoint(100, 0))
    QTest.mouseRelease(first, LEFT)
    assert dialog.camera.centre.x() < 58
    assert second.grab().toImage() != before
    QTest.mousePress(second, LEFT, pos=QPoint(round(second.swipe * second.width()), 50))
    move(second, QPoint(second.width(), 50))
    assert second.swipe == 1
    assert first.image.isGrayscale()
    dialog.settings.in_colour.setChecked(True)
    assert not first.image.isGrayscale()


def test_stripes_are_shown_with_their_plots(dialog, tmp_path, truth):
    add(write(tmp_path / "in.tif", core.simulate(truth, damage="detector-stripes", direction="columns", amount=0.4)[0]))
    dialog.views.setCurrentIndex(2)
    dialog.settle()
    before, after = dialog.views.detector_plot.means
    assert "Column means" in dialog.views.line_plot.title
    assert len(before) == 10
    assert after.std() < 0.3 * before.std()
    assert dialog.views.panes["stripes"].view.image is not None


def test_the_user_corrects_the_mask(dialog, damaged):
    choose_method(dialog, "linear")
    add(damaged)
    dialog.settle()
    dialog.settings.detectors.item(7).setCheckState(Qt.CheckState.Checked)
    QTest.keyClicks(dialog.settings.lines.widgets["rows"], "100")
    dialog.settle()
    expected = aqua_rows(160) | (np.arange(160) % 20 == 7) | (np.arange(160) == 100)
    assert np.array_equal(dialog.preview.states[SWIR].all(axis=1), expected)
    assert not dialog.preview.states[0].any()
    QTest.keyClicks(dialog.settings.lines.widgets["rows"], "x")
    dialog.settle()
    assert "rows option cannot be '100x'" in dialog.diagnosis.toPlainText()


def test_a_trial_shows_the_true_error_of_each_method(dialog, clean):
    dialog.settings.trial.setCurrentIndex(1)
    add(clean)
    dialog.settle()
    dialog.views.setCurrentIndex(3)
    assert dialog.views.panes["truth"].view.image is not None
    dialog.views.setCurrentIndex(5)
    assert (dialog.views.table.rowCount(), dialog.views.table.item(0, 0).text()) == (14, "auto")
    assert not dialog.run_button.isEnabled()


def test_a_large_raster_is_previewed_where_the_user_looks(dialog, slow_input, qgis_iface, wait):
    choose_method(dialog, "linear")
    add(slow_input)
    dialog.settle()
    assert dialog.preview.window.shape == (512, 512)
    assert "dead detectors 1,3-5,9,11-19 of 20" in dialog.diagnosis.toPlainText()
    wait(lambda: dialog.overview.image is not None)
    QTest.mouseClick(dialog.overview, LEFT, pos=QPoint(110, 100))
    wait(lambda: dialog.previewer.busy)
    qgis_iface.mapCanvas().setExtent(QgsRectangle(403000, 4994000, 406000, 4997000))
    QTest.mouseClick(dialog.extent_button, LEFT)
    dialog.settle()
    assert (dialog.preview.window.top, dialog.preview.window.left) == (0, 0)
    assert (dialog.camera.centre.x(), dialog.camera.centre.y()) == pytest.approx((150, 150), abs=1)


def test_run_adds_the_result_and_the_copied_call_repeats_it(dialog, damaged, clean, out, wait):
    import processing

    layer = add(damaged)
    add(clean, "other date")
    layer.renderer().setOpacity(0.5)
    dialog.settings.references.setCheckedItems(["other date"])
    dialog.output.setFilePath(out)
    dialog.with_uncertainty.setChecked(True)
    QTest.mouseClick(dialog.run_button, LEFT)
    wait(lambda: dialog.run is None)
    assert QgsProject.instance().mapLayersByName("out")[0].renderer().opacity() == 0.5
    assert QgsProject.instance().mapLayersByName("scene standard error")[0].isValid()
    QTest.mouseClick(dialog.copy_button, LEFT)
    call, result = QApplication.clipboard().text(), read(out)
    assert clean in call
    Path(out).unlink()
    assert np.array_equal(read(eval(call, {"processing": processing})["OUTPUT"]), result)


@pytest.mark.parametrize("event", ["cancel", "close", "remove", "fail"])
def test_a_run_meets_trouble_calmly(dialog, slow_input, out, wait, event):
    choose_method(dialog, "linear")
    layer = add(slow_input)
    dialog.output.setFilePath(out if event != "fail" else "/nowhere/out.tif")
    QTest.mouseClick(dialog.run_button, LEFT)
    {
        "cancel": dialog.cancel_button.click,
        "close": dialog.close,
        "remove": lambda: QgsProject.instance().removeMapLayer(layer),
    }.get(event, int)()
    wait(lambda: dialog.run is None)
    assert Path(out).exists() == bool(QgsProject.instance().mapLayersByName("out")) == (event in ("close", "remove"))
    assert {"cancel": "Cancelled", "fail": "does not exist"}.get(
        event, "Added the layer"
    ) in dialog.diagnosis.toPlainText()


def test_a_web_layer_and_a_layer_removed_midway(dialog, damaged, tmp_path, wait):
    layer = add(damaged)
    wait(lambda: dialog.preview is not None)
    QgsProject.instance().removeMapLayer(layer)
    dialog.settle()
    assert dialog.preview is None
    QgsProject.instance().addMapLayer(
        QgsRasterLayer(f"type=xyz&url=file://{tmp_path}/{{z}}/{{x}}/{{y}}.png", "tiles", "wms")
    )
    dialog.settle()
    assert "tiles is a web or virtual layer" in dialog.diagnosis.toPlainText()


def test_a_large_raster_with_an_empty_middle_is_reached_through_the_overview(dialog, tmp_path, truth):
    cube = np.zeros((1, 2100, 2100), truth.dtype)
    cube[:, :160, :176] = truth[0]
    choose_method(dialog, "linear")
    add(write(tmp_path / "in.tif", cube, 0))
    dialog.settle()
    assert "choose another in the overview" in dialog.diagnosis.toPlainText()
    QTest.mouseClick(dialog.overview, LEFT, pos=QPoint(12, 2))
    dialog.settle()
    assert np.array_equal(dialog.preview.restored[0, :160, :176], truth[0])


def test_it_remembers_its_size(dialog, qgis_iface):
    dialog.resize(790, 560)
    size = dialog.size()
    dialog.close()
    assert type(dialog)(qgis_iface).size().height() == size.height()


SCRIPT = """
def steps():
    from qgis import utils
    from qgis.core import QgsApplication
    QgsApplication.setUITheme("Night Mapping")
    QgsProject.instance().addMapLayer(QgsRasterLayer(os.environ["SCENE"], "scene"))
    dialog = open_dialog()
    yield settled(dialog)
    assert "dead detectors" in dialog.diagnosis.toPlainText()
    pane = dialog.views.panes["input"]
    assert all(each.palette().windowText().color().lightness() > 150 for each in (pane.legend, pane.view))
    dialog.output.setFilePath(os.environ["RESULT"])
    dialog.run_button.click()
    yield lambda: QgsProject.instance().mapLayersByName("out")
    dialog.output.setFilePath(os.environ["RESULT"] + "-unfinished.tif")
    dialog.run_button.click()
    yield
    assert utils.unloadPlugin("scanmend")
    yield lambda: not QgsApplication.taskManager().countActiveTasks()
    assert QgsApplication.processingRegistry().providerById("scanmend") is None
    assert "ScanMend" not in [each.text() for each in iface.rasterMenu().actions()]
"""


def test_the_real_desktop_opens_it_from_the_menu_runs_it_and_unloads_it(tmp_path, damaged, out):
    folder = desktop.install(tmp_path / "qgis")
    desktop.in_desktop(folder, SCRIPT, SCENE=damaged, RESULT=out)
    np.testing.assert_allclose(read(out), read(scanmend.restore(damaged, tmp_path / "direct.tif")["output"]), rtol=0.03)
    assert not list(tmp_path.glob("*unfinished*"))
    history = [
        path.read_bytes() for path in folder.rglob("*") if path.name.startswith(("processing.log", "user-history.db"))
    ]
    assert any(b"scanmend:restore" in each for each in history)
