"""The warnings of finished runs, as one item in the message bar."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import Qgis, QgsProcessingModelAlgorithm
from qgis.gui import QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal, pyqtSlot
from qgis.PyQt.QtWidgets import QPushButton

from ..processing import notices
from ..processing.compat import tr
from ..processing.dialogs import open_dialogs

#: How often to look whether a batch or a model has ended. Nobody starts the next one sooner.
POLL_MILLISECONDS = 100
Warnings = dict[str, list[str]]  # by the title of the tool


class WarningBar(QObject):
    """Shows warnings in the main window, and in the tool's dialog, which often covers that.

    The rows of a batch and the steps of a model add to one item. It stays until it is closed, or
    until later runs of the same tools have outdated its warnings.
    """

    _finished = pyqtSignal(str, str, list, bool)

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        self._unread: Warnings = {}
        self._current: Warnings = {}  # of the batch or model that is running
        self._passing: list[str] = []  # those among them that were not final
        self._items: dict[Any, Any] = {}  # by message bar
        self._pages: list[Any] = []
        self._poll = QTimer(self)
        self._poll.timeout.connect(self._look_for_end)
        self._finished.connect(self._take)  # Qt carries it over to the main thread
        notices.listeners.append(self._hear)

    def remove(self) -> None:
        """Take the items and their windows away, and stop listening."""
        notices.listeners.remove(self._hear)
        for bar in list(self._items):
            self._withdraw(bar)
        for page in self._pages:
            if not sip.isdeleted(page):
                page.close()
        sip.delete(self)

    def _hear(self, tool: str, title: str, warnings: list[str], is_final: bool) -> None:
        self._finished.emit(tool, title, warnings, is_final)

    @pyqtSlot(str, str, list, bool)
    def _take(self, tool: str, title: str, warnings: list[str], is_final: bool) -> None:
        self._poll.start(POLL_MILLISECONDS)
        main, earlier = self._iface.messageBar(), self._current.get(title)
        kept = [text for text in earlier or () if text not in self._passing]
        self._passing = [] if is_final else warnings
        self._current[title] = list(dict.fromkeys([*self._passing, *kept, *warnings]))
        if self._current[title] == earlier:
            return
        unread = self._unread if self._is_shown(main) else {}
        others = {name: texts for name, texts in unread.items() if name not in self._current}
        self._unread = {**self._current, **others}
        self._show(main, self._unread)
        for dialog in _running_dialogs():
            running = dialog.algorithm()
            if running.id() == tool or isinstance(running, QgsProcessingModelAlgorithm):
                self._show(dialog.messageBar(), self._current)

    def _look_for_end(self) -> None:
        if not _running_dialogs():
            self._poll.stop()
            self._current = {}
            self._items = {bar: item for bar, item in self._items.items() if self._is_shown(bar)}

    def _is_shown(self, bar: Any) -> bool:
        item = self._items.get(bar)
        return not (item is None or sip.isdeleted(item)) and item in bar.items()

    def _withdraw(self, bar: Any) -> None:
        if self._is_shown(bar):
            bar.popWidget(self._items[bar])
        self._items.pop(bar, None)

    def _show(self, bar: Any, warnings: Warnings) -> None:
        self._withdraw(bar)
        listed = [(title, text) for title, texts in warnings.items() for text in texts]
        if not listed:
            return
        many = tr("Show All {0} Warnings").format(len(listed))
        button = QPushButton(many if len(listed) > 1 else tr("Show Warning"))
        button.setAutoDefault(False)
        button.clicked.connect(lambda: self._open(bar.window(), listed))
        title, text = (escape(words, quote=False) for words in listed[0])  # the bar takes HTML
        item = self._items[bar] = QgsMessageBarItem(title, text, Qgis.MessageLevel.Warning, 0)
        item.layout().addWidget(button)
        bar.pushItem(item)

    def _open(self, parent: Any, listed: list[tuple[str, str]]) -> None:
        from .pages import show_text

        text = "\n\n".join(f"{title}: {warning}" for title, warning in listed)
        self._pages.append(show_text(parent, tr("SAR Change Warnings"), text))


def _running_dialogs() -> list[Any]:
    return [dialog for dialog in open_dialogs() if not dialog.runButton().isEnabled()]
