"""Writes the reference of operations and options from their declarations, or with --check, compares it."""

import sys
from pathlib import Path

from scanmend.core.engine.options import declared
from scanmend.operations import ALGORITHMS, BATCH, OPERATIONS
from scanmend.operations.batch import BatchOptions
from scanmend.operations.plumbing.method_registry import METHODS

INTRODUCTION = """# Reference

`make reference` generates this page from the declarations in the code.

An option such as `max_distance` is `max_distance=` in Python, `--max-distance` on the command line and
`MAX_DISTANCE` in Processing. Options in bold are required, and come first without a name on the command line.
Processing takes a choice by its position in the list, counted from 0. Bands count from 1; rows, columns and
detectors count from 0.

Every command also takes `--json`, and then prints only its report. Every Python function returns that report as a
dictionary, and takes the callbacks `progress` and `cancelled`. Every algorithm returns it as `JSON`, and in words
as `SUMMARY`.
"""


def table(options):
    rows = ["| option | value | default | meaning |", "|---|---|---|---|"]
    for each in options:
        name = f"**`{each.name}`**" if each.positional else f"`{each.name}`"
        value = ", ".join(each.choices) or (each.expected if each.minimum is not None else each.kind.value)
        default = "" if each.default is False or each.default in (None, ()) else each.default
        rows.append(f"| {name} | {value} | {default} | {each.help} |")
    return "\n".join(rows)


def page():
    everywhere = [each for operation in OPERATIONS.values() for each in operation.options.values()]
    shared = list(dict.fromkeys(each for each in everywhere if everywhere.count(each) > 2 and not each.positional))
    parts = [INTRODUCTION.rstrip()]
    for name, operation in OPERATIONS.items():
        own = [each for each in operation.options.values() if each not in shared]
        common = ", ".join(f"`{each.name}`" for each in operation.options.values() if each in shared)
        names = f"`scanmend {operation.command}`, `scanmend.{name}()`, `scanmend:{name.replace('_', '')}`"
        parts += [
            f"## {operation.command}",
            names,
            operation.help,
            table(own),
            f"[Shared options](#shared-options): {common}.",
        ]
        if operation.results:
            parts.append("Numbers for a model: " + ", ".join(f"`{key.upper()}`" for key in operation.results) + ".")
        if name == "repair":
            parts += ["Each method reads only its own options, and has an algorithm that shows only those.", methods()]
    parts += [
        "## batch",
        "`scanmend batch OPERATION`, `scanmend.batch(operation, …)`",
        BATCH.help,
        table(declared(BatchOptions).values()),
    ]
    parts += [
        "It also takes the options of the operation: "
        + ", ".join(f"`{each.command}`" for each in BATCH.operations.values())
        + "."
    ]
    parts += ["## Further algorithms", "The toolbox also offers `repair` [set up for single jobs](toolbox.md)."]
    return "\n\n".join([*parts, "## Shared options", table(shared)]) + "\n"


def methods():
    rows = ["| method | algorithm | its `METHOD` | own options |", "|---|---|---|---|"]
    for name, method in METHODS.items():
        algorithm = f"repair{method.family}" if f"repair{method.family}" in ALGORITHMS else "repair"
        choices = ALGORITHMS[algorithm].options["method"].choices
        options = ", ".join(f"`{each}`" for each in (*declared(method.options), *method.extras))
        rows.append(
            f"| {name} | `scanmend:{algorithm}` | {choices.index(name) if len(choices) > 1 else ''} | {options} |"
        )
    return "\n".join(rows)


if __name__ == "__main__":
    path = Path(sys.argv[-1])
    if "--check" not in sys.argv:
        path.write_text(page(), encoding="utf-8")
    elif path.read_text(encoding="utf-8") != page():
        sys.exit(f"{path} is out of date; run 'make reference'.")
