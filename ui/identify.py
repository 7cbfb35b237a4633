"""Dates and class names in the Identify Results panel, in place of bare numbers.

QGIS before 3.30 reads no attribute table, and older results have none. Only the text of the
panel's cells is changed, through Qt's model interface. If a QGIS builds its panel otherwise,
nothing is found and the numbers stay.
"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsPalettedRasterRenderer
from qgis.gui import QgsMapToolIdentify
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QObject, Qt, QTimer, pyqtSlot
from qgis.PyQt.QtWidgets import QTableWidget, QTreeWidget

from ..processing.meanings import meanings
from .legends import provenance

_LAYER = Qt.ItemDataRole.UserRole  # where the panel keeps an entry's layer
_NAME_COLUMN, _VALUE_COLUMN = 2, 3  # of the panel's table view


class Identify(QObject):
    """Turns "16883" into "2016-03-23 (16883)" whenever the panel lists a layer of ours."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        self._is_watching = False
        self._soon = QTimer(self)  # the panel fills its rows after it has added them
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._explain)
        iface.mapCanvas().viewport().installEventFilter(self)

    def remove(self) -> None:
        sip.delete(self)  # which ends its connections and its filter

    def eventFilter(self, _watched: Any, event: Any) -> bool:
        """QGIS may build the panel as late as the first click with the tool."""
        is_click = event.type() == QEvent.Type.MouseButtonRelease
        if is_click and isinstance(self._iface.mapCanvas().mapTool(), QgsMapToolIdentify):
            self._changed()
        return False

    @pyqtSlot()
    def _changed(self) -> None:
        self._soon.start(0)

    def _explain(self) -> None:
        tree = self._iface.mainWindow().findChild(QTreeWidget, "lstResults")
        if tree is None:
            return
        if not self._is_watching:
            self._is_watching = True
            tree.model().rowsInserted.connect(self._changed)
        model = tree.model()
        for top in _rows(model, tree.rootIndex()):
            if texts := _texts(top.data(_LAYER)):
                for row in (row for found in _rows(model, top) for row in _rows(model, found)):
                    _rewrite(model, row, row.siblingAtColumn(1), texts)
        table = self._iface.mainWindow().findChild(QTableWidget, "tblResults")
        if table is not None:
            model = table.model()
            known: dict[Any, dict[tuple[str, str], str]] = {}
            for row in _rows(model, table.rootIndex()):
                if (layer := row.data(_LAYER)) not in known:
                    known[layer] = _texts(layer)
                name, value = map(row.siblingAtColumn, (_NAME_COLUMN, _VALUE_COLUMN))
                _rewrite(model, name, value, known[layer])


def _rows(model: Any, parent: Any) -> list[Any]:
    return [model.index(row, 0, parent) for row in range(model.rowCount(parent))]


def _texts(layer: Any) -> dict[tuple[str, str], str]:
    """What to show for each name and value that the panel may list for the layer."""
    kind, record = provenance(layer)
    if not kind:
        return {}
    renderer = layer.renderer()
    classes = renderer.classes() if isinstance(renderer, QgsPalettedRasterRenderer) else ()
    named = meanings(kind, record, ((entry.value, entry.label) for entry in classes))
    return {(layer.bandName(1), str(value)): f"{text} ({value})" for value, text in named.items()}


def _rewrite(model: Any, name: Any, value: Any, texts: dict[tuple[str, str], str]) -> None:
    if text := texts.get((str(name.data()), str(value.data()))):
        model.setData(value, text, Qt.ItemDataRole.DisplayRole)
