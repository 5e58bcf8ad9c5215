"""A small neural network, trained on the raster at hand. Nothing is learnt in advance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.blas import product

WIDTHS = (64, 32)
_BATCH = 256
_MOST_STEPS = 2400
_MOST_EPOCHS = 14  # few examples get few steps, or they would be learnt by heart
_RATE = 6e-3
_DECAY = 0.35


class Network:
    """Two rectified layers, fitted to weighted squared error by AdamW from a fixed seed."""

    def __init__(
        self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray | None, check: Callable[[], None]
    ) -> None:
        """Rows are examples. Inputs and targets should spread by about 1."""
        rng = np.random.default_rng(0)
        sizes = (inputs.shape[1], *WIDTHS, targets.shape[1])
        shapes = [shape for pair in zip(sizes, sizes[1:]) for shape in (pair, pair[1:])]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        parameters, gradient, mean, square = np.zeros((4, ends[-1]), np.float32)
        self._layers, slopes = (
            [part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes)]
            for flat in (parameters, gradient)
        )
        for matrix, gain in zip(self._layers[:4:2], (1, 2)):
            matrix[...] = rng.normal(0, np.sqrt(gain / len(matrix)), matrix.shape)
        weights = np.ones((len(inputs), 1), np.float32) if weights is None else weights / weights.mean()
        steps = min(_MOST_STEPS, _MOST_EPOCHS * len(inputs) // _BATCH)
        for step in range(1, steps + 1):
            if step % 100 == 0:
                check()
            batch = rng.integers(len(inputs), size=_BATCH)
            layers = self._activations(inputs.take(batch, axis=0))
            error = (self._output(layers[-1]) - targets.take(batch, axis=0)) * weights.take(batch, axis=0)
            for depth in (2, 1, 0):
                slopes[2 * depth][...] = product(layers[depth].T, error)
                error.sum(axis=0, out=slopes[2 * depth + 1])
                if depth:
                    error = product(error, self._layers[2 * depth].T)
                    error *= layers[depth] > 0
            gradient += 1e-12  # keeps the averages of a silent unit out of the slow subnormal range
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            rate = _RATE * min(step / 20, 1) * (1 - step / steps)
            parameters -= rate * (1 - 0.99**step) ** 0.5 * mean / (np.sqrt(square) + 1e-6)
            parameters *= 1 - rate * _DECAY

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        layers = [inputs]
        for matrix, bias in zip(self._layers[:4:2], self._layers[1:4:2]):
            layer = product(layers[-1], matrix)
            np.maximum(layer, -bias, out=layer)  # much quicker in numpy than adding first and comparing with 0
            layers.append(np.add(layer, bias, out=layer))
        return layers

    def _output(self, hidden: np.ndarray) -> np.ndarray:
        return product(hidden, self._layers[4]) + self._layers[5]

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self._output(self._activations(inputs)[-1])

    def hidden_layer(self, transform: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A function from columns x, whose first row is 1, to the last hidden layer's columns for xᵀ·`transform`."""
        first, second, bias = (transform @ self._layers[0]).T.copy(), self._layers[2].T.copy(), self._layers[3][:, None]
        first[:, 0] += self._layers[1]

        def hidden(columns: np.ndarray) -> np.ndarray:
            zeros, layer = np.zeros(columns.shape[1], np.float32), product(first, columns)
            layer = product(second, np.maximum(layer, zeros, out=layer))
            return np.maximum(np.add(layer, bias, out=layer), zeros, out=layer)

        return hidden
