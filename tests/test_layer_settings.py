"""What a QGIS layer says of its file overrides the file, and polygons that miss the raster are not passed over."""

import zipfile

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal, ogr, osr

import scanmend
from scanmend import ScanMendError
from scanmend.operations import Source


def crs(code):
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(code)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def layer(path, **settings):
    source = Source(path)
    vars(source).update(settings)
    return source


def box(path, code=4326, declared=True, left=20):
    """Rows 10 to 14 and ten columns of the test grid."""
    x, y = 400000 + 30 * left, 5000000 - 300
    shape = ogr.CreateGeometryFromWkt(f"POLYGON(({x} {y},{x + 300} {y},{x + 300} {y - 150},{x} {y - 150},{x} {y}))")
    shape.Transform(osr.CoordinateTransformation(crs(32633), crs(code)))
    dataset = gdal.GetDriverByName("GPKG").Create(str(path), 0, 0, 0, 0)
    polygons = dataset.CreateLayer("box", crs(code) if declared else None, ogr.wkbPolygon)
    feature = ogr.Feature(polygons.GetLayerDefn())
    feature.SetGeometry(shape)
    polygons.CreateFeature(feature)
    return str(path)


@pytest.mark.parametrize("declared", ["", crs(32634).ExportToWkt()], ids=["none", "wrong"])
def test_a_rasters_crs_places_the_polygons_and_reaches_the_output(tmp_path, truth, out, declared):
    path = write(tmp_path / "in.tif", truth[:1], adjust=lambda dataset: dataset.SetProjection(declared))
    report = scanmend.repair(
        layer(path, crs=crs(32633).ExportToWkt()), out, method="linear", mask=box(tmp_path / "a.gpkg")
    )
    assert (report["repaired"], report["warnings"]) == (50, [])
    assert gdal.Open(out).GetSpatialRef().IsSame(crs(32633))


def test_a_polygon_layers_crs_counts(tmp_path, clean, out):
    path = box(tmp_path / "a.gpkg", declared=False)
    with pytest.raises(ScanMendError, match=r"a\.gpkg has no CRS"):
        scanmend.repair(clean, out, method="linear", mask=path)
    assert scanmend.repair(clean, out, method="linear", mask=layer(path, crs=crs(4326).ExportToWkt()))["found"] == 300


def test_polygons_that_miss_the_raster_are_reported(tmp_path, clean, truth, out):
    report = scanmend.repair(clean, out, method="linear", mask=box(tmp_path / "far.gpkg", left=900))
    assert "covers no pixel" in report["warnings"][0]
    bare = write(tmp_path / "bare.tif", truth, adjust=lambda dataset: dataset.SetProjection(""))
    with pytest.raises(ScanMendError, match=r"bare\.tif has no CRS"):
        scanmend.repair(bare, out, mask=box(tmp_path / "near.gpkg"))


def test_the_files_nodata_can_be_unticked_band_by_band(tmp_path, truth, out):
    truth[:, 20] = 0
    source = layer(write(tmp_path / "in.tif", truth[:2], 0), use_nodata=[False, True])
    assert [band["repaired"] for band in scanmend.repair(source, out, method="linear")["bands"]] == [0, 176]
    assert np.array_equal(read(out)[0], truth[0])
    dataset = gdal.Open(out)
    assert [dataset.GetRasterBand(number).GetNoDataValue() for number in (1, 2)] == [None, 0]


@pytest.mark.parametrize("form", ["{}\\a\\in.tif", "\\vsizip\\{}\\a\\in.tif", "/vsizip/{}\\a/in.tif"])
def test_an_archive_path_with_backslashes(tmp_path, out, form):
    cube = imagery.crop(30, 40)
    with zipfile.ZipFile(tmp_path / "scenes.zip", "w") as archive:
        archive.write(write(tmp_path / "in.tif", cube), "a/in.tif")
    scanmend.repair(form.format(tmp_path / "scenes.zip"), out, method="linear")
    assert np.array_equal(read(out), cube)
