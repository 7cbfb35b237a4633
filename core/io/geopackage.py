"""Putting a layer and its style into a GeoPackage (OGC 12-128), whose other layers stay.

The file is changed in place, in one SQLite transaction. A copy that replaced it would lose what
QGIS has not yet moved there from its write-ahead log, and Windows cannot replace an open file.

The transaction is ours and not GDAL's. When the disk fills, SQLite ends the transaction, and GDAL
goes on with its remaining statements, which then drop the old layer for good.

A layer's name is the user's text. It reaches SQL only as a bound parameter or through `_sql`.
"""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Callable

from osgeo import gdal, ogr

from ..base.errors import UserError
from ..base.run import Run
from .gdal_calls import gdal_name, quiet, writing

_Row = dict[str, Any]

#: The table in which QGIS keeps styles, and its text columns.
_STYLES = "layer_styles"
_STYLE_COLUMNS = (
    *("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column", "styleName"),
    *("styleQML", "styleSLD", "description", "owner", "ui"),
)
#: The tables that describe a layer, in the order in which they refer to each other.
_METADATA_TABLES = (
    *("gpkg_contents", "gpkg_geometry_columns", "gpkg_extensions", "gpkg_ogr_contents"),
    "gpkg_data_columns",
)
#: The documents in which GDAL keeps tags, and the table that says which layer each belongs to.
_DOCUMENTS, _REFERENCES = "gpkg_metadata", "gpkg_metadata_reference"
_CRS_TABLE = "gpkg_spatial_ref_sys"
#: Coordinate systems without a code are numbered from here, as GDAL numbers them.
_FIRST_CUSTOM_SRS_ID = 100_000
_SIGNATURE = b"SQLite format 3\0"


def is_geopackage(path: Path) -> bool:
    """Whether `path` is a file that begins as an SQLite database does."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def default_layer(path: Path) -> str:
    """The layer's name for `path`: its stem, as in QGIS, or 'features' if that is not allowed."""
    return path.stem if re.match(r"(?!gpkg|sqlite_)\w", path.stem, re.I) else "features"


def layer_names(path: Path) -> list[str]:
    """The vector layers at `path`, without the table of styles; none if it cannot be opened."""
    with quiet():
        dataset = gdal.OpenEx(gdal_name(path), gdal.OF_VECTOR, ["GPKG"])
        count = dataset.GetLayerCount() if dataset else 0
        return [name for n in range(count) if (name := dataset.GetLayer(n).GetName()) != _STYLES]


def finish(path: Path, name: str, style: str) -> None:
    """Rename and style the only layer of a GeoPackage that we have just written.

    Args:
        path: The staged file.
        name: For the layer; empty to keep the one it has.
        style: QML to store as its default style; empty for none.
    """
    with writing(path.name):
        dataset = gdal.OpenEx(gdal_name(path), gdal.OF_VECTOR | gdal.OF_UPDATE, ["GPKG"])
        if dataset is None:
            raise RuntimeError("not a GeoPackage")
        try:
            layer = dataset.GetLayer(0)
            if name and name != layer.GetName():
                dataset.ExecuteSQL(_sql("ALTER TABLE {} RENAME TO {}", layer.GetName(), name))
            if style:
                _add_style(dataset, layer, style)
        finally:
            del dataset


@contextmanager
def locked(
    targets: Iterable[Path], prepare: Callable[[], object] = tuple
) -> Iterator[dict[Path, _Database]]:
    """Keep others from writing to GeoPackages for the length of the block.

    Args:
        targets: Existing GeoPackages.
        prepare: Called just before, and again whenever one of them was changed meanwhile. So what
            it last read from them still holds in the block.

    Yields:
        The lock of each, for `replacing_layer`.

    Raises:
        UserError: Somebody else keeps one locked.
    """

    def on_each(statement: str) -> list[Any]:
        answers: list[Any] = []
        for target, database in databases.items():
            with _changing(target):
                answers += map(tuple, database.execute(statement))
        return answers

    with ExitStack() as stack:
        databases = {}
        for target in targets:
            with _changing(target):
                databases[target] = stack.enter_context(closing(_Database(target)))
        while True:
            versions = on_each("PRAGMA data_version")
            prepare()
            on_each("BEGIN EXCLUSIVE")  # so that no reader can make a commit fail later
            if on_each("PRAGMA data_version") == versions:
                break
            on_each("ROLLBACK")
        yield databases


@contextmanager
def replacing_layer(
    target: Path, source: Path, run: Run, lock: _Database | None = None
) -> Iterator[None]:
    """Copy a layer into a GeoPackage, in place of any vector layer of the same name.

    The change counts once the block ends without an error. The layer's tags come along, and so does
    its style, unless the target already has a default style for it, which may be the user's.

    Args:
        target: An existing GeoPackage. It may be open in QGIS.
        source: A GeoPackage of ours with one layer.
        run: For cancelling.
        lock: The target's, if it is `locked` already.

    Raises:
        UserError: The target is locked or the disk is full. It is then as it was.
    """
    with _changing(target), ExitStack() as stack:
        into = lock or stack.enter_context(locked([target]))[target]
        new = stack.enter_context(closing(_Database(source)))
        [layer] = new.rows("gpkg_geometry_columns")
        _drop(into, layer["table_name"])
        _copy(new, into, layer["table_name"], run)
        _copy_tags(new, into, layer["table_name"])
        if new.has(_STYLES) and not into.has(_STYLES):
            _copy(new, into, _STYLES, run)
        elif new.has(_STYLES):
            styles = into.rows(_STYLES, "f_table_name", layer["table_name"])
            # A list, so that the query has ended before the table is changed.
            if not any([style["useAsDefault"] for style in styles]):  # noqa: C419
                into.insert(_STYLES, ({**style, "id": None} for style in new.rows(_STYLES)))
        yield
        into.execute("COMMIT")


@contextmanager
def _changing(target: Path) -> Iterator[None]:
    """Turn SQLite's errors inside the block into a UserError about this file."""
    try:
        yield
    except sqlite3.Error as error:
        raise UserError(
            f"Cannot write to '{target}' ({error}), which is as it was; free some disk space, "
            "save or discard any edits to its layers, or choose another name."
        ) from None


class _Database(sqlite3.Connection):
    """Statements take names through `_sql`, and values as parameters."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, isolation_level=None)
        self.row_factory = sqlite3.Row

    def has(self, table: str) -> bool:
        return bool(list(self.rows("sqlite_master", "name", table)))

    def rows(self, table: str, column: str = "", name: object = None) -> Iterator[_Row]:
        """All, or those with this name in the column. SQLite ignores the case of names."""
        where = _sql(" WHERE {} = ? COLLATE NOCASE", column) if column else ""
        query = _sql("SELECT * FROM {}", table) + where
        return map(dict, self.execute(query, [name] if column else []))

    def insert(self, table: str, rows: Iterable[_Row]) -> None:
        """Values for columns that the table lacks are left out."""
        known = [column["name"] for column in self.execute(_sql("PRAGMA table_info({})", table))]
        columns: list[str] = []
        for row in rows:
            if not columns:
                columns = [column for column in known if column in row]
                names, marks = (", ".join([mark] * len(columns)) for mark in ("{}", "?"))
                statement = _sql("INSERT INTO {}" + f" ({names}) VALUES ({marks})", table, *columns)
            self.execute(statement, [row[column] for column in columns])


def _sql(template: str, *names: str) -> str:
    """A statement with each {} replaced by a name, quoted so that it may hold any characters."""
    return template.format(*('"' + name.replace('"', '""') + '"' for name in names))


def _add_style(dataset: Any, layer: Any, style: str) -> None:
    table = dataset.CreateLayer(_STYLES, None, ogr.wkbNone, ["FID=id"])
    if table is None:
        raise RuntimeError("the style cannot be stored")
    flag = ogr.FieldDefn("useAsDefault", ogr.OFTInteger)
    flag.SetSubType(ogr.OFSTBoolean)
    texts = [ogr.FieldDefn(column, ogr.OFTString) for column in _STYLE_COLUMNS]
    table.CreateFields([*texts, flag, ogr.FieldDefn("update_time", ogr.OFTDateTime)])
    row = ogr.Feature(table.GetLayerDefn())
    values = ("", "", layer.GetName(), layer.GetGeometryColumn(), "SAR Change", style)
    for column, value in (*zip(_STYLE_COLUMNS, values), ("useAsDefault", 1)):
        row.SetField(column, value)
    if table.CreateFeature(row):
        raise RuntimeError("the style cannot be stored")


def _drop(database: _Database, table: str) -> None:
    """Only a vector layer. Anything else of that name stays, and the copy then fails."""
    kinds = [row["data_type"] for row in database.rows("gpkg_contents", "table_name", table)]
    if kinds not in (["features"], ["attributes"]):
        return
    for name in (*_indexes(database, table), table):
        for row in list(database.rows("sqlite_master", "name", name)):
            database.execute(
                _sql("DROP VIEW {}" if row["type"] == "view" else "DROP TABLE {}", name)
            )
    has_tags = database.has(_REFERENCES) and database.has(_DOCUMENTS)
    references = list(database.rows(_REFERENCES, "table_name", table)) if has_tags else []
    for metadata in filter(database.has, (_REFERENCES, *reversed(_METADATA_TABLES))):
        query = _sql("DELETE FROM {} WHERE table_name = ? COLLATE NOCASE", metadata)
        database.execute(query, [table])
    unused = "DELETE FROM {0} WHERE id = ? AND NOT EXISTS "
    unused += "(SELECT 1 FROM {1} WHERE {0}.id IN (md_file_id, md_parent_id))"
    for reference in references:
        database.execute(_sql(unused, _DOCUMENTS, _REFERENCES), [reference["md_file_id"]])


def _copy(new: _Database, into: _Database, table: str, run: Run) -> None:
    """A table with its spatial index, its triggers and its rows in the metadata tables."""
    column, system = "", {}
    for layer in list(new.rows("gpkg_geometry_columns", "table_name", table)):
        [described] = new.rows(_CRS_TABLE, "srs_id", layer["srs_id"])
        column, system = layer["column_name"], {"srs_id": _srs_id(into, described)}

    def create(name: str) -> None:
        [definition] = new.rows("sqlite_master", "name", name)
        into.execute(definition["sql"])

    def renumbered(rows: Iterable[_Row]) -> Iterator[_Row]:
        """A geometry states its coordinate system's number, after a flag for the byte order."""
        for row in rows:
            run.check()
            if blob := row.get(column):
                order: Any = "little" if blob[3] & 1 else "big"
                row[column] = blob[:4] + system["srs_id"].to_bytes(4, order, signed=True) + blob[8:]
            yield row

    for name in (table, *_indexes(new, table)):
        create(name)
        into.insert(name, renumbered(new.rows(name)))
    for metadata in filter(new.has, _METADATA_TABLES):
        if rows := [{**row, **system} for row in new.rows(metadata, "table_name", table)]:
            if not into.has(metadata):
                create(metadata)
            into.insert(metadata, rows)
    for row in new.rows("sqlite_master", "tbl_name", table):
        if row["type"] == "trigger":  # last, as they call functions that only GDAL has
            into.execute(row["sql"])


def _copy_tags(new: _Database, into: _Database, table: str) -> None:
    """A layer's documents, under numbers that are free in the target."""
    references = list(new.rows(_REFERENCES, "table_name", table)) if new.has(_REFERENCES) else []
    for name in (_DOCUMENTS, _REFERENCES) if references else ():
        for needed in (name, "gpkg_extensions"):
            if new.has(needed) and not into.has(needed):
                [definition] = new.rows("sqlite_master", "name", needed)
                into.execute(definition["sql"])
        if new.has("gpkg_extensions") and not list(
            into.rows("gpkg_extensions", "table_name", name)
        ):
            into.insert("gpkg_extensions", new.rows("gpkg_extensions", "table_name", name))
    for reference in references:
        [document] = new.rows(_DOCUMENTS, "id", reference["md_file_id"])
        [[last]] = into.execute(_sql("SELECT coalesce(max(id), 0) FROM {}", _DOCUMENTS))
        into.insert(_DOCUMENTS, [{**document, "id": last + 1}])
        into.insert(_REFERENCES, [{**reference, "md_file_id": last + 1}])


def _indexes(database: _Database, table: str) -> list[str]:
    """The name of the layer's spatial index, if it has one."""
    has_layers = database.has("gpkg_geometry_columns")
    columns = database.rows("gpkg_geometry_columns", "table_name", table) if has_layers else ()
    names = [f"rtree_{row['table_name']}_{row['column_name']}" for row in columns]
    return list(filter(database.has, names))


def _srs_id(database: _Database, system: _Row) -> int:
    """The number of a coordinate system in the database, which gets it if it is new."""
    present = {row["srs_id"]: row for row in database.rows(_CRS_TABLE)}
    is_coded = system["organization"].upper() != "NONE"
    keys = ("organization", "organization_coordsys_id") if is_coded else ("definition",)
    for number in sorted(present, key=lambda number: number != system["srs_id"]):
        if all(str(present[number][key]).upper() == str(system[key]).upper() for key in keys):
            return int(number)
    number = system["srs_id"]
    if number in present:
        number = max(_FIRST_CUSTOM_SRS_ID, max(present) + 1)
    database.insert(_CRS_TABLE, [{"definition_12_063": "undefined", **system, "srs_id": number}])
    return int(number)
