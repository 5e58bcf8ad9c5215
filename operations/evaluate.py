"""evaluate: find the repair method that suits a raster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.assessment.ranking import rank_methods
from ..core.assessment.simulation import LOSSES, Damage, SimulationOptions
from ..core.engine.estimating import Method
from ..core.engine.options import Kind, option
from ..core.engine.scene import ArrayScene, Block
from ..core.engine.windows import Window, cell_size
from ..core.errors import ScanMendError
from ..core.learning.trials import trial_mask
from ..core.numerics.sampling import search_blocks
from .plumbing.declaration import ASSESS, Operation, Report
from .plumbing.method_registry import METHODS
from .plumbing.reading.inputs import DamageOptions, InputOptions, RasterScene, open_scene
from .plumbing.reporting.assessment_page import Sample, write_assessment
from .plumbing.reporting.html_and_csv import DocumentOptions, write_csv
from .plumbing.reporting.summaries import condensed
from .plumbing.workspace import Workspace
from .plumbing.writing.estimate_output import require_data
from .repair import ReferenceOptions, make_problem

_MOST_REFUSALS = 2  # to explain in the summary, which stays within a dozen lines


@dataclass(frozen=True)
class EvaluateOptions(DocumentOptions, ReferenceOptions, DamageOptions, InputOptions):
    damage: str = option(
        Kind.CHOICE,
        "Damage",
        "The pattern to test with: the raster's own, or a simulated one. A raster with none gets dropped lines.",
        "own",
        choices=("own", *LOSSES),
    )
    methods: str | None = option(
        Kind.TEXT, "Methods", "The methods to try, with commas; all by default.", advanced=True
    )
    seed: int = option(Kind.INTEGER, "Seed", "The same seed hides the same pixels.", 0, minimum=0, advanced=True)


def chosen_methods(names: str | None) -> list[Method]:
    wanted = (names or "").replace(",", " ").split() or list(METHODS)
    for name in set(wanted) - set(METHODS):
        raise ScanMendError(f"There is no method {name!r}; choose from {', '.join(METHODS)}.")
    return [METHODS[name] for name in wanted]


def _trial(source: RasterScene, options: EvaluateOptions, workspace: Workspace) -> tuple[Block, np.ndarray, str]:
    """An area of the raster, the good pixels to hide in it, and where their pattern came from."""
    size, bands, job = cell_size(source.shape[0]), source.bands, workspace.job

    def own_pattern(block: Block) -> np.ndarray:
        return block.bad & (np.isin(np.arange(len(block.bad)), bands) & block.good.any(axis=(1, 2)))[:, None, None]

    if options.damage == "own" and (
        blocks := search_blocks(source, lambda block: own_pattern(block).any(), size, 8, job)
    ):
        block = max(blocks, key=lambda block: min(own_pattern(block).sum(), block.good[bands].sum()))
        return block, trial_mask(own_pattern(block), block.good, np.random.default_rng(options.seed)), "own"
    blocks = search_blocks(source, lambda block: block.good.any(), size, 8, job)
    require_data(options.input, len(blocks))
    block = max(blocks, key=lambda block: block.good.sum())
    kind, scene = "dropped-lines" if options.damage == "own" else options.damage, ArrayScene.of(block)
    simulation = SimulationOptions(options.period, options.direction, kind, options.bands, seed=options.seed)
    return block, Damage(scene, simulation).apply(scene.block)[1], kind


def _evaluate(options: EvaluateOptions, workspace: Workspace) -> Report:
    source, methods = open_scene(options, workspace), chosen_methods(options.methods)
    page, table = (workspace.file(path) if path else None for path in (options.html, options.csv))
    block, hidden, pattern = _trial(source, options, workspace)
    if not hidden.any():
        raise ScanMendError(
            f"{options.input} has too few intact pixels to test on; try a larger raster or another damage."
        )
    problem = make_problem(source, source, options.reference, workspace)
    problem = replace(problem, references=[ArrayScene.of(each.read(block.window)) for each in problem.references])
    outcomes, refusals = rank_methods(block, hidden, methods, problem)
    if not outcomes:
        raise ScanMendError(f"None of those methods applies to {options.input}; include auto among them.")
    rows = [
        {"rank": rank, "method": each.method, "seconds": each.seconds, **each.scores}
        for rank, each in enumerate(outcomes, 1)
    ]
    origin = "the raster's own damage" if pattern == "own" else f"simulated {pattern}"
    notes = [
        f"Tested on {hidden.sum():,} intact pixels under {origin}, in {_place(block.window)}.",
        "The score is each band's RMSE over its standard deviation, averaged.",
    ]
    refused = [f"{name} does not apply. {why}" for name, why in refusals.items()]
    if table:
        write_csv(table, rows)
    if page:
        band = int(np.argmax(hidden.sum(axis=(1, 2))))
        shown = {
            each.method: each.estimate.values[band]
            for rank, each in enumerate(outcomes)
            if rank < 3 or each.method == "linear"
        }
        title, pictured = f"Repair methods on {Path(options.input).name}", f"The pictures show band {band + 1}."
        sample = Sample(block.floats(float)[band], shown, hidden[band])
        # A damaged raster is no picture of the truth, which is known only at its intact pixels.
        known_as = "input, with its own damage" if block.bad[band].any() else "truth"
        write_assessment(page, title, [*notes, *refused, pictured], rows, sample, known_as)
    ranking = [
        f"{row['rank']:2}. {row['method']:<19} score {row['score']:.4f}, RMSE {row['rmse']:.4g}, {row['seconds']:.2f} s"
        for row in rows
    ]
    report = {"input": options.input, "damage": pattern, "best": rows[0]["method"], "rmse": rows[0]["rmse"]}
    if len(refused) > _MOST_REFUSALS:
        refused = [f"These do not apply, and the JSON report says why: {', '.join(refusals)}."]
    return report | {"methods": rows, "not_applicable": refusals, "summary": notes + condensed(ranking) + refused}


def _place(window: Window) -> str:
    return f"rows {window.top}–{window.bottom - 1} and columns {window.left}–{window.right - 1}"


EVALUATE = Operation(
    "evaluate",
    "Evaluate repair methods",
    ASSESS,
    "Tells which method suits a raster. It lays the raster's own damage pattern, or a simulated one, over intact "
    "pixels, runs every method that applies, and ranks them by their error.",
    ("benchmark", "rank", "accuracy", "validation"),
    EvaluateOptions,
    _evaluate,
    {"rmse": "RMSE of the best method"},
)
