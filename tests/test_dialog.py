"""The dialog's tasks and settings."""

import csv
import re

import numpy as np
import pytest
from dialog_fixture import add, dialog_fixture  # noqa: F401
from hands import choose, click, drag, open_files, pixel, toggle, type_in
from imagery import SWIR, TRANSFORM, aqua_rows, clouds, crop, read, sentinel, series, terrain, write
from journey_files import later
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

import scanmend
from scanmend import core
from scanmend.operations import OPERATIONS, Kind, Option

SMALL = 48, 56


@pytest.fixture
def small(tmp_path):
    return write(tmp_path / "small.tif", crop(*SMALL), 0)


def fmask():
    classes = np.zeros((1, *SMALL), np.uint8)
    classes[0, :12] = 1
    classes[0, 20:26, 20:34], classes[0, 30:33, 20:34] = 4, 2
    return classes


def marked(dialog):
    return dialog.settle().frames[0].marked[0]


def test_picking_a_layer_is_enough(dialog, damaged, out):
    assert not dialog.runner.run_button.isEnabled()
    add(damaged)
    preview = dialog.settle()
    first, *rest = dialog.said().splitlines()
    assert first == f"Preview: {aqua_rows(160).sum() * 176:,} pixels (70%) repaired in band 5."
    assert re.match(r"Expected error in band 5: ±[\d.]+ \(RMSE\)", rest[0])
    assert "Band 5: dead detectors 1,3-5,9,11-19 of 20, along rows." in rest
    assert "repaired" not in "".join(rest)
    assert dialog.viewer.bands.shown == [SWIR]  # the layer's own style would hide the damage
    assert dialog.settings.page.lines.ticked() == "1,3-5,9,11-19"
    assert np.array_equal(preview.frames[0].after, read(scanmend.restore(damaged, out)["output"]))
    for view in ("Difference", "What changes", "Standard error", "Edges", "Before and after"):
        choose(dialog.viewer.view, view)
        assert dialog.viewer.picture.sides[0].image.width() == 176
        assert dialog.viewer.legend.content
        assert not dialog.grab().isNull()


def test_nothing_learnt_from_one_layer_reaches_the_next(dialog, tmp_path, truth):
    cube = truth[3:5, :80, :80].copy()
    cube[1, aqua_rows(80)] = 0
    striped = core.simulate(truth[:1], damage="detector-stripes", direction="columns", amount=0.4)[0]
    first, second = add(write(tmp_path / "aqua.tif", cube, 0)), add(write(tmp_path / "in.tif", striped), "striped")
    dialog.settle()
    page = dialog.settings.page
    assert page.lines.form.values()["direction"] == "rows"
    toggle(page.references.dates, "striped")
    click(page.kinds.boxes["stripes"])
    page.mask.box.setCurrentIndex(1)
    type_in(dialog.runner.output.path.lineEdit(), tmp_path / "first.tif")
    choose(dialog.viewer.view, "Edges")
    choose(dialog.settings.subject.box, "striped")
    dialog.settle()
    assert dialog.settings.page.values() == {"input": second.id()}
    assert dialog.runner.output.outputs() == {"output": "TEMPORARY_OUTPUT"}
    assert dialog.viewer.view.currentIndex() == 0
    assert dialog.said().startswith("Preview: stripes removed from band 1.")
    assert dialog.take(first).values() == {"input": first.id()}


def test_suspected_damage_starts_unticked_and_can_be_shown_and_mended(dialog, tmp_path, truth):
    sea, lit = truth[:1, :110, :120] // 100, np.random.default_rng(0).random((110, 120)) < 0.003
    add(write(tmp_path / "in.tif", np.where(lit, 900, sea).astype(np.uint16) + truth[:1, :110, :120] % 7))
    dialog.settle()
    rows = dialog.settings.page.suspects.rows
    assert [kind for kind, row in rows.items() if row.isVisible()] == ["hot-pixels"]
    assert not rows["hot-pixels"].box.isChecked()
    assert dialog.said().startswith("Preview: nothing to change.")
    click(rows["hot-pixels"].button)
    marker, camera = dialog.viewer.picture.marker, dialog.previewer.camera
    assert lit[marker.y(), marker.x()]
    assert camera.span < 100
    assert marker.y() in camera.visible().rows
    click(rows["hot-pixels"].box)
    dialog.settle()
    assert dialog.settings.page.values()["also"] == "hot-pixels"
    assert dialog.said().startswith(f"Preview: {lit.sum()} pixels (0.3%) repaired")


def test_each_kind_of_damage_is_shown_and_can_be_switched_off(dialog, tmp_path, truth):
    cube = core.simulate(truth[:1], damage="detector-stripes", amount=0.4)[0]
    cube[:, 50] = np.nan
    add(write(tmp_path / "in.tif", cube))
    dialog.settle()
    boxes = dialog.settings.page.kinds.boxes
    assert tuple(boxes) == OPERATIONS["restore"].options["skip"].choices
    found = {kind: box.text().endswith("found") for kind, box in boxes.items()}
    assert (found["dropped-lines"], found["stripes"], found["slc-off"]) == (True, True, False)
    choose(dialog.viewer.view, "Difference")
    means = dialog.viewer.detector_plot.means
    assert len(means.before) == 10
    assert means.after.std() < 0.3 * means.before.std()
    for kind in boxes.keys() - {"dropped-lines"}:
        click(boxes[kind])
    assert np.array_equal(dialog.settle().frames[0].changed, np.isnan(cube))
    click(dialog.runner.run_button)
    dialog.settle()
    assert dialog.said().startswith("Done: 176 pixels (0.6%) repaired in band 1.")


def test_the_user_corrects_the_bad_lines(dialog, tmp_path, truth):
    cube = truth[3:5, :80, :60].copy()
    cube[1, aqua_rows(80)] = 0
    add(write(tmp_path / "in.tif", cube, 0))
    dialog.settle()
    page = dialog.settings.page
    page.more_group.setCollapsed(False)
    toggle(page.lines.detectors, "7")
    type_in(page.lines.form.widgets["rows"], "40")
    changed = dialog.settle().frames[0].changed
    assert np.array_equal(changed[1].all(axis=1), aqua_rows(80) | (np.arange(80) % 20 == 7) | (np.arange(80) == 40))
    assert not changed[0].any()
    type_in(page.lines.form.widgets["rows"], "40x")
    assert dialog.settle().frames[0].after is None
    assert "“Bad rows” option cannot be '40x'" in dialog.said()


def test_the_classes_of_a_quality_layer_are_listed_to_tick(dialog, small, tmp_path):
    page, classes = dialog.interpolate(add(small)), fmask()[0]
    add(write(tmp_path / "other_Fmask.tif", fmask(), 255), "quality")
    choose(page.mask.box, "quality")
    assert np.array_equal(marked(dialog), classes >= 2)
    listed = [page.mask.classes.item(row).text() for row in range(page.mask.classes.count())]
    assert sorted(listed) == ["Clear land: 70%", "Cloud shadow: 2%", "Cloud: 3%", "Water: 25%"]
    toggle(page.mask.classes, "Cloud shadow")
    assert np.array_equal(marked(dialog), classes == 4)
    type_in(page.mask.grow, 2)
    assert marked(dialog).sum() == 10 * 18
    toggle(page.mask.classes, "Cloud:")
    assert not marked(dialog).any()


@pytest.mark.parametrize("transform", [TRANSFORM, (400000, 25, 12, 5000000, 12, -25), None])
def test_the_brush_marks_the_pixels_under_it(dialog, tmp_path, transform):
    page = dialog.interpolate(add(write(tmp_path / "in.tif", crop(*SMALL), 0, transform=transform)))
    dialog.settle()
    drawing = page.mask.drawing
    click(drawing.brush)
    type_in(drawing.width_box, 3)
    drag(dialog.viewer.picture, pixel(dialog, 10, 5), pixel(dialog, 10, 20))
    expected = np.zeros(SMALL, bool)
    expected[9:12, 5:21] = True
    assert np.array_equal(marked(dialog)[:, 5:21], expected[:, 5:21])
    choose(drawing.effect, "Remove")
    drag(dialog.viewer.picture, pixel(dialog, 5, 12), pixel(dialog, 15, 12))
    assert np.flatnonzero(~marked(dialog)[10, 5:21]).tolist() == [6, 7, 8]
    click(drawing.undo)
    assert marked(dialog)[10, 5:21].all()


def test_the_preview_follows_edits_of_its_layers_and_drops_a_removed_mask(dialog, small, clean):
    layer = add(small)
    page = dialog.interpolate(layer)
    add(clean, "unrelated")
    polygons = QgsProject.instance().addMapLayer(QgsVectorLayer("Polygon?crs=EPSG:32633", "drawn", "memory"))
    choose(page.mask.box, "drawn")
    assert not marked(dialog).any()
    feature = QgsFeature()
    feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(400300, 4999400, 400600, 4999700)))
    polygons.startEditing()
    polygons.addFeature(feature)
    assert marked(dialog).sum() == 100
    polygons.rollBack()
    assert not marked(dialog).any()

    QgsProject.instance().removeMapLayer(polygons)
    assert page.mask.box.currentIndex() == 0
    assert "mask" not in page.values()
    dialog.settle()
    value = int(crop(*SMALL)[0, 20, 20])
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(value, value)])
    layer.triggerRepaint()
    assert np.array_equal(marked(dialog), crop(*SMALL)[0] == value)

    QgsProject.instance().removeMapLayer(layer)
    assert dialog.settle() is None
    assert dialog.settings.subject.box.currentIndex() == 0


@pytest.mark.parametrize("task", ["Mend sensor damage", "Remove clouds"])
def test_the_text_does_not_advise_what_is_done_already(dialog, tmp_path, task):
    cube = crop(*SMALL)[:2]
    page = dialog.take(add(write(tmp_path / "in.tif", np.concatenate([cube, fmask()]), 65535)), task)
    add(write(tmp_path / "other.tif", cube // 2), "other date")
    page.more_group.setCollapsed(False)
    choose(page.mask.box, "Its own band 3")
    toggle(page.references.dates, "other date")
    dialog.settle()
    assert dialog.said().startswith(f"Preview: {np.count_nonzero(fmask())} pixels (30%) repaired in bands 1-2.")
    assert not re.search("reference|clear date|choose the task|no good pixel", dialog.said())


def test_a_cloud_that_no_mask_marks_can_be_screened_out(dialog, tmp_path):
    clear = sentinel()[:4, 200:296, 200:296]
    cloudy = clear.copy()
    cloudy[:, 40:56, 40:56] = 6000
    page = dialog.take(add(write(tmp_path / "cloudy.tif", cloudy, 0)), "Remove clouds")
    add(write(tmp_path / "clear.tif", later(clear, 0.1, seed=0), 0), "clear")
    toggle(page.references.dates, "clear")
    click(page.form.widgets["screen"])
    replaced = dialog.settle().frames[0].replaced
    assert replaced[:, 40:56, 40:56].all()
    assert replaced.mean() < 0.2


def test_it_starts_from_the_task_that_the_raster_suggests(dialog, tmp_path):
    cube = crop(*SMALL)[:1]
    cube[:, 12:36, 14:40] = 0
    add(write(tmp_path / "masked.tif", cube, 0))
    dialog.settle()
    assert dialog.settings.task.currentText() == "Remove clouds (suggested)"
    assert "If they are voids, choose “Fill all empty pixels”" in dialog.said()
    assert not dialog.settings.page.more.isVisible()

    def name_by_date(dataset):
        for number in range(1, 7):
            dataset.GetRasterBand(number).SetDescription(f"2020-0{number}-15")

    dates = np.where(clouds((6, 32, 32)), np.nan, series(6, 32, 32))
    dialog.take(add(write(tmp_path / "dates.tif", dates, adjust=name_by_date), "dates"))
    assert [frame.label for frame in dialog.settle().frames] == [f"2020-0{month}-15" for month in range(1, 7)]
    assert dialog.settings.task.currentText() == "Fill clouds in a series (suggested)"


def test_a_map_of_classes_is_previewed_in_its_own_colours_without_standard_errors(dialog, tmp_path):
    def with_palette(dataset):
        table = gdal.ColorTable()
        for code, colour in enumerate([(0, 0, 0, 0), (255, 0, 0, 255), (0, 0, 255, 255)]):
            table.SetColorEntry(code, colour)
        dataset.GetRasterBand(1).SetColorTable(table)

    classes = np.ones((1, *SMALL), np.uint8)
    classes[..., 30:], classes[:, 20] = 2, 0
    dialog.take(add(write(tmp_path / "map.tif", classes, 0, adjust=with_palette)), "Fill all")
    dialog.settle()
    assert [dialog.viewer.result_image.pixelColor(column, 20).name() for column in (5, 50)] == ["#ff0000", "#0000ff"]
    assert not dialog.runner.output.extras["uncertainty"].isEnabled()


def test_band_files_open_in_the_order_of_their_numbers(dialog, tmp_path):
    cube = crop(*SMALL)[:3]
    paths = [write(tmp_path / f"B{number}.tif", band[None], 0) for number, band in zip((2, 8, 11), cube)]
    open_files(dialog.settings.subject.open_button, "Band files", sorted(paths))
    assert np.array_equal(dialog.settle().frames[0].before, cube)


def test_a_quality_layer_among_band_files_is_no_band(dialog, tmp_path):
    cube = crop(*SMALL)[:2]
    paths = [write(tmp_path / f"B0{number}.tif", band[None], 0) for number, band in zip((4, 8), cube)]
    dialog.settings.subject.open_scene([*paths, write(tmp_path / "SCL.tif", np.full((1, *SMALL), 4, np.uint8))])
    assert np.array_equal(dialog.settle().frames[0].before, cube)


def test_a_series_finds_the_folder_of_its_masks(dialog, tmp_path):
    (tmp_path / "masks").mkdir()
    clouds = np.zeros((3, 1, *SMALL), np.uint8)
    clouds[1, 0, 10:20, 10:20] = 1
    names = [f"2020-0{month}-01.tif" for month in (1, 2, 3)]
    dates = [write(tmp_path / name, band[None]) for name, band in zip(names, crop(*SMALL))]
    for name, cloud in zip(names, clouds):
        write(tmp_path / "masks" / name, cloud)
    dialog.settings.subject.open_series(dates)
    assert np.array_equal([frame.marked for frame in dialog.settle().frames], clouds)


def test_the_variables_of_a_container_are_offered_one_by_one(dialog, tmp_path):
    file = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(tmp_path / "sea.nc"))
    root, cube = file.GetRootGroup(), crop(*SMALL)[:2].astype(np.float32)
    axes = [root.CreateDimension(name, None, None, length) for name, length in zip("yx", SMALL)]
    for name, image in zip(("heat", "salt"), cube):
        root.CreateMDArray(name, axes, gdal.ExtendedDataType.Create(gdal.GDT_Float32)).WriteArray(image)
    del file, root, axes
    dialog.settings.subject.open_scene([str(tmp_path / "sea.nc")])
    dialog.settle()
    box = dialog.settings.subject.box
    assert [each.label for each in box.choices[1:]] == ["heat in sea.nc", "salt in sea.nc"]
    choose(box, "salt")
    assert dialog.settle().frames[0].before.max() == cube[1].max()


def test_a_scene_named_after_its_mask_band_is_a_cloudy_scene(dialog, tmp_path):
    add(write(tmp_path / "scene-with-fmask.tif", np.concatenate([crop(*SMALL)[:1], fmask()])))
    assert np.array_equal(marked(dialog), fmask()[0] >= 2)
    assert dialog.settings.task.currentText() == "Remove clouds (suggested)"


def test_a_trial_keeps_every_result_and_its_table_is_that_of_evaluate(dialog, small):
    page = dialog.take(add(small), "Trial")
    trial, table = page.trial, page.trial.table
    table.tick(["regression", "linear"])
    page.method_settings.widgets["window"].setValue(3)
    dialog.settle()
    assert dialog.viewer.bands.shown == [5]
    assert not dialog.runner.run_button.isEnabled()
    for method in ("linear", "regression"):
        click(table.viewport(), table.visualItemRect(table.rows[method]).center())
        assert not dialog.busy
        frame = dialog.previewer.preview.frames[0]
        error = np.sqrt(np.mean((frame.after - crop(*SMALL))[frame.marked] ** 2))
        assert f"True error in band 6: ±{error:.3g} " in dialog.said()
        assert float(table.rows[method].text(2)) == pytest.approx(error, rel=1e-3)
    choose(dialog.viewer.view, "Truth")
    assert [side.title for side in dialog.viewer.picture.sides] == ["Truth", "After"]
    click(trial.copy_button)
    best = next(csv.DictReader(QgsApplication.clipboard().text().splitlines(), delimiter="\t"))
    report = scanmend.evaluate(small, damage="dead-detectors", methods="regression", window=3)
    assert (best["settings"], float(best["rmse"])) == ("window 3", pytest.approx(report["rmse"], rel=1e-5))

    table.tick([])
    dialog.settle()
    assert dialog.said().startswith("No method is ticked")
    assert not trial.figure_button.isEnabled()

    table.tick(["auto", "linear"])
    choose(trial.damage, "Hot pixels")
    frame = dialog.settle().frames[0]
    assert not frame.marked.any()  # it is for restore to find
    assert np.abs(frame.after - frame.truth).sum() < np.abs(frame.before - frame.truth).sum()
    assert table.rows["linear"].text(2) == "does not apply"


def test_reopening_takes_the_active_layer(dialog, small, clean, qgis_iface):
    first, second = add(small), add(clean, "second")
    for layer in (second, first):
        dialog.close()
        qgis_iface.setActiveLayer(layer)
        dialog.bring_up()
        assert dialog.settings.subject.choice.values == {"input": layer.id()}


def test_a_box_gives_only_numbers_that_its_option_takes(dialog, small):
    page = dialog.take(add(small), "Fill all")
    choose(page.form.widgets["method"], "Tile regression")
    box = page.form.widgets["window"]
    QTest.keyClick(box, Qt.Key.Key_Up)
    assert page.values()["window"] == 7
    type_in(box, 4)
    QTest.keyClick(box, Qt.Key.Key_Return)
    assert page.values()["window"] == 7
    assert not page.references.isVisible()


def test_a_form_takes_every_kind_of_option(qgis_app):
    from scanmend.ui.forms import OptionsForm

    several = Option(Kind.CHOICES, "Several", "", (), choices=("a", "b", "c"), name="several")
    form = OptionsForm([several, Option(Kind.EXTENT, "Where", "", name="where")])
    assert form.values() == {}
    form.widgets["several"].setCheckedItems(["A", "C"])
    type_in(form.widgets["where"], "1,2,3,4")
    assert several.parse(form.values()["several"]) == ("a", "c")
    assert form.values()["where"] == "1,2,3,4"


def test_a_preview_is_no_task_for_qgis_to_announce(dialog, small):
    tasks = []
    QgsApplication.taskManager().taskAdded.connect(tasks.append)
    dialog.interpolate(add(small))
    assert dialog.settle().report
    QgsApplication.taskManager().taskAdded.disconnect(tasks.append)
    assert not tasks


def test_what_cannot_be_read_is_said_in_plain_text(dialog, tmp_path):
    tiles = QgsRasterLayer(f"type=xyz&url=file://{tmp_path}/{{z}}/{{x}}/{{y}}.png", "<i>tiles", "wms")
    dialog.take(QgsProject.instance().addMapLayer(tiles))
    dialog.settle()
    assert "<i>tiles is a web or virtual layer" in dialog.said()
    (tmp_path / "notes.txt").write_text("no raster")
    dialog.settings.subject.open_scene([str(tmp_path / "notes.txt")])
    assert dialog.settle() is None
    assert dialog.said().startswith("notes.txt is not a raster")


def test_it_remembers_its_size(dialog, qgis_iface):
    dialog.resize(dialog.width(), 560)
    dialog.close()
    assert type(dialog)(qgis_iface).height() == 560


def test_an_elevation_model_is_shaded_and_has_voids_not_clouds(dialog, tmp_path):
    heights = terrain()[:, :128, :128].copy()
    heights[:, 40:70, 50:90] = -9999
    add(write(tmp_path / "tile 7.tif", heights, -9999))
    dialog.settle()
    preview = dialog.settle()
    assert dialog.settings.task.currentText() == "Fill voids in the terrain (suggested)"
    assert dialog.viewer.bands.choice.currentText() == "Hillshade"
    assert preview.report["repaired"] == 30 * 40
    assert "cloud" not in dialog.said().lower()
    shade = [dialog.viewer.result_image.pixelColor(column, 20).red() for column in range(1, 127)]
    rising = heights[0, 20, 2:] - heights[0, 20, :-2] + heights[0, 21, 1:-1] - heights[0, 19, 1:-1]
    assert np.corrcoef(shade, rising)[0, 1] > 0.9
