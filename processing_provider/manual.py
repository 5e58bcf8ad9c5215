"""Opens the manual, which the zip holds as HTML."""

from __future__ import annotations

from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices

from .._installation import RESOURCES


def manual_url(page: str = "index") -> QUrl:
    """`page` is a name in docs. A checkout has no HTML, and gives the Markdown."""
    root = RESOURCES.parent
    candidates = (root / "manual" / f"{page}.html", root / "docs" / f"{page}.md", root / "manual" / "index.html")
    return QUrl.fromLocalFile(str(next((path for path in candidates if path.is_file()), root / "README.md")))


def open_manual(page: str = "index") -> None:
    QDesktopServices.openUrl(manual_url(page))
