"""A small neural network, trained on the raster at hand. Nothing is learnt in advance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.blas import as_stacks, product

WIDTHS = (64, 32)  # of the hidden layers: small enough to run on every pixel of a scene
_BATCH = 256  # examples in a step; with fewer, numpy's overhead outweighs the arithmetic
_MOST_STEPS = 2400  # about a second of training
_MOST_EPOCHS = 14  # few examples get few steps, or they would be learnt by heart
_RATE = 6e-3  # the peak; high, because training is short. It falls linearly to 0.
_WARM_UP_STEPS = 20  # the rate rises over these, while Adam's averages are still unsure
_DECAY = 0.35  # of the weights, times the rate; strong, because the examples are few and noisy
_MEAN_UPDATE, _SQUARE_UPDATE = 0.1, 0.01  # Adam's 1 − β₁, as usual, and 1 − β₂, raised to suit a short run
_EPSILON = 1e-6  # Adam's guard against dividing by 0
_LEAST_GRADIENT = 1e-12  # keeps the averages of a silent unit out of the slow subnormal range
_START_GAINS = (1, 2)  # variance of the first weights times fan-in; 2 makes up for the half that a rectifier drops
_STEPS_BETWEEN_CHECKS = 100  # some hundredths of a second
_PIECE = 64  # columns in one product of a stack; BLAS has a quicker way for small ones


@dataclass(frozen=True)
class _Layer:
    matrix: np.ndarray  # (input, output)
    bias: np.ndarray  # (output,)


def _layers(flat: np.ndarray, sizes: Sequence[int]) -> list[_Layer]:
    """Views of one vector, so that the optimiser updates all layers at once."""
    layers, start = [], 0
    for inputs, outputs in zip(sizes, sizes[1:]):
        middle = start + inputs * outputs
        layers.append(_Layer(flat[start:middle].reshape(inputs, outputs), flat[middle : middle + outputs]))
        start = middle + outputs
    return layers


class Network:
    """y = relu(relu(x·W₁ + b₁)·W₂ + b₂)·W₃ + b₃, for x of (example, input) and y of (example, output).

    It is fitted to weighted squared error by AdamW, from a fixed seed.
    """

    def __init__(
        self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray | None, check: Callable[[], None]
    ) -> None:
        """Inputs and targets should spread by about 1. `weights` are (example, 1)."""
        rng = np.random.default_rng(0)
        sizes = (inputs.shape[1], *WIDTHS, targets.shape[1])
        count = sum((before + 1) * after for before, after in zip(sizes, sizes[1:]))
        parameters, gradient, mean, square = np.zeros((4, count), np.float32)
        *self._hidden, self._last = _layers(parameters, sizes)
        slopes = _layers(gradient, sizes)
        for layer, gain in zip(self._hidden, _START_GAINS):
            layer.matrix[...] = rng.normal(0, np.sqrt(gain / len(layer.matrix)), layer.matrix.shape)
        weights = np.ones((len(inputs), 1), np.float32) if weights is None else weights / weights.mean()
        steps = min(_MOST_STEPS, _MOST_EPOCHS * len(inputs) // _BATCH)
        for step in range(1, steps + 1):
            if step % _STEPS_BETWEEN_CHECKS == 0:
                check()
            batch = rng.integers(len(inputs), size=_BATCH)
            activations = self._activations(inputs.take(batch, axis=0))
            error = (self._output(activations[-1]) - targets.take(batch, axis=0)) * weights.take(batch, axis=0)
            self._propagate_back(error, activations, slopes)
            gradient += _LEAST_GRADIENT
            mean += _MEAN_UPDATE * (gradient - mean)
            square += _SQUARE_UPDATE * (gradient * gradient - square)
            rate = _RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / steps)
            unbiasing = (1 - (1 - _SQUARE_UPDATE) ** step) ** 0.5
            parameters -= rate * unbiasing * mean / (np.sqrt(square) + _EPSILON)
            parameters *= 1 - rate * _DECAY

    def _propagate_back(self, error: np.ndarray, activations: list[np.ndarray], slopes: list[_Layer]) -> None:
        """Writes the gradient of each layer into `slopes`."""
        layers = [*self._hidden, self._last]
        for depth in reversed(range(len(layers))):
            slopes[depth].matrix[...] = product(activations[depth].T, error)
            error.sum(axis=0, out=slopes[depth].bias)
            if depth:
                error = product(error, layers[depth].matrix.T)
                error *= activations[depth] > 0

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        """The inputs, and the output of each hidden layer."""
        activations = [inputs]
        for layer in self._hidden:
            sums = product(activations[-1], layer.matrix)
            np.maximum(sums, -layer.bias, out=sums)  # much quicker in numpy than adding first and comparing with 0
            activations.append(np.add(sums, layer.bias, out=sums))
        return activations

    def _output(self, hidden: np.ndarray) -> np.ndarray:
        return product(hidden, self._last.matrix) + self._last.bias

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self._output(self._activations(inputs)[-1])

    def hidden_layer(self, transform: np.ndarray) -> Callable[[np.ndarray, np.ndarray], None]:
        """A function of columns x, whose first row is 1, and of the columns that it is to fill.

        They receive the last hidden layer for the inputs xᵀ·`transform`, less that layer's bias.
        """
        first, second = self._hidden
        first_matrix = (transform @ first.matrix).T.copy()
        first_matrix[:, 0] += first.bias
        second_matrix, floor = second.matrix.T.copy(), -second.bias[:, None]
        zeros = np.zeros((len(first_matrix), _PIECE), np.float32)
        floors = np.repeat(floor, _PIECE, axis=1)

        def hidden(columns: np.ndarray, out: np.ndarray) -> None:
            # Threads wait for each other between numpy's calls, so all pieces go into one call as a stack.
            for pieces, results in zip(as_stacks(columns, _PIECE), as_stacks(out, _PIECE)):
                sums, width = product(first_matrix, pieces), pieces.shape[2]
                sums = product(second_matrix, np.maximum(sums, zeros[:, :width], out=sums))
                np.maximum(sums, floors[:, :width], out=results)

        return hidden
