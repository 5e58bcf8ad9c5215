"""The tabs that show a preview. Only the tab in front is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..operations.preview import OUTSIDE, TO_REPAIR, Preview, steepness
from .canvas import Camera, ImageView
from .charts import Legend, Plot, number
from .pictures import BLUE_RED, ORANGE, SKY_BLUE, VIRIDIS, Scale, picture


class Pane(QWidget):
    def __init__(self, title: str, camera: Camera) -> None:
        super().__init__()
        self.title, self.view, self.legend = QLabel(title), ImageView(camera), Legend()
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.title.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for widget in (self.title, self.view, self.legend):
            layout.addWidget(widget)

    def say(self, message: str) -> None:
        self.view.show_message(message)
        self.legend.describe(())


class Views(QTabWidget):
    hovered = pyqtSignal(int, int)

    def __init__(self, camera: Camera) -> None:
        super().__init__()
        self._camera, self._message = camera, ""
        self._preview: Preview | None = None
        self._bands: Sequence[int] = (0,)
        self._band = 0
        self.panes: dict[str, Pane] = {}
        self.line_plot, self.detector_plot, self.table = Plot(), Plot(), QTableWidget(0, 5)
        self._add(
            self.tr("Result"), {"input": self.tr("Input"), "result": self.tr("Before | after (drag the divider)")}
        )
        self._add(self.tr("Mask"), {"unmasked": self.tr("Input"), "mask": self.tr("What will be repaired")})
        self._add(
            self.tr("Stripes"),
            {"striped": self.tr("Input"), "stripes": self.tr("Removed stripes")},
            self.line_plot,
            self.detector_plot,
        )
        self._add(
            self.tr("Gradients"),
            {"interpolated": self.tr("Plain interpolation"), "restored": self.tr("Result"), "truth": self.tr("Truth")},
        )
        self._add(self.tr("Uncertainty"), {"estimates": self.tr("Result"), "sigma": self.tr("Standard error")})
        self.table.setHorizontalHeaderLabels(
            [self.tr("Method"), self.tr("True RMSE"), self.tr("MAE"), self.tr("Left empty"), self.tr("Seconds")]
        )
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.addTab(self.table, self.tr("Trial errors"))
        self.currentChanged.connect(self._draw)

    def _add(self, label: str, titles: dict[str, str], *below: QWidget) -> None:
        page, panes, plots = QWidget(), QHBoxLayout(), QHBoxLayout()
        for name, title in titles.items():
            self.panes[name] = Pane(title, self._camera)
            self.panes[name].view.hovered.connect(self.hovered)
            panes.addWidget(self.panes[name], 1)
        for widget in below:
            plots.addWidget(widget)
        panes.setSpacing(18)
        layout = QVBoxLayout(page)
        layout.addLayout(panes, 1)
        layout.addLayout(plots)
        self.addTab(page, label)

    def display(self, preview: Preview | None, band: int, shown: Sequence[int], waiting: str) -> None:
        """`shown` is the one band or the three to picture, and `waiting` stands in for whatever is not there yet."""
        self._preview, self._band, self._bands, self._message = preview, band, shown, waiting
        self.setTabEnabled(self.indexOf(self.table), bool(preview and preview.ranking))
        self._draw()

    def _draw(self) -> None:
        for pane in self.panes.values():
            pane.say(self._message)
        for plot in (self.line_plot, self.detector_plot):
            plot.draw("", 0, np.empty((2, 0)))
        self.panes["truth"].setVisible(self._preview is not None and self._preview.truth is not None)
        if self._preview is not None:
            pages = (self._result, self._mask, self._stripes, self._gradients, self._uncertainty, self._ranking)
            pages[self.currentIndex()](self._preview)

    def _scene(
        self, name: str, preview: Preview, values: np.ndarray | None, swipe: bool = False, tints: Sequence = ()
    ) -> None:
        """Every picture of the scene has the input's stretch."""
        if values is not None:
            scales = [
                Scale.stretch(np.where(preview.states[band], np.nan, preview.original[band])) for band in self._bands
            ]
            paint = partial(picture, scales=scales)
            before = paint(preview.original[list(self._bands)]) if swipe else None
            self.panes[name].view.show_image(paint(values[list(self._bands)], tints=tints), preview.window, before)
            ranges = [f"{number(scale.low)}–{number(scale.high)}" for scale in scales]
            self.panes[name].legend.describe(
                scales[0] if len(scales) == 1 else list(zip(("red", "lime", "blue"), ranges))
            )

    def _field(self, name: str, preview: Preview, values: np.ndarray, scale: Scale) -> None:
        self.panes[name].view.show_image(picture([values], [scale]), preview.window)
        self.panes[name].legend.describe(scale)

    def _result(self, preview: Preview) -> None:
        self._scene("input", preview, preview.original)
        self._scene("result", preview, preview.restored, swipe=True)

    def _mask(self, preview: Preview) -> None:
        states = preview.states[list(self._bands)]
        self._scene("unmasked", preview, preview.original)
        tints = [((states == TO_REPAIR).any(axis=0), ORANGE), ((states == OUTSIDE).all(axis=0), SKY_BLUE)]
        self._scene("mask", preview, preview.original, tints=tints)
        self.panes["mask"].legend.describe(
            [("gray", self.tr("good")), (ORANGE, self.tr("to repair")), (SKY_BLUE, self.tr("outside"))]
        )

    def _stripes(self, preview: Preview) -> None:
        self._scene("striped", preview, preview.original)
        if preview.stripes is not None and preview.stripes[self._band].any():
            reach = Scale.stretch(np.abs(preview.stripes[self._band]), low=0).high
            self._field("stripes", preview, preview.stripes[self._band], Scale(-reach, reach, BLUE_RED))
        elif preview.findings or preview.restored is not None:
            self.panes["stripes"].say(self.tr("No stripes are removed from this band."))
        direction, period, lines, detectors = preview.line_means(self._band)
        if direction == "rows":
            self.line_plot.draw(self.tr("Row means: before in orange, after in blue"), preview.window.top, lines)
        else:
            self.line_plot.draw(self.tr("Column means: before in orange, after in blue"), preview.window.left, lines)
        self.detector_plot.draw(self.tr("Detector means"), 0, detectors)
        self.detector_plot.setVisible(bool(period))

    def _gradients(self, preview: Preview) -> None:
        images = {"interpolated": preview.interpolated, "restored": preview.restored, "truth": preview.truth}
        slopes = {name: steepness(values[self._band]) for name, values in images.items() if values is not None}
        for name, slope in slopes.items():
            self._field(name, preview, slope, Scale.stretch(list(slopes.values())[-1], low=0))

    def _uncertainty(self, preview: Preview) -> None:
        self._scene("estimates", preview, preview.restored)
        if preview.sigma is not None and (sigma := preview.sigma[self._band])[sigma > 0].size:
            self._field("sigma", preview, sigma, Scale.stretch(sigma[sigma > 0], VIRIDIS, 0))
        elif preview.sigma is not None:
            self.panes["sigma"].say(self.tr("Nothing is estimated in this band."))
        elif preview.restored is not None:
            self.panes["sigma"].say(self.tr("Only the automatic repair gives standard errors."))

    def _ranking(self, preview: Preview) -> None:
        self.table.setRowCount(len(preview.ranking))
        for row, each in enumerate(preview.ranking):
            cells = (
                each["method"],
                number(each["rmse"]),
                number(each["mae"]),
                str(each["unfilled"]),
                f"{each['seconds']:.2f}",
            )
            for column, text in enumerate(cells):
                self.table.setItem(row, column, QTableWidgetItem(text))
