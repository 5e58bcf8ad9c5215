"""Widgets for options, made from their declarations."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from qgis.gui import QgsCheckableComboBox, QgsDoubleSpinBox
from qgis.PyQt.QtCore import QCoreApplication, Qt, pyqtSignal
from qgis.PyQt.QtGui import QValidator
from qgis.PyQt.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from ..operations import Kind, Option
from ..operations.preview import Preview
from ..processing_provider.wording import choice_labels, help_of, label_of
from .sources import Choice, SourceBox, plain_tip, polygon_layers, raster_layers

_TICK_BOX_LETTERS = 42  # that fit across the panel
_NO_LIMIT = 99_999
_FINE_STEP = 0.005  # suits the options that are shares


def row(*items: Any) -> QBoxLayout:
    return _filled(QHBoxLayout(), items)


def column(*items: Any) -> QBoxLayout:
    return _filled(QVBoxLayout(), items)


def _filled(layout: QBoxLayout, items: Iterable[Any]) -> QBoxLayout:
    """The items are widgets, layouts, or None for a stretch."""
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4 if isinstance(layout, QVBoxLayout) else 8)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QWidget):
            layout.addWidget(item)
        else:
            layout.addLayout(item)
    return layout


def narrow(combo: QComboBox, letters: int = 6) -> QComboBox:
    """Keeps a long entry from widening the dialog."""
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(letters)
    return combo


def hint(text: str = "") -> QLabel:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold")
    return label


def translated(text: str) -> str:
    return QCoreApplication.translate("ScanMend", text)


def wrapped(text: str) -> str:
    """For a tick box, which cannot wrap its own text."""
    return textwrap.fill(text, _TICK_BOX_LETTERS)


class Section(QWidget):
    """A part of a task's page."""

    changed = pyqtSignal()
    shown = pyqtSignal(object)  # a finding that the user wants to see
    sets: Collection[str] = ()  # the options that it is in charge of

    def values(self) -> dict[str, Any]:
        raise NotImplementedError

    def learn(self, preview: Preview) -> None:
        """Is told of each preview, to show what was found."""


class _SteppedBox(QSpinBox):
    """Takes only its minimum plus whole steps, also when a number is typed."""

    def validate(self, text: str, position: int) -> tuple[Any, str, int]:
        state, text, position = super().validate(text, position)
        if state == QValidator.State.Acceptable and (self.valueFromText(text) - self.minimum()) % self.singleStep():
            state = QValidator.State.Intermediate
        return state, text, position


@dataclass(frozen=True)
class _Field:
    widget: Any
    read: Callable[[], Any]
    edited: Any  # a signal


def _field(option: Option) -> _Field:
    if option.kind is Kind.FLAG:
        box = QCheckBox(wrapped(translated(label_of(option))))
        return _Field(box, box.isChecked, box.toggled)
    if option.kind in (Kind.CHOICE, Kind.CHOICES):
        return _choice_field(option)
    if option.kind in (Kind.RASTER, Kind.LAYER):
        return _layer_field(option)
    if option.kind in (Kind.INTEGER, Kind.NUMBER) and option.default is not None and not option.words:
        return _number_field(option)
    line = QLineEdit()
    return _Field(line, line.text, line.textChanged)


def _choice_field(option: Option) -> _Field:
    several = option.kind is Kind.CHOICES
    combo = narrow(QgsCheckableComboBox() if several else QComboBox())
    for choice, label in zip(option.choices, choice_labels(option)):
        if several:
            combo.addItemWithCheckState(translated(label), Qt.CheckState.Unchecked, choice)
        else:
            combo.addItem(translated(label), choice)
    if several:
        return _Field(combo, lambda: ",".join(combo.checkedItemsData()), combo.checkedItemsChanged)
    combo.setCurrentIndex(combo.findData(option.default))
    return _Field(combo, combo.currentData, combo.currentIndexChanged)


def _layer_field(option: Option) -> _Field:
    def offered() -> list[Choice]:
        layers = raster_layers() + (polygon_layers() if option.kind is Kind.LAYER else [])
        return [Choice("", {}), *(Choice(layer.name(), {option.name: layer.id()}) for layer in layers)]

    box = SourceBox(offered)
    return _Field(box, lambda: box.choice.values.get(option.name), box.changed)


def _number_field(option: Option) -> _Field:
    if option.kind is Kind.INTEGER:
        box = _SteppedBox()
        box.setSingleStep(option.step)
    else:
        box = QgsDoubleSpinBox()
        box.setDecimals(3)
        box.setClearValue(option.default)
        box.setSingleStep(_FINE_STEP if option.maximum is not None and option.maximum <= 1 else 1)
    lowest = -_NO_LIMIT if option.minimum is None else option.minimum
    box.setRange(lowest, _NO_LIMIT if option.maximum is None else option.maximum)
    box.setValue(option.default)
    return _Field(box, box.value, box.valueChanged)


class OptionsForm(Section):
    def __init__(self, options: Iterable[Option]) -> None:
        super().__init__()
        self._options = {each.name: each for each in options}
        self._fields = {name: _field(each) for name, each in self._options.items()}
        self.widgets = {name: field.widget for name, field in self._fields.items()}
        self.sets = self._offered = set(self._options)
        self._labels = {
            name: hint(translated(label_of(each))) for name, each in self._options.items() if each.kind is not Kind.FLAG
        }
        self.setLayout(column())
        for name, field in self._fields.items():
            field.widget.setToolTip(plain_tip(translated(help_of(self._options[name]))))
            field.edited.connect(self.changed)
            if name in self._labels:
                self.layout().addWidget(self._labels[name])
            self.layout().addWidget(field.widget)

    def offer(self, names: Collection[str]) -> None:
        """Hides the other options, and leaves them out of the values."""
        self._offered = self._options.keys() & set(names)
        for name, widget in (*self._labels.items(), *self.widgets.items()):
            widget.setVisible(name in self._offered)

    def values(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        values = {name: field.read() for name, field in self._fields.items() if name in self._offered}
        return {name: value for name, value in values.items() if value not in ("", self._options[name].default)}
