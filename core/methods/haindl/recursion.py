"""Haindl and Šimberová's recursive estimator, for many independent lines at once. Numbers are their equations."""

from __future__ import annotations

import numpy as np
from scipy.special import multigammaln

_NO_CHANGE = 1e-12  # of standardised data; makes (31) 1 where it would be 0/0


class SquareRootFilter:
    """Bayesian least squares for Y = PᵀZ + E (4). Every array's first axis counts the lines.

    Y is (line, output), Z is (line, input) and P is (line, input, output).
    It carries S with S·Sᵀ = V_z⁻¹, in Potter's form, so V_z stays positive definite whatever the rounding.
    """

    def __init__(self, lines: int, inputs: int, outputs: int) -> None:
        self.root = np.tile(np.eye(inputs), (lines, 1, 1))  # (37)
        self.parameters = np.zeros((lines, inputs, outputs))  # P̂ (11)
        self.residuals = np.tile(np.eye(outputs), (lines, 1, 1))  # λ (23)
        self.log_determinant = np.zeros(lines)  # log |V_z|
        self.freedom = np.full(lines, float(inputs))  # γ (9, 22)

    def predict(self, z: np.ndarray) -> np.ndarray:
        """(10)"""
        return (z[:, None, :] @ self.parameters)[:, 0]

    def forget(self, alpha_y: np.ndarray, alpha_z: np.ndarray) -> None:
        """V becomes α·V·α (32). Followed by `update`, this is (33) to (36), with a product for the sum in (34)."""
        self.root /= alpha_z[:, :, None]
        self.parameters *= alpha_y[:, None, :] / alpha_z[:, :, None]
        self.residuals *= alpha_y[:, :, None] * alpha_y[:, None, :]
        self.log_determinant += 2 * np.log(alpha_z).sum(axis=1)
        inputs = alpha_z.shape[1]
        self.freedom = inputs + (self.freedom - inputs) * alpha_y.mean(axis=1) ** 2

    def update(self, y: np.ndarray, z: np.ndarray) -> None:
        """A line whose `y` and `z` are all 0 is passed over."""
        projected = z[:, None, :] @ self.root
        spread = 1 + (projected**2).sum(axis=2, keepdims=True)  # 1 + Zᵀ V_z⁻¹ Z
        gain = self.root @ projected.swapaxes(1, 2)  # V_z⁻¹ Z
        error = (y - self.predict(z))[:, None, :]
        self.parameters += gain / spread * error  # (17)
        self.log_determinant += np.log(spread[:, 0, 0])  # (24)
        self.residuals += error.swapaxes(1, 2) * error / spread  # (25)
        self.freedom += spread[:, 0, 0] > 1
        self.root -= gain / (spread + np.sqrt(spread)) * projected

    def log_probability(self, freedom: np.ndarray) -> np.ndarray:
        """(21), less the constant. Models that compete must be given one γ."""
        beta = self.root.shape[1]
        return -self.log_determinant / 2 - (freedom - beta + 2) / 2 * _log_determinant(self.residuals)

    def uncertainty(self) -> np.ndarray:
        """The trace of V_z⁻¹. At the start it is the number of inputs."""
        return np.einsum("lij,lij->l", self.root, self.root)


def directional_forgetting(change: np.ndarray, earlier_change: np.ndarray, floor: float) -> np.ndarray:
    """(31), kept from falling below `floor`. No change in either step forgets nothing."""
    sizes = np.abs(change), np.abs(earlier_change)
    return np.maximum((np.minimum(*sizes) + _NO_CHANGE) / (np.maximum(*sizes) + _NO_CHANGE), floor)


def log_evidence(y: np.ndarray, z: np.ndarray) -> float:
    """(20) with its constant, so that supports of different sizes compare. Arrays are (line, step, variable)."""
    inputs, outputs = z.shape[2], y.shape[2]
    data = np.concatenate([z, y], axis=2)
    moments = data.swapaxes(1, 2) @ data + np.eye(inputs + outputs)  # (12)
    of_z = _log_determinant(moments[:, :inputs, :inputs])
    of_residuals = _log_determinant(moments) - of_z
    freedom = data.any(axis=2).sum(axis=1) + outputs + 1
    return float(np.sum(multigammaln(freedom / 2, outputs) - outputs / 2 * of_z - freedom / 2 * of_residuals))


def _log_determinant(matrices: np.ndarray) -> np.ndarray:
    _, logarithm = np.linalg.slogdet(matrices)
    return logarithm
