"""BLAS is reached past numpy, so each way of failing to reach it must leave a working product."""

import ctypes

import imagery
import numpy as np
import pytest

from scanmend import core
from scanmend.core.engine.jobs import default_threads
from scanmend.core.numerics import blas, libraries


@pytest.fixture
def afresh():
    """Forgets what was found of BLAS, before and after."""
    caches = (blas.thread_controls, blas._shadowed_library, blas._uses_threads)
    for each in caches:
        each.cache_clear()
    yield
    for each in caches:
        each.cache_clear()


@pytest.fixture
def two_blas_threads():
    control = blas.thread_controls()[0]
    earlier = control.get()
    control.set(2)
    yield control
    control.set(earlier)


def moved(name):
    raise ImportError(name)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_direct_matrix_product_matches_numpy(dtype):
    rng, library = np.random.default_rng(0), libraries.numpy_library()
    for rows, inner, columns in rng.integers(1, 6, (40, 3)):
        first = rng.normal(size=(rows, inner)).astype(dtype)
        second = rng.normal(size=(inner, 2 * columns)).astype(np.float32)
        for a in (first, np.asfortranarray(first)):
            for b in (second, np.asfortranarray(second), second[:, ::2]):
                np.testing.assert_allclose(blas.direct_product(library, a, b), a @ b, atol=1e-5)


@pytest.mark.parametrize("columns", [0, 5, 16, 19])
@pytest.mark.parametrize("is_shadowed", [False, True])
def test_a_product_can_be_taken_in_stacks_of_pieces(columns, is_shadowed, monkeypatch):
    monkeypatch.setattr(blas, "_shadowed_library", libraries.numpy_library if is_shadowed else lambda: None)
    rng, result = np.random.default_rng(0), np.zeros((3, columns))
    first, second = rng.normal(size=(3, 4)), rng.normal(size=(4, columns))
    for pieces, out in zip(blas.as_stacks(second, 8), blas.as_stacks(result, 8)):
        out[...] = blas.product(first, pieces)
    np.testing.assert_allclose(result, first @ second)


def test_products_and_the_limit_survive_a_numpy_that_moved_its_private_module(two_blas_threads, afresh, monkeypatch):
    monkeypatch.setattr(libraries, "import_module", moved)
    first = np.arange(6.0).reshape(2, 3)
    with blas.single_threaded_blas():
        assert two_blas_threads.get() == 1
        assert blas.product(first, first.T).tolist() == [[5, 14], [14, 50]]
    assert two_blas_threads.get() == 2


def test_the_limit_is_set_where_numpy_shows_no_symbols_of_its_blas(two_blas_threads, afresh, monkeypatch):
    """Windows looks for a symbol only in the DLL that is named."""
    monkeypatch.setattr(blas, "numpy_library", lambda: ctypes.CDLL("libm.so.6"))
    with blas.single_threaded_blas():
        assert two_blas_threads.get() == 1


def test_our_threads_give_way_only_to_a_blas_that_runs_its_own(two_blas_threads, afresh, monkeypatch):
    cores = default_threads()
    monkeypatch.setattr(blas, "thread_controls", list)
    monkeypatch.setattr(blas, "_uses_threads", lambda: True)
    assert default_threads() == 1
    monkeypatch.setattr(blas, "_uses_threads", lambda: False)
    assert default_threads() == cores


def test_a_blas_that_cannot_be_limited_gives_repeatable_and_equally_good_estimates(two_blas_threads, monkeypatch):
    truth = imagery.crop(60, 70).astype(np.float32)
    bad = np.zeros(truth.shape, bool)
    bad[imagery.SWIR, imagery.aqua_rows(60)] = True
    limited = core.repair(truth, bad).values
    monkeypatch.setattr(blas, "thread_controls", list)
    first, second = core.repair(truth, bad).values, core.repair(truth, bad).values
    np.testing.assert_array_equal(first, second)
    assert np.std((first - truth)[bad]) == pytest.approx(np.std((limited - truth)[bad]), rel=0.02)
