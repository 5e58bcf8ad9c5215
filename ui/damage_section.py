"""The kinds of damage: which were found or are suspected, a tick box for each, and a button that shows it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QToolButton, QWidget

from ..operations import Report
from ..operations.preview import SWITCHES, Preview, findings_in
from .forms import Section, column, heading, hint, row, translated, wrapped
from .sources import plain_tip

_MOST_IN_TIP = 8  # findings


class KindRow(QWidget):
    """Each press of its button shows the next of its findings."""

    shown = pyqtSignal(object)

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.label, self.findings, self._next = translated(SWITCHES[kind]), list[Report](), 0
        self.box, self.button = QCheckBox(wrapped(self.label)), QToolButton()
        self.button.setText(self.tr("Show"))
        self.button.setToolTip(self.tr("Zoom in on it. Press again for the next band."))
        self.button.setAutoRaise(True)
        self.button.hide()
        self.button.clicked.connect(self._show_next)
        self.setLayout(row(self.box, None, self.button))

    def describe(self, findings: Sequence[Report]) -> None:
        self.findings = list(findings)
        self.button.setVisible(bool(findings))
        tips = [self.tr("Band {0}: {1}").format(each["band"], each["text"]) for each in findings[:_MOST_IN_TIP]]
        self.box.setToolTip(plain_tip("\n".join(tips) or self.tr("Untick it to leave this kind of damage as it is.")))

    def _show_next(self) -> None:
        self.shown.emit(self.findings[self._next % len(self.findings)])
        self._next += 1


class Suspects(Section):
    """Hidden until something is suspected. A ticked row stays, since another part of the raster may have it."""

    sets = ("also",)

    def __init__(self) -> None:
        super().__init__()
        self.rows = {kind: KindRow(kind) for kind in SWITCHES}
        self._content = QWidget()
        why = hint(self.tr("It may be real, such as a boat or a road. Look at it, and tick it to mend it too."))
        self._content.setLayout(column(heading(self.tr("Suspected")), why, *self.rows.values()))
        self._content.layout().setSpacing(2)
        self._content.hide()
        self.setLayout(column(self._content))
        for each in self.rows.values():
            each.box.toggled.connect(self.changed)
            each.shown.connect(self.shown)

    def learn(self, preview: Preview) -> None:
        if not preview.report:
            return
        suspected = [each for each in findings_in(preview.report) if each["suspected"]]
        for kind, each in self.rows.items():
            each.describe([finding for finding in suspected if finding["switch"] == kind])
            each.setVisible(bool(each.findings) or each.box.isChecked())
        self._content.setVisible(not all(each.isHidden() for each in self.rows.values()))

    def values(self) -> dict[str, Any]:
        ticked = [kind for kind, each in self.rows.items() if each.box.isChecked()]
        return {"also": ",".join(ticked)} if ticked else {}


class DamageKinds(Section):
    sets = ("skip",)

    def __init__(self) -> None:
        super().__init__()
        self.rows = {kind: KindRow(kind) for kind in SWITCHES}
        self.boxes = {kind: each.box for kind, each in self.rows.items()}
        self.setLayout(column(heading(self.tr("Look for")), *self.rows.values()))
        self.layout().setSpacing(2)
        for each in self.rows.values():
            each.box.setChecked(True)
            each.box.toggled.connect(self.changed)
            each.shown.connect(self.shown)
            each.describe([])

    def learn(self, preview: Preview) -> None:
        if not preview.report:
            return
        mended = [each for each in findings_in(preview.report) if each["tool"] and not each["suspected"]]
        for kind, each in self.rows.items():
            each.describe([finding for finding in mended if finding["switch"] == kind])
            each.box.setText(wrapped(self.tr("{0}: found").format(each.label) if each.findings else each.label))
            each.box.setStyleSheet("QCheckBox { font-weight: bold }" if each.findings else "")

    def values(self) -> dict[str, Any]:
        skipped = [kind for kind, box in self.boxes.items() if not box.isChecked()]
        return {"skip": ",".join(skipped)} if skipped else {}
