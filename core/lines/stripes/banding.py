"""Wide bands with an offset each: the modules of a pushbroom, or the scans of a whiskbroom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ..period import detectors_of, find_period, fold
from ..residual import bands_disagree, robust_covariance, whitener
from .dense import Chain, outgrow_their_steps, wiener
from .evidence import MOST_CONTRAST_STEP, halves, vetted_shares
from .profiles import TINY, Profile

_WIDEST = 13  # lines; two modules are blended over fewer, and a ramp as wide is a slope of the ground
_FLANK = 7  # lines on each side of an edge that show whether it lasts; a narrower band is a matter of single lines
_TREND = 4 * _WIDEST + 1  # lines over which the slope of the ground is taken
_CHANCE = 1e-9  # of an ordinary step passing for an edge, were the steps Gaussian
_CHANCE_FURTHER = 1e-4  # the same, once one edge is proven
_LASTING = 0.6  # the share of its rise that must remain between the flanks of an edge
_AMONG_STRIPES = 6  # ordinary squared steps over the noise, from which on single lines are striped too
_HOLDS = 0.55  # the share of an edge's squared rises that one offset explains
_PROOF = 0.35  # what the edges together must have beyond that
_NARROWEST_MODULE = 32  # lines; things on the ground have edges that lie closer
_SLACK = 2  # lines by which modules may differ in width
_MOST_OF_ALL = 0.6  # of the squared scores of all edges; among many that do not hold, one may by chance
_UNRELATED = 0.2  # of the rises' first principal component, which the second must reach
_SCAN_CONTRAST = 5  # the usual squared step between scans over that within them
_FEWEST_EVEN = 4  # edges; so many at even distances are no chance


@dataclass(frozen=True)
class Edge:
    """The offset changes evenly over the steps from `start` to before `stop`."""

    start: int
    stop: int

    @property
    def middle(self) -> float:
        return (self.start + self.stop) / 2


@dataclass(frozen=True)
class Banding:
    offsets: np.ndarray  # (band, line)
    witnessed: bool  # if not, it may be the seam of a mosaic, a shore or a wall


def fit_banding(profile: Profile, contrast_steps: np.ndarray, features: np.ndarray) -> Banding:
    """The offsets between the edges follow from the rises at the edges, as those of single lines do from steps.

    An offset leaves the ground its detail, so the (band, line) `contrast_steps` tell it from a black margin.
    `features` is the bands' covariance for things on the ground.
    """
    seen = profile.line_weights > 0
    if np.count_nonzero(seen) < 4 * _FLANK:
        return Banding(_between([], profile), False)
    steps = profile.pooled - ndimage.median_filter(profile.pooled, (1, _TREND))
    white = _whitener(steps[:, seen] * np.sqrt(profile.line_weights[seen]), profile.noise)
    scores = white @ steps * np.sqrt(profile.line_weights)
    if scans := _scan_edges(np.sum(scores**2, axis=0), seen, profile):
        return Banding(_between(scans, profile), True)

    among_stripes = np.trace(white @ profile.noise @ white.T) < len(white) / _AMONG_STRIPES
    sizes = _likely_edges(scores, white @ steps, seen, bool(among_stripes))
    explained = {edge: _explained(edge, profile, white) for edge in sizes if _keeps_detail(edge, contrast_steps)}
    holding = [edge for edge in explained if explained[edge] > _HOLDS]
    # An edge that is missed shifts all that lies beyond it, so less is asked of one that keeps the modules' width.
    edges = sorted({*holding, *_in_step(list(explained), holding)}, key=lambda edge: edge.start)
    proof = sum(explained[edge] - _HOLDS for edge in holding if sizes[edge] > special.chdtri(len(white), _CHANCE))
    if proof < _PROOF or sum(sizes[edge] for edge in edges) < _MOST_OF_ALL * sum(sizes.values()):
        edges = []
    return Banding(_between(edges, profile), _witnessed(edges, _rises(edges, profile).pooled, features))


def _in_step(edges: list[Edge], holding: list[Edge]) -> list[Edge]:
    """Those that lie a module's width from one that holds."""
    middles = np.sort([edge.middle for edge in holding])
    widths = np.concatenate([np.diff(middles), np.diff(middles) / 2])[:, None]
    return [edge for edge in edges if (np.abs(np.abs(edge.middle - middles) - widths) < _SLACK).any()]


def _witnessed(edges: list[Edge], rises: np.ndarray, features: np.ndarray) -> bool:
    """Modules are equally wide, or each band has offsets of its own. The edges of things rise and fall in all alike."""
    spacings = np.diff([edge.middle for edge in edges])
    if len(edges) < 2 or np.median(spacings) < _NARROWEST_MODULE:
        return False
    if len(edges) >= _FEWEST_EVEN and np.median(np.abs(spacings - np.median(spacings))) < _SLACK:
        return True
    if np.count_nonzero(disputed := bands_disagree(rises, features)) < 2:
        return False
    first, second = np.linalg.svd(rises[:, disputed], compute_uv=False)[:2]
    return bool(second > _UNRELATED * first)


def _whitener(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For ordinary (band, line) steps. Unlike the `noise`, they take in any stripes of single lines."""
    white = whitener((robust_covariance(steps) + noise) / 2)
    usual = np.median(np.sum((white @ steps) ** 2, axis=0)) / special.chdtri(len(white), 0.5)
    return white / np.sqrt(max(usual, 1))


def _likely_edges(scores: np.ndarray, steps: np.ndarray, seen: np.ndarray, strict: bool) -> dict[Edge, float]:
    """Ramps that last, with the squared `scores` that each explains. The best are taken first."""
    bands, count = scores.shape
    running = np.cumsum(np.pad(scores, ((0, 0), (1, 0))), axis=1)
    sizes = np.zeros((_WIDEST + 1, count))
    for width in range(1, _WIDEST + 1):
        sizes[width, : count + 1 - width] = np.sum((running[:, width:] - running[:, :-width]) ** 2, axis=0) / width
    widths, sizes = sizes.argmax(axis=0), sizes.max(axis=0)
    levels = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    found, free = {}, np.pad(seen, (0, _WIDEST + _FLANK))
    for start in np.argsort(-sizes)[: np.count_nonzero(sizes > special.chdtri(bands, _CHANCE_FURTHER))].tolist():
        edge = Edge(start, start + int(widths[start]))
        if start < _FLANK or not free[start - _FLANK // 2 : edge.stop + _FLANK // 2].all():
            continue
        free[edge.start : edge.stop] = False
        if widths[start] < _WIDEST and edge.stop + _FLANK <= count and _lasts(edge, levels, strict):
            found[edge] = float(sizes[start])
    return found


def _lasts(edge: Edge, levels: np.ndarray, strict: bool) -> bool:
    """Whether the lines on its flanks differ by its rise too, as those beside an offset line or a road do not."""
    rise = levels[:, edge.stop] - levels[:, edge.start]
    along = rise @ levels[:, edge.start - _FLANK : edge.stop + _FLANK + 1] / (rise @ rise + TINY)
    if strict:  # among stripes, the usual lines of two flanks often differ by chance
        return bool(along[-_FLANK:].min() - along[:_FLANK].max() > _LASTING)
    return bool(np.median(along[-_FLANK:]) - np.median(along[:_FLANK]) > _LASTING)


def _keeps_detail(edge: Edge, contrast_steps: np.ndarray) -> bool:
    across = contrast_steps[:, edge.start - 1 : edge.stop + 1].sum(axis=1)
    return bool(np.median(np.abs(across)) < MOST_CONTRAST_STEP)


def _explained(edge: Edge, profile: Profile, white: np.ndarray) -> float:
    """The share of the rises in each half of its length that the other half predicts. Along a shore they vary."""
    rises = _rises([edge], profile)
    if not (folds := halves(rises.shared)):
        return 0
    means, weights = rises.means[..., 0] @ white.T, rises.shared[:, 0]
    weights = weights / (weights + np.median(weights[weights > 0]))  # no one calm segment decides
    misfits = means.copy()
    for training, held_out in (folds, folds[::-1]):
        misfits[held_out] -= np.average(means[training], axis=0, weights=weights[training])
    return float(1 - weights @ np.sum(misfits**2, axis=1) / (weights @ np.sum(means**2, axis=1) + TINY))


def _rises(edges: list[Edge], profile: Profile) -> Profile:
    """With the edges for lines."""
    means, weights = np.zeros((2, *profile.means.shape[:2], len(edges)))
    for index, edge in enumerate(edges):
        means[..., index] = profile.means[..., edge.start : edge.stop].sum(axis=2)
        weights[..., index] = 1 / np.sum(1 / (profile.weights[..., edge.start : edge.stop] + TINY), axis=2)
    return Profile(means, np.where(weights > TINY, weights, 0))


def _between(edges: list[Edge], profile: Profile) -> np.ndarray:
    """(band, line) offsets."""
    if not edges:
        return np.zeros((len(profile.pooled), profile.line_count))
    width = round(float(np.median([edge.stop - edge.start for edge in edges])))
    ordinary = _rises([Edge(start, start + width) for start in range(0, profile.line_count - width, width)], profile)
    weights = np.array([profile.line_weights[edge.start : edge.stop].mean() for edge in edges])
    offsets = wiener(Chain(weights), _rises(edges, profile).pooled, ordinary.noise)
    offsets *= ~outgrow_their_steps(offsets)
    knots = [line for edge in edges for line in (edge.start, edge.stop)]
    return np.array([np.interp(np.arange(profile.line_count), knots, each.repeat(2)[1:-1]) for each in offsets])


def _scan_edges(sizes: np.ndarray, seen: np.ndarray, profile: Profile) -> list[Edge]:
    """Every n-th line, if one phase of a period has far larger squared steps than the others; or none."""
    logarithms = np.log1p(sizes)
    if (period := find_period(logarithms, seen * 1.0)) < _FLANK / 2:
        return []
    usual = np.expm1(fold(logarithms, seen * 1.0, detectors_of(len(sizes), period)))
    edges = [Edge(line, line + 1) for line in np.flatnonzero(usual > _SCAN_CONTRAST * np.median(usual)).tolist()]
    if not edges or np.diff([edge.start for edge in edges]).min() < _FLANK / 2:
        return []
    return edges if vetted_shares(lambda half: _between(edges, half), profile, 0).any() else []
