"""Predicts one date from another by the kind of ground and its place, with no help from known pixels nearby."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..engine.windows import Window
from ..numerics.blas import product
from ..numerics.sampling import thin
from .guide_features import Example, whitening
from .network import Network

_EXAMPLES = 50_000  # pixels; the network sees each of them a dozen times
_COMPRESSION = 1.5  # guides pass through arcsinh(1.5·g), so that a cloud in them does not flatten the ground
_SURROUNDINGS = 3.0  # pixels: the blur that tells a field's edge from its middle, and a river from a lake
_TEXTURE_WEIGHT = 0.6  # of a neighbour's difference among the inputs, beside a whitened spectrum
_PLACE_UNIT = 60.0  # pixels to one unit of input: the network then follows regions, and not single fields
_LEAST_SAMPLED = 0.5  # of the scene must be in the examples, or their places say nothing about the rest
_RIDGE = 1e-3  # relative; keeps the linear part regular
_TINY_SPREAD = 1e-12  # guards a division where the linear part is exact
_ROWS_AT_ONCE = 128  # bounds the memory for the inputs


def compressed(guides: np.ndarray) -> np.ndarray:
    return np.arcsinh(_COMPRESSION * guides)


class GroundModel:
    """y = Aᵀ · x + network(x, place), for standardised targets y and guides g of (band, row, column).

    x holds 1, the whitened spectrum, its difference from its blur, and the steps to the four nearest pixels. Unlike
    `GuideModel`, it is fitted to the levels, and to the whole scene at once. So their errors differ, and their mean
    is better than either deep in a gap.
    """

    def __init__(
        self, examples: Sequence[Example], windows: Sequence[Window], scene: Window, check: Callable[[], None]
    ) -> None:
        """`windows` say where in the `scene` the examples lie."""
        spectra = compressed(np.hstack([each.guides[:, each.known] for each in examples]))
        step = max(1, spectra.shape[1] // _EXAMPLES)
        self._mean = spectra.mean(axis=1, keepdims=True)
        self._whitening = whitening(spectra[:, ::step] - self._mean)
        sampled = sum(each.known.size for each in examples) / np.prod(scene.shape)
        self._place_gain, self._scene = (sampled >= _LEAST_SAMPLED) / _PLACE_UNIT, scene
        tables, wanted = [], []
        for example, window in zip(examples, windows):
            check()
            known = np.flatnonzero(example.known)
            pixels = thin(known, len(known) * _EXAMPLES // spectra.shape[1] + 1)
            tables.append(self._inputs(*self._layers(example.guides), window).take(pixels, axis=1))
            wanted.append(example.targets.reshape(len(example.targets), -1).take(pixels, axis=1))
        inputs, targets = np.hstack(tables), np.hstack(wanted).T
        self._linear = np.s_[:-2]  # a place is no ground for a straight line: it would run on across a gap
        linear = inputs[self._linear]
        gram = product(linear, linear.T).astype(float)
        ridge = _RIDGE * (np.diag(np.diag(gram)) + np.eye(len(gram)))
        self._fit = np.linalg.solve(gram + ridge, product(linear, targets)).astype(np.float32)
        missed = targets - product(linear.T, self._fit)
        self._scale = np.float32(missed.std() + _TINY_SPREAD)
        self._network = Network(np.ascontiguousarray(inputs.T), missed / self._scale, None, check)

    def predict(self, guides: np.ndarray, window: Window, needed: np.ndarray, check: Callable[[], None]) -> np.ndarray:
        """(target, row, column); NaN but at the `needed` pixels."""
        result = np.full((self._fit.shape[1], needed.size), np.nan, np.float32)
        padded, blurred = self._layers(guides)
        for top in range(0, len(needed), _ROWS_AT_ONCE):
            bottom = min(top + _ROWS_AT_ONCE, len(needed))
            if len(pixels := np.flatnonzero(needed[top:bottom])):
                check()
                part = Window(window.top + top, window.left, window.top + bottom, window.right)
                inputs = self._inputs(padded[:, top : bottom + 2], blurred[:, top:bottom], part).take(pixels, axis=1)
                values = product(inputs[self._linear].T, self._fit) + self._network(inputs.T) * self._scale
                result[:, top * needed.shape[1] + pixels] = values.T
        return result.reshape(-1, *needed.shape)

    def _layers(self, guides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The compressed guides with a border of one pixel, and their blur."""
        values = compressed(guides) - self._mean[..., None]
        blurred = ndimage.gaussian_filter(values, (0, _SURROUNDINGS, _SURROUNDINGS))
        return np.pad(values, ((0, 0), (1, 1), (1, 1)), "edge"), blurred

    def _inputs(self, padded: np.ndarray, blurred: np.ndarray, window: Window) -> np.ndarray:
        """(input, pixel): x, and then the row and the column."""
        centre, count = padded[:, 1:-1, 1:-1], len(padded)
        neighbours = (padded[:, :-2, 1:-1], padded[:, 2:, 1:-1], padded[:, 1:-1, :-2], padded[:, 1:-1, 2:])
        spectra = [product(self._whitening, each.reshape(count, -1)) for each in (centre, blurred - centre)]
        steps = [(_TEXTURE_WEIGHT * (each - centre)).reshape(count, -1) for each in neighbours]
        down, right = window.rows - self._scene.bottom / 2, window.columns - self._scene.right / 2
        places = (np.array(np.meshgrid(down, right, indexing="ij")) * self._place_gain).astype(np.float32)
        return np.vstack([np.ones((1, centre[0].size), np.float32), *spectra, *steps, places.reshape(2, -1)])
