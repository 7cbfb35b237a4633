"""The review panel: its widgets and their places."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import QSize, Qt, QUrl, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QComboBox,
    QDockWidget,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPlainTextEdit,
    QPushButton,
    QSizePolicy,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from ...processing.compat import tr
from ..notice import Notice
from . import keys
from .table import COLUMNS, SiteTable

#: The size that the panel needs, and the height of the note, in lines of text.
WIDTH, HEIGHT, NOTE_LINES = 19.5, 24, 3
#: About the share of the main window's height that the panels on one side have.
SIDE_SHARE = 0.8
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


class Note(QPlainTextEdit):
    """Enter or Escape ends the typing; Shift+Enter begins a new line."""

    ended = pyqtSignal()
    left = pyqtSignal()

    def keyPressEvent(self, event: Any) -> None:
        is_shifted = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        if event.key() == Qt.Key.Key_Escape or (event.key() in _ENTER and not is_shifted):
            self.ended.emit()
        elif event.key() in _ENTER:
            self.insertPlainText("\n")
        else:
            super().keyPressEvent(event)

    def focusOutEvent(self, event: Any) -> None:
        super().focusOutEvent(event)
        self.left.emit()


class SiteList(QTableView):
    """Enter asks for the note. Letters do not search, since they would change the site."""

    entered_note = pyqtSignal()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in _ENTER:
            self.entered_note.emit()
        else:
            super().keyPressEvent(event)

    def keyboardSearch(self, _text: str) -> None:
        pass


class ReviewDock(QgsDockWidget):
    """Creates and lays out the widgets. `Review` connects them."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("SAR Change Review"), iface.mainWindow())
        self.setObjectName("SarChangeReview")
        # While it is empty: stacked on other panels even for a moment, it makes the window grow.
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self)
        self.hide()
        self._is_new = True
        self.layers, self.notice, self.table = QComboBox(), Notice(), SiteTable()
        self.layers.setToolTip(tr("The layer of sites to review"))
        self.layers.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.progress, self.details, self.kept = QLabel(), QLabel(), QLabel()
        for label in (self.progress, self.details, self.kept):
            label.setWordWrap(True)
            label.setTextFormat(Qt.TextFormat.PlainText)
        self.kept.setTextFormat(Qt.TextFormat.RichText)
        self.kept.setOpenExternalLinks(True)
        self.list = self._list()
        self.note = self._note()
        self.buttons = {
            keys.CONFIRM: _button(tr("✓ Confirm ({0})"), tr("Keep this site, and go to the next")),
            keys.REJECT: _button(tr("✗ Reject ({0})"), tr("Leave it out of the report, and go on")),
            keys.BACK: _button(tr("Back ({0})"), tr("Go to the previous site")),
            keys.NEXT: _button(tr("Next ({0})"), tr("Go to the next site without deciding")),
            keys.UNDO: _button(tr("Undo ({0})"), tr("Take back the decision")),
        }
        for letter, button in self.buttons.items():
            button.setText(button.text().format(letter))
        self.report = _button(tr("Make Report"), tr("Make and open it, without the rejected sites"))
        self.report.setIcon(QgsApplication.getThemeIcon("/mActionNewReport.svg"))
        self.report.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._lay_out()

    def tell_kept(self, copy: Path | None, is_temporary: bool) -> None:
        """Say where the review of temporary sites is, or that it will be kept."""
        self.kept.setVisible(bool(copy or is_temporary))
        self.kept.setToolTip(f"<nobr>{escape(str(copy.parent))}</nobr>" if copy else "")
        if copy:
            address = QUrl.fromLocalFile(str(copy.parent)).toEncoded().data().decode()
            link = f'<a href="{escape(address)}">{escape(copy.parent.name)}</a>'
            self.kept.setText(escape(tr("Saved in {0}")).format(link))
        else:
            self.kept.setText(escape(tr("Temporary, until your first decision or note.")))

    def fit_columns(self) -> None:
        """Give the numbers their room, and the rest to the kind."""
        header, advance = self.list.horizontalHeader(), self.fontMetrics().horizontalAdvance
        rank = "0" * max(len(str(self.table.rowCount())), 2)
        for column, widest in enumerate((rank, "2000-00-00", "", "00.00", "✓ ✎")):
            header.resizeSection(column, advance(widest) + advance("0") + 2)
        header.setSectionResizeMode(COLUMNS.index("kind"), QHeaderView.ResizeMode.Stretch)

    def come_forward(self) -> None:
        """Show the panel. Others that would leave it too little height become tabs behind it."""
        window, line = self.parentWidget(), self.fontMetrics().height()
        area = window.dockWidgetArea(self)
        others = [
            dock
            for dock in window.findChildren(QDockWidget)
            if dock is not self and dock.isVisible() and not dock.isFloating()
            if window.dockWidgetArea(dock) == area and dock not in window.tabifiedDockWidgets(self)
        ]
        is_beside = area == Qt.DockWidgetArea.RightDockWidgetArea and not self.isFloating()
        if is_beside and SIDE_SHARE * window.height() < (len(others) + 1) * HEIGHT * line:
            for dock in (*others, self)[1:]:
                window.tabifyDockWidget(others[0], dock)
        self.setUserVisible(True)
        if self._is_new:
            self._is_new = False
            window.resizeDocks([self], [self.sizeHint().width()], Qt.Orientation.Horizontal)

    def _list(self) -> SiteList:
        view = SiteList()
        view.setModel(self.table)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setTabKeyNavigation(False)
        view.setShowGrid(False)
        view.setWordWrap(False)
        view.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # a kind ends in what matters most
        view.setMinimumHeight(3 * self.fontMetrics().height())
        view.verticalHeader().hide()
        view.verticalHeader().setMinimumSectionSize(1)
        view.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        view.horizontalHeader().setMinimumSectionSize(1)
        view.horizontalHeader().setHighlightSections(False)
        view.horizontalHeader().setSortIndicator(*self.table.order)
        return view

    def _note(self) -> Note:
        note = Note()
        note.setPlaceholderText(tr("Note (press Enter to begin and to end)"))
        note.setTabChangesFocus(True)
        note.setFixedHeight(NOTE_LINES * self.fontMetrics().height() + 4)
        note.ended.connect(self.list.setFocus)
        self.list.entered_note.connect(note.setFocus)
        return note

    def _lay_out(self) -> None:
        body = _Body()
        column = QVBoxLayout(body)
        column.setContentsMargins(4, 0, 4, 4)
        column.setSpacing(4)
        for widget in (self.layers, self.progress, self.notice, self.list, self.details, self.note):
            column.addWidget(widget, int(widget is self.list))
        for letters in ((keys.CONFIRM, keys.REJECT), (keys.BACK, keys.NEXT, keys.UNDO)):
            row = QHBoxLayout()
            for letter in letters:
                row.addWidget(self.buttons[letter])
            column.addLayout(row)
        column.addWidget(self.report)
        column.addWidget(self.kept)
        self.setWidget(body)


class _Body(QWidget):
    def sizeHint(self) -> QSize:
        line = self.fontMetrics().height()
        return QSize(int(WIDTH * line), HEIGHT * line)


def _button(text: str, tip: str) -> QPushButton:
    button = QPushButton(text)
    button.setToolTip(tip)
    button.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # each has a key
    return button
