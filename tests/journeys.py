"""Three walks from an empty project to a styled result. They run inside the real QGIS desktop.

Each is a generator that yields the condition to wait for, and calls `look(name)` at each step worth seeing.
"""

from pathlib import Path

import numpy as np
from hands import RIGHT, choose, click, drag, drop, move, open_files, pixel, save_as, toggle, type_in
from qgis.core import QgsApplication, QgsDateTimeRange, QgsProject
from qgis.gui import QgsModelDesignerDialog
from qgis.PyQt.QtCore import QDate, QDateTime, QObject, QPoint, Qt, QTime, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication
from qgis.utils import iface, unloadPlugin


def settled(dialog):
    return lambda: not dialog.busy


def drawn():
    return not iface.mapCanvas().isDrawing()


def said(dialog):
    return dialog.text.toPlainText()


def assert_fits(dialog):
    """On the screen, and with nothing of the task's page cut off."""
    assert dialog.frameGeometry().width() <= 1366
    assert dialog.frameGeometry().height() <= 728
    assert not dialog.settings.scroller.horizontalScrollBar().isVisible()
    assert not dialog.settings.scroller.verticalScrollBar().isVisible()


def assert_in_colour(layer, bands):
    renderer = layer.renderer()
    assert layer.isValid()
    assert [renderer.redBand(), renderer.greenBand(), renderer.blueBand()] == bands
    assert 0 < renderer.redContrastEnhancement().minimumValue() < renderer.redContrastEnhancement().maximumValue()


def top_node():
    return QgsProject.instance().layerTreeRoot().children()[0]


def landsat_7(dialog, folder, look):
    assert not QgsProject.instance().count()
    assert not dialog.runner.run_button.isEnabled()
    look("empty")
    open_files(dialog.settings.subject.open_button, "Product or raster", list(folder.glob("LE07*.tar")))
    yield settled(dialog)
    assert dialog.settings.task.currentText() == "Mend sensor damage (suggested)"
    assert dialog.settings.page.kinds.boxes["slc-off"].text().endswith("found")
    assert dialog.viewer.bands.choice.currentText() == "Natural colour"
    assert said(dialog).splitlines()[0].endswith("%) repaired in bands 1-4.")
    assert_fits(dialog)
    look("gaps")

    choose(dialog.viewer.view, "Standard error")
    look("gaps-error")
    choose(dialog.viewer.view, "Before and after")
    click(dialog.viewer.on_map)
    yield drawn
    assert dialog.overlay in iface.mapCanvas().scene().items()
    assert not QgsProject.instance().count()
    look("gaps-on-map")

    type_in(dialog.runner.output.path.lineEdit(), folder / "gaps filled.tif")
    for box in dialog.runner.output.extras.values():
        click(box)
    click(dialog.runner.run_button)
    yield settled(dialog)
    assert said(dialog).startswith("Done")
    (result,) = QgsProject.instance().layerTreeRoot().checkedLayers()
    assert result.source() == str(folder / "gaps filled.tif")
    assert_in_colour(result, [3, 2, 1])
    assert QgsProject.instance().layerTreeRoot().layerOrder().index(result) == 2  # the extras show once ticked
    look("gaps-run")


def cloudy_scene(dialog, folder, look):
    click(dialog.close_button)
    layers = {name: iface.addRasterLayer(str(folder / f"{name}.tif"), name) for name in ("july", "june_Fmask", "june")}
    iface.setActiveLayer(layers["june"])
    dialog.bring_up()
    yield settled(dialog)
    page = dialog.settings.page
    assert dialog.settings.task.currentText() == "Remove clouds (suggested)"
    assert page.mask.box.currentText() == "june_Fmask"
    assert "Fmask" in page.mask.kind.text()
    assert "add a clear date" in said(dialog)
    look("clouds-found")

    toggle(page.references.dates, "july")
    type_in(page.mask.grow, 2)
    choose(dialog.viewer.bands.choice, "Natural colour")
    yield settled(dialog)
    assert "clear date" not in said(dialog)
    assert_fits(dialog)
    look("clouds")

    frame, drawing, picture = dialog.previewer.preview.frames[0], page.mask.drawing, dialog.viewer.picture
    assert not frame.marked[0, 12:60, 20].all()
    click(drawing.brush)
    drag(picture, pixel(dialog, 12, 20), pixel(dialog, 60, 20))
    click(drawing.polygon)
    choose(drawing.effect, "Remove")
    for row, column in ((30, 5), (30, 40), (40, 40), (40, 5)):
        click(picture, pixel(dialog, row, column))
    click(picture, pixel(dialog, 40, 5), RIGHT)
    yield settled(dialog)
    changed = dialog.previewer.preview.frames[0].changed[0, :, 20]
    assert changed[12:29].all()
    assert changed[42:60].all()
    assert not changed[32:39].any()
    assert_fits(dialog)
    look("clouds-drawn")

    choose(dialog.viewer.view, "Difference")
    look("clouds-difference")
    type_in(dialog.runner.output.path.lineEdit(), folder / "june clear.tif")
    click(dialog.runner.output.extras["changed"])
    click(dialog.runner.run_button)
    yield settled(dialog)
    result = QgsProject.instance().layerTreeRoot().checkedLayers()[0]
    assert result.name() == "june clear"
    assert_in_colour(result, [3, 2, 1])
    look("clouds-run")


def series(dialog, folder, look):
    """From a folder to a field's curve and the filled dates, in seven steps."""
    drop(dialog, folder / "series")  # 1
    yield settled(dialog)
    page, timeline, curve = dialog.settings.page, dialog.viewer.timeline, dialog.viewer.curve
    assert dialog.settings.task.currentText() == "Fill clouds in a series (suggested)"
    assert [date.has_mask for date in page.dates.listing.dates] == [True] * 8
    assert dialog.viewer.bands.choice.currentText() == "Natural colour"
    assert 0.1 < dialog.previewer.preview.frames[timeline.index].cloud_share < 0.6
    look("series-opened")

    toggle(page.dates.dates, "2021-04-19")  # 2
    yield settled(dialog)
    assert timeline.dates.count() == 7
    choose(curve.picker.box, "A new polygon")  # 3
    rows, columns = dialog.previewer.preview.frames[timeline.index].marked[0].nonzero()
    top, left = np.clip([rows[len(rows) // 2] - 5, columns[len(rows) // 2] - 5], 1, 55)
    for down, right in ((0, 0), (0, 10), (10, 10), (10, 0)):  # 4
        click(dialog.viewer.picture, pixel(dialog, top + down, left + right))
    click(dialog.viewer.picture, pixel(dialog, top, left), RIGHT)
    yield settled(dialog)
    shown = curve.plot.curves
    assert shown.quantities == ["ndvi"]
    assert shown.estimated[0, timeline.index, 0] > 0
    assert ((shown.errors > 0) == (shown.estimated > 0)).all()
    curve.plot.repaint()
    move(curve.plot, QPoint(round(curve.plot.places[0]), 100))
    assert curve.values.text().startswith("2021-04-03: ")
    assert_fits(dialog)
    look("series")

    save_as(curve.export_button, folder / "field.csv")  # 5
    assert (folder / "field.csv").read_text().count("Drawn field") == 7
    type_in(dialog.runner.output.path.lineEdit(), "filled")  # 6
    click(dialog.runner.run_button)  # 7
    yield settled(dialog)
    assert f"It is saved as {folder / 'filled'}." in said(dialog)
    layers = [node.layer() for node in top_node().children()]
    assert [layer.name()[:10] for layer in layers] == [each.label for each in dialog.previewer.preview.frames]
    for layer in layers:
        assert_in_colour(layer, [3, 2, 1])
    assert len({layer.renderer().redContrastEnhancement().maximumValue() for layer in layers}) == 1
    noon = QDateTime(QDate(2021, 6, 10), QTime(12, 0), Qt.TimeSpec.UTC)
    moment = QgsDateTimeRange(noon, noon)
    on_show = [each.name()[:10] for each in layers if each.temporalProperties().isVisibleInTemporalRange(moment)]
    assert on_show == ["2021-06-06"]
    look("series-run")


def all_three(open_dialog, folder, look=lambda name: None):
    for journey in (landsat_7, cloudy_scene, series):
        QgsProject.instance().clear()
        dialog = open_dialog()
        yield
        for box in dialog.runner.output.extras.values():
            box.setChecked(False)
        yield from journey(dialog, folder, look)
        click(dialog.close_button)
        yield
        yield drawn
        look(f"{journey.__name__}-map")


def the_rest_of_the_plugin(open_dialog, folder):
    """The menu, a dark theme, and unloading in the middle of a run."""
    menu = next(each.menu() for each in iface.rasterMenu().actions() if each.text() == "ScanMend")
    _, models, manual = menu.actions()
    pages = _Pages()
    QDesktopServices.setUrlHandler("file", pages, "open")
    manual.trigger()
    QgsApplication.setUITheme("Night Mapping")
    dialog = open_dialog()
    yield
    click(dialog.help_button)
    assert [path.name for path in pages.opened if path.is_file()] == ["index.html", "tutorial.html"]
    assert all(
        each.palette().windowText().color().lightness() > 150 for each in (dialog.viewer.legend, dialog.viewer.picture)
    )

    models.menu().popup(QPoint(50, 50))
    example = models.menu().actions()[0]
    click(models.menu(), models.menu().actionGeometry(example).center())
    modelers = [each for each in QApplication.topLevelWidgets() if isinstance(each, QgsModelDesignerDialog)]
    assert [each.model().name() for each in modelers] == [example.text()]

    dialog.settings.subject.open_scene([str(next(folder.glob("LE07*.tar")))])
    yield dialog.runner.run_button.isEnabled
    type_in(dialog.runner.output.path.lineEdit(), folder / "unfinished.tif")
    click(dialog.runner.run_button)
    assert unloadPlugin("scanmend")
    yield lambda: not QgsApplication.taskManager().countActiveTasks()
    assert QgsApplication.processingRegistry().providerById("scanmend") is None
    assert "ScanMend" not in [each.text() for each in iface.rasterMenu().actions()]


class _Pages(QObject):
    """Takes the browser's place."""

    def __init__(self):
        super().__init__()
        self.opened = []

    @pyqtSlot(QUrl)
    def open(self, url):
        self.opened.append(Path(url.toLocalFile()))
