"""From a clean raster to a table of scores and a figure, in eight steps. It runs inside the real QGIS desktop."""

import csv
from xml.etree import ElementTree

from hands import choose, click, save_as, type_in
from journeys import assert_fits, said, settled
from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtWidgets import QApplication
from qgis.utils import iface


def click_row(table, method):
    click(table.viewport(), table.visualItemRect(table.rows[method]).center())


def click_tick_box(table, method):
    box = table.visualItemRect(table.rows[method])
    click(table.viewport(), QPoint(box.left() + 10, box.center().y()))


def zoom_in(picture, notches):
    middle, turn = QPointF(picture.rect().center()), QPoint(0, 120 * notches)
    plain = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False
    QApplication.sendEvent(picture, QWheelEvent(middle, middle, QPoint(), turn, *plain))


def image_to_figure(open_dialog, raster, look=lambda name: None, notches=2):
    """It writes beside the raster."""
    folder = raster.parent
    QgsProject.instance().clear()
    iface.setActiveLayer(QgsProject.instance().addMapLayer(QgsRasterLayer(str(raster), raster.stem)))
    dialog = open_dialog()
    yield lambda: not dialog.settings.busy

    choose(dialog.settings.task, "Trial on a clean raster")  # 1
    trial = dialog.settings.page.trial
    look("trial-opened")
    choose(trial.damage, "Dropped lines")  # 2
    type_in(trial.repeats, 2)  # 3
    click_tick_box(trial.table, "kl")  # 4
    yield settled(dialog)
    assert "kl" not in trial.table.ticked()
    assert " ± " in trial.table.rows["auto"].text(2)
    assert trial.table.rows["regression"].text(2) == "does not apply"
    assert "no predictor band" in said(dialog)
    assert_fits(dialog)
    look("trial-scores")

    click_row(trial.table, "linear")  # 5
    assert not dialog.busy
    assert said(dialog).startswith("Linear interpolation. True error")
    zoom_in(dialog.viewer.picture, notches)  # 6
    assert not dialog.busy
    look("trial-row")

    save_as(trial.table_button, folder / "scores")  # 7
    save_as(trial.figure_button, folder / "figure.svg")  # 8
    assert said(dialog).endswith("figure.svg")
    look("trial-saved")
    click(dialog.close_button)

    rows = {row["method"]: row for row in csv.DictReader((folder / "scores.csv").read_text().splitlines())}
    assert float(rows["linear"]["rmse_spread"]) > 0
    assert "no predictor band" in rows["spectral"]["not_applicable"]
    words = list(ElementTree.parse(folder / "figure.svg").getroot().itertext())
    assert {"Truth", "Linear interpolation", "Line prediction (Haindl)"} <= set(words)
    assert any(each.startswith("Simulated damage: Dropped lines") for each in words)
    assert "rows 0–" not in next(each for each in words if each.startswith(raster.name))  # only the part in view
