"""The collar of any convex footprint, however thin, against the damage that an edge cuts off."""

import imagery
import numpy as np
import pytest

import scanmend
from scanmend.core.engine.jobs import Job
from scanmend.core.engine.windows import Window
from scanmend.core.nodata.collar import Collar


def collar_of(empty):
    return Collar(lambda window: empty[window.index], empty.shape, Job()).mask(Window.whole(empty.shape), empty)


def test_thin_corners_are_not_filled(tmp_path, truth, out):
    rows, columns = np.mgrid[:160, :176]
    truth[:, (columns + rows // 3 < 60) | (rows + columns // 5 > 180)] = 0
    scanmend.repair(imagery.write(tmp_path / "in.tif", truth, 0), out, method="linear")
    assert np.array_equal(imagery.read(out), truth)


@pytest.mark.parametrize("seed", range(30))
def test_all_that_lies_outside_a_convex_footprint_is_collar(seed):
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(rng.integers(40, 300, 2))
    outside = np.zeros(rows.shape, bool)
    for angle in rng.uniform(0, 2 * np.pi, rng.integers(1, 5)):
        depth = rows * np.cos(angle) + columns * np.sin(angle)
        outside |= depth < depth.min() + rng.uniform(3, 20)
    assert np.array_equal(collar_of(outside), outside)
    speckle = rng.random(rows.shape) < 0.06
    assert collar_of(outside | speckle)[outside].all()


@pytest.mark.parametrize("turn", [np.asarray, np.transpose, np.flip])
@pytest.mark.parametrize(("start", "slope"), [(0.2, 0.01), (0.5, 0.003), (-1, 0.02), (3.5, 0.004)])
def test_a_sliver_along_an_edge_is_collar(turn, start, slope):
    rows, columns = np.mgrid[:150, :220]
    sliver = turn(rows < start + slope * columns)
    assert np.array_equal(collar_of(sliver), sliver)


@pytest.mark.parametrize("slope", [0.16, -0.2, 0.03])
def test_gaps_are_never_collar_wherever_the_corners_cut_them(slope):
    gaps = imagery.wedges(200, 170, slope)
    for top in range(0, 32, 3):
        assert not collar_of(gaps[top : top + 150]).any()


@pytest.mark.parametrize("top", range(0, 32, 8))
def test_a_thin_corner_is_told_from_the_gaps_that_open_into_it(top):
    rows, columns = np.mgrid[:200, :220]
    corner, gaps = columns + 0.16 * rows < 14, imagery.wedges(240, 220)[top : top + 200]
    found = collar_of(corner | gaps)
    assert found[corner].all()
    assert found[gaps & ~corner].mean() < 0.01
