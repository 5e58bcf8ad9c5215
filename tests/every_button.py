"""Runs inside the QGIS desktop: every entry of our menu, every button of the dialog, and the Run of what opens."""

import sys
from pathlib import Path

from hands import click, type_in
from journeys import _Pages
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
from qgis.gui import QgsModelDesignerDialog, QgsProcessingAlgorithmDialogBase
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QPoint, QTimer
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAbstractButton, QAction, QApplication, QToolButton
from qgis.utils import iface, reloadPlugin

INSIDES = ("gui.AlgorithmDialog", "gui.wrappers", "core.ProcessingLog", "core.ProcessingResults")


def shown(kind):
    return [each for each in QApplication.topLevelWidgets() if isinstance(each, kind) and each.isVisible()]


def our_menu():
    return next(each.menu() for each in iface.rasterMenu().actions() if each.text() == "ScanMend")


def run_every_model():
    models, project = our_menu().actions()[1].menu(), QgsProject.instance()
    for index in range(2):
        models.popup(QPoint(50, 50))
        assert len(models.actions()) == 2
        click(models, models.actionGeometry(models.actions()[index]).center())
        (designer,) = shown(QgsModelDesignerDialog)
        assert not designer.model().sourceFilePath()
        action = designer.findChild(QAction, "mActionRun")
        arrow = next(each for each in designer.findChildren(QToolButton) if each.defaultAction() is action)
        QTimer.singleShot(0, lambda arrow=arrow: click(arrow))  # its form is modal
        yield lambda: shown(QgsProcessingAlgorithmDialogBase)
        (form,) = shown(QgsProcessingAlgorithmDialogBase)
        layers = project.count()
        click(form.runButton())
        yield form.runButton().isEnabled
        assert project.count() > layers or form.messageBar().currentItem(), designer.model().name()
        form.close()
        yield
        designer.setDirty(False)
        designer.close()
        yield


def dismiss():
    if window := QApplication.activePopupWidget() or QApplication.activeModalWidget():
        window.close()


def press_every_button(dialog):
    closer = QTimer(interval=50, timeout=dismiss)
    closer.start()
    pressed = set()
    for task in range(dialog.settings.task.count()):
        dialog.settings.task.setCurrentIndex(task)
        yield
        for button in dialog.findChildren(QAbstractButton):
            usable = not sip.isdeleted(button) and button.isVisible() and button.isEnabled()
            if usable and button not in pressed and button is not dialog.runner.run_button:
                pressed.add(button)
                click(button)
                yield
                dialog.show()
    closer.stop()
    assert len(pressed) > 15


def run_the_dialog(dialog, output):
    dialog.settings.task.setCurrentIndex(0)
    yield dialog.runner.run_button.isEnabled
    type_in(dialog.runner.output.path.lineEdit(), output)
    click(dialog.runner.run_button)
    yield lambda: any(layer.source() == str(output) for layer in QgsProject.instance().mapLayers().values())


def remove_the_insides():
    from processing.gui.ProviderActions import ProviderContextMenuActions

    del ProviderContextMenuActions.actions
    sys.modules.update({f"processing.{name}": None for name in INSIDES})
    reloadPlugin("scanmend")


def walk(open_dialog, source, folder):
    import processing

    pages = _Pages()
    QDesktopServices.setUrlHandler("file", pages, "open")
    iface.setActiveLayer(QgsProject.instance().addMapLayer(QgsRasterLayer(source, "scene")))
    our_menu().actions()[2].trigger()
    assert pages.opened
    yield from run_every_model()
    yield from press_every_button(open_dialog())

    remove_the_insides()
    yield
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("scanmend:repairclassic")
    assert algorithm.createCustomParametersWidget(None) is None
    form = processing.createAlgorithmDialog(algorithm, {"INPUT": source, "OUTPUT": f"{folder}/plain form.tif"})
    form.show()
    click(form.runButton())
    yield form.runButton().isEnabled
    form.close()
    iface.setActiveLayer(QgsProject.instance().mapLayersByName("scene")[0])
    yield from run_the_dialog(open_dialog(), Path(folder, "dialog.tif"))
