"""Cuts the damage into runs along a row, and finds the lines that their two models learn from (18)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.gaps import FAR, distances_to_good

WARM_UP = 80  # steps along the training line before a run starts: about the memory of the paper's factor of 0.99
FARTHEST_LINE = 40  # to train on: two scans of MODIS at 500 m, so that any pattern of its detectors recurs
_PROBES = 12  # columns that stand for a whole training line
_BARELY_USABLE = 0.15  # share of the probes; a line must be intact at two of them to be trained on
_AMPLY_USABLE = 0.7  # share at which the nearness of a line matters more than finding a fuller one

# The rows that a support draws on. NEAR is the nearest good row on the model's side, OPPOSITE the nearest on the other
# side, and NEXT the one beyond NEAR. A training line must be intact in the ESSENTIAL ones.
OWN, NEAR, OPPOSITE, NEXT = range(4)
ESSENTIAL = [OWN, NEAR, OPPOSITE]
MODELS = 2  # M₁ learns above a run and M₂ below it


@dataclass(frozen=True)
class Runs:
    """Stretches of lost pixels in a row, along which the nearest good rows stay the same."""

    row: np.ndarray  # (run,)
    start: np.ndarray  # (run,)
    length: np.ndarray  # (run,)
    support_rows: np.ndarray  # (run, model, OWN to NEXT), counted from the pixel's own
    shift: np.ndarray  # (run, model) rows from the run to its training line; FAR if there is none, which is (26)

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: np.ndarray) -> Runs:
        return Runs(*(each[chosen] for each in vars(self).values()))


def find_runs(wanted: np.ndarray, sound: np.ndarray, lost: np.ndarray, reach: int, isolated: bool) -> Runs:
    """The runs of `wanted` pixels that have a line to learn from. Masks are (row, column).

    An `isolated` pixel needs no approximation (18), and learns from its own line.
    """
    up, down = (np.where(each <= reach, each, 0) for each in distances_to_good(sound, lost))
    # One number for each pair of distances, and 0 off the damage; a run ends where it changes.
    kinds = np.pad(np.where(wanted, up * (reach + 1) + down, 0), ((0, 0), (1, 1)))
    rows, changes = np.nonzero(np.diff(kinds))
    begins = np.flatnonzero(kinds[rows, changes + 1])
    row, start = rows[begins], changes[begins]
    length = changes[begins + 1] - start

    near = np.column_stack([-up[row, start], down[row, start]])  # 0 where that side has no good row
    outward = np.sign(near)
    # At the image's edge there is no other side, and the support reaches one row further on its own.
    opposite = np.where(near[:, ::-1], near[:, ::-1], near + 2 * outward)
    support_rows = np.stack([np.zeros_like(near), near, opposite, near + outward], axis=2)

    probes = start[:, None] + np.linspace(-WARM_UP / 2, length - 1, _PROBES, dtype=int).T
    distances = range(1) if isolated else range(1, FARTHEST_LINE + 1)
    shift = _training_shifts(sound, row, support_rows, reflect(probes, sound.shape[1]), distances)
    return Runs(row, start, length, support_rows, shift)[(shift != FAR).any(axis=1)]


def _training_shifts(
    sound: np.ndarray, row: np.ndarray, support_rows: np.ndarray, probes: np.ndarray, distances: range
) -> np.ndarray:
    """For each (run, model): the nearest line that is amply usable at the (run, probe) columns, or else the best."""
    outward = np.sign(support_rows[..., NEAR])
    shift, best = np.full(outward.shape, FAR), np.full(outward.shape, _BARELY_USABLE)
    padded = np.pad(sound, ((1, 1), (0, 0)))  # a row off the image is not sound
    for distance in distances:
        run, model = np.nonzero((best < _AMPLY_USABLE) & (outward != 0))
        step = distance * outward[run, model]
        lines = (row[run] + step)[:, None] + support_rows[run, model][:, ESSENTIAL]
        intact = padded[np.clip(lines + 1, 0, len(padded) - 1)[:, :, None], probes[run, None]]  # (try, row, probe)
        usable = intact.all(axis=1).mean(axis=1)
        better = usable > best[run, model]
        shift[run[better], model[better]] = step[better]
        best[run[better], model[better]] = usable[better]
    return shift


def reflect(indices: np.ndarray, length: int) -> np.ndarray:
    period = max(2 * length - 2, 1)
    return np.minimum(indices % period, -indices % period)
