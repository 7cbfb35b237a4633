"""Layers of sites in the project, and their features as `Site`s.

Sites are read as they are saved. A feature's id is good only until the file is replaced, so what
is kept for longer is the `Site`, which `id_of` finds again by its outline and its onset.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsGeometry, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime

from ...core.base.dates import date_in
from ...core.base.errors import UserError
from ...core.io.datasets import split_layer
from ...core.workflows.sites.layer import FIELDS, TYPED, Site, SiteLayer, decision_in
from ...processing.destinations import RECORD
from ...processing.values import file_source


def holds_sites(layer: Any) -> bool:
    """Whether a layer, or None, has the fields of sites. It may have more."""
    is_vector = isinstance(layer, QgsVectorLayer) and layer.isValid() and layer.isSpatial()
    return is_vector and set(layer.dataProvider().fields().names()) >= set(FIELDS)


def site_layers() -> list[Any]:
    """Those of the project, from the top down."""
    return list(filter(holds_sites, QgsProject.instance().layerTreeRoot().layerOrder()))


def file_of(layer: Any) -> str:
    """The layer's file as `SiteLayer` takes it; empty if it is in memory or on a server."""
    source = file_source(layer) if layer.providerType() == "ogr" else ""
    return source if Path(split_layer(source)[0]).suffix else ""


def crs_of(layer: Any) -> str:
    """As WKT: the coordinate system that the layer's source states; empty for none."""
    crs = layer.dataProvider().crs()
    return str(crs.toWkt()) if crs.isValid() else ""


def run_record(layer: Any) -> Mapping[str, Any]:
    """What the run stored about these sites; empty if that is lost."""
    with suppress(UserError):
        if file_of(layer) and (record := SiteLayer.open(file_of(layer)).record):
            return record
    return dict(json.loads(layer.customProperty(RECORD, "{}")))


def plain(value: Any) -> Any:
    """A field's value as a number, a text, a date or None."""
    if isinstance(value, (QDate, QDateTime)):
        return date_in(value.toString("yyyy-MM-dd"))
    return value if isinstance(value, (int, float, str)) else None


def site_at(layer: Any, feature_id: int) -> Site | None:
    """The site with this id, if there is one. Edit mode's `TYPED` values count before saving."""
    provider = layer.dataProvider()
    feature = next(provider.getFeatures(QgsFeatureRequest(feature_id)), None)
    if feature is None:
        return None
    typed = layer.getFeature(feature_id) if layer.isModified() else feature
    values = {name: plain(feature[name]) for name in FIELDS}
    if typed.isValid():
        values.update({n: plain(typed[n]) for n in TYPED if typed.fieldNameIndex(n) >= 0})
    for name, kind in FIELDS.items():
        if kind in (int, float, str):
            values[name] = values[name] or kind()
        elif isinstance(values[name], str):
            values[name] = date_in(values[name])
    values["review"] = decision_in(values["review"])
    return Site(bytes(feature.geometry().asWkb()), **values)


def shape_of(site: Site) -> Any:
    """Its outline as a QgsGeometry."""
    shape = QgsGeometry()
    shape.fromWkb(site.outline)
    return shape


def id_of(layer: Any, site: Site) -> int | None:
    """The id that the feature with this very outline and onset has now, if there is one."""
    request = QgsFeatureRequest().setFilterRect(shape_of(site).boundingBox())
    twins = {
        feature.id(): found
        for feature in layer.dataProvider().getFeatures(request)
        if bytes(feature.geometry().asWkb()) == site.outline
        and (found := site_at(layer, feature.id()))
        and found.onset == site.onset
    }
    return min(twins, key=lambda key: twins[key].site != site.site, default=None)
