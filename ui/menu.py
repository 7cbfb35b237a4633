"""The toolbar button and the menu. What they open is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QIcon

from ..processing import notices
from ..processing.compat import QAction, tr
from ..processing.tool import ICON
from ..processing.vectors import restore_timing
from .launching import close_tools, open_tool
from .map_tool import INSPECT_ICON

if TYPE_CHECKING:
    from .example import Example
    from .inspector import Inspector
    from .review.queue import Review

TITLE = "SAR Change"


class Menu:
    """Adds our actions to the Raster menu and the toolbar, and owns what they open."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.inspector: Inspector | None = None
        self.review: Review | None = None
        self.example: Example | None = None
        self.actions: list[Any] = []
        self._pages: list[Any] = []
        theme = QgsApplication.getThemeIcon
        self._add(QIcon(ICON), tr("Find Sites…"), self._find_sites)
        self._add(theme("/mActionFormView.svg"), tr("Review Sites"), self._review)
        self._add(theme("/processingAlgorithm.svg"), tr("Detect Changes…"), self._detect)
        self.inspect = self._add(QIcon(INSPECT_ICON), tr("Inspect a Pixel"), self._toggle)
        self.inspect.setCheckable(True)
        self.inspect.setToolTip(tr("SAR Change: click a pixel to see its time series"))
        iface.addToolBarIcon(self.inspect)
        self._add(theme("/mActionAddRasterLayer.svg"), tr("Load Example Town"), self._load_example)
        self._add(theme("/mActionHelpContents.svg"), tr("Tutorial"), self._tutorial)
        self._add(theme("/mActionPropertiesWidget.svg"), tr("Check Dependencies…"), self._check)
        QgsProject.instance().layerWasAdded.connect(restore_timing)
        self._results: list[str] = []  # the ids of vector layers that runs have just loaded
        self._soon = QTimer()  # a run's other layers are still to come
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._offer_results)
        notices.layer_listeners.append(self._loaded)

    def _add(self, icon: QIcon, text: str, slot: Callable[[], None]) -> Any:
        action = QAction(icon, text, self.iface.mainWindow())
        action.triggered.connect(lambda: slot())
        self.iface.addPluginToRasterMenu(TITLE, action)
        self.actions.append(action)
        return action

    def open_inspector(self) -> Inspector:
        """Show the inspector, creating it the first time, and start picking pixels."""
        inspector = self._inspector()
        inspector.activate()
        return inspector

    def _inspector(self) -> Inspector:
        from .inspector import Inspector

        self.inspector = self.inspector or Inspector(self.iface, self.inspect)
        return self.inspector

    def _reviewer(self) -> Review:
        from .review.queue import Review

        if self.review is None:
            is_new = self.inspector is None
            self.review = Review(self.iface, self._inspector())
            if is_new:  # until there is a site to show
                self._inspector().dock.hide()
        return self.review

    def _review(self) -> None:
        self._reviewer().open()

    def _loaded(self, layer: Any) -> None:
        if isinstance(layer, QgsVectorLayer):
            self._results.append(layer.id())
            self._soon.start(0)

    def _offer_results(self) -> None:
        """Review the sites that a run has found; of a batch, the last."""
        from .review.layers import holds_sites

        layers, self._results = map(QgsProject.instance().mapLayer, self._results), []
        for layer in list(filter(holds_sites, layers))[-1:]:
            if self.review or layer.featureCount():
                self._reviewer().offer(layer)

    def _find_sites(self) -> None:
        open_tool("sites", {})

    def _toggle(self) -> None:
        if self.inspect.isChecked():
            self.open_inspector()
        elif self.inspector:
            self.inspector.dock.close()

    def _detect(self) -> None:
        open_tool("detect", {})

    def _load_example(self) -> None:
        from .example import Example

        if not (self.example and self.example.is_running):
            self.example = Example(self.iface)

    def _tutorial(self) -> None:
        from .pages import show_manual

        self._pages.append(show_manual(self.iface.mainWindow(), "tutorial.md"))

    def _check(self) -> None:
        from .pages import show_dependencies

        self._pages.append(show_dependencies(self.iface.mainWindow()))

    def remove(self) -> None:
        """Close all that the menu has opened, and take its actions out of QGIS."""
        QgsProject.instance().layerWasAdded.disconnect(restore_timing)
        notices.layer_listeners.remove(self._loaded)
        self._soon.stop()
        close_tools()
        for page in self._pages:
            if not sip.isdeleted(page):
                page.close()
        if self.example:
            self.example.remove()
        if self.review:
            self.review.remove()
        if self.inspector:
            self.inspector.remove()
        self.example = self.review = self.inspector = None
        self.iface.removeToolBarIcon(self.inspect)
        for action in self.actions:
            self.iface.removePluginRasterMenu(TITLE, action)
            action.deleteLater()
