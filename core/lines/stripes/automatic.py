"""The default destriper: it finds the directions and the kinds of stripes, and leaves a band without any as it is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...engine.jobs import Job
from ...engine.scene import ArrayScene, Block, Scene
from ..direction import Direction
from .demands import VISIBLE, Demands, clear_without_period
from .destriper import STRIPES, DestripedScene, Destriper
from .directions import rank_directions
from .response import Response
from .ripple import ripple_destriper
from .varying import Varying, lasting_steps, sample_tiles
from .whole_lines import WholeLineDestriper

_SMALLEST_SIDE = 4
_SAME_ANGLE = 1.0  # degrees
_MOST_DIRECTIONS = 4  # rows, columns and a tilt from each
_MOSTLY_VARYING = 0.5  # stripes that vary by more than this share of their whole lines' offsets are fitted afresh


class Stages(Destriper):
    """Destripers in a row, each working on what the earlier ones left."""

    def __init__(self, stages: Sequence[Destriper]) -> None:
        super().__init__()
        self._stages = [stage for stage in stages if stage.findings]
        self.cell = max((stage.cell for stage in self._stages), default=0)
        for stage in stages:
            for known, found in ((self.findings, stage.findings), (self.left, stage.left)):
                for band, findings in found.items():
                    known[band] = known.get(band, []) + findings

    def stripes(self, block: Block) -> np.ndarray:
        total, left = super().stripes(block), block
        for stage in self._stages:
            if stage is not self._stages[0]:
                left = Block(block.values - total, block.bad, block.outside, block.window)
            total += stage.stripes(left)
        return total


def automatic_destriper(
    scene: Scene, blocks: Sequence[Block], given: Direction | None, period: int, demands: Demands, job: Job
) -> Destriper:
    """`blocks` are samples of the scene. Unless a direction is `given`, all are tried, the first with `period`."""
    if min(scene.shape[1:]) < _SMALLEST_SIDE:
        return Destriper()
    search = _Search(scene, blocks, demands)
    waiting = [given] if given else search.untried_directions(job)
    ripples = not demands.cautious and not given and scene.shape[0] == 1
    while waiting:
        done = len(search.tried)
        part = job.part(done / _MOST_DIRECTIONS, (done + 1) / _MOST_DIRECTIONS)
        direction = waiting.pop(0)
        if ripples and direction.slope and search.ripple_instead_of(direction, job):
            ripples = False
        elif search.along(direction, 0 if done else period, part) and not given:
            waiting = search.untried_directions(job)  # stripes that are gone may have hidden others
    if ripples:
        search.stages.append(search.ripple(job))
    return Stages(search.stages)


def _rank(direction: Direction, ranked: list[Direction]) -> int:
    return ranked.index(direction) if direction in ranked else len(ranked)


class _Search:
    """Gathers the stages, one direction after another."""

    def __init__(self, scene: Scene, blocks: Sequence[Block], demands: Demands) -> None:
        self._scene, self._blocks, self._demands = scene, blocks, demands
        self.stages: list[Destriper] = []
        self.tried: list[Direction] = []

    def untried_directions(self, job: Job) -> list[Direction]:
        """A tilt is among them only if it beats its axis, or that has been tried."""
        tried = {(direction.turned, bool(direction.slope)) for direction in self.tried}
        ranked = rank_directions(self._after()[1], self._demands.bands, job, self._demands.footprint)
        ranked = [direction for direction in ranked if (direction.turned, bool(direction.slope)) not in tried]
        return [each for each in ranked if not each.slope or ranked.index(each) < _rank(Direction(each.turned), ranked)]

    def along(self, direction: Direction, period: int, job: Job) -> bool:
        """Adds the stages for one direction, and tells whether they change anything."""
        self.tried.append(direction)
        scene, blocks = self._after()
        response = Response.of(direction.turn(blocks))
        if direction.slope and not self._shows_in_samples(blocks, direction, response, period, job):
            return False
        whole = WholeLineDestriper(scene, direction, response, self._demands, period, job)
        stages = [whole] if STRIPES in self._demands.selection.skip else self._varying(whole, response, job)
        self.stages += stages
        return any(stage.findings for stage in stages)

    def ripple(self, job: Job) -> Destriper:
        striped = {finding.direction for finding in Stages(self.stages).findings.get(0, [])}
        return ripple_destriper(*self._after(), striped, job)

    def ripple_instead_of(self, tilt: Direction, job: Job) -> bool:
        """Adds a ripple if that is all there is to the tilted stripes."""
        if not (ripple := self.ripple(job)).findings:
            return False
        if abs(rank_directions(self._after(ripple)[1], [0], job)[0].angle - tilt.angle) < _SAME_ANGLE:
            return False
        self.stages.append(ripple)
        return True

    def _after(self, *further: Destriper) -> tuple[Scene, list[Block]]:
        """The scene and its samples without the stripes of the stages so far, and of any `further` ones."""
        scene = DestripedScene(self._scene, Stages([*self.stages, *further]))
        return scene, [scene.clean(block) for block in self._blocks]

    def _shows_in_samples(
        self, blocks: Sequence[Block], direction: Direction, response: Response, period: int, job: Job
    ) -> bool:
        """Following a tilt through a large scene is costly, so it has to show in the samples first."""
        if sum(block.values.size for block in blocks) >= math.prod(self._scene.shape):
            return True
        tried = (
            WholeLineDestriper(ArrayScene.of(block), direction, response, self._demands, period, job.quiet())
            for block in blocks
        )
        if any(each.findings or each.left for each in tried):
            return True
        tiles = sample_tiles(blocks, direction, response, job)
        return bool((lasting_steps(tiles, self._scene.shape[0], job) > VISIBLE * response.smooth.ravel()).any())

    def _varying(self, whole: WholeLineDestriper, response: Response, job: Job) -> list[Destriper]:
        """The stages for whole lines and for what varies along them."""
        direction = whole.direction
        scene, blocks = self._after(whole)
        tiles = sample_tiles(blocks, direction, response, job)
        lasting = lasting_steps(tiles, scene.shape[0], job)
        striped = self._demands.met(STRIPES, lasting / response.smooth.ravel(), clear_without_period(direction))
        if (afresh := striped & (lasting > _MOSTLY_VARYING * whole.irregular_steps())).any():
            whole = whole.without_irregular(afresh)
            scene, blocks = self._after(whole)
            tiles = sample_tiles(blocks, direction, response, job)
            lasting = lasting_steps(tiles, scene.shape[0], job)
        return [whole, Varying(scene, direction, tiles, lasting, response, self._demands, job, whole.left).destriper()]
