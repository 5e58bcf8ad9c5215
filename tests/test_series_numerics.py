"""The mathematics of the automatic series method, against plain computations."""

import numpy as np
import pytest
from scipy import stats

from scanmend.core.series.field import Field, Stencil, Steps
from scanmend.core.series.mixture import Mixture, expect, first_covariance, improved
from scanmend.core.series.seasons import fit_seasons, interpolated


def no_check():
    pass


def covariances(rng, kinds, count):
    roots = rng.normal(size=(kinds, count, count))
    return roots @ roots.swapaxes(1, 2) / count + 0.3 * np.eye(count)


@pytest.mark.parametrize("patterns", [5, 120])
def test_a_mixture_expects_what_the_textbook_says(patterns):
    rng = np.random.default_rng(patterns)
    mixture = Mixture(np.array([0.5, 0.3, 0.2]), rng.normal(0, 0.5, (3, 14)), covariances(rng, 3, 14))
    hidden = (rng.random((14, patterns)) < rng.random(patterns))[:, rng.integers(patterns, size=120)]
    hidden[0] = False
    values = np.where(hidden, np.nan, rng.normal(size=hidden.shape)).astype(np.float32)
    result = expect(mixture, values, no_check)
    assert np.array_equal(result.values[~hidden], values[~hidden])
    for pixel, h in enumerate(hidden.T):
        seen, weights, means, variances = values[~h, pixel], [], [], []
        for share, mean, covariance in zip(mixture.shares, mixture.means, mixture.covariances):
            slopes = covariance[h][:, ~h] @ np.linalg.inv(covariance[~h][:, ~h])
            weights.append(share * stats.multivariate_normal.pdf(seen, mean[~h], covariance[~h][:, ~h]))
            means.append(mean[h] + slopes @ (seen - mean[~h]))
            variances.append(np.diag(covariance[h][:, h] - slopes @ covariance[~h][:, h]))
        weights = np.array(weights) / sum(weights)
        mean = weights @ means
        np.testing.assert_allclose(result.values[h, pixel], mean, atol=1e-3)
        np.testing.assert_allclose(result.variance[h, pixel], weights @ (variances + (means - mean) ** 2), atol=1e-3)


def test_em_recovers_a_known_gaussian():
    rng, covariance = np.random.default_rng(0), np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 1]])
    samples = rng.multivariate_normal([0.5, 0, -0.5], covariance, 8000).astype(np.float32).T.copy()
    samples[rng.random(samples.shape) < 0.3] = np.nan
    start = Mixture(np.ones(1), np.zeros((1, 3)), first_covariance(samples, np.eye(3))[None])
    fit = improved(start, samples, np.eye(3), 8, no_check)
    np.testing.assert_allclose(fit.means[0], [0.5, 0, -0.5], atol=0.05)
    np.testing.assert_allclose(fit.covariances[0], covariance, atol=0.07)


def test_a_field_minimises_its_sum():
    rng, shape = np.random.default_rng(0), (3, 6, 7)
    anchor, hidden = rng.normal(0, 0.3, shape).astype(np.float32), rng.random(shape) < 0.4
    model = Mixture(np.full(2, 0.5), np.zeros((2, 3)), covariances(rng, 2, 3))
    steps = Steps(Stencil(2, (1, -2, 1), 0.5), rng.normal(size=(2, 3)).astype(np.float32), model)
    field = Field([steps], np.eye(3, dtype=np.float32) / 10, np.eye(3, dtype=bool), 200)
    change = field.relax(anchor, hidden, np.ones(shape[1:], bool), no_check)

    matrix, index = np.zeros((anchor.size, anchor.size)), np.arange(anchor.size).reshape(shape)
    lines = [index[:, row : row + 5 : 2, column] for row in range(2) for column in range(7)]
    lines += [index[:, row, column : column + 5 : 2] for row in range(6) for column in range(3)]
    for points in lines:
        kind = np.linalg.norm(steps.centres - anchor.take(points).mean(axis=1), axis=1).argmin()
        block = np.kron(0.5 * np.linalg.inv(model.covariances[kind]), np.outer([1, -2, 1], [1, -2, 1]))
        matrix[np.ix_(points.ravel(), points.ravel())] += block
    h = hidden.ravel()
    exact = np.linalg.solve(matrix[h][:, h] + np.eye(h.sum()) / 10, -(matrix @ anchor.ravel())[h])
    np.testing.assert_allclose(change[hidden], exact, atol=0.01)
    assert not change[~hidden].any()


def test_interpolation_in_time_uses_the_days_and_the_clear_dates():
    images = np.array([[1, 5], [np.nan, np.nan], [3, np.nan], [9, np.nan]])
    errors = interpolated(np.array([0.0, 1, 3, 4]), images) - images
    np.testing.assert_allclose(errors[:, 0], [2, np.nan, 4, -6])
    assert np.isnan(errors[:, 1]).all()


def test_the_yearly_term_follows_the_data():
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 2000, 50))
    seasonal = np.cos(2 * np.pi * days / 365.25)[:, None] * rng.normal(size=300) + rng.normal(0, 0.1, (50, 300))
    wandering = np.cumsum(rng.normal(size=(50, 300)) * np.sqrt(np.diff(days, prepend=0))[:, None], axis=0)
    assert fit_seasons(days, seasonal, True, no_check).yearly > 0.7
    assert fit_seasons(days, wandering, True, no_check).yearly < 0.4
    assert fit_seasons(days, seasonal, False, no_check).yearly == 0
