"""Reads a scene, and measures the step from each line to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.jobs import Job
from ...engine.scene import Block, Scene
from ...engine.windows import Window, cell_size
from ...numerics.gaps import FAR, distances_to_good
from ..direction import Direction, sum_by_line
from .profiles import TINY, Profile
from .response import Response

OFFSET, GAIN, CURVATURE = range(3)
TERMS = 3
SEGMENTS = 8  # along each line: a stripe is the same in all of them, and the scene is not
WHOLE_REACH = 192  # pixels read of each segment; more add little
GLANCE_REACH = 32  # enough to see whether there is anything to measure
_PLACES = (0.24, 0.85, 0.47, 0.09)  # of each pair in its quarter: uneven, so that a grid of fields cannot line up
_CURVATURE_LIMIT = 10  # x² levels off here, so that rare extremes are not thrown further out
_LEAST_GAIN = 0.2  # guards the division by a line's gain
_LEAST_VARIATION = 1e-4  # of the values in a segment, in squared spreads; single precision resolves no less
_ROBUST = 3.0  # how much more a step's own size counts against it once the stripes are mostly gone
_MOSTLY_GOOD = 0.7  # of a line beside a dead one


@dataclass(frozen=True)
class Steps:
    """The normal equations for the change in each term from a line to the one a row below."""

    products: np.ndarray  # (term, segment, band, line): Σ weight · term · step
    gram: np.ndarray  # (term, term, segment, band, line): Σ weight · term · term
    pixels: np.ndarray  # (segment, band, line): how many steps were seen
    bridged: np.ndarray  # (band, line): dead lines, which the chain of steps was carried across
    bins: int

    def less(self, parameters: np.ndarray) -> Steps:
        """What remains once these (term, band, line) stripes are taken off."""
        if not parameters.any():
            return self
        change = (parameters[..., self.bins :] - parameters[..., : -self.bins]).astype(np.float32)
        return replace(self, products=self.products - np.einsum("stkbl,tbl->skbl", self.gram, change))

    def select(self, bands: np.ndarray | list[int]) -> Steps:
        products, gram, pixels = (each[..., bands, :] for each in (self.products, self.gram, self.pixels))
        return Steps(products, gram, pixels, self.bridged[bands], self.bins)

    def within(self, chosen: np.ndarray) -> Steps:
        """As if only the chosen (segment, band, line) steps had been seen."""
        return Steps(self.products * chosen, self.gram * chosen, self.pixels * chosen, self.bridged, self.bins)

    def avoiding(self, lines: np.ndarray) -> Steps:
        """Without the steps into and out of these (band, line) lines."""
        return self.within(~(lines[:, self.bins :] | lines[:, : -self.bins]))

    def offsets(self) -> Profile:
        weights = self.gram[OFFSET, OFFSET]
        return Profile(self.products[OFFSET] / np.maximum(weights, TINY), weights, self.bins)

    def gains(self, pieces: int) -> Profile:
        """The slope of the step against the value, whatever the mean step in each of so many `pieces` of a line.

        One piece is the most precise, but only segments of different pieces can test each other.
        """
        weight = self.gram[OFFSET, OFFSET].astype(float)
        values, squares = self.gram[OFFSET, GAIN].astype(float), self.gram[GAIN, GAIN].astype(float)
        piece = np.arange(SEGMENTS) * pieces // SEGMENTS
        total, value_total, step_total = (
            np.tensordot(piece[:, None] == piece, each, 1) for each in (weight, values, self.products[OFFSET])
        )
        mean_value, mean_step = value_total / (total + TINY), step_total / (total + TINY)
        variation = np.maximum(squares - 2 * mean_value * values + mean_value**2 * weight, _LEAST_VARIATION * weight)
        covariation = self.products[GAIN] - mean_value * self.products[OFFSET]
        covariation -= mean_step * (values - mean_value * weight)
        return Profile(covariation / np.maximum(variation, TINY), variation, self.bins)


def response_terms(values: np.ndarray) -> np.ndarray:
    """(term, band, row, column): 1, x and about x². NaN where the value is."""
    return np.stack([0 * values + 1, values, _CURVATURE_LIMIT * np.tanh(values * values / _CURVATURE_LIMIT)])


def stripe_values(parameters: np.ndarray, lines: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The stripes in standardised (band, row, column) values, from (term, band, line) parameters."""
    own = parameters[:, :, lines]
    if not parameters[GAIN:].any():
        return own[OFFSET] + 0 * values
    # The terms are functions of the true value, which a first subtraction comes close to.
    true = (values - own[OFFSET]) / np.maximum(1 + own[GAIN], _LEAST_GAIN)
    return (own * response_terms(true)).sum(axis=0)


@dataclass(frozen=True)
class _Piece:
    """A window that holds neighbouring segments side by side."""

    window: Window
    first_segment: int
    edges: list[int]  # of the segments, in columns of the window


@dataclass(frozen=True)
class _Measured:
    piece: _Piece
    first_line: int
    steps: Steps


@dataclass(frozen=True)
class Survey:
    """One panel of a scene whose rows are about the lines."""

    scene: Scene
    bands: list[int]
    direction: Direction
    panel: Window
    response: Response  # of these bands

    def measure(self, reach: int, known: np.ndarray | None, job: Job) -> Steps:
        """Stripes that are already `known` are taken off first, so that the scene's edges can be told from them."""
        bands, bins = len(self.bands), self.direction.bins
        count = self.direction.line_count(self.panel)
        shape = (SEGMENTS, bands, count - bins)
        products, gram, pixels = (np.zeros((*terms, *shape), np.float32) for terms in ([TERMS], [TERMS, TERMS], []))
        bridged = np.zeros((bands, count), bool)

        def take(done: _Measured) -> None:
            segments, _, lines = done.steps.pixels.shape
            segment, line = done.piece.first_segment, done.first_line
            place = ..., slice(segment, segment + segments), slice(None), slice(line, line + lines)
            products[place] += done.steps.products
            gram[place] += done.steps.gram
            pixels[place] += done.steps.pixels
            bridged[:, line : line + done.steps.bridged.shape[1]] |= done.steps.bridged

        job.stream(lambda piece: self._measure_piece(piece, known), self._pieces(reach), take)
        return Steps(products, gram, pixels, bridged, bins)

    def _pieces(self, reach: int) -> list[_Piece]:
        """Segments are read in pairs, which halves the parts of a file that a glance must unpack."""
        width = self.panel.shape[1]
        length = min(reach, -(-width // SEGMENTS))
        height = max(cell_size(self.scene.shape[0]) ** 2 // (4 * WHOLE_REACH), 32)
        pieces = []
        for top in range(0, self.panel.bottom - 1, height):
            for segment in range(0, SEGMENTS, 2):
                start, stop = (self.panel.left + each * width // SEGMENTS for each in (segment, segment + 2))
                taken = min(2 * length, stop - start)
                left = start + int((stop - start - taken) * _PLACES[segment // 2])
                window = Window(top, left, top + height + 1, left + taken) & self.panel
                pieces.append(_Piece(window, segment, [0, taken // 2, taken]))
        return pieces

    def _measure_piece(self, piece: _Piece, known: np.ndarray | None) -> _Measured:
        block = self.scene.read(piece.window).select(self.bands)
        values, lines = self.response.standardise(block), self.direction.lines(piece.window, self.panel)
        if known is not None:
            values -= stripe_values(known, lines, values)
        # A dead line repeats the last good one, so that the chain of steps is not broken.
        dead = _dead_lines(block) & (not self.direction.slope)
        latest = np.maximum.accumulate(np.where(dead, 0, np.arange(dead.shape[1])), axis=1)
        if dead.any():
            values = np.take_along_axis(values, latest[..., None], 1)
        spans = np.maximum(np.diff(latest), 1).astype(np.float32)[..., None]  # more lines, more of the scene
        steps, variance = np.diff(values, axis=1), self.response.scene_variance(values)
        levels = values[:, 1:] - steps / 2
        first, bins = int(lines.min()), self.direction.bins
        count = int(lines.max()) - first + 1 - bins
        lines = np.broadcast_to(lines - first, piece.window.shape)[:-1]
        sums = []
        for left, right in zip(piece.edges, piece.edges[1:]):
            part = ..., slice(left, right)
            summer = _LineSummer(lines[part], count, bool(self.direction.slope))
            if known is None:
                surprise = self.response.mean_square(summer.deviations(steps[part], 1 / variance[part]))
            else:
                surprise = _ROBUST * self.response.mean_square(steps[part])
            weights = 1 / (variance[part] + surprise) / spans
            sums.append(summer.normal_equations(levels[part], steps[part], weights, dead, bins))
        measured = Steps(
            np.concatenate([each.products for each in sums], axis=1),
            np.concatenate([each.gram for each in sums], axis=2),
            np.concatenate([each.pixels for each in sums]),
            dead,
            bins,
        )
        if known is not None:
            taken = known[..., first : first + count + bins]
            measured = measured.less(-(np.take_along_axis(taken, latest[None], 2) if dead.any() else taken))
        return _Measured(piece, first, measured)


@dataclass(frozen=True)
class _LineSummer:
    """Sums over the lines of one segment."""

    lines: np.ndarray  # (row, column)
    count: int
    tilted: bool

    def total(self, values: np.ndarray) -> np.ndarray:
        """(..., line) from (..., row, column)."""
        if not self.tilted:
            return values.sum(axis=-1)
        table = values.reshape(-1, self.lines.size).T
        return sum_by_line(self.lines.ravel(), table, self.count).T.reshape(*values.shape[:-2], self.count)

    def deviations(self, steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each step less the mean of its line. No other segment has a say, so each can test the others."""
        seen = ~np.isnan(steps)
        means = self.total(np.where(seen, steps, 0) * weights) / np.maximum(self.total(seen * weights), TINY)
        return steps - (means[:, self.lines] if self.tilted else means[..., None])

    def normal_equations(
        self, levels: np.ndarray, steps: np.ndarray, weights: np.ndarray, dead: np.ndarray, bins: int
    ) -> Steps:
        factors = np.concatenate([response_terms(levels), steps[None]])
        np.copyto(factors, 0, where=np.isnan(steps))
        weighted = factors[:TERMS] * weights
        if self.tilted:
            sums = self.total(weighted[:, None] * factors)
        else:
            sums = (weighted.transpose(1, 2, 0, 3) @ factors.transpose(1, 2, 3, 0)).transpose(2, 3, 0, 1)
        return Steps(sums[:, TERMS, None], sums[:, :TERMS, None], self.total(factors[OFFSET])[None], dead, bins)


def _dead_lines(block: Block) -> np.ndarray:
    """(band, line): wholly bad between lines that are mostly good, which the ragged edge of a cloud is not."""
    dead = block.bad.all(axis=2).T
    if not dead.any():
        return dead.T
    sound = block.good.mean(axis=2).T > _MOSTLY_GOOD
    return (dead & (np.maximum(*distances_to_good(sound, dead)) < FAR)).T
