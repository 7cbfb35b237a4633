"""The inspector's panel: its widgets and their places."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QSplitter,
    QToolBar,
    QVBoxLayout,
    QWidget,
)

from ..processing.compat import tr
from .chips import Chips
from .map_tool import INSPECT_ICON
from .methods import Methods
from .notice import Notice
from .picker import Picker
from .plot import Plot
from .summary import Table

# These are judgements, from looking at screens from 1366 × 768 up. Sizes are in lines of text.
#: The share of the main window's height that the panel starts with, and its limits.
HEIGHT_SHARE, MIN_HEIGHT, MAX_HEIGHT = 0.38, 15, 24
#: A lower panel has no room for the table, and a narrower one none for the detector's settings.
#: A site's table adds little to its plot.
TABLE_HEIGHT, SITE_TABLE_HEIGHT, SETTINGS_WIDTH = 16, 22, 54
#: In pixels: with a small font, a panel that is lower than this has no room for the table either.
TABLE_PIXELS = 320
#: The most that the chips may take of the width that they share with the plot.
CHIPS_SHARE = 0.34


class Dock(QgsDockWidget):
    """Creates and lays out the widgets. `Inspector` and `Timeline` connect them."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("SAR Change Inspector"), iface.mainWindow())
        self.setObjectName("SarChangeInspector")
        self.picker, self.methods, self.notice = Picker(iface), Methods(), Notice()
        self.plot, self.table, self.chips = Plot(), Table(), Chips()
        self.status = QLabel()
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.polarisation, self.date = QComboBox(), QComboBox()
        self.polarisation.setToolTip(tr("Polarisation"))
        self.date.setToolTip(tr("The date to show on the map"))
        for box, widest in ((self.polarisation, "VV + VH"), (self.date, "2000-00-00")):
            box.setMinimumWidth(box.fontMetrics().horizontalAdvance(f"{widest}00000"))
        self.bar = QToolBar()
        self.bar.setIconSize(iface.iconSize(True))
        self._has_site = False
        self._wanted: dict[Any, bool] = {}  # the parts that the user has switched on or off
        self._fill_bar()
        self._lay_out()

    def _fill_bar(self) -> None:
        def add(icon: str, text: str, tip: str, checkable: bool = False) -> Any:
            found = QIcon(icon) if icon == INSPECT_ICON else QgsApplication.getThemeIcon(icon)
            action = self.bar.addAction(found, text)
            action.setToolTip(f"<b>{text}</b><br>{tip}" if text else tip)
            action.setCheckable(checkable)
            return action

        self.bar.addWidget(self.picker)
        self.bar.addWidget(self.polarisation)
        self.bar.addSeparator()
        tip = tr("Click a pixel on the map; the arrow keys move it")
        self.pick_pixel = add(INSPECT_ICON, tr("Pixel"), tip, True)
        tip = tr("Click the corners of an area; right-click to finish")
        self.pick_area = add("/mActionSelectPolygon.svg", tr("Area"), tip, True)
        tip = tr("Keep this place while you pick another (Shift+click)")
        self.pin = add("/mActionPinLabels.svg", tr("Pin"), tip)
        self.clear = add("/mActionDeleteSelected.svg", tr("Clear"), tr("Forget all places"))
        self.bar.addSeparator()
        self.earlier = add("/mActionArrowLeft.svg", "", tr("Previous date (Page Up in the plot)"))
        self.bar.addWidget(self.date)
        self.later = add("/mActionArrowRight.svg", "", tr("Next date (Page Down in the plot)"))
        tip = tr("Show this date's image on the map, with rises in red and falls in blue")
        self.on_map = add("/mActionShowAllLayers.svg", tr("Show on Map"), tip, True)
        self.bar.addSeparator()
        tip = tr("Save the series as CSV, or the plot as PNG or SVG")
        self.export = add("/mActionFileSave.svg", tr("Export…"), tip)
        self.bar.addSeparator()
        tip = tr("Show the detector and its settings")
        self.with_settings = add("/mActionOptions.svg", tr("Settings"), tip, True)
        tip = tr("Show the levels and steps as numbers")
        self.with_table = add("/mActionOpenTable.svg", tr("Table"), tip, True)
        for switch in (self.with_settings, self.with_table):
            switch.triggered.connect(partial(self._switch, switch))

    def height_in(self, window: QWidget) -> int:
        """The height with which the panel leaves most of `window` to the map."""
        line = self.fontMetrics().height()
        return int(min(max(HEIGHT_SHARE * window.height(), MIN_HEIGHT * line), MAX_HEIGHT * line))

    def arrange(self, has_site: bool) -> None:
        """Leave out what crowds the plot, unless it was asked for. A site needs no detector."""
        self._has_site, line = has_site, self.fontMetrics().height()
        is_wide = self.width() >= SETTINGS_WIDTH * line
        table_height = max((SITE_TABLE_HEIGHT if has_site else TABLE_HEIGHT) * line, TABLE_PIXELS)
        for switch, part, fits in (
            (self.with_settings, self.methods, is_wide and not has_site),
            (self.with_table, self.table, self.height() >= table_height),
        ):
            switch.setChecked(self._wanted.get(switch, fits))
            part.setVisible(switch.isChecked())
        body = self.height() - 2 * self.bar.height()
        spare = self.width() - self.methods.sizeHint().width() * self.with_settings.isChecked()
        self.chips.fit(int(CHIPS_SHARE * spare), body, has_site)

    def _switch(self, switch: Any, is_on: bool) -> None:
        self._wanted[switch] = is_on
        self.arrange(self._has_site)

    def resizeEvent(self, event: Any) -> None:
        """In a narrow panel the buttons lose their words, rather than hide behind an arrow."""
        super().resizeEvent(event)
        self.arrange(self._has_site)
        # The last keep theirs longest.
        worded = [self.export, self.clear, self.with_table, self.with_settings, self.pin]
        worded += [self.on_map, self.pick_area, self.pick_pixel]
        buttons = [self.bar.widgetForAction(action) for action in worded]
        for button in buttons:
            button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        for button in buttons:
            self.bar.layout().invalidate()
            if self.bar.sizeHint().width() > self.width() - 8:
                button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonIconOnly)

    def _lay_out(self) -> None:
        middle = QSplitter(Qt.Orientation.Vertical)
        middle.addWidget(_packed(QVBoxLayout, self.plot, self.status))
        middle.addWidget(self.table)
        middle.setStretchFactor(0, 1)
        evidence = _packed(QHBoxLayout, middle, self.chips)
        evidence.layout().setStretch(0, 1)
        across = QSplitter()
        across.addWidget(self.methods)
        across.addWidget(evidence)
        across.setStretchFactor(1, 1)
        body = _packed(QVBoxLayout, self.bar, self.notice, across)
        body.layout().setStretch(2, 1)
        body.layout().setContentsMargins(4, 0, 4, 2)
        self.setWidget(body)


def _packed(direction: Any, *widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = direction(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder
