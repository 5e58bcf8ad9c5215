"""The destriper's solvers against plain computations."""

import numpy as np
import pytest
from imagery import crop

from scanmend.core.engine.jobs import Job
from scanmend.core.engine.scene import ArrayScene
from scanmend.core.engine.windows import Window
from scanmend.core.lines.levelling import Levelling
from scanmend.core.lines.residual import residual_maker
from scanmend.core.lines.stripes import DestripedScene, StripeOptions, destriper, make_destriper
from scanmend.core.lines.stripes.dense import Axes, Chain
from scanmend.core.lines.stripes.tiles import fade
from scanmend.core.lines.stripes.tridiagonal import solve_chain
from scanmend.core.lines.tilt import find_tilt


@pytest.mark.parametrize("links", [2, 3, 4, 11, 16])
def test_cyclic_reduction_is_the_inverse(links):
    rng, every = np.random.default_rng(links), np.arange(links)
    root = rng.normal(size=(links, 3, links, 3)) * np.isin(every[:, None] - every, (0, 1))[:, None, :, None]
    root = root.reshape(3 * links, -1)
    matrix, pulls = root @ root.T + np.eye(3 * links), rng.normal(size=(links, 3, 1))
    blocks, inverse = (each.reshape(links, 3, links, 3).swapaxes(1, 2) for each in (matrix, np.linalg.inv(matrix)))
    posterior = solve_chain(blocks[every, every], blocks[every[:-1], every[1:]], pulls)
    np.testing.assert_allclose(posterior.means.ravel(), np.linalg.solve(matrix, pulls.ravel()))
    np.testing.assert_allclose(posterior.covariances, inverse[every, every])
    np.testing.assert_allclose(posterior.with_next, inverse[every[:-1], every[1:]])


@pytest.mark.parametrize("bins", [1, 4])
def test_the_wiener_filter_is_the_most_probable_solution(bins):
    rng, lines = np.random.default_rng(0), 20
    root, signal = rng.normal(size=(3, 3)), np.array([1, 0.2, 3])
    noise, weights, steps = root @ root.T, rng.random(lines - bins), rng.normal(size=(3, lines - bins))
    weights[5] = 0
    to_steps = np.kron(np.eye(3), np.eye(lines)[bins:] - np.eye(lines)[:-bins])
    weighted = to_steps.T @ np.kron(np.linalg.inv(noise), np.diag(weights))
    expected = np.linalg.solve(weighted @ to_steps + np.diag(np.repeat(1 / signal, lines)), weighted @ steps.ravel())
    np.testing.assert_allclose(Axes.of(noise, signal).estimate(Chain(weights, bins), steps).ravel(), expected)


def test_the_count_of_determined_values_is_the_trace_of_the_filter():
    to_steps = np.diff(np.eye(300), axis=0)
    laplacian = 2 * to_steps.T @ to_steps
    for noise in (0.05, 1, 30):
        trace = np.trace(np.linalg.solve(laplacian + noise * np.eye(300), laplacian))
        assert Chain(np.full(299, 2.0)).determined(np.array(noise)) == pytest.approx(trace, rel=0.01)


def test_overlapping_stretches_fade_to_one():
    total = np.zeros(100)
    for start, stop in ((0, 38), (22, 78), (62, 100)):
        total[start:stop] += fade(np.arange(start, stop), start, stop, 100, 8)
    np.testing.assert_allclose(total, 1, rtol=1e-6)


def test_a_large_block_is_destriped_in_strips_to_the_same_values(monkeypatch):
    striped = crop(96, 104) + np.random.default_rng(0).normal(0, 300, (6, 1, 104))
    scene, whole = ArrayScene(striped), Window.whole(striped.shape)
    destriped = DestripedScene(scene, make_destriper(scene, range(6), StripeOptions(), Job()))
    at_once = destriped.read(whole).values
    monkeypatch.setattr(destriper, "_MOST_VALUES", 1000)
    monkeypatch.setattr(destriper, "_STRIP_VALUES", 7000)
    assert np.std(at_once - striped) > 200
    np.testing.assert_allclose(destriped.read(whole).values, at_once, rtol=1e-6)


@pytest.mark.parametrize("slope", [-0.21, 0.03, 0.8])
def test_a_tilt_is_found_to_a_fraction_of_a_pixel_and_none_in_noise(slope):
    rng = np.random.default_rng(0)
    rows, columns = np.mgrid[:120, :160]
    noise = rng.normal(size=rows.shape)
    lines = np.interp(rows - slope * columns, np.arange(-200, 200), rng.normal(size=400))
    assert find_tilt([noise + lines]).slope == pytest.approx(slope, abs=0.3 / 160)
    assert not find_tilt([noise]).slope


def test_levelling_lays_a_tilted_wave_along_the_rows_and_back():
    rows, columns = np.mgrid[:40, :50]
    wave = np.sin(rows - 0.3 * columns)[None]
    block = ArrayScene(wave).block
    levelling = Levelling(block.window, 0.3)
    level = levelling.levelled(block).values
    assert np.nanmax(np.abs(level - np.sin(np.arange(55) - 15)[:, None])) < 0.02
    part = Window(10, 5, 30, 45)
    np.testing.assert_allclose(levelling.tilted(level[..., 5:45], part), wave[part.index], atol=0.03)


def test_the_residual_is_that_of_least_squares_on_the_other_bands():
    steps = np.diff(crop(40, 40).astype(float)).reshape(6, -1)
    others = np.delete(steps, 2, axis=0).T
    expected = steps[2] - others @ np.linalg.lstsq(others, steps[2], rcond=None)[0]
    np.testing.assert_allclose(residual_maker(steps @ steps.T)[2] @ steps, expected, atol=1e-6)
