"""Under the picture of a series: the date on show, and each date's cloud."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QToolButton, QWidget

from ..operations.preview import Preview
from .charts import CloudPlot
from .forms import column, narrow, row

_TELLING_CLOUD = 30  # percent: the first date on show has enough cloud to matter, and enough ground to compare


class Timeline(QWidget):
    moved = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.earlier, self.dates, self.later = QToolButton(), narrow(QComboBox(), 20), QToolButton()
        self.clouds = CloudPlot()
        self._chosen: str | None = None  # the label of the user's date, which outlasts a change of the list
        self._preview: Preview | None = None
        self.earlier.setArrowType(Qt.ArrowType.LeftArrow)
        self.later.setArrowType(Qt.ArrowType.RightArrow)
        self.earlier.setToolTip(self.tr("The date before"))
        self.later.setToolTip(self.tr("The next date"))
        self.setLayout(column(row(self.earlier, self.dates, self.later), self.clouds))
        self.earlier.clicked.connect(lambda: self.dates.setCurrentIndex(self.index - 1))
        self.later.clicked.connect(lambda: self.dates.setCurrentIndex(self.index + 1))
        self.clouds.chosen.connect(self.dates.setCurrentIndex)
        self.dates.currentIndexChanged.connect(self._date_chosen)

    @property
    def index(self) -> int:
        return max(self.dates.currentIndex(), 0)

    def reset(self) -> None:
        self._chosen = None

    @property
    def label(self) -> str:
        """Of the date on show; empty unless there are several."""
        return self.dates.currentData() or ""

    def _date_chosen(self) -> None:
        self._chosen = self.dates.currentData()
        self.moved.emit()

    def display(self, preview: Preview | None) -> None:
        self._preview = preview if preview and len(preview.frames) > 1 else None
        self.setVisible(self._preview is not None)
        frames = self._preview.frames if self._preview else []
        percents = np.array([100 * frame.cloud_share for frame in frames])
        self.dates.blockSignals(True)
        self.dates.clear()
        for frame, percent in zip(frames, percents):
            found = round(100 * frame.screened_share)
            text = self.tr("{0}: {1}% masked, {2}% found") if found else self.tr("{0}: {1}% cloud")
            self.dates.addItem(text.format(frame.label, round(percent) - found, found), frame.label)
        if frames:
            chosen = -1 if self._chosen is None else self.dates.findData(self._chosen)
            telling = np.argmin(np.where(percents > 0, np.abs(percents - _TELLING_CLOUD), np.inf))
            self.dates.setCurrentIndex(chosen if chosen >= 0 else int(telling))
        self.dates.blockSignals(False)
        self.earlier.setEnabled(self.index > 0)
        self.later.setEnabled(self.index < len(frames) - 1)
        self.clouds.draw(frames, percents, self.index)
