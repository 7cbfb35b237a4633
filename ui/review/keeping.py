"""Lasting copies of sites that are in memory or in Processing's temporary folder."""

from __future__ import annotations

import os
import re
import shutil
import sqlite3
import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import date, datetime
from itertools import count
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr
from qgis.core import QgsApplication, QgsDataProvider, QgsProcessingUtils
from qgis.PyQt.QtCore import QVariant

from ...core.base.errors import UserError
from ...core.base.run import Run
from ...core.io.datasets import split_layer
from ...core.io.gdal_calls import gdal_name, writing
from ...core.io.geopackage import layer_names
from ...core.io.provenance import stamp
from ...core.io.staging import staged
from ...core.io.vectors import MULTIPOLYGONS, writing_features
from ...core.stack.request import StackRequest
from ...core.workflows.change_layers import relocated_images
from .layers import crs_of, file_of, plain, run_record

_TYPES = {QVariant.Int: int, QVariant.LongLong: int, QVariant.Double: float, QVariant.Date: date}
#: Of the images' name in a folder's name. A judgement, to stay within Windows' limit for paths.
MAX_NAME = 40


def reviews_folder() -> Path:
    """In the user's QGIS profile."""
    return Path(QgsApplication.qgisSettingsDirPath(), "sarchange", "reviews")


def is_temporary(layer: Any) -> bool:
    """Whether the layer's features end with QGIS."""
    if not (source := file_of(layer)):
        return bool(layer.providerType() == "memory")
    return Path(QgsProcessingUtils.tempFolder()).resolve() in Path(source).resolve().parents


def lasting_path(layer: Any) -> Path:
    """Where to keep a temporary layer: in a new folder, named by the time and the images."""
    images = run_record(layer).get("stack", {}).get("folder", "")
    name = re.sub(r"\W+", "-", Path(images).name or layer.name())[:MAX_NAME]
    stem = f"{datetime.now().astimezone():%Y-%m-%d-%H%M}-{name}"
    folders = (reviews_folder() / (f"{stem}-{n}" if n > 1 else stem) for n in count(1))
    return next(folder for folder in folders if not folder.exists()) / "sites.gpkg"


def copy_sites(
    layer: Any, path: Path, is_lasting: bool, images: StackRequest | None = None
) -> None:
    """Write the layer's saved features to a GeoPackage, with the record of their run.

    Args:
        layer: Of sites. Its unsaved edits do not count.
        path: The file to write or replace.
        is_lasting: Whether the copy is to replace the layer. It then has the sites that the
            layer's filter hides too, and the backdrop is put beside it in the background.
        images: To record in place of those of the run.

    Raises:
        UserError: It cannot be written.
    """
    record, file = dict(run_record(layer)), Path(split_layer(file_of(layer))[0])
    with suppress(UserError):  # the copy cannot find images that moved with the file
        recorded = StackRequest.from_record(record.get("stack", {}))
        if (images := images or relocated_images(recorded, str(file))).name:
            record["stack"] = images.to_record()
    rasters = {name: file.parent / stored for name, stored in record.get("rasters", {}).items()}
    record["rasters"] = {name: str(raster.resolve()) for name, raster in rasters.items()}
    backdrop = path.with_name("backdrop.tif") if is_lasting and "BACKDROP" in rasters else None
    if backdrop:
        record["rasters"]["BACKDROP"] = backdrop.name
    with staged({"SITES": str(path)}, (), Run()) as paths:
        subset = "" if is_lasting else layer.subsetString()
        if not subset and file.suffix.lower() == ".gpkg" and len(layer_names(file)) == 1:
            _copy_database(file, paths["SITES"], stamp("sites", record))
        else:
            _copy_features(layer, subset, paths["SITES"], stamp("sites", record))
    if backdrop and not backdrop.exists():
        threading.Thread(target=_copy_raster, args=(rasters["BACKDROP"], backdrop)).start()


def move_layer(layer: Any, path: Path) -> None:
    """Have the layer show the copy at `path` from now on, with its style and its filter."""
    subset = layer.subsetString()
    layer.setDataSource(str(path), layer.name(), "ogr", QgsDataProvider.ProviderOptions())
    layer.setSubsetString(subset)
    layer.saveNamedStyle(str(path.with_suffix(".qml")))


def _copy_database(file: Path, path: Path, metadata: Mapping[str, str]) -> None:
    with writing(path.name):
        try:
            with closing(sqlite3.connect(file)) as old, closing(sqlite3.connect(path)) as new:
                old.backup(new)
                new.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise RuntimeError(str(error)) from None
        dataset = gdal.OpenEx(gdal_name(path), gdal.OF_VECTOR | gdal.OF_UPDATE)
        if dataset is None:
            raise RuntimeError("not a GeoPackage")
        dataset.GetLayer(0).SetMetadata(dict(metadata))
        del dataset


def _copy_features(layer: Any, subset: str, path: Path, metadata: Mapping[str, str]) -> None:
    provider, own = layer.dataProvider(), layer.subsetString()
    fields = {f.name(): _TYPES.get(f.type(), str) for f in provider.fields() if f.name() != "fid"}
    provider.setSubsetString(subset)
    try:
        with writing_features(path, MULTIPOLYGONS, fields, crs_of(layer), metadata) as add:
            for feature in provider.getFeatures():
                wkb = bytes(feature.geometry().asWkb())
                shape = ogr.ForceToMultiPolygon(ogr.CreateGeometryFromWkb(wkb)) if wkb else None
                add(shape, {name: plain(feature[name]) for name in fields})
    finally:
        provider.setSubsetString(own)


def _copy_raster(source: Path, target: Path) -> None:
    """A review is whole without it, so a failure is no news."""
    with suppress(OSError, UserError), staged({"COPY": str(target)}, (), Run()) as paths:
        try:
            os.link(source, paths["COPY"])
        except OSError:
            shutil.copyfile(source, paths["COPY"])
