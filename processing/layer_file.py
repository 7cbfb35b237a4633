"""A QGIS layer file (.qlr) that opens the layers beside it, styled and in one group."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..core.base.errors import readable
from ..core.io.safe_xml import Element, SubElement, parse_xml, tostring
from .loading import Style


class Listed(NamedTuple):
    """A layer in the folder of the layer file."""

    title: str
    source: str  # a file's name, or `name.gpkg|layername=name`
    crs: str  # WKT; empty for none
    style: Style


def layer_file(group: str, layers: Iterable[Listed]) -> str:
    """The text of the file. `layers` are rasters and polygons, from the top down."""
    root = Element("qlr")
    tree = SubElement(root, "layer-tree-group", name="", checked="Qt::Checked")
    tree = SubElement(tree, "layer-tree-group", name=group, checked="Qt::Checked", expanded="1")
    definitions = SubElement(root, "maplayers")
    for number, (title, name, crs, style) in enumerate(layers):
        qml = parse_xml(style.qml.encode(), title)
        is_raster = qml.find("pipe") is not None
        provider, source = "gdal" if is_raster else "ogr", f"./{name}"
        key = f"sarchange_layer_{number}"  # QGIS gives each layer an id of its own as it loads
        state = {"checked": "Qt::Checked" if style.visible else "Qt::Unchecked"}
        state |= {"expanded": str(int(style.visible)), "providerKey": provider}
        SubElement(tree, "layer-tree-layer", state, id=key, name=title, source=source)
        kind = {"type": "raster"} if is_raster else {"type": "vector", "geometry": "Polygon"}
        layer = SubElement(
            definitions, "maplayer", kind, labelsEnabled=qml.get("labelsEnabled", "0")
        )
        texts = {"id": key, "datasource": source, "layername": title, "provider": provider}
        for tag, text in texts.items():
            SubElement(layer, tag).text = text
        SubElement(SubElement(SubElement(layer, "srs"), "spatialrefsys"), "wkt").text = crs
        layer.extend(qml)
    return readable(tostring(root, "unicode"))
