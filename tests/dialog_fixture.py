"""The dialog off screen, for the tests that drive its real widgets."""

import pytest
from hands import choose
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsSettings
from qgis.PyQt.QtCore import QEvent
from qgis.PyQt.QtWidgets import QApplication


@pytest.fixture(name="dialog")
def dialog_fixture(provider, qgis_iface, qgis_new_project, wait):
    from scanmend.ui import PreviewDialog

    class Dialog(PreviewDialog):
        def settle(self):
            wait(lambda: not self.busy)
            return self.previewer.preview

        def said(self):
            return self.text.toPlainText()

        def take(self, layer, task=None):
            """Returns the page, without waiting for its preview."""
            self.settings.subject.choose_layer(layer)
            if task:
                choose(self.settings.task, task)
            wait(lambda: not self.settings.busy)
            return self.settings.page

        def interpolate(self, layer):
            """The quickest way to a result."""
            page = self.take(layer, "Fill all")
            choose(page.form.widgets["method"], "Linear")
            return page

    QgsSettings().remove("ScanMend")
    canvas = qgis_iface.mapCanvas()
    canvas.setFixedSize(500, 500)
    canvas.window().show()  # a map that was never shown has no size
    dialog = Dialog(qgis_iface)
    dialog.show()
    yield dialog
    dialog.shut_down()
    wait(lambda: not QgsApplication.taskManager().countActiveTasks())
    dialog.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def add(path, name="scene"):
    return QgsProject.instance().addMapLayer(QgsRasterLayer(str(path), name))


def layer_names():
    return [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]
