"""Processing's dialogs that are open in the desktop."""

from __future__ import annotations

from threading import current_thread, main_thread
from typing import Any

from qgis import utils
from qgis.PyQt.QtWidgets import QApplication


def open_dialogs() -> list[Any]:
    """Of any provider's tools, also those that were closed while their tool runs on."""
    if utils.iface is None:
        return []
    from qgis.gui import QgsProcessingAlgorithmDialogBase

    widgets = QApplication.topLevelWidgets()
    return [widget for widget in widgets if isinstance(widget, QgsProcessingAlgorithmDialogBase)]


def is_holding_up_a_dialog() -> bool:
    """Whether a Cancel button waits for this thread. Older QGIS runs batches and models so."""
    if current_thread() is not main_thread():
        return False
    return any(dialog.cancelButton().isEnabled() for dialog in open_dialogs())
