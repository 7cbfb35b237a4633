"""What QGIS loads and unloads."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis import utils
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QTranslator

from . import _forget_modules
from .processing.provider import Provider

if TYPE_CHECKING:
    from .ui.menu import Menu

TRANSLATIONS = Path(__file__).with_name("i18n")


class Plugin:
    """Registers the Processing provider, and in the desktop also the menu and the aids.

    qgis_process calls only `initProcessing`, with an `iface` of None.
    """

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.menu: Menu | None = None
        self._aids: list[Any] = []  # what makes QGIS's own windows show our tools and layers well
        self._translator = QTranslator()
        if self._translator.load(f"sarchange_{QgsApplication.locale()}", str(TRANSLATIONS)):
            QCoreApplication.installTranslator(self._translator)

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .ui.identify import Identify
        from .ui.legends import Legends
        from .ui.menu import Menu
        from .ui.warning_bar import WarningBar

        self.initProcessing()
        self.menu = Menu(self.iface)
        self._aids = [aid(self.iface) for aid in (Identify, Legends, WarningBar)]

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.remove()
            self.menu = None
        while self._aids:
            self._aids.pop().remove()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
        QCoreApplication.removeTranslator(self._translator)
        if self in utils.plugins.values():  # a script that made this object keeps its imports
            _forget_modules()
