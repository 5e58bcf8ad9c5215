"""Sorts pixels into kinds of ground by k-means on their whole history. Arrays are (variable, pixel), without holes."""

from __future__ import annotations

import numpy as np

from ..numerics.blas import product

_ROUNDS = 8  # the kinds need only be sensible, not settled


def nearness(centres: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(kind, pixel): largest for the nearest of the (kind, variable) centres, and linear in the values."""
    return product(centres, values) - np.sum(centres**2, axis=1, keepdims=True) / 2


def kind_centres(values: np.ndarray, kinds: int, seed: int = 0) -> np.ndarray:
    """(kind, variable). Starts are drawn far apart, so that a rare kind, such as a river, gets a centre."""
    rng, centres = np.random.default_rng(seed), np.empty((kinds, len(values)), np.float32)
    apart = np.full(values.shape[1], np.inf)
    chances = np.ones(values.shape[1])
    for kind in range(kinds):
        centres[kind] = values[:, rng.choice(len(chances), p=chances / chances.sum())]
        apart = np.minimum(apart, np.sum((values - centres[kind, :, None]) ** 2, axis=0))
        chances = apart if apart.any() else chances
    for _ in range(_ROUNDS):
        labels = nearness(centres, values).argmax(axis=0)
        for kind in np.unique(labels):
            centres[kind] = values[:, labels == kind].mean(axis=1)
    return centres
