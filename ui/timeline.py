"""Under the picture of a series: the date on show, each date's cloud, and one pixel's history."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QToolButton, QWidget

from ..operations.preview import Preview, history
from .charts import CloudPlot, HistoryPlot, Legend, Swatch
from .forms import column, narrow, row
from .pictures import ORANGE, SKY_BLUE

_TELLING_CLOUD = 30  # percent: the first date on show has enough cloud to matter, and enough ground to compare


class Timeline(QWidget):
    moved = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.earlier, self.dates, self.later = QToolButton(), narrow(QComboBox(), 20), QToolButton()
        self.clouds, self.history, legend = CloudPlot(), HistoryPlot(), Legend()
        self.pixel: tuple[int, int] | None = None  # row and column
        self._chosen: str | None = None  # the label of the user's date, which outlasts a change of the list
        self._preview: Preview | None = None
        self.earlier.setArrowType(Qt.ArrowType.LeftArrow)
        self.later.setArrowType(Qt.ArrowType.RightArrow)
        self.earlier.setToolTip(self.tr("The date before"))
        self.later.setToolTip(self.tr("The next date"))
        legend.describe([Swatch(SKY_BLUE, self.tr("measured")), Swatch(ORANGE, self.tr("estimate, 95% band"))])
        halves = row(column(row(self.earlier, self.dates, self.later), self.clouds), column(self.history, legend))
        halves.setStretch(0, 2)
        halves.setStretch(1, 3)
        self.setLayout(halves)
        self.earlier.clicked.connect(lambda: self.dates.setCurrentIndex(self.index - 1))
        self.later.clicked.connect(lambda: self.dates.setCurrentIndex(self.index + 1))
        for plot in (self.clouds, self.history):
            plot.chosen.connect(self.dates.setCurrentIndex)
        self.dates.currentIndexChanged.connect(self._date_chosen)

    @property
    def index(self) -> int:
        return max(self.dates.currentIndex(), 0)

    def reset(self) -> None:
        self.pixel = self._chosen = None

    def choose_pixel(self, row: int, column: int) -> None:
        if self._preview and row in self._preview.window.rows and column in self._preview.window.columns:
            self.pixel = row, column
            self.moved.emit()

    def _date_chosen(self) -> None:
        self._chosen = self.dates.currentData()
        self.moved.emit()

    def display(self, preview: Preview | None, band: int) -> None:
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
        self._plot_history(band)

    def _plot_history(self, band: int) -> None:
        preview, pixel = self._preview, self.pixel
        if not (preview and pixel and pixel[0] in preview.window.rows and pixel[1] in preview.window.columns):
            self.pixel = pixel if preview else None
            self.history.draw(self.tr("Click a pixel in the picture to plot its history."), (), None, 0)
            return
        row, column = pixel
        title = self.tr("Row {0}, column {1}, band {2}").format(row, column, band + 1)
        values = history(preview.frames, band, row - preview.window.top, column - preview.window.left)
        self.history.draw(title, preview.frames, values, self.index)
