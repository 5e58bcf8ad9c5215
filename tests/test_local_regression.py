"""The guided regression's tables, and its solver, against plain computations."""

import numpy as np
import pytest

from scanmend.core.engine.windows import Window
from scanmend.core.learning.guide_features import _DIAMOND, Example, Selection, Tables
from scanmend.core.numerics.solving import solve_positive


@pytest.mark.parametrize("kind", ["lines", "scattered", "none"])
@pytest.mark.parametrize("area", [Window(0, 0, 64, 64), Window(64, 64, 71, 65), Window(0, 64, 64, 65)])
def test_a_table_holds_each_chosen_pixel_with_its_neighbours(kind, area):
    rng = np.random.default_rng(0)
    guides, targets = rng.normal(size=(3, 71, 65)).astype(np.float32), rng.normal(size=(2, 71, 65))
    mean = np.array([[1], [2], [3]], np.float32)
    mask = np.broadcast_to(rng.random(area.shape if kind == "scattered" else (area.shape[0], 1)) < 0.6, area.shape)
    mask = mask & (kind != "none")
    table = Tables(Example(guides, targets, np.ones((71, 65), bool)), mean, 45).of(area, Selection(mask))

    padded = np.pad(guides, ((0, 0), (2, 2), (2, 2)), "reflect")
    assert table.shape == (47, mask.sum())
    for column, (row, place) in zip(table.T, np.argwhere(mask) + np.array([area.top, area.left])):
        own = guides[:, row, place]
        steps = [padded[:, row + 2 + down, place + 2 + right] - own for down, right in _DIAMOND[1:]]
        np.testing.assert_allclose(column[:40], np.concatenate([[1], own - mean[:, 0], *steps]), atol=1e-5)
        np.testing.assert_allclose(column[45:], targets[:, row, place], atol=1e-5)


@pytest.mark.parametrize("least_eigenvalue", [0.5, -0.5])
def test_a_system_is_solved_even_if_it_is_not_quite_positive(least_eigenvalue):
    rng = np.random.default_rng(0)
    axes, right = np.linalg.qr(rng.normal(size=(4, 4)))[0], rng.normal(size=(4, 2))
    system = axes * [least_eigenvalue, 1, 2, 3] @ axes.T
    np.testing.assert_allclose(system @ solve_positive(system, right), right)
