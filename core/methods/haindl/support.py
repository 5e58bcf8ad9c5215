"""The neighbours that predict a pixel: the data vector Z (7), and the choice of its support by (20)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.gaps import FAR
from ...numerics.sampling import thin
from .recursion import log_evidence
from .runs import ESSENTIAL, MODELS, NEAR, NEXT, OPPOSITE, OWN, WARM_UP, Runs, reflect

_TRIAL_RUNS = 50  # their warm-ups give 8,000 steps to choose among four supports


class _Neighbour(NamedTuple):
    row: int  # OWN, NEAR, OPPOSITE or NEXT
    shift: int = 0  # columns


_ACROSS = [_Neighbour(NEAR), _Neighbour(OPPOSITE)]
_SIX = [_Neighbour(row, shift) for row in (NEAR, OPPOSITE) for shift in (-1, 0, 1)]
_SUPPORTS = (_ACROSS, [*_ACROSS, _Neighbour(NEXT)], _SIX, [*_SIX, _Neighbour(NEXT)])  # in the lost bands
_BESIDE = [_Neighbour(OWN, -1), _Neighbour(OWN, 1)]  # known too, if the pixel is isolated
_IN_INTACT_BANDS = [_Neighbour(OWN), *_ACROSS]


@dataclass(frozen=True)
class Vectors:
    """Arrays of (step, line, variable), where the lines are M₁ and M₂ of the first run, then of the second…"""

    y: np.ndarray
    z: np.ndarray


class Lines:
    """A (band, row, column) image with no holes. Its first `outputs` bands are the lost ones, known where `sound`."""

    def __init__(self, image: np.ndarray, sound: np.ndarray, outputs: int, isolated: bool) -> None:
        self._image, self._sound, self._outputs = np.ascontiguousarray(image), sound, outputs
        self._beside = _BESIDE if isolated else []
        self._support = _SUPPORTS[0]

    def choose_support(self, runs: Runs) -> None:
        """Takes the support with the greatest evidence (20) on the training lines."""
        sample, evidence = runs[thin(np.arange(len(runs)), _TRIAL_RUNS)], []
        for support in _SUPPORTS:
            self._support = support
            vectors = self.training(sample, np.arange(-WARM_UP, 0))
            evidence.append(log_evidence(vectors.y.swapaxes(0, 1), vectors.z.swapaxes(0, 1)))
        self._support = _SUPPORTS[int(np.argmax(evidence))]

    def training(self, runs: Runs, steps: np.ndarray) -> Vectors:
        """Y and Z on the training lines, `steps` columns from each run's start; all 0 where the line is not intact."""
        rows = self._rows(runs, np.where(runs.shift == FAR, 0, runs.shift))
        columns = self._columns(runs, steps)
        intact = self._sound[rows[:, ESSENTIAL], columns].all(axis=2, keepdims=True)
        for neighbour in self._beside:
            intact &= self._sound[rows[:, [OWN]], self._along(columns, neighbour.shift)]
        data = self._gather(rows, columns)
        data *= intact
        return Vectors(y=data[..., : self._outputs], z=data[..., self._outputs :])

    def inputs(self, runs: Runs, steps: np.ndarray) -> np.ndarray:
        """Z on the runs themselves."""
        rows = self._rows(runs, np.zeros_like(runs.shift))
        return self._gather(rows, self._columns(runs, steps))[..., self._outputs :]

    def _rows(self, runs: Runs, shift: np.ndarray) -> np.ndarray:
        """(line, OWN to NEXT)"""
        rows = (runs.row[:, None] + shift)[..., None] + runs.support_rows
        return np.clip(rows, 0, len(self._sound) - 1).reshape(-1, rows.shape[-1])

    def _columns(self, runs: Runs, steps: np.ndarray) -> np.ndarray:
        """(step, line, 1)"""
        return reflect(np.repeat(runs.start, MODELS) + steps[:, None], self._sound.shape[1])[..., None]

    def _along(self, columns: np.ndarray, shift: np.ndarray | int) -> np.ndarray:
        return np.clip(columns + shift, 0, self._sound.shape[1] - 1)

    def _gather(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(step, line, variable): Y, and then Z."""
        count, height, width = self._image.shape
        lost, intact = range(self._outputs), range(self._outputs, count)
        terms = [(band, *_Neighbour(OWN)) for band in lost]
        terms += [(band, *neighbour) for band in lost for neighbour in self._support + self._beside]
        terms += [(band, *neighbour) for band in intact for neighbour in _IN_INTACT_BANDS]
        bands, which_rows, shifts = np.transpose(terms)
        return self._image.take((bands * height + rows[:, which_rows]) * width + self._along(columns, shifts))
