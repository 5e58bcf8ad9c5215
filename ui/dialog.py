"""The dialog itself: it passes the settings to a background preview, and the preview to the viewer."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsSettings
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDialog, QProgressBar, QPushButton, QSplitter, QTextEdit, QWidget

from ..operations import ScanMendError
from ..operations.preview import accuracy, details, outcome, overview
from ..processing_provider.entries import ENTRIES
from ..processing_provider.manual import open_manual
from .background import Latest, stop_all
from .forms import column, row
from .map_overlay import MapOverlay
from .pages import TrialPage
from .pictures import Scale, picture
from .placement import Placement
from .previewer import Previewer
from .run_panel import RunPanel
from .running import plain_values
from .sources import paths_in, sources_in
from .task_panel import TaskPanel
from .viewer import Viewer
from .watching import Watcher

_GEOMETRY = "ScanMend/previewGeometry"
_SIZE = 1180, 680  # fits a 1366×768 screen with its task bar
_PANEL_LETTERS = 42  # across the left side
_TEXT_LINES = 6
_OVERVIEW_PIXELS = 220  # twice its width on screen, for dense displays


class PreviewDialog(QDialog):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self._iface = iface
        self._news: Sequence[str] = ()  # of a run or a button, which take the text over until something changes
        self._active_layer = ""  # when the dialog was last opened
        self._paths: list[str] = []
        self.overlay: MapOverlay | None = None
        self.settings, self.previewer = TaskPanel(), Previewer(self, self._request)
        self.viewer, self.text, self.progress = Viewer(self.previewer.camera), QTextEdit(), QProgressBar()
        self.runner = RunPanel(iface, self.settings, self.previewer, self.viewer.bands)
        self.help_button, self.close_button = QPushButton(self.tr("Help")), QPushButton(self.tr("Close"))
        self._overviewer, self._watcher = Latest(self), Watcher(self)
        self.setWindowTitle(self.tr("ScanMend: preview and restore"))
        self.setAcceptDrops(True)
        self.setWindowFlag(Qt.WindowType.WindowMaximizeButtonHint)
        self._lay_out()
        self._connect()
        self.resize(*_SIZE)
        if geometry := QgsSettings().value(_GEOMETRY):
            self.restoreGeometry(geometry)

    def _lay_out(self) -> None:
        self.text.setReadOnly(True)
        self.text.setFixedHeight(_TEXT_LINES * self.fontMetrics().lineSpacing() + 14)
        self.progress.setTextVisible(False)
        right, splitter = QWidget(), QSplitter()
        right.setLayout(column(self.viewer, self.text))
        splitter.addWidget(self.settings)
        splitter.addWidget(right)
        splitter.setChildrenCollapsible(False)
        splitter.setHandleWidth(10)
        splitter.setStretchFactor(1, 1)
        panel_width = self.fontMetrics().horizontalAdvance("n" * _PANEL_LETTERS)
        splitter.setSizes([panel_width, _SIZE[0] - panel_width])
        runner = self.runner
        buttons = [self.help_button, runner.copy_button, runner.cancel_button, runner.run_button, self.close_button]
        for button in buttons:
            button.setAutoDefault(False)  # Enter in a field must not start a run
        bottom = row(*buttons[:2], self.progress, None, *buttons[2:])
        bottom.setStretch(2, 4)
        self.setLayout(column(splitter, runner, bottom))
        self.layout().setStretch(0, 1)
        self.layout().setSpacing(6)
        self.layout().setContentsMargins(8, 8, 8, 8)

    def _connect(self) -> None:
        self.settings.subject_changed.connect(self._subject_changed)
        self.settings.page_changed.connect(self._page_changed)
        self.settings.changed.connect(self._settings_changed)
        self.settings.shown.connect(self.viewer.show_finding)
        self._watcher.edited.connect(self._settings_changed)
        self._watcher.restyled.connect(self.viewer.redraw)
        self.previewer.arrived.connect(self.settings.learn)
        self.previewer.updated.connect(self._refresh)
        self.previewer.work.progressed.connect(self._preview_progressed)
        self._overviewer.produced.connect(self._take_overview)
        self.viewer.redrawn.connect(self._show_text)
        self.viewer.redrawn.connect(self._show_on_map)
        self.viewer.on_map.toggled.connect(self._on_map_toggled)
        self.viewer.to_map_view.clicked.connect(self._go_to_map_view)
        self.viewer.redrawn.connect(self._follow_date)
        self.viewer.curve.told.connect(self._tell)
        self.viewer.timeline.moved.connect(self._clear_news)
        self.viewer.curve.picker.changed.connect(self._clear_news)
        self.runner.told.connect(self._tell)
        self.runner.progressed.connect(self._show_progress)
        self.help_button.clicked.connect(lambda: open_manual("tutorial"))
        self.close_button.clicked.connect(self.close)

    @property
    def busy(self) -> bool:
        return self.settings.busy or self.previewer.busy or self.viewer.curve.busy or self.runner.run is not None

    def bring_up(self) -> None:
        """Shows it on the active layer. An opened product stays until the user makes another layer active."""
        layer = self._iface.activeLayer()
        opened = not self.settings.subject.is_layer and self.settings.subject.choice.values
        if layer is not None and not (opened and layer.id() == self._active_layer):
            self.settings.subject.choose_layer(layer)
        self._active_layer = "" if layer is None else layer.id()
        self.show()
        self.raise_()
        self.activateWindow()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not event.spontaneous():
            self._settings_changed()

    def done(self, result: int) -> None:
        """Closing stops the preview. A run goes on in QGIS's task manager, and still adds its result."""
        QgsSettings().setValue(_GEOMETRY, self.saveGeometry())
        self.previewer.forget(place_too=False)
        self._overviewer.cancel()
        self.viewer.on_map.setChecked(False)
        self._refresh()
        super().done(result)

    def shut_down(self) -> None:
        self.close()
        stop_all()
        if self.runner.run:
            self.runner.run.cancel(wait=True)

    def _subject_changed(self) -> None:
        self.previewer.forget(place_too=True)
        self._overviewer.cancel()
        self.viewer.reset()
        self.runner.output.reset()
        self._settings_changed()

    def _page_changed(self) -> None:
        page = self.settings.page
        self.previewer.forget(place_too=False)
        self.viewer.show_mask.setChecked(bool(page and page.shows_mask))
        self.viewer.bands.shows_terrain = bool(page and page.facts.terrain)
        self.viewer.bands.follow_damage()
        if page and page.mask:
            page.mask.drawing.tool_changed.connect(self._refresh)
        if isinstance(page, TrialPage):
            page.trial.attach(self.previewer, self.viewer, self._tell)
        self._settings_changed(0)

    def _settings_changed(self, pause: int | None = None) -> None:
        self._news = ()
        if self.settings.page and self.isVisible():
            self.previewer.refresh(pause)
            self._preview_progressed(0)
        self._refresh()

    def _clear_news(self) -> None:
        if self.runner.run is None:
            self._tell(())

    def _follow_date(self) -> None:
        if (page := self.settings.page) and page.mask:
            page.mask.drawing.date = self.viewer.timeline.label

    def dragEnterEvent(self, event: Any) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: Any) -> None:
        self.settings.subject.open_any([url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()])

    def _request(self) -> tuple[str, dict[str, Any]] | None:
        page = self.settings.page
        if page is None or page.busy:
            return None  # it says so when it is ready
        values = page.values()
        self._watcher.watch(sources_in(values))
        self._paths = paths_in(values)
        return page.operation, values

    def _refresh(self) -> None:
        page, preview = self.settings.page, self.previewer.preview
        self.viewer.display(preview, page.subject["input"] if page else "", self._waiting())
        drawing = page.mask.drawing if page and page.mask else None
        self.viewer.take_tool(drawing if drawing and drawing.active else None)
        self.runner.refresh()
        self.progress.setVisible(self.busy)
        if not self.busy:
            self.progress.reset()
        if page and preview and preview.partial and self.viewer.overview.image is None and not self._overviewer.busy:
            with suppress(ScanMendError):  # the preview will say what is wrong
                values = plain_values(page.reading())
                self._overviewer.start(lambda job, show: show(overview(values, _OVERVIEW_PIXELS, job)))
        self._show_text()

    def _waiting(self) -> str:
        if not self.settings.subject.choice.values:
            return self.tr(
                "Choose a layer at the top left, or drop a folder of dates here. Open also takes a Landsat or "
                "Sentinel-2 product as you downloaded it, or a set of band files."
            )
        return self.tr("There is no preview; see below.") if self.previewer.problem else self.tr("Working…")

    def _tell(self, lines: Sequence[str]) -> None:
        self._news = lines
        self._refresh()

    def _show_text(self) -> None:
        first, *rest = [
            html.escape(line) for line in map(self._in_form_words, self._news or self._lines()) if line
        ] or [""]
        self.text.setHtml("<br>".join([f"<b>{first}</b>", *rest]))

    def _in_form_words(self, line: str) -> str:
        """With the labels of options, and the names of files rather than their paths."""
        page = self.settings.page
        for path in self._paths:
            line = re.sub(rf"{re.escape(path)}(?![\w/\\]|[.-]\w)", lambda match: Path(match[0]).name, line)
        return ENTRIES[page.operation.replace("_", "")].in_form_words(line) if page else line

    def _lines(self) -> list[str]:
        page, preview = self.settings.page, self.previewer.preview
        if self.previewer.problem or not self.settings.subject.choice.values:
            return [self.previewer.problem]
        if isinstance(page, TrialPage):
            return page.trial.lines(self.viewer.band)
        if not (page and preview and preview.report):
            return [self.tr("Working on the preview…")]
        error = accuracy(preview, self.viewer.timeline.index, self.viewer.band)
        opening = self.tr("Preview of this area: {0}") if preview.partial else self.tr("Preview: {0}")
        lines = [opening.format(outcome(preview.report)), page.advice(preview.report), error]
        return lines + details(preview.report)

    def _take_overview(self, image: np.ndarray) -> None:
        self.viewer.overview.image = picture([image], [Scale.stretch(image)])
        self.viewer.overview.update()

    def _preview_progressed(self, percent: float) -> None:
        if self.runner.run is None:
            self._show_progress(percent)

    def _show_progress(self, percent: float) -> None:
        self.progress.setValue(round(percent))

    def _on_map_toggled(self) -> None:
        self._show_on_map()
        if self.overlay:
            self.overlay.bring_into_view()

    def _show_on_map(self) -> None:
        if self.overlay:
            self.overlay.remove()
        self.overlay, preview, image = None, self.previewer.preview, self.viewer.result_image
        if preview and image is not None and self.viewer.on_map.isChecked():
            self.overlay = MapOverlay(self._iface.mapCanvas(), image, preview.window, Placement(preview.layout))

    def _go_to_map_view(self) -> None:
        if preview := self.previewer.preview:
            try:
                pixels = Placement(preview.layout).pixels_in_view(self._iface.mapCanvas())
            except ScanMendError as error:
                self._tell([str(error)])
            else:
                self.previewer.camera.look_at(pixels.center(), max(pixels.width(), pixels.height()))
