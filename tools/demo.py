"""Gives a real scene Aqua's damage, restores it through QGIS Processing, and draws the result."""

import sys
from pathlib import Path

import imagery
import numpy as np
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback
from qgis.PyQt.QtCore import QRect, Qt
from qgis.PyQt.QtGui import QFont, QImage, QPainter

from scanmend.operations.preview import steepness
from scanmend.processing_provider import ScanMendProvider
from scanmend.ui.pictures import Scale, picture

BAND = imagery.SWIR + 1
SHOWN, ZOOM, CAPTION = np.s_[130:310, 250:430], 2, 30


def run(name, **parameters):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"scanmend:{name}")
    return algorithm.run(parameters, QgsProcessingContext(), QgsProcessingFeedback(), catchExceptions=False)[0]


def draw(paths, target):
    images = {name: imagery.read(path)[imagery.SWIR][SHOWN].astype(float) for name, path in paths.items()}
    side = ZOOM * len(images["Truth"])
    page = QImage(len(images) * (side + 6) + 6, 2 * (side + CAPTION) + 6, QImage.Format.Format_RGB32)
    page.fill(Qt.GlobalColor.white)
    painter = QPainter(page)
    painter.setFont(QFont("DejaVu Sans", 11))
    for row, (suffix, view) in enumerate((("", np.asarray), (": gradient magnitude", steepness))):
        scale = Scale.stretch(view(images["Truth"]))
        for column, (name, image) in enumerate(images.items()):
            left, top = 6 + column * (side + 6), row * (side + CAPTION)
            painter.drawText(QRect(left, top, side, CAPTION), Qt.AlignmentFlag.AlignCenter, name + suffix)
            frame = QRect(left, top + CAPTION, side, side)
            painter.fillRect(frame, Qt.GlobalColor.black)  # empty pixels are transparent
            painter.drawImage(frame, picture([view(image)], [scale]))
    painter.end()
    page.save(str(target))


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: str(folder / f"{name.lower()}.tif") for name in ("Damaged", "Interpolated", "Restored", "Truth")}
    mask = str(folder / "mask.tif")
    imagery.write(paths["Truth"], imagery.sentinel()[:, :600, :600])
    print(run("simulate", INPUT=paths["Truth"], OUTPUT=paths["Damaged"], MASK=mask, BANDS=str(BAND))["SUMMARY"])
    run("repairclassic", INPUT=paths["Damaged"], OUTPUT=paths["Interpolated"])
    print(run("restore", INPUT=paths["Damaged"], OUTPUT=paths["Restored"])["SUMMARY"])
    for name, label in (("Interpolated", "linear interpolation"), ("Restored", "ScanMend")):
        print(
            f"True RMSE of {label}: {run('compare', TRUTH=paths['Truth'], RESTORED=paths[name], MASK=mask)['RMSE']:.1f}"
        )
    draw(paths, folder / "demo.png")
    print(f"The picture is {folder / 'demo.png'}")


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    provider = ScanMendProvider()
    provider.register()
    main(Path(sys.argv[1]))
    application.exitQgis()
