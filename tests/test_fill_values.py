"""Fill values that a file does not declare, and measurements that only look like them."""

import imagery
import numpy as np
import pytest
from scipy import ndimage

from scanmend.core.engine.scene import ArrayScene
from scanmend.core.nodata.fill import likely_fills

LOWEST = float(np.finfo(np.float32).min)


def fills(cube, bad=None):
    return likely_fills(ArrayScene(cube, bad))


def tilted_collar(rows, columns, margin=0):
    row, column = np.ogrid[:rows, :columns]
    down, along = row - rows / 2, column - columns / 2
    return (np.abs(down + 0.2 * along) > 0.38 * rows - margin) | (np.abs(along - 0.2 * down) > 0.38 * columns - margin)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32, np.float64])
def test_sound_imagery_has_none(dtype):
    cube = imagery.crop().astype(float)
    stretched = np.clip((cube - np.quantile(cube, 0.05)) / 30, 0, 255)  # clipped at both ends
    assert fills(stretched.astype(dtype)) == []


def test_every_fill_of_a_mosaic_is_found_commonest_first(truth):
    cube = truth.astype(np.float32)
    cube[:, :100], cube[:, 120:140, :50], cube[:, 150, 3] = -9999, LOWEST, 1e20
    assert fills(cube) == [-9999, LOWEST, float(np.float32(1e20))]
    assert fills(cube, cube == -9999) == [LOWEST, float(np.float32(1e20))]


@pytest.mark.parametrize(
    ("dtype", "value"), [(np.int16, -9999), (np.int16, -32768), (np.float32, -999.9), (np.float64, -1.7e308)]
)
def test_one_absurd_pixel_is_enough(truth, dtype, value):
    cube = (truth // 100).astype(dtype)
    cube[2, 40, 50] = value
    assert fills(cube) == [float(dtype(value))]


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("bands", [1, 6])
def test_a_rim_of_ones_is_fill(truth, declared, bands):
    truth[:, tilted_collar(160, 176, margin=1.5)] = 1
    truth[:, tilted_collar(160, 176)] = 0
    assert fills(truth[:bands], truth[:bands] == 0 if declared else None) == ([1] if declared else [0, 1])


def test_a_large_raster_is_sampled_on_its_rim_too():
    cube = np.tile(imagery.landsat()[:1], (1, 6, 6))
    cube[0][tilted_collar(*cube.shape[1:], margin=2)] = 1
    cube[0][tilted_collar(*cube.shape[1:])] = 0
    scene, pixels = ArrayScene(cube), []
    read = scene.read
    scene.read = lambda window: pixels.append(np.prod(window.shape)) or read(window)
    assert likely_fills(scene) == [0, 1]
    assert sum(pixels) < 0.2 * cube.size


@pytest.mark.parametrize("bands", [[3], [0, 1, 2, 3, 4, 5]])
def test_water_that_is_clipped_to_zero_is_not_fill(truth, bands):
    lakes = np.pad(imagery.clouds((1, 140, 156), share=0.15)[0], 10)
    land = ndimage.gaussian_filter(~lakes * 1.0, 1)
    truth[3:] = np.where(lakes, 0, truth[3:] * land)
    assert fills(truth[bands]) == []


def test_a_dead_line_does_not_make_fill_of_other_bands_real_zeros(truth):
    truth[0, 50] = 0
    assert fills(truth) == [0]
    truth[5] = np.maximum(truth[5] - np.quantile(truth[5], 0.2), 0)
    assert fills(truth) == []


def test_skewed_huge_and_classed_data_have_none(truth):
    standard = (truth - truth.mean()) / truth.std()
    assert fills(np.exp(3 * standard)) == []
    assert fills(truth * 1e16) == []
    assert fills(np.choose(np.digitize(standard, [-1, 0, 1]), [0, 1, 2, 255]).astype(np.uint8)) == []


def test_a_few_saturated_pixels_are_not_fill(truth):
    truth[:, 5:7, 5:7] = 65535
    assert fills(truth) == []
