"""A chain of Gaussian vectors, solved with its variances by cyclic reduction, so that numpy does the looping."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Posterior:
    means: np.ndarray  # (link, size, 1)
    covariances: np.ndarray  # (link, size, size)
    with_next: np.ndarray  # (link − 1, size, size): the covariance of each vector with the next


def solve_chain(diagonal: np.ndarray, upper: np.ndarray, pulls: np.ndarray) -> Posterior:
    """A⁻¹ pulls and the blocks of A⁻¹ on and above the diagonal, for a symmetric block-tridiagonal A.

    `diagonal` is (link, size, size), `upper` is (link − 1, size, size) and `pulls` is (link, size, 1), for two
    links or more. Each odd vector is eliminated as  x[odd] = own + left · x[odd − 1] + right · x[odd + 1],
    which leaves half the chain.
    """
    count = len(diagonal)
    if count == 2:
        size = diagonal.shape[1]
        inverse = np.linalg.inv(np.block([[diagonal[0], upper[0]], [upper[0].T, diagonal[1]]]))
        means = (inverse @ pulls.reshape(-1, 1)).reshape(pulls.shape)
        return Posterior(means, np.array([inverse[:size, :size], inverse[size:, size:]]), inverse[None, :size, size:])
    if count % 2 == 0:  # the last odd vector needs a right neighbour, so it gets one that is tied to nothing
        loose = np.eye(diagonal.shape[1])[None]
        longer = solve_chain(np.r_[diagonal, loose], np.r_[upper, 0 * loose], np.r_[pulls, 0 * pulls[:1]])
        return Posterior(longer.means[:-1], longer.covariances[:-1], longer.with_next[:-1])

    alone = np.linalg.inv(diagonal[1::2])
    into_odd, out_of_odd = upper[::2], upper[1::2]
    own, left, right = alone @ pulls[1::2], -alone @ _transposed(into_odd), -alone @ out_of_odd
    even_diagonal, even_pulls = diagonal[::2].copy(), pulls[::2].copy()
    even_diagonal[:-1] += into_odd @ left
    even_diagonal[1:] += _transposed(out_of_odd) @ right
    even_pulls[:-1] -= into_odd @ own
    even_pulls[1:] -= _transposed(out_of_odd) @ own
    even = solve_chain(even_diagonal, into_odd @ right, even_pulls)

    with_left = left @ even.covariances[:-1] + right @ _transposed(even.with_next)
    with_right = left @ even.with_next + right @ even.covariances[1:]
    odd_means = own + left @ even.means[:-1] + right @ even.means[1:]
    odd_covariances = alone + with_left @ _transposed(left) + with_right @ _transposed(right)
    return Posterior(
        _interleaved(even.means, odd_means),
        _interleaved(even.covariances, odd_covariances),
        _interleaved(_transposed(with_left), with_right),
    )


def _transposed(blocks: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(blocks.swapaxes(1, 2))


def _interleaved(even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    result = np.empty((len(even) + len(odd), *even.shape[1:]))
    result[::2], result[1::2] = even, odd
    return result
