"""evaluate: find the repair method that suits a raster."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..core.addresses import without_secrets
from ..core.assessment.metrics import Scores
from ..core.assessment.ranking import leaves_most, ranked, trial_scores
from ..core.assessment.simulation import KINDS, LOSSES, USUAL_AMOUNTS, Damage, ShapeOptions, SimulationOptions
from ..core.engine.estimating import Method, Problem, repair_scene
from ..core.engine.jobs import Job
from ..core.engine.options import Kind, band_indices, build, changed, declared, option
from ..core.engine.scene import ArrayScene, Block
from ..core.engine.windows import Window, cell_size
from ..core.errors import Cancelled, ScanMendError
from ..core.learning.trials import trial_mask
from ..core.numerics.sampling import search_blocks
from ..rasters.extent import Extent
from ..rasters.raster import EMPTY
from .plumbing.declaration import ASSESS, Operation, Report
from .plumbing.method_registry import METHODS
from .plumbing.quantities import estimator_for
from .plumbing.reading.inputs import DamageOptions, InputOptions, RasterScene, open_scene
from .plumbing.reporting.assessment_page import write_comparison
from .plumbing.reporting.comparison import OWN, Comparison, Result, place, with_spread
from .plumbing.reporting.comparison_figure import comparison_figure
from .plumbing.reporting.drawing import require_figure_format
from .plumbing.reporting.html_and_csv import DocumentOptions, write_csv
from .plumbing.reporting.summaries import condensed
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data
from .repair import MethodOptions, ReferenceOptions, RepairOptions, make_problem, options_for
from .restore import RESTORE

_AREAS = 8  # to choose the tested one from
_MOST_LINES, _FEWEST_RANKS = 12, 4  # in the summary
_FOR_A_CLEAN_RASTER = "dropped-lines"
_FINDS_NOTHING = "This damage leaves wrong values, which only the auto method looks for; the others fill lost pixels."


@dataclass(frozen=True)
class EvaluateOptions(MethodOptions, ShapeOptions, DocumentOptions, ReferenceOptions, DamageOptions, InputOptions):
    damage: str = option(
        Kind.CHOICE,
        "Damage",
        "The pattern to test with: the raster's own, or a simulated one. A raster with none gets dropped lines. "
        "Stripes and wrong values are left for restore to find.",
        OWN,
        choices=(OWN, *LOSSES, *(kind for kind in KINDS if kind not in LOSSES)),
    )
    methods: str | None = option(Kind.TEXT, "Methods", "The methods to try, with commas; all by default.")
    seed: int = option(Kind.INTEGER, "Seed", "The same seed hides the same pixels.", 0, minimum=0, advanced=True)
    repeats: int = option(
        Kind.INTEGER,
        "Repeats",
        "How often to draw the damage anew. With two or more, each score comes with its spread.",
        1,
        minimum=1,
        maximum=100,
    )
    figure: str | None = option(
        Kind.NEW_FILE, "Figure", "Each method's result, error and gradient up close, as PNG or SVG.", extension="png"
    )
    figure_band: int = option(
        Kind.INTEGER, "Band in the figure", "0 takes the most damaged.", 0, minimum=0, advanced=True
    )
    figure_extent: str | None = option(
        Kind.EXTENT,
        "Part in the figure",
        "Given like the extent. By default, the square in which the damage covers most detail.",
        advanced=True,
    )


def chosen_methods(options: EvaluateOptions) -> list[Method]:
    wanted = list(dict.fromkeys((options.methods or "").replace(",", " ").split() or METHODS))
    for name in set(wanted) - set(METHODS):
        raise ScanMendError(f"There is no method {name!r}; choose from {', '.join(METHODS)}.")
    for name in sorted(changed(options).keys() & declared(MethodOptions).keys()):
        users = [each for each in METHODS if name in options_for(each)]
        if not set(users) & set(wanted):
            raise ScanMendError(
                f"The {name.replace('_', '-')} option has no effect on those methods; "
                f"leave it out, or add the {users[0]} method."
            )
    return [METHODS[name] for name in wanted]


def _settings(options: EvaluateOptions, method: Method) -> dict[str, Any]:
    """Those that the user gave, and that this method reads."""
    return {name: value for name, value in changed(options).items() if name in declared(method.options)}


def _in_words(settings: dict[str, Any]) -> str:
    def spelt(value: Any) -> str:
        if isinstance(value, bool):
            return ""
        return " " + (",".join(map(str, value)) if isinstance(value, tuple) else str(value))

    return ", ".join(name.replace("_", "-") + spelt(value) for name, value in settings.items())


def _why_it_leaves_most(method: Method, cause: str, hidden: np.ndarray) -> str:
    needs_other_bands = {"predictors", "template"} & declared(method.options).keys()
    if needs_other_bands and len(hidden) > 1 and (hidden == hidden[0]).all():
        return "All bands are lost at once, so no predictor band is left; damage only some bands."
    return f"It leaves most of the damage, because {cause}."


def _own_pattern(source: RasterScene, block: Block) -> np.ndarray:
    testable = np.isin(np.arange(len(block.bad)), source.bands) & block.good.any(axis=(1, 2))
    return block.bad & testable[:, None, None]


def _area_to_test(source: RasterScene, options: EvaluateOptions, job: Job) -> Block:
    size = cell_size(source.shape[0])
    if options.damage == OWN:
        blocks = search_blocks(source, lambda block: _own_pattern(source, block).any(), size, _AREAS, job)
        if blocks:
            return max(blocks, key=lambda block: min(_own_pattern(source, block).sum(), block.good[source.bands].sum()))
    blocks = search_blocks(source, lambda block: block.good.any(), size, _AREAS, job)
    require_data(options.input, len(blocks))
    return max(blocks, key=lambda block: block.good.sum())


class Trial:
    """Damages one area of a raster, and mends it as repair would, or as restore would if nothing marks the damage."""

    def __init__(self, options: EvaluateOptions, source: RasterScene, block: Block, workspace: Workspace) -> None:
        self._options, self._source, self._workspace = options, source, workspace
        self._methods = chosen_methods(options)
        self._area, self._block = block.window, ArrayScene.of(block).block
        self._damage = options.damage
        if self._damage == OWN and not _own_pattern(source, block).any():
            self._damage = _FOR_A_CLEAN_RASTER
        if options.amount is not None and self._damage not in USUAL_AMOUNTS:
            raise ScanMendError(
                f"The amount option has no effect on the {self._damage} damage, whose pattern is fixed; "
                "leave it out, or choose another damage."
            )

    def stages(self) -> Iterator[Comparison]:
        """The comparison as it grows: the damage at once, and then with each further score. The last is whole."""
        first = self._draw(0)
        if not first.hidden.any():
            raise ScanMendError(
                f"{self._options.input} has too few intact pixels to test on; try a larger raster, "
                "another damage or a greater amount."
            )
        yield first
        scores: dict[str, list[Scores]] = {}
        results: dict[str, Result] = {}
        refusals: dict[str, str] = {}
        steps, done = self._options.repeats * len(self._methods), 0
        for repeats, drawn in enumerate(self._draws(first), 1):
            for method in self._methods:
                job = self._workspace.job.part(done / steps, (done + 1) / steps)
                done += 1
                if method.name in refusals:
                    continue
                start = time.perf_counter()
                try:
                    result = self._mend(drawn, method, job)
                except Cancelled:
                    raise
                except ScanMendError as error:
                    refusals[method.name] = str(error)
                    scores.pop(method.name, None)
                    results.pop(method.name, None)
                else:
                    taken = {"seconds": time.perf_counter() - start}
                    scores.setdefault(method.name, []).append(
                        taken | trial_scores(drawn.truth, result.values, drawn.hidden)
                    )
                    results.setdefault(method.name, result)
                found = replace(first, results=dict(results), refusals=dict(refusals))
                yield replace(found, standings=ranked(scores), repeats=repeats)

    def _draws(self, first: Comparison) -> Iterator[Comparison]:
        """A repeat of the very same damage would only feign a small spread."""
        yield first
        count = 1
        for repeat in range(1, self._options.repeats):
            drawn = self._draw(repeat)
            if drawn.hidden.any() and not np.array_equal(drawn.damaged, first.damaged, equal_nan=True):
                count += 1
                yield drawn
        if count < self._options.repeats:
            self._workspace.warn(
                f"Only {count} of {self._options.repeats} repeats ran, because the others drew the same damage "
                "or none; choose another damage for a spread."
            )

    def _draw(self, repeat: int) -> Comparison:
        options, source, block = self._options, self._source, self._block
        seed, truth = options.seed + repeat, block.floats()
        if self._damage == OWN:
            hidden = trial_mask(_own_pattern(source, block), block.good, np.random.default_rng(seed))
            damaged = np.where(hidden, np.nan, truth)
        else:
            shared = {
                name: getattr(options, name) for name in ("period", "direction", "bands", *declared(ShapeOptions))
            }
            simulation = SimulationOptions(**shared, damage=self._damage, seed=seed)
            damaged, hidden = Damage(ArrayScene.of(block), simulation).apply(block)
            damaged = self._as_stored(damaged, hidden).astype(truth.dtype)
        return Comparison(
            name=Path(without_secrets(options.input)).name,
            band_names=[band.name for band in source.profile.bands],
            window=self._area.moved(source.raster.area.top, source.raster.area.left),
            damage=self._damage,
            amount=USUAL_AMOUNTS.get(self._damage) if options.amount is None else options.amount,
            seed=seed,
            truth=truth,
            damaged=damaged,
            hidden=hidden,
            settings={method.name: _in_words(_settings(options, method)) for method in self._methods},
        )

    def _as_stored(self, values: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Rounds and clips those pixels in place, as writing them to a file would."""
        for image, chosen, storage in zip(values, where & ~np.isnan(values), self._source.storage):
            image[chosen] = storage.store(image[chosen])
        return values

    def _mend(self, drawn: Comparison, method: Method, job: Job) -> Result:
        if drawn.loses_pixels:
            return self._repair(drawn.hidden, method, job)
        if method.name != "auto":
            raise ScanMendError(_FINDS_NOTHING)
        return self._restore(drawn, method, job)

    @cached_property
    def _problem(self) -> Problem:
        source = self._source
        problem = make_problem(source, source, self._options.reference, self._workspace)
        references = [ArrayScene.of(each.read(self._area)) for each in problem.references]
        whole_width = self._area.shape[1] == source.shape[2]
        return replace(problem, references=references, globe=problem.globe if whole_width else 0)

    def _repair(self, hidden: np.ndarray, method: Method, job: Job) -> Result:
        values = self._block.values.copy()
        values[hidden] = 0  # so that no method can see the truth
        block = replace(self._block, values=values).hiding(hidden)
        problem = replace(self._problem, scene=ArrayScene.of(block), job=job)
        if "reference" not in method.extras:
            problem = replace(problem, references=(), days_apart=())
        given = {"input": self._options.input, "output": "-", "method": method.name}
        if "uncertainty" in method.extras:
            given["uncertainty"] = "-"
        options = build(RepairOptions, given | _settings(self._options, method))
        estimator = estimator_for(
            self._source, problem, lambda each: method.estimator(each, options), options, self._workspace
        )
        estimate = repair_scene(estimator)
        if leaves_most(estimate.values, hidden):
            raise ScanMendError(_why_it_leaves_most(method, estimator.why_left, hidden))
        repaired = block.bad & ~np.isnan(estimate.values)
        return Result(self._as_stored(estimate.values, repaired), repaired, estimate.sigma)

    def _restore(self, drawn: Comparison, method: Method, job: Job) -> Result:
        """It goes through files, because restore's search for damage reads a raster's flags."""
        options, whole = self._options, self._block.window
        given = {name: getattr(options, name) for name in ("reference", "nodata", "limits", "threads")}
        with TemporaryDirectory(prefix="scanmend-trial-") as folder:
            files = {name: f"{folder}/{name}.tif" for name in ("input", "output", "changed", "uncertainty")}
            self._write_damaged(drawn, files["input"], job)
            report = RESTORE.run(given | files | _settings(options, method), job)
            with Workspace(job) as scratch:
                output, marks, sigma = (scratch.open(path).read(whole) for path in list(files.values())[1:])
        mended = marks.values > 0
        empty = (output.flags == EMPTY) | ~(self._block.good | mended)
        values = np.where(empty, np.nan, output.values).astype(drawn.truth.dtype)
        report["warnings"] = [each.replace(files["input"], drawn.name) for each in report["warnings"]]
        return Result(values, mended, sigma.values, report)

    def _write_damaged(self, drawn: Comparison, path: str, job: Job) -> None:
        values = self._block.values.copy()
        values[drawn.hidden] = drawn.damaged[drawn.hidden]
        with Workspace(job.quiet()) as scratch:
            writer = scratch.create(path, self._source.profile.part(self._area))
            writer.write(self._block.window, values, self._source.opacity(self._area))
            scratch.commit()


def _evaluate(options: EvaluateOptions, workspace: Workspace) -> Report:
    if options.figure:
        require_figure_format(options.figure)
    source = open_scene(options, workspace)
    chosen_band = band_indices([options.figure_band], source.shape[0]) if options.figure_band else []
    view = _view(options, source, workspace)
    page, table, figure = (
        workspace.file(path) if path else None for path in (options.html, options.csv, options.figure)
    )
    block = _area_round(view, source) if view else _area_to_test(source, options, workspace.job)
    stages = Trial(options, source, block, workspace).stages()
    damaged = next(stages)
    band = chosen_band[0] if chosen_band else damaged.most_damaged_band
    view = view or damaged.close_up(band)
    damaged.require_damage_in(band, view)  # now, rather than when the work is done
    comparison = deque(stages, maxlen=1).pop()
    if not comparison.standings:
        why = comparison.refusal_lines()[0]
        raise ScanMendError(f"None of those methods applies to {options.input}; include auto among them. {why}")
    notes = _notes(comparison)
    if table:
        write_csv(table, comparison.table())
    if page:
        write_comparison(page, notes, comparison, band, view)
    if figure:
        comparison_figure(comparison, band, view).save(figure, Path(options.figure or "").suffix)
    rows = comparison.ranking()
    return {
        "input": options.input,
        "damage": comparison.damage,
        "amount": comparison.amount,
        "repeats": comparison.repeats,
        "best": rows[0]["method"],
        "rmse": rows[0]["rmse"],
        "methods": rows,
        "not_applicable": comparison.refusals,
        "figure": options.figure,
        "summary": _summary(comparison, notes),
    }


def _view(options: EvaluateOptions, source: RasterScene, workspace: Workspace) -> Window | None:
    """The part that the user wants pictured, in the whole raster."""
    if not options.figure_extent:
        return None
    extent = Extent.of(options.figure_extent, source.raster.whole.profile.grid, source.raster.name)
    workspace.protect(*(extent.polygons.files if extent.polygons else ()))
    if (extent.window & source.raster.area).empty:
        raise ScanMendError("The figure-extent option lies outside the extent option; move it inside.")
    return extent.window


def _area_round(view: Window, source: RasterScene) -> Block:
    """A large raster is tested where it is to be pictured."""
    size = cell_size(source.shape[0])
    view = view.moved(-source.raster.area.top, -source.raster.area.left)
    top = max(min((view.top + view.bottom - size) // 2, source.shape[1] - size), 0)
    left = max(min((view.left + view.right - size) // 2, source.shape[2] - size), 0)
    return source.read(Window(top, left, top + size, left + size))


def _notes(comparison: Comparison) -> list[str]:
    origin = "the raster's own damage" if comparison.damage == OWN else f"simulated {comparison.damage}"
    return [
        f"Tested on {comparison.hidden.sum():,} intact pixels under {origin}, in {place(comparison.window)}.",
        f"The score is each band's RMSE over its standard deviation, averaged. {comparison.spread_note}".strip(),
    ]


def _summary(comparison: Comparison, notes: list[str]) -> list[str]:
    ranking = [
        f"{rank:2}. {each.method:<19} score {each.means['score']:.4f}, RMSE {with_spread(each, 'rmse')}, "
        f"{each.means['seconds']:.2f} s"
        for rank, each in enumerate(comparison.standings, 1)
    ]
    room = _MOST_LINES - len(notes)
    refused = condensed(comparison.refusal_lines(), room - _FEWEST_RANKS)
    return notes + condensed(ranking, room - len(refused)) + refused


EVALUATE = Operation(
    "evaluate",
    "Evaluate repair methods",
    ASSESS,
    "Tells which method suits a raster. It lays the raster's own damage pattern, or a simulated one, over intact "
    "pixels, runs the methods as repair would, and ranks them by their error. It can draw their results side by side.",
    ("benchmark", "rank", "accuracy", "validation", "figure"),
    EvaluateOptions,
    _evaluate,
    {"rmse": "RMSE of the best method"},
)
