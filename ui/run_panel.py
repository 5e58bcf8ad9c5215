"""Run, from the question about existing files to the news of its end."""

from __future__ import annotations

import html
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsProcessingUtils
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QApplication, QMessageBox, QPushButton, QWidget

from ..operations import ScanMendError, file_in
from ..operations.preview import gives_uncertainty
from .band_chooser import BandChooser
from .forms import row
from .output_panel import TEMPORARY, OutputPanel
from .pages import Page
from .placement import Placement
from .previewer import Previewer
from .replacing import Replacement
from .running import Run, python_call
from .sources import layer_by_id, sources_in
from .task_panel import TaskPanel

_MESSAGE_SECONDS = 10


class RunPanel(QWidget):
    """It shows the output's settings, and lends its buttons to the dialog's last row."""

    told = pyqtSignal(list)  # lines for the user
    progressed = pyqtSignal(float)

    def __init__(self, iface: Any, settings: TaskPanel, previewer: Previewer, bands: BandChooser) -> None:
        super().__init__()
        self._iface, self._settings, self._previewer, self._bands = iface, settings, previewer, bands
        self.run: Run | None = None
        self._finished: Run | None = None  # its context must outlive its task
        self.output, self.run_button = OutputPanel(), QPushButton(self.tr("Run"))
        self.cancel_button, self.copy_button = (
            QPushButton(self.tr("Cancel run")),
            QPushButton(self.tr("Copy as Python")),
        )
        self.run_button.setToolTip(self.tr("Mend the whole raster, and add the result to the project."))
        self.copy_button.setToolTip(self.tr("Copy the processing.run call that does what Run does."))
        self.setLayout(row(self.output))
        self.run_button.clicked.connect(self._start)
        self.cancel_button.clicked.connect(self._cancel)
        self.copy_button.clicked.connect(self._copy)
        self.output.map_extent.toggled.connect(self._follow_map)
        iface.mapCanvas().extentsChanged.connect(self._follow_map)

    def _follow_map(self) -> None:
        """The preview keeps to the part that Run will."""
        limit, layout = None, self._previewer.layout
        if layout and self.output.map_extent.isChecked() and self.isVisible():
            with suppress(ScanMendError):  # Run will say that the map is elsewhere
                limit = Placement(layout).window_in_view(self._iface.mapCanvas())
        self._previewer.keep_to(limit)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._follow_map()  # it may have moved meanwhile

    def refresh(self) -> None:
        page = self._settings.page
        ready = page is not None and not page.busy and page.operation != "evaluate"
        self.output.setEnabled(ready)
        self.copy_button.setEnabled(ready)
        self.run_button.setEnabled(ready and self.run is None)
        self.cancel_button.setVisible(self.run is not None)
        if page and ready:
            with suppress(ScanMendError):  # the preview says what is wrong
                values, layout = page.values(), self._previewer.layout
                several = page.operation == "fill_series" and not (layout and layout.dates_are_bands)
                self.output.adapt(several, gives_uncertainty(page.operation, values, layout))
                self.output.home = _folder_of(page.subject.get("series", [page.subject["input"]])[0])

    def _values(self, page: Page) -> dict[str, Any]:
        if not self.output.map_extent.isChecked():
            return page.values()
        if (layout := self._previewer.layout) is None:
            raise ScanMendError(self.tr("The raster's place is not known yet; wait for its picture, and press again."))
        return page.values() | {"extent": layout.extent_of(Placement(layout).window_in_view(self._iface.mapCanvas()))}

    def _copy(self) -> None:
        try:
            if page := self._settings.page:
                call = python_call(page.operation, self._values(page) | self.output.outputs())
                QApplication.clipboard().setText(call)
        except ScanMendError as error:
            self.told.emit([str(error)])

    def _start(self) -> None:
        if (page := self._settings.page) is None:
            return
        try:
            values, outputs = self._values(page), self.output.outputs()
            replacement = Replacement([path for path in outputs.values() if path != TEMPORARY], sources_in(values))
            if replacement.files and not self._may_replace(replacement):
                return
            look = self._bands.chosen_look(self._previewer.preview)
            preview = self._previewer.preview
            is_current = not (self._previewer.busy or self._previewer.problem or "extent" in values)
            kept = preview.kept if preview and is_current else None
            self.run = Run(page.operation, values | outputs, replacement, look, kept)
        except ScanMendError as error:
            self.told.emit([str(error)])
            return
        self.run.progressed.connect(self.progressed)
        self.run.ended.connect(self._ended)
        self.told.emit([self.tr("Running. You may close this window; the result will still be added.")])

    def _may_replace(self, replacement: Replacement) -> bool:
        buttons = QMessageBox.StandardButton
        box = QMessageBox(QMessageBox.Icon.Question, "ScanMend", replacement.question(), buttons.Cancel, self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        replace = box.addButton(self.tr("Replace"), QMessageBox.ButtonRole.DestructiveRole)
        box.setDefaultButton(buttons.Cancel)
        box.exec()
        box.deleteLater()
        return box.clickedButton() is replace

    def _cancel(self) -> None:
        if self.run:
            self.run.cancel()

    def _ended(self, lines: Sequence[str]) -> None:
        self._finished, self.run = self.run, None
        if not self.isVisible():
            level = Qgis.MessageLevel.Info
            self._iface.messageBar().pushMessage("ScanMend", html.escape(lines[0]), level, _MESSAGE_SECONDS)
        self.told.emit(lines)


def _folder_of(source: str) -> Path:
    """Where an input lies, or the user's home if it is no local file."""
    layer = layer_by_id(source)
    path = Path(file_in(source if layer is None else layer.source()))
    is_local = path.is_absolute() and path.parent.is_dir() and Path(QgsProcessingUtils.tempFolder()) not in path.parents
    return path.parent if is_local else Path.home()
