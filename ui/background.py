"""Work in the background, so that the interface never waits.

It uses threads of its own: QGIS announces the end of any slow task of its task manager in the message bar.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Any

from qgis.core import QgsMessageLog
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal

from ..operations import Cancelled, Job, ScanMendError

Work = Callable[[Job, Callable[[Any], None]], object]  # is given a job, and a way to hand over each result


class _Thread(QThread):
    produced = pyqtSignal(object)
    progressed = pyqtSignal(float)

    def __init__(self, work: Work) -> None:
        super().__init__()
        self._work, self.problem, self.cancelled = work, "", False

    def run(self) -> None:
        try:
            job = Job(lambda fraction: self.progressed.emit(100 * fraction), lambda: self.cancelled)
            self._work(job, self.produced.emit)
        except Cancelled:
            pass
        except ScanMendError as error:
            self.problem = str(error)
        except Exception as error:  # it must not escape into Qt
            QgsMessageLog.logMessage(traceback.format_exc(), "ScanMend")
            self.problem = self.tr("The preview failed ({0}); the log has the details.").format(repr(error))


_running: set[_Thread] = set()  # Qt aborts if a thread is collected while it runs, as when its owner is deleted


class Latest(QObject):
    """Runs one piece of work at a time. A newer request cancels the older, whose results are dropped."""

    produced = pyqtSignal(object)
    progressed = pyqtSignal(float)
    ended = pyqtSignal(str)  # with the problem, if there was one

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread: _Thread | None = None
        self._next: Work | None = None

    @property
    def busy(self) -> bool:
        return self._next is not None or (self._thread is not None and not self._thread.cancelled)

    def start(self, work: Work) -> None:
        self.cancel()
        self._next = work
        if self._thread is None:
            self._start_next()

    def cancel(self) -> None:
        self._next = None
        if self._thread:
            self._thread.cancelled = True

    def _start_next(self) -> None:
        if self._next is None:
            return
        self._thread = thread = _Thread(self._next)
        self._next = None
        _running.difference_update([each for each in _running if each.isFinished()])
        _running.add(thread)
        thread.produced.connect(self._produced)
        thread.progressed.connect(self.progressed)
        thread.finished.connect(self._finished)
        thread.start()

    def _produced(self, result: object) -> None:
        if self._thread and not self._thread.cancelled:
            self.produced.emit(result)

    def _finished(self) -> None:
        thread, self._thread = self._thread, None
        if thread and not thread.cancelled:
            self.ended.emit(thread.problem)
        elif thread:
            self._start_next()


def stop_all() -> None:
    """Cancels all background work and waits for it, before the plugin is unloaded or QGIS quits."""
    for thread in _running:
        thread.cancelled = True
    for thread in _running:
        thread.wait()
