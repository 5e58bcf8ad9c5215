"""The dialog's right side: one large picture, and the controls for what it shows."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPoint, QPointF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QLabel, QSizePolicy, QToolButton, QWidget

from ..operations import Report
from ..operations.preview import Preview, detector_means, line_means, number, stripes_in
from .band_chooser import BandChooser
from .canvas import Camera, ImageView, Overview, Tool
from .charts import Legend, MeansPlot
from .curve_panel import CurvePanel
from .forms import column, narrow, row
from .sources import layer_by_id
from .timeline import Timeline
from .views import VIEWS, Drawn, Shown

_FINDING_SPAN = 96  # pixels across the view, at which single ones can be seen


class Viewer(QWidget):
    redrawn = pyqtSignal()

    def __init__(self, camera: Camera) -> None:
        super().__init__()
        self._preview: Preview | None = None
        self._camera = camera
        self._finding: QPoint | None = None  # the pixel that was last asked for
        self._layer_id = ""
        self._tool: Tool | None = None  # that corrects the mask
        self._waiting = ""
        self.result_image: QImage | None = None
        self.view, self.bands = narrow(QComboBox(), 10), BandChooser()
        self.show_mask, self.on_map = QCheckBox(self.tr("Mask")), QCheckBox(self.tr("On the map"))
        self.picture, self.legend, self.values = ImageView(camera), Legend(), QLabel()
        self.overview, self.to_map_view = Overview(camera), QToolButton()
        self.line_plot, self.detector_plot, self.timeline = MeansPlot(), MeansPlot(), Timeline()
        self._inset, self.curve = QWidget(), CurvePanel()
        self._lay_out()
        for signal in (self.view.currentIndexChanged, self.bands.changed, self.show_mask.toggled, self.timeline.moved):
            signal.connect(self.redraw)
        self.picture.hovered.connect(self._show_values)
        self.picture.clicked.connect(self._clicked)
        self.curve.picker.changed.connect(self.redraw)
        self.curve.plot.chosen.connect(self.timeline.dates.setCurrentIndex)
        self.redraw()  # hides the plots, which would make the window grow

    def _lay_out(self) -> None:
        for key, view in VIEWS.items():
            self.view.addItem(view.label, key)
        self.view.setToolTip(self.tr("What the picture shows. Drag it to pan, and scroll to zoom."))
        self.show_mask.setToolTip(self.tr("Outline the pixels that are replaced."))
        self.on_map.setToolTip(self.tr("Draw the previewed result on QGIS's map, before anything is written."))
        self.overview.setToolTip(self.tr("The whole raster. Click to choose the area to preview."))
        self.to_map_view.setText(self.tr("Go to map view"))
        self.to_map_view.setToolTip(self.tr("Preview the place that QGIS's map shows."))
        self.to_map_view.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.values.setTextFormat(Qt.TextFormat.PlainText)
        self.values.setAlignment(Qt.AlignmentFlag.AlignRight)
        self._inset.setLayout(column(self.overview, self.to_map_view))
        corner = column(None, row(self._inset, None))
        corner.setContentsMargins(6, 6, 6, 6)
        self.picture.setLayout(corner)
        controls = row(self.view, self.bands.choice, self.bands.stretch, self.show_mask, self.on_map)
        for index in range(3):
            controls.setStretch(index, 1)
        caption = row(self.legend, self.values)
        caption.setStretch(0, 1)
        plots = row(self.line_plot, self.detector_plot)
        left, right = column(self.picture, caption, plots), column(self.curve, self.timeline)
        left.setStretch(0, 1)
        self._side = QWidget()
        self._side.setLayout(right)
        right.setStretch(0, 1)
        halves = row(left, self._side)
        for half in range(2):
            halves.setStretch(half, 1)
        self.values.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.setLayout(column(controls, self.bands, halves))

    def _clicked(self, row: int, column: int) -> None:
        if self.curve.isVisible():
            self.curve.picker.click(row, column)

    @property
    def band(self) -> int:
        """The band that single-band views and figures are about, from 0."""
        return self.bands.focus

    def reset(self) -> None:
        """Forgets all that was chosen for another raster."""
        self._preview = self._finding = self.overview.image = None
        self.view.setCurrentIndex(0)
        self.bands.reset()
        self.timeline.reset()
        self.curve.picker.picked = None

    def show_finding(self, finding: Report) -> None:
        """Zooms in on it, in its own band. One that is everywhere is shown where the view is."""
        place = finding["place"]
        self._finding = place and QPoint(place["column"], place["row"])
        self.view.setCurrentIndex(0)
        self.bands.choose(finding["band"] - 1)
        self._camera.look_at(QPointF(self._finding) if place else self._camera.centre, _FINDING_SPAN)

    def take_tool(self, tool: Tool | None) -> None:
        """A tool brings up the view in which its work shows."""
        if tool and tool is not self.picture.tool:
            self.view.setCurrentIndex(0)
            self.show_mask.setChecked(True)
        self._tool = tool
        self._hand_over_tool()

    def _hand_over_tool(self) -> None:
        picker = self.curve.picker if self._side.isVisibleTo(self) else None
        self.picture.tool = self._tool or (picker if picker and picker.draws else None)
        self.picture.annotate = picker.paint if picker else None

    def display(self, preview: Preview | None, layer_id: str, waiting: str) -> None:
        """The layer, if there is one, lends its style. `waiting` stands in for whatever is not there yet."""
        if preview is not self._preview or waiting != self._waiting or preview is None:
            self._preview, self._layer_id, self._waiting = preview, layer_id, waiting
            self.redraw()

    def redraw(self) -> None:
        preview, self.result_image = self._preview, None
        for widget in (self.view, self.bands.choice, self.bands.stretch, self.show_mask, self.on_map):
            widget.setEnabled(preview is not None)
        self._inset.setVisible(preview is not None and preview.partial)
        self.values.clear()
        drawn = Drawn(message=self._waiting)
        if preview is not None:
            self.bands.adapt(preview, layer_by_id(self._layer_id))
        self.timeline.display(preview)
        self.curve.display(preview, self.timeline.index)
        self._side.setVisible(preview is not None and len(preview.frames) > 1)
        self._hand_over_tool()
        if preview is not None:
            frame = preview.frames[self.timeline.index]
            self._offer_views(frame.truth is not None)
            look = self.bands.look(preview, layer_by_id(self._layer_id))
            shown = Shown(frame, look, self.bands.shown, self.band, self.show_mask.isChecked(), self._waiting)
            drawn = VIEWS[self.view.currentData()].draw(shown)
            self.result_image = None if frame.after is None else look.paint(frame.after)
        if preview is not None and drawn.sides:
            self.picture.show_sides(drawn.sides, preview.window)
        else:
            self.picture.show_message(drawn.message)
        self.picture.marker = self._finding
        self.legend.describe(drawn.legend)
        self._plot_stripes()
        self.redrawn.emit()

    def _offer_views(self, has_truth: bool) -> None:
        truth = self.view.findData("truth")
        self.view.view().setRowHidden(truth, not has_truth)
        self.view.model().item(truth).setEnabled(has_truth)
        if self.view.currentIndex() == truth and not has_truth:
            self.view.setCurrentIndex(0)

    def _plot_stripes(self) -> None:
        """They go with the difference, which is where stripes show."""
        preview, lines, detectors, title = self._preview, None, None, ""
        if preview and self.view.currentData() == "difference" and (stripes := stripes_in(preview, self.band)):
            lines = line_means(preview, self.band, stripes["direction"])
            period = round(stripes.get("period") or 0)
            detectors = detector_means(lines, period) if period else None
            title = self.tr("Row means") if stripes["direction"] == "rows" else self.tr("Column means")
        self.line_plot.draw(self.tr("{0}: before in orange, after in blue").format(title), lines)
        self.detector_plot.draw(self.tr("Detector means"), detectors)

    def _show_values(self, row: int, column: int) -> None:
        preview = self._preview
        if not (preview and row in preview.window.rows and column in preview.window.columns):
            self.values.clear()
            return
        frame = preview.frames[self.timeline.index]
        at = self.band, row - preview.window.top, column - preview.window.left
        shown = [each[at] for each in (frame.before, frame.after) if each is not None]
        text = " → ".join(self.tr("empty") if np.isnan(value) else number(value) for value in shown)
        if frame.sigma is not None and frame.sigma[at] > 0:
            text += f" ± {number(frame.sigma[at])}"
        if quantities := preview.layout.quantities:  # there is little room beside the legend
            self.values.setText(f"{quantities[self.band]}: {text}")
        else:
            self.values.setText(self.tr("Row {0}, column {1}, band {2}: {3}").format(row, column, self.band + 1, text))
