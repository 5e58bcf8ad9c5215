"""Fills the dates that show enough ground to be modelled from it: fits the groups, tries them, and applies them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.jobs import Job
from ..engine.scene import Scene
from ..engine.windows import Window
from ..numerics.sampling import thin
from .errors import ErrorModel, Trial, clues, trial_clouds
from .groups import FAR, NEAR, Group, GroupModel, Solution, make_groups
from .seasons import Calendar
from .survey import Survey

_TRIED_GROUPS = 2  # the others are alike, and share what these teach
_TRIAL_TILES = 8  # with the lattice, which has the wide clouds, they hold enough rims
_MUCH_GAIN = 0.93  # a far reach that leaves less of the mixture's error needs no rival
_TRIAL_PIXELS = 200_000  # kept for the error model


@dataclass(frozen=True)
class Tiling:
    side: int
    halo: int


@dataclass(frozen=True)
class Filled:
    """Standardised (variable, row, column) arrays."""

    values: np.ndarray
    sigma: np.ndarray  # 0 where seen

    def crop(self, index: tuple) -> Filled:
        return Filled(self.values[index], self.sigma[index])


def _choose_reach(model: GroupModel, truth: np.ndarray, withheld: np.ndarray) -> None:
    """Leaves a model that was solved with the far reach with whichever does better on the withheld values."""

    def error() -> float:
        return float(np.linalg.norm((model.lattice.expected + model.lattice.change - truth)[withheld]))

    far_error = error()
    if far_error > _MUCH_GAIN * np.linalg.norm((model.lattice.expected - truth)[withheld]):
        model.relax(NEAR)
        if far_error < error():
            model.relax(FAR)


class CloudFiller:
    def __init__(
        self,
        scene: Scene,
        survey: Survey,
        calendar: Calendar,
        variables: np.ndarray,
        ground: np.ndarray,
        tiling: Tiling,
        job: Job,
    ) -> None:
        """Models some `variables` of the survey, all of which `scene` holds. `ground` is on the lattice."""
        self._scene, self._survey, self._tiling, self._ground, self._check = scene, survey, tiling, ground, job.check
        self._dates, layers = np.divmod(survey.bands, calendar.depth)
        typical = {layer: np.median(survey.spread[layers == layer]) for layer in np.unique(layers)}
        self._units = survey.spread[:, 0, 0] / np.array([typical[layer] for layer in layers])

        groups = make_groups(variables, survey, calendar)
        cloudy = [index for index, group in enumerate(groups) if survey.damaged[survey.bands[group.variables]].any()]
        tried = thin(np.array(cloudy or range(len(groups))), _TRIED_GROUPS).tolist()
        trials: list[Trial] = []
        earlier = {}
        for index, (model, own) in zip(tried, job.part(0, 0.4).map(self._try, [groups[index] for index in tried])):
            earlier[index] = model
            trials += own
        self.errors, usual = ErrorModel.fit(trials), earlier[tried[0]].reach

        def fit(index: int) -> GroupModel:
            start = earlier.pop(index, None)
            reach = (start.reach if start else usual) if self.errors.trust.any() else None
            model = GroupModel(groups[index], survey, ground, job.check, earlier=start, reach=reach)
            self._finish(model, model.lattice, np.s_[:, :, :], self.lattice)
            model.keep_only_for_tiles()
            return model

        self.lattice = Filled(survey.values.copy(), np.zeros_like(survey.values))
        self._models = job.part(0.4, 1).map(fit, range(len(groups)))

    def _try(self, group: Group) -> tuple[GroupModel, list[Trial]]:
        survey, truth = self._survey, self._survey.values[group.variables]
        withheld = trial_clouds(~np.isnan(truth), survey.bad[group.variables], self._dates[group.variables])
        model = GroupModel(group, survey, self._ground, self._check, withheld)
        _choose_reach(model, truth, withheld)
        if survey.spacing == 1:
            return model, [self._outcome(model, model.lattice, truth, withheld, _TRIAL_PIXELS)]
        whole, trials = Window.whole(self._scene.shape), []
        points = np.argwhere(withheld.any(axis=0)) * survey.spacing
        side, halo = self._tiling.side, self._tiling.halo
        chosen = points[thin(np.arange(len(points)), _TRIAL_TILES)] // side * side
        for top, left in np.unique(chosen, axis=0).tolist():
            tile = Window(top, left, top + side, left + side) & whole
            block = self._scene.read(tile.grown(halo)).select(group.variables.tolist())
            truth = survey.standardised(block, group.variables)
            hidden = (survey.interpolated(withheld.astype(np.float32), block.window) >= 0.5) & block.good
            ground = block.good.any(axis=0)
            solution = model.solve(np.where(hidden, np.float32(np.nan), truth), block.window, ground, halo)
            scored = np.zeros_like(hidden)
            scored[tile.within(block.window)] = hidden[tile.within(block.window)]
            trials.append(self._outcome(model, solution, truth, scored, _TRIAL_PIXELS // _TRIAL_TILES))
        return model, trials

    def _outcome(
        self, model: GroupModel, solution: Solution, truth: np.ndarray, scored: np.ndarray, most: int
    ) -> Trial:
        places = thin(np.flatnonzero(scored), most)
        miss = truth.take(places) - solution.expected.take(places)
        unit = self._units[model.group.variables[places // truth[0].size]]
        return Trial(clues(model, solution, places), miss, solution.change.take(places), unit)

    def _finish(self, model: GroupModel, solution: Solution, inner: tuple, result: Filled) -> None:
        """Writes the `inner` part of a group's solution into the `result`."""
        wanted = np.zeros_like(solution.hidden)
        wanted[inner] = solution.hidden[inner]
        places = np.flatnonzero(wanted)
        found = clues(model, solution, places)
        values, sigma = solution.expected.copy(), np.zeros_like(solution.expected)
        values.put(places, values.take(places) + self.errors.trust_at(found) * solution.change.take(places))
        sigma.put(places, self.errors.sigma(found))
        own = model.group.own
        result.values[model.group.variables[own]] = values[inner][own]
        result.sigma[model.group.variables[own]] = sigma[inner][own]

    def fill(self, values: np.ndarray, window: Window, ground: np.ndarray, tile: Window) -> Filled:
        """A `tile`, from all the survey's variables in a `window` round it. Those not modelled keep their NaN."""
        if self._survey.spacing == 1:
            return self.lattice.crop(tile.index)
        inner = tile.within(window)
        result = Filled(values[inner].copy(), np.zeros(values[inner].shape, np.float32))
        for model in self._models:
            own = values[model.group.variables]
            if np.isnan(own[inner]).any():
                self._finish(model, model.solve(own, window, ground, self._tiling.halo), inner, result)
        return result
