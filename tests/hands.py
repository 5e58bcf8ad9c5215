"""Mouse and keyboard, for tests that work the dialog as a user does."""

from pathlib import Path

from qgis.PyQt.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from qgis.PyQt.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QCheckBox, QFileDialog, QLineEdit, QMenu, QMessageBox

LEFT, RIGHT, PLAIN = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton, Qt.KeyboardModifier.NoModifier


def click(widget, point=None, button=LEFT):
    QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
    assert widget.isVisible()
    assert widget.isEnabled()
    middle = QPoint(8, widget.height() // 2) if isinstance(widget, QCheckBox) else widget.rect().center()
    QTest.mouseClick(widget, button, PLAIN, middle if point is None else point)


def move(widget, point):
    event = QMouseEvent(QEvent.Type.MouseMove, QPointF(point), Qt.MouseButton.NoButton, LEFT, PLAIN)
    QApplication.sendEvent(widget, event)


def drag(widget, *points):
    QTest.mousePress(widget, LEFT, PLAIN, points[0])
    for point in points[1:]:
        move(widget, point)
    QTest.mouseRelease(widget, LEFT, PLAIN, points[-1])


def pixel(dialog, row, column):
    """Where the picture shows it."""
    return dialog.viewer.picture.to_widget().map(QPointF(column + 0.5, row + 0.5)).toPoint()


def choose(combo, start):
    """The entry that begins with this text."""
    index = combo.findText(start, Qt.MatchFlag.MatchStartsWith)
    assert index >= 0, [combo.itemText(each) for each in range(combo.count())]
    click(combo)
    combo.view().setCurrentIndex(combo.model().index(index, 0))
    QTest.keyClick(combo.view(), Qt.Key.Key_Return)


def toggle(view, start):
    """The tick box of the row that begins with this text."""
    QTest.qWait(150)  # a list that has just appeared wraps again, 100 ms after it gets its width

    def item():
        return view.findItems(start, Qt.MatchFlag.MatchStartsWith)[0]

    before = item().checkState()
    view.scrollToItem(item())
    box = view.visualItemRect(item())
    click(view.viewport(), QPoint(box.left() + 10, box.center().y()))
    assert item().checkState() != before


def type_in(line, text):
    line.selectAll()
    QTest.keyClicks(line, str(text))


def when_open(kind, act):
    """Has `act` work the next window or menu of this class. Such a one holds up the click that opens it."""

    def look():
        window = QApplication.activePopupWidget() or QApplication.activeModalWidget()
        act(window) if isinstance(window, kind) else QTimer.singleShot(10, look)

    QTimer.singleShot(0, look)


def open_files(button, entry, paths):
    """Through a button's menu, and the file dialog that its entry opens."""

    def pick(menu):
        action = next(each for each in menu.actions() if each.text().startswith(entry))
        click(menu, menu.actionGeometry(action).center())

    def fill(dialog):
        dialog.setDirectory(str(Path(paths[0]).parent))
        line = dialog.findChild(QLineEdit, "fileNameEdit")
        line.setText(" ".join(f'"{Path(path).name}"' for path in paths) if len(paths) > 1 else Path(paths[0]).name)
        dialog.accept()

    when_open(QMenu, pick)
    when_open(QFileDialog, fill)
    click(button)


def save_as(button, path):
    """Through the file dialog that a button opens."""

    def fill(dialog):
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    when_open(QFileDialog, fill)
    click(button)


def drop(widget, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    for kind, place in ((QDragEnterEvent, QPoint(5, 5)), (QDropEvent, QPointF(5, 5))):
        QApplication.sendEvent(widget, kind(place, Qt.DropAction.CopyAction, data, LEFT, PLAIN))


def answer(button_text):
    """The next question. The list that is returned gets its text."""
    asked = []

    def press(box):
        asked.append(box.text())
        click(next(each for each in box.buttons() if button_text in each.text()))

    when_open(QMessageBox, press)
    return asked
