"""Files as users have them: what goes in comes out with everything kept, or is refused with the cause."""

import gzip
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal, osr

import scanmend
from scanmend import ScanMendError

RPC = {
    **{f"{name}_OFF": "10" for name in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")},
    **{f"{name}_SCALE": "2" for name in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")},
    **{f"{name}_{part}_COEFF": " ".join(["1"] * 20) for name in ("LINE", "SAMP") for part in ("NUM", "DEN")},
}


@pytest.fixture
def small():
    """Three bands whose row 20 is 0."""
    cube = imagery.crop(40, 50)[:3]
    cube[:, 20] = 0
    return cube


def repair(source, out, **options):
    return scanmend.repair(source, out, method="linear", **options)


def assert_mended(out, cube, row=20):
    result = read(out)[: len(cube)]
    assert result.dtype == cube.dtype
    assert np.array_equal(np.delete(result, row, 1), np.delete(cube, row, 1))
    np.testing.assert_allclose(result[:, row], (cube[:, row - 1] / 2 + cube[:, row + 1] / 2), atol=0.51)


def described(path):
    info = gdal.Info(str(path), format="json", allMetadata=True)
    for key in ("description", "files", "stac"):
        info.pop(key, None)
    for band in info["bands"]:
        del band["block"]
    for domain in ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS"):
        info["metadata"].pop(domain, None)
    info["metadata"][""].pop("SCANMEND_HISTORY", None)
    return info


@pytest.mark.parametrize("placement", ["rotated", "gcps", "rpcs", "none"])
def test_everything_about_the_raster_is_kept(tmp_path, small, out, placement):
    def describe(dataset):
        dataset.SetMetadata({"SENSOR": "<ours> & é"})
        dataset.SetMetadata({"CLOUDCOVER": "3"}, "IMAGERY")
        for number, colour in enumerate((gdal.GCI_BlueBand, gdal.GCI_GreenBand, gdal.GCI_RedBand), 1):
            band = dataset.GetRasterBand(number)
            band.SetDescription(f"Band <{number}> é")
            band.SetScale(1e-4 * number)
            band.SetOffset(-0.1)
            band.SetUnitType("reflectance")
            band.SetColorInterpretation(colour)
            band.SetMetadata({"WAVELENGTH": str(number)})
        if placement == "gcps":
            dataset.SetGCPs(
                [gdal.GCP(x, y, 5, 10 * x, 10 * y) for x, y in ((0, 0), (1, 0), (0, 2))], osr.SRS_WKT_WGS84_LAT_LONG
            )
        if placement == "rpcs":
            dataset.SetMetadata(RPC, "RPC")

    transform = (400000, 28, 5, 5000000, 5, -28) if placement == "rotated" else None
    source = write(tmp_path / "scène d'été 1.tif", small, 0, transform=transform, adjust=describe)
    before = described(source)
    gdal.Info(source, stats=True)
    repair(source, out)
    assert described(out) == before
    assert_mended(out, small)
    structure = gdal.Open(out).GetMetadata("IMAGE_STRUCTURE")
    assert structure["COMPRESSION"] == "DEFLATE"
    assert gdal.Info(out, format="json")["bands"][0]["block"] == [256, 256]


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "uint16", "int16", "uint32", "int32", "int64", "uint64", "float32", "float64"]
)
def test_every_real_data_type(tmp_path, small, out, dtype):
    cube = (small // 300 - 40 * dtype.startswith("i") * (small > 0)).astype(dtype)
    cube[:, 20] = 100
    options = ["PIXELTYPE=SIGNEDBYTE"] * (dtype == "int8" and not hasattr(gdal, "GDT_Int8"))
    repair(write(tmp_path / "in.tif", cube, 100, options=options), out)
    assert_mended(out, cube)


def test_an_extreme_float_nodata_and_a_different_nodata_in_each_band(tmp_path, small, out):
    cube = small.astype(np.float32)
    cube[0, 20], cube[1, 20], cube[2, 20] = np.finfo(np.float32).min, -1, np.nan
    values = (float(cube[0, 20, 0]), -1, np.nan)
    dataset = gdal.Translate(str(tmp_path / "in.vrt"), write(tmp_path / "in.tif", cube))
    for number, value in enumerate(values, 1):
        dataset.GetRasterBand(number).SetNoDataValue(value)
    del dataset
    repair(tmp_path / "in.vrt", out)
    assert_mended(out, cube)
    dataset = gdal.Open(out)
    np.testing.assert_allclose(
        [dataset.GetRasterBand(number).GetNoDataValue() for number in (1, 2, 3)], values, rtol=1e-6
    )


@pytest.mark.parametrize("kind", ["alpha", "mask"])
def test_alpha_and_mask_bands_mark_the_damage_and_are_updated(tmp_path, small, out, kind):
    cube, opacity = (small // 100).astype(np.uint8), np.full((40, 50), 255, np.uint8)
    opacity[20] = opacity[:4, :4] = 0
    opacity[30, 30] = 128 if kind == "alpha" else 255

    def mark(dataset):
        if kind == "alpha":
            dataset.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
        else:
            dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
            dataset.GetRasterBand(1).GetMaskBand().WriteArray(opacity)

    repair(
        write(tmp_path / "in.tif", np.concatenate([cube, opacity[None]]) if kind == "alpha" else cube, adjust=mark), out
    )
    assert_mended(out, cube)
    opacity[20], dataset = 255, gdal.Open(out)
    assert np.array_equal(dataset.GetRasterBand(1).GetMaskBand().ReadAsArray(), opacity)
    assert dataset.GetFileList() == [out]


@pytest.mark.parametrize(
    ("driver", "extension"),
    [("ENVI", "dat"), ("HFA", "img"), ("FITS", "fits"), ("JP2OpenJPEG", "jp2"), ("netCDF", "nc")],
)
def test_other_formats_are_read_and_written_exactly(tmp_path, small, out, driver, extension):
    cube = small.astype(np.int16)
    options = ["REVERSIBLE=YES", "QUALITY=100"] * (extension == "jp2")
    repair(
        write(tmp_path / f"in.{extension}", cube, driver=driver, options=options),
        tmp_path / f"mid.{extension}",
        rows=20,
    )
    assert repair(tmp_path / f"mid.{extension}", out)["found"] == 0
    assert_mended(out, cube)
    assert not list(tmp_path.glob(".*"))


def test_paths_inside_archives(tmp_path, small, out):
    with zipfile.ZipFile(tmp_path / "my scenes.zip", "w") as archive:
        archive.write(write(tmp_path / "in.tif", small, 0), "a/in.tif")
        archive.writestr("notes.txt", "")
    for source in (f"{tmp_path}/my scenes.zip/a/in.tif", f"/vsizip/{tmp_path}/my scenes.zip/a/in.tif"):
        repair(source, out)
        assert_mended(out, small)
    with pytest.raises(ScanMendError, match=r"name one file in it .*a/in\.tif"):
        repair(tmp_path / "my scenes.zip", out)


@pytest.fixture
def swath(tmp_path, small):
    """A netCDF-4 file, which is HDF5 too, with two packed variables and their coordinate arrays."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(tmp_path / "swath.nc"))
    root = dataset.GetRootGroup()
    dimensions = [root.CreateDimension(name, None, None, size) for name, size in (("nj", 40), ("ni", 50))]
    for name, values in zip(("lat", "lon"), np.mgrid[:40, :50] / 100):
        array = root.CreateMDArray(name, dimensions, gdal.ExtendedDataType.Create(gdal.GDT_Float64))
        array.SetUnit("degrees_north" if name == "lat" else "degrees_east")
        array.Write(values)
    for name, values in zip(("sst", "wind"), small.astype(np.int16)):
        array = root.CreateMDArray(name, dimensions, gdal.ExtendedDataType.Create(gdal.GDT_Int16))
        array.SetNoDataValueDouble(0)
        array.SetScale(0.005)
        array.CreateAttribute("coordinates", [], gdal.ExtendedDataType.CreateString()).Write("lon lat")
        array.Write(values)
    return tmp_path / "swath.nc"


def test_a_container_lists_its_subdatasets_and_keeps_geolocation(swath, small, out, monkeypatch):
    with pytest.raises(ScanMendError, match=r"subdataset option .*sst, wind"):
        repair(swath, out)
    with pytest.raises(ScanMendError, match="no subdataset 'rain'"):
        repair(swath, out, subdataset="rain")
    repair(f'HDF5:"{swath}"://wind', out, nodata=0)
    assert_mended(out, small[1:2].astype(np.int16))
    monkeypatch.chdir(swath.parent)
    assert repair("swath.nc", out, subdataset="sst,wind")["repaired"] == 100
    dataset = gdal.Open(out)
    assert (dataset.GetRasterBand(2).GetDescription(), dataset.GetRasterBand(2).GetScale()) == ("wind", 0.005)
    assert dataset.GetMetadata("GEOLOCATION")["X_DATASET"] == f'NETCDF:"{swath}":lon'
    with pytest.raises(ScanMendError, match="never overwritten"):
        repair(f'NETCDF:"{swath}":sst', swath)


def test_a_list_of_single_band_files(tmp_path, small, out):
    files = [write(tmp_path / f"B{index}.tif", band[None], 0) for index, band in enumerate(small)]
    assert [band["name"] for band in repair(files, out)["bands"]] == ["B0", "B1", "B2"]
    assert_mended(out, small)
    with pytest.raises(ScanMendError, match=r"pan\.tif .* is not on the grid"):
        repair([*files, write(tmp_path / "pan.tif", imagery.crop(80, 100)[:1])], out)


@pytest.fixture(params=["new", "old"])
def landsat(tmp_path, small, request):
    """Three bands with undeclared fill, a panchromatic one, and a gap mask that also marks row 30 of the first."""
    folder, lines = tmp_path / "scene", ["GROUP = L1_METADATA_FILE", '  SENSOR_ID = "ETM"', "  SUN_ELEVATION = 30.0"]
    (folder / "gap_mask").mkdir(parents=True)
    for number, band in zip((1, 2, 3, 8), (*small, imagery.crop(80, 100)[0])):
        name = f"LE7_B{number}.TIF" if request.param == "new" else f"L71_B{number}0.TIF"
        write(folder / name, band[None])
        lines.append(
            f'  FILE_NAME_BAND_{number} = "{name}"'
            if request.param == "new"
            else f'  BAND{number}_FILE_NAME = "{name}"'
        )
        if number == 1:
            gaps = (band != 0).astype(np.uint8)[None]
            gaps[0, 30] = 0
            packed = gzip.compress(Path(write(tmp_path / "gaps.tif", gaps)).read_bytes())
            (folder / "gap_mask" / f"{name.replace('_B', '_GM_B')}.gz").write_bytes(packed)
    lines += ["  REFLECTANCE_MULT_BAND_1 = 2.0E-05", "  REFLECTANCE_ADD_BAND_1 = -0.1", "END"]
    (folder / "LE7_MTL.txt").write_text("\n".join(lines) + "\0" * 500 * (request.param == "old"))
    for name, mode in (("scene.tar", "w"), ("scene.tar.gz", "w:gz")):
        with tarfile.open(tmp_path / name, mode) as archive:
            for path in folder.iterdir():
                archive.add(path, path.name)
    return folder


@pytest.mark.parametrize("name", ["scene/LE7_MTL.txt", "scene", "scene.tar", "scene.tar.gz"])
def test_a_landsat_scene(landsat, small, out, name):
    report = repair(landsat.parent / name, out)
    assert [(band["name"], band["repaired"]) for band in report["bands"]] == [("B1", 100), ("B2", 50), ("B3", 50)]
    assert report["warnings"] == [
        "Landsat band 8 was left out: it has another resolution; process that file by itself."
    ]
    dataset = gdal.Open(out)
    assert np.array_equal(read(out)[1:, :20], small[1:, :20])
    assert (dataset.GetRasterBand(1).GetScale(), dataset.GetRasterBand(1).GetNoDataValue()) == (2e-5, 0)
    assert dataset.GetMetadataItem("SUN_ELEVATION") == "30.0"


def test_unusable_rasters_are_refused_with_the_cause(tmp_path, small, out):
    def cut(path):
        Path(path).write_bytes(Path(path).read_bytes()[:5000])
        return path

    def virtual(name, width, bands):
        (tmp_path / name).write_text(
            f'<VRTDataset rasterXSize="{width}" rasterYSize="9">{"<VRTRasterBand/>" * bands}</VRTDataset>'
        )
        return tmp_path / name

    (tmp_path / "empty.tif").touch()
    (tmp_path / "notes.tif").write_text("no image")
    for cause, source in (
        ("complex numbers", write(tmp_path / "complex.tif", small.astype(np.complex64))),
        ("cut short", cut(write(tmp_path / "cut.tif", small))),
        ("cut short", cut(write(tmp_path / "cut.dat", small, driver="ENVI"))),
        ("no good pixel", write(tmp_path / "blank.tif", 0 * small, 0)),
        ("is empty", tmp_path / "empty.tif"),
        ("not a raster", tmp_path / "notes.tif"),
        ("does not exist", tmp_path / "none.tif"),
        ("200,000 a side", virtual("wide.vrt", 200_001, 1)),
        ("limit is 2,000", virtual("deep.vrt", 9, 2001)),
    ):
        with pytest.raises(ScanMendError, match=cause):
            scanmend.repair(source, out)
    source = write(tmp_path / "float.tif", small.astype(np.float32), 0)
    for cause, target in (
        ("lossless format", "out.jpg"),
        ("does not exist", "none/out.tif"),
        (r"try a \.tif", "out.png"),
        ("is a folder", "."),
    ):
        with pytest.raises(ScanMendError, match=cause):
            repair(source, tmp_path / target)
    assert not [*tmp_path.glob("out*"), *tmp_path.glob(".*")]


def test_a_gdal_without_hdf4_is_named(tmp_path, out, linked):
    (tmp_path / "granule.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    command = [sys.executable, "-m", "scanmend", "restore", tmp_path / "granule.hdf", out]
    done = subprocess.run(command, env={**linked, "GDAL_SKIP": "HDF4 HDF4Image"}, capture_output=True, text=True)
    assert "this GDAL was built without HDF4" in done.stderr


def test_an_envi_header_survives_two_runs(tmp_path, small):
    small.astype("<u2").tofile(tmp_path / "in.bsq")
    kept = ["wavelength = {480, 560, 660}", "wavelength units = Nanometers", "fwhm = {9, 9, 8}", "bbl = {1, 1, 0}"]
    kept += ["reflectance scale factor = 10000", "band names = {Blau, Grün, Rot}"]
    layout = "ENVI\nsamples = 50\nlines = 40\nbands = 3\ndata type = 12\ninterleave = bsq\ndata ignore value = 0\n"
    (tmp_path / "in.hdr").write_bytes((layout + "\n".join(kept) + "\n").encode("cp1252"))
    repair(tmp_path / "in.bsq", tmp_path / "mid.bil")
    report = repair(tmp_path / "mid.bil", tmp_path / "end.bsq")
    header = (tmp_path / "end.hdr").read_text(encoding="utf-8")
    assert set(kept) <= set(header.splitlines())
    assert "partial" not in header
    assert report["bands"][1]["name"].startswith("Grün")
    assert_mended(tmp_path / "end.bsq", small)


@pytest.mark.parametrize("transform", [None, imagery.TRANSFORM, (400000, 28, 5, 5000000, 5, -28)])
def test_netcdf_is_one_layer_in_its_place(tmp_path, small, transform):
    repair(write(tmp_path / "in.tif", small, 0, transform=transform), tmp_path / "out.nc")
    assert_mended(tmp_path / "out.nc", small)
    dataset = gdal.Open(str(tmp_path / "out.nc"))
    assert dataset.GetGeoTransform(can_return_null=True) == transform
    assert dataset.GetRasterBand(3).GetNoDataValue() == 0
    assert not transform or dataset.GetSpatialRef().GetAuthorityCode(None) == "32633"


def test_a_swath_keeps_its_coordinates_as_netcdf(tmp_path, swath, out):
    repair(swath, out, subdataset="sst", extent="pixels:5,10,45,30")
    repair(swath, tmp_path / "part.nc", subdataset="sst", extent="pixels:5,10,45,30")
    assert np.array_equal(read(f'NETCDF:"{tmp_path}/part.nc":sst'), read(out))
    assert np.array_equal(read(f'NETCDF:"{tmp_path}/part.nc":lat'), read(f'NETCDF:"{swath}":lat')[:, 10:30, 5:45])
    assert repair(tmp_path / "part.nc", out)["found"] == 0


def test_a_files_only_variable_may_be_named(tmp_path, small, out):
    source = write(tmp_path / "in.nc", small[:1], 0, "netCDF")
    assert repair(source, out, subdataset="Band1")["repaired"] == 50
    with pytest.raises(ScanMendError, match="only one is Band1"):
        repair(source, out, subdataset="wind")


def test_bands_of_different_scales_keep_them_as_netcdf(tmp_path, small):
    source = write(tmp_path / "in.tif", small, 0, adjust=lambda dataset: dataset.GetRasterBand(2).SetScale(0.5))
    repair(source, tmp_path / "out.nc")
    variables = [gdal.Open(name) for name, _ in gdal.Open(str(tmp_path / "out.nc")).GetSubDatasets()]
    assert [each.GetRasterBand(1).GetScale() or 1 for each in variables] == [1, 0.5, 1]


def test_float_fits_keeps_its_nodata(tmp_path, small):
    repair(write(tmp_path / "in.tif", small.astype(np.float32), -9999), tmp_path / "out.fits")
    dataset = gdal.Open(str(tmp_path / "out.fits"))
    assert dataset.GetRasterBand(3).GetNoDataValue() == -9999


def test_a_palette_and_its_category_names_are_kept(tmp_path, out):
    def palette(dataset):
        table, band = gdal.ColorTable(), dataset.GetRasterBand(1)
        table.SetColorEntry(1, (10, 200, 30, 255))
        band.SetColorTable(table)
        band.SetColorInterpretation(gdal.GCI_PaletteIndex)
        band.SetCategoryNames(["none", "forêt <old>"])

    source = write(tmp_path / "in.tif", np.ones((1, 9, 9), np.uint8), 0, adjust=palette)
    (tmp_path / "p.csv").write_text("column,row,x,y\n0,0,0,9\n9,0,9,9\n0,9,0,0\n")
    scanmend.rectify(source, out, points=tmp_path / "p.csv")
    dataset = gdal.Open(out)
    assert dataset.GetRasterBand(1).GetColorTable().GetColorEntry(1) == (10, 200, 30, 255)
    assert dataset.GetRasterBand(1).GetCategoryNames() == ["none", "forêt <old>"]
    with pytest.raises(ScanMendError, match="colour palette"):
        scanmend.rectify(source, out, points=tmp_path / "p.csv", resampling="cubic")
