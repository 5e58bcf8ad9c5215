"""Protasov's experiment: 25 equalised mixtures of three channels, 12 for the basis and 10 under elliptical clouds."""

import imagery
import numpy as np
from scipy import stats

from scanmend import core

PAPER = {"clear basis": (0.53, 1.6), "cloudy basis": (0.96, 2.97)}  # per cent: whole image, and under cloud


def experiment(seed=0):
    rng, channels = np.random.default_rng(seed), imagery.landsat()[1:4, 200:456, 200:456].astype(float)
    weights = rng.uniform(size=(25, 3))
    mixtures = np.tensordot(weights / weights.sum(axis=1, keepdims=True), channels, 1)
    images = np.array([stats.rankdata(each).reshape(each.shape) * 255 / each.size for each in mixtures])
    clouds = np.array(
        [core.simulate(each[None], damage="clouds", seed=seed * 25 + index)[1][0] for index, each in enumerate(images)]
    )
    results = {}
    for name in PAPER:
        basis = images[:12]
        if name == "cloudy basis":
            basis = core.fill_series(basis, clouds[:12], method="kl", rounds=2).values
        hidden = np.concatenate([np.zeros_like(clouds[:12]), clouds[12:22]])
        filled = core.fill_series(
            np.concatenate([basis, images[12:22]]), hidden, method="kl", basis_from="clear"
        ).values[12:]
        squares, power = (filled - images[12:22]) ** 2, images[12:22] ** 2
        results[name] = tuple(
            float(np.mean(100 * np.sqrt(squares.sum(axis=(1, 2)) / (power * where).sum(axis=(1, 2)))))
            for where in (True, clouds[12:22])
        )
    return results
