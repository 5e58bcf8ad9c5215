"""What a filled series is written as: its own dates, composites or a calendar."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtWidgets import QComboBox

from .forms import Section, heading, narrow, row


class SeriesResult(Section):
    """Other calendars are typed under More options, and those then hold."""

    def __init__(self) -> None:
        super().__init__()
        self.box = narrow(QComboBox())
        for label, values in (
            (self.tr("Each date"), {}),
            (self.tr("One composite of all dates"), {"composite": True}),
            (self.tr("A composite of each month"), {"composite": True, "every": "month"}),
            (self.tr("A date every 10 days"), {"every": 10}),
            (self.tr("The first of each month"), {"every": "month"}),
        ):
            self.box.addItem(label, values)
        self.box.setToolTip(self.tr("A composite is the median of the filled dates. More options has other calendars."))
        self.setLayout(row(heading(self.tr("Result")), self.box))
        self.layout().setStretch(1, 1)
        self.box.currentIndexChanged.connect(self.changed)

    def values(self) -> dict[str, Any]:
        return dict(self.box.currentData() or {})
