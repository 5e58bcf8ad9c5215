"""The dialog's left side: the raster, the task, and the task's page."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QFrame, QScrollArea, QWidget

from ..operations import Job, ScanMendError
from ..operations.preview import Facts, Preview, examine, suggested_task
from .background import Latest
from .forms import column, heading, narrow
from .kinship import quality_layer_of
from .pages import PAGES, Page
from .running import plain_values
from .subject import SubjectChooser


class TaskPanel(QWidget):
    """All that is learnt of a raster or set for it lives in its pages, which are dropped with it."""

    subject_changed = pyqtSignal()
    page_changed = pyqtSignal()
    changed = pyqtSignal()
    shown = pyqtSignal(object)  # a finding

    def __init__(self) -> None:
        super().__init__()
        self.subject, self.task, self._examiner = SubjectChooser(), narrow(QComboBox()), Latest(self)
        self.page: Page | None = None
        self.suggested: str | None = None
        self._pages: dict[str, Page] = {}
        self._facts: Facts | None = None
        self._task_is_users = False
        for key, page in PAGES.items():
            self.task.addItem(page.title, key)
        self._holder = QWidget()
        self._lay_out()
        self.subject.changed.connect(self._start_afresh)
        self.task.currentIndexChanged.connect(self._task_chosen)
        self._examiner.produced.connect(self._take_facts)
        self._examiner.ended.connect(self._examined)
        self.task.setEnabled(False)

    def _lay_out(self) -> None:
        form, self.scroller = QFormLayout(), QScrollArea()
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow(heading(self.tr("Raster")), self.subject)
        form.addRow(heading(self.tr("Task")), self.task)
        self._holder.setLayout(column())
        self._holder.layout().setContentsMargins(0, 2, 4, 0)
        self.scroller.setWidget(self._holder)
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setLayout(column(form, self.scroller))

    @property
    def busy(self) -> bool:
        return self._examiner.busy or bool(self.page and self.page.busy)

    def _start_afresh(self) -> None:
        self._examiner.cancel()
        for page in self._pages.values():
            page.blockSignals(True)
            page.hide()
            page.deleteLater()
        self._pages, self.page, self._facts, self._task_is_users = {}, None, None, False
        values = self.subject.choice.values
        self._suggest(None)
        self.task.setEnabled(bool(values) and "series" not in values)  # any other task would take only the first date
        if values:
            self._examine({name: values[name] for name in ("input", "stack") if name in values})
        self.subject_changed.emit()
        if values and not self._examiner.busy:
            self._examined()

    def _examine(self, values: Mapping[str, Any]) -> None:
        try:
            self._examiner.start(partial(_examine, plain_values(values)))
        except ScanMendError:
            return  # the preview will say what is wrong

    def _take_facts(self, facts: Facts) -> None:
        self._facts = facts

    def _examined(self) -> None:
        self._facts = self._facts or Facts()
        if not self._facts.band_names and self.subject.split_container():
            return
        if self._facts.dated_bands or "series" in self.subject.choice.values:
            self._suggest("series")
        elif self._facts.mask_band or quality_layer_of(self.subject.choice.values["input"]):
            self._suggest("clouds")
        else:
            self._suggest(None)
        self._show_page()

    def _suggest(self, suggested: str | None) -> None:
        """Marks the task, and goes to it unless the user has chosen one."""
        self.suggested = suggested
        self.task.blockSignals(True)
        for index, (key, page) in enumerate(PAGES.items()):
            title = page.suited_to(self._facts).title
            self.task.setItemText(index, self.tr("{0} (suggested)").format(title) if key == suggested else title)
        if not self._task_is_users:
            self.task.setCurrentIndex(self.task.findData(suggested or "restore"))
        self.task.blockSignals(False)

    def _task_chosen(self) -> None:
        self._task_is_users = True
        self._show_page()

    def _page_edited(self) -> None:
        self._task_is_users = True
        self.changed.emit()

    def _show_page(self) -> None:
        key = self.task.currentData()
        if self._facts is None or (self.page and self._pages.get(key) is self.page):
            return
        if key not in self._pages:
            self._pages[key] = PAGES[key].suited_to(self._facts)(self.subject.choice.values, self._facts)
            self._pages[key].changed.connect(self._page_edited)
            self._pages[key].shown.connect(self.shown)
            self._holder.layout().addWidget(self._pages[key])
        if self.page:
            self.page.hide()
        self.page = self._pages[key]
        self.page.show()
        self.page_changed.emit()

    def learn(self, preview: Preview) -> None:
        if self.page is None or self._facts is None:
            return
        self.page.learn(preview)
        if preview.report and self.page.operation == "restore" and self.suggested is None:
            self._suggest(suggested_task(self._facts, preview))
            self._show_page()


def _examine(values: Mapping[str, Any], job: Job, show: Callable[[Facts], None]) -> None:
    show(examine(values, job))
