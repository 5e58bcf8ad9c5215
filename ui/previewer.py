"""Keeps a preview up with the settings and with the place that the user looks at."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Optional

from qgis.PyQt.QtCore import QObject, QPointF, QTimer, pyqtSignal

from ..operations import ScanMendError, Window
from ..operations.preview import MARGIN, Layout, Preview, Request, compute_preview
from .background import Latest
from .canvas import Camera
from .running import plain_values

_PAUSE = 250  # milliseconds without a change before work starts
Settings = Callable[[], Optional[tuple[str, Mapping[str, Any]]]]  # gives the operation and its options, once ready


class Previewer(QObject):
    updated = pyqtSignal()
    arrived = pyqtSignal(object)  # a preview, at each of its stages

    def __init__(self, parent: QObject, settings: Settings) -> None:
        super().__init__(parent)
        self._settings = settings
        self.camera, self.work, self._pause = Camera(), Latest(self), QTimer(self)
        self.preview: Preview | None = None
        self.layout: Layout | None = None  # it outlasts a preview, as long as the raster stays
        self.problem = ""
        self._placed = False
        self._limit: Window | None = None
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._start)
        self.camera.moved.connect(self._camera_moved)
        self.work.produced.connect(self._take)
        self.work.ended.connect(self._ended)

    @property
    def busy(self) -> bool:
        return self.work.busy or self._pause.isActive()

    def stop(self) -> None:
        self._pause.stop()
        self.work.cancel()

    def forget(self, place_too: bool) -> None:
        self.stop()
        self.preview, self.problem = None, ""
        if place_too:
            self._placed, self.layout, self._limit = False, None, None

    def refresh(self, pause: int | None = None) -> None:
        self.work.cancel()
        self.problem = ""
        self._pause.start(_PAUSE if pause is None else pause)
        self.updated.emit()

    def keep_to(self, limit: Window | None) -> None:
        if limit == self._limit:
            return
        self._limit = limit
        if limit:
            self.camera.look_at(_middle(limit), max(limit.shape))
        self.refresh()

    def _camera_moved(self) -> None:
        visible = self.camera.visible()
        if self.preview and self.preview.window == self._limit:
            return  # there is no more to compute
        if self._placed and (self.preview is None or self.preview.window & visible != visible):
            self.refresh()

    def _start(self) -> None:
        try:
            if (settings := self._settings()) is None:
                return
            operation, values = settings
            visible = self.camera.visible() if self._placed else None
            request = Request(operation, plain_values(values), visible, self._limit)
        except ScanMendError as error:
            self._ended(str(error))
            return
        self.work.start(partial(compute_preview, request))

    def _take(self, preview: Preview) -> None:
        self.preview, camera, side = preview, self.camera, max(preview.window.shape)
        placed = self._placed and camera.shape == preview.layout.shape
        self.layout, camera.shape = preview.layout, preview.layout.shape
        camera.widest = _less_margin(preview.layout.largest) if preview.partial else side
        self._placed = False  # so that these moves ask for no new preview
        if not placed:
            window = preview.window
            camera.look_at(_middle(window), _less_margin(side) if preview.partial else min(side, 2 * min(window.shape)))
        elif camera.span > camera.widest:
            camera.look_at(camera.centre)
        self._placed = True
        self.arrived.emit(preview)
        self.updated.emit()

    def _ended(self, problem: str) -> None:
        self.problem = problem
        if problem and self.preview:  # an earlier result must not pass for that of these settings
            self.preview = self.preview.without_result()
        self.updated.emit()


def _middle(window: Window) -> QPointF:
    return QPointF(window.left + window.right, window.top + window.bottom) / 2


def _less_margin(side: int) -> int:
    return max(side - MARGIN, side // 2)
