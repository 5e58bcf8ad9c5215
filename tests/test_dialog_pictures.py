"""What the dialog's picture shows, and where."""

import re

import numpy as np
import pytest
from dialog_fixture import add, dialog_fixture  # noqa: F401
from hands import choose, click, drag, move, pixel
from imagery import SWIR, aqua_rows, crop, wedges, write
from qgis.core import QgsCoordinateReferenceSystem, QgsHillshadeRenderer, QgsPointXY, QgsRectangle
from qgis.PyQt.QtCore import QPoint, QPointF
from qgis.PyQt.QtGui import QColor, QImage, QPainter

from scanmend.processing_provider.styling import show_signed


def colours(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    data = image.constBits().asstring(image.sizeInBytes())
    return np.frombuffer(data, np.uint8).reshape(image.height(), image.width(), 4).astype(int)


def test_the_picture_pans_swipes_and_shows_values(dialog, damaged, truth):
    dialog.interpolate(add(damaged))
    dialog.settle()
    picture, camera = dialog.viewer.picture, dialog.previewer.camera
    assert [side.title for side in picture.sides] == ["Before", "After"]
    camera.look_at(QPointF(60.5, 41.5), 20)
    move(picture, pixel(dialog, 41, 60))
    assert dialog.viewer.values.text() == f"Row 41, column 60, band 5: empty → {truth[SWIR, [40, 42], 60].mean():.0f}"
    lost = pixel(dialog, 41, 64)
    assert picture.grab().toImage().pixelColor(lost) != QColor("black")
    drag(picture, picture.rect().center(), QPoint(picture.width(), 50))
    assert picture.grab().toImage().pixelColor(lost) == QColor("black")
    drag(picture, QPoint(50, 50), QPoint(150, 50))
    assert camera.centre.x() < 58


@pytest.mark.parametrize("style", ["colour", "ramp", "hillshade"])
def test_the_picture_is_in_the_layers_own_style(dialog, tmp_path, style):
    def scaled(dataset):
        dataset.GetRasterBand(1).SetScale(0.5)
        dataset.GetRasterBand(1).SetOffset(-5000.25)

    layer = add(write(tmp_path / "in.tif", crop(40, 50)[:3], 0, adjust=scaled))
    dialog.interpolate(layer)
    dialog.settle()
    if style == "ramp":
        show_signed(layer, 1, 800)
    elif style == "hillshade":
        layer.setRenderer(QgsHillshadeRenderer(layer.dataProvider(), 1, 315, 45))
    layer.brightnessFilter().setBrightness(20)
    layer.triggerRepaint()
    on_the_map = layer.brightnessFilter().block(1, layer.extent(), 50, 40)
    expected = colours(on_the_map.image())
    assert expected.std() > 10
    assert np.abs(colours(dialog.viewer.picture.sides[0].image) - expected).max() <= 1


def test_the_stretch_and_the_difference_are_what_they_say(dialog, tmp_path):
    cube, mask = crop(40, 50)[:1], np.zeros((1, 40, 50), np.uint8)
    cube[0, 10:14, 10:20], mask[0, 10:14, 10:20] = 30000, 1
    page = dialog.interpolate(add(write(tmp_path / "in.tif", cube, 0)))
    add(write(tmp_path / "mask.tif", mask), "mask")
    choose(page.mask.box, "mask")
    frame, viewer = dialog.settle().frames[0], dialog.viewer
    choose(viewer.bands.stretch, "Stretch to min")
    assert (viewer.legend.content[0].low, viewer.legend.content[0].high) == (cube.min(), cube[mask == 0].max())
    click(viewer.show_mask)
    red, _, blue, _ = colours(viewer.picture.sides[0].image).transpose(2, 0, 1)
    assert np.array_equal(red > blue, mask[0])
    assert blue[12, 15] > 150  # the cloud shows through
    choose(viewer.view, "Difference")
    red, _, blue, _ = colours(viewer.picture.sides[0].image).transpose(2, 0, 1)
    assert np.array_equal(blue > red + 50, frame.after[0] < frame.before[0])


def test_the_result_is_drawn_on_the_map_in_its_place(dialog, damaged, qgis_iface):
    canvas, layer = qgis_iface.mapCanvas(), add(damaged)
    canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    canvas.setExtent(QgsRectangle(0, 0, 1, 1))
    dialog.interpolate(layer)
    dialog.settle()
    click(dialog.viewer.on_map)
    image = QImage(canvas.size(), QImage.Format.Format_ARGB32)
    image.fill(0)
    painter = QPainter(image)
    dialog.overlay.paint(painter)
    painter.end()
    for row, column in ((1, 3), (81, 130), (155, 170)):
        assert aqua_rows(160)[row]
        ground = QgsPointXY(400000 + 30 * (column + 0.5), 5000000 - 30 * (row + 0.5))
        place = canvas.getCoordinateTransform().transform(canvas.mapSettings().layerToMapCoordinates(layer, ground))
        near = {dialog.viewer.result_image.pixel(column + x, row + y) for x in (-1, 0, 1) for y in (-1, 0, 1)}
        assert image.pixel(int(place.x()), int(place.y())) in near
    overlay = dialog.overlay
    dialog.close()
    assert overlay not in canvas.scene().items()


def test_a_large_raster_is_previewed_where_it_is_damaged_and_then_where_the_user_looks(
    dialog, tmp_path, qgis_iface, wait
):
    cube = np.pad(crop()[:1], ((0, 0), (0, 1940), (0, 1924)), "symmetric")
    cube[0, :, 1500:][wedges(2100, 600)] = 0  # Landsat 7 has no gaps in the middle
    dialog.interpolate(add(write(tmp_path / "in.tif", cube, 0)))
    preview = dialog.settle()
    assert preview.window.shape == (512, 512)
    assert np.array_equal(preview.frames[0].changed, cube[preview.window.index] == 0)
    assert re.match(r"Preview of this area: [\d,]+ pixels \(\d+%\) repaired", dialog.said())
    wait(lambda: dialog.viewer.overview.image is not None)
    click(dialog.viewer.overview, QPoint(10, 95))
    assert dialog.settle().window.bottom == 2100
    qgis_iface.mapCanvas().setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    qgis_iface.mapCanvas().setExtent(QgsRectangle(406000, 4991000, 409000, 4994000))
    click(dialog.viewer.to_map_view)
    assert dialog.settle().window.top == dialog.settle().window.left == 0
    centre = dialog.previewer.camera.centre
    assert (centre.x(), centre.y()) == pytest.approx((250, 250), abs=1)
