import imagery
import numpy as np
import pytest
from imagery import aqua_rows, read, rmse, wedges, write
from osgeo import gdal, osr
from scipy import ndimage

import scanmend
from scanmend import ScanMendError
from scanmend.operations.plumbing.reading.control_points import read_points


@pytest.mark.parametrize("gaps", ["none", "wedges", "detectors"])
def test_coregister_measures_to_a_tenth_of_a_pixel(tmp_path, out, gaps):
    fine = imagery.sentinel()[:, :640, :640].astype(float)

    def coarse(band, down, right):
        """Averaging a finer image gives a true fractional shift, with no interpolation."""
        return fine[band, 40 - down : 600 - down, 40 - right : 600 - right].reshape(140, 4, 140, 4).mean(axis=(1, 3))

    noise = np.random.default_rng(0).normal(size=(140, 140))
    cube = np.array([coarse(4, 0, 0), coarse(5, 5, -14), 9000 - coarse(5, -2, 1), coarse(5, 0, 0), noise], np.float32)
    cube[1:3, {"none": np.zeros(140, bool), "wedges": wedges(140, 140), "detectors": aqua_rows(140)}[gaps]] = np.nan
    report = scanmend.coregister(write(tmp_path / "in.tif", cube, np.nan), out)
    shifts, result = [(band["row_shift"], band["column_shift"]) for band in report["bands"]], read(out)
    np.testing.assert_allclose(shifts[:3], [(1.25, -3.5), (-0.5, 0.25), (0, 0)], atol=0.1)
    assert shifts[3] == (None, None)
    assert "Band 5 shows too little" in report["warnings"][0]
    assert np.array_equal(result[[0, 3, 4]], cube[[0, 3, 4]])
    assert rmse(result[1], cube[3], ~np.isnan(result[1])) < 0.3 * rmse(cube[1], cube[3], ~np.isnan(cube[1]))
    assert np.isnan(result[1]).mean() < np.isnan(cube[1]).mean() + 0.04


def test_dehaze_subtracts_the_foot_of_the_histogram(tmp_path, truth, out):
    truth[:, :30, :30] = 0
    source = write(tmp_path / "in.tif", truth, 0)
    dark = np.array([np.sort(band[band > 0])[int(0.01 * (band > 0).sum())] for band in truth], int)
    report = scanmend.dehaze(source, out, dark_percent=1)
    assert [band["offset"] for band in report["bands"]] == dark.tolist()
    assert np.array_equal(read(out), np.where(truth, np.maximum(truth - dark[:, None, None], 1), 0))
    scanmend.dehaze(source, out, bands="1,2", offsets="100,50")
    assert (truth[:3, 99, 99] - read(out)[:3, 99, 99]).tolist() == [100, 50, 0]
    with pytest.raises(ScanMendError, match="one finite offset for each"):
        scanmend.dehaze(source, out, offsets="1,2")


def test_normalize_sun_scales_the_light_not_the_stored_offset(tmp_path, truth, out):
    def calibrate(dataset):
        dataset.GetRasterBand(1).SetScale(2e-5)
        dataset.GetRasterBand(1).SetOffset(-0.1)

    source = write(tmp_path / "LC8_B2.TIF", truth[:1], adjust=calibrate)
    with pytest.raises(ScanMendError, match="set the elevation option"):
        scanmend.normalize_sun(source, out)
    (tmp_path / "LC8_MTL.txt").write_text("SUN_ELEVATION = 30.0\n")
    assert scanmend.normalize_sun(source, out)["factor"] == pytest.approx(2)
    np.testing.assert_allclose(read(out) * 2e-5 - 0.1, 2 * (truth[:1] * 2e-5 - 0.1), atol=2e-5)
    assert scanmend.normalize_sun(out, tmp_path / "again.tif")["factor"] == 1
    assert "clipped" in scanmend.normalize_sun(source, out, elevation=3)["warnings"][0]


def to_map(column, row, order=1):
    x, y = 500000 + 29 * column + 6 * row, 4000000 + 6 * column - 29 * row
    return x + (order > 1) * 0.01 * row**2, y + (order > 2) * 3e-5 * column**3


GRID = [(column, row) for column in (5, 60, 120, 170) for row in (5, 40, 80, 120, 155)]


def points_file(path, order=1, pixels=GRID, blunder=0):
    rng = np.random.default_rng(0)
    rows = [
        (*pixel, *(to_map(*pixel, order) + rng.normal(0, 1, 2) + (index == 5) * blunder))
        for index, pixel in enumerate(pixels)
    ]
    path.write_text("column,row,x,y\n" + "".join(",".join(f"{each:.2f}" for each in row) + "\n" for row in rows))
    return path


@pytest.mark.parametrize(("order", "resampling"), [(1, "nearest"), (2, "bilinear"), (3, "cubic")])
def test_rectify_puts_every_pixel_in_its_place(tmp_path, out, order, resampling):
    rows, columns = np.mgrid[:160, :176] + 0.5
    source = write(
        tmp_path / "in.tif",
        (np.array(to_map(columns, rows, order)) - [[[500000]], [[4000000]]]).astype(np.float32),
        transform=None,
    )
    report = scanmend.rectify(
        source, out, points=points_file(tmp_path / "p.csv", order), order=order, resampling=resampling, crs="EPSG:32633"
    )
    result, dataset = read(out), gdal.Open(out)
    left, size, _, top, _, _ = dataset.GetGeoTransform()
    rows, columns = np.mgrid[: result.shape[1], : result.shape[2]] + 0.5
    inside = ndimage.binary_erosion(~np.isnan(result[0]), iterations=2)
    assert inside.sum() == pytest.approx(160 * 176, rel=0.1)
    assert rmse(result, [left + size * columns - 500000, top - size * rows - 4000000], (..., inside)) < (
        10 if order == 1 else 2
    )
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == "32633"
    assert not report["warnings"]
    assert report["rms_map"] == pytest.approx(
        np.sqrt(np.mean([each["residual_map"] ** 2 for each in report["points"]]))
    )
    assert 0.5 < report["rms_map"] < 2


def test_rectify_uses_the_rasters_own_points_and_masks_the_corners(tmp_path, truth, out):
    gcps = [gdal.GCP(*to_map(*pixel), 0, *pixel) for pixel in GRID]
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32633)
    source = write(
        tmp_path / "in.tif", truth, transform=None, adjust=lambda dataset: dataset.SetGCPs(gcps, crs.ExportToWkt())
    )
    assert scanmend.rectify(source, out)["rms_pixels"] < 1e-6
    dataset = gdal.Open(out)
    opaque = dataset.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0
    assert opaque.sum() == pytest.approx(160 * 176, rel=0.01)
    assert np.isin(read(out)[0][opaque], truth[0]).all()


def test_rectify_warns_of_doubtful_points(tmp_path, clean, out):
    for warning, options in (
        ("Point 6 is far", {"blunder": 200}),
        ("too few", {"pixels": [GRID[0], GRID[4], GRID[19]]}),
        ("badly spread", {"pixels": [(c / 4, r / 4) for c, r in GRID]}),
    ):
        warnings = scanmend.rectify(clean, out, points=points_file(tmp_path / "p.csv", **options))["warnings"]
        assert len(warnings) == 1
        assert warning in warnings[0]
    for cause, pixels, order in (("at least 10", GRID[:9], 3), ("on a line", GRID[:4], 1)):
        with pytest.raises(ScanMendError, match=cause):
            scanmend.rectify(clean, out, points=points_file(tmp_path / "p.csv", pixels=pixels), order=order)
    with pytest.raises(ScanMendError, match="no control points"):
        scanmend.rectify(clean, out)


@pytest.mark.parametrize("georeferenced", [False, True])
def test_a_georeferencer_file(tmp_path, truth, out, georeferenced):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32634)
    shown = (lambda c, r: (400000 + 30 * c, 5000000 - 30 * r)) if georeferenced else (lambda c, r: (c, -r))
    lines = [",".join(map(str, (*to_map(*pixel), *shown(*pixel), 1, 0, 0, 0))) for pixel in GRID]
    header = [
        f"#CRS: {crs.ExportToWkt(['FORMAT=WKT2'])}".replace("\n", ""),
        "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual",
    ]
    (tmp_path / "in.points").write_text("\n".join([*header, *lines, "1,1,9,-9,0,0,0,0"]))
    source = write(tmp_path / "in.tif", truth, transform=imagery.TRANSFORM if georeferenced else None)
    report = scanmend.rectify(source, out, points=tmp_path / "in.points")
    np.testing.assert_allclose([(each["column"], each["row"]) for each in report["points"]], GRID)
    assert gdal.Open(out).GetSpatialRef().GetAuthorityCode(None) == "32634"


@pytest.mark.parametrize(
    "content",
    [
        b"column,row,x,y\n1.5,2,400123.25,-5\n",
        "\ufeffPoints für März;;;\r\n\r\nColumn;Row;X;Y\r\n1,5;2;400.123,25;-5\r\n;;;\r\n".encode(),
        "sep=\t\nx (m)\ty (m)\tname\tcol\tline\n400123,25\t−5\tÉglise\t1,5\t2\n".encode("utf-16"),
        'name,column,row,easting,northing\rÉglise,"1.5",2,"400,123.25",-5'.encode("cp1252"),
        b'column,row,x,y\n"1,5",2,"400123,25",-5\n',
        b'# surveyed\nname,column,row,x,y\n# the mill\n"old\nmill",1.5,2,400123.25,-5\n',
        b"column  row  x  y\n1.5  2  4.0012325e5  -5\n",
    ],
)
def test_points_read_the_same_however_they_were_saved(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    points = read_points(str(tmp_path / "p.csv"))
    assert (points.pixels.tolist(), points.places.tolist()) == ([[1.5, 2]], [[400123.25, -5]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2,3,4\n", "no row of headings"),
        ("column,row,x,y\n", "no enabled points"),
        ("column,row,x,y\n1,5,2,3,4\n", "Line 2 .* 5 values under 4"),
        ("column,row,x,y\n1,2,3,4\n1,2,n/a,4\n", "Line 3 .* 'n/a'"),
        ("column,row,x,y\n1,2,3,4\n#DIV/0!,2,3,4\n", "Line 3 .* '#DIV/0!'"),
        ("id,column,row,x,y\n1,1,2,3,4\nTotal,1,2,3,4\n", "Line 3 .* a total"),
        ("column;row;x;y\n1;2;400,123;4\n", "decimal or thousands"),
    ],
)
def test_unreadable_points_name_the_line(tmp_path, content, cause):
    (tmp_path / "p.csv").write_text(content)
    with pytest.raises(ScanMendError, match=cause):
        read_points(str(tmp_path / "p.csv"))
