"""Quality layers, on arrays and as masks of any resolution, extent or CRS."""

import imagery
import numpy as np
import pytest
from imagery import read, write
from osgeo import gdal
from scipy import ndimage

import scanmend
from scanmend import ScanMendError
from scanmend.core.clouds.quality_layers import cloud_mask
from scanmend.operations.plumbing.reading.mask_description import describe_clouds, describe_mask

# Values that real layers hold: clear ones (land, water, snow, not observed), then cloudy ones.
LAYERS = {
    "qa-pixel": ("LC08_QA_PIXEL", [21824, 21952, 30048, 1], [21762, 22280, 23888, 54596]),
    "bqa": ("LC08_BQA", [2720, 2724, 3744, 1], [2800, 2976, 6816]),
    "pixel-qa": ("LC08_pixel_qa", [322, 324, 336, 1], [480, 328, 834]),
    "scl": ("T33_SCL_20m", [4, 5, 6, 11, 2, 7, 0], [3, 8, 9, 10]),
    "fmask": ("LE07_Fmask", [0, 1, 3, 255], [2, 4]),
    "hls": ("HLS.S30.v2.0.Fmask", [64, 96, 80, 192, 255], [66, 68, 72, 194]),
}


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.tif", imagery.crop(60, 80)[:1], 0)


@pytest.fixture
def repaired(tmp_path, source, out):
    def run(path=source, **options):
        run.report = scanmend.repair(path, out, method="linear", changed=tmp_path / "changed.tif", **options)
        return read(tmp_path / "changed.tif").astype(bool)[0]

    return run


@pytest.mark.parametrize("kind", LAYERS)
def test_each_layer_is_known_by_name_by_type_and_as_an_array(tmp_path, repaired, kind):
    name, clear, cloudy = LAYERS[kind]
    layer = np.random.default_rng(0).choice(clear * 3 + cloudy, (1, 60, 80)).astype(np.uint16)
    layer[0, ::2] = clear[0]  # fill amid cloud would count as cloud
    expected = np.isin(layer[0], cloudy)
    assert np.array_equal(cloud_mask(layer[0], kind), expected)
    assert np.array_equal(repaired(mask=write(tmp_path / f"{name}.tif", layer), grow=0), expected)
    assert np.array_equal(repaired(mask=write(tmp_path / "other.tif", layer), mask_type=kind, grow=0), expected)
    assert describe_mask(str(tmp_path / f"{name}.tif")).type == kind


def test_a_real_bqa_from_before_the_collections():
    folder = imagery.DATA / "landsat8/small_full_data_cloudy"
    cloud, cirrus_band = cloud_mask(read(folder / "l8_BQA.tif")[0], "bqa"), read(folder / "l8_B9.tif")[0]
    assert np.array_equal(~cloud, np.isin(read(folder / "l8_BQA.tif")[0], (20480, 20512, 23552)))
    assert np.median(cirrus_band[cloud]) > np.quantile(cirrus_band[~cloud], 0.95)
    shares = {each.name: each.share for each in describe_clouds(str(folder / "l8_B4.tif")).classes if each.bad}
    assert shares == pytest.approx({"cirrus": 0.312, "cloud": 0.149}, abs=0.001)


def test_chosen_bits_and_values_and_growing(tmp_path, repaired):
    layer = np.full((1, 60, 80), 21824, np.uint16)
    layer[0, 10, 10], layer[0, 30, 0], layer[0, 50, 50] = 22280, 30048, 23888  # cloud, snow and shadow
    mask = write(tmp_path / "x_QA_PIXEL.TIF", layer)
    assert np.argwhere(repaired(mask=mask, mask_bits="3,5")).tolist() == [[10, 10], [30, 0]]
    assert np.argwhere(repaired(mask=mask, mask_values=23888)).tolist() == [[50, 50]]
    expected = ndimage.binary_dilation(np.isin(layer[0], (22280, 23888)), np.ones((3, 3)), 3)
    assert np.array_equal(repaired(mask=mask, grow=3, block_size=16), expected)
    assert np.array_equal(cloud_mask(layer[0], "qa-pixel", grow=3), expected)
    for options, cause in (({"mask_type": "scl"}, "not those of Sentinel-2 SCL"), ({"mask_bits": 16}, "0 to 15")):
        with pytest.raises(ScanMendError, match=cause):
            repaired(mask=mask, **options)


def test_a_plain_mask_that_kept_a_quality_layers_name_keeps_its_meaning(tmp_path, repaired):
    mask = imagery.clouds((1, 60, 80)).astype(np.uint8)
    assert np.array_equal(repaired(mask=write(tmp_path / "clouds_fmask.tif", mask)), mask[0])
    assert "plain mask" in repaired.report["warnings"][0]
    assert not repaired(mask=write(tmp_path / "in_Fmask.tif", mask)).any()  # named for the scene, so 1 is water
    assert "land and water" in repaired.report["warnings"][0]
    assert not repaired(mask=write(tmp_path / "clear_fmask.tif", 0 * mask)).any()
    assert not repaired.report["warnings"]


def test_masks_on_other_grids(tmp_path, repaired):
    cloud = imagery.clouds((1, 60, 80), share=0.1).astype(np.uint8)
    x, _, _, y, _, _ = imagery.TRANSFORM
    coarse = write(tmp_path / "coarse.tif", cloud[:, :30, :40], transform=(x, 60, 0, y, 0, -60))
    assert np.array_equal(repaired(mask=coarse), cloud[0, :30, :40].repeat(2, 0).repeat(2, 1))
    specks = np.zeros((1, 180, 240), np.uint8)
    specks[0, 30, 32] = specks[0, 92, 90] = 1  # neither is at a pixel's centre
    fine = write(tmp_path / "fine.tif", specks, transform=(x, 10, 0, y, 0, -10))
    assert np.argwhere(repaired(mask=fine)).tolist() == [[10, 10], [30, 30]]
    part = write(tmp_path / "part.tif", cloud[:, 20:, 40:], transform=(x + 1200, 30, 0, y - 600, 0, -30))
    assert np.array_equal(repaired(mask=part), np.pad(cloud[0, 20:, 40:], ((20, 0), (40, 0))))
    assert "covers only 33%" in repaired.report["warnings"][0]
    gdal.Warp(
        str(tmp_path / "degrees.tif"), write(tmp_path / "own.tif", cloud), dstSRS="EPSG:4326", width=100, height=60
    )
    assert (repaired(mask=tmp_path / "degrees.tif") == cloud[0]).mean() > 0.985


def test_a_band_of_the_raster_is_its_quality_layer(tmp_path, repaired, out):
    classes = np.where(imagery.clouds((1, 60, 80)), 9, 4).astype(np.uint16)
    cube = np.concatenate([imagery.crop(60, 80)[:1], classes])
    path = write(tmp_path / "export.tif", cube, adjust=lambda dataset: dataset.GetRasterBand(2).SetDescription("SCL"))
    assert np.array_equal(repaired(path, clouds=True, grow=0), classes[0] == 9)
    assert np.array_equal(read(out)[1], classes[0])
    with pytest.raises(ScanMendError, match="no quality layer"):
        repaired(clouds=True)


def test_drawn_polygons_add_to_a_mask_and_take_from_it(tmp_path, repaired):
    def square(name, left, top):
        ring = [(left + across, -top - down) for across, down in ((0, 0), (5, 0), (5, 5), (0, 5), (0, 0))]
        (tmp_path / name).write_text('id,WKT\n1,"POLYGON((' + ",".join(f"{x} {y}" for x, y in ring) + '))"\n')
        return tmp_path / name

    mask = np.zeros((1, 60, 80), np.uint8)
    mask[0, 10:20, 10:20] = 1
    changed = repaired(
        write(tmp_path / "unplaced.tif", imagery.crop(60, 80)[:1], transform=None),
        mask=write(tmp_path / "mask.tif", mask, transform=None),
        mark=square("mark.csv", 40, 30),
        unmark=square("unmark.csv", 10, 10),
    )
    mask[0, 10:15, 10:15], mask[0, 30:35, 40:45] = 0, 1
    assert np.array_equal(changed, mask[0])


@pytest.mark.parametrize(("kind", "fill"), [("qa-pixel", 1), ("scl", 0), ("fmask", 255)])
def test_a_cloud_goes_on_where_its_layer_is_fill_and_a_band_is_not(tmp_path, repaired, kind, fill):
    name, clear, cloudy = LAYERS[kind]
    layer, expected = np.full((1, 60, 80), clear[0], np.uint16), np.zeros((60, 80), bool)
    layer[0, 20:40, 10:40] = cloudy[0]
    layer[0, :, 30:32] = fill  # the fringe of a gap
    expected[20:40, 10:40] = True
    expected[[20, 39], 30:32] = False  # clear ground is as near
    assert np.array_equal(repaired(mask=write(tmp_path / f"{name}.tif", layer, fill), grow=0), expected)
