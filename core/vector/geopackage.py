"""Putting a layer and its style into a GeoPackage, whose other layers stay.

The file is changed in place, in one SQLite transaction. A copy that replaced it would lose what
QGIS has not yet moved there from its write-ahead log, and Windows cannot replace an open file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ..engine.run import Run
from ..raster.access import checked, gdal_name, quiet, writing

#: The table in which QGIS keeps styles, with its text columns.
STYLES = "layer_styles"
_STYLE_COLUMNS = (
    *("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column", "styleName"),
    *("styleQML", "styleSLD", "description", "owner", "ui"),
)
_SIGNATURE = b"SQLite format 3\0"


def is_geopackage(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def default_layer(path: Path) -> str:
    """The file's name, as in QGIS, unless GeoPackage reserves its beginning."""
    return path.stem if re.match(r"(?!gpkg|sqlite_)\w", path.stem, re.I) else "features"


def layer_names(path: Path) -> list[str]:
    """Of the vector layers, without the table of styles."""
    with quiet():
        dataset = gdal.OpenEx(gdal_name(path), gdal.OF_VECTOR, ["GPKG"])
        return [name for name in _names(dataset) if name != STYLES] if dataset else []


def finish(path: Path, name: str, style: str) -> None:
    """Give the only layer of a new file another name, a default style (QML), or both."""
    with writing(path.name):
        dataset = _opened(path)
        try:
            if name and name != dataset.GetLayer(0).GetName():
                old, new = (n.replace('"', '""') for n in (dataset.GetLayer(0).GetName(), name))
                dataset.ExecuteSQL(f'ALTER TABLE "{old}" RENAME TO "{new}"')
            _store_style(dataset, dataset.GetLayer(0), style)
        finally:
            del dataset


@contextmanager
def replacing_layer(target: Path, name: str, source: Path, style: str, run: Run) -> Iterator[None]:
    """Copy the layer of `source` into `target`. It counts once the block ends without an error.

    The style is stored unless the layer has a default style already, which may be the user's.
    """
    remedy = "free some disk space, and save or discard any edits to its layers"
    problem, dataset = f"Cannot write the layer '{name}' to '{target}'", None
    try:
        with checked(problem, remedy) as failures:
            dataset = _opened(target)
            _succeed(dataset.StartTransaction())
            _store_style(dataset, _copy(source, dataset, name, failures, run), style)
        yield
        with checked(problem, remedy):
            _succeed(dataset.CommitTransaction())
    finally:
        with quiet():
            if dataset is not None:
                dataset.RollbackTransaction()
            del dataset


def _opened(path: Path) -> Any:
    flags = gdal.OF_VECTOR | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR
    dataset = gdal.OpenEx(gdal_name(path), flags, ["GPKG"])
    if dataset is None:
        raise RuntimeError("not a GeoPackage")
    return dataset


def _names(dataset: Any) -> list[str]:
    return [dataset.GetLayer(number).GetName() for number in range(dataset.GetLayerCount())]


def _succeed(code: int) -> None:
    if code:
        raise RuntimeError("the database refused the change")


def _copy(source: Path, dataset: Any, name: str, failures: list[str], run: Run) -> Any:
    names = [present.lower() for present in _names(dataset)]
    if name.lower() in names:
        _succeed(dataset.DeleteLayer(names.index(name.lower())))
    written = _opened(source)
    original = written.GetLayer(0)
    layer = dataset.CreateLayer(name, original.GetSpatialRef(), original.GetGeomType())
    if layer is None:
        raise RuntimeError("the layer cannot be created")
    _succeed(layer.CreateFields(original.schema) or 0)
    for number, feature in enumerate(original):
        if number % 500 == 0:
            run.check()
        copy = ogr.Feature(layer.GetLayerDefn())
        copy.SetFrom(feature)
        # After a failure SQLite may have ended the transaction, and would keep what follows.
        _succeed(len(failures) or layer.CreateFeature(copy))
    _succeed(layer.SyncToDisk() or len(failures))  # builds the spatial index
    return layer


def _store_style(dataset: Any, layer: Any, style: str) -> None:
    if not style:
        return
    if STYLES in _names(dataset):
        table = dataset.GetLayerByName(STYLES)
    else:
        table = dataset.CreateLayer(STYLES, None, ogr.wkbNone, ["FID=id"])
        if table is None:
            raise RuntimeError("the style cannot be stored")
        flag = ogr.FieldDefn("useAsDefault", ogr.OFTInteger)
        flag.SetSubType(ogr.OFSTBoolean)
        texts = [ogr.FieldDefn(column, ogr.OFTString) for column in _STYLE_COLUMNS]
        table.CreateFields([*texts, flag, ogr.FieldDefn("update_time", ogr.OFTDateTime)])
    if any([row["f_table_name"] == layer.GetName() and row["useAsDefault"] for row in table]):  # noqa: C419
        return
    row = ogr.Feature(table.GetLayerDefn())
    values = ("", "", layer.GetName(), layer.GetGeometryColumn(), "SAR Change", style)
    for column, value in (*zip(_STYLE_COLUMNS, values), ("useAsDefault", 1)):
        row.SetField(column, value)
    _succeed(table.CreateFeature(row) or table.SyncToDisk())
