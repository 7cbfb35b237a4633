"""Choosing what to inspect: a layer of the project, or a folder."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsIconUtils, QgsProject
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFileDialog

from ..core.base.dates import date_in
from ..core.inspection.origin import SearchHints
from ..processing.compat import tr
from ..processing.values import file_source
from .review.layers import holds_sites, run_record

#: How likely a layer is the one that the user means.
UNUSABLE, UNKNOWN, STACK, RESULT = range(4)
REGION_FIELDS = {"after", "step_db", "pixels"}
_BROWSE = "browse"
_LOCATED = "sarchange/located"


def rank(layer: Any) -> int:
    """From UNUSABLE to RESULT, judged only by what QGIS has already read of the layer."""
    if not layer.isValid():
        return UNUSABLE
    if layer.providerType() != "gdal":
        if holds_sites(layer):
            return RESULT
        is_file = layer.providerType() == "ogr"
        return RESULT if is_file and set(layer.fields().names()) >= REGION_FIELDS else UNUSABLE
    if kind := re.search(r"SARCHANGE_KIND=(\w+)", layer.dataProvider().htmlMetadata()):
        return {"picture": UNUSABLE, "stack": STACK}.get(kind[1], RESULT)
    is_image = layer.bandCount() < 3 and date_in(Path(layer.source()).name)  # not a photograph
    band = layer.bandName(1)
    return STACK if is_image or date_in(band) or "time" in band else UNKNOWN


class Picker(QComboBox):
    """Follows the active layer and new results, so that it seldom needs a click of its own."""

    changed = pyqtSignal()
    lost = pyqtSignal()  # the chosen layer has left the project

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._ranks: dict[str, int] = {}
        self._folder = self._key = ""  # the key is a layer's id or the folder
        self.setToolTip(tr("The result or the images to inspect"))
        self.setMinimumContentsLength(14)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.activated.connect(self._activated)
        project = QgsProject.instance()
        self._links = [
            (project.layersAdded, self._added),
            (project.layersRemoved, self._removed),
            (project.cleared, self._cleared),
            (project.layerTreeRoot().nameChanged, self._fill),
            (project.layerTreeRoot().layerOrderChanged, self._fill),
            (iface.currentLayerChanged, self._follow),
        ]
        for signal, slot in self._links:
            signal.connect(slot)
        self._choose(self._likeliest())
        self._follow(iface.activeLayer())

    def detach(self) -> None:
        """Stop following the project."""
        for signal, slot in self._links:
            signal.disconnect(slot)

    @property
    def layer(self) -> Any:
        """The chosen layer; None for a folder or for no choice."""
        return QgsProject.instance().mapLayer(self._key)

    @property
    def path(self) -> str:
        """The file or folder to open; empty for no choice."""
        layer = self.layer
        if layer and layer.providerType() != "gdal":
            return file_source(layer) or layer.name()  # sites in memory go by their hints
        return layer.source() if layer else self._key

    @property
    def title(self) -> str:
        return self.layer.name() if self.layer else Path(self._key).name

    def hints(self) -> SearchHints:
        """The project's results, and what the user has located for the chosen layer."""
        results = [layer for layer in self._layers() if self._rank(layer) == RESULT]
        rasters = [layer.source() for layer in results if layer.providerType() == "gdal"]
        sites = run_record(self.layer) if holds_sites(self.layer) else None
        return SearchHints(rasters, self._located(), sites)

    def choose(self, layer: Any) -> None:
        """Inspect this layer of the project."""
        if layer.id() != self._key:
            self._choose(layer.id())

    def locate(self, what: str, paths: Sequence[str]) -> None:
        """Note where the user found what the layer had lost. It is saved with the project."""
        self.layer.setCustomProperty(_LOCATED, json.dumps({**self._located(), what: paths}))
        self.changed.emit()

    def _located(self) -> dict[str, Sequence[str]]:
        return json.loads(self.layer.customProperty(_LOCATED, "{}")) if self.layer else {}

    def _rank(self, layer: Any) -> int:
        if layer.providerType() != "gdal" or not layer.isValid():
            return rank(layer)  # cheap, and a lost file may come back
        if layer.id() not in self._ranks:
            self._ranks[layer.id()] = rank(layer)
        return self._ranks[layer.id()]

    def _layers(self) -> list[Any]:
        layers = QgsProject.instance().layerTreeRoot().layerOrder()
        return [layer for layer in layers if layer and self._rank(layer)]

    def _likeliest(self) -> str:
        shown = QgsProject.instance().layerTreeRoot().checkedLayers()
        layers = [layer for layer in self._layers() if self._rank(layer) >= STACK]
        best = max(layers, key=lambda layer: (layer in shown, self._rank(layer)), default=None)
        return best.id() if best else ""

    def _fill(self, *_: Any) -> None:
        self.clear()
        for layer in self._layers():
            self.addItem(QgsIconUtils.iconForLayer(layer), layer.name(), layer.id())
        icon = QgsApplication.getThemeIcon("/mIconFolder.svg")
        if self._folder:
            self.addItem(icon, Path(self._folder).name, self._folder)
        self.addItem(icon, tr("Folder of images…"), _BROWSE)
        self.setCurrentIndex(self.findData(self._key))

    def _choose(self, key: str) -> None:
        previous, self._key = self._key, key
        self._fill()
        if key != previous:
            self.changed.emit()

    def _activated(self) -> None:
        key = self.currentData()
        if key == _BROWSE:
            key = QFileDialog.getExistingDirectory(self, tr("Folder of images"), self._folder)
            self._folder = key or self._folder
        self._choose(key or self._key)

    def _follow(self, layer: Any) -> None:
        if layer and self._rank(layer) >= STACK:
            self._choose(layer.id())

    def _added(self, layers: Sequence[Any]) -> None:
        for layer in layers:
            if self._rank(layer) >= (RESULT if self._key else STACK):
                self._choose(layer.id())

    def _removed(self, keys: Sequence[str]) -> None:
        if self._key in keys:
            self.lost.emit()
        self._choose(self._likeliest() if self._key in keys else self._key)

    def _cleared(self) -> None:
        self._folder, self._ranks = "", {}
        self.lost.emit()
        self._choose("")
