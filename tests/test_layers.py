"""What the algorithms and the Python functions take from QGIS: layers with their settings, CRSs and extents."""

import json

import numpy as np
import pytest
from imagery import SWIR, read, write
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsReferencedRectangle,
    QgsVectorLayer,
)

import scanmend

pytestmark = pytest.mark.usefixtures("provider", "qgis_new_project")
UTM, DEGREES = QgsCoordinateReferenceSystem("EPSG:32633"), QgsCoordinateReferenceSystem("EPSG:4326")
SQUARE = QgsRectangle(400300, 4999400, 400600, 4999700)  # 10×10 pixels


def in_the_toolbox(source, target, **options):
    import processing

    parameters = {"INPUT": source, "OUTPUT": target, **{name.upper(): value for name, value in options.items()}}
    return json.loads(processing.run("scanmend:repair", {"METHOD": "linear", **parameters})["JSON"])


def in_the_console(source, target, **options):
    return scanmend.repair(source, target, **{"method": "linear", **options})


@pytest.fixture(params=[in_the_toolbox, in_the_console])
def repair(request):
    return request.param


def polygons(*rectangles, crs=UTM):
    """With a decimal field named fid, as QGIS's own tools leave it."""
    layer = QgsVectorLayer(f"Polygon?crs={crs.authid()}&field=fid:double", "area", "memory")
    for rectangle in rectangles:
        feature, shape = QgsFeature(layer.fields()), QgsGeometry.fromRect(rectangle)
        shape.transform(QgsCoordinateTransform(UTM, crs, QgsProject.instance()))
        feature.setGeometry(shape)
        feature.setAttributes([1.5])
        layer.dataProvider().addFeature(feature)
    return QgsProject.instance().addMapLayer(layer)


def test_a_crs_set_in_the_layers_properties(repair, tmp_path, truth, out):
    layer = QgsRasterLayer(write(tmp_path / "wrong.tif", truth, 0, epsg=32610), "scene")
    layer.setCrs(UTM)
    assert repair(layer, out, mask=polygons(SQUARE, crs=DEGREES))["repaired"] == 600
    assert QgsRasterLayer(out).crs() == UTM


def test_a_crs_set_in_the_masks_properties(repair, clean, out):
    mask = polygons(SQUARE)
    wrong = QgsVectorLayer("Polygon?crs=EPSG:32610", "area", "memory")
    wrong.dataProvider().addFeatures([QgsFeature(feature) for feature in mask.getFeatures()])
    wrong.setCrs(UTM)
    assert repair(clean, out, mask=wrong)["repaired"] == 600


def test_nodata_set_in_the_layers_properties(repair, tmp_path, truth, out):
    truth[:2, 50], truth[0, 60] = 0, 7
    layer = QgsRasterLayer(write(tmp_path / "in.tif", truth, 0), "scene")
    layer.dataProvider().setUseSourceNoDataValue(2, False)
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(5, 9)])
    assert [band["repaired"] for band in repair(layer, out)["bands"][:2]] == [2 * 176, 0]
    assert not read(out)[1, 50].any()


def test_selected_features_as_the_mask(repair, clean, truth, out):
    layer = polygons(SQUARE, QgsRectangle(401500, 4998000, 401800, 4998300))
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    with pytest.raises((QgsProcessingException, scanmend.ScanMendError), match="No feature of area is selected"):
        repair(clean, out, mask=selected)
    layer.select(min(feature.id() for feature in layer.getFeatures()))
    assert repair(clean, out, mask=selected)["repaired"] == 600
    assert np.array_equal(read(out)[:, 20:], truth[:, 20:])
    assert repair(clean, out, mask=layer)["repaired"] == 1200


def test_every_form_of_extent(repair, clean, truth, out):
    custom = QgsCoordinateReferenceSystem.fromProj("+proj=tmerc +lon_0=15 +k=0.9996 +x_0=500001 +datum=WGS84")
    for extent in (
        SQUARE,
        QgsReferencedRectangle(SQUARE, UTM),
        QgsReferencedRectangle(SQUARE, custom),
        "400300,400600,4999400,4999700 [EPSG:32633]",
        polygons(SQUARE, crs=DEGREES),
        QgsRasterLayer(write(out + "f", truth[:, :10, :10], transform=(400300, 30, 0, 4999700, 0, -30))),
    ):
        repair(clean, out, extent=extent)
        assert np.array_equal(read(out), truth[:, 10:20, 10:20])


def test_lists_of_layers_in_the_console(damaged, clean, out):
    layers = [QgsRasterLayer(path) for path in (damaged, clean)]
    assert scanmend.repair(layers, out, method="linear")["repaired"] == 112 * 176
    assert scanmend.compare(*layers[::-1])["unfilled"] == 112 * 176
    with pytest.raises(scanmend.ScanMendError, match="cannot be read; repair its data source"):
        scanmend.inspect(QgsRasterLayer("gone.tif", "gone"))


@pytest.mark.parametrize("given", [5, "5", 5.0, "linear", "Linear interpolation"])
def test_a_choice_by_position_name_or_label(damaged, out, given):
    assert in_the_toolbox(damaged, out, method=given)["method"] == "linear"


@pytest.mark.parametrize("given", [99, -1, "regresion"])
def test_a_choice_that_is_none(damaged, out, given):
    with pytest.raises(QgsProcessingException, match=f"Method cannot be {given!r}; give one of auto, regression"):
        in_the_toolbox(damaged, out, method=given)


@pytest.mark.parametrize("given", ["1,3-5", [1, 3, 4, 5], "1;3;4;5"])
def test_bands_as_text_or_as_a_list(clean, out, given):
    report = in_the_toolbox(clean, out, bands=given, rows="50")
    assert [band["band"] for band in report["bands"] if band["repaired"]] == [1, 3, 4, 5]


@pytest.mark.parametrize("given", [DEGREES, "EPSG:4326", "ProjectCrs", DEGREES.toWkt()])
def test_every_form_of_crs(tmp_path, truth, out, given):
    import processing

    QgsProject.instance().setCrs(DEGREES)
    (tmp_path / "points.csv").write_text("column,row,x,y\n0,0,10,51\n176,0,11,51\n0,160,10,50\n")
    source = write(tmp_path / "in.tif", truth[SWIR:], transform=None)
    processing.run(
        "scanmend:rectify", {"INPUT": source, "POINTS": tmp_path / "points.csv", "CRS": given, "OUTPUT": out}
    )
    assert gdal.Open(out).GetSpatialRef().GetAuthorityCode(None) == "4326"
