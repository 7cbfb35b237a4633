"""The keys of the review. They act only in the widgets that are watched, and never in a note."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Callable

from qgis.PyQt.QtCore import QEvent, QObject, Qt

#: QGIS's own plain letters are R, S and T, and more while one digitises.
BACK, NEXT, CONFIRM, REJECT, UNDO = "BNCXU"
#: Holding a key down repeats only these.
REPEATING = (BACK, NEXT)
_MODIFIERS = Qt.KeyboardModifier
_COMMAND = _MODIFIERS.ControlModifier | _MODIFIERS.AltModifier | _MODIFIERS.MetaModifier


class Keys(QObject):
    """Presses a button for a letter, ahead of any shortcut that the user gave the same letter.

    Args:
        buttons: By letter.
        is_active: Says for a watched widget whether the keys are ours just now.
    """

    def __init__(self, buttons: dict[str, Any], is_active: Callable[[Any], bool]) -> None:
        super().__init__()
        self._buttons, self._is_active = buttons, is_active

    def watch(self, widgets: Iterable[Any]) -> None:
        """Take the keys that reach these widgets."""
        for widget in widgets:
            widget.installEventFilter(self)

    def eventFilter(self, widget: Any, event: Any) -> bool:
        if event.type() not in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride):
            return False
        letter = next((key for key in self._buttons if ord(key) == event.key()), None)
        if not letter or event.modifiers() & _COMMAND or not self._is_active(widget):
            return False
        event.accept()
        is_wanted = letter in REPEATING or not event.isAutoRepeat()
        if event.type() == QEvent.Type.KeyPress and is_wanted:
            self._buttons[letter].click()
        return True
