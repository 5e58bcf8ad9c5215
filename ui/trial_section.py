"""The damage of a trial, how the methods fare on it, and the buttons that save its table and its figure."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsSettings
from qgis.PyQt.QtCore import QRectF, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QApplication,
    QCheckBox,
    QDoubleSpinBox,
    QFileDialog,
    QGridLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSpinBox,
)

from ..operations import OPERATIONS, ScanMendError, Window
from ..operations.preview import Preview, accuracy, details, outcome
from ..operations.preview.trial import USUAL_AMOUNTS, TrialPreview
from .forms import OptionsForm, Section, column, hint, row, translated
from .method_table import MethodTable
from .previewer import Previewer
from .sources import plain_tip
from .viewer import Viewer

_FOLDER = "ScanMend/trialFolder"
_FIRST_DAMAGE = "dead-detectors"  # every method applies to it, and each repeat differs
_AMOUNT_DECIMALS, _AMOUNT_STEP = 3, 0.01


class Trial(Section):
    told = pyqtSignal(list)  # lines for the user
    sets = ("damage", "amount", "bands", "repeats", "methods")

    def __init__(self) -> None:
        super().__init__()
        self._previewer: Previewer | None = None
        self._viewer: Viewer | None = None
        self._method = ""  # that the user chose to see; until then it is the best
        self.form = OptionsForm([OPERATIONS["evaluate"].options["damage"]])
        self.damage = self.form.widgets["damage"]
        self.amount, self.bands, self.repeats = QDoubleSpinBox(), QLineEdit(), QSpinBox()
        self.table, self.every_method = MethodTable(), QCheckBox(self.tr("All"))
        self.copy_button, self.table_button = QPushButton(self.tr("Copy table")), QPushButton(self.tr("Save table…"))
        self.figure_button = QPushButton(self.tr("Save figure…"))
        self._buttons = self.copy_button, self.table_button, self.figure_button
        self._lay_out()
        self.damage.setCurrentIndex(self.damage.findData(_FIRST_DAMAGE))
        self._damage_chosen()
        self._connect()

    def _lay_out(self) -> None:
        options, grid = OPERATIONS["evaluate"].options, QGridLayout()
        self.amount.setDecimals(_AMOUNT_DECIMALS)
        self.amount.setRange(10**-_AMOUNT_DECIMALS, options["amount"].maximum)
        self.amount.setSingleStep(_AMOUNT_STEP)
        self.repeats.setRange(options["repeats"].minimum, options["repeats"].maximum)
        self.bands.setPlaceholderText(self.tr("usual"))
        fields = (
            (self.tr("Amount"), self.amount, options["amount"]),
            (self.tr("In bands"), self.bands, OPERATIONS["simulate"].options["bands"]),
            (self.tr("Repeats"), self.repeats, options["repeats"]),
        )
        for place, (label, widget, option) in enumerate(fields):
            widget.setToolTip(plain_tip(translated(option.help)))
            grid.addWidget(QLabel(label), 0, place)
            grid.addWidget(widget, 1, place)
            grid.setColumnStretch(place, 1)
        self.figure_button.setToolTip(self.tr("The band and the part in view, for each ticked method, as PNG or SVG."))
        for button in self._buttons:
            button.setAutoDefault(False)  # Enter in a field must not press it
        above = row(hint(self.tr("Tick methods; click one to see it.")), self.every_method)
        above.setStretch(0, 1)
        below = hint(self.tr("The figure shows the part in view: zoom in first."))
        self.setLayout(column(self.form, grid, above, self.table, row(*self._buttons), below))

    def _connect(self) -> None:
        self.form.changed.connect(self._damage_chosen)
        for signal in (self.amount.valueChanged, self.bands.textChanged, self.repeats.valueChanged):
            signal.connect(self.changed)
        self.table.ticks_changed.connect(self._ticks_changed)
        self.table.chosen.connect(self._method_chosen)
        self.every_method.clicked.connect(lambda ticked: self.table.tick(self.table.rows if ticked else ["auto"]))
        self.copy_button.clicked.connect(self._copy_table)
        self.table_button.clicked.connect(self._save_table)
        self.figure_button.clicked.connect(self._save_figure)

    def attach(self, previewer: Previewer, viewer: Viewer, tell: Callable[[list[str]], None]) -> None:
        """It switches between the results that the previewer holds, and saves what the viewer shows."""
        if self._previewer is None:
            self._previewer, self._viewer = previewer, viewer
            previewer.updated.connect(self._refresh)
            self.told.connect(tell)

    def values(self) -> dict[str, Any]:
        if not self.table.ticked():
            raise ScanMendError(self.tr("No method is ticked; tick those to compare."))
        values = {"damage": self.damage.currentData(), "methods": ",".join(self.table.ticked())}
        values |= {"bands": self.bands.text(), "repeats": self.repeats.value()}
        if self.amount.isEnabled():
            values["amount"] = self.amount.value()
        return values

    def _damage_chosen(self) -> None:
        self._method = ""  # it may not apply to this damage
        usual = USUAL_AMOUNTS.get(self.damage.currentData())
        self.amount.setEnabled(usual is not None)
        if usual is None:
            self.amount.clear()
        else:
            self.amount.setValue(usual)
        self.changed.emit()

    def _ticks_changed(self) -> None:
        self.every_method.setChecked(len(self.table.ticked()) == len(self.table.rows))
        if self._method not in self.table.ticked():
            self._method = ""
        self.changed.emit()

    @property
    def _preview(self) -> TrialPreview | None:
        preview = self._previewer.preview if self._previewer else None
        return preview if isinstance(preview, TrialPreview) else None

    def _method_chosen(self, method: str) -> None:
        self._method = method
        if self._preview:
            self.learn(self._preview)
        self.told.emit([])

    def learn(self, preview: Preview) -> None:
        if self._previewer and isinstance(preview, TrialPreview) and self._method not in ("", preview.method):
            self._previewer.preview = preview.showing(self._method)

    def _refresh(self) -> None:
        preview = self._preview
        comparison = preview.comparison if preview else None
        self.table.display(comparison, self._method or (preview.method if preview else ""))
        finished = self._previewer is not None and not self._previewer.busy
        for button in self._buttons:
            button.setEnabled(bool(finished and comparison and comparison.standings))

    def lines(self, band: int) -> list[str]:
        """For the text under the picture."""
        preview, titles = self._preview, self.table.titles
        if not (preview and preview.comparison and (preview.method or preview.comparison.refusals)):
            return [self.tr("Working on the trial…")]
        comparison, method = preview.comparison, preview.method
        refused = comparison.refusal_lines(titles)
        if method in comparison.refusals:
            return [self.tr("{0} does not apply.").format(titles[method]), comparison.refusals[method]]
        if not method:
            return refused
        if method not in self.table.ticked():
            return [self.tr("{0} is not in the trial; tick it to see its result.").format(titles[method])]
        if method not in comparison.results:
            return [self.tr("Working on {0}…").format(titles[method])]
        lines = [f"{titles[method]}. {accuracy(preview, 0, band)}"]
        if preview.report:
            lines += [
                self.tr("It had to find the damage: {0}").format(outcome(preview.report)),
                *details(preview.report),
            ]
        if preview.frames[0].scales[band] != 1:
            lines.append(self.tr("That has the band's scale applied. The table and figure are in stored units."))
        return [*lines, *preview.warnings, *refused, comparison.spread_note]

    def _copy_table(self) -> None:
        if preview := self._preview:
            QApplication.clipboard().setText(preview.table_text())
            self.told.emit([self.tr("The table is copied, with all scores. Paste it into a spreadsheet.")])

    def _save_table(self) -> None:
        if preview := self._preview:
            self._save(self.tr("Save the table"), {self.tr("CSV table (*.csv)"): "csv"}, preview.save_table)

    def _save_figure(self) -> None:
        preview, viewer = self._preview, self._viewer
        if preview and viewer:
            band, view = viewer.band, _in_view(viewer)
            formats = {self.tr("PNG picture (*.png)"): "png", self.tr("SVG drawing (*.svg)"): "svg"}
            self._save(
                self.tr("Save the figure"),
                formats,
                lambda path: preview.save_figure(path, band, view, self.table.titles),
            )

    def _save(self, title: str, formats: dict[str, str], write: Callable[[str], None]) -> None:
        """`formats` gives the extension for each entry of the file dialog's list."""
        chooser = QFileDialog(self, title, QgsSettings().value(_FOLDER, str(Path.home())), ";;".join(formats))
        chooser.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        chooser.setDefaultSuffix(next(iter(formats.values())))
        chooser.filterSelected.connect(lambda entry: chooser.setDefaultSuffix(formats[entry]))
        paths = chooser.selectedFiles() if chooser.exec() else []
        chooser.deleteLater()
        for path in paths:
            try:
                write(path)
            except ScanMendError as error:
                self.told.emit([str(error)])
            else:
                QgsSettings().setValue(_FOLDER, str(Path(path).parent))
                self.told.emit([self.tr("Saved as {0}").format(path)])


def _in_view(viewer: Viewer) -> Window:
    to_raster, _ = viewer.picture.to_widget().inverted()
    box = to_raster.mapRect(QRectF(viewer.picture.rect()))
    return Window(round(box.top()), round(box.left()), round(box.bottom()), round(box.right()))
