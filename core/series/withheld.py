"""Cross-validation of a whole fill: some dates get the clouds of others, and the model is fitted without them."""

from __future__ import annotations

import numpy as np

from ..engine.scene import Block, Scene
from ..engine.windows import Window, side_for
from ..numerics.sampling import sample_blocks

SCARCE = 0.15  # of the ground; the errors of a date that shows less are largely one shared error
_SAMPLE_SIDE, _SAMPLE_VALUES, _SAMPLE_BLOCKS = 128, 1_000_000, 9
_LEAST_CLOUD = 0.25  # of the mean share; a date with less would hide too little
_FEWEST_SHOWN = 3  # dates, to spare one wholly
_WHOLE_ONE_IN = 3  # of the dates that are tried, where the series has scarce dates


class Withheld:
    """A series with more to fill. Of so many `folds`, each tries other dates."""

    def __init__(self, scene: Scene, depth: int, fold: int, folds: int) -> None:
        self._scene, self._depth, self.shape = scene, depth, scene.shape
        blocks = sample_blocks(scene, side_for(scene.shape[0], _SAMPLE_SIDE, _SAMPLE_VALUES), _SAMPLE_BLOCKS)
        bad, good = (
            sum(self._by_date(each).sum(axis=(1, 2, 3)) for each in states)
            for states in zip(*((block.bad, block.good) for block in blocks))
        )
        cloud = bad / np.maximum(bad + good, 1)
        self.scarce = cloud > 1 - SCARCE  # (date,), as the series came
        shown = np.flatnonzero(~self.scarce & (good > 0))
        partly = shown[cloud[shown] > _LEAST_CLOUD * cloud[shown].mean()] if len(shown) else shown
        rng = np.random.default_rng(fold)
        self.donors: dict[int, int] = {}
        for turn, date in enumerate(shown[fold % folds :: folds].tolist()):
            others = partly[partly != date]
            is_whole = (
                self.scarce.any() and len(shown) > _FEWEST_SHOWN and (turn % _WHOLE_ONE_IN == 1 or not len(others))
            )
            if len(pool := np.flatnonzero(self.scarce) if is_whole else others):
                self.donors[date] = int(rng.choice(pool))

    def _by_date(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, self._depth, *array.shape[1:])

    def hidden_in(self, block: Block) -> np.ndarray:
        """The good pixels that it withholds from a block of the series."""
        hidden = np.zeros(block.bad.shape, bool)
        self._by_date(hidden)[list(self.donors)] = self._by_date(block.bad)[list(self.donors.values())]
        return hidden & block.good

    def read(self, window: Window) -> Block:
        block = self._scene.read(window)
        return block if block.window.empty else block.hiding(self.hidden_in(block))
