"""Writes the zip for QGIS's Install from ZIP."""

import sys
import zipfile
from pathlib import Path

import manual

ROOT = Path(__file__).resolve().parents[1]
FILES = ("__init__.py", "_installation.py", "metadata.txt", "LICENSE", "README.md")
FOLDERS = ("core", "operations", "plugin", "processing_provider", "rasters", "resources", "ui")
# It sends work to Dask by pickling, which the plugin repository's scan forbids and the plugin never needs.
LEFT_OUT = (ROOT / "operations/plumbing/cluster_blocks.py",)


def write_zip(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    found = (path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*")))
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (*(ROOT / name for name in FILES), *found):
            if path.is_file() and "__pycache__" not in path.parts and path not in LEFT_OUT:
                archive.write(path, "scanmend" / path.relative_to(ROOT))
        for name, content in manual.files(ROOT).items():
            archive.writestr(f"scanmend/manual/{name}", content)
    return target


if __name__ == "__main__":
    print(write_zip(Path(sys.argv[1])))
