"""The dialog itself: it passes the settings to a background preview, and the preview to the views."""

from __future__ import annotations

import html
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import Qgis, QgsRasterLayer, QgsSettings
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import QPointF, Qt, QTimer
from qgis.PyQt.QtWidgets import (
    QApplication,
    QCheckBox,
    QDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ..operations import ScanMendError
from ..operations.preview import TO_REPAIR, Preview, compute_preview, overview
from ..processing_provider.parameters import source_of
from .canvas import Camera, Overview
from .charts import number
from .pictures import Scale, picture
from .running import Run, project_context, python_call
from .settings_panel import SettingsPanel
from .tasks import Latest
from .views import Views

_GEOMETRY = "ScanMend/previewGeometry"


class PreviewDialog(QDialog):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self._iface = iface
        self.preview: Preview | None = None
        self.run: Run | None = None
        self._placed = self._band_chosen = False
        self._problem = self._news = ""
        self.camera, self.previewer, self._overviewer, self._pause = Camera(), Latest(), Latest(), QTimer(self)
        self.settings, self.views, self.overview = SettingsPanel(), Views(self.camera), Overview(self.camera)
        self.diagnosis, self.expected, self.cursor_values = QPlainTextEdit(), QLabel(), QLabel()
        self.output, self.with_uncertainty, self.progress = (
            QgsFileWidget(),
            QCheckBox(self.tr("Also write uncertainty")),
            QProgressBar(),
        )
        labels = (
            self.tr("Use map extent"),
            self.tr("Copy Python call"),
            self.tr("Run"),
            self.tr("Cancel run"),
            self.tr("Close"),
        )
        self.extent_button, self.copy_button, self.run_button, self.cancel_button, self.close_button = map(
            QPushButton, labels
        )
        self.setWindowTitle(self.tr("ScanMend: preview and restore"))
        self.setWindowFlag(Qt.WindowType.WindowMaximizeButtonHint)
        self._lay_out()
        self._connect()
        self.resize(1180, 680)
        if geometry := QgsSettings().value(_GEOMETRY):
            self.restoreGeometry(geometry)

    def _lay_out(self) -> None:
        self.diagnosis.setReadOnly(True)
        self.diagnosis.setFixedHeight(self.overview.height())
        for label in (self.expected, self.cursor_values):
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.cursor_values.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.output.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.output.setFilter(self.tr("GeoTIFF (*.tif)"))
        self.output.lineEdit().setPlaceholderText(self.tr("[Temporary file]"))
        self.overview.setToolTip(self.tr("Click to choose the area to preview."))
        self.copy_button.setToolTip(self.tr("Copy the processing.run call that does what Run does."))
        self.run_button.setToolTip(self.tr("Process the whole raster, and add the result to the map."))
        self.progress.setFixedWidth(140)
        scroll, left, right, splitter = QScrollArea(), QWidget(), QWidget(), QSplitter()
        scroll.setWidget(self.settings)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setMinimumWidth(20 * self.fontMetrics().height() - 40)
        _arrange(QVBoxLayout(left), scroll, _arrange(QHBoxLayout(), self.overview, self.extent_button))
        _arrange(
            QVBoxLayout(right), self.views, _arrange(QHBoxLayout(), self.expected, self.cursor_values), self.diagnosis
        )
        splitter.addWidget(left)
        splitter.addWidget(right)
        splitter.setStretchFactor(1, 1)
        splitter.setChildrenCollapsible(False)
        buttons = (self.copy_button, self.run_button, self.cancel_button, self.close_button)
        for button in (*buttons, self.extent_button):
            button.setAutoDefault(False)  # Enter in a text field must not start a run
        layout = QVBoxLayout(self)
        layout.addWidget(splitter, 1)
        layout.addLayout(
            _arrange(
                QHBoxLayout(), QLabel(self.tr("Output")), self.output, self.with_uncertainty, self.progress, *buttons
            )
        )

    def _connect(self) -> None:
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._start_preview)
        self.settings.layer.layerChanged.connect(self._start_afresh)
        self.settings.changed.connect(lambda: self._settings_changed(400))
        self.settings.view_changed.connect(self._refresh)
        self.camera.moved.connect(self._camera_moved)
        self.views.hovered.connect(self._show_values)
        self.previewer.produced.connect(self._take_preview)
        self.previewer.progressed.connect(self._show_progress)
        self.previewer.ended.connect(self._preview_ended)
        self._overviewer.produced.connect(self._take_overview)
        self.extent_button.clicked.connect(self._use_map_extent)
        self.copy_button.clicked.connect(lambda: QApplication.clipboard().setText(python_call(*self._whole_run())))
        self.run_button.clicked.connect(self._start_run)
        self.cancel_button.clicked.connect(lambda: self.run.cancel() if self.run else None)
        self.close_button.clicked.connect(self.close)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not event.spontaneous():
            if isinstance(active := self._iface.activeLayer(), QgsRasterLayer) and not self._placed:
                self.settings.layer.setLayer(active)
            self._start_afresh()

    def done(self, result: int) -> None:
        """Closing stops the preview. A run goes on in QGIS's task manager, and still adds its result."""
        QgsSettings().setValue(_GEOMETRY, self.saveGeometry())
        self._stop_previews()
        super().done(result)

    def shut_down(self) -> None:
        self.close()
        self._stop_previews(wait=True)
        if self.run:
            self.run.cancel(wait=True)

    def _stop_previews(self, wait: bool = False) -> None:
        self._pause.stop()
        self.previewer.cancel(wait)
        self._overviewer.cancel(wait)

    def _start_afresh(self) -> None:
        self._stop_previews()
        self.preview = self.overview.image = None
        self._placed = self._band_chosen = False
        self.overview.update()
        self._settings_changed(0)

    def _settings_changed(self, delay: int) -> None:
        self.previewer.cancel()
        self._problem = self._news = ""
        if self.isVisible():
            self._pause.start(delay)
        self._refresh()

    def _camera_moved(self) -> None:
        visible = self.camera.visible()
        if self._placed and (self.preview is None or self.preview.window & visible != visible):
            self._settings_changed(250)

    def _start_preview(self) -> None:
        values, context = self.settings.values(), project_context()
        if values["input"] is None:
            return self._preview_ended(self.tr("Add a raster layer to the project to begin."))
        try:
            values |= {name: source_of(values[name], context) for name in values.keys() & {"input", "mask"}}
            values |= {
                name: [source_of(each, context) for each in values[name]] for name in values.keys() & {"reference"}
            }
        except ScanMendError as error:
            return self._preview_ended(str(error))
        tool, trial, visible = (
            self.settings.tool.currentData(),
            self.settings.trial.currentData(),
            self.camera.visible() if self._placed else None,
        )
        self.previewer.start(lambda job, show: compute_preview(tool, values, visible, trial, job, show))
        if not self._placed:
            self._overviewer.start(lambda job, show: show(overview({"input": values["input"]}, 260, job)))
        return self._refresh()

    def _take_preview(self, preview: Preview) -> None:
        self.preview, window = preview, preview.window
        whole = window.shape == preview.shape[1:]
        self.camera.shape = preview.shape[1:]
        self.camera.widest = (
            max(window.shape) if whole else (max(window.shape) if preview.truth is not None else preview.largest) - 64
        )
        if not self._placed or self.camera.span > self.camera.widest:
            self._placed = False  # so that this move asks for no new preview
            self.camera.look_at(
                QPointF(window.left + window.right, window.top + window.bottom) / 2,
                min(max(window.shape), 2 * min(window.shape)) if whole else max(window.shape) - 64,
            )
            self._placed = True
        if not self._band_chosen and (preview.findings or preview.truth is not None):
            self._band_chosen = True
            harm = (preview.states == TO_REPAIR).sum(axis=(1, 2)) + (
                0 if preview.stripes is None else preview.stripes.any(axis=(1, 2))
            )
            if harm[self.settings.shown_bands()[0]] < harm.max() / 2:
                self.settings.band.setBand(int(np.argmax(harm)) + 1)
        self._refresh()

    def _take_overview(self, image: np.ndarray) -> None:
        self.overview.image = picture([image], [Scale.stretch(image)])
        self.overview.update()

    def _preview_ended(self, problem: str) -> None:
        self._problem = problem
        self._refresh()

    def _refresh(self) -> None:
        preview, (band, shown) = self.preview, self.settings.shown_bands()
        working = self.previewer.busy or self._pause.isActive()
        if preview and max(band, *shown) >= preview.shape[0]:  # an alpha band
            band, shown = 0, [0]
        self.views.display(preview, band, shown, self._problem or self.tr("Working…") * working)
        if preview and preview.findings:
            self.settings.suggest_detectors(preview.findings[band])
        lines = [self._news, self._problem, *(self._diagnosis(preview) if preview else ())]
        self.diagnosis.setPlainText("\n".join(filter(None, lines)))
        self.expected.setText(
            self._expected_error(preview.expectations[band]) if preview and preview.expectations else ""
        )
        ready = self.settings.layer.currentLayer() is not None and not self.settings.trial.currentData()
        self.run_button.setEnabled(ready and not self.run)
        self.copy_button.setEnabled(ready)
        self.cancel_button.setVisible(bool(self.run))
        self.extent_button.setEnabled(bool(preview and preview.transform))
        self.with_uncertainty.setEnabled(self.settings.gives_uncertainty())
        self.progress.setVisible(working or bool(self.run))

    def _diagnosis(self, preview: Preview) -> list[str]:
        if preview.truth is not None:
            best = [
                self.tr("The best method here is {0}; see Trial errors.").format(each["method"])
                for each in preview.ranking[:1]
            ]
            return [self.tr("Trial: the damage is simulated, so the truth is known."), *best]
        partial = preview.diagnosis and preview.window.shape != preview.shape[1:]
        return preview.diagnosis + [
            self.tr("This is judged from the area in view. Run examines the whole raster.")
        ] * bool(partial)

    def _expected_error(self, expectations: dict[str, Any]) -> str:
        own, plain = (
            number(value) if value is not None else "?"
            for value in map(expectations.get, ("expected_rmse", "interpolation_rmse"))
        )
        return self.tr("Expected RMSE {0}; plain interpolation {1}").format(own, plain) if expectations else ""

    def _show_progress(self, percent: float) -> None:
        if not self.run or self.sender() is self.run:
            self.progress.setValue(round(percent))

    def _show_values(self, row: int, column: int) -> None:
        preview, band, text = self.preview, self.settings.shown_bands()[0], ""
        if preview and band < preview.shape[0] and row in preview.window.rows and column in preview.window.columns:
            at = band, row - preview.window.top, column - preview.window.left
            before, after = (
                self.tr("empty") if each is None or np.isnan(each[at]) else number(each[at])
                for each in (preview.original, preview.restored)
            )
            error = f" ± {number(preview.sigma[at])}" if preview.sigma is not None and preview.sigma[at] > 0 else ""
            text = self.tr("Row {0}, column {1}: before {2}, after {3}").format(row, column, before, after + error)
        self.cursor_values.setText(text)

    def _use_map_extent(self) -> None:
        layer, canvas = self.settings.layer.currentLayer(), self._iface.mapCanvas()
        if layer and self.preview and self.preview.transform:
            extent, matrix = (
                canvas.mapSettings().outputExtentToLayerExtent(layer, canvas.extent()),
                np.reshape(self.preview.transform, (2, 3)),
            )
            corners = np.array([(extent.xMinimum(), extent.xMaximum()), (extent.yMinimum(), extent.yMaximum())])
            pixels = np.linalg.solve(matrix[:, 1:], corners - matrix[:, :1])
            if np.isfinite(pixels).all():
                self.camera.look_at(QPointF(*pixels.mean(axis=1)), float(np.ptp(pixels, axis=1).max()))

    def _whole_run(self) -> tuple[str, dict[str, Any]]:
        path = Path(self.output.filePath()) if self.output.filePath() else None
        outputs = {"output": str(path if path.suffix else path.with_suffix(".tif")) if path else "TEMPORARY_OUTPUT"}
        if self.with_uncertainty.isChecked() and self.with_uncertainty.isEnabled():
            outputs["uncertainty"] = str(path.with_name(f"{path.stem}_uncertainty.tif")) if path else "TEMPORARY_OUTPUT"
        return self.settings.tool.currentData(), self.settings.values() | outputs

    def _start_run(self) -> None:
        self.run = Run(*self._whole_run())
        self.run.progressed.connect(self._show_progress)
        self.run.ended.connect(self._run_ended)
        self._news = self.tr("Processing the whole raster…")
        self._refresh()

    def _run_ended(self, news: str) -> None:
        self._finished, self.run, self._news = self.run, None, news  # its context must outlive its task
        if not self.isVisible():
            self._iface.messageBar().pushMessage(
                "ScanMend", html.escape(news.splitlines()[0]), Qgis.MessageLevel.Info, 10
            )
        self._refresh()


def _arrange(layout: Any, *items: Any) -> Any:
    layout.setContentsMargins(0, 0, 0, 0)
    for item in items:
        (layout.addWidget if isinstance(item, QWidget) else layout.addLayout)(item)
    return layout
