"""Work in the background, so that the interface never waits."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Any

from qgis.core import QgsApplication, QgsMessageLog, QgsTask
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..operations import Cancelled, Job, ScanMendError

Work = Callable[[Job, Callable[[Any], None]], object]  # is given a job, and a way to hand over each result


class _Task(QgsTask):
    produced = pyqtSignal(object)

    def __init__(self, work: Work) -> None:
        quiet = getattr(QgsTask.Flag, "Silent", QgsTask.Flag.CanCancel)
        super().__init__("ScanMend preview", QgsTask.Flag.CanCancel | QgsTask.Flag.CancelWithoutPrompt | quiet)
        self._work, self.problem = work, ""

    def run(self) -> bool:
        try:
            self._work(Job(lambda fraction: self.setProgress(100 * fraction), self.isCanceled), self.produced.emit)
        except Cancelled:
            pass
        except ScanMendError as error:
            self.problem = str(error)
        except Exception as error:  # it must not escape into Qt
            QgsMessageLog.logMessage(traceback.format_exc(), "ScanMend")
            self.problem = f"The preview failed ({error!r}); the log has the details."
        return True


class Latest(QObject):
    """Runs one piece of work at a time. A newer request cancels the older, whose results are dropped."""

    produced = pyqtSignal(object)
    progressed = pyqtSignal(float)
    ended = pyqtSignal(str)  # with the problem, if there was one

    def __init__(self) -> None:
        super().__init__()
        self._current: _Task | None = None
        self._running: list[_Task] = []

    @property
    def busy(self) -> bool:
        return self._current is not None

    def start(self, work: Work) -> None:
        self.cancel()
        self._current = task = _Task(work)
        self._running.append(task)
        task.produced.connect(self._produced)
        task.progressChanged.connect(self.progressed)
        task.taskCompleted.connect(self._ended)
        task.taskTerminated.connect(self._ended)
        QgsApplication.taskManager().addTask(task)

    def cancel(self, wait: bool = False) -> None:
        self._current = None
        for task in list(self._running):
            task.cancel()
            if wait:
                task.waitForFinished(10_000)

    def _produced(self, result: object) -> None:
        if self.sender() is self._current:
            self.produced.emit(result)

    def _ended(self) -> None:
        task = self.sender()
        self._running = [each for each in self._running if each is not task]
        if task is self._current and task is not None:
            self._current = None
            self.ended.emit(task.problem)
