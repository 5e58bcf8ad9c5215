"""Draws the pictures of the README and the tutorial, by walking the tests' journeys in the real QGIS desktop."""

import sys
import tempfile
from pathlib import Path

import desktop
import journey_files

SCRIPT = """
import pathlib
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.PyQt.QtTest import QTest

DOCS = pathlib.Path(os.environ["DOCS"])
TUTORIAL = ("gaps", "gaps-error", "clouds", "series", "series-map")
WIDTH, QUALITY = 860, 72  # the smallest at which the labels can be read

def look(name):
    iface.messageBar().clearWidgets()
    for dock in iface.mainWindow().findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    QTest.qWait(600)  # the map is drawn again at its new size
    dialog = next(each for each in iface.mainWindow().findChildren(QDialog) if "ScanMend" in each.windowTitle())
    image = (dialog if dialog.isVisible() else iface.mainWindow()).grab().toImage()
    if name == "clouds":
        image.save(str(DOCS / "preview.png"))
    if name in TUTORIAL:
        small = image.scaledToWidth(WIDTH, Qt.TransformationMode.SmoothTransformation)
        small.save(str(DOCS / f"tutorial-{name}.jpg"), quality=QUALITY)
    if os.environ["EVERY_STEP"]:
        image.save(os.path.join(os.environ["EVERY_STEP"], f"{name}.png"))

def steps():
    sys.path.insert(0, os.environ["TESTS"])
    import journeys
    iface.mainWindow().resize(1180, 680)
    yield from journeys.all_three(open_dialog, pathlib.Path(os.environ["FOLDER"]), look)
"""


def main(docs: str, every_step: str = "") -> None:
    """`every_step` is a folder for full-size pictures of all the steps, to check the layout by."""
    with tempfile.TemporaryDirectory() as name:
        folder, ground = Path(name), journey_files.ground(230, 400)
        journey_files.write_product(folder, ground)
        journey_files.write_cloudy_scene(folder, ground)
        journey_files.write_series(folder, ground[:, :130, :320])
        places = {"FOLDER": name, "DOCS": str(Path(docs).resolve()), "TESTS": str(desktop.ROOT / "tests")}
        steps = every_step and str(Path(every_step).resolve())
        desktop.in_desktop(desktop.install(folder / "qgis"), SCRIPT, seconds=900, EVERY_STEP=steps, **places)


if __name__ == "__main__":
    main(*sys.argv[1:])
