"""Runs inside the QGIS desktop: opens Processing's dialogs, clicks Run, and notes what a user would then see."""

import json
from pathlib import Path

import processing
from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QMetaObject, QObject, QSize, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QColor, QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QFileDialog, QListView, QTextEdit, QToolButton
from qgis.utils import iface, reloadPlugin

PROJECT = QgsProject.instance()
BACKGROUND = "#123456"


def start_with(*paths):
    PROJECT.clear()
    layers = [PROJECT.addMapLayer(QgsRasterLayer(path, Path(path).stem)) for path in paths]
    if layers:
        iface.setActiveLayer(layers[0])
    return layers


def open_form(name, **parameters):
    form = processing.createAlgorithmDialog(f"scanmend:{name}", parameters)
    form.show()
    return form


def widget(form, name):
    return form.mainWidget().wrappers[name].wrappedWidget()


def drawn(layer):
    """How many colours the layer is drawn in, and the share of it that is not transparent."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(layer.width(), layer.height()))
    settings.setBackgroundColor(QColor(BACKGROUND))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    pixels = memoryview(image.constBits().asstring(image.sizeInBytes())).cast("I").tolist()
    return {"colours": len(set(pixels)), "covered": 1 - pixels.count(QColor(BACKGROUND).rgba()) / len(pixels)}


def seen(layer):
    if not isinstance(layer, QgsRasterLayer):
        return {"rows": layer.featureCount()}
    renderer = layer.renderer()
    stretch = getattr(renderer, "redContrastEnhancement", None) or getattr(renderer, "contrastEnhancement", None)
    facts = {"valid": layer.isValid(), "source": layer.source(), "type": renderer.type(), "bands": renderer.usesBands()}
    return facts | drawn(layer) | {"stretch": stretch and [stretch().minimumValue(), stretch().maximumValue()]}


def run(form):
    """Clicks Run, and gives the new layers by name, the log and the results."""
    before = set(PROJECT.mapLayers())
    QTest.mouseClick(form.runButton(), Qt.MouseButton.LeftButton)
    assert form.messageBar().currentItem() is None, form.messageBar().currentItem().text()
    yield form.runButton().isEnabled
    layers = [layer for key, layer in PROJECT.mapLayers().items() if key not in before]
    assert len({layer.name() for layer in layers}) == len(layers)
    log = form.findChild(QTextEdit, "txtLog").toPlainText()
    results = {key: value for key, value in form.results().items() if not key.startswith("CHILD_")}
    form.close()
    active = iface.activeLayer() and iface.activeLayer().name()
    return {"layers": {layer.name(): seen(layer) for layer in layers}, "log": log, "results": results, "active": active}


def every_algorithm(cases):
    """Each case has the files to load first, and the parameters to set."""
    outcomes = {}
    for name, (paths, parameters) in cases.items():
        start_with(*paths)
        outcomes[name] = yield from run(open_form(name, **parameters))
    return outcomes


def from_the_history(damaged, target):
    """A command as 0.1.0 recorded it, twice to one file, and then to a temporary one."""
    start_with(damaged)
    outcomes = []
    for bands, output in (("1,3-4", target), ("1,3-5", target), ("5", "TEMPORARY_OUTPUT"), ("5", "TEMPORARY_OUTPUT")):
        outcome = yield from run(open_form("repair", INPUT=damaged, BANDS=bands, METHOD="linear", OUTPUT=output))
        outcome["project"] = {layer.name(): seen(layer) for layer in PROJECT.mapLayers().values()}
        outcomes.append(outcome)
    return outcomes


def choose_folder(form, name, folder):
    def answer():
        chooser = QApplication.activeModalWidget()
        assert isinstance(chooser, QFileDialog)
        chooser.setDirectory(folder)
        QMetaObject.invokeMethod(chooser, "accept")

    QTimer.singleShot(50, answer)
    form.findChild(QToolButton, f"{name}Folder").click()


def products(downloads, product, target):
    """With an empty project, by the folder buttons."""
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    start_with()
    form = open_form("repairclassic")
    choose_folder(form, "input", product)
    widget(form, "BANDS").findChild(QToolButton).click()
    listed = next(view.model() for view in form.findChildren(QListView, "mSelectionList"))
    bands = [listed.index(row, 0).data() for row in range(listed.rowCount())]
    form.close()
    form = open_form("filllandsat7gaps")
    choose_folder(form, "input", product)
    one = yield from run(form)
    start_with()
    form = open_form("fillseries")
    choose_folder(form, "input", downloads)
    choose_folder(form, "output", target)
    return {"bands": bands, "one": one, "series": (yield from run(form))}


class Browser(QObject):
    opened = ()

    @pyqtSlot(QUrl)
    def show(self, url):
        self.opened = [*self.opened, url.toLocalFile()]


def help_pages():
    browser = Browser()
    QDesktopServices.setUrlHandler("file", browser.show)
    for name in ("restore", "Simulate, repair, compare"):
        form = open_form(name)
        form.findChild(QDialogButtonBox, "mButtonBox").button(QDialogButtonBox.StandardButton.Help).click()
        form.close()
    QDesktopServices.unsetUrlHandler("file")
    return browser.opened


def modeler():
    """What the toolbox's context menu opens for each algorithm."""
    from processing.gui.ProviderActions import ProviderContextMenuActions
    from processing.modeler.ModelerDialog import ModelerDialog

    (entry,) = (each for each in ProviderContextMenuActions.actions if each.name == "Open in the Modeler…")
    opened = {}
    for algorithm in QgsApplication.processingRegistry().providerById("scanmend").algorithms():
        entry.setData(algorithm, None)
        if entry.isEnabled():
            entry.execute()
            window = ModelerDialog.dlgs[-1]
            model = window.model()
            opened[model.name()] = [window.isVisible(), len(model.childAlgorithms()), model.validate()[1]]
            window.close()
    return opened


def edited_step():
    """The bands of a step that was saved with text, after opening it in the modeler and pressing OK."""
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    model, step = QgsProcessingModelAlgorithm(), QgsProcessingModelChildAlgorithm("scanmend:dehaze")
    step.setChildId("step")
    step.addParameterSources("INPUT", [QgsProcessingModelChildParameterSource.fromStaticValue("scene.tif")])
    step.addParameterSources("BANDS", [QgsProcessingModelChildParameterSource.fromStaticValue("1,3-5")])
    model.addChildAlgorithm(step)
    editor = ModelerParametersDialog(step.algorithm().create(), model, "step", {})
    return editor.createAlgorithm().parameterSources()["BANDS"][0].staticValue()


def across_an_upgrade(damaged):
    """One form is running, and two are waiting, when the plugin is loaded anew."""
    start_with(damaged)
    running, waiting, model = (open_form(name) for name in ("repairclassic", "dehaze", "Destripe, then regression"))
    QTest.mouseClick(running.runButton(), Qt.MouseButton.LeftButton)
    reloadPlugin("scanmend")
    assert sip.isdeleted(model) or not model.isVisible()
    yield running.runButton().isEnabled
    running.close()
    yield from run(waiting)
    return sorted(layer.name() for layer in PROJECT.mapLayers().values())


def walk(plan, target):
    from processing.core.ProcessingResults import resultsList

    notes = {"algorithms": (yield from every_algorithm(plan["cases"]))}
    notes["viewer"] = [each.filename for each in resultsList.getResults()]
    notes["history"] = yield from from_the_history(*plan["history"])
    notes["products"] = yield from products(*plan["products"])
    notes |= {"help": help_pages(), "modeler": modeler(), "edited": edited_step()}
    notes["upgrade"] = yield from across_an_upgrade(plan["history"][0])
    assert not any(form.isVisible() for form in iface.mainWindow().findChildren(QgsProcessingAlgorithmDialogBase))
    Path(target).write_text(json.dumps(notes), encoding="utf-8")
