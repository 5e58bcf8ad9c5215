"""The one kriging. Narrow gaps are many and alike, so they have a quicker tiling than wide ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..engine.windows import Window
from ..numerics.gaps import dilate
from .covariance import Covariance
from .narrow_tiles import SIDE, Batch, batches, distances
from .wide_tiles import krige_wide

DEEP = 8  # a gap with pixels farther than this from a known one is wide; a narrow tile's margin must exceed it
_CORNERS = 4  # pixels by which the corners of a wide gap may stand out from its rounded body
_SILL = 4 * SIDE  # the linear variogram as a covariance, sill − d, is positive definite well within this distance
LINEAR = Covariance()  # it suits narrow gaps in almost any landscape


def wide_parts(known: np.ndarray, gaps: np.ndarray, depth: int = DEEP) -> np.ndarray:
    """(row, column): the parts of the `gaps` that reach more than `depth` pixels from any `known` one."""
    deep = gaps & ~dilate(known, depth)
    return gaps & dilate(deep, depth + _CORNERS) if deep.any() else deep


def krige(
    values: np.ndarray, known: np.ndarray, wanted: np.ndarray, check: Callable[[], None], covariance: Covariance
) -> np.ndarray:
    """A copy of (band, row, column) `values` with the `wanted` pixels estimated from the `known` ones."""
    result = np.array(values, np.float32, order="C")
    wide = wide_parts(known, wanted)
    if wide.any():
        result[:, wide] = krige_wide(result, known, wide, Window.whole(known.shape), covariance, check)
    krige_narrow(result, known, wanted & ~wide, check, covariance if covariance.is_stationary else LINEAR)
    return result


def krige_narrow(
    values: np.ndarray, known: np.ndarray, wanted: np.ndarray, check: Callable[[], None], covariance: Covariance
) -> None:
    """In place, for contiguous values in single precision, and a covariance that is stationary or `LINEAR`.

    For the targets t of a tile and the sources s round them, in every band,

        x[t] = m + C(t, s) · (C(s, s) + nugget · I)⁻¹ · (x[s] − m)

    The level m is 0 for a stationary covariance. For the linear one it hardly matters, and is the first source's.
    """
    offsets = np.add.outer(np.arange(SIDE) * known.shape[1], np.arange(SIDE)).ravel()
    for batch in batches(known, wanted):
        check()
        _krige_batch(values.reshape(len(values), -1), offsets, batch, covariance)


def _krige_batch(image: np.ndarray, offsets: np.ndarray, batch: Batch, covariance: Covariance) -> None:
    """Fills the targets in a (band, pixel) image. `offsets` lead from a window's origin to each of its places."""
    sources, targets = batch.sources, batch.targets
    at = covariance.at if covariance.is_stationary else lambda apart: _SILL - apart
    system = at(distances(sources, sources))
    system[~sources.real] = 0  # padding stands apart, and gets no weight
    diagonals = np.einsum("pii->pi", system)
    diagonals += np.where(sources.real, np.float32(covariance.nugget), 1)

    source_pixels = batch.origins[:, None] + offsets[sources.places][..., None]  # (pattern, source, tile)
    data = np.moveaxis(image.take(source_pixels, axis=1), 0, 2)  # (pattern, source, band, tile)
    data = data.reshape(*sources.places.shape, -1) * sources.real[..., None]
    level = np.float32(0) if covariance.is_stationary else data[:, :1]
    weights = _solve(system, (data - level) * sources.real[..., None])

    estimates = (at(distances(targets, sources)) @ weights + level)[targets.real]
    target_pixels = (batch.origins[:, None] + offsets[targets.places][..., None])[targets.real]
    by_band = estimates.reshape(len(target_pixels), len(image), -1).swapaxes(0, 1)
    for band, own in zip(image, by_band):
        band[target_pixels.ravel()] = own.ravel()


def _solve(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    """numpy.linalg.solve, which works in double precision. Where numpy's own routine allows single, it is quicker."""
    try:
        return _solve_in_single_precision(systems, right)
    except (AttributeError, TypeError, ValueError):  # the routine is private, so any numpy may move or change it
        return np.linalg.solve(systems, right)


def _solve_in_single_precision(systems: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg._umath_linalg.solve(systems, right, signature="ff->f")  # type: ignore[attr-defined]
