"""Restores simulated Aqua damage and real clouds through QGIS Processing, and draws the results."""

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
CLOUDY_DATE, CLOUD_ZOOM, WHITE = "2020-07-30", 4, 1500


def run(name, **parameters):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"scanmend:{name}")
    return algorithm.run(parameters, QgsProcessingContext(), QgsProcessingFeedback(), catchExceptions=False)[0]


def blank_page(columns, rows, side):
    page = QImage(columns * (side + 6) + 6, rows * (side + CAPTION) + 6, QImage.Format.Format_RGB32)
    page.fill(Qt.GlobalColor.white)
    painter = QPainter(page)
    painter.setFont(QFont("DejaVu Sans", 11))
    return page, painter


def put(painter, column, row, side, caption, image):
    left, top = 6 + column * (side + 6), row * (side + CAPTION)
    painter.drawText(QRect(left, top, side, CAPTION), Qt.AlignmentFlag.AlignCenter, caption)
    frame = QRect(left, top + CAPTION, side, side)
    painter.fillRect(frame, Qt.GlobalColor.black)  # empty pixels are transparent
    painter.drawImage(frame, image)


def draw(paths, target):
    images = {name: imagery.read(path)[imagery.SWIR][SHOWN].astype(float) for name, path in paths.items()}
    side = ZOOM * len(images["Truth"])
    page, painter = blank_page(len(images), 2, side)
    for row, (suffix, view) in enumerate((("", np.asarray), (": gradient magnitude", steepness))):
        scale = Scale.stretch(view(images["Truth"]))
        for column, (name, image) in enumerate(images.items()):
            put(painter, column, row, side, name + suffix, picture([view(image)], [scale]))
    painter.end()
    page.save(str(target))


def clear_real_clouds(folder):
    dates, values, masks = imagery.forest_between("2020-05-01", "2020-10-31")
    folder.mkdir(exist_ok=True)
    inputs = [imagery.write(folder / f"{date}.tif", image, 0) for date, image in zip(dates, values * ~masks[:, None])]
    print(run("fillseries", INPUT=inputs, OUTPUT=str(folder / "filled"), SCREEN=True, WHOLE_DATES=True)["SUMMARY"])
    index = dates.index(CLOUDY_DATE)
    return {
        f"Real clouds, {CLOUDY_DATE}": values[index],
        "What its quality layer leaves": np.where(masks[index], np.nan, values[index]),
        "ScanMend": imagery.read(folder / "filled" / f"{CLOUDY_DATE}.tif"),
    }


def draw_clouds(images, target):
    side = CLOUD_ZOOM * imagery.forest_on(CLOUDY_DATE)[1].shape[0]
    page, painter = blank_page(len(images), 1, side)
    for column, (name, image) in enumerate(images.items()):
        put(painter, column, 0, side, name, picture(list(image[2::-1].astype(float)), [Scale(0, WHITE)] * 3))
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
    draw_clouds(clear_real_clouds(folder / "clouds"), folder / "clouds.png")
    print(f"The pictures are {folder / 'demo.png'} and {folder / 'clouds.png'}")


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    provider = ScanMendProvider()
    provider.register()
    main(Path(sys.argv[1]))
    application.exitQgis()
