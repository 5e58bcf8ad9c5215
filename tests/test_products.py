"""Landsat and Sentinel-2 products as they are downloaded, built to the agencies' layouts."""

import shutil

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal

import scanmend
from scanmend import ScanMendError
from scanmend.operations.plumbing.reading.mask_description import describe_clouds

SIZES = {"B02": 10, "B03": 10, "B04": 10, "B08": 10, "B05": 20, "B8A": 20, "B11": 20, "B01": 60}
CLOUD = np.s_[12:24, 18:36]  # in 10 m pixels
OUTLINES = """<eop:Mask><gml:Envelope srsName="urn:ogc:def:crs:EPSG:8.7:32633"/><eop:maskType>OPAQUE</eop:maskType>
<gml:Polygon><gml:exterior><gml:LinearRing><gml:posList srsDimension="2">400180 4999880 400360 4999880 400360 4999760
400180 4999760 400180 4999880</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon></eop:Mask>"""


def image(path, cube, metres):
    path.parent.mkdir(parents=True, exist_ok=True)
    driver, options = ("JP2OpenJPEG", ["REVERSIBLE=YES", "QUALITY=100"]) if path.suffix == ".jp2" else ("GTiff", [])
    step = metres // 10
    write(path, cube[:, ::step, ::step], None, driver, (400000, metres, 0, 5000000, 0, -metres), options=options)


def cloud(inside, outside, bands=1):
    layer = np.full((bands, 48, 60), outside, np.uint8)
    layer[0][CLOUD] = inside
    return layer


def safe(folder, level, baseline):
    root = folder / f"S2B_MSIL{level}_20230501T100000_N{baseline.replace('.', '')}_R122_T33TUL_20230501T120000.SAFE"
    granule = root / "GRANULE" / f"L{level}_T33TUL_A000001_20230501T100000"
    for band, metres in SIZES.items():
        name = f"T33TUL_{band}.jp2" if level == "1C" else f"R{metres}m/T33TUL_{band}_{metres}m.jp2"
        image(granule / "IMG_DATA" / name, imagery.crop(48, 60)[:1], metres)
    image(granule / "IMG_DATA" / "T33TUL_TCI.jp2", cloud(1, 1, 3), 10)
    image(granule / "QI_DATA" / "MSK_DETFOO_B02.jp2", cloud(1, 1), 10)
    if level == "2A":
        image(granule / "IMG_DATA/R20m/T33TUL_SCL_20m.jp2", cloud(9, 4), 20)
    elif baseline >= "04":
        image(granule / "QI_DATA/MSK_CLASSI_B00.jp2", cloud(1, 0, 3), 60)
    else:
        (granule / "QI_DATA/MSK_CLOUDS_B00.gml").write_text(OUTLINES)
    kind, prefix = ("BOA", "BOA_") if level == "2A" else ("RADIO", "")
    offsets = [f'<{kind}_ADD_OFFSET band_id="{index}">-1000</{kind}_ADD_OFFSET>' for index in range(13)]
    (root / f"MTD_MSIL{level}.xml").write_text(
        f"<PRODUCT_START_TIME>2023-05-01T10:00:00Z</PRODUCT_START_TIME><PROCESSING_LEVEL>Level-{level}"
        f"</PROCESSING_LEVEL><PROCESSING_BASELINE>{baseline}</PROCESSING_BASELINE>"
        f'<{prefix}QUANTIFICATION_VALUE unit="none">10000</{prefix}QUANTIFICATION_VALUE>'
        + "".join(offsets if baseline >= "04" else [])
    )
    return root


def names(report):
    return [band["name"] for band in report["bands"]]


def calibration(path):
    dataset = gdal.Open(str(path))
    return dataset.GetRasterBand(1).GetScale(), dataset.GetRasterBand(1).GetOffset() or 0


@pytest.mark.parametrize(("level", "baseline"), [("2A", "05.09"), ("2A", "02.12"), ("1C", "04.00"), ("1C", "02.09")])
def test_a_safe_product_as_folder_zip_and_single_band(tmp_path, out, level, baseline):
    root, changed = safe(tmp_path, level, baseline), tmp_path / "changed.tif"
    archive = shutil.make_archive(str(tmp_path / "download"), "zip", tmp_path, root.name)
    before = sorted(root.rglob("*"))
    for source in (next(root.rglob("T*B04*.jp2")), root, root / f"MTD_MSIL{level}.xml", archive):
        report = scanmend.repair(source, out, method="linear", clouds=True, grow=0, changed=changed)
        assert (read(changed) == cloud(1, 0)).all()
    assert (names(report), report["warnings"]) == (["B02", "B03", "B04", "B08"], [])
    assert calibration(out) == (1e-4, -0.1 if baseline >= "04" else 0)
    assert gdal.Open(out).GetMetadataItem("DATE_ACQUIRED") == "2023-05-01"
    assert [each.share for each in describe_clouds(archive).classes if each.name == "cloud"] == [0.075]
    assert sorted(root.rglob("*")) == before


def test_other_pixel_sizes_and_chosen_bands(tmp_path, out):
    root = safe(tmp_path, "2A", "05.09")
    report = scanmend.repair(root, out, method="linear", subdataset="20m", clouds=True)
    assert (names(report), report["bands"][0]["found"]) == (["B05", "B8A", "B11"], (6 + 4) * (9 + 4))
    assert names(scanmend.repair(root, out, subdataset="B8,B04")) == ["B08", "B04"]
    with pytest.raises(ScanMendError, match=r"10m \(B02,B03,B04,B08\); 20m"):
        scanmend.repair(root, out, subdataset="B04,B11")
    with pytest.raises(ScanMendError, match="already corrected for the atmosphere"):
        scanmend.dehaze(root, out)


@pytest.mark.parametrize(
    ("day", "darkest", "offset"), [("20200219", 1200, 0), ("20230219", 1200, -0.1), ("20230219", 200, 0)]
)
def test_a_folder_of_band_files_with_no_metadata(tmp_path, out, day, darkest, offset):
    folder, cube = tmp_path / f"S2A_33TUL_{day}_0_L2A", imagery.crop(48, 60)[:1]
    for band in ("B04", "B08", "B11"):
        image(folder / f"{band}.tif", cube - cube.min() + darkest, SIZES[band])
    report = scanmend.repair(folder, out)
    assert (names(report), calibration(out)) == (["B04", "B08"], (1e-4, offset))
    assert bool(report["warnings"]) == (darkest > 1000)  # such pixels may have the offset, whatever their date


def landsat(folder, level, cloudy=CLOUD):
    folder.mkdir()
    stem, kind = f"LC08_{level}_190028_20230501_20230509_02_T1", "_SR" * (level == "L2SP")
    lines = [
        f'PROCESSING_LEVEL = "{level}"',
        'SENSOR_ID = "OLI_TIRS"',
        "DATE_ACQUIRED = 2023-05-01",
        "SUN_ELEVATION = 30",
    ]
    flags = np.full((1, 48, 60), 21824, np.uint16)
    flags[0][cloudy] = 22280
    for number, band in zip((2, 3, 4), imagery.crop(48, 60)):
        write(folder / f"{stem}{kind}_B{number}.TIF", np.where(flags == 22280, 30000, band).astype(np.uint16))
        lines += [f'FILE_NAME_BAND_{number} = "{stem}{kind}_B{number}.TIF"']
        lines += [f"REFLECTANCE_MULT_BAND_{number} = 2.0E-05", f"REFLECTANCE_ADD_BAND_{number} = -0.1"]
    lines += [f'FILE_NAME_QUALITY_L1_PIXEL = "{stem}_QA_PIXEL.TIF"']
    lines += [f'FILE_NAME_BAND_8 = "{stem.replace(level, "L1TP")}_B8.TIF"'] * bool(kind)
    write(folder / f"{stem}_QA_PIXEL.TIF", flags)
    (folder / f"{stem}_MTL.txt").write_text(
        "\n".join(["GROUP = LANDSAT_METADATA_FILE", *lines, "END_GROUP = X", "END"])
    )
    (folder / f"._{stem}_MTL.txt").write_bytes(b"\0\5\26\7")
    return folder


def test_landsat_clouds_are_filled_from_a_reference_without_its_own(tmp_path):
    scene, other = landsat(tmp_path / "a", "L2SP"), landsat(tmp_path / "b", "L2SP", np.s_[16:30, 28:50])
    (tmp_path / "results").mkdir()
    out = tmp_path / "results/out.tif"
    report = scanmend.repair(scene, out, clouds=True, reference=other)
    assert (report["repaired"], report["warnings"]) == (3 * 12 * 18, [])
    assert read(out).max() < 1.1 * imagery.crop(48, 60)[:3].max()
    assert list(out.parent.iterdir()) == [out]
    assert [band["colorInterpretation"] for band in gdal.Info(str(out), format="json")["bands"]] == [
        "Blue",
        "Green",
        "Red",
    ]


@pytest.mark.parametrize("operation", [scanmend.normalize_sun, scanmend.dehaze])
def test_one_bands_file_is_corrected_as_in_its_scene_and_level_2_is_not(tmp_path, out, operation):
    scene = landsat(tmp_path / "one", "L1TP")
    operation(scene, tmp_path / "all.tif")
    operation(next(scene.glob("*_B4.TIF")), out)
    assert np.array_equal(read(out)[0], read(tmp_path / "all.tif")[2])
    assert calibration(out) == (2e-5, -0.1)
    surface = landsat(tmp_path / "two", "L2SP")
    for source in (surface, shutil.copy(next(surface.glob("*_B4.TIF")), tmp_path)):
        with pytest.raises(ScanMendError, match="Level 2"):
            operation(source, out)
