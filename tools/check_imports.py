"""Fails if an import points the wrong way, or a layer uses a library that is not its own."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ALLOWED = {
    "core": {"numpy", "scipy"},
    "rasters": {"core", "numpy", "osgeo"},
    "operations": {"core", "rasters", "_installation", "numpy", "scipy", "cloudpickle", "distributed"},
    "cli": {"operations", "_installation"},
    "processing_provider": {"operations", "_installation", "qgis", "processing"},
    "ui": {"processing_provider", "operations", "_installation", "numpy", "qgis", "processing"},
    "plugin": {"ui", "processing_provider", "_installation", "qgis"},
}


def imported(path: Path, root: Path) -> Iterator[tuple[int, str]]:
    """The line, and the layer or library, of each import."""
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name.partition(".")[0]) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            for alias in node.names:
                yield node.lineno, (*base, *(node.module or alias.name).split("."))[0]


def violations(root: Path) -> list[str]:
    return [
        f"{path.relative_to(root)}:{line}: {layer} must not import {name}"
        for layer, allowed in ALLOWED.items()
        for path in sorted((root / layer).rglob("*.py"))
        for line, name in imported(path, root)
        if name not in allowed | {layer} | sys.stdlib_module_names
    ]


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).resolve().parents[1])) or None)
