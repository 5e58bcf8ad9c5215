"""The kinds of damage: which were found, and a switch for each."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtWidgets import QCheckBox

from ..operations.preview import SWITCHES, Preview, findings_in
from .forms import Section, column, heading, translated, wrapped
from .sources import plain_tip


class DamageKinds(Section):
    sets = ("skip",)

    def __init__(self) -> None:
        super().__init__()
        self.boxes = {kind: QCheckBox() for kind in SWITCHES}
        self.setLayout(column(heading(self.tr("Look for")), *self.boxes.values()))
        self.layout().setSpacing(2)
        for kind, box in self.boxes.items():
            box.setChecked(True)
            box.toggled.connect(self.changed)
            self._describe(kind, [])

    def _describe(self, kind: str, found: list[str]) -> None:
        box, label = self.boxes[kind], translated(SWITCHES[kind])
        box.setText(wrapped(self.tr("{0}: found").format(label) if found else label))
        box.setStyleSheet("QCheckBox { font-weight: bold }" if found else "")
        box.setToolTip(plain_tip(found[0] if found else self.tr("Untick it to leave this kind of damage as it is.")))

    def learn(self, preview: Preview) -> None:
        if preview.report:
            mended = [each for each in findings_in(preview.report) if each["tool"]]
            for kind in self.boxes:
                self._describe(kind, [each["text"] for each in mended if each["switch"] == kind])

    def values(self) -> dict[str, Any]:
        skipped = [kind for kind, box in self.boxes.items() if not box.isChecked()]
        return {"skip": ",".join(skipped)} if skipped else {}
