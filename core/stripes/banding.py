"""Wide bands with an offset each: the modules of a pushbroom, or the scans of a whiskbroom."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from .dense import Chain, outgrow_their_steps, wiener
from .detectors import LONGEST_PERIOD
from .evidence import holds_along, vetted_shares
from .profiles import Profile, covariance, whitener
from .sparse import FEW_LINES

_NARROWEST = 5  # lines; anything narrower is a matter of single lines
_ORDINARY = 0.8  # the share of the steps that is taken to be no edge
_CHANCE = 1e-7  # of an ordinary step passing for an edge, were the steps Gaussian
_CHANCE_FURTHER = 1e-4  # the same, once one edge is proven
_ALONE = 3  # an edge's squared size over that of any step near it; an offset line has a second step just as large
_FEWEST_SCANS = 8
_SCAN_CONTRAST = 5  # the usual squared step between scans over the larger ones within them
_LASTING = 0.5  # the share of its step that must remain between the lines on either side of an edge
_LASTING_FURTHER = 0.25
_AMONG_STRIPES = 6  # ordinary squared steps over the noise, from which on single lines are striped too
_LASTING_AMONG_STRIPES = 0.75
_LEAST_GAIN = 0.3  # the share of an edge's squared steps that its offset must explain


def fit_banding(profile: Profile) -> np.ndarray:
    """(band, line) offsets that are constant between edges.

    The edges of scans are large steps on every n-th line. Any other edge is a step that stands alone, is an outlier
    among the steps of all bands, and holds from end to end. The offsets between the edges then follow from their
    steps as those of single lines do.
    """
    weights = profile.line_weights
    if np.count_nonzero(weights) < 4 * _NARROWEST:
        return np.zeros((len(profile.pooled), profile.line_count))
    steps = profile.pooled * np.sqrt(weights)
    ordinary = _ordinary_covariance(steps[:, weights > 0], profile.noise)
    white = whitener(ordinary)
    sizes = np.sum((white @ steps) ** 2, axis=0)
    near = {
        edge: white @ profile.pooled[:, edge - _NARROWEST + 1 : edge + _NARROWEST]
        for edge in _lone_outliers(sizes, weights > 0, len(white)).tolist()
    }
    proven = any(
        sizes[edge] > special.chdtri(len(white), _CHANCE)
        and min(_lasting(near[edge])) > _LASTING
        and holds_along(
            profile.means[..., edge] @ white.T @ near[edge][:, _NARROWEST - 1], profile.shared[:, edge], _LEAST_GAIN
        )
        for edge in near
    )
    # Among many offset lines, a few would look like edges by chance.
    proven &= np.count_nonzero(sizes > special.chdtri(len(white), _CHANCE)) - len(near) < FEW_LINES * len(sizes)
    # An edge that is missed shifts all that lies beyond it, so once there is banding, less is asked of the others.
    edges = [edge for edge in near if proven and max(_lasting(near[edge])) > _LASTING_FURTHER]
    if np.trace(ordinary) > _AMONG_STRIPES * np.trace(profile.noise):
        edges = [edge for edge in edges if min(_lasting(near[edge])) > _LASTING_AMONG_STRIPES]
    scans = _scan_edges(sizes)
    if len(scans) and vetted_shares(lambda half: _between(scans, half, ordinary), profile, 0).any():
        edges.extend(scans)
    return _between(np.unique(np.array(edges, int)), profile, ordinary)


def _between(edges: np.ndarray, profile: Profile, noise: np.ndarray) -> np.ndarray:
    offsets = wiener(Chain(profile.line_weights[edges]), profile.pooled[:, edges], noise)
    offsets *= ~outgrow_their_steps(offsets)
    return offsets[:, np.searchsorted(edges, np.arange(profile.line_count))]


def _scan_edges(sizes: np.ndarray) -> np.ndarray:
    """Every n-th line, for the least n at which one phase has far larger squared steps than all others; or none."""
    for length in range(_NARROWEST - 1, min(LONGEST_PERIOD, len(sizes) // _FEWEST_SCANS) + 1):
        scans = sizes[: len(sizes) // length * length].reshape(-1, length)
        usual = np.sort(scans, axis=0)[(len(scans) - 2) // 2]  # just below the median: most scans must show it
        phase = int(np.argmax(usual))
        others = max(np.quantile(np.delete(scans, phase, 1), 0.75), np.delete(usual, phase).max())
        if usual[phase] > _SCAN_CONTRAST * others > 0:
            return np.arange(phase, len(sizes), length)
    return np.zeros(0, int)


def _ordinary_covariance(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Of the (band, line) steps without their outliers. Unlike the `noise`, it takes in any stripes of single lines."""
    bands, estimate = len(steps), noise
    for _ in range(3):
        sizes = np.sum((whitener(estimate) @ steps) ** 2, axis=0)
        kept = steps[:, sizes <= np.quantile(sizes, _ORDINARY)]
        estimate = (covariance(kept, kept.shape[1]) * kept.shape[1] + bands * noise) / (kept.shape[1] + bands)
    sizes = np.sum((whitener(estimate) @ steps) ** 2, axis=0)
    return estimate * max(np.median(sizes) / special.chdtri(bands, 0.5), 1)  # trimming made it too small


def _lone_outliers(sizes: np.ndarray, seen: np.ndarray, bands: int) -> np.ndarray:
    near = np.arange(1 - _NARROWEST, _NARROWEST) != 0
    rivals = ndimage.maximum_filter(np.where(seen, sizes, np.inf), footprint=near, mode="constant", cval=np.inf)
    return np.flatnonzero((sizes > special.chdtri(bands, _CHANCE_FURTHER)) & (sizes > _ALONE * rivals))


def _lasting(steps: np.ndarray) -> list[float]:
    """The share of the middle one of these (band, line) steps that parts every line after it from every line before.

    It is given for level ground, and for ground that slopes as the other steps suggest.
    """
    edge = steps[:, _NARROWEST - 1]
    along_edge = edge @ steps / (edge @ edge)
    levels = [np.cumsum(np.r_[0, along_edge - slope]) for slope in (0, np.median(along_edge))]
    return [float(each[_NARROWEST:].min() - each[:_NARROWEST].max()) for each in levels]
