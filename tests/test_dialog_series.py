"""The dialog's series: its catalog, the mask of each date, a feature's curve, and a run that copies the preview."""

import numpy as np
import pytest
from dialog_fixture import add, dialog_fixture  # noqa: F401
from hands import choose, click, drag, pixel, save_as, toggle, type_in, when_open
from imagery import TRANSFORM, read, series, write
from qgis.core import QgsFeature, QgsGeometry, QgsProject, QgsRectangle, QgsVectorLayer
from qgis.PyQt.QtWidgets import QDialog

from scanmend.operations import fill_series

DATES = [f"2020-0{month}-01" for month in range(1, 6)]
TRUTH = series(5, 32, 32)
CLOUD = np.zeros(TRUTH.shape, bool)
CLOUD[2, 4:14, 4:14] = True


@pytest.fixture
def stack(dialog, tmp_path):
    def dated(dataset):
        for number, date in enumerate(DATES, 1):
            dataset.GetRasterBand(number).SetDescription(date)

    page = dialog.take(add(write(tmp_path / "stack.tif", np.where(CLOUD, np.nan, TRUTH), adjust=dated)))
    page.more.widgets["method"].setCurrentIndex(1)  # the quicker one
    return page


def test_a_stack_opens_as_its_dates_whose_cells_and_masks_can_be_corrected(dialog, stack, tmp_path):
    def correct(editor):
        editor.table.item(0, 2).setText("15 June 2020")
        save_as(editor.save_button, tmp_path / "mine.csv")
        editor.accept()

    toggle(stack.dates.dates, DATES[1])
    when_open(QDialog, correct)
    click(stack.dates.edit_button)
    assert [frame.label for frame in dialog.settle().frames] == [*DATES[2:], "2020-06-15"]
    assert "stack.tif,1,15 June 2020" in (tmp_path / "mine.csv").read_text()

    choose(dialog.viewer.timeline.dates, DATES[3])
    click(stack.mask.drawing.brush)
    drag(dialog.viewer.picture, pixel(dialog, 24, 4), pixel(dialog, 24, 8))
    assert [bool(frame.changed[0, 24, 6]) for frame in dialog.settle().frames] == [False, True, False, False]
    choose(stack.result.box, "One composite")
    (composite,) = dialog.settle().frames
    assert composite.after[0, 0, 30] == pytest.approx(np.median(TRUTH[[0, 2, 3, 4], 0, 30]))


def test_a_feature_gives_its_curve_and_run_copies_the_preview(dialog, stack, tmp_path, monkeypatch):
    x, y = TRANSFORM[0], TRANSFORM[3]
    for name, east in (("near", 0), ("far", 90_000)):
        layer = QgsProject.instance().addMapLayer(
            QgsVectorLayer("Polygon?crs=EPSG:32633&field=name:string", name, "memory")
        )
        feature = QgsFeature()
        feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(x + east, y - 300, x + east + 300, y)))
        feature.setAttributes(["Top <field>"])
        layer.dataProvider().addFeatures([feature])
        layer.updateExtents()
    frames, curve = dialog.settle().frames, dialog.viewer.curve
    assert curve.picker.box.findText("A feature of far") < 0
    choose(curve.picker.box, "A feature of near")
    click(dialog.viewer.picture, pixel(dialog, 5, 5))
    assert curve.plot.curves.labels == ["Top <field>"]
    assert curve.plot.curves.means.ravel() == pytest.approx([frame.after[0, :10, :10].mean() for frame in frames])
    assert curve.plot.curves.estimated.ravel() == pytest.approx([0, 0, 0.36, 0, 0])

    monkeypatch.setattr(fill_series, "_fill", None)  # so that a second fill would fail
    type_in(dialog.runner.output.path.lineEdit(), "filled")
    click(dialog.runner.run_button)
    dialog.settle()
    assert np.array_equal(read(tmp_path / "filled.tif"), np.concatenate([frame.after for frame in frames]))
