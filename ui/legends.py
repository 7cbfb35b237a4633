"""Legends that say "First change" where QGIS would say "Band 1: First change (Gray)".

A style cannot hold that text. It belongs to the layer's entry in the layer tree, and is saved with
the project and copied into print layouts.
"""

from __future__ import annotations

import re
from datetime import timedelta
from typing import Any
from weakref import WeakKeyDictionary

from qgis.core import QgsMapLayerLegendUtils, QgsProject, QgsRasterLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSlot

from ..core.base.dates import EPOCH
from ..core.base.errors import UserError

#: The renderers whose legends begin with a row for each band that they draw.
_NAMING_BANDS = ("singlebandgray", "singlebandpseudocolor", "paletted", "multibandcolor")
_MOST_BANDS = 3


def provenance(layer: Any) -> tuple[str, dict[str, Any]]:
    """The kind and the record of a raster layer of ours; both empty for any other layer."""
    if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
        return "", {}
    from ..core.io.provenance import provenance_of

    try:
        return provenance_of(layer.source())
    except UserError:
        return "", {}


class Legends(QObject):
    """Keeps the band names in our layers' legends plain, however the layers are opened."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        self._is_ours: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()  # by layer
        self._soon = QTimer(self)  # a new layer gets its style and its place after it is added
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._relabel)
        QgsProject.instance().layerTreeRoot().addedChildren.connect(self._changed)
        self._changed()

    def remove(self) -> None:
        sip.delete(self)  # which ends its connections

    @pyqtSlot()
    def _changed(self) -> None:
        self._soon.start(0)

    def _relabel(self) -> None:
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            layer = node.layer()
            if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
                continue
            if layer not in self._is_ours:
                self._is_ours[layer] = bool(provenance(layer)[0]) or _is_cube(layer)
                layer.rendererChanged.connect(self._changed)
                layer.styleChanged.connect(self._changed)
            if self._is_ours[layer] and _label(node, _band_names(layer)):
                self._iface.layerTreeView().layerTreeModel().refreshLayerLegend(node)


def _band_names(layer: Any) -> list[str]:
    """For the legend's first rows. Of "Band 1: Kinds: 1 crops, 2 grass" only "Kinds" is left."""
    renderer = layer.renderer()
    if renderer is None or renderer.type() not in _NAMING_BANDS:
        return []
    names = (layer.bandName(band).split(": ") for band in renderer.usesBands() if band > 0)
    return [_dated(parts[1]) if len(parts) > 1 else layer.name() for parts in names]


def _is_cube(layer: Any) -> bool:
    is_netcdf = layer.providerType() == "gdal" and re.search(r"\.(nc|h5)\b", layer.source())
    return bool(is_netcdf) and "SARCHANGE_CUBE" in layer.dataProvider().htmlMetadata()


def _dated(name: str) -> str:
    """QGIS calls a cube's band "time=18264 (days since 1970-01-01)"."""
    days = re.fullmatch(rf"time=(\d+) \(days since {EPOCH}\)", name)
    return str(EPOCH + timedelta(int(days[1]))) if days else name


def _label(node: Any, names: list[str]) -> bool:
    """Give the first rows these names and the next their own. Returns whether any changed."""
    wanted = [*names, *[""] * (_MOST_BANDS - len(names))]
    stale = [
        (row, name)
        for row, name in enumerate(wanted)
        if name != (QgsMapLayerLegendUtils.legendNodeUserLabel(node, row) or "")
    ]
    for row, name in stale:
        QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, row, name)
    return bool(stale)
