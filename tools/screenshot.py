"""Takes the README's screenshot of the dialog, in the real QGIS desktop, on the demo's scene."""

import sys
import tempfile
from pathlib import Path

import desktop
import imagery

import scanmend

SCRIPT = """
def steps():
    from qgis.PyQt.QtCore import QPointF
    QgsProject.instance().addMapLayer(QgsRasterLayer(os.environ["SCENE"], "Sentinel-2 with dead detectors"))
    dialog = open_dialog()
    dialog.resize(1100, 640)
    yield settled(dialog)
    dialog.camera.look_at(QPointF(340, 220), 200)
    dialog.settings.groups[1].setCollapsed(False)
    dialog.views.hovered.emit(213, 340)
    yield
    dialog.grab().save(os.environ["PICTURE"])
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = desktop.install(Path(name))
        truth = imagery.write(folder / "truth.tif", imagery.sentinel()[:, :600, :600])
        scene = scanmend.simulate(truth, folder / "damaged.tif", bands=imagery.SWIR + 1)["output"]
        desktop.in_desktop(folder, SCRIPT, SCENE=scene, PICTURE=str(Path(sys.argv[1]).resolve()))
